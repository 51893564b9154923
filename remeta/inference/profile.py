"""The penalised likelihood ratio (Kosmidis et al. 2017; Kyriakou et al. 2019)."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core.estimate import Estimate, Hypothesis, ProfileLimits
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import Message, Option
from ..record import warn
from .base import Draws, Screening, TestResult, quantile, tail_probability
from .inversion import Signed, invert


def _peak(estimate: Estimate) -> Estimate:
    if estimate.is_ridge:
        warn(
            Message(
                "Profile inference under a ridge penalty tends to under-cover, because the penalty "
                "pulls tau2 down. The sandwich interval, ",
                Option("method", "wald"),
                ", allows for that.",
            )
        )
    return estimate.peak


def ratio_test(
    estimate: Estimate, hypothesis: Hypothesis, statistic: Array, alternative: str
) -> TestResult:
    """Refer a ratio statistic to chi-square, or its signed root to the normal distribution."""
    m = hypothesis.df
    if hypothesis.tau2 in hypothesis.bounds:
        outward, inward = ("smaller", "larger")[
            :: 1 if hypothesis.tau2 == hypothesis.bounds[0] else -1
        ]
        if alternative == outward:
            name = "tau2" if hypothesis.bounds[1] == np.inf else "That correlation"
            raise DataError(
                f"{name} cannot be {outward} than {hypothesis.tau2:g}. Use ",
                Option("alternative", inward),
                ".",
            )
        # Half of the time the estimate of tau2 is on the boundary and adds nothing.
        rest = special.chdtrc(m - 1, statistic) if m > 1 else statistic < 1e-12
        return TestResult(
            statistic, 0.5 * (special.chdtrc(m, statistic) + rest), "chi2 mixture", (m,)
        )
    if alternative == "two-sided":
        return TestResult(statistic, special.chdtrc(m, statistic), "chi2", (m,))
    root = estimate.direction(hypothesis) * np.sqrt(statistic)
    return TestResult(statistic, tail_probability(root, alternative), "chi2", (m,))


def test(estimate: Estimate, hypothesis: Hypothesis, alternative: str, _: Draws) -> TestResult:
    """Test by the ratio of penalised likelihoods."""
    peak = _peak(estimate)
    return ratio_test(peak, hypothesis, peak.deviance(hypothesis), alternative)


def interval(estimate: Estimate, rows: Array, tail: float, _: Draws) -> Array:
    """Return the profile interval: the values that the likelihood-ratio test accepts."""
    return limits_at(_peak(estimate), rows, tail).limits


def tau2_interval(estimate: Estimate, tail: float, component: int = 0) -> Array:
    """Return the values of tau2 that the ratio test accepts, shape (2, n)."""
    return _peak(estimate).tau2_limits(float(quantile(tail) ** 2), component)


def limits_at(
    peak: Estimate, rows: Array, tail: float, factors: Array | float = 1.0, test: bool = False
) -> ProfileLimits:
    """Return the limits, with each row's ratio statistic divided by its (m, n) factor."""
    level = np.full((len(rows), len(peak.tau2)), quantile(tail) ** 2) * factors
    direct = peak.profile_limits(rows, level, test)
    return direct or ProfileLimits(invert(peak, rows, float(quantile(tail)), _signed_root))


def screen(estimate: Estimate, rows: Array, tail: float, factors: Array | float = 1.0) -> Screening:
    """Return the limits and p-values together, from one scan where the model can."""
    peak = _peak(estimate)
    limits, deviance = limits_at(peak, rows, tail, factors, test=True)
    if deviance is None:
        deviance = np.array([peak.deviance(Hypothesis.single(row)) for row in rows])
    return Screening(limits, tail_probability(np.sqrt(deviance / factors), "two-sided"))


def _signed_root(estimate: Estimate, hypothesis: Hypothesis) -> Signed:
    root = estimate.direction(hypothesis) * np.sqrt(estimate.deviance(hypothesis))
    # The root is continuous, so the scan has no jumps to look for.
    return Signed(root, root, np.ones_like(root), np.zeros_like(root))
