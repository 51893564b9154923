"""Rows that share a control arm."""

from __future__ import annotations

from dataclasses import replace
from os.path import commonprefix
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..effect_sizes.formulas import merged_arms
from ..effect_sizes.measures import MEASURES
from ..exceptions import listing
from ..inputs.columns import as_numbers
from ..messages import Message, Option, advice
from ..record import record
from ..request import Request
from .extraction.rows import RowData
from .sheet import Sheet

_ARMS = (("events", "n"), ("events", "time"), ("mean", "sd", "n"))
_MUST_AGREE = ("by", "cluster", "weights", "icc", "cluster_size", "crossover")
# Under unrelated labels, equal controls earn a question if chance gives fewer such pairs than this.
_BY_CHANCE = 0.05


class _Sharing(NamedTuple):
    """The sets of rows whose control arms have equal numbers. Only `arms` are merged or split."""

    arms: list[Array]
    of_other_studies: list[Array]
    of_other_occasions: list[Array]


def with_shared_controls(sheet: Sheet, request: Request) -> Sheet:
    """Merge, split or keep the rows of one study that have the same control arm."""
    stems = _stems(request)
    if stems is None or (request.shared_control is None and request.has_dependent_effects):
        return sheet
    index = sheet.data.index
    sharing = _sharing(sheet, stems, request)
    if request.shared_control != "keep":
        _ask_about(sharing, sheet, request)
    if not (groups := sharing.arms):
        return sheet
    if request.shared_control is None:
        return _kept(sheet, groups)
    if request.shared_control == "keep":
        return replace(sheet, controls=_codes(groups, len(index)))
    arms = _arms(sheet, stems)
    merging = request.shared_control == "merge"
    merges = [merging and _agree(sheet, rows) for rows in groups]
    merged = [rows for rows, same in zip(groups, merges, strict=True) if same]
    split = [rows for rows, same in zip(groups, merges, strict=True) if not same]
    least = 2 if "mean" in stems else 1
    if small := [
        rows for rows in split if "n" in stems and arms["n2"][rows[0]] < least * len(rows)
    ]:
        record(
            "caution",
            f"The control arm is too small to be divided among {_named(index, small)}. It counts "
            "more than once in the weights, so the interval is too narrow.",
        )
        split = [rows for rows in split if not any(rows is other for other in small)]
    if copies := [rows for rows in groups if arms.loc[rows].duplicated().any()]:
        record(
            "caution",
            f"Treated arms have the same numbers in {_named(index, copies)}. Each counts.",
            advice(" If that is one arm, keep one of its rows."),
        )
    for rows in merged:
        arms.loc[rows[0], [f"{stem}1" for stem in stems]] = _merged(arms.loc[rows], stems)
    for rows in split:
        for stem in {"events", "n", "time"} & set(stems):
            whole = request.family.sheet.takes_raw_data and stem != "time"
            arms.loc[rows, f"{stem}2"] = _shares(arms[f"{stem}2"][rows[0]], len(rows), whole)
    if merged:
        record(
            "converted",
            f"Merged the treated arms that share a control: {_named(index, merged)}.",
            step="merged",
        )
    if split:
        why = " They differ in a moderator or a group, so they cannot be merged." if merging else ""
        record(
            "converted",
            f"Divided the shared control arm among {_named(index, split)}.{why}",
            step="divided",
        )
    columns = {name: arms[name].set_axis(index) for name in arms.columns}
    data = RowData(sheet.columns | columns, index)
    data.mark(np.isin(arms.index, [row for rows in merged for row in rows]), "merged")
    data.mark(np.isin(arms.index, [row for rows in split for row in rows]), "divided")
    sheet = replace(sheet, columns=data.columns, controls=_codes(split, len(index)))
    return _one_row_each(sheet, merged) if merged else sheet


def control_codes(sheet: Sheet, request: Request) -> Array:
    """Return a code for each row, which the rows of one study with one control arm share."""
    stems = _stems(request)
    groups = _sharing(sheet, stems, request).arms if stems else []
    return _codes(groups, len(sheet.data))


def _stems(request: Request) -> tuple[str, ...] | None:
    """Return the inputs that the measure takes of each of two arms; None if it has not two."""
    inputs = MEASURES[request.measure].columns if request.measure else []
    return next((stems for stems in _ARMS if inputs == [s + j for j in "12" for s in stems]), None)


def _arms(sheet: Sheet, stems: tuple[str, ...]) -> pd.DataFrame:
    names = (stem + arm for arm in "12" for stem in stems)
    index = sheet.data.index
    return pd.DataFrame(
        {name: as_numbers(sheet.columns[name], Option(name), index) for name in names}
    )


def _sharing(sheet: Sheet, stems: tuple[str, ...], request: Request) -> _Sharing:
    """Find the rows whose control arms have equal numbers.

    Only a name makes rows one study. Equal numbers never do.
    """
    sharing = _Sharing([], [], [])
    control = [f"{stem}2" for stem in stems]
    if len({*zip(*(sheet.columns[name] for name in control), strict=True)}) == len(sheet.data):
        return sharing
    arms = _arms(sheet, stems).dropna()
    repeats = arms[arms.duplicated(control, keep=False)]
    if repeats.empty:
        return sharing
    chance = _chance_pairs(arms[control].drop_duplicates(), repeats[control], len(arms))
    identities = sheet.identities
    at = sheet.positions
    studies = identities.studies[at]
    for positions in repeats.groupby(control, sort=False).indices.values():
        rows = repeats.index.to_numpy()[positions]
        of_each_study = _grouped_by(rows, studies)
        if chance[rows[0]] < _BY_CHANCE and (len(of_each_study) > 1 or not studies[rows[0]]):
            sharing.of_other_studies.append(rows)
        for study_rows in (
            study_rows
            for study_rows in of_each_study
            if len(study_rows) > 1 and studies[study_rows[0]]
        ):
            sets = _grouped_by(study_rows, identities.occasions[at])
            # Arms that were treated for different lengths of time are named like time points.
            if (
                request.shared_control != "split"
                and arms[f"{stems[-1]}1"][study_rows].nunique() == 1
            ):
                sets = [
                    part for same in sets for part in _grouped_by(same, identities.time_points[at])
                ]
            if len(sets) > 1:
                sharing.of_other_occasions.append(study_rows)
            sharing.arms.extend(same for same in sets if len(same) > 1)
    return _Sharing(*(sorted(sets, key=min) for sets in sharing))


def _grouped_by(rows: Array, values: Array) -> list[Array]:
    """Return the rows in sets, each with one of the values."""
    return [rows[values[rows] == value] for value in dict.fromkeys(values[rows])]


def _ask_about(sharing: _Sharing, sheet: Sheet, request: Request) -> None:
    """Name the rows with equal controls that are not taken for arms."""
    index = sheet.data.index
    if sharing.of_other_studies:
        by_chance = Message(" If not, ", Option("shared_control", "keep"), " ends this warning.")
        record(
            "caution",
            f"These rows have equal control arms, but not the name of one study: "
            f"{_named(index, sharing.of_other_studies)}. They were kept apart.",
            advice(" If they share a control arm, give them one name."),
            by_chance if request.shared_control is None else "",
        )
    if sharing.of_other_occasions:
        record(
            "caution",
            "These rows have equal control arms, but seem to be of different outcomes or time "
            f"points: {_named(index, sharing.of_other_occasions)}. They were not taken for arms. "
            "If a time in their labels or subgroups is the length of their treatment, use ",
            Option("shared_control", "split"),
            ".",
        )


def _chance_pairs(distinct: pd.DataFrame, repeats: pd.DataFrame, count: int) -> pd.Series:
    """Return, for each repeated control, about how many pairs of studies would match by chance."""
    size = distinct.columns[-1]
    equal_sizes = distinct[size].value_counts()
    pairs = (equal_sizes * (equal_sizes - 1) / 2).sum() + count * (count - 1) / 4 / repeats[size]
    if "sd2" in repeats:
        # Rounded means and deviations each match about one time in thirty.
        return pairs / 900
    events = repeats["events2"]
    variance = events * (1 - events / repeats["n2"]) if "n2" in repeats else events
    return pairs / np.sqrt(1 + 8 * np.pi * variance.abs())


def _named(index: pd.Index, groups: list[Array]) -> str:
    def named(rows: Array) -> str:
        if index[rows].nunique() == 1:
            return f"the {len(rows)} rows of {listing(index[rows[:1]])}"
        return f"rows {listing(index[rows], 4)}"

    shown = "; ".join(map(named, groups[:4]))
    return shown + (f"; and {len(groups) - 4} more sets" if len(groups) > 4 else "")


def _codes(groups: list[Array], count: int) -> Array:
    """Return, for each row, the position of the first row with its control arm."""
    codes = np.arange(count)
    for rows in groups:
        codes[rows] = rows[0]
    return codes


def _kept(sheet: Sheet, groups: list[Array]) -> Sheet:
    said = (
        f"These rows seem to share a control arm: {_named(sheet.data.index, groups)}. It counts "
        "more than once in the weights, so the interval is too narrow."
    )
    remedy = Message(
        " Use ",
        Option("shared_control", "merge"),
        " or ",
        Option("shared_control", "split"),
        "; or if the numbers agree by chance, ",
        Option("shared_control", "keep"),
        ".",
    )
    record("caution", said, remedy)
    return replace(sheet, controls=_codes(groups, len(sheet.data)), controls_repeat=True)


def _agree(sheet: Sheet, rows: Array) -> bool:
    """Return whether the rows are alike in all that the fit uses, apart from their arms."""
    used = [name for name in _MUST_AGREE if name in sheet.columns]
    columns = [
        *(sheet.data[name] for name in sheet.variables),
        *(sheet.groups[name] for name in sheet.groups),
        *(sheet.columns[name] for name in used),
    ]
    return all(column.iloc[rows].nunique(dropna=False) == 1 for column in columns)


def _merged(arms: pd.DataFrame, stems: tuple[str, ...]) -> list[float]:
    if "mean" not in stems:
        return [arms[f"{stem}1"].sum() for stem in stems]
    mean, sd, n = (arms[f"{stem}1"].to_numpy() for stem in ("mean", "sd", "n"))
    return [value.item() for value in merged_arms(np.zeros(len(n), dtype=int), mean, sd, n)]


def _shares(total: float, count: int, whole: bool) -> Array:
    if not whole:
        return np.full(count, total / count)
    return total // count + (np.arange(count) < total % count)


def _one_row_each(sheet: Sheet, merged: list[Array]) -> Sheet:
    labels = sheet.data.index.to_numpy(object, copy=True)
    keep = np.ones(len(labels), dtype=bool)
    for rows in merged:
        keep[rows[1:]] = False
        distinct = list(dict.fromkeys(map(str, labels[rows])))
        if len(distinct) > 1 and isinstance(labels[rows[0]], str):
            common = " ".join(commonprefix([label.split() for label in distinct]))
            labels[rows[0]] = f"{common} (merged)" if len(common) > 5 else " + ".join(distinct)
    return sheet.labelled(pd.Index(labels.tolist(), name=sheet.data.index.name)).take(keep)
