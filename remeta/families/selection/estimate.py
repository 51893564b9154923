"""The estimate of a selection model, and new published studies drawn from it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ...core.estimate import Estimate
from ...core.estimators import Estimator, Fixed, Likelihood
from ...core.normal.problem import Problem
from ...core.numerics import profiling
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...core.numerics.newton import Peaks
from ...core.profiled import FullEstimate
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...penalties import Penalty
from ...priors.tau_prior import refuse_bounds
from .likelihood import SelectionLikelihood
from .steps import Steps


def likelihood_for(
    problem: Problem, steps: Steps, ratios: Array, estimator: Estimator, model_penalty: Penalty
) -> SelectionLikelihood:
    """Return the penalised likelihood that an estimator maximises.

    With tau2 held, the ratios keep the `model_penalty`.
    """
    if isinstance(estimator, Fixed):
        return SelectionLikelihood(problem, steps, ratios, model_penalty, estimator.tau2)
    if estimator.is_ridge:
        raise DataError("A selection model has no ridge. Use 'ml', 'reml' or 'median'.")
    refuse_bounds(penalty := Sampler.penalty_of(estimator))
    return SelectionLikelihood(problem, steps, ratios, penalty)


def lacks_studies(likelihood: SelectionLikelihood) -> Array:
    """Return which intervals of each data set are empty, so that a ratio is infinite or 0."""
    matters = np.zeros(likelihood.counts.shape[1], dtype=bool)
    matters[1 + likelihood.free] = True
    # The intervals with known ratios are the measure of the others. One of them needs a study.
    no_measure = ~likelihood.counts[:, ~matters].any(axis=1, keepdims=True)
    return (likelihood.counts == 0) & (matters | no_measure) & (not likelihood.is_penalised)


def is_finite(likelihood: SelectionLikelihood, peaks: Peaks) -> Array:
    """Return whether each search ended at an estimate."""
    return np.isfinite(peaks.height) & likelihood.is_within_reach(peaks.x)


class SelectionEstimate(FullEstimate):
    """The selection model at its maximum.

    With tau2 held there is still a likelihood to profile, so no fit `holds_tau2`.
    """

    likelihood: SelectionLikelihood
    no_posterior = "a selection model has no posterior here"

    def __init__(self, likelihood: SelectionLikelihood, peaks: Array, single: bool = True) -> None:
        super().__init__(likelihood, peaks, single)
        held = likelihood.tau2
        self.estimator: Estimator = Likelihood(likelihood.penalty) if held is None else Fixed(held)

    def prediction_df(self, rows: Array) -> Array | None:
        return None if self.estimator.holds_tau2 else super().prediction_df(rows)

    def deviance_of_no_selection(self) -> Array:
        """Return the deviance of the hypothesis that all free ratios are 1."""
        restriction = self.likelihood.own_restriction()
        restriction.held[:, 1:] = 1
        null = self.likelihood.surface(restriction).maximum(self.single, self.peaks)
        return profiling.drop_to(self.loglike, null, self.single)


@dataclass(frozen=True)
class SelectionSampler(Sampler):
    """Draws published studies with the observed variances, under the J + 1 ratios `delta`."""

    var: Array
    steps: Steps
    delta: Array
    # As for the likelihood of the fits.
    ratios: Array
    penalty: Penalty
    costly = True

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Draw by inverting the distribution function, which is the normal one in each stretch."""
        mean = self.exog @ self.beta
        sd = np.sqrt(self.var + self.tau2)
        ends = np.concatenate([[-np.inf], self.steps.cuts, [np.inf]])
        below = special.ndtr((np.outer(np.sqrt(self.var), ends) - mean[:, None]) / sd[:, None])
        masses = np.cumsum(np.diff(below) * self.delta[self.steps.stretches], axis=1)
        published = np.pad(masses / masses[:, -1:], ((0, 0), (1, 0)))
        uniform = [np.interp(rng.random(n), *curve) for curve in zip(published, below, strict=True)]
        return mean[:, None] + sd[:, None] * special.ndtri(np.clip(uniform, 1e-300, 1 - 1e-16))

    def fits(self, estimator: Estimator, sample: Array) -> list[tuple[Array, Estimate]]:
        problem = Problem.of(DesignMatrix(self.exog), sample, self.var[:, None])
        likelihood = likelihood_for(problem, self.steps, self.ratios, estimator, self.penalty)
        if not len(at := np.flatnonzero(~lacks_studies(likelihood).any(axis=1))):
            return []
        likelihood = likelihood.take(at)
        peaks = likelihood.maximum(thorough=False)
        if not len(good := np.flatnonzero(is_finite(likelihood, peaks) & peaks.converged)):
            return []
        return [(at[good], SelectionEstimate(likelihood.take(good), peaks.x[good], single=False))]
