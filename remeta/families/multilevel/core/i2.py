"""I² of a multilevel model, by level and in total, with profile limits."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from scipy import optimize

from ....core.numerics.linalg import Array
from .estimate import MultilevelEstimate
from .layout import Layout

# In the coordinates of the search: how far it may go from the estimate, and where it starts.
_REACH = 15.0
_FIRST_STEP = 0.3
# A point that is further below the level, in log-likelihood, is no limit.
_SLACK = 1e-5


def i2_shares(layout: Layout, theta: Array, typical: float) -> Array:
    """Return each variance's share of the total at one theta, and last that of them all.

    `typical` is the sampling variance in that total.
    """
    total = layout.linear(theta[None])[0] @ layout.shares
    shares = []
    for term in layout.terms:
        variances = theta[term.variances]
        if term.covariates is None:
            others = total - variances @ layout.shares[term.variances]
            shares.append(variances / (others + variances + typical))
            continue
        cov = term.covariance(theta[None])[0][0]
        parts = (cov * (term.covariates.T @ term.covariates)).sum(axis=1) / len(term.groups)
        if term.has_intercept:
            mean = term.covariates.mean(axis=0)
            parts -= mean * (cov @ mean)
            parts[0] = mean @ cov @ mean
        shares.append(parts / (total + typical))
    return np.append(np.concatenate(shares), total / (total + typical))


def i2_limits(estimate: MultilevelEstimate, j: int, typical: float, level: float) -> Array:
    """Return the range of the j-th of `i2_shares`, where the deviance is at most `level`."""
    surface = estimate.likelihood.surface(estimate.likelihood.own_restriction())
    layout, floor = estimate.problem.layout, estimate.loglike[0] - level / 2
    only = np.zeros(1, dtype=int)
    peak = surface.point(estimate.theta, only)[0]
    ends = np.clip([peak - _REACH, peak + _REACH], surface.lower, surface.upper)

    def share(x: Array) -> float:
        return i2_shares(layout, surface.params(x[None], only)[0], typical)[j]

    @lru_cache(1)
    def above_floor(*x: float) -> tuple[float, Array]:
        height, gradient = surface.evaluate(np.array([x]), only)
        return max(height[0] - floor, -1e10), np.nan_to_num(gradient[0])

    region = {
        "type": "ineq",
        "fun": lambda x: above_floor(*x)[0],
        "jac": lambda x: above_floor(*x)[1],
    }
    found = [share(peak)]
    for side in (-1, 1):
        # The likelihood has no slope at its peak, and I² may have none at a variance of 0.
        start = np.clip(peak + _FIRST_STEP * (side + 0.5) / np.sqrt(len(peak)), *ends)
        with np.errstate(all="ignore"):
            x = optimize.minimize(
                lambda x, side=side: -side * share(x),
                start,
                method="SLSQP",
                bounds=ends.T,
                constraints=region,
                options={"ftol": 1e-10, "maxiter": 200},
            ).x
        found.append(share(x) if above_floor(*x)[0] > -_SLACK else np.nan)
    limits = np.array([np.minimum(found[0], found[1]), np.maximum(found[0], found[2])])
    return np.where(np.abs(limits) < 1e-8, 0.0, limits)
