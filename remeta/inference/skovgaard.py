"""Skovgaard's second-order correction to the signed root (Skovgaard 1996; Guolo 2012)."""

from __future__ import annotations

import numpy as np

from ..core.estimate import Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.normal.problem import WeightedFit
from ..core.numerics.linalg import Array, apply, dot, quadratic
from ..messages import Message, Option
from ..record import warn
from .base import Draws, TestResult, quantile, tail_probability
from .inversion import Signed, invert, null_fit_state

# Within this many standard errors of the estimate, log(u / r) / r is lost in rounding.
_NEAR = 0.01


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, _: Draws
) -> TestResult:
    """Test by Skovgaard's r*, always from the unpenalised fits."""
    statistic, root, *_where = corrected_root(estimate.ml, hypothesis)
    if len(root) == 1 and abs(statistic - root)[0] > max(1, abs(root[0])):
        warn(
            Message(
                f"Skovgaard's correction moves the signed root from {root[0]:.3g} to "
                f"{statistic[0]:.3g}, too far to trust: tau2 is next to 0 or the likelihood has "
                "two peaks. Compare with ",
                Option("method", "profile"),
                ".",
            )
        )
    return TestResult(statistic, tail_probability(statistic, alternative), "r*")


def interval(estimate: WeightedEstimate, rows: Array, tail: float, _: Draws) -> Array:
    """Return the outermost values that the test accepts."""
    return invert(estimate.ml, rows, float(quantile(tail)), corrected_root)


def corrected_root(ml: WeightedEstimate, hypothesis: Hypothesis) -> Signed:
    """Return r* and r. Near r = 0 the correction is interpolated from either side."""
    root, correction, null = _terms(ml, hypothesis)
    (value,), (se,) = ml.contrast(hypothesis.rows)
    offset = (hypothesis.values[0] - value) / (_NEAR * se)
    near = np.flatnonzero(np.abs(offset) < 1)
    if len(near):
        below, above = (
            _terms(ml.take(near), Hypothesis(hypothesis.rows, (value + k * se)[None, near]))[1]
            for k in (-_NEAR, _NEAR)
        )
        correction[near] = below + (above - below) * (offset[near] + 1) / 2
    return Signed(root + correction, root, *null_fit_state(null))


def _terms(ml: WeightedEstimate, hypothesis: Hypothesis) -> tuple[Array, Array, WeightedFit]:
    """Return r, log(u / r) / r and the null fit; u is expanded by blocks."""
    free = ml.fit
    null = ml.under(hypothesis)
    root = ml.direction(hypothesis) * np.sqrt(ml.drop_to(null))
    row = hypothesis.rows @ ml.design.transform
    move = free.coef - null.coef
    # Equal to the difference of the sums of weights, without the cancellation.
    tau2_part = (free.tau2 - null.tau2) * dot(free.weights, null.weights) / null.weight_sum(2)
    solved = move - apply(null.inverse, apply(null.gram(2), move)) * tau2_part
    with np.errstate(divide="ignore", invalid="ignore"):
        u = (
            (row @ solved)[0]
            * np.exp(0.5 * (null.log_det() - free.log_det()))
            * (null.weight_sum(2) / free.weight_sum(2))
            * np.sqrt(_information(free) / (_information(null) * quadratic(row, null.inverse)[0]))
        )
        correction = np.log(u / root) / root
    # Where u and r differ in sign there is no correction, and r stands.
    return root, np.where(np.isfinite(correction), correction, 0), null


def _information(fit: WeightedFit) -> Array:
    """Return the information for tau2.

    Observed for tau2, but expected on the boundary, where the observed can be negative.
    """
    return np.where(fit.tau2 > 0, fit.profile_information(), 0.5 * fit.weight_sum(2))
