"""The highest peak of the penalised likelihood, from many starts."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from ...penalties import Penalty
from ..numerics import newton
from ..numerics.batches import blocks
from ..numerics.linalg import Array
from ..numerics.newton import Peaks
from .coordinates import Coordinates
from .likelihood import Fit, Problem

# In units of `Layout.work`: what is evaluated at a time, and what the starts for two
# variances may cost.
# Second peaks belong to few groups, which are cheap.
_BATCH, _BUDGET = 40_000, 5_000
_STARTS_PER_VARIANCE, _STARTS_PER_CORRELATION = 4, 12
_MOST_STARTS, _STARTS_IN_SIMULATION = 30, 2


def height_and_slope(fit: Fit, penalty: Penalty) -> tuple[Array, Array]:
    """The penalised log-likelihood, and its (M, n) derivatives."""
    slope = penalty.derivative(fit) + fit.score()
    return fit.loglike() + penalty.value(fit), slope


class Search:
    """Maximises over the parameters that are NaN in the (n, M) `held`, alike in every row."""

    def __init__(self, problem: Problem, penalty: Penalty, held: Array) -> None:
        self.problem, self.penalty, self.held = problem, penalty, held
        self.coordinates = Coordinates(problem.layout, held[0])

    def _objective(self, x: Array, outcomes: Array) -> tuple[Array, Array]:
        theta, jacobian = self.coordinates.theta(x, self.held[outcomes])
        height, slope = np.full(len(x), -np.inf), np.zeros(theta.shape)
        valid = np.flatnonzero(np.isfinite(theta).all(axis=1))
        for part in blocks(len(valid), max(int(_BATCH / self.problem.layout.work), 1)):
            self._evaluate(valid[part], outcomes, theta, height, slope)
        return height, np.einsum("nj,njm->nm", slope, jacobian)

    def _evaluate(
        self, at: Array, outcomes: Array, theta: Array, height: Array, slope: Array
    ) -> None:
        try:
            height[at], slope.T[:, at] = height_and_slope(
                Fit(self.problem.take(outcomes[at]), theta[at]), self.penalty
            )
        except np.linalg.LinAlgError:
            # A huge variance can make one candidate singular in floating point.
            for half in np.array_split(at, 2) if len(at) > 1 else ():
                self._evaluate(half, outcomes, theta, height, slope)

    def climb(self, starts: Array) -> Peaks:
        """From (n, s, M) values of theta to the n * s peaks above them, with theta as their x."""
        n, count, size = starts.shape
        outcomes, space = np.repeat(np.arange(n), count), self.coordinates
        with np.errstate(all="ignore"):
            found = newton.maximize(
                lambda x, at: self._objective(x, outcomes[at]),
                space.point(starts.reshape(-1, size)),
                space.lower,
                space.upper,
                costly=self.problem.layout.work > _BATCH,
            )
            return found._replace(x=space.theta(found.x, self.held[outcomes])[0])

    def starts(self, single: bool, known: Array | None = None) -> Array:
        """(n, s, M) starts: the (n, M) `known` ones, an even share of the spread, and a scatter."""
        problem, space = self.problem, self.coordinates
        layout = problem.layout
        each = np.where(layout.is_variance, _STARTS_PER_VARIANCE, _STARTS_PER_CORRELATION)
        count = int(each @ space.free)
        count = min(count, _MOST_STARTS, int(_BUDGET * max(count, 8) / 8 / layout.work))
        count = count if single else min(count, _STARTS_IN_SIMULATION)
        count = max(count, 3 if (space.free & ~layout.is_variance).any() else 1)
        y = problem.y
        if problem.rows is not None and problem.values is not None:
            y = (
                y
                - (problem.values - problem.origin @ problem.rows.T) @ problem.rows @ problem.basis
            )
        squares = (y**2).mean(axis=1)[:, None, None]
        top = np.log1p(4 * (squares / layout.units + 1))
        sizes, correlations = _scatter(layout.size)[:, :count]
        variances = layout.units * np.expm1(top * np.maximum(sizes, 0.05 * space.by_sd))
        variances[:, :1] = (
            np.maximum(squares - layout.var.mean(), squares / 4) / len(layout.terms)
            + layout.units / 10
        )
        correlations = correlations.copy()
        for term in layout.terms:
            own, low = term.correlations, term.lowest_correlation
            correlations[:, own] = low + (1 - low) * correlations[:, own]
            if term.form.correlation == "time":
                correlations[:, own] **= (term.size - 1) / np.ptp(term.times)
        found = np.where(layout.is_variance, variances, correlations)
        return found if known is None else np.concatenate([known[:, None], found], axis=1)

    def best(self, single: bool, known: Array | None = None) -> Peaks:
        """The highest peak of each outcome."""
        starts = self.starts(single, known)
        return newton.highest(self.climb(starts), starts.shape[1])


@lru_cache
def _scatter(size: int) -> Array:
    """Fixed points in the unit cube: for variances, a third of them 0, and for correlations."""
    points = np.random.default_rng(0).random((2, _MOST_STARTS, size))
    points[0] = np.maximum(1.5 * points[0] - 0.5, 0)
    points[0, 1:3] = [[0.05], [0.9]]
    points[1] = 0.05 + 0.9 * points[1]
    points[1, :3] = [[0.6], [0.9], [0.25]]
    return points
