"""The estimate of a count model, and new counts drawn from it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....core.estimate import Estimate, Hypothesis, ProfileLimits
from ....core.estimators import Estimator, Fixed, Likelihood
from ....core.numerics.design import DesignMatrix
from ....core.numerics.linalg import Array
from ....core.numerics.newton import Peaks
from ....core.posterior import CoefPrior, Integral, Prior
from ....core.profiled import FullEstimate
from ....core.sampler import Sampler
from ....exceptions import DataError
from ....messages import FIT_FIXED, ForModels, Message, Option
from ....penalties import NoPenalty
from ....record import warn
from .laws import Law
from .likelihood import LARGEST_TAU2, CountLikelihood, CountProblem, has_estimate
from .posterior import CountIntegral
from .quadrature import COARSE

TOO_FEW_EVENTS = "too few studies have events in every cell"
_USE_A_PRIOR = Message("Use ", Option("tau_prior", "half-normal:0.5"), ".")
# What gives finite limits then.
REMEDY = Message(
    "Use the common effect, ",
    FIT_FIXED,
    ", or a prior for tau, ",
    ForModels(
        "model.posterior(scipy.stats.halfnorm(scale=0.5))", Option("tau_prior", "half-normal:0.5")
    ),
    ".",
)
UNBOUNDED = Message(
    f"A profile limit is infinite, because {TOO_FEW_EVENTS} to bound tau2. ", REMEDY
)


def likelihood_for(problem: CountProblem, estimator: Estimator) -> CountLikelihood:
    """Return the penalised likelihood that an estimator maximises."""
    if isinstance(estimator, Fixed):
        return CountLikelihood(problem, NoPenalty(), estimator.tau2)
    if estimator.is_ridge:
        raise DataError(
            "The ridge needs a sandwich covariance, which counts lack. Use 'ml', 'reml' or "
            "'median'."
        )
    return CountLikelihood(problem, Sampler.penalty_of(estimator))


def is_finite(peaks: Peaks) -> Array:
    """Return whether each search ended at an estimate."""
    return np.isfinite(peaks.height) & (peaks.x[:, -1] < LARGEST_TAU2 / 10)


class CountEstimate(FullEstimate):
    """The exact model at its maximum.

    The common-effect model has a likelihood to profile too, so no fit `holds_tau2`.
    """

    likelihood: CountLikelihood
    no_posterior = None

    def __init__(self, likelihood: CountLikelihood, peaks: Array, single: bool = True) -> None:
        super().__init__(likelihood, peaks, single)
        self.problem = likelihood.problem
        self.penalty = likelihood.penalty
        self.df_resid = self.problem.working.df_resid
        held = likelihood.tau2
        self.estimator: Estimator = Likelihood(self.penalty) if held is None else Fixed(held)

    def integral(self, prior: Prior | None, coef_prior: CoefPrior, outcome: int = 0) -> Integral:
        if prior is None and self.problem.bounding[outcome] <= self.design.p - len(coef_prior.rows):
            raise DataError(
                f"There is no posterior under the reference prior, because {TOO_FEW_EVENTS}. ",
                ForModels(
                    "Give tau_prior=, such as scipy.stats.halfnorm(scale=0.5).", _USE_A_PRIOR
                ),
            )
        return CountIntegral(self.problem.take(np.array([outcome])), prior, coef_prior)

    def unbounded(self) -> Array:
        return self.problem.bounding <= self.design.p

    def _far_deviance(self, at: Array, rows: Array, values: Array) -> tuple[Array, Array]:
        """Return the deviance under a restriction and an infinite tau2, with its coefficients."""
        likelihood = self.likelihood.take(at)
        far = likelihood.far_peaks(likelihood.own_restriction()._replace(rows=rows, values=values))
        deviance = np.where(likelihood.far_slope > 0, 0, 2 * (self.loglike[at] - far.height))
        return np.maximum(deviance, 0), far.x[:, :-1] @ self.design.transform.T

    def deviance(self, hypothesis: Hypothesis) -> Array:
        deviances = super().deviance(hypothesis)
        if hypothesis.tau2 is None and len(at := np.flatnonzero(self.likelihood.far_slope >= 0)):
            values = np.broadcast_to(hypothesis.values, (len(hypothesis.rows), len(deviances)))[
                :, at
            ]
            deviances[at] = np.minimum(
                deviances[at], self._far_deviance(at, hypothesis.rows, values)[0]
            )
        return deviances

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        """Return the profile limits: infinite where the profile's level tail stays above the cut.

        There the coefficients grow with tau, and any finite value is as good as 0.
        """
        infinite = np.zeros((2, len(rows), self.likelihood.n), dtype=bool)
        if len(at := np.flatnonzero(self.likelihood.far_slope >= 0)):
            best, coef = self._far_deviance(at, rows[:0], np.empty((0, 1)))
            for j, row in enumerate(rows):
                at_zero = self._far_deviance(at, row[None], np.zeros((1, 1)))[0]
                own_side = np.outer([-1, 1], coef @ row) > 0
                infinite[:, j, at] = np.where(own_side, best, at_zero) < level[j, at]
        limits = np.broadcast_to(np.array([-np.inf, np.inf])[:, None, None], infinite.shape).copy()
        if len(at := np.flatnonzero(~infinite.all(axis=(0, 1)))):
            some = self if len(at) == self.likelihood.n else self.take(at)
            finite_limits = FullEstimate.profile_limits(some, rows, level[:, at]).limits
            limits[:, :, at] = np.where(infinite[:, :, at], limits[:, :, at], finite_limits)
        if self.single and infinite.any():
            warn(UNBOUNDED)
        return ProfileLimits(limits)

    def prediction_df(self, rows: Array) -> Array | None:
        return None if self.estimator.holds_tau2 else super().prediction_df(rows)


def fit_each(design: DesignMatrix, law: Law, estimator: Estimator) -> list[tuple[Array, Estimate]]:
    """Return the positions of the data sets that have an estimate, with it."""
    enough = law.informative.sum(axis=1) >= design.p + estimator.spare
    if not len(at := np.flatnonzero(has_estimate(design, law) & enough)):
        return []
    likelihood = likelihood_for(
        replace(CountProblem.of(design, law.take(at)), rule=COARSE), estimator
    )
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
        return fit_each(DesignMatrix(self.exog), sample, estimator)
