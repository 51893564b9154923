"""Rows that share a control arm."""

from __future__ import annotations

import re
from dataclasses import replace
from os.path import commonprefix

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..effect_sizes.measures import MEASURES
from ..exceptions import listing, record
from ..inputs.columns import as_numbers
from ..messages import Message, Option
from ..models.table import MODELS
from .request import Request
from .sheet import Sheet

_ARMS = (("events", "n"), ("events", "time"), ("mean", "sd", "n"))
# Under unrelated labels, equal controls are one if chance gives fewer such pairs than this.
_BY_CHANCE = 0.05


def with_shared_controls(sheet: Sheet, request: Request) -> Sheet:
    """Merge, split or keep the rows of one study that have the same control arm."""
    stems = _stems(request)
    if stems is None or (request.shared_control is None and (request.cluster or request.random)):
        return sheet
    index = sheet.data.index
    groups, doubtful = _sharing(sheet, stems)
    if request.shared_control is None:
        alike = [*doubtful, *(rows for rows in groups if not any(rows[0] in d for d in doubtful))]
        return _kept(sheet, sorted(alike, key=min)) if alike else sheet
    if doubtful and request.shared_control != "keep":
        record(
            "caution",
            f"These rows have equal control arms, but the names of different studies: "
            f"{_named(index, doubtful)}. They were kept apart. If they are arms of one trial, give "
            "them one name.",
        )
    if not groups:
        return sheet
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
        split = [rows for rows in split if not any(rows is own for own in small)]
    for rows in merged:
        arms.loc[rows[0], [f"{stem}1" for stem in stems]] = _merged(arms.loc[rows], stems)
    for rows in split:
        for stem in {"events", "n", "time"} & set(stems):
            whole = MODELS[request.model_name].raw and stem != "time"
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
    sheet = replace(sheet, columns=sheet.columns | columns, controls=_codes(split, len(index)))
    return _one_row_each(sheet, merged) if merged else sheet


def control_codes(sheet: Sheet, request: Request) -> Array:
    """Return a code for each row, which the rows of one study with one control arm share."""
    stems = _stems(request)
    groups = _sharing(sheet, stems)[0] if stems else []
    return _codes(groups, len(sheet.data))


def _stems(request: Request) -> tuple[str, ...] | None:
    """What the measure takes of each of two arms, if it has two."""
    inputs = MEASURES[request.measure].columns if request.measure else []
    return next((own for own in _ARMS if inputs == [s + j for j in "12" for s in own]), None)


def _arms(sheet: Sheet, stems: tuple[str, ...]) -> pd.DataFrame:
    names = (stem + arm for arm in "12" for stem in stems)
    index = sheet.data.index
    return pd.DataFrame(
        {name: as_numbers(sheet.columns[name], Option(name), index) for name in names}
    )


def _sharing(sheet: Sheet, stems: tuple[str, ...]) -> tuple[list[Array], list[Array]]:
    """The sets of rows with one control arm: of one study, and of several beyond chance."""
    control = [f"{stem}2" for stem in stems]
    if len({*zip(*(sheet.columns[name] for name in control), strict=True)}) == len(sheet.data):
        return [], []
    arms = _arms(sheet, stems).dropna()
    repeats = arms[arms.duplicated(control, keep=False)]
    if repeats.empty:
        return [], []
    chance = _chance_pairs(arms[control].drop_duplicates(), repeats[control], len(arms))
    # In an export a name is a study's identifier, and no name says which arm it is.
    studies = sheet.names if sheet.table.known else np.array([*map(_study, sheet.names)], object)
    of_one_study = []
    of_several = []
    for positions in repeats.groupby(control, sort=False).indices.values():
        rows = repeats.index.to_numpy()[positions]
        beyond_chance = chance[rows[0]] < _BY_CHANCE
        names = dict.fromkeys(studies[rows])
        if beyond_chance and len(names) > 1:
            of_several.append(rows)
        sets = (rows[studies[rows] == name] for name in names if name or beyond_chance)
        of_one_study += [own for own in sets if len(own) > 1]
    return sorted(of_one_study, key=min), sorted(of_several, key=min)


def _chance_pairs(distinct: pd.DataFrame, repeats: pd.DataFrame, count: int) -> pd.Series:
    """For each repeated control, about how many pairs of independent studies would match so."""
    size = distinct.columns[-1]
    equal_sizes = distinct[size].value_counts()
    pairs = (equal_sizes * (equal_sizes - 1) / 2).sum() + count * (count - 1) / 4 / repeats[size]
    if "sd2" in repeats:
        # Rounded means and deviations each match about one time in thirty.
        return pairs / 900
    events = repeats["events2"]
    variance = events * (1 - events / repeats["n2"]) if "n2" in repeats else events
    return pairs / np.sqrt(1 + 8 * np.pi * variance.abs())


def _study(label: str) -> str:
    """A label without what tells a study's arms apart."""
    label = label.casefold()
    if dated := re.match(r".*?[^\W\d].*?(?:19|20)\d\d", label):
        return dated[0]
    arm = r"\s*[(\[].*|\W+(?:arm|group|dose|low|high|medium|[\d.,]+ ?[mµk]?g)\b.*|(?<=\d)[a-f]$"
    return re.sub(arm, "", label)


def _named(index: pd.Index, groups: list[Array]) -> str:
    def named(rows: Array) -> str:
        if index[rows].nunique() == 1:
            return f"the {len(rows)} rows of {listing(index[rows[:1]])}"
        return f"rows {listing(index[rows], 4)}"

    shown = "; ".join(map(named, groups[:4]))
    return shown + (f"; and {len(groups) - 4} more sets" if len(groups) > 4 else "")


def _codes(groups: list[Array], count: int) -> Array:
    """For each row, the position of the first with its control arm."""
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
    """Whether the rows are alike in all that the fit uses, apart from their arms."""
    used = [name for name in ("by", "cluster", "weights") if name in sheet.columns]
    columns = [
        *(sheet.data[name] for name in sheet.variables),
        *(sheet.groups[name] for name in sheet.groups),
        *(sheet.columns[name] for name in used),
    ]
    return all(column.iloc[rows].nunique(dropna=False) == 1 for column in columns)


def _merged(arms: pd.DataFrame, stems: tuple[str, ...]) -> list[float]:
    if "mean" not in stems:
        return [arms[f"{stem}1"].sum() for stem in stems]
    n = arms["n1"]
    mean = np.average(arms["mean1"], weights=n)
    squares = ((n - 1) * arms["sd1"] ** 2 + n * (arms["mean1"] - mean) ** 2).sum()
    return [mean, np.sqrt(squares / (n.sum() - 1)), n.sum()]


def _shares(total: float, count: int, whole: bool) -> Array:
    if not whole:
        return np.full(count, total / count)
    return total // count + (np.arange(count) < total % count)


def _one_row_each(sheet: Sheet, merged: list[Array]) -> Sheet:
    labels = sheet.data.index.to_numpy(object, copy=True)
    keep = np.ones(len(labels), dtype=bool)
    for rows in merged:
        keep[rows[1:]] = False
        own = list(dict.fromkeys(map(str, labels[rows])))
        if len(own) > 1 and isinstance(labels[rows[0]], str):
            common = " ".join(commonprefix([label.split() for label in own]))
            labels[rows[0]] = f"{common} (merged)" if len(common) > 5 else " + ".join(own)
    return sheet.labelled(pd.Index(labels.tolist(), name=sheet.data.index.name)).take(keep)
