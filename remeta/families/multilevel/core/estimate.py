"""The estimate of a multilevel model, and new effects drawn from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ....core.estimate import Estimate, Hypothesis, ProfileLimits
from ....core.estimators import Estimator, Likelihood
from ....core.normal.cluster import Robust, Sandwich
from ....core.numerics.linalg import Array
from ....core.numerics.many_profiles import LEAST_CONTRASTS
from ....core.posterior import CoefPrior, Integral, Prior
from ....core.profiled import ProfiledEstimate
from ....core.sampler import Sampler
from ....exceptions import DataError
from ....penalties import NoPenalty, Penalty
from .coordinates import FARTHEST
from .likelihood import GeneralisedFit, MultilevelProblem, scaled_inverse
from .many_contrasts import interpolated
from .posterior import MultilevelIntegral
from .search import MultilevelLikelihood

# As the variances go to 0, so do a prediction's df, and its interval would have no end.
_FEWEST_DF = 2.0


class MultilevelEstimate(ProfiledEstimate):
    """Generalised least squares at (n, M) `theta`. `tau2` is a row's mean total variance."""

    likelihood: MultilevelLikelihood
    has_satterthwaite = True

    def __init__(self, likelihood: MultilevelLikelihood, theta: Array, single: bool = True) -> None:
        super().__init__(likelihood, theta, single)
        self.problem = problem = likelihood.problem
        self.penalty = likelihood.penalty
        self.estimator: Estimator = Likelihood(self.penalty)
        self.fit = GeneralisedFit(problem, theta)
        self.coef = self.fit.coef.T
        self.cov = self.fit.inverse.transpose(1, 2, 0)
        self.shares = problem.layout.shares
        self.tau2 = problem.layout.linear(theta) @ self.shares
        self.df_resid = np.full(len(theta), self.design.k - self.design.p)
        self.is_ridge = self.estimator.is_ridge
        self.default_method = self.estimator.default_method
        self.true_theta = theta
        free = np.isnan(problem.held)
        self.no_posterior = None if free.any() else "it integrates over variances, and all are held"
        if (free & ~problem.layout.is_variance).any():
            self.no_posterior = (
                "it integrates over variances only, and this model has free correlations, for "
                "which there is no tested prior"
            )
        elif problem.held[(self.shares != 0) & ~problem.layout.is_variance].any():
            self.no_posterior = "it takes random slopes only if they are uncorrelated"
        if self.is_ridge:
            # As in the main model, the ridge's variance sets the weights and ML's is the truth.
            self.true_theta = self.best(problem, NoPenalty(), single).theta
            excess = np.einsum(
                "nj,jnab->nab", self.true_theta - theta, self.fit.forms[:, :, :-1, :-1]
            )
            self.cov = self.cov + (self.fit.inverse @ excess @ self.fit.inverse).transpose(1, 2, 0)

    @classmethod
    def best(
        cls, problem: MultilevelProblem, penalty: Penalty, single: bool = True
    ) -> MultilevelEstimate:
        """Return the maximum of the penalised likelihood."""
        likelihood = MultilevelLikelihood(problem, penalty)
        surface = likelihood.surface(likelihood.own_restriction())
        starts = surface.starts(single)
        all_peaks = surface.climb(starts)
        peaks = surface.highest(all_peaks, starts.shape[1])
        theta = surface.coordinates.settled(peaks.x)
        beyond = theta * np.isnan(problem.held) > problem.layout.units * np.exp(FARTHEST / 2)
        usable = np.isfinite(peaks.height) & ~beyond.any(axis=1)
        if single and not usable.all():
            raise DataError(
                f"The {Likelihood(penalty).label} has no finite maximum. There may be too few "
                "groups for this penalty: use 'reml', or remove a term."
            )
        estimate = MultilevelEstimate(likelihood, np.where(usable[:, None], theta, 0.0), single)
        estimate.converged = peaks.converged & usable
        if single and likelihood.n == 1:
            estimate.all_peaks = all_peaks
        return estimate

    @property
    def between(self) -> Array:
        return self.between_at(self.shares)

    def between_at(self, loadings: Array) -> Array:
        return loadings @ self.problem.layout.linear(self.true_theta).T

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        is_many = len(rows) >= LEAST_CONTRASTS and len(self.theta) == 1 and not np.ptp(level)
        if not is_many or self._with_rivals(level.max()).likelihood.n > 1:
            return super().profile_limits(rows, level, test)
        turned = rows @ self.design.transform
        found = interpolated(self.problem, self.penalty, self.theta, turned, level.max(), test)
        if (lacking := np.isnan(found[:2]).any(axis=0)).any():
            found[:2, lacking] = super().profile_limits(rows[lacking], level[lacking])[0][:, :, 0]
        for j in np.flatnonzero(np.isnan(found[2])) if test else ():
            found[2, j] = self.deviance(Hypothesis.single(rows[j]))[0]
        return ProfileLimits(found[:2, :, None], found[2, :, None].clip(0) if test else None)

    def integral(self, prior: Prior | None, coef_prior: CoefPrior, outcome: int = 0) -> Integral:
        problem = self.problem.take(np.array([outcome]))
        return MultilevelIntegral(problem, self.theta[outcome], prior, coef_prior)

    def unbounded(self) -> Array:
        """Return whether the moderators or another term take up all that a variance explains."""
        if not len(self.fit.free):
            return super().unbounded()
        size = np.einsum("njj->nj", self.fit.information()) ** -0.5
        scaled = self.fit.restricted_information() * size[:, :, None] * size[:, None]
        return np.linalg.eigvalsh(scaled)[:, 0] < 1e-9

    @cached_property
    def loglike(self) -> Array:
        return self.fit.loglike() + self.penalty.value(self.fit)

    @cached_property
    def _restricted_cov(self) -> Array:
        return scaled_inverse(self.fit.restricted_information())

    def satterthwaite_df(self, rows: Array) -> Array:
        return self._matching_df(rows, np.zeros((len(rows), self.theta.shape[1])))

    def new_study_df(self, rows: Array, loadings: Array) -> Array | None:
        if self.clusters is not None:
            return self.wald_df(rows)
        return np.maximum(self._matching_df(rows, loadings), _FEWEST_DF)

    def _matching_df(self, rows: Array, loadings: Array) -> Array:
        """Return Satterthwaite's df of a squared error plus the variances in `loadings`."""
        fit = self.fit
        turned = rows @ self.design.transform
        if not len(fit.free):
            return np.full((len(rows), len(self.theta)), np.inf)
        spread = turned @ fit.inverse
        slope = np.einsum("nra,jnab,nrb->nrj", spread, fit.forms[fit.free, :, :-1, :-1], spread)
        slope += loadings @ self.problem.layout.linear_slopes(self.theta)[:, :, fit.free]
        total = np.einsum("nra,ra->rn", spread, turned) + self.between_at(loadings)
        variance = np.einsum("nrj,nrj->rn", slope @ self._restricted_cov, slope)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(variance > 0, 2 * total**2 / variance, np.inf)


class ClusteredMultilevel(Robust, MultilevelEstimate):
    """A single fit with a covariance that is robust within the clusters `groups`."""

    def __init__(self, fit: MultilevelEstimate, groups: Array, correction: str = "CR2") -> None:
        super().__init__(fit.likelihood, fit.theta)
        layout = fit.problem.layout
        self.converged = fit.converged
        weighted = self.fit.weighted[0, :-1].T[layout.position]
        resid = self.fit.resid[0, layout.position]
        self._use(
            Sandwich(
                self.design,
                weighted,
                self.fit.inverse[0],
                resid,
                groups,
                lambda rows: layout.dense(fit.theta[0], rows),
                correction,
            )
        )


@dataclass(frozen=True)
class MultilevelSampler(Sampler):
    """Draws every group's effects and every row's error."""

    problem: MultilevelProblem
    theta: Array
    costly = True

    @property
    def between(self) -> float:
        layout = self.problem.layout
        return float(layout.linear(self.theta[None])[0] @ layout.shares)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return (self.exog @ self.beta)[:, None] + self.problem.layout.draw(self.theta, rng, n)

    def fits(self, estimator: Estimator, sample: Array) -> list[tuple[Array, Estimate]]:
        constrained = self.problem
        fit = MultilevelEstimate.best(
            MultilevelProblem.of(constrained.design, constrained.layout, constrained.held, sample),
            self.penalty_of(estimator),
            False,
        )
        at = np.flatnonzero(fit.converged)
        return [(at, fit.take(at))] if len(at) else []
