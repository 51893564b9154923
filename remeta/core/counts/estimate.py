"""The estimate of a count model, and the inference that needs its likelihood."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...exceptions import DataError
from ...messages import FIT
from ...penalties import NoPenalty
from ..estimate import Estimate, Hypothesis, ProfileLimits
from ..estimators import Estimator, Fixed
from ..numerics import profiling
from ..numerics.design import Design
from ..numerics.linalg import Array
from ..sampler import Sampler
from .laws import Law
from .likelihood import LARGEST_TAU2, CountProblem, Search, has_estimate


class CountEstimate(Estimate):
    """At (n, p + 1) parameters `x`. The covariance is from the observed information."""

    def __init__(
        self, problem: CountProblem, estimator: Estimator, x: Array, single: bool = True
    ) -> None:
        self.problem, self.estimator, self.x, self.single = problem, estimator, x, single
        self.penalty = estimator.as_penalty() or NoPenalty()
        self.design, self.coef, self.tau2 = problem.design, x[:, :-1].T, x[:, -1]
        self.df_resid, self.converged = problem.working.df_resid, np.ones(len(x), dtype=bool)
        # The common-effect model has a likelihood to profile, so it is not flagged `holds_tau2`.
        self.held = self.tau2 if estimator.holds_tau2 else None
        information = problem.information(x, self.penalty)
        # On the boundary tau2 does not vary, and its curvature can have either sign.
        still = (self.tau2 == 0) | estimator.holds_tau2 | (np.linalg.det(information) <= 0)
        information[still, -1], information[still, :, -1], information[still, -1, -1] = 0, 0, 1
        self.full_cov = np.linalg.inv(information)
        self.full_cov[still, -1, -1] = 0
        self.cov = self.full_cov[:, :-1, :-1].transpose(1, 2, 0)

    @staticmethod
    def search(
        problem: CountProblem, estimator: Estimator, single: bool
    ) -> tuple[Array, Array, Array]:
        """The maxima, whether each is finite, and whether its search converged."""
        if isinstance(estimator, Fixed):
            search = Search(problem, NoPenalty(), tau2=np.full(len(problem.common), estimator.tau2))
        elif estimator.is_ridge:
            raise DataError(
                "The ridge needs a sandwich covariance, which counts lack. Use 'ml', 'reml' or "
                "'median'."
            )
        else:
            search = Search(problem, Sampler.penalty_of(estimator))
        x, height, converged = search.best(single)
        return x, np.isfinite(height) & (x[:, -1] < LARGEST_TAU2 / 10), converged

    @property
    def peak(self) -> CountEstimate:
        return self

    def take(self, index: Array) -> CountEstimate:
        return CountEstimate(self.problem.take(index), self.estimator, self.x[index], self.single)

    @cached_property
    def height(self) -> Array:
        return self.problem.height(self.x, self.penalty)[0]

    def prediction_df(self, rows: Array) -> Array | None:
        return super().prediction_df(rows) if self.held is None else None

    def deviance(self, hypothesis: Hypothesis) -> Array:
        if hypothesis.tau2 is not None and self.held is not None:
            raise DataError("This fit holds tau2 fixed. Use ", FIT, " to test it.")
        null = Search(self.problem, self.penalty, hypothesis, self.held).best(self.single, self.x)
        return profiling.drop_to(self.height, null, self.single)

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        found = [self._row_limits(row, own) for row, own in zip(rows, level, strict=True)]
        return ProfileLimits(np.stack(found, axis=1))

    def _row_limits(self, row: Array, level: Array) -> Array:
        at, ((centre,), (se,)) = np.tile(np.arange(len(self.x)), 2), self.contrast(row[None])

        def null(limits: Array, values: Array) -> Search:
            held = None if self.held is None else self.held[at[limits]]
            return Search(
                self.problem.take(at[limits]), self.penalty, Hypothesis.single(row, values), held
            )

        floor = self.height - level / 2
        return profiling.contrast_limits(
            null, centre[at], se[at], self.x[at], floor[at], level[at], self.single
        )

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        """The limits for a single fit."""
        if self.held is not None:
            return np.tile(self.tau2, (2, 1))
        unit, side, both = self.problem.unit[0], np.array([-1.0, 1.0]), np.zeros(2, dtype=int)
        centre = np.log1p(self.tau2[0] / unit)
        farthest = np.array([centre, np.log1p(LARGEST_TAU2 / unit) - centre])

        def value(at: Array, distance: Array) -> Array:
            return unit * np.expm1(np.maximum(centre + side[at] * distance, 0))

        def null(at: Array, distance: Array) -> Search:
            return Search(self.problem.take(0 * at), self.penalty, tau2=value(at, distance))

        guess, floor = np.full(2, np.sqrt(2 * level / self.design.k)), self.height[both] - level / 2
        found = profiling.distances(
            null, self.x[both], guess, farthest, floor, np.full(2, level), True
        )
        return np.where((side > 0) & (found >= farthest), np.inf, value(np.arange(2), found))[
            :, None
        ]


def fit_each(design: Design, law: Law, estimator: Estimator) -> list[tuple[Array, Estimate]]:
    """The positions of the data sets that have an estimate, with it."""
    spare = law.informative.sum(axis=1) >= design.p + estimator.spare
    if not len(at := np.flatnonzero(has_estimate(design, law) & spare)):
        return []
    problem = CountProblem.of(design, law.take(at))
    x, finite, converged = CountEstimate.search(problem, estimator, single=False)
    if not len(good := np.flatnonzero(finite & converged)):
        return []
    return [(at[good], CountEstimate(problem.take(good), estimator, x[good], single=False))]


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
