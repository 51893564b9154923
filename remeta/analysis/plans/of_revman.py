"""Draw up the plan of a RevMan export: each outcome with its own measure and captions."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import special

from ...core.numerics.linalg import Array
from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError, listing
from ...reading import revman
from ...reading.table import Table
from .. import exports
from .plan import Draft, Written

_FIVE_KEYS = ("Comparison Number", "Outcome Number")
_WEB_KEYS = ("Analysis group", "Analysis number")
# What RevMan 5 calls the measures that it computes from arms.
_MEASURES = {
    "or": "or|odds ratio",
    "rr": "rr|risk ratio|relative risk",
    "rd": "rd|risk difference",
    "peto": "peto[ _]or|peto odds ratio",
    "md": "w?md|mean difference",
    "smd": r"smd|std\.? mean difference|standardi[sz]ed mean difference",
}
_OF_COUNTS = ("or", "rr", "rd", "peto")
_OF_MEANS = ("md", "smd")


@dataclass(frozen=True)
class _Rows:
    """Some rows of an export. A column that it lacks reads as empty."""

    table: Table

    def words(self, name: str) -> Array:
        header = self.table.known.get(name) or self.table.header(name)
        return (
            self.table.words(header) if header else np.full(len(self.table.rows), "", dtype=object)
        )

    def numbers(self, name: str) -> Array:
        header = self.table.known.get(name) or self.table.header(name)
        return (
            np.nan_to_num(self.table.numbers(header)) if header else np.zeros(len(self.table.rows))
        )

    def first(self, name: str) -> str:
        return next(filter(None, self.words(name)), "")

    def filled(self, *names: str) -> bool:
        return any(self.numbers(name).any() for name in names)

    def where(self, keep: Array) -> _Rows:
        return _Rows(self.table.take(keep))


def draft(file: Path, whole: Table) -> Draft:
    """`whole` is the export with its headings."""
    studies = _Rows(revman.swapped(revman.recognise(whole)))
    keys = _FIVE_KEYS if whole.header(_FIVE_KEYS[0]) else _WEB_KEYS
    headings = _Rows(whole).where(~np.isin(whole.rows, studies.table.rows))
    notes: list[str] = []
    outcomes: list[tuple[str, Written]] = []
    numbers = studies.words(keys[0]) + "." + studies.words(keys[1])
    of_headings = headings.words(keys[0]) + "." + headings.words(keys[1])
    for number in dict.fromkeys(numbers):
        rows = studies.where(numbers == number)
        heading = headings.where(of_headings == number)
        group = rows.words(keys[0])[0]
        outcome: Written = {
            "name": rows.first("Analysis name") or rows.first("Outcome") or f"Analysis {number}",
            "comparison": headings.where(of_headings == f"{group}.0").first("Name")
            or f"Comparison {group}",
            "where": [
                f"{header}={rows.words(key)[0]}" for key in keys if (header := whole.header(key))
            ],
        }
        outcomes += [(number, own) for own in _analyses(outcome, rows, heading, notes)]
    empty = ~np.isin(of_headings, numbers) & ~np.isin(headings.words(keys[1]), ("0", ""))
    if empty.any():
        notes.append(f"The export has no studies for {listing(headings.words('Name')[empty], 50)}.")
    if not outcomes:
        raise DataError(
            f"{file.name} holds no studies. Export the data of the analyses, with their studies."
        )
    counts = Counter(outcome["name"] for _, outcome in outcomes)
    comparisons = {outcome["comparison"] for _, outcome in outcomes}
    title = f"Review of {file.name}"
    for number, outcome in outcomes:
        if counts[outcome["name"]] > 1:
            outcome["name"] += f" ({number})"
        if len(comparisons) == 1:
            only = outcome.pop("comparison")
            title = (
                only
                if len(headings.table.rows) and not re.fullmatch(r"Comparison \d*", only)
                else title
            )
    written = {"title": title, "file": file, "outcome": [outcome for _, outcome in outcomes]}
    return Draft(written, file.parent, file, notes=notes)


def _analyses(outcome: Written, rows: _Rows, heading: _Rows, notes: list[str]) -> Iterator[Written]:
    """The outcome, or each of its subgroups if RevMan does not pool them."""
    subgroups = rows.words("Subgroup")
    levels = list(dict.fromkeys(subgroups[revman.applies_to(rows.table, True)]))
    header = rows.table.header("Subgroup")
    if len(levels) > 1 and "" not in levels and not _has_total(rows, heading):
        notes.append(
            f"RevMan has no total for {outcome['name']!r}, so each of its subgroups is an outcome."
        )
        for level in levels:
            own = {
                **outcome,
                "name": f"{outcome['name']}: {level}",
                "where": [*outcome["where"], f"{header}={level}"],
            }
            yield _completed(own, rows.where(subgroups == level), heading, notes)
        return
    if len(levels) > 1 and "" not in levels:
        outcome["by"] = header
    yield _completed(outcome, rows, heading, notes)


def _has_total(rows: _Rows, heading: _Rows) -> bool:
    if not len(heading.table.rows):
        return any(
            word.upper().replace(" ", "_") != "SUBGROUP_ONLY"
            for word in rows.words("Applicability")
        )
    own = heading.where(np.isin(heading.words("Subgroup Number"), ("0", "")))
    if shown := own.first("Totals") or own.first("Show totals"):
        return shown.casefold() in ("yes", "y", "true", "1")
    # Without a total, RevMan leaves the outcome's own interval empty but fills those of subgroups.
    return own.filled("CI Start", "CI End") or not heading.filled("CI Start", "CI End")


def _completed(outcome: Written, rows: _Rows, heading: _Rows, notes: list[str]) -> Written:
    name = outcome["name"]
    outcome |= _effects(rows, name, notes)
    if len(unusable := _not_estimable(rows, outcome.get("measure"))):
        label = rows.table.known["labels"]
        names = rows.words("labels")
        outcome["where"] += [
            f"{label}!={names[j]}"
            if (names == names[j]).sum() == 1
            else f"row!={rows.table.rows[j]}"
            for j in unusable
        ]
        notes.append(
            f"{name!r} leaves out {listing(names[unusable], 50)}: as in RevMan, a size or a "
            "spread of 0 is not estimable."
        )
    for key, pair in {"arms": ("arm1", "arm2"), "captions": ("left", "right")}.items():
        if all(words := [rows.first(side) for side in pair]) and words[0] != words[1]:
            outcome[key] = words
    if own := _as_in_revman(heading, outcome.get("measure"), rows):
        outcome["sensitivity"] = {"As in RevMan": own}
    return outcome


def _effects(rows: _Rows, name: str, notes: list[str]) -> Written:
    """The keys that say where the effects come from."""
    stated = rows.first("Effect Measure")
    measure = next(
        (m for m, words in _MEASURES.items() if re.fullmatch(words, stated.casefold())), None
    )
    kind = rows.first("Data Type").upper()
    counted = kind == "DIC" or (not kind and rows.filled("events1", "events2"))
    if counted or kind == "CON" or (not kind and rows.filled("sd1", "sd2")):
        candidates: tuple[str, ...] = _OF_COUNTS if counted else _OF_MEANS
        return {
            "measure": measure
            if measure in candidates
            else _matching(rows, candidates, name, notes)
        }
    called = (
        {"effect-name": MEASURES[measure].name if measure else stated.lower()} if stated else {}
    )
    if rows.filled("GIV SE"):
        header = rows.table.header("GIV Mean")
        effects: Written = {"formula": f"`{header}` ~ 1", "se": rows.table.header("GIV SE")}
        shown = rows.numbers("estimate")
        if rows.filled("estimate") and np.allclose(
            shown, np.exp(rows.numbers("GIV Mean")) * (shown != 0), 0.02, 0.006
        ):
            return effects | {"exp": True, "effect-name": "ratio"}
        if not rows.filled("estimate"):
            notes.append(
                f"The export does not say what {name!r} measures, so its effects are pooled as "
                "they are. If they are logarithms of ratios, add exp = true to the plan."
            )
        return effects | {"effect-name": "effect"}
    if rows.filled("Var", "Variance") and kind != "IV":
        return {"measure": "peto", "effect-name": "ratio (from O-E and its variance)", **called}
    if rows.filled("lower", "upper"):
        return _from_limits(rows) | called
    return {"measure": measure or ("or" if "events1" in rows.table.known else "md")}


def _matching(rows: _Rows, candidates: tuple[str, ...], name: str, notes: list[str]) -> str:
    """The measure that gives the export's own estimates."""
    theirs = rows.numbers("estimate")
    gaps = {}
    for measure in candidates if theirs.any() else ():
        inputs = {key: rows.numbers(key) for key in MEASURES[measure].columns}
        usable = (theirs != 0) & ~np.isin(np.arange(len(theirs)), _not_estimable(rows, measure))
        ours = exports.shown_effects(
            MEASURES[measure], {key: own[usable] for key, own in inputs.items()}
        )
        if ours is not None and usable.any():
            gaps[measure] = np.median(np.abs(ours - theirs[usable]) / (0.006 + 0.02 * np.abs(ours)))
    best = min(gaps, key=gaps.__getitem__, default=None)
    if best is not None and gaps[best] < 1:
        return best
    notes.append(
        f"The export does not say what {name!r} measures, so it has the "
        f"{MEASURES[candidates[0]].name}. For another, change measure in the plan."
    )
    return candidates[0]


def _from_limits(rows: _Rows) -> Written:
    """A ratio is the geometric mean of its limits, and the standard error tells their level."""
    rows = rows.where(rows.numbers("upper") > rows.numbers("lower"))
    estimate, lower, upper = (rows.numbers(key) for key in ("estimate", "lower", "upper"))
    is_ratio = (lower > 0).all() and (
        np.abs(np.sqrt(lower * upper) - estimate).sum()
        < np.abs((lower + upper) / 2 - estimate).sum()
    )
    effects: Written = {"measure": "ratio-ci" if is_ratio else "ci"}
    if (se := rows.numbers("SE")).all():
        width = np.log(upper / lower) if is_ratio else upper - lower
        alpha = round(float(2 * special.ndtr(-np.median(width / se) / 2)), 2)
        if alpha in (0.01, 0.1):
            effects["ci-alpha"] = alpha
    return effects


def _not_estimable(rows: _Rows, measure: str | None) -> Array:
    """The positions of the rows without participants or without spread, unless that is all."""
    if measure is None:
        bad = rows.numbers("GIV SE") == 0
    elif measure in ("ci", "ratio-ci"):
        bad = rows.numbers("upper") <= rows.numbers("lower")
    else:
        needed = ("n1", "n2", "sd1", "sd2") if measure in _OF_MEANS else ("n1", "n2")
        bad = np.any([rows.numbers(key) == 0 for key in needed], axis=0)
        bad &= np.isnan(exports.inverse_variance(rows.table, measure)[0])
    return np.flatnonzero(bad & ~bad.all())


def _as_in_revman(heading: _Rows, measure: str | None, rows: _Rows) -> Written:
    """The keys for RevMan's own analysis, if the export states it."""
    model = heading.first("Analysis Model").casefold()
    if model not in ("fixed", "random"):
        return {}
    keys: Written = {"penalty": "fixed" if model == "fixed" else "dl", "method": "wald"}
    method = heading.first("Statistical Method").casefold().replace("-", "")
    if method in ("mh", "mantelhaenszel") and measure in ("or", "rr", "rd"):
        keys["model"] = "mh"
    elif measure in ("or", "rr") and rows.filled("events1", "events2"):
        keys["double-zero"] = "drop"
    elif measure == "smd":
        keys["measure"] = "smd-revman"
    if measure in _MEASURES:
        keys["shared-control"] = "keep"
    return keys
