"""The Bartlett-corrected likelihood ratio (Huizenga et al. 2011)."""

from __future__ import annotations

import numpy as np

from ..core.estimate import Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.numerics.linalg import Array, product, restricted, trace
from . import profile
from .base import Draws, Screening, TestResult


def factor(ml: WeightedEstimate, rows: Array) -> Array:
    """Return the expected ratio statistic per degree of freedom, to second order."""
    fit = ml.fit
    m = len(rows)
    # The inverse information splits into the tested directions and the others.
    tested = restricted(fit.inverse, ml.design.constraint(rows, np.zeros((m, 1)))[0])
    a = product(tested, fit.gram(2))
    b = product(fit.inverse - tested, fit.gram(2))
    trace_a = np.trace(a)
    trace_b = np.trace(b)
    third = 2 * (trace(tested, fit.gram(3)) - trace(a, b))
    return 1 + (third - trace(a, a) + trace_a * (trace_a / 2 + trace_b)) / (m * fit.weight_sum(2))


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, _: Draws
) -> TestResult:
    """Test by the unpenalised likelihood ratio over its Bartlett factor."""
    ml = estimate.ml
    statistic = ml.deviance(hypothesis) / factor(ml, hypothesis.rows)
    return profile.ratio_test(ml, hypothesis, statistic, alternative)


def _factors(ml: WeightedEstimate, rows: Array) -> Array:
    return np.array([factor(ml, row[None]) for row in rows])


def interval(estimate: WeightedEstimate, rows: Array, tail: float, _: Draws) -> Array:
    """Return the profile interval with its cut-off raised by the factor."""
    return profile.limits_at(estimate.ml, rows, tail, _factors(estimate.ml, rows)).limits


def screen(estimate: WeightedEstimate, rows: Array, tail: float) -> Screening:
    """Return the limits and the p-values together."""
    return profile.screen(estimate.ml, rows, tail, _factors(estimate.ml, rows))
