"""The penalised profile likelihood: its maximum, and the limits that it sets for tau2."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...penalties import Penalty, has_ceiling
from ...priors.tau_prior import prior_of
from ..numerics.linalg import Array
from .problem import Problem, WeightedFit
from .search import UNLIMITED, Search, ceiling
from .support import finite_range

# Stands for the slope and the height beyond a bound, where a search needs numbers.
_WALL = 1e30


@dataclass(frozen=True)
class Profile:
    """The log-likelihood plus a penalty, as a function of tau2 alone."""

    problem: Problem
    penalty: Penalty

    def height(self, fit: WeightedFit, *_: Array) -> Array:
        return fit.loglike() + self.penalty.value(fit)

    def slope(self, fit: WeightedFit, *_: Array) -> Array:
        slope = fit.score() + self.penalty.derivative(fit)
        if self.support == UNLIMITED:
            return slope
        low, high = self.support
        return np.select([fit.tau2 < low, fit.tau2 > high], [_WALL, -_WALL], slope)

    @cached_property
    def support(self) -> tuple[float, float]:
        """The range of tau2 in which the penalty is finite."""
        return finite_range(self.penalty, self.problem)

    def at(self, tau2: Array) -> Array:
        """Return the height at one tau2 per outcome."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.height(WeightedFit(self.problem, tau2))

    def search(
        self, targets: int = 1, tolerance: float = 1e-9, extra: Array | float = 0.0
    ) -> tuple[Search, Array]:
        """Return a search, and a tau2 past the last peak. `extra` is as in `ceiling`."""
        problem = self.problem
        top = ceiling(self.problem, extra=extra)
        if has_ceiling(self.penalty):
            return Search(problem, problem.min_var, targets, tolerance), top
        if prior := prior_of(self.penalty):
            unit = np.minimum(problem.min_var, prior._bulk[0])
            top = np.maximum(top, prior._bulk[1])
        else:
            # A user's penalty has a scale of its own, so look far below and above that of the data.
            unit = 1e-6 * problem.min_var
            top = 1e6 * top
        search = Search(problem, unit, targets, tolerance, self.support)
        return search, search.extend(top, self.slope)

    def argmax(self) -> Array:
        """Return the tau2 of the global maximum; NaN where there is no finite one."""
        search, top = self.search()
        tau2 = search.maximize(self.slope, self.height, top)[0]
        if has_ceiling(self.penalty):
            return tau2
        return np.where(np.isfinite(self.at(tau2)), tau2, np.nan)

    def tau2_limits(self, floor: Array) -> Array:
        """Return the hull of the tau2 whose height reaches `floor`, shape (2, n)."""
        search, top = self.search()

        def margin(fit: WeightedFit, side: Array, outcome: Array) -> Array:
            # Side 1 is the lower limit, where the height rises.
            return np.maximum(self.height(fit) - floor[outcome], -_WALL) * (1 - 2 * side)

        peaks = search.peaks(self.slope, top)
        peaks = peaks.take(search.evaluate(margin, peaks.target, peaks.outcome, peaks.tau2) >= 0)
        first, last = np.full((2, self.problem.n), np.nan)
        np.fmin.at(first, peaks.outcome, peaks.tau2)
        np.fmax.at(last, peaks.outcome, peaks.tau2)

        zero = np.zeros_like(top)
        top = search.extend(top, margin)
        side, outcome = np.nonzero([top < np.inf, self.at(zero) < floor])
        start, stop = np.array([[last, zero], [top, first]])[:, side, outcome]
        limits = np.array([top, zero])
        limits[side, outcome] = search.crossings(margin, side, outcome, start, stop)
        return limits[::-1]


def normal_loglike(resid: Array, weights: Array) -> float:
    """Return the log-density of independent normal residuals with these precisions."""
    return 0.5 * float(np.sum(np.log(weights / (2 * np.pi)) - weights * resid**2))
