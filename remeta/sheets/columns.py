"""Which header is behind each option, and the inputs that follow from others."""

from __future__ import annotations

from os.path import commonprefix
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..choices import CellKind, DecimalMark
from ..effect_sizes.measures import COLUMNS, MEASURES
from ..exceptions import DataError, suggest
from ..inputs.columns import as_numbers, refuse
from ..messages import Message, Option, joined
from ..reading import combined
from ..reading.meanings import meanings_of
from ..reading.table import CellTable, NoColumnError
from ..record import record
from ..request import Request
from . import arm_forms, names
from .extraction.options import TRIAL_COLUMNS
from .headers import stem_of

_ARMS = ("", "1", "2")
# The kind of a cell that holds several numbers, and the inputs that it gives.
Form: TypeAlias = tuple[CellKind, tuple[str, ...]]
_COMBINED: dict[str, Form] = {
    **{f"events{arm}": ("fraction", (f"events{arm}", f"n{arm}")) for arm in _ARMS},
    "estimate": ("interval", ("estimate", "lower", "upper")),
}
NONEVENTS = {f"nonevents{arm}": arm for arm in _ARMS}


class OptionHeaders(NamedTuple):
    """The header for each option, and the options whose cells hold several numbers."""

    by_option: dict[str, str]
    combined: dict[str, Form]


def find_headers(request: Request, table: CellTable) -> OptionHeaders:
    """Return the headers that the request names, and those that its measure or model implies."""
    rules = request.family.sheet
    headers = _named(request, table)
    split: dict[str, Form] = {}
    derived = {f"n{arm}" for option, arm in NONEVENTS.items() if option in headers}
    for option in MEASURES[request.measure].columns if request.measure else rules.implied:
        stem, arm = stem_of(option)
        if stem == "mean":
            derived |= _find_median(arm, table, headers, split)
        if option not in headers and option not in derived:
            if header := names.find(option, table.columns) or table.known.get(option):
                headers[option] = header
            elif stem == "sd" and arm and (header := names.find(f"se{arm}", table.columns)):
                headers.setdefault(f"se{arm}", header)
            elif not (request.mixed or (stem == "sd" and _has_spread(arm, headers))):
                raise _no_column(option, table)
        if option in headers and (form := _form(option, headers, table)):
            split[option] = form
            derived.update(form[1], [f"sd{arm}"] if stem == "mean" else [])
    for stem in ("events", "mean", "median"):
        if (header := headers.get(f"{stem}1")) is not None and header == headers.get(f"{stem}2"):
            raise DataError(
                Option(f"{stem}1"),
                " and ",
                Option(f"{stem}2"),
                f" are both {header!r}. Name each arm's own column.",
            )
    if "labels" in table.known:
        headers.setdefault("labels", table.known["labels"])
    return OptionHeaders(headers, split)


def _has_spread(arm: str, headers: dict[str, str]) -> bool:
    """Return whether an arm has columns from which its standard deviations follow."""
    return bool(arm) and bool({f"se{arm}", f"limits{arm} low"} & headers.keys())


def _named(request: Request, table: CellTable) -> dict[str, str]:
    """Return the headers of the options that are given. One that names two has a low and a high."""
    rules = request.family.sheet
    headers = {}
    for option in (
        *rules.columns,
        "df",
        "labels",
        "by",
        "order",
        *COLUMNS,
        *NONEVENTS,
        *arm_forms.OPTIONS,
        *TRIAL_COLUMNS,
    ):
        if typed := request.value(option):
            ends = (f"{option} low", f"{option} high")
            by_key = (
                dict(zip(ends, typed, strict=True)) if isinstance(typed, tuple) else {option: typed}
            )
            for key, name in by_key.items():
                headers[key] = names.require(name, table.columns, Option(option))
    return headers


def _find_median(
    arm: str, table: CellTable, headers: dict[str, str], split: dict[str, Form]
) -> set[str]:
    """Add an arm's medians. Returns the inputs that the sheet need not have beside them."""
    option = f"median{arm}"
    spread = {f"quartiles{arm} low", f"range{arm} low"} & headers.keys()
    if spread and option not in headers:
        headers[option] = names.require(option, table.columns, Option(option))
    if option not in headers:
        return set()
    if combined.holds(table.columns[headers[option]], "median"):
        split[option] = arm_forms.form_of(headers[option], arm, medians=True)
    elif not spread:
        spreads = joined([Option(f"quartiles{arm}"), Option(f"range{arm}")], " or ")
        raise DataError(Option(option), " goes with ", spreads, ".")
    mean = f"mean{arm}"
    return set() if mean in headers or names.find(mean, table.columns) else {mean, f"sd{arm}"}


def _form(option: str, headers: dict[str, str], table: CellTable) -> Form | None:
    """Return what an input's cells hold, if that is several numbers."""
    header = headers[option]
    cells = table.columns[header]
    stem, arm = stem_of(option)
    if stem != "mean":
        form = _COMBINED.get(option)
        return form if form and combined.holds(cells, form[0]) else None
    if not (combined.holds(cells, "mean") or combined.holds(cells, "median")):
        return None
    if arm and headers.get(f"se{arm}") == header:
        del headers[f"se{arm}"]
        return "mean", (option, f"se{arm}")
    return arm_forms.form_of(header, arm)


def _no_column(option: str, table: CellTable) -> NoColumnError:
    """Return the error for a missing column, suggesting no header that means something else."""
    stem, arm = stem_of(option)
    contrary = {"sd": {"se", "variance", "quartiles", "range"}, "mean": {"median"}}.get(stem, set())
    fitting = [header for header in table.columns if not meanings_of(header) & contrary]
    hint = Message(suggest(option, fitting))
    if arm and len(fitting) < len(table.columns):
        other, what = ("se", "standard errors") if stem == "sd" else ("median", "medians")
        hint = Message(hint, f" For {what}, use ", Option(other + arm), ".")
    return NoColumnError(option, table.columns, Option(option), hint)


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
    given: dict[str, pd.Series], split: dict[str, Form], decimal: DecimalMark | None
) -> dict[str, pd.Series]:
    """Add the inputs that combined cells and non-events give. One that is also named must agree."""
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

    for option, (kind, inputs) in split.items():
        cells = columns.pop(option)
        parts = combined.split(cells, kind, decimal)
        for name, part in zip(inputs, parts.columns, strict=True):
            add(name, parts[part].rename(str(cells.name)), option)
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
    for arm in _ARMS:
        if columns.keys() & {f"mean{arm}", f"median{arm}"}:
            columns = arm_forms.with_mean_and_sd(columns, arm)
    return columns


def with_events_swapped(columns: dict[str, pd.Series]) -> dict[str, pd.Series]:
    """Return the columns with each arm's non-events in the place of its events."""
    swapped = {}
    for arm in "12":
        index = columns[f"n{arm}"].index
        events, size = (
            as_numbers(columns[name], Option(name), index) for name in (f"events{arm}", f"n{arm}")
        )
        swapped[f"events{arm}"] = pd.Series(size - events, index)
    record(
        "converted", "Those without an event count as the events, for ", Option("swap_events"), "."
    )
    return columns | swapped
