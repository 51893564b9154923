"""The penalised likelihood of counts, and the search for its peak.

Parameters are (n, p + 1): the coefficients of the design's basis, then tau2. A penalty sees the
main model with working variances: one over those of the counts under the common-effect fit.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ...penalties import NoPenalty, Penalty
from ..estimate import Hypothesis
from ..normal.problem import Problem, WeightedFit
from ..numerics import newton
from ..numerics.batches import blocks
from ..numerics.design import Design
from ..numerics.linalg import Array
from ..numerics.newton import Peaks
from .laws import Law
from .quadrature import Marginal, marginal

# Studies to integrate at a time, which keeps the nodes in the cache.
_STUDIES_AT_ONCE = 400
# A tau2 beyond this, on a log scale, is no estimate.
LARGEST_TAU2 = 1e6


@dataclass(frozen=True)
class CountProblem:
    """n sets of counts on one design. `common` is the (n, p) common-effect fit."""

    design: Design
    law: Law
    common: Array
    working: Problem

    @classmethod
    def of(cls, design: Design, law: Law) -> CountProblem:
        """Set up counts for which `has_estimate` holds."""
        effect, var = (a[:, :, 0].T for a in law.rough())
        rough = Problem.of(design, effect, np.where(law.informative.T, var, np.inf))
        start = WeightedFit(rough, np.zeros(rough.n)).coef.T
        null = Hypothesis(np.empty((0, design.p)), np.empty((0, 1)), 0.0)
        search = Search(cls(design, law, start, rough), NoPenalty(), null)
        common = search.climb(np.pad(start, ((0, 0), (0, 1)))[:, None]).x[:, :-1]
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
        """Where tau2 starts to matter."""
        return np.minimum(self.working.count / (1 / self.working.var).sum(axis=0), 1)

    def studies(self, params: Array) -> Marginal:
        """The likelihood of each study."""
        mean, width = (
            params[:, :-1] @ self.design.basis.T,
            max(_STUDIES_AT_ONCE // self.design.k, 1),
        )
        found = np.empty((3, *mean.shape))
        for sets in blocks(len(mean), width):
            for part in blocks(self.design.k, _STUDIES_AT_ONCE):
                found[:, sets, part] = marginal(
                    self.law.take((sets, part)), mean[sets, part], params[sets, -1]
                )
        return Marginal(*found)

    def height(self, params: Array, penalty: Penalty) -> tuple[Array, Array]:
        """The penalised log-likelihood, and its gradient."""
        each, fit = self.studies(params), WeightedFit(self.working, params[:, -1])
        with np.errstate(divide="ignore"):
            by_tau2 = each.by_tau2.sum(axis=1) + penalty.derivative(fit)
            height = each.loglike.sum(axis=1) + penalty.value(fit)
        return height, np.column_stack([each.by_mean @ self.design.basis, by_tau2])

    def information(self, params: Array, penalty: Penalty) -> Array:
        """Minus its second derivatives, (n, p + 1, p + 1)."""
        each, basis, size = self.studies(params), self.design.basis, params.shape[1]
        found = np.empty((len(params), size, size))
        # A normal mixture solves the heat equation, which gives the second derivative in the mean.
        found[:, :-1, :-1] = basis.T * (each.by_mean**2 - 2 * each.by_tau2)[:, None] @ basis
        step = 1e-4 * (params[:, -1:] + self.unit[:, None])
        a, b, c = (self.height(params + k * step * np.eye(size)[-1], penalty)[1] for k in range(3))
        found[:, -1] = found[:, :, -1] = (3 * a - 4 * b + c) / (2 * step)
        return found


def has_estimate(design: Design, law: Law) -> Array:
    """Whether each data set has finite estimates of all the coefficients.

    It has none if they can move so that no study's likelihood falls.
    """
    low, high = (law.count == law.least)[:, :, 0], (law.count == law.most)[:, :, 0]

    def full_rank(rows: Array) -> Array:
        return np.linalg.eigvalsh(design.basis.T * rows[:, None] @ design.basis)[:, 0] > 1e-13

    found = full_rank(~low & ~high)
    for j in np.flatnonzero(~found & full_rank(law.informative)):
        from scipy.optimize import linprog

        edge, inside = low[j] ^ high[j], design.basis[~low[j] & ~high[j]]
        gains = np.where(high[j], 1, -1)[edge, None] * design.basis[edge]
        best = linprog(
            -gains.sum(axis=0), -gains, np.zeros(len(gains)), inside, np.zeros(len(inside)), (-1, 1)
        )
        found[j] = best.fun > -1e-7
    return found


class Search:
    """Maximises under a hypothesis, whose `tau2` may differ between the data sets.

    It moves the free combinations of the coefficients, and log(1 + tau2 / unit).
    """

    def __init__(
        self,
        problem: CountProblem,
        penalty: Penalty,
        null: Hypothesis | None = None,
        tau2: Array | None = None,
    ) -> None:
        self.problem, self.penalty, self.unit = problem, penalty, problem.unit
        design, n = problem.design, len(problem.common)
        self.origin, self.free = np.zeros((n, design.p)), np.eye(design.p)
        if null is not None and len(null.rows):
            rows, values = design.constraint(null.rows, null.values)
            self.origin, self.free = self.origin + values.T @ rows, linalg.null_space(rows).T
        self.tau2 = tau2 if null is None or null.tau2 is None else np.full(n, null.tau2)
        # A move of 1 then changes a typical study's effect by 1.
        self.scale = np.sqrt(design.k)

    def _params(self, x: Array, at: Array) -> Array:
        coef = self.origin[at] + self.scale * x[:, : len(self.free)] @ self.free
        return np.column_stack(
            [coef, self.unit[at] * np.expm1(x[:, -1]) if self.tau2 is None else self.tau2[at]]
        )

    def climb(self, starts: Array) -> Peaks:
        n, count, size = starts.shape
        outcomes, starts, m = (
            np.repeat(np.arange(n), count),
            starts.reshape(-1, size),
            len(self.free),
        )

        def objective(x: Array, at: Array) -> tuple[Array, Array]:
            params = self._params(x, outcomes[at])
            height, slope = self.problem.take(outcomes[at]).height(params, self.penalty)
            by_tau2 = slope[:, -1] * (params[:, -1] + self.unit[outcomes[at]])
            return height, np.column_stack([self.scale * slope[:, :-1] @ self.free.T, by_tau2])[
                :, : x.shape[1]
            ]

        x = np.column_stack(
            [
                starts[:, :-1] @ self.free.T / self.scale,
                np.log1p(starts[:, -1] / self.unit[outcomes]),
            ]
        )
        lower, upper = np.array(
            [[-np.inf, np.inf]] * m + [[0, np.log1p(10 * LARGEST_TAU2 / self.unit.min())]]
        ).T
        own = slice(m + (self.tau2 is None))
        found = newton.maximize(objective, x[:, own], lower[own], upper[own])
        return found._replace(x=self._params(found.x, outcomes))

    def best(self, single: bool, known: Array | None = None) -> Peaks:
        """Climb from the studies' spread; for a single fit also from tau2 = 0 and far above."""
        problem = self.problem
        shift = problem.common @ self.free.T @ self.free + self.origin - problem.working.origin.T
        resid = problem.working.masked(problem.working.y - problem.design.basis @ shift.T)
        spread = (resid**2).sum(axis=0) / problem.working.count
        factors = [0.5, 0, 4][: 3 if single and self.tau2 is None else 1]
        starts = [np.column_stack([problem.common, factor * spread]) for factor in factors]
        starts += [] if known is None else [known]
        return newton.highest(self.climb(np.stack(starts, axis=1)), len(starts))
