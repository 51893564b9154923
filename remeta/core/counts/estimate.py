"""The estimate of a count model, and new counts drawn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...exceptions import DataError
from ...penalties import NoPenalty
from ..estimate import Estimate
from ..estimators import Estimator, Fixed, Likelihood
from ..numerics.design import Design
from ..numerics.linalg import Array
from ..numerics.newton import Peaks
from ..profiled import FullEstimate
from ..sampler import Sampler
from .laws import Law
from .likelihood import LARGEST_TAU2, CountLikelihood, CountProblem, has_estimate


def likelihood_for(problem: CountProblem, estimator: Estimator) -> CountLikelihood:
    """What an estimator maximises."""
    if isinstance(estimator, Fixed):
        return CountLikelihood(problem, NoPenalty(), estimator.tau2)
    if estimator.is_ridge:
        raise DataError(
            "The ridge needs a sandwich covariance, which counts lack. Use 'ml', 'reml' or "
            "'median'."
        )
    return CountLikelihood(problem, Sampler.penalty_of(estimator))


def is_finite(peaks: Peaks) -> Array:
    """Whether each search ended at an estimate."""
    return np.isfinite(peaks.height) & (peaks.x[:, -1] < LARGEST_TAU2 / 10)


class CountEstimate(FullEstimate):
    """The common-effect model has a likelihood to profile too, so no fit `holds_tau2`."""

    likelihood: CountLikelihood

    def __init__(self, likelihood: CountLikelihood, peaks: Array, single: bool = True) -> None:
        super().__init__(likelihood, peaks, single)
        self.problem = likelihood.problem
        self.penalty = likelihood.penalty
        self.df_resid = self.problem.working.df_resid
        held = likelihood.tau2
        self.estimator: Estimator = Likelihood(self.penalty) if held is None else Fixed(held)

    def prediction_df(self, rows: Array) -> Array | None:
        return None if self.estimator.holds_tau2 else super().prediction_df(rows)


def fit_each(design: Design, law: Law, estimator: Estimator) -> list[tuple[Array, Estimate]]:
    """The positions of the data sets that have an estimate, with it."""
    enough = law.informative.sum(axis=1) >= design.p + estimator.spare
    if not len(at := np.flatnonzero(has_estimate(design, law) & enough)):
        return []
    likelihood = likelihood_for(CountProblem.of(design, law.take(at)), estimator)
    peaks = likelihood.maximum(thorough=False)
    if not len(good := np.flatnonzero(is_finite(peaks) & peaks.converged)):
        return []
    return [(at[good], CountEstimate(likelihood.take(good), peaks.x[good], single=False))]


@dataclass(frozen=True)
class CountSampler(Sampler):
    """Draws counts with the observed sizes, and for two arms the observed totals of events."""

    law: Law
    costly = True

    def draw(self, rng: np.random.Generator, n: int) -> Law:
        theta = self.exog @ self.beta + np.sqrt(self.tau2) * rng.standard_normal(
            (n, len(self.exog))
        )
        counts = self.law.draw(rng, theta[:, :, None]).astype(float)
        return replace(self.law.take(np.zeros(n, dtype=int)), count=counts)

    def fits(self, estimator: Estimator, sample: Law) -> list[tuple[Array, Estimate]]:
        return fit_each(Design(self.exog), sample, estimator)
