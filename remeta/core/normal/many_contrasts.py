"""Profile limits of many contrasts of one outcome, from fits at a few values of tau2.

The likelihood, and each contrast's estimate and variance, are smooth in log(tau2 + smallest
variance). So they are interpolated, and a search costs no further fit.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from ...penalties import has_ceiling
from ..numerics.linalg import Array, quadratic
from .likelihood import Profile
from .problem import WeightedFit

# With fewer rows, the search by refits is as quick.
_LEAST_ROWS = 40
_DEGREES = (16, 32, 64)
# Of a series' largest coefficient, for its last ones.
_NEGLIGIBLE = 1e-10
_GRID = 129
_GOLDEN = (np.sqrt(5) - 1) / 2
# A limit is stationary in tau2, so its error falls with the square of the bracket.
_STEPS = 28


def interpolated_limits(profile: Profile, rows: Array, floor: Array) -> Array | None:
    """Return the (2, m, 1) limits as `profile_range` does; None where this way does not serve."""
    problem = profile.problem
    if (
        problem.n > 1
        or len(rows) < _LEAST_ROWS
        or np.ptp(floor)
        or not has_ceiling(profile.penalty)
    ):
        return None
    ends = np.log(profile.tau2_limits(floor[0])[:, 0] + problem.min_var)
    if not np.isfinite(ends).all() or (series := _series(profile, rows, ends, floor[0, 0])) is None:
        return None
    slack, centre, log_variance = series

    def reach(side: int, x: Array) -> Array:
        """Return how far each row reaches to one side, at its own point or at a column of them."""
        room = np.maximum(chebyshev.chebval(x, slack), 0)
        mean, log_var = (chebyshev.chebval(x, c, tensor=False) for c in (centre, log_variance))
        return np.where(room > 0, side * mean + np.sqrt(room * np.exp(log_var)), -np.inf)

    grid = np.cos(np.linspace(np.pi, 0, _GRID))
    limits = []
    for side in (-1, 1):
        heights = reach(side, grid[:, None])
        best = heights.argmax(axis=0)
        low, high = grid[np.maximum(best - 1, 0)], grid[np.minimum(best + 1, _GRID - 1)]
        for _ in range(_STEPS):
            left, right = high - _GOLDEN * (high - low), low + _GOLDEN * (high - low)
            rises = reach(side, left) < reach(side, right)
            low, high = np.where(rises, left, low), np.where(rises, high, right)
        limits.append(side * np.maximum(reach(side, (low + high) / 2), heights.max(axis=0)))
    return np.array(limits)[:, :, None]


def _series(profile: Profile, rows: Array, ends: Array, floor: float) -> list[Array] | None:
    """Return the Chebyshev series of the slack, the estimates and their log variances."""
    problem = profile.problem
    for degree in _DEGREES:
        x = chebyshev.chebpts1(degree + 1)
        tau2 = np.maximum(np.exp(ends.mean() + x * np.ptp(ends) / 2) - problem.min_var, 0)
        fit = WeightedFit(problem.take(np.zeros(len(x), dtype=int)), tau2)
        slack = 2 * (profile.height(fit) - floor)
        values = (slack, (rows @ fit.coef).T, np.log(quadratic(rows, fit.inverse)).T)
        solver = np.linalg.inv(chebyshev.chebvander(x, degree))
        series = [solver @ at_nodes for at_nodes in values]
        if all(np.abs(c[-2:]).max() <= _NEGLIGIBLE * np.abs(c).max() for c in series):
            return series
    return None
