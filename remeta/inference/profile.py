"""The penalised likelihood ratio (Kosmidis et al. 2017; Kyriakou et al. 2019)."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ..core import contrasts
from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.linalg import Array
from ..exceptions import DataError, warn
from .base import Draws, Verdict, quantile, tail_probability
from .inversion import Signed, invert


def _peak(estimate: Estimate) -> Any:
    if isinstance(estimate, WeightedEstimate) and estimate.is_ridge:
        warn(
            "Profile inference under a ridge penalty tends to under-cover, because the penalty "
            "pulls tau2 down. The sandwich interval, method='wald', allows for that."
        )
    return estimate.peak


def ratio_verdict(
    estimate: Estimate, hypothesis: Hypothesis, statistic: Array, alternative: str
) -> Verdict:
    """Refer a ratio statistic to chi-square, or its signed root to the normal distribution."""
    m = hypothesis.df
    if hypothesis.tau2 == 0:
        if alternative == "smaller":
            raise DataError("tau2 cannot be smaller than 0. Use alternative='larger'.")
        # Half of the time the estimate of tau2 is on the boundary and adds nothing.
        rest = special.chdtrc(m - 1, statistic) if m > 1 else statistic < 1e-12
        return Verdict(statistic, 0.5 * (special.chdtrc(m, statistic) + rest), "chi2 mixture", (m,))
    if alternative == "two-sided":
        return Verdict(statistic, special.chdtrc(m, statistic), "chi2", (m,))
    root = estimate.direction(hypothesis) * np.sqrt(statistic)
    return Verdict(statistic, tail_probability(root, alternative), "chi2", (m,))


def test(estimate: Estimate, hypothesis: Hypothesis, alternative: str, _: Draws) -> Verdict:
    """The ratio test."""
    peak = _peak(estimate)
    return ratio_verdict(peak, hypothesis, peak.deviance(hypothesis), alternative)


def interval(estimate: Estimate, rows: Array, tail: float, _: Draws) -> Array:
    """The values that the ratio test accepts."""
    peak = _peak(estimate)
    if isinstance(peak, WeightedEstimate):
        return limits_at(peak, rows, tail)
    return invert(peak, rows, quantile(tail), _signed_root)


def tau2_interval(estimate: Estimate, tail: float) -> Array:
    """The values of tau2 that the ratio test accepts, shape (2, n)."""
    return _peak(estimate).tau2_limits(quantile(tail) ** 2)


def limits_at(
    peak: WeightedEstimate,
    rows: Array,
    tail: float,
    factors: Array | float = 1.0,
    test: bool = False,
) -> Array:
    """The (2, m, n) limits, with each row's ratio statistic divided by its (m, n) factor.

    With `test`, a third slice holds the two-sided p-values that the rows are 0.
    """
    floor = peak.height - np.full((len(rows), 1), quantile(tail) ** 2 / 2) * factors
    found = contrasts.explore(peak.profile, rows @ peak.design.transform, floor, test)
    if test:
        root = np.sqrt(2 * np.maximum(peak.height - found[2], 0) / factors)
        found[2] = tail_probability(root, "two-sided")
    return found


def screen(estimate: WeightedEstimate, rows: Array, tail: float) -> Array:
    """The limits and p-values together."""
    return limits_at(_peak(estimate), rows, tail, test=True)


def _signed_root(estimate: Estimate, hypothesis: Hypothesis) -> Signed:
    root = estimate.direction(hypothesis) * np.sqrt(estimate.deviance(hypothesis))
    return Signed(root, root, np.ones_like(root), np.zeros_like(root))
