"""Count an outcome's trials and participants, each trial once however many rows it has."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...effect_sizes.measures import MEASURES
from ...inputs.columns import as_numbers
from ...messages import Option
from .. import exports
from ..controls import control_codes
from ..request import Request
from ..sheet import Sheet


class TrialCount(NamedTuple):
    """`participants` is NaN if the sheet lacks the size of some trial."""

    trials: int
    participants: float


class _Row(NamedTuple):
    """`control` is a code that rows with one control arm share, and `data` all their numbers."""

    subgroup: object
    control: int
    n_treated: float
    n_control: float
    data: tuple[float, ...]


def count_trials(sheet: Sheet, request: Request, has_total: bool) -> TrialCount:
    """Count the rows of a sheet as it was read, before any were merged or divided.

    A trial without events counts, and one with missing data does not. Without a total, the
    subgroups may be of the same people, so a trial counts with its largest.
    """
    inputs = _inputs(sheet, request)
    # An export's placeholders are numbers, so that its rows are complete.
    complete = ~np.isnan(inputs.sum(axis=1))
    subgroups = sheet.columns["by"].tolist() if "by" in sheet.columns else [None] * len(inputs)
    controls = control_codes(sheet, request)
    rows = map(_Row, subgroups, controls, *_sizes(sheet), map(tuple, inputs))
    trials: dict[object, list[_Row]] = {}
    for trial, row, counts in zip(
        _trial_keys(sheet, subgroups, controls), rows, complete, strict=True
    ):
        if counts:
            trials.setdefault(trial, []).append(row)
    size = _participants if has_total else _largest_subgroup
    return TrialCount(len(trials), float(np.round(sum(map(size, trials.values())))))


def _inputs(sheet: Sheet, request: Request) -> Array:
    """The numbers that each row's effect is from."""
    if request.measure:
        names = [name for name in MEASURES[request.measure].columns if name in sheet.columns]
    else:
        names = [name for name in ("var", "se") if name in sheet.columns]
    columns = [as_numbers(sheet.columns[name], Option(name), sheet.data.index) for name in names]
    for name in sheet.variables:
        codes = pd.factorize(sheet.data[name])[0]
        columns.append(np.where(codes < 0, np.nan, codes))
    return np.column_stack(columns)


def _sizes(sheet: Sheet) -> tuple[Array, Array]:
    """The participants of the treated arm, or of the only one, and of the control arm."""
    sizes = {
        name: as_numbers(sheet.columns[name], Option(name), sheet.data.index)
        for name in ("n", "n1", "n2")
        if name in sheet.columns
    }
    none = np.zeros(len(sheet.data))
    treated, control = sizes.get("n1", sizes.get("n", none)), sizes.get("n2", none)
    if not sizes:
        treated, control = exports.participants(sheet.table) or (none, none)
    # An export has 0 for sizes that were not entered, and 1 in both arms as a placeholder.
    unknown = (treated + control <= 0) | ((treated == 1) & (control == 1) & bool(sheet.table.known))
    return np.where(unknown, np.nan, treated), control


def _trial_keys(sheet: Sheet, subgroups: list[object], controls: Array) -> list[object]:
    """For each row, something that only the rows of its trial have in common."""
    names = sheet.names
    if sheet.table.known:
        # In an export a name is a trial's identifier.
        return [name or row for row, name in enumerate(names)]
    # Elsewhere two rows of one name in one subgroup, with different controls, may be namesakes.
    seen: dict[tuple[object, object], int] = {}
    keys: list[object] = []
    for row, (name, subgroup) in enumerate(zip(names, subgroups, strict=True)):
        if controls[row] != row:
            keys.append(keys[controls[row]])
            continue
        seen[name, subgroup] = seen.get((name, subgroup), 0) + 1
        keys.append((name, seen[name, subgroup]) if name else row)
    return keys


def _participants(rows: list[_Row]) -> float:
    """A shared control arm counts once, and so do arms that recur in another subgroup."""
    total = 0.0
    for j, row in enumerate(rows):
        earlier = rows[:j]
        if any(_same_people(row, other) for other in earlier):
            continue
        shares_control = any(row.control == other.control for other in earlier)
        total += row.n_treated + (0 if shares_control else row.n_control)
    return total


def _same_people(row: _Row, other: _Row) -> bool:
    same_sizes = (row.n_treated, row.n_control) == (other.n_treated, other.n_control)
    other_arm = row.control == other.control and row.data != other.data
    return same_sizes and row.subgroup != other.subgroup and not other_arm


def _largest_subgroup(rows: list[_Row]) -> float:
    subgroups = {row.subgroup for row in rows}
    sizes = [_participants([row for row in rows if row.subgroup == own]) for own in subgroups]
    return float(np.max(sizes))
