"""Find an analysis's effect measure: the one that gives RevMan's own estimate for every study."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ....core.numerics.linalg import Array
from ....effect_sizes.as_in_revman import OF_COUNTS, OF_MEANS, study_effects
from ....inference.base import quantile
from ....reading.cochrane.download import AnalysisSettings
from .rows import ExportRows, rounding_of
from .stated import measure_named

_LEVELS = (0.95, 0.99, 0.9)
_RATIOS = ("rr", "or", "peto", "generic-ratio", "o-e", "ratio-ci")
# What the rounding of a study's data may add to that of its printed estimate, as a share.
_SLACK = 2e-3


@dataclass(frozen=True)
class InferredMeasure:
    """One way to read an analysis's rows, with each study's effect and variance, or NaN.

    Attributes
    ----------
    measure : str
        One that RevMan computes from arms; "generic" or "generic-ratio" for the inverse-variance
        columns; "o-e"; or "ci" or "ratio-ci" for the export's own estimates and limits.
    confirmed : bool
        Whether the source states the measure, or its estimates agree with it.
    from_arms : bool
        Whether every effect comes from the study's arms.
    """

    measure: str
    effect: Array
    var: Array
    swapped: bool = False
    level: float = 0.95
    confirmed: bool = False
    from_arms: bool = False

    @property
    def is_ratio(self) -> bool:
        """Whether the effects are logarithms of ratios."""
        return self.measure in _RATIOS


@np.errstate(all="ignore")
def read_as(
    rows: ExportRows, measure: str, swapped: bool = False, level: float = 0.95
) -> InferredMeasure:
    """Return the studies' effects under a measure. `level` is that of the export's own limits."""
    generic = rows.numbers("GIV Mean"), rows.numbers("GIV SE") ** 2
    from_arms = False
    if measure in (*OF_COUNTS, *OF_MEANS):
        effect, var = study_effects(measure, rows.arms(swapped))
        # Beside studies with arms, RevMan Web allows some that have only an estimate.
        entered = ("events1", "events2") if measure in OF_COUNTS else ("sd1", "sd2")
        bare = rows.has_estimate & ~np.any([rows.numbers(name) for name in entered], axis=0)
        bare &= (generic[1] > 0) & (np.isnan(effect) | (generic[0] != 0) & (not swapped))
        effect, var = np.where(bare, generic, (effect, var))
        from_arms = not bare.any()
    elif measure == "o-e":
        information = np.maximum(rows.numbers("Variance"), rows.numbers("Var"))
        effect, var = rows.numbers("O-E") / information, 1 / information
    elif measure in ("ci", "ratio-ci"):
        shown = np.array([rows.numbers(name) for name in ("estimate", "lower", "upper")])
        effect, lower, upper = np.log(shown) if measure == "ratio-ci" else shown
        var = ((upper - lower) / (2 * quantile((1 - level) / 2))) ** 2
    else:
        effect, var = generic
    usable = np.isfinite(effect + var) & (var > 0)
    effect, var = np.where(usable, (effect, var), np.nan)
    return InferredMeasure(measure, effect, var, swapped, level, from_arms=from_arms)


@np.errstate(all="ignore")
def _misfit(reading: InferredMeasure, rows: ExportRows, level: float) -> float:
    """The largest gap to the export's estimates and upper limits, in units of their rounding."""
    shown = rows.has_estimate
    ours = np.array(
        [reading.effect, reading.effect + quantile((1 - level) / 2) * reading.var**0.5]
    )[:, shown]
    ours = np.exp(ours) if reading.is_ratio else ours
    theirs = np.array([rows.numbers("estimate"), rows.numbers("upper")])[:, shown]
    if not rows.filled("lower", "upper"):
        ours, theirs = ours[:1], theirs[:1]
    size = np.abs(theirs) if reading.is_ratio else np.abs(theirs).max(axis=0)
    gaps = np.abs(ours - theirs) / (2 * rounding_of(theirs) + _SLACK * size)
    return float(np.nan_to_num(gaps, nan=np.inf).max())


def _possible(rows: ExportRows, stated: AnalysisSettings) -> list[str]:
    """Return the measures that the filled columns allow, the likeliest first."""
    from_arms: tuple[str, ...] = ()
    if stated.data_type == "counts" or (not stated.data_type and rows.filled("events1", "events2")):
        from_arms = OF_COUNTS
    elif stated.data_type == "means" or (not stated.data_type and rows.filled("sd1", "sd2")):
        from_arms = OF_MEANS
    elif not stated.data_type and rows.filled("n1") and rows.header("events1"):
        # A risk difference can be estimated without a single event.
        from_arms = ("rd",) if not rows.filled("GIV Mean", "estimate") else ()
    if (named := measure_named(stated.measure)) in from_arms:
        from_arms = (named,)
    generic = ["generic-ratio", "generic"] if rows.filled("GIV SE") else []
    has_o_e = rows.filled("Variance", "Var") and stated.data_type != "generic"
    if stated.data_type == "o-e":
        return ["o-e"]
    return [*from_arms, *generic, *(["o-e"] if has_o_e else [])]


def _agreeing(rows: ExportRows, measures: list[str], swapped: bool) -> Iterator[InferredMeasure]:
    """Return the best of the readings from arms that agree with the export, and then the others."""
    readings = []
    for measure in measures:
        reading = read_as(rows, measure, swapped)
        misfit, level = min(
            ((_misfit(reading, rows, level), level) for level in _LEVELS), key=lambda fit: fit[0]
        )
        if misfit <= 1:
            rank = misfit if measure in (*OF_COUNTS, *OF_MEANS) else 2
            readings.append((rank, replace(reading, level=level, confirmed=True)))
    return (reading for _, reading in sorted(readings, key=lambda pair: pair[0]))


def infer_measure(rows: ExportRows, stated: AnalysisSettings) -> InferredMeasure | None:
    """Return the reading that the export's estimates confirm, or else the one that is stated."""
    measures = _possible(rows, stated)
    of_counts = [measure for measure in measures if measure in OF_COUNTS]
    swapped = bool(stated.swapped)
    if rows.has_estimate.any():
        as_entered = list(_agreeing(rows, measures, swapped))
        if stated.swapped is None and not any(
            reading.measure in OF_COUNTS for reading in as_entered
        ):
            as_entered[:0] = _agreeing(rows, of_counts, swapped=True)
        if as_entered:
            return as_entered[0]
    named = measure_named(stated.measure)
    if named in measures:
        return replace(read_as(rows, named or "", swapped), confirmed=True)
    if stated.data_type == "o-e":
        return replace(read_as(rows, "o-e"), confirmed=True)
    if stated.measure and "generic" in measures and not rows.has_estimate.any():
        is_ratio = named in _RATIOS or "ratio" in stated.measure.casefold()
        return replace(read_as(rows, "generic-ratio" if is_ratio else "generic"), confirmed=True)
    return None


def assume_measure(rows: ExportRows, stated: AnalysisSettings, usual: list[str]) -> InferredMeasure:
    """Return a reading for rows whose measure nothing confirms.

    `usual` has the measures of the review's other analyses, the commonest first.
    """
    measures = _possible(rows, stated)
    if "rr" in measures or "md" in measures:
        measures = ["or", "rr", "rd", "peto"] if "rr" in measures else list(OF_MEANS)
        readings = [read_as(rows, measure, bool(stated.swapped)) for measure in measures]
        nearest = min(readings, key=lambda reading: _typical_gap(reading, rows))
        if _typical_gap(nearest, rows) < 1:
            return nearest
        return _without_estimates(rows, measures, usual) or readings[0]
    if rows.filled("GIV Mean") and "generic" in measures:
        readings = [read_as(rows, measure) for measure in ("generic", "generic-ratio")]
        return min(readings, key=lambda reading: _typical_gap(reading, rows))
    if rows.filled("O-E") and "o-e" in measures:
        return read_as(rows, "o-e")
    if rows.filled("lower", "upper"):
        return _from_limits(rows)
    has_means = rows.filled("mean1", "mean2") or not rows.header("events1")
    if rows.filled("GIV Mean") or not rows.header("n1"):
        return read_as(rows, "generic")
    measures = list(OF_MEANS) if has_means else ["or", "rr", "peto"]
    return _without_estimates(rows, measures, usual) or read_as(rows, measures[0])


def _without_estimates(
    rows: ExportRows, measures: list[str], usual: list[str]
) -> InferredMeasure | None:
    """Return the commonest measure under which RevMan would estimate none of the rows."""
    if rows.has_estimate.any():
        return None
    readings = (read_as(rows, m) for m in [*(m for m in usual if m in measures), *measures])
    empty = next((reading for reading in readings if np.isnan(reading.effect).all()), None)
    return empty and replace(empty, confirmed=True)


@np.errstate(all="ignore")
def _typical_gap(reading: InferredMeasure, rows: ExportRows) -> float:
    """Return the median gap to the export's estimates, where 1 allows for two decimals and 2%."""
    ours = np.exp(reading.effect) if reading.is_ratio else reading.effect
    theirs = rows.numbers("estimate")
    both = (theirs != 0) & np.isfinite(ours)
    gaps = np.abs(ours - theirs) / (0.006 + 0.02 * np.abs(ours))
    return float(np.median(gaps[both])) if both.any() else np.inf


def _from_limits(rows: ExportRows) -> InferredMeasure:
    """Infer the measure from the export's estimates and limits.

    A ratio is the geometric mean of its limits, and the standard error tells their level.
    """
    with_limits = rows.where(rows.numbers("upper") > rows.numbers("lower"))
    estimate, lower, upper = (with_limits.numbers(key) for key in ("estimate", "lower", "upper"))
    is_ratio = (lower > 0).all() and (
        np.abs(np.sqrt(lower * upper) - estimate).sum()
        < np.abs((lower + upper) / 2 - estimate).sum()
    )
    level = 0.95
    if len(with_limits) and (se := with_limits.numbers("SE")).all():
        width = np.log(upper / lower) if is_ratio else upper - lower
        implied = round(float(2 * special.ndtr(np.median(width / se) / 2) - 1), 2)
        level = implied if implied in _LEVELS else level
    return replace(read_as(rows, "ratio-ci" if is_ratio else "ci", level=level), confirmed=True)
