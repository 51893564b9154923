"""A sheet with a row for each arm of two treatments, as one with a row for each study."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..effect_sizes.measures import MEASURES, has_two_arms
from ..exceptions import DataError, listing, name_trials
from ..messages import Option
from ..reading.meanings import naming
from ..reading.table import CellTable, NoColumnError
from ..record import record
from ..request import Request
from . import names
from .labels import default_label

_USUAL = {
    "treatment": ("treatment", "trt", "treat", "arm", "group"),
    "events": ("events", "event", "r"),
    "n": ("n", "total"),
    "time": ("time",),
    "mean": ("mean",),
    "sd": ("sd",),
}
OPTIONS = tuple(_USUAL)
_CONTROLS = ("control", "placebo")


def _header(stem: str, table: CellTable, request: Request) -> str | None:
    if typed := request.value(stem):
        return names.require(typed, table.columns, Option(stem))
    return next(filter(None, map(table.header, _USUAL[stem])), None)


def has_row_per_arm(table: CellTable, request: Request) -> bool:
    """Return whether a table lacks the first arm's own columns, and has a column of treatments."""
    if not has_two_arms(request.measure) or table.known or request.mixed:
        return False
    first = MEASURES[request.measure or ""].columns[0]
    if request.gives(first) or request.gives("median1") or names.find(first, table.columns):
        return False
    stems = ("treatment", first.rstrip("1"))
    return request.gives("treatment") or all(_header(stem, table, request) for stem in stems)


def with_row_per_study(table: CellTable, request: Request) -> CellTable:
    """Return a row for each treated arm, with its study's control arm beside it."""
    stems = [name[:-1] for name in MEASURES[request.measure or ""].columns if name.endswith("1")]
    headers = {}
    for stem in ("treatment", *stems):
        if (header := _header(stem, table, request)) is None:
            raise NoColumnError(stem, table.columns, Option(stem))
        headers[stem] = header
    label = request.labels and names.find(request.labels, table.columns)
    if not (label := label or default_label(table, None)):
        raise DataError(
            "With a row for each arm, name the studies' column: ", Option("labels"), "."
        )
    treatments = table.words(headers.pop("treatment"))
    treated, control = _sides(list(dict.fromkeys(treatments)), request)
    studies = table.words(label)
    for year in naming(table.columns, "year")[:1]:
        studies = np.array([f"{a} {b}" for a, b in zip(studies, table.words(year), strict=True)])
    is_control = treatments == control
    controls = {study: row for row, study in enumerate(studies) if is_control[row]}
    if wrong := [
        study
        for study in dict.fromkeys(studies.tolist())
        if is_control[studies == study].sum() != 1 or is_control[studies == study].all()
    ]:
        raise DataError(
            f"Each study needs an arm of {treated!r} and one row of {control!r}, unlike "
            f"{name_trials(wrong)}. Correct that, or leave it out with ",
            Option("where"),
            ".",
        )
    beside = np.array([controls[study] for study in studies[~is_control]])
    arms = {f"{stem}1": table.columns[header][~is_control] for stem, header in headers.items()}
    arms |= {f"{stem}2": table.columns[header][beside] for stem, header in headers.items()}
    wide = table.take(~is_control)
    others = {h: cells for h, cells in wide.columns.items() if h not in headers.values()}
    record("converted", f"The rows are arms. Each effect is of {treated!r} against {control!r}.")
    return replace(wide, columns=others | arms)


def _sides(treatments: list[str], request: Request) -> tuple[str, str]:
    """Return the treatment and its control."""
    if len(treatments) != 2:
        raise DataError(
            f"The rows are arms of {listing(treatments)}, and this model compares two. Choose them "
            "with ",
            Option("where"),
            ", or use ",
            Option("model", "network"),
            ".",
        )
    if request.arms and set(request.arms) == set(treatments):
        return request.arms[0], request.arms[1]
    first, second = sorted(treatments, key=lambda name: name.casefold() in _CONTROLS)
    if first.casefold() in _CONTROLS or second.casefold() not in _CONTROLS:
        raise DataError(
            "The rows are arms. Say which is the control, by naming it second: ",
            Option("arms", (first, second)),
            ".",
        )
    return first, second
