"""The penalised profile likelihood: its maximum, and the limits that it sets."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..penalties import Penalty, is_built_in
from .linalg import Array, left
from .problem import Problem, WeightedFit
from .search import Search, ceiling


@dataclass(frozen=True)
class Profile:
    """The log-likelihood plus a penalty, as a function of tau2 alone."""

    problem: Problem
    penalty: Penalty

    def height(self, fit: WeightedFit, *_: Array) -> Array:
        return fit.loglike() + self.penalty.value(fit)

    def slope(self, fit: WeightedFit, *_: Array) -> Array:
        return fit.score() + self.penalty.derivative(fit)

    def at(self, tau2: Array) -> Array:
        """The height at one tau2 per outcome."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.height(WeightedFit(self.problem, tau2))

    def _search(self, targets: int = 1, tolerance: float = 1e-9) -> tuple[Search, Array]:
        problem, top = self.problem, ceiling(self.problem)
        if is_built_in(self.penalty):
            return Search(problem, problem.min_var, targets, tolerance), top
        # A user's penalty has a scale of its own, so look far below and above that of the data.
        search = Search(problem, 1e-6 * problem.min_var, targets, tolerance)
        return search, search.extend(1e6 * top, self.slope)

    def argmax(self) -> Array:
        """The tau2 of the global maximum; NaN where there is no finite one."""
        search, top = self._search()
        tau2 = search.maximize(self.slope, self.height, top)[0]
        if is_built_in(self.penalty):
            return tau2
        return np.where(np.isfinite(self.at(tau2)), tau2, np.nan)

    def tau2_limits(self, floor: Array) -> Array:
        """The hull of the tau2 whose height reaches `floor`, shape (2, n)."""
        search, top = self._search()

        def margin(fit: WeightedFit, side: Array, outcome: Array) -> Array:
            # Side 1 is the lower limit, where the height rises.
            return (self.height(fit) - floor[outcome]) * (1 - 2 * side)

        peaks = search.peaks(self.slope, top)
        peaks = peaks.take(search.evaluate(margin, peaks.target, peaks.outcome, peaks.tau2) >= 0)
        first, last = np.full((2, self.problem.n), np.nan)
        np.fmin.at(first, peaks.outcome, peaks.tau2)
        np.fmax.at(last, peaks.outcome, peaks.tau2)

        zero, top = np.zeros_like(top), search.extend(top, margin)
        side, outcome = np.nonzero([top < np.inf, self.at(zero) < floor])
        start, stop = np.array([[last, zero], [top, first]])[:, side, outcome]
        limits = np.array([top, zero])
        limits[side, outcome] = search.crossings(margin, side, outcome, start, stop)
        return limits[::-1]

    def contrast_limits(self, rows: Array, floor: Array) -> Array:
        """The range of each ``row @ coef`` whose constrained maximum reaches `floor`.

        `rows` is (m, p), `floor` (m, n) and the result (2, m, n). At a given tau2 the range is
        ``estimate ± sqrt(variance * room)``, with ``room = 2 (height - floor)``. Its extremes
        over tau2 are the limits.
        """
        m = len(rows)
        # The limits are stationary in tau2, so a rough tau2 gives them in full.
        search, top = self._search(2 * m, tolerance=1e-6)
        row_of, sign_of = np.tile(np.arange(m), 2), np.repeat([-1.0, 1.0], m)
        lowest = floor.min(axis=0)
        top = search.extend(top, lambda fit, _, outcome: self.height(fit) - lowest[outcome])

        def parts(fit: WeightedFit, target: Array, outcome: Array) -> tuple[Array, ...]:
            spread = left(rows, fit.inverse)
            pick = row_of[target] * len(outcome) + np.arange(len(outcome))
            variance = np.einsum("mjn,mj->mn", spread, rows).take(pick)
            return spread, pick, variance, 2 * (self.height(fit) - floor[row_of[target], outcome])

        def reach(fit: WeightedFit, target: Array, outcome: Array) -> Array:
            _, pick, variance, room = parts(fit, target, outcome)
            centre = sign_of[target] * np.dot(rows, fit.coef).take(pick)
            return np.where(room >= 0, centre + np.sqrt(variance * room), -np.inf)

        def slope(fit: WeightedFit, target: Array, outcome: Array) -> Array:
            # The derivative of `reach`, times a positive factor that keeps it finite.
            # Where there is no room this is the score, which points back to where there is.
            spread, pick, variance, room = parts(fit, target, outcome)
            room = np.maximum(room, 0) / variance
            drift = np.einsum("mjn,jn->mn", spread, fit.cross_information()).take(pick)
            turned = np.einsum("mjn,jkn->mkn", spread, fit.gram(2))
            growth = np.einsum("mjn,mjn->mn", turned, spread).take(pick)
            return self.slope(fit) + 0.5 * growth * room - sign_of[target] * drift * np.sqrt(room)

        tau2 = search.maximize(slope, reach, top)
        target, outcome = np.indices(tau2.shape).reshape(2, -1)
        limits = search.evaluate(reach, target, outcome, tau2.ravel()).reshape(tau2.shape)
        limits = np.where(top == np.inf, np.inf, np.where(np.isnan(tau2), np.nan, limits))
        return (sign_of[:, None] * limits).reshape(2, m, -1)
