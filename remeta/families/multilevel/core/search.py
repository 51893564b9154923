"""The penalised likelihood of the variances and correlations, as the maximiser sees it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from ....core.numerics.batches import blocks
from ....core.numerics.linalg import Array
from ....core.numerics.maximiser import LogLikelihood, Restriction, Surface
from ....core.numerics.parameters import Linear, Parameter, Power
from ....penalties import Penalty
from .coordinates import FARTHEST, Coordinates
from .layout import Layout
from .likelihood import GeneralisedFit, MultilevelProblem

# In units of `Layout.work`: what is evaluated at a time, and what the starts for two
# variances may cost.
# Second peaks belong to few groups, which are cheap.
_BATCH = 40_000
_BUDGET = 5_000
_STARTS_PER_VARIANCE = 4
_STARTS_PER_CORRELATION = 12
_MOST_STARTS = 30
_STARTS_IN_SIMULATION = 2
# With so many groups for each parameter, a search under a hypothesis needs as few starts.
_MANY_GROUPS = 10


def loglike_and_score(fit: GeneralisedFit, penalty: Penalty) -> tuple[Array, Array]:
    """Return the penalised log-likelihood, and its (M, n) derivatives."""
    score = penalty.derivative(fit) + fit.score()
    return fit.loglike() + penalty.value(fit), score


class MultilevelLikelihood(LogLikelihood):
    """The penalised log-likelihood of a multilevel model.

    A function of theta alone, because the coefficients have a closed form at each theta.
    """

    def __init__(self, problem: MultilevelProblem, penalty: Penalty) -> None:
        self.problem = problem
        self.penalty = penalty
        self.design = problem.design
        self.n = len(problem.y)

    @cached_property
    def parameters(self) -> list[Parameter]:
        return parameters_of(self.problem.layout, self.problem.held)

    def take(self, index: Array) -> MultilevelLikelihood:
        return MultilevelLikelihood(self.problem.take(index), self.penalty)

    def own_restriction(self) -> Restriction:
        held = np.tile(self.problem.held, (self.n, 1))
        return Restriction(np.empty((0, self.design.p)), np.empty((0, 1)), held)

    def surface(self, restriction: Restriction) -> ThetaSurface:
        problem = self.problem.constrained(restriction.rows, restriction.values)
        return ThetaSurface(problem, self.penalty, restriction.held)

    def first_step(self, component: int, level: float) -> float:
        term = next(term for term in self.problem.layout.terms if component in term.places)
        return min(np.sqrt(2 * level / term.count), 0.5)


def parameters_of(layout: Layout, held: Array) -> list[Parameter]:
    """Return the description of each parameter in theta, under general names."""
    rows: dict[int, Parameter] = {}
    for term in layout.terms:
        for j in term.variances:
            unit = layout.units[j]
            rows[j] = Parameter.variance("that variance", unit, unit * np.expm1(FARTHEST / 2))
        scale = Linear()
        if term.form.correlation == "time":
            scale = Power(np.ptp(term.times) / (term.size - 1))
        for j in term.correlations:
            bounds = term.lowest_correlation, 1.0
            rows[j] = Parameter("that correlation", "correlation", bounds, scale)
    return [
        replace(rows[j], held=None if np.isnan(value) else float(value))
        for j, value in enumerate(held)
    ]


class ThetaSurface(Surface):
    """The surface over the parameters that are NaN in the (n, M) `held`, alike in every row."""

    def __init__(self, problem: MultilevelProblem, penalty: Penalty, held: Array) -> None:
        layout, self.moved = problem.layout.centred(held[0])
        self.problem = problem = replace(problem, layout=layout)
        self.penalty = penalty
        self.held = held
        self.coordinates = Coordinates(problem.layout, held[0])
        self.lower = self.coordinates.lower
        self.upper = self.coordinates.upper
        self.costly = problem.layout.work > _BATCH

    def _shifted(self, theta: Array, side: int) -> Array:
        """Move theta from the model's intercepts to those at the covariates' means, or back."""
        for term, mean in self.moved:
            theta = term.shifted(theta, side * mean)
        return theta

    def point(self, params: Array, outcomes: Array) -> Array:
        return self.coordinates.point(self._shifted(params, 1))

    def params(self, x: Array, outcomes: Array) -> Array:
        theta = self.coordinates.theta(x, self.held[outcomes])[0]
        return self._shifted(self.coordinates.settled(theta), -1) if self.moved else theta

    def evaluate(self, x: Array, outcomes: Array) -> tuple[Array, Array]:
        theta, jacobian = self.coordinates.theta(x, self.held[outcomes])
        loglike = np.full(len(x), -np.inf)
        score = np.zeros(theta.shape)
        valid = np.flatnonzero(np.isfinite(theta).all(axis=1))
        for part in blocks(len(valid), max(int(_BATCH / self.problem.layout.work), 1)):
            self._evaluate(valid[part], outcomes, theta, loglike, score)
        return loglike, np.einsum("nj,njm->nm", score, jacobian)

    def _evaluate(
        self, at: Array, outcomes: Array, theta: Array, loglike: Array, score: Array
    ) -> None:
        try:
            loglike[at], score.T[:, at] = loglike_and_score(
                GeneralisedFit(self.problem.take(outcomes[at]), theta[at]), self.penalty
            )
        except np.linalg.LinAlgError:
            # A huge variance can make one candidate singular in floating point.
            for half in np.array_split(at, 2) if len(at) > 1 else ():
                self._evaluate(half, outcomes, theta, loglike, score)

    def starts(self, thorough: bool) -> Array:
        """Return (n, s, M) starts: an even share of the spread, and a scatter."""
        problem = self.problem
        space = self.coordinates
        layout = problem.layout
        each = np.where(layout.is_variance, _STARTS_PER_VARIANCE, _STARTS_PER_CORRELATION)
        count = int(each @ space.free)
        count = min(count, _MOST_STARTS, int(_BUDGET * max(count, 8) / 8 / layout.work))
        count = count if thorough else min(count, _STARTS_IN_SIMULATION)
        restricted = problem.rows is not None or space.free.sum() < np.isnan(problem.held).sum()
        if restricted and min(term.count for term in layout.terms) >= _MANY_GROUPS * layout.size:
            count = min(count, _STARTS_IN_SIMULATION)
        count = max(count, 3 if (space.free & ~layout.is_variance).any() else 1)
        y = problem.y
        if problem.rows is not None and problem.values is not None:
            y = (
                y
                - (problem.values - problem.origin @ problem.rows.T) @ problem.rows @ problem.basis
            )
        squares = (y**2).mean(axis=1)[:, None, None]
        # The variance of a slope is in other units than the effects.
        mean_squares = np.ones(layout.size)
        for term in layout.terms:
            if term.covariates is not None:
                mean_squares[term.variances] = layout.shares[term.variances]
        top = np.log1p(4 * (squares / mean_squares / layout.units + 1))
        sizes, correlations = _scatter(layout.size)[:, :count]
        variances = layout.units * np.expm1(top * np.maximum(sizes, 0.05 * space.by_sd))
        variances[:, :1] = (
            np.maximum(squares - layout.var.mean(), squares / 4) / len(layout.terms) / mean_squares
            + layout.units / 10
        )
        correlations = correlations.copy()
        for term in layout.terms:
            places = term.correlations
            low = term.lowest_correlation
            correlations[:, places] = low + (1 - low) * correlations[:, places]
            if term.form.correlation == "time":
                correlations[:, places] **= (term.size - 1) / np.ptp(term.times)
        starts = np.where(layout.is_variance, variances, correlations)
        return self._shifted(starts.reshape(-1, layout.size), -1).reshape(starts.shape)


@lru_cache
def _scatter(size: int) -> Array:
    """Return fixed points in the unit cube, for variances (a third are 0) and correlations."""
    points = np.random.default_rng(0).random((2, _MOST_STARTS, size))
    points[0] = np.maximum(1.5 * points[0] - 0.5, 0)
    points[0, 1:3] = [[0.05], [0.9]]
    points[1] = 0.05 + 0.9 * points[1]
    points[1, :3] = [[0.6], [0.9], [0.25]]
    return points
