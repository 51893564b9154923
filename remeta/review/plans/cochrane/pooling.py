"""Find how an analysis was pooled: which totals it has, and the method that gives its weights."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

import numpy as np

from ....core.estimators import NAMED
from ....core.normal.problem import Problem
from ....core.numerics.design import DesignMatrix
from ....core.numerics.linalg import Array
from ....effect_sizes.count_tables import CountTables
from ....reading import revman
from ....reading.cochrane.download import Totals
from .measure import InferredMeasure
from .rows import ExportRows, rounding_of

# In points of a percentage: how far RevMan's own search for tau2 may leave a weight from ours.
_SLACK = 0.01
# And how far rounding may leave their sum from 100.
_ROUNDED_SUM = 0.2


class PoolingMethod(NamedTuple):
    """Mantel-Haenszel or inverse variance, with a common effect or an estimator of tau2."""

    weighting: Literal["mh", "iv"]
    tau2: Literal["fixed", "dl", "reml"]


# RevMan's default comes first.
_METHODS = [
    PoolingMethod("mh", "fixed"),
    PoolingMethod("iv", "fixed"),
    PoolingMethod("mh", "dl"),
    PoolingMethod("iv", "dl"),
    PoolingMethod("iv", "reml"),
]


def possible_methods(reading: InferredMeasure) -> list[PoolingMethod]:
    """Return the methods that RevMan offers for these data."""
    has_tables = reading.measure in ("rr", "or", "rd") and reading.from_arms
    return [method for method in _METHODS if has_tables or method.weighting == "iv"]


def pooled_sets(rows: ExportRows, totals: Totals) -> list[Array]:
    """Return a mask for each set of rows whose weights add up to 100."""
    applies = revman.applies_to(rows.table, subgroups=totals == "subgroups")
    if totals != "subgroups":
        return [applies] if totals == "overall" else []
    subgroups = rows.words(subgroup_header(rows.where(applies)))
    weights = rows.numbers("Weight")
    sets = []
    for name in dict.fromkeys(subgroups[applies]):
        members = applies & (subgroups == name)
        # Subgroups of one name follow each other, and the next starts where 100 is reached.
        before = np.cumsum(weights * members) - weights
        count = max(round(weights[members].sum() / 100), 1)
        turn = np.minimum((before + _ROUNDED_SUM) // 100, count - 1)
        sets += [members & (turn == value) for value in np.unique(turn[members])]
    return sets


def subgroup_header(rows: ExportRows) -> str:
    """Return the column of the subgroups' names; or that of their numbers, if two share a name."""
    numbered = rows.header("Subgroup number")
    if numbered and len(set(rows.words(numbered))) > len(set(rows.words("Subgroup"))):
        return numbered
    return rows.header("Subgroup") or "Subgroup"


def infer_totals(rows: ExportRows, reading: InferredMeasure, export: ExportRows) -> Totals:
    """Return what the weights add up over.

    Where RevMan's own figures were not exported, missing weights say nothing against a total.
    """
    # RevMan itself leaves the weight of a study empty if it cannot estimate that.
    are_blank = all(rows.words("Weight")) and not (rows.filled("Weight") or rows.has_estimate.any())
    if (
        not export.header("Weight")
        or not export.filled("Weight", "estimate")
        or (are_blank and np.isfinite(reading.effect).any())
    ):
        words = {word.upper().replace(" ", "_") for word in rows.words("Applicability")}
        return "subgroups" if words == {"SUBGROUP_ONLY"} else "overall"
    weights = rows.numbers("Weight")
    if not weights.any():
        return "none"
    if not revman.applies_to(rows.table, subgroups=False, or_else_all=False).any():
        return "subgroups"
    # Rows may have been deleted, so a total may have less than 100, but never more.
    (overall,) = pooled_sets(rows, "overall")
    return "overall" if weights[overall].sum() < 100.5 + 0.05 * len(rows) else "subgroups"


@np.errstate(all="ignore")
def _weights(
    method: PoolingMethod, reading: InferredMeasure, rows: ExportRows, keep: Array
) -> Array:
    """Return the percentage of each row in the mask `keep`, all of which are estimable."""
    effect = reading.effect[keep]
    var = reading.var[keep]
    tau2 = 0.0
    if method.weighting == "mh":
        arms = rows.arms(reading.swapped)
        counts = (arms[name][keep] for name in ("events1", "n1", "events2", "n2"))
        tables = CountTables.of(reading.measure, *counts, as_in_revman=True)
        common, _, weights = tables.common_effect()
        if method.tau2 == "fixed":
            return 100 * weights / weights.sum()
        tau2 = tables.dersimonian_laird(common)
    elif method.tau2 != "fixed":
        problem = Problem.of(DesignMatrix(np.ones((len(var), 1))), effect[:, None], var[:, None])
        tau2 = NAMED[method.tau2].fit(problem).tau2[0]
    return 100 / (var + tau2) / np.sum(1 / (var + tau2))


def _gap(
    method: PoolingMethod, reading: InferredMeasure, rows: ExportRows, sets: list[Array]
) -> float:
    """Return the largest difference from RevMan's weights."""
    ours = np.zeros(len(rows))
    for members in sets:
        keep = members & np.isfinite(reading.effect)
        ours[keep] = _weights(method, reading, rows, keep) if keep.sum() > 1 else 100
    compared = np.any(sets, axis=0)
    # Where the total has rows of its own, the others show their weights among the subgroups' rows.
    not_in_subgroups = compared & ~revman.applies_to(rows.table, subgroups=True) & (ours > 0)
    return float(
        np.abs(ours - rows.numbers("Weight"))[
            not_in_subgroups if not_in_subgroups.any() else compared
        ].max()
    )


def agreeing_methods(
    rows: ExportRows, reading: InferredMeasure, totals: Totals, methods: Iterable[PoolingMethod]
) -> list[PoolingMethod]:
    """Return those of the methods that give RevMan's weights. Where tau2 is 0, several do."""
    sets = pooled_sets(rows, totals)
    if not any((members & np.isfinite(reading.effect)).sum() > 1 for members in sets):
        return list(methods)
    gaps = {method: _gap(method, reading, rows, sets) for method in methods}
    weights = rows.numbers("Weight")
    # RevMan 5 may print weights to one decimal.
    rounding = 0.05 if (weights.round(1) == weights).all() else rounding_of(weights)
    best = min((gap for gap in gaps.values() if gap <= 2 * rounding + _SLACK), default=-np.inf)
    return [method for method, gap in gaps.items() if gap <= 2 * (best + rounding) + 1e-6]


class UsualMethods:
    """The methods that a review's analyses use, to choose among those whose weights agree."""

    def __init__(self, agreeing: Iterable[tuple[list[PoolingMethod], list[PoolingMethod]]]) -> None:
        """Take, for each analysis, the methods that agree and all that were possible."""
        self.by_tau2: Counter[str] = Counter()
        self.by_weighting: Counter[str] = Counter()
        for methods, possible in agreeing:
            if len(estimators := {method.tau2 for method in methods}) < 3:
                self.by_tau2.update(estimators)
            if len(weightings := {method.weighting for method in methods}) == 1 and (
                possible[0].weighting == "mh"
            ):
                self.by_weighting.update(weightings)

    def choose(self, methods: list[PoolingMethod]) -> PoolingMethod:
        """Return the one that most other analyses are known to use, or else RevMan's default."""
        return max(methods, key=lambda m: (self.by_tau2[m.tau2], self.by_weighting[m.weighting]))
