"""The estimate of the bivariate binomial model, and its profile limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...core.estimate import Hypothesis, ProfileLimits
from ...core.numerics import profiling
from ...core.numerics.linalg import Array
from ...core.numerics.maximiser import Surface
from ...core.profiled import FullEstimate
from .likelihood import FEW_STUDIES, ZERO_SD, AccuracyLikelihood

# On the logit scale. A search for a limit takes no longer first step.
_LARGEST_SE = 2.0
_MOST_TANGENTS = 8
# From the two logits, to a function of them and its two slopes.
OfLogits = Callable[[Array], tuple[float, Array]]


class AccuracyEstimate(FullEstimate):
    """A single fit. Its theta has standard deviations, and all that it hands out has variances."""

    likelihood: AccuracyLikelihood
    no_posterior = "it is not offered for the bivariate binomial model"

    def __init__(self, likelihood: AccuracyLikelihood, peaks: Array, single: bool = True) -> None:
        super().__init__(likelihood, peaks, single)
        self.variances = self.theta[0, :2] ** 2
        self.tau2 = self.variances[:1]
        self.shares = np.full(2, 0.5)
        self._known_limits: dict[tuple[bytes, float], Array] = {}

    @classmethod
    def best(cls, likelihood: AccuracyLikelihood) -> AccuracyEstimate:
        """Return the estimate at the maximum, with standard deviations that are not negative."""
        peaks = likelihood.maximum()
        x = peaks.x.copy()
        tables = likelihood.tables
        # Results that are all right, or all wrong, say nothing of their spread.
        is_silent = (np.abs(tables.basis @ tables.drift) > 0.5) | (tables.total == 0)
        x[0, -3:-1] *= (np.abs(x[0, -3:-1]) > ZERO_SD) & ~is_silent.all(axis=1)
        x[0, -1] = x[0, -1] * np.sign(x[0, -3:-1].prod()) + 0.0
        x[0, -3:-1] = np.abs(x[0, -3:-1])
        estimate = cls(likelihood, x)
        estimate.converged = peaks.converged
        return estimate

    @cached_property
    def between_cov(self) -> Array:
        """The covariance of the two logits between studies."""
        sd1, sd2, rho = self.theta[0]
        return np.array([[sd1**2, rho * sd1 * sd2], [rho * sd1 * sd2, sd2**2]])

    def between_at(self, loadings: Array) -> Array:
        """Return the variance of a new study's logit, for each row of (m, 2) `loadings`."""
        return loadings @ self.variances[:, None]

    def cov_of_all(self) -> Array:
        """Return the covariance of the coefficients, the variances and the correlation."""
        slopes = np.r_[np.ones(self.design.p), 2 * self.theta[0, :2], 1]
        return super().cov_of_all() * np.outer(slopes, slopes)

    def _in_theta(self, hypothesis: Hypothesis) -> Hypothesis:
        if hypothesis.tau2 is None or hypothesis.component == 2:
            return hypothesis
        return replace(hypothesis, tau2=hypothesis.tau2**0.5)

    def deviance(self, hypothesis: Hypothesis) -> Array:
        """Return the ratio statistic."""
        return super().deviance(self._in_theta(hypothesis))

    def direction(self, hypothesis: Hypothesis) -> Array:
        """Return the side of a constraint on which the estimate lies."""
        return super().direction(self._in_theta(hypothesis))

    def curve(self, hypothesis: Hypothesis, grid: Array) -> Array:
        """Return the deviance at each value of one parameter."""
        is_variance = hypothesis.tau2 is not None and hypothesis.component < 2
        return super().curve(hypothesis, grid**0.5 if is_variance else grid)

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        """Return the limits of a variance, or of the correlation."""
        return super().tau2_limits(level, component) ** (2 if component < 2 else 1)

    def infinite_side(self, row: Array) -> int:
        """Return 1 or -1 if a contrast's estimate is infinite to that side, and else 0."""
        drift = row @ self.design.transform @ self.likelihood.tables.drift
        return int(np.sign(drift)) if abs(drift) > 0.5 else 0

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        """Return the limits of each row. A report asks for the same ones several times."""
        keys = [(row.tobytes(), float(at)) for row, at in zip(rows, level[:, 0], strict=True)]
        for row, key in zip(rows, keys, strict=True):
            if key not in self._known_limits:
                self._known_limits[key] = self._reach(row, np.array([-1, 1]), key[1])
        return ProfileLimits(np.array([self._known_limits[key] for key in keys]).T[:, :, None])

    def _held_at(self, row: Array, values: Array) -> Surface:
        likelihood = self.likelihood.take(values)
        return likelihood.surface(
            likelihood.own_restriction()._replace(rows=row[None], values=values[None])
        )

    @cached_property
    def _start(self) -> Array:
        """The peak, with each free deviation off 0, where a search could not leave it."""
        start = self.peaks.copy()
        start[0, -3:-1] = np.maximum(start[0, -3:-1], 0.1)
        return start

    def _reach(self, row: Array, sides: Array, level: float) -> Array:
        """Return a contrast's profile limit on each of the `sides`."""
        centre, se = (values.item() for values in self.contrast(row[None]))
        se = se if 0 < se < _LARGEST_SE else _LARGEST_SE
        # A logit of 200 is as good as infinite.
        farthest = np.where(sides == self.infinite_side(row), 0, np.arcsinh(200 / se))
        levels = np.full(len(sides), level)

        def value(at: Array, distance: Array) -> Array:
            return centre + sides[at] * se * np.sinh(distance)

        distances = profiling.distances(
            lambda at, distance: self._held_at(row, value(at, distance)),
            self._start.repeat(len(sides), axis=0),
            np.arcsinh(levels**0.5),
            farthest,
            self.loglike - levels / 2,
            levels,
            single=self.likelihood.tables.total.shape[1] <= FEW_STUDIES and self.single,
        )
        return value(np.arange(len(sides)), np.where(distances < farthest, distances, np.inf))

    def extreme_of(self, function: OfLogits, rows: Array, side: int, level: float) -> float:
        """Return a profile limit of a function of two logits, which the (2, p) `rows` give.

        Where the function is extreme within the confidence region, its tangent is too. So the
        limit of a tangent gives a better point, and a few of those give the limit.
        """
        logits = rows @ self.params[:, 0]
        best = function(logits)[0]
        for _ in range(_MOST_TANGENTS):
            slopes = function(logits)[1]
            row = slopes / np.abs(slopes).max() @ rows
            if np.isinf(limit := self._reach(row, np.array([side]), level)).all():
                return side * np.inf
            peak = self._held_at(row, limit).maximum(False, self._start).x[0]
            logits = rows @ self.design.transform @ peak[:-3]
            best, last = function(logits)[0], best
            if abs(best - last) < 2e-4:
                break
        return best
