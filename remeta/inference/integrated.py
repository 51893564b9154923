"""Integrate over tau2 under the reference prior, in place of estimating it.

Given tau2 a contrast is normal, so its posterior is a mixture of normals. Limits are that mixture's
equal-tailed quantiles, and a p-value is its tail beyond the null value.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.estimate import Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.normal import integration
from ..core.numerics.linalg import Array
from .base import Draws, Screening, TestResult

# A smaller tail would feel where the common nodes end.
_REMOTE = 1e-5


class _Found(NamedTuple):
    """(2, m, n) limits; the (m, n) log of the smaller tail, and its side: 1 if above the null."""

    limits: Array
    log_tail: Array
    side: Array


def _integrate(
    estimate: WeightedEstimate,
    rows: Array,
    tail: float | None,
    null: Array | None,
    new_study: bool = False,
) -> _Found:
    """The limits if there is a `tail`, and the tails if there are `null` values."""
    problem = estimate.problem
    shape = (len(rows), estimate.problem.n)
    found = _Found(np.empty((2, *shape)), np.empty(shape), np.empty(shape))
    depth = integration.DEPTH + max(np.log(_REMOTE / (tail or 1)), 0)
    for at, nodes in integration.tabulate(problem, rows, depth):
        for j, law in enumerate(nodes.mixtures(new_study)):
            if tail is not None:
                found.limits[:, j, at] = law.limits(tail, problem.df_resid[at])
            if null is None:
                continue
            value = np.broadcast_to(null, shape)[j, at]
            above = law.above(value)
            found.side[j, at] = side = np.where(above < 0.5, 1.0, -1.0)
            smaller = np.minimum(above, 1 - above)
            found.log_tail[j, at] = np.log(np.maximum(smaller, _REMOTE))
            if len(far := np.flatnonzero(smaller < _REMOTE)):
                remote = Hypothesis.single(rows[j], value[far])
                mass = integration.log_tail(problem.take(at[far]), remote, side[far])
                found.log_tail[j, at[far]] = mass - special.logsumexp(
                    nodes.log_weights[:, far], axis=0
                )
    return found


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, _: Draws
) -> TestResult:
    """The test. Its statistic is the normal score that has the same p-value."""
    _limits, (log_tail,), (side,) = _integrate(estimate, hypothesis.rows, None, hypothesis.values)
    tail = np.exp(log_tail)
    z = side * special.ndtri_exp(log_tail)
    if alternative == "two-sided":
        return TestResult(z, 2 * tail, "z")
    return TestResult(z, np.where((side < 0) == (alternative == "larger"), tail, 1 - tail), "z")


def interval(estimate: WeightedEstimate, rows: Array, tail: float, _: Draws) -> Array:
    """The limits of each contrast."""
    return _integrate(estimate, rows, tail, None).limits


def prediction(estimate: WeightedEstimate, rows: Array, tail: float) -> Array:
    """The limits for the true effect of a new study with each row of moderators."""
    return _integrate(estimate, rows, tail, None, new_study=True).limits


def screen(estimate: WeightedEstimate, rows: Array, tail: float) -> Screening:
    """The limits and p-values from one set of nodes."""
    found = _integrate(estimate, rows, tail, np.zeros(1))
    return Screening(found.limits, 2 * np.exp(found.log_tail))
