"""Which header is behind each option, and the inputs that follow from others."""

from __future__ import annotations

from os.path import commonprefix
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..choices import CellKind, DecimalMark
from ..effect_sizes.measures import COLUMNS, MEASURES
from ..exceptions import DataError
from ..inputs.columns import as_numbers, refuse
from ..messages import Message, Option
from ..models.table import MODELS
from ..reading import combined
from ..reading.table import Table
from . import names
from .request import Request

_ARMS = ("", "1", "2")
# An input whose cells may hold others too: the kind of cell, and the inputs that it gives.
_COMBINED: dict[str, tuple[CellKind, tuple[str, ...]]] = {
    **{f"events{arm}": ("fraction", (f"events{arm}", f"n{arm}")) for arm in _ARMS},
    **{f"mean{arm}": ("mean", (f"mean{arm}", f"sd{arm}")) for arm in _ARMS},
    "estimate": ("interval", ("estimate", "lower", "upper")),
}
NONEVENTS = {f"nonevents{arm}": arm for arm in _ARMS}


class Headers(NamedTuple):
    """The header for each option, and the options whose cells hold several numbers."""

    by_option: dict[str, str]
    combined: list[str]


def find_headers(request: Request, table: Table) -> Headers:
    """Those that the request names, and those that its measure or model implies."""
    model = MODELS[request.model_name]
    options = (*model.columns, "df", "labels", "by", "order", *COLUMNS, *NONEVENTS)
    headers = {
        option: names.require(typed, table.columns, Option(option))
        for option in options
        if (typed := getattr(request, option))
    }
    split = []
    derived = {f"n{arm}" for option, arm in NONEVENTS.items() if option in headers}
    for option in MEASURES[request.measure].columns if request.measure else model.implied:
        if option not in headers and option not in derived:
            headers[option] = (
                names.find(option, table.columns)
                or table.known.get(option)
                or names.require(option, table.columns, Option(option))
            )
        if option in _COMBINED:
            kind, inputs = _COMBINED[option]
            if combined.holds(table.columns[headers[option]], kind):
                split.append(option)
                derived.update(inputs)
    for stem in ("events", "mean"):
        if (header := headers.get(f"{stem}1")) is not None and header == headers.get(f"{stem}2"):
            raise DataError(
                Option(f"{stem}1"),
                " and ",
                Option(f"{stem}2"),
                f" are both {header!r}. Name each arm's own column.",
            )
    if "labels" in table.known:
        headers.setdefault("labels", table.known["labels"])
    return Headers(headers, split)


def arm_names(headers: dict[str, str]) -> tuple[str, str] | None:
    """The words with which all headers of an arm begin, as in "Control Events", "Control N"."""

    def name(arm: str) -> str:
        words = [
            headers[option].split()
            for option in COLUMNS
            if option.endswith(arm) and option in headers
        ]
        return " ".join(commonprefix(words)) if len(words) > 1 else ""

    first, second = map(name, "12")
    return (first, second) if first and second and first != second else None


def completed(
    given: dict[str, pd.Series], split: list[str], decimal: DecimalMark | None
) -> dict[str, pd.Series]:
    """With the inputs that combined cells and non-events give. One that is named must agree."""
    columns = dict(given)

    def add(option: str, values: pd.Series, source: str) -> None:
        if option in columns and option != source:
            named = as_numbers(columns[option], Option(option), values.index)
            refuse(
                np.abs(named - values.to_numpy()) > 1e-9 * np.abs(named),
                values.index,
                Message(Option(option), " disagrees with ", Option(source)),
                "Correct it, or leave it out.",
            )
        columns[option] = values

    for option in split:
        kind, inputs = _COMBINED[option]
        parts = combined.split_cells(columns[option], kind, decimal=decimal)
        for name, part in zip(inputs, parts.columns, strict=True):
            add(name, parts[part], option)
    for option, arm in NONEVENTS.items():
        if option in columns:
            index = columns[option].index
            events, others = (
                as_numbers(columns[name], Option(name), index) for name in (f"events{arm}", option)
            )
            refuse(
                others < 0, index, Message(Option(option), " is negative"), "Correct those studies."
            )
            add(f"n{arm}", pd.Series(events + others, index), option)
    return columns
