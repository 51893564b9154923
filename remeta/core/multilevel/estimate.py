"""The estimate of a multilevel model, and the inference that needs its likelihood."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...exceptions import DataError
from ...penalties import NoPenalty, Penalty
from ..estimate import Estimate, Hypothesis, ProfileLimits
from ..estimators import Estimator, Likelihood
from ..normal.cluster import Robust, Sandwich
from ..numerics import profiling
from ..numerics.linalg import Array
from ..sampler import Sampler
from .coordinates import FARTHEST
from .likelihood import Fit, Problem, scaled_inverse
from .search import Search


class MultilevelEstimate(Estimate):
    """Generalised least squares at (n, M) `theta`. `tau2` is a row's mean total variance.

    A `single` fit gets the full search, and warns; those of a simulation get fewer starts.
    """

    has_satterthwaite = True

    def __init__(
        self, problem: Problem, penalty: Penalty, theta: Array, single: bool = True
    ) -> None:
        self.problem, self.penalty, self.theta, self.single = problem, penalty, theta, single
        self.estimator, self.design, self.fit = (
            Likelihood(penalty),
            problem.design,
            Fit(problem, theta),
        )
        self.coef, self.cov = self.fit.coef.T, self.fit.inverse.transpose(1, 2, 0)
        self.tau2 = theta @ problem.layout.shares
        self.df_resid = np.full(len(theta), self.design.k - self.design.p)
        self.converged = np.ones(len(theta), dtype=bool)
        self.is_ridge, self.default_method = self.estimator.is_ridge, self.estimator.default_method
        self.true_theta = theta
        if self.is_ridge:
            # As in the main model, the ridge's variance sets the weights and ML's is the truth.
            self.true_theta = self.best(problem, NoPenalty(), single).theta
            excess = np.einsum(
                "nj,jnab->nab", self.true_theta - theta, self.fit.forms[:, :, :-1, :-1]
            )
            self.cov = self.cov + (self.fit.inverse @ excess @ self.fit.inverse).transpose(1, 2, 0)

    @classmethod
    def best(cls, problem: Problem, penalty: Penalty, single: bool = True) -> MultilevelEstimate:
        """The maximum of the penalised likelihood."""
        search = Search(problem, penalty, np.tile(problem.held, (len(problem.y), 1)))
        found = search.best(single)
        theta = search.coordinates.settled(found.x)
        beyond = theta * np.isnan(problem.held) > problem.layout.units * np.exp(FARTHEST / 2)
        usable = np.isfinite(found.height) & ~beyond.any(axis=1)
        if single and not usable.all():
            raise DataError(
                f"The {Likelihood(penalty).label} has no finite maximum. There may be too few "
                "groups for this penalty: use 'reml', or remove a term."
            )
        estimate = MultilevelEstimate(
            problem, penalty, np.where(usable[:, None], theta, 0.0), single
        )
        estimate.converged = found.converged & usable
        return estimate

    @property
    def between(self) -> Array:
        return self.true_theta @ self.problem.layout.shares

    @property
    def peak(self) -> MultilevelEstimate:
        return self

    def take(self, index: Array) -> MultilevelEstimate:
        return MultilevelEstimate(
            self.problem.take(index), self.penalty, self.theta[index], self.single
        )

    @cached_property
    def height(self) -> Array:
        return self.fit.loglike() + self.penalty.value(self.fit)

    def direction(self, hypothesis: Hypothesis) -> Array:
        if hypothesis.tau2 is None:
            return super().direction(hypothesis)
        return np.sign(self.theta[:, hypothesis.component] - hypothesis.tau2)

    def deviance(self, hypothesis: Hypothesis) -> Array:
        held = np.tile(self.problem.held, (len(self.theta), 1))
        if hypothesis.tau2 is not None:
            if not np.isnan(held[0, hypothesis.component]):
                raise DataError("The model holds that parameter fixed. Free it to test it.")
            held[:, hypothesis.component] = hypothesis.tau2
        problem = self.problem.constrained(hypothesis.rows, hypothesis.values)
        return profiling.drop_to(
            self.height,
            Search(problem, self.penalty, held).best(self.single, self.theta),
            self.single,
        )

    def _accepted(self, level: float) -> MultilevelEstimate:
        """A single fit at each of its peaks with a deviance below `level`, as outcomes."""
        search = Search(self.problem, self.penalty, self.problem.held[None])
        if (starts := search.starts(True)).shape[1] == 1:
            return self
        peaks = search.climb(starts)
        gap = 2 * (self.height - peaks.height)
        theta = np.vstack([self.theta, peaks.x[(gap > 1e-6) & (gap < level)]])
        return MultilevelEstimate(
            self.problem.take(np.zeros(len(theta), dtype=int)), self.penalty, theta
        )

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        alone = self.single and len(self.theta) == 1
        peaks = self._accepted(level.max()) if alone else self
        limits = [
            self._row_limits(row, own, peaks, alone) for row, own in zip(rows, level, strict=True)
        ]
        return ProfileLimits(np.stack(limits, axis=1))

    def _row_limits(
        self, row: Array, level: Array, peaks: MultilevelEstimate, alone: bool
    ) -> Array:
        n, ((centre,), (se,)) = len(self.theta), peaks.contrast(row[None])
        outcome = np.tile(np.arange(n), 2)
        at = np.array([centre.argmin(), centre.argmax()]) if alone else outcome

        def null(limits: Array, values: Array) -> Search:
            problem = self.problem.take(outcome[limits]).constrained(row[None], values[None])
            return Search(problem, self.penalty, np.tile(problem.held, (len(limits), 1)))

        floor = (self.height - level / 2)[outcome]
        return profiling.contrast_limits(
            null, centre[at], se[at], peaks.theta[at], floor, level[outcome], self.single
        )

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        """The limits of one variance or correlation of a single fit."""
        layout, j, side = self.problem.layout, component, np.array([-1.0, 1.0])
        if not np.isnan(self.problem.held[j]):
            return np.tile(self.theta[:, j], (2, 1))
        theta = self._accepted(level).theta
        start, term = (
            theta[[theta[:, j].argmin(), theta[:, j].argmax()]],
            next(t for t in layout.terms if j in t.places),
        )
        # A correlation that decays is searched at a typical distance.
        power = np.ptp(term.times) / (term.size - 1) if term.form.correlation == "time" else 1.0
        if layout.is_variance[j]:
            centre, ends = np.log1p(start[:, j] / layout.units[j]), np.array([0, FARTHEST / 2])
        else:
            centre, ends = start[:, j] ** power, np.array([term.lowest_correlation, 1])

        def value(at: Array, distance: Array) -> Array:
            x = np.clip(centre[at] + side[at] * distance, *ends)
            return layout.units[j] * np.expm1(x) if layout.is_variance[j] else x ** (1 / power)

        def null(at: Array, distance: Array) -> Search:
            held = np.tile(self.problem.held, (len(at), 1))
            held[:, j] = value(at, distance)
            return Search(self.problem.take(0 * at), self.penalty, held)

        farthest, guess = (
            np.abs(ends - centre),
            np.full(2, min(np.sqrt(2 * level / term.count), 0.5)),
        )
        found = profiling.distances(
            null,
            start,
            guess,
            farthest,
            np.tile(self.height - level / 2, 2),
            np.full(2, level),
            True,
        )
        unbounded = layout.is_variance[j] & (side > 0) & (found >= farthest)
        return np.where(unbounded, np.inf, value(np.arange(2), found))[:, None]

    @cached_property
    def _restricted_cov(self) -> Array:
        return scaled_inverse(self.fit.restricted_information())

    def satterthwaite_df(self, rows: Array) -> Array:
        fit, turned = self.fit, rows @ self.design.transform
        if not len(fit.free):
            return np.full((len(rows), len(self.theta)), np.inf)
        spread = turned @ fit.inverse
        slope = np.einsum("nra,jnab,nrb->nrj", spread, fit.forms[fit.free, :, :-1, :-1], spread)
        variance = np.einsum("nrj,nrj->rn", slope @ self._restricted_cov, slope)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(
                variance > 0, 2 * np.einsum("nra,ra->rn", spread, turned) ** 2 / variance, np.inf
            )

    def prediction_df(self, rows: Array) -> Array | None:
        return self.satterthwaite_df(rows) if self.clusters is None else self.wald_df(rows)


class ClusteredMultilevel(Robust, MultilevelEstimate):
    """A single fit with the CR2 covariance, for `groups` that no dependence crosses."""

    def __init__(self, fit: MultilevelEstimate, groups: Array) -> None:
        super().__init__(fit.problem, fit.penalty, fit.theta)
        layout, self.converged = fit.problem.layout, fit.converged
        weighted, resid = (
            self.fit.weighted[0, :-1].T[layout.position],
            self.fit.resid[0, layout.position],
        )
        self._use(
            Sandwich(
                self.design,
                weighted,
                self.fit.inverse[0],
                resid,
                groups,
                lambda rows: layout.dense(fit.theta[0], rows),
            )
        )


@dataclass(frozen=True)
class MultilevelSampler(Sampler):
    """Draws every group's effects and every row's error."""

    problem: Problem
    theta: Array
    costly = True

    @property
    def between(self) -> float:
        return float(self.theta @ self.problem.layout.shares)

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return (self.exog @ self.beta)[:, None] + self.problem.layout.draw(self.theta, rng, n)

    def fits(self, estimator: Estimator, sample: Array) -> list[tuple[Array, Estimate]]:
        own = self.problem
        fit = MultilevelEstimate.best(
            Problem.of(own.design, own.layout, own.held, sample), self.penalty_of(estimator), False
        )
        at = np.flatnonzero(fit.converged)
        return [(at, fit.take(at))] if len(at) else []
