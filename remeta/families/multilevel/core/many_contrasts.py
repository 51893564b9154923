"""Profile limits and tests of many contrasts of one multilevel fit, which share their refits."""

from __future__ import annotations

import numpy as np

from ....core.numerics import many_profiles
from ....core.numerics.batches import blocks
from ....core.numerics.linalg import Array, quadratic
from ....penalties import Penalty
from .coordinates import Coordinates
from .likelihood import GeneralisedFit, MultilevelProblem, scaled_inverse

# In standard errors of the variances, the half widths of the boxes that are tried in turn.
_WIDTHS = (3.0, 6.0)
_NUMBERS_AT_ONCE = 2_000_000


def interpolated(
    problem: MultilevelProblem,
    penalty: Penalty,
    theta: Array,
    rows: Array,
    level: float,
    test: bool,
) -> Array:
    """Return the lower limits, the upper ones and perhaps the deviances at 0, each of every row.

    `theta` is the (1, M) estimate. A value that this way cannot give is NaN.
    """
    free = np.isnan(problem.held)
    found = np.full((2 + test, len(rows)), np.nan)
    if free.sum() not in many_profiles.DEGREES or not problem.layout.is_variance[free].all():
        return found
    space = Coordinates(problem.layout, problem.held)
    best = GeneralisedFit(problem, theta)
    height = best.loglike() + penalty.value(best)
    peak = space.point(theta)
    slopes = space.theta(peak, problem.held[None])[1][0, free].diagonal()
    errors = np.sqrt(scaled_inverse(best.information())[0].diagonal()) / np.maximum(slopes, 1e-300)
    size = max(_NUMBERS_AT_ONCE // int(problem.layout.work * (problem.design.p + 1)), 1)

    def fits_at(x: Array) -> many_profiles.Fits:
        parts = []
        for part in blocks(len(x), size):
            count = len(x[part])
            at = space.theta(x[part], np.tile(problem.held, (count, 1)))[0]
            fit = GeneralisedFit(problem.take(np.zeros(count, dtype=int)), at)
            deviance = 2 * (height - fit.loglike() - penalty.value(fit))
            variance = quadratic(rows[wanted], fit.inverse.transpose(1, 2, 0))
            parts.append((deviance, rows[wanted] @ fit.coef.T, variance))
        return many_profiles.Fits(*map(np.hstack, zip(*parts, strict=True)))

    for width in _WIDTHS:
        wanted = np.flatnonzero(np.isnan(found).any(axis=0))
        if not len(wanted):
            break
        reach = np.minimum(width * errors, width)
        low, high = np.maximum(peak[0] - reach, space.lower), peak[0] + reach
        if (box := many_profiles.extremes(fits_at, low, high, level, test)) is None:
            break
        margin = 1e-6 * (high - low)
        is_inside = (box.places < high - margin) & ((box.places > low + margin) | (low <= 0))
        found[:, wanted] = np.where(is_inside.all(axis=2), box.values, found[:, wanted])
    return found
