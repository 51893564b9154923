"""The penalised likelihood ratio (Kosmidis et al. 2017; Kyriakou et al. 2019)."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core import contrasts
from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.linalg import Array
from ..exceptions import DataError, warn
from .base import Draws, Verdict, quantile, tail_probability
from .inversion import Signed, invert


def _peak(estimate: Estimate) -> Estimate:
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
        return limits_at(peak, rows, np.full((len(rows), 1), quantile(tail) ** 2))
    return invert(peak, rows, quantile(tail), _signed_root)


def screen(estimate: WeightedEstimate, rows: Array, factors: Array | float = 1.0) -> Array:
    """Two-sided p-values that each row is 0, shape (m, n), with the ratios divided by `factors`."""
    peak = estimate.peak
    drops = peak.height - contrasts.maxima_at_zero(peak.profile, rows @ peak.design.transform)
    return tail_probability(np.sqrt(2 * np.maximum(drops, 0) / factors), "two-sided")


def tau2_interval(estimate: Estimate, tail: float) -> Array:
    """The values of tau2 that the ratio test accepts, shape (2, n)."""
    return _peak(estimate).tau2_limits(quantile(tail) ** 2)


def limits_at(peak: WeightedEstimate, rows: Array, level: Array) -> Array:
    """Where the ratio statistic of each row reaches its (m, n) `level`."""
    return contrasts.limits(peak.profile, rows @ peak.design.transform, peak.height - level / 2)


def _signed_root(estimate: Estimate, hypothesis: Hypothesis) -> Signed:
    root = estimate.direction(hypothesis) * np.sqrt(estimate.deviance(hypothesis))
    return Signed(root, root, np.ones_like(root))
