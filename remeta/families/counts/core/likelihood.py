"""The penalised likelihood of counts.

Parameters are (n, p + 1): the coefficients of the design's basis, then tau2. A penalty sees the
main model with working variances: one over those of the counts under the common-effect fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....core.normal.problem import Problem, WeightedFit
from ....core.normal.search import UNLIMITED
from ....core.normal.support import finite_range
from ....core.numerics.batches import blocks
from ....core.numerics.design import DesignMatrix
from ....core.numerics.linalg import Array
from ....core.numerics.maximiser import FullLogLikelihood, FullSurface, Restriction
from ....core.numerics.newton import Peaks
from ....core.numerics.parameters import Parameter
from ....penalties import NoPenalty, Penalty
from .laws import Law
from .quadrature import FINE, MarginalLikelihood, Rule, marginal

# Studies to integrate at a time, which keeps the nodes in the cache.
_STUDIES_AT_ONCE = 600
# A tau2 beyond this, on a log scale, is no estimate.
LARGEST_TAU2 = 1e6
_AS_GOOD_AS_INFINITE = 1e8


@dataclass(frozen=True)
class CountProblem:
    """The counts of n data sets on one design. `common` is the (n, p) common-effect fit."""

    design: DesignMatrix
    law: Law
    common: Array
    working: Problem
    rule: Rule = FINE

    @classmethod
    def of(cls, design: DesignMatrix, law: Law) -> CountProblem:
        """Set up counts for which `has_estimate` holds."""
        effect, var = (a[:, :, 0].T for a in law.rough())
        rough = Problem.of(design, effect, np.where(law.informative.T, var, np.inf))
        start = WeightedFit(rough, np.zeros(rough.n)).coef.T
        likelihood = CountLikelihood(cls(design, law, start, rough), NoPenalty(), tau2=0.0)
        surface = likelihood.surface(likelihood.own_restriction())
        common = surface.climb(np.pad(start, ((0, 0), (0, 1)))[:, None]).x[:, :-1]
        variance = law.at((common @ design.basis.T)[:, :, None]).variance[:, :, 0].T
        working = np.where(law.informative.T, 1 / np.maximum(variance, 1e-50), np.inf)
        return cls(design, law, common, Problem.of(design, effect, working))

    def take(self, index: Array) -> CountProblem:
        return replace(
            self,
            law=self.law.take(index),
            common=self.common[index],
            working=self.working.take(index),
        )

    @property
    def unit(self) -> Array:
        """The value at which tau2 starts to matter."""
        return np.minimum(self.working.count / (1 / self.working.var).sum(axis=0), 1)

    @property
    def bounding(self) -> Array:
        """How many studies have events in every cell. At large tau, each takes a factor 1 / tau."""
        return ((self.law.least < self.law.count) & (self.law.count < self.law.most)).sum(
            axis=(1, 2)
        )

    def studies(self, params: Array) -> MarginalLikelihood:
        """Return the likelihood of each study."""
        mean = params[:, :-1] @ self.design.basis.T
        width = max(_STUDIES_AT_ONCE // self.design.k, 1)
        by_study = np.empty((3, *mean.shape))
        for sets in blocks(len(mean), width):
            for part in blocks(self.design.k, _STUDIES_AT_ONCE):
                by_study[:, sets, part] = marginal(
                    self.law.take((sets, part)), mean[sets, part], params[sets, -1], self.rule
                )
        return MarginalLikelihood(*by_study)


def has_estimate(design: DesignMatrix, law: Law) -> Array:
    """Return whether each data set has finite estimates of all the coefficients.

    It has none if they can move so that no study's likelihood falls.
    """
    low = (law.count == law.least)[:, :, 0]
    high = (law.count == law.most)[:, :, 0]

    def full_rank(rows: Array) -> Array:
        return np.linalg.eigvalsh(design.basis.T * rows[:, None] @ design.basis)[:, 0] > 1e-13

    is_estimable = full_rank(~low & ~high)
    for j in np.flatnonzero(~is_estimable & full_rank(law.informative)):
        from scipy.optimize import linprog

        edge = low[j] ^ high[j]
        inside = design.basis[~low[j] & ~high[j]]
        gains = np.where(high[j], 1, -1)[edge, None] * design.basis[edge]
        best = linprog(
            -gains.sum(axis=0), -gains, np.zeros(len(gains)), inside, np.zeros(len(inside)), (-1, 1)
        )
        is_estimable[j] = best.fun > -1e-7
    return is_estimable


class CountLikelihood(FullLogLikelihood):
    """The likelihood with a penalty, and perhaps with `tau2` held."""

    has_rival_peaks = False
    costly = True

    def __init__(
        self,
        problem: CountProblem,
        penalty: Penalty,
        tau2: float | None = None,
        support: tuple[float, float] | None = None,
    ) -> None:
        self.support = support or finite_range(penalty, problem.working)
        self.problem = problem
        self.penalty = penalty
        self.tau2 = tau2
        self.design = problem.design
        self.n = len(problem.common)

    @cached_property
    def parameters(self) -> list[Parameter]:
        if self.support == UNLIMITED:
            return [Parameter.variance("tau2", self.problem.unit, LARGEST_TAU2, self.tau2)]
        # With one unit for all, the bounds lie at the same place for each set of counts.
        low, high = self.support
        row = Parameter.variance("tau2", low or min(high, 1) / 10, held=self.tau2)
        return [replace(row, bounds=self.support, reach=(low, min(high, LARGEST_TAU2)))]

    def take(self, index: Array) -> CountLikelihood:
        return CountLikelihood(self.problem.take(index), self.penalty, self.tau2, self.support)

    def evaluate(self, params: Array) -> tuple[Array, Array]:
        studies = self.problem.studies(params)
        working = WeightedFit(self.problem.working, params[:, -1])
        with np.errstate(divide="ignore"):
            by_tau2 = studies.by_tau2.sum(axis=1) + self.penalty.derivative(working)
            loglike = studies.loglike.sum(axis=1) + self.penalty.value(working)
        return loglike, np.column_stack([studies.by_mean @ self.design.basis, by_tau2])

    def information(self, params: Array) -> Array:
        studies = self.problem.studies(params)
        basis = self.design.basis
        size = params.shape[1]
        information = np.empty((len(params), size, size))
        # A normal mixture solves the heat equation, which gives the second derivative in the mean.
        curvature = studies.by_mean**2 - 2 * studies.by_tau2
        information[:, :-1, :-1] = basis.T * curvature[:, None] @ basis
        step = 1e-4 * (params[:, -1:] + self.problem.unit[:, None])
        step = np.where(params[:, -1:] + 2 * step < self.support[1], step, -step)
        here, near, far = (self.evaluate(params + k * step * np.eye(size)[-1])[1] for k in range(3))
        information[:, -1] = information[:, :, -1] = (3 * here - 4 * near + far) / (2 * step)
        return information

    @property
    def far_slope(self) -> Array:
        """The profile's slope in log(tau) at large tau: 0 or more if it does not fall away."""
        if self.tau2 is not None or self.support[1] < np.inf:
            return np.full(self.n, -np.inf)
        far = np.full(self.n, 100 * LARGEST_TAU2)
        given_back = 2 * far * self.penalty.derivative(WeightedFit(self.problem.working, far))
        return (given_back - self.problem.bounding).round(2)

    def far_peaks(self, restriction: Restriction) -> Peaks:
        """Return the highest points where tau2 is as good as infinite."""
        held = np.full((self.n, 1), _AS_GOOD_AS_INFINITE)
        surface = self.surface(restriction._replace(held=held))
        surface.step *= np.sqrt(_AS_GOOD_AS_INFINITE)
        return surface.climb(np.column_stack([self.problem.common, held])[:, None])

    def guess(self) -> Array:
        return np.pad(self.problem.common, ((0, 0), (0, 1)))

    def starts(self, surface: FullSurface, thorough: bool) -> Array:
        """Return a start at half the studies' spread; if `thorough`, also at 0 and far above."""
        common = self.problem.common
        working = self.problem.working
        shift = surface.nearest(common) - working.origin.T
        resid = working.masked(working.y - self.design.basis @ shift.T)
        spread = (resid**2).sum(axis=0) / working.count
        factors = [0.5, 0, 4] if thorough and surface.free else [0.5]
        return np.stack([np.column_stack([common, factor * spread]) for factor in factors], axis=1)
