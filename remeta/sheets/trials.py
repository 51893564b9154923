"""A sheet's trials and participants, each trial once however many rows it has."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..effect_sizes.measures import MEASURES
from ..exceptions import listing
from ..inputs.columns import as_numbers
from ..messages import Option
from ..request import Request
from . import exports
from .controls import control_codes
from .extraction.rows import OWN_EFFECT
from .sheet import Sheet

# So many rows of a trial show whether its people recur. A screen may have thousands.
_MOST_COMPARED = 100


class TrialCount(NamedTuple):
    """The numbers of trials and participants; the latter is NaN if some trial's size is missing."""

    trials: int
    participants: float


class _Row(NamedTuple):
    """One row of a trial.

    `control` is a code that rows with one control arm share, and `data` all their numbers.
    """

    number: int
    name: str
    subgroup: object
    occasion: str
    time_point: str
    control: int
    n_treated: float
    n_control: float
    data: tuple[float, ...]

    def is_at_other_time(self, other: _Row) -> bool:
        """Return whether two rows of a trial are said to be of other outcomes or time points."""
        in_words = self.time_point and other.time_point and self.time_point != other.time_point
        return self.occasion != other.occasion or (bool(in_words) and self.control != other.control)

    def has_same_people(self, other: _Row) -> bool:
        """Whether two rows of a trial are of other times, or of equal sizes in other subgroups."""
        same_sizes = (self.n_treated, self.n_control) == (other.n_treated, other.n_control)
        other_arm = self.control == other.control and self.data != other.data
        recurs = same_sizes and self.subgroup != other.subgroup and not other_arm
        return recurs or self.is_at_other_time(other)


@dataclass(frozen=True)
class Trials:
    """The complete `rows` of each trial, in a sheet as it was read: none is merged or divided."""

    rows: list[list[_Row]]

    @classmethod
    def of(cls, sheet: Sheet, request: Request) -> Trials:
        """Group a sheet's rows by trial. Rows with missing data are left out."""
        inputs = _inputs(sheet, request)
        identities = sheet.identities
        at = sheet.positions
        subgroups = sheet.columns["by"].tolist() if "by" in sheet.columns else [None] * len(at)
        blank = [""] * len(at)
        occasions = identities.occasions[at] if identities.may_repeat else blank
        # An export's authors gave a total, so its subgroups are not taken for time points.
        in_words = identities.may_repeat and not sheet.table.known
        rows = map(
            _Row,
            sheet.table.rows,
            sheet.names,
            subgroups,
            occasions,
            identities.time_points[at] if in_words else blank,
            control_codes(sheet, request),
            *_sizes(sheet),
            map(tuple, inputs),
        )
        trials = _by_trial(list(rows), identities.studies[at], bool(sheet.table.known))
        # An export's placeholders are numbers, so that its rows are complete.
        complete = ([row for row in trial if not np.isnan(row.data).any()] for trial in trials)
        return cls([trial for trial in complete if trial])

    def count(self, has_total: bool) -> TrialCount:
        """Count trials and people. Without a total, a trial counts with its largest subgroup."""
        size = _participants if has_total else _largest_subgroup
        return TrialCount(len(self.rows), float(np.round(sum(map(size, self.rows)))))

    @property
    def trial_by_row(self) -> dict[int, int]:
        """The position of each row's trial among these, by the row's number in the file."""
        return {row.number: j for j, trial in enumerate(self.rows) for row in trial}

    @property
    def recurring(self) -> list[str]:
        """The trials that seem to have the same people in several rows."""
        return [
            trial[0].name
            for trial in self.rows
            if any(a.has_same_people(b) for a, b in _pairs(trial))
        ]

    @property
    def in_several_subgroups(self) -> list[str]:
        """The trials that have the same people in several subgroups, beyond a coincidence."""
        pairs = {
            trial[0].name: [(a, b) for a, b in _pairs(trial) if a.subgroup != b.subgroup]
            for trial in self.rows
        }
        pairs = {name: trial_pairs for name, trial_pairs in pairs.items() if trial_pairs}
        alike = [
            name
            for name, trial_pairs in pairs.items()
            if any(a.has_same_people(b) for a, b in trial_pairs)
        ]
        is_said = any(
            a.is_at_other_time(b) for trial_pairs in pairs.values() for a, b in trial_pairs
        )
        return alike if is_said or len(alike) == len(pairs) > 1 else []

    def caveat(self, keeps_controls: bool) -> str:
        """Return what a result that pools these rows must say of people who count twice."""
        twice = self.recurring
        shared = [
            trial[0].name
            for trial in self.rows
            if keeps_controls and len({row.control for row in trial}) < len(trial)
        ]
        said = []
        if twice:
            said.append(f"Several rows of {listing(twice, 4)} seem to hold the same people.")
        if shared := [name for name in shared if name not in twice]:
            said.append(
                f"Rows of {listing(shared, 4)} repeat a control arm, unless it was divided evenly."
            )
        if said:
            said.append("People who are pooled more than once make the interval too narrow.")
        return " ".join(said)


def _pairs(rows: list[_Row]) -> Iterator[tuple[_Row, _Row]]:
    return itertools.combinations(rows[:_MOST_COMPARED], 2)


def _by_trial(rows: list[_Row], studies: Array, is_export: bool) -> list[list[_Row]]:
    """Group rows by trial.

    Outside an export, rows of one name and nothing else to tie them may be namesakes.
    """
    seen: dict[Hashable, int] = {}
    keys: list[Hashable] = []
    trials: dict[Hashable, list[_Row]] = {}
    for position, (row, study) in enumerate(zip(rows, studies, strict=True)):
        place = (study, row.subgroup, row.occasion, row.time_point)
        if not study or is_export:
            keys.append(study or position)
        elif row.control != position:
            keys.append(keys[row.control])
        else:
            seen[place] = seen.get(place, 0) + 1
            keys.append((study, seen[place]))
        trials.setdefault(keys[-1], []).append(row)
    return list(trials.values())


def _inputs(sheet: Sheet, request: Request) -> Array:
    """Return the numbers that each row's effect is from."""
    if request.measure:
        names = [name for name in MEASURES[request.measure].columns if name in sheet.columns]
    else:
        names = [name for name in ("var", "se") if name in sheet.columns]
    data = sheet.row_data()
    columns = [data[name] for name in names]
    if OWN_EFFECT[0] in data.columns:
        columns = [np.where(np.isnan(column), data[OWN_EFFECT[0]], column) for column in columns]
    for name in sheet.variables:
        codes = pd.factorize(sheet.data[name])[0]
        columns.append(np.where(codes < 0, np.nan, codes))
    return np.column_stack([np.zeros(len(sheet.data)), *columns])


def _sizes(sheet: Sheet) -> tuple[Array, Array]:
    """Return the participants of the treated arm, or of the only one, and of the control arm."""
    sizes = {
        name: as_numbers(sheet.columns[name], Option(name), sheet.data.index)
        for name in ("n", "n1", "n2")
        if name in sheet.columns
    }
    none = np.zeros(len(sheet.data))
    treated, control = sizes.get("n1", sizes.get("n", none)), sizes.get("n2", none)
    if not sizes:
        treated, control = exports.participants(sheet.table) or (none, none)
    if "sample_size" in sheet.columns:
        whole = sheet.row_data()["sample_size"]
        treated = np.where(np.isnan(whole), treated, whole)
        control = np.where(np.isnan(whole), control, 0)
    # An export has 0 for sizes that were not entered, and 1 in both arms as a placeholder.
    unknown = (treated + control <= 0) | ((treated == 1) & (control == 1) & bool(sheet.table.known))
    return np.where(unknown, np.nan, treated), control


def _participants(rows: list[_Row]) -> float:
    """Count a trial's people: a shared control arm once, and those who recur once too."""
    rows = sorted(rows, key=lambda row: -(row.n_treated + row.n_control))
    counted: list[_Row] = []
    total = 0.0
    for j, row in enumerate(rows):
        if not any(map(row.has_same_people, counted)):
            counted.append(row)
            shares_control = any(row.control == other.control for other in rows[:j])
            total += row.n_treated + (0 if shares_control else row.n_control)
    return total


def _largest_subgroup(rows: list[_Row]) -> float:
    subgroups = {row.subgroup for row in rows}
    sizes = [
        _participants([row for row in rows if row.subgroup == subgroup]) for subgroup in subgroups
    ]
    return float(np.max(sizes))
