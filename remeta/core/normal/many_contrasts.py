"""Profile limits and tests of many contrasts of one outcome, from fits at a few values of tau2."""

from __future__ import annotations

import numpy as np

from ...penalties import has_ceiling
from ..numerics import many_profiles
from ..numerics.linalg import Array, quadratic
from .likelihood import Profile
from .problem import WeightedFit


def interpolated(
    profile: Profile, rows: Array, floor: Array, test: bool
) -> tuple[Array, Array | None] | None:
    """Return what `profile_range` does; None where this way does not serve."""
    problem = profile.problem
    is_few = len(rows) < many_profiles.LEAST_CONTRASTS
    if problem.n > 1 or is_few or np.ptp(floor) or not has_ceiling(profile.penalty):
        return None

    def fits_at(x: Array) -> many_profiles.Fits:
        tau2 = np.maximum(np.exp(x[:, 0]) - problem.min_var, 0)
        fit = WeightedFit(problem.take(np.zeros(len(x), dtype=int)), tau2)
        deviance = 2 * (floor[0, 0] - profile.height(fit))
        return many_profiles.Fits(deviance, rows @ fit.coef, quadratic(rows, fit.inverse))

    ends = np.log(profile.tau2_limits(floor[0]) + problem.min_var)
    if test and np.isfinite(ends).all():
        # A maximum under a hypothesis is no lower than its height at any one tau2.
        fits = fits_at(np.linspace(ends[0], ends[1], 5))
        deepest = (fits.deviance + fits.centre**2 / fits.variance).min(axis=1).max()
        ends = np.log(profile.tau2_limits(floor[0] - max(deepest, 0) / 2) + problem.min_var)
    if not np.isfinite(ends).all():
        return None
    if (found := many_profiles.extremes(fits_at, ends[0], ends[1], 0.0, test)) is None:
        return None
    values = found.values[:, :, None]
    return values[:2], floor - values[2] / 2 if test else None
