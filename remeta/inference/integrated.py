"""Integrate over tau2, in place of estimating it: under the fit's prior, or the reference prior.

Given tau2 a contrast is normal, so its posterior is a mixture of normals. Limits are that mixture's
equal-tailed quantiles, and a p-value is its tail beyond the null value.
"""

from __future__ import annotations

from typing import NamedTuple, cast

import numpy as np
from scipy import special

from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.normal import integration
from ..core.numerics.linalg import Array
from ..core.numerics.many_profiles import LEAST_CONTRASTS
from ..core.numerics.mixture import Mixture
from ..priors.tau_prior import TauPrior
from .base import Draws, Screening, TestResult

# A smaller tail would feel where the common nodes end.
_REMOTE = 1e-5
# In log weight, how far shared nodes may reach before the weights underflow.
_DEEPEST = 600.0
# So many of them stand for a prior.
_QUANTILES = 200


class _Found(NamedTuple):
    """Integrated limits and tail probabilities.

    (2, m, n) limits; the (m, n) log of the smaller tail, and its side: 1 if above the null.
    """

    limits: Array
    log_tail: Array
    side: Array


def _in_batches(
    estimate: WeightedEstimate,
    rows: Array,
    tail: float | None,
    null: Array | None,
    new_study: bool,
) -> _Found:
    """Return the limits if there is a `tail`, and the tails if there are `null` values."""
    problem = estimate.problem
    shape = (len(rows), problem.n)
    limits_and_tails = _Found(np.empty((2, *shape)), np.empty(shape), np.empty(shape))
    depth = integration.DEPTH + max(np.log(_REMOTE / (tail or 1)), 0)
    for at, nodes in integration.tabulate(problem, rows, depth, estimate.tau_prior):
        laws = list(nodes.mixtures(new_study))
        if tail is not None:
            limits = Mixture.joined(laws).limits(tail, np.tile(problem.df_resid[at], len(laws)))
            limits_and_tails.limits[:, :, at] = limits.reshape(2, len(laws), -1)
        is_shared = problem.n == 1 and len(rows) >= LEAST_CONTRASTS and null is not None
        shared = _remote_tails(estimate, rows, cast(Array, null), nodes) if is_shared else {}
        for j, law in enumerate(laws if null is not None else ()):
            value = np.broadcast_to(cast(Array, null), shape)[j, at]
            above = law.above(value)
            limits_and_tails.side[j, at] = side = np.where(above < 0.5, 1.0, -1.0)
            smaller = np.minimum(above, 1 - above)
            limits_and_tails.log_tail[j, at] = np.log(np.maximum(smaller, _REMOTE))
            if smaller[0] < _REMOTE and j in shared:
                limits_and_tails.log_tail[j] = shared[j]
            elif len(far := np.flatnonzero(smaller < _REMOTE)):
                remote = Hypothesis.single(rows[j], value[far])
                mass = integration.log_tail(
                    problem.take(at[far]), remote, side[far], estimate.tau_prior
                )
                limits_and_tails.log_tail[j, at[far]] = mass - special.logsumexp(
                    nodes.log_weights[:, far], axis=0
                )
    return limits_and_tails


def _remote_tails(
    estimate: WeightedEstimate, rows: Array, null: Array, nodes: integration.Nodes
) -> dict[int, float]:
    """Return one outcome's smaller log tails by row, from nodes that reach far enough for most."""

    def log_tails(nodes: integration.Nodes) -> Array:
        z = (nodes.mean[:, :, 0] - np.reshape(null, (-1, 1))) / np.sqrt(nodes.var[:, :, 0])
        masses = special.log_ndtr([z, -z]) + special.log_softmax(nodes.log_weights[:, 0])
        return special.logsumexp(masses, axis=2).min(axis=0)

    depth = min(-log_tails(nodes).min(), _DEEPEST)
    ((_, deep),) = integration.tabulate(
        estimate.problem, rows, integration.DEPTH + depth, estimate.tau_prior
    )
    return {j: value for j, value in enumerate(log_tails(deep)) if value > -_DEEPEST}


def _one_by_one(
    estimate: Estimate, rows: Array, tail: float | None, null: Array | None, loadings: Array | None
) -> _Found:
    """Return limits and tails from each outcome's own integral. An improper one bounds nothing."""
    shape = (len(rows), len(estimate.tau2))
    unbounded = np.multiply.outer([-np.inf, np.inf], np.ones(shape))
    limits_and_tails = _Found(unbounded, np.full(shape, np.log(0.5)), np.ones(shape))
    for j, integral in enumerate(estimate.integrals):
        if integral is None:
            continue
        law = integral.law(rows, loadings)
        if tail is not None:
            limits_and_tails.limits[:, :, j] = law.limits(tail)
        if null is not None:
            value = np.broadcast_to(null, shape)[:, j]
            above = law.above(value)
            below = (-law).above(-value)
            limits_and_tails.side[:, j] = np.where(above < below, 1.0, -1.0)
            limits_and_tails.log_tail[:, j] = np.log(
                np.clip(np.minimum(above, below), integral.smallest_tail, 0.5)
            )
    return limits_and_tails


def _is_smooth(prior: TauPrior | None) -> bool:
    return prior is None or prior._range == (0, np.inf)


def _integrate(
    estimate: Estimate,
    rows: Array,
    tail: float | None,
    null: Array | None,
    loadings: Array | None = None,
) -> _Found:
    if isinstance(estimate, WeightedEstimate) and _is_smooth(estimate.tau_prior):
        return _in_batches(estimate, rows, tail, null, loadings is not None)
    return _one_by_one(estimate, rows, tail, null, loadings)


def test(estimate: Estimate, hypothesis: Hypothesis, alternative: str, _: Draws) -> TestResult:
    """Test by the posterior tail. The statistic is the normal score with the same p-value."""
    _limits, (log_tail,), (side,) = _integrate(estimate, hypothesis.rows, None, hypothesis.values)
    tail = np.exp(log_tail)
    z = side * special.ndtri_exp(log_tail)
    if alternative == "two-sided":
        return TestResult(z, 2 * tail, "z")
    return TestResult(z, np.where((side < 0) == (alternative == "larger"), tail, 1 - tail), "z")


def interval(estimate: Estimate, rows: Array, tail: float, _: Draws) -> Array:
    """Return the limits of each contrast."""
    return _integrate(estimate, rows, tail, None).limits


def prediction(estimate: Estimate, rows: Array, tail: float, loadings: Array) -> Array:
    """Return the limits for the true effect of a new study with each row of moderators."""
    return _integrate(estimate, rows, tail, None, loadings).limits


def screen(estimate: Estimate, rows: Array, tail: float) -> Screening:
    """Return the limits and p-values from one set of nodes."""
    limits_and_tails = _integrate(estimate, rows, tail, np.zeros(1))
    return Screening(limits_and_tails.limits, 2 * np.exp(limits_and_tails.log_tail))


def basis(estimate: Estimate) -> str:
    """Return a note on the prior that this fit is integrated under."""
    said = "The integrated tests and intervals average over tau2 under the"
    if prior := estimate.tau_prior:
        return f"{said} {prior.name}, and so use no estimate of it."
    return (
        f"{said} reference prior (Jeffreys' prior for the restricted likelihood), and so use no "
        "estimate of it, and no penalty."
    )


class GivenTau(NamedTuple):
    """The posterior `weights` of some values of tau, with a contrast's moments at each."""

    weights: Array
    mean: Array
    var: Array

    @classmethod
    def without_tau(cls, mean: float, var: float, prior: TauPrior | None) -> GivenTau:
        """Return the stand-in for a fit that says nothing of tau, such as that of one study.

        Then tau keeps its `prior`. The reference prior is improper, so without another it is 0.
        """
        shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
        tau = prior.distribution.ppf(shares) if prior else np.zeros(1)
        return cls(np.full(len(tau), 1 / len(tau)), np.full(len(tau), mean), var + tau**2)


def given_tau(estimate: Estimate, row: Array) -> list[GivenTau | None]:
    """Return each outcome's posterior of tau with a contrast's moments; None if it is improper."""
    posteriors: list[GivenTau | None] = [None] * len(estimate.tau2)
    if isinstance(estimate, WeightedEstimate) and _is_smooth(estimate.tau_prior):
        for at, nodes in integration.tabulate(
            estimate.problem, row[None], prior=estimate.tau_prior
        ):
            for j, *moments in zip(
                at, nodes.weights.T, nodes.mean[0].T, nodes.var[0].T, strict=True
            ):
                posteriors[j] = GivenTau(*moments)
        return posteriors
    for j, integral in enumerate(estimate.integrals):
        if integral is not None:
            mean, var = integral.moments(row[None])
            posteriors[j] = GivenTau(integral.weights, mean[:, 0], var[:, 0])
    return posteriors
