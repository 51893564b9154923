"""Regression of standardised differences after stabilising their variance (Malloy et al. 2011)."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...core.normal.problem import LeastSquares, Problem
from ...core.numerics.batches import block_width, blocks
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array, apply, dot, invert, restricted

_MOST_STEPS = 200
_MOST_HALVINGS = 40
_EXTRA_STARTS = 24


@dataclass(frozen=True)
class StabilizedLoss:
    """The residual sum of squares on the variance-stabilised scale.

    ``RSS = sum(size * (g(d) - g(mean))²)``, with ``g(x) = sqrt(2) asinh(rate * x)``.
    `d` is (K, n); `size` and `rate` are (K, 1).
    """

    design: DesignMatrix
    d: Array
    size: Array
    rate: Array

    @classmethod
    def of(cls, design: DesignMatrix, d: Array, n1: Array, n2: Array) -> StabilizedLoss:
        size = (n1 + n2)[:, None]
        return cls(design, d, size, np.sqrt(n1 * n2 / 2)[:, None] / size)

    def take(self, index: Array) -> StabilizedLoss:
        return replace(self, d=self.d.take(index, axis=1))

    def variance(self, mean: Array) -> Array:
        """Return the large-sample variance of a standardised difference with this mean."""
        return (self.rate**-2 + mean**2) / (2 * self.size)

    def gap(self, mean: Array) -> Array:
        return np.sqrt(2) * (np.arcsinh(self.rate * self.d) - np.arcsinh(self.rate * mean))

    def rss(self, mean: Array) -> Array:
        return self.size[:, 0] @ self.gap(mean) ** 2

    def derivatives(self, mean: Array) -> tuple[Array, Array, Array]:
        """Return each study's score for its mean, and its expected and observed information."""
        expected = 1 / self.variance(mean)
        score = np.sqrt(expected * self.size) * self.gap(mean)
        return score, expected, expected + score * mean / (self.rate**-2 + mean**2)

    def minimize(self, constraint: tuple[Array, Array] | None = None) -> tuple[Array, Array]:
        """Return the (p, n) coefficients with the least RSS, and that RSS."""
        problem = Problem.of(self.design, self.d, self.variance(self.d))
        if constraint is not None:
            problem = problem.constrained(*constraint)
        coef, rss = self._descend(LeastSquares(problem, 1 / problem.var).coef, problem.rows)
        # Each term is convex while |gap| < sqrt(2), so a small RSS proves the minimum global.
        # Otherwise start again from fits that trust different studies.
        doubtful = np.flatnonzero(rss > 2 * self.size.min())
        if len(doubtful):
            trust = np.exp(np.random.default_rng(0).uniform(-12, 0, (self.design.k, _EXTRA_STARTS)))
            outcome = np.tile(doubtful, _EXTRA_STARTS)
            start = np.repeat(np.arange(_EXTRA_STARTS), len(doubtful))
            for part in blocks(len(outcome), block_width(self.design.k)):
                index = outcome[part]
                first = LeastSquares(problem.take(index), trust[:, start[part]]).coef
                other, other_rss = self.take(index)._descend(first, problem.rows)
                for j in np.flatnonzero(other_rss < rss[index] * (1 - 1e-10)):
                    if other_rss[j] < rss[index[j]]:
                        coef[:, index[j]] = other[:, j]
                        rss[index[j]] = other_rss[j]
        return coef, rss

    def _descend(self, coef: Array, rows: Array | None) -> tuple[Array, Array]:
        """Minimise by Newton's method with step halving, or by scoring where it is not convex."""
        design = self.design
        basis = self.design.basis
        rss = self.rss(basis @ coef)
        active = np.arange(len(rss))
        for _ in range(_MOST_STEPS):
            loss = self.take(active)
            now = coef[:, active]
            score, expected, observed = loss.derivatives(basis @ now)
            with np.errstate(all="ignore"):
                inverse, pivots = invert(design.gram(observed))
            concave = ~(pivots > 0).all(axis=0)
            if concave.any():
                inverse[:, :, concave] = invert(design.gram(expected[:, concave]))[0]
            if rows is not None:
                inverse = inverse - restricted(inverse, rows)
            gradient = basis.T @ score
            step = apply(inverse, gradient)
            moving = dot(step, gradient) > 1e-14 * (1 + rss[active])
            for _ in range(_MOST_HALVINGS):
                trial = loss.rss(basis @ (now + step))
                worse = moving & (trial > rss[active])
                if not worse.any():
                    break
                step[:, worse] /= 2
            coef[:, active] = now + step
            rss[active] = trial
            active = active[moving & ~worse]
            if not len(active):
                return coef, rss
        rss[active] = coef[:, active] = np.nan
        return coef, rss
