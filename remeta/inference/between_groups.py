"""Tests that independent subgroups have one effect, by the method of their own limits."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import optimize, special

from ..core.estimate import Estimate, Hypothesis
from ..core.numerics.linalg import Array
from .base import Draws
from .integrated import GivenTau
from .table import Method

# Beyond so many combinations of the subgroups' nodes, 2 to this power of them stand for all.
_MOST_COMBINATIONS = 200_000
_POWER = 14
_SMALLEST_P = 1e-300


def cochran_q(estimates: Array, variances: Array) -> Array:
    """Return Cochran's Q for the subgroups along the first axis."""
    weights = 1 / variances
    common = (weights * estimates).sum(axis=0) / weights.sum(axis=0)
    return (weights * (estimates - common) ** 2).sum(axis=0)


def averaged_over_tau(groups: Sequence[GivenTau]) -> float:
    """Return the Q whose p-value is the mean of Cochran's over each subgroup's posterior of tau.

    Given each tau, Cochran's test is exact. Averaging its p-value is remeta's own choice.
    """
    sizes = [len(group.weights) for group in groups]
    if math.prod(sizes) <= _MOST_COMBINATIONS:
        nodes = np.indices(sizes).reshape(len(sizes), -1)
        shares = np.prod(
            [group.weights[node] for group, node in zip(groups, nodes, strict=True)], 0
        )
    else:
        from scipy.stats import qmc

        points = qmc.Sobol(len(groups), seed=0).random_base2(_POWER).T
        nodes = np.array(
            [
                group.weights.cumsum()[:-1].searchsorted(group_points)
                for group, group_points in zip(groups, points, strict=True)
            ]
        )
        shares = np.ones(2**_POWER)
    means = np.array([group.mean[node] for group, node in zip(groups, nodes, strict=True)])
    variances = np.array([group.var[node] for group, node in zip(groups, nodes, strict=True)])
    df = len(groups) - 1
    pvalue = np.average(special.chdtrc(df, cochran_q(means, variances)), weights=shares)
    return float(special.chdtri(df, np.clip(pvalue, _SMALLEST_P, 1)))


def by_own_tests(fits: Sequence[tuple[Estimate, Method]], row: Array, draws: Draws) -> float:
    """Return the least sum of squared normal scores of the subgroups' tests of one value.

    For Wald's tests that is Cochran's Q, and for the profile the likelihood ratio.
    """
    estimates = [estimate.contrast(row[None])[0].item() for estimate, _ in fits]

    def total(value: float) -> float:
        null = Hypothesis.single(row, value)
        pvalues = [method.test(estimate, null, draws=draws).pvalue[0] for estimate, method in fits]
        return float(special.chdtri(1, np.clip(pvalues, _SMALLEST_P, 1)).sum())

    if (spread := np.ptp(estimates)) == 0:
        return 0.0
    # Each subgroup's own estimate may be a trough, where the others' tests have heavy tails.
    ends = np.unique(estimates)
    options = {"xatol": 1e-4 * spread}
    troughs = (
        optimize.minimize_scalar(total, bounds=pair, method="bounded", options=options).fun
        for pair in zip(ends, ends[1:], strict=False)
    )
    return float(min(troughs))
