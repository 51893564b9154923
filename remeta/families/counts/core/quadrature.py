"""Integrate each study's true effect out of its likelihood.

With z the standardised effect, the log integrand is concave. A study without events makes it a
half bell with a cliff at one side, which Gauss-Hermite nodes miss. So the rule is trapezoidal in
asinh(z - centre): fine at the peak or the cliff, and ever coarser in the bell's tail.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ....core.numerics.linalg import Array
from .laws import Law

_MOST_STEPS = 60
_MOST_NODES = 400


class Rule(NamedTuple):
    """A quadrature rule whose nodes reach to where the log integrand has fallen by `depth`.

    The finest step is `at_peak` in standard deviations of the peak, and `at_cliff` in theta, where
    a cliff is 1 wide. `growth` is the step in the asinh.
    """

    depth: float
    at_peak: float
    at_cliff: float
    growth: float


# For estimates, about ten digits; for simulations and posteriors, about seven.
FINE = Rule(27.0, 0.55, 0.35, 0.11)
COARSE = Rule(19.0, 0.8, 0.5, 0.19)


class MarginalLikelihood(NamedTuple):
    """Each study's log-likelihood, and its slopes in its mean and in tau2."""

    loglike: Array
    by_mean: Array
    by_tau2: Array


@np.errstate(all="ignore")
def marginal(law: Law, mean: Array, tau2: Array, rule: Rule = FINE) -> MarginalLikelihood:
    """Return the marginal log-likelihoods at (n, K) means and (n,) variances, each (n, K)."""
    mean = mean[:, :, None]
    sd = np.sqrt(tau2)[:, None, None]
    if not tau2.any():
        loglike, slope, variance = (a[:, :, 0] for a in law.at(mean))
        return MarginalLikelihood(loglike, slope, (slope**2 - variance) / 2)
    z, step, width = _nodes(law, mean, sd, rule)
    terms = law.at(mean + sd * z)
    height = terms.loglike - z * z / 2
    top = height.max(axis=2, keepdims=True)
    weights = np.exp(height - top) * step
    total = weights.sum(axis=2, keepdims=True)
    # The slopes are moments of the count's score or of z. Each form cancels where the other holds.
    narrow = width < 0.7
    scale = np.where(sd > 0, sd, 1)
    first = np.where(narrow, z / scale, terms.slope)
    second = first**2 - np.where(narrow, scale**-2.0, terms.variance)
    by_mean, by_tau2 = (
        np.einsum("nkq,nkq->nk", weights, a) / total[:, :, 0] for a in (first, second)
    )
    return MarginalLikelihood(
        (top + np.log(total / np.sqrt(2 * np.pi)))[:, :, 0], by_mean, by_tau2 / 2
    )


def _peak(law: Law, mean: Array, sd: Array) -> tuple[Array, Array, Array]:
    """A z near the peak, the height there, and the standard deviation that its curvature gives."""
    effect, var = law.rough()
    z = sd * (effect - mean) / (var + sd**2)
    low, high = np.full((2, *z.shape), np.reshape([-np.inf, np.inf], (2, 1, 1, 1)))
    for _ in range(_MOST_STEPS):
        terms = law.at(mean + sd * z)
        slope = sd * terms.slope - z
        width = (1 + sd**2 * terms.variance) ** -0.5
        # Under a wide prior, the foot of a cliff is as narrow as a peak.
        far = np.abs(slope) * np.where(sd > 10, 5, width) > 0.05
        if not far.any():
            break
        # The prior alone would put the peak at z + slope, and the count only holds it back.
        low, high = np.where(
            slope > 0, [z, np.minimum(high, z + slope)], [np.maximum(low, z + slope), z]
        )
        newton = z + slope * width**2
        z = np.where(far, np.where((newton >= low) & (newton <= high), newton, (low + high) / 2), z)
    return z, terms.loglike - z * z / 2, width


def _nodes(law: Law, mean: Array, sd: Array, rule: Rule) -> tuple[Array, Array, Array]:
    """Return the nodes, their weights, and the width of the peak."""
    peak, top, width = _peak(law, mean, sd)
    reach = np.sqrt(2 * rule.depth) * np.array([-1, 1])
    ends = peak + width * reach
    # A tangent lies above a concave curve, so this step lands beyond the true end.
    terms = law.at(mean + sd * ends)
    slope = sd * terms.slope - ends
    fall = terms.loglike - ends**2 / 2 - top + rule.depth
    ends = np.where(slope * reach < 0, ends - fall / slope, peak + reach)
    ends = np.clip(ends, peak + reach[0], peak + reach[1])
    step = np.minimum(rule.at_peak * width, rule.at_cliff / sd)
    cliff = np.clip((law.rough()[0] - mean) / sd, peak - 2 * width, peak + 2 * width)
    centre = np.where(step < rule.at_peak * width, cliff, peak)
    scale = step / rule.growth
    ends = np.arcsinh((ends - centre) / scale)
    span = ends[:, :, 1:] - ends[:, :, :1]
    count = int(min(np.nan_to_num(span).max() / rule.growth, _MOST_NODES)) + 2
    x = ends[:, :, :1] + span * (np.arange(count) / (count - 1))
    rising = np.exp(x)
    falling = 1 / rising
    weights = (rising + falling) * (scale * span / (2 * count - 2))
    return centre + scale / 2 * (rising - falling), weights, width
