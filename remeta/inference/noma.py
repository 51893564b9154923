"""Noma's (2011) Bartlett-type correction, evaluated at the constrained tau2."""

from __future__ import annotations

import numpy as np

from ..core.estimate import Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.numerics.linalg import Array
from .base import Draws, TestResult, quantile
from .inversion import Signed, invert, null_fit_state
from .profile import ratio_test


def _corrected_root(ml: WeightedEstimate, hypothesis: Hypothesis) -> Signed:
    null = ml.under(hypothesis)
    root = ml.direction(hypothesis) * np.sqrt(ml.drop_to(null))
    factor = 1 + 2 * null.weight_sum(3) / (null.weight_sum(1) * null.weight_sum(2))
    return Signed(root / np.sqrt(factor), root, *null_fit_state(null))


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, _: Draws
) -> TestResult:
    """Test by the unpenalised likelihood ratio with Noma's correction."""
    statistic = _corrected_root(estimate.ml, hypothesis).statistic ** 2
    return ratio_test(estimate.ml, hypothesis, statistic, alternative)


def interval(estimate: WeightedEstimate, rows: Array, tail: float, _: Draws) -> Array:
    """Return the outermost values that the test accepts."""
    return invert(estimate.ml, rows, float(quantile(tail)), _corrected_root)
