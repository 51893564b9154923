"""The profile likelihood of single contrasts, several of which share one scan over tau2.

At a given tau2, holding ``row @ coef`` at a value lowers the likelihood by
``(centre - value)² / (2 variance)``, so no constrained fit is needed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.linalg import Array, apply, dot, left
from .likelihood import Profile
from .many_contrasts import interpolated
from .problem import WeightedFit

# What is sought is stationary in tau2, so a rough tau2 gives it in full.
_TOLERANCE = 1e-4
# From so many rows, a matrix product for each outcome is quicker than one loop over all.
_MANY_ROWS = 16


class _Contrast:
    """The estimate and variance of a contrast, and their slopes in tau2.

    `which` names a row for each column of the fit, or is a column that names rows for all.
    """

    def __init__(self, fit: WeightedFit, rows: Array, which: Array) -> None:
        self.fit = fit
        self.pick = which[:, 0] if which.ndim > 1 else 0
        if which.ndim > 1:
            self.spread = left(rows, fit.inverse)
            self.variance = np.einsum("mjn,mj->mn", self.spread, rows)[self.pick]
            self.centre = np.dot(rows, fit.coef)[self.pick]
        else:
            contrast_rows = rows.T.take(which, axis=1)
            self.spread = apply(fit.inverse, contrast_rows)[None]
            self.variance = dot(self.spread[0], contrast_rows)
            self.centre = dot(fit.coef, contrast_rows)

    def slope_at(self, multiplier: Array) -> Array:
        """Return the term that a constraint on the contrast adds to the score.

        What a constraint adds to the score. Its multiplier is (centre - value) / variance.
        """
        drift = np.einsum("mjn,jn->mn", self.spread, self.fit.cross_information())
        gram = self.fit.gram(2)
        if len(self.spread) < _MANY_ROWS:
            turned = np.einsum("mjn,jkn->mkn", self.spread, gram)
        else:
            turned = (self.spread.transpose(2, 0, 1) @ gram.transpose(2, 0, 1)).transpose(1, 2, 0)
        growth = np.einsum("mjn,mjn->mn", turned, self.spread)
        return multiplier * (drift[self.pick] + 0.5 * growth[self.pick] * multiplier)


class ProfileRange(NamedTuple):
    """The (2, m, n) limits of m rows, and perhaps the (m, n) maximum with each held at 0."""

    limits: Array
    null_height: Array | None


def profile_range(profile: Profile, rows: Array, floor: Array, test: bool) -> ProfileRange:
    """Return the range of each ``row @ coef`` whose constrained maximum reaches `floor`.

    `rows` is (m, p) and `floor` (m, n). At a given tau2 the range is
    ``centre ± sqrt(variance * slack)``, with ``slack = 2 (height - floor)``. Its extremes over tau2
    are the limits. With `test`, the same scan finds the maximum with each row held at 0.
    """
    if found := interpolated(profile, rows, floor, test):
        return ProfileRange(*found)
    m = len(rows)
    n = profile.problem.n
    sides = [-1.0, 1.0, 0.0][: 2 + test]
    row_of = np.tile(np.arange(m), len(sides))
    side_of = np.repeat(sides, m)
    moves = np.dot(rows, profile.problem.origin) ** 2 / (rows**2).sum(axis=1, keepdims=True)
    search, past_peaks = profile.search(len(row_of), _TOLERANCE, moves.max(axis=0) * test)
    lowest = floor.min(axis=0)
    top = search.extend(past_peaks, lambda fit, _, outcome: profile.height(fit) - lowest[outcome])

    def slack_at(height: Array, target: Array, outcome: Array) -> Array:
        return 2 * (height - floor.take(row_of[target] * n + outcome))

    def goal(fit: WeightedFit, target: Array, outcome: Array) -> Array:
        contrast = _Contrast(fit, rows, row_of[target])
        side = side_of[target]
        height = profile.height(fit)
        slack = slack_at(height, target, outcome)
        reach = np.where(
            slack >= 0, side * contrast.centre + np.sqrt(contrast.variance * slack), -np.inf
        )
        return np.where(side == 0, height - 0.5 * contrast.centre**2 / contrast.variance, reach)

    def slope(fit: WeightedFit, target: Array, outcome: Array) -> Array:
        # For a limit this is the slope of `goal`, times a positive factor that keeps it finite.
        # Where there is no slack it is the score, which points back to where there is.
        contrast = _Contrast(fit, rows, row_of[target])
        side = side_of[target]
        gap = contrast.centre
        if side.any():
            reach = np.maximum(slack_at(profile.height(fit), target, outcome), 0)
            reach *= contrast.variance
            gap = np.multiply(np.sqrt(reach, out=reach), -side, out=gap, where=side != 0)
        return profile.slope(fit) + contrast.slope_at(gap / contrast.variance)

    tau2 = search.maximize(slope, goal, np.where(top < np.inf, top, past_peaks))
    target, outcome = np.indices(tau2.shape).reshape(2, -1)
    heights = search.evaluate(goal, target, outcome, tau2.ravel()).reshape(tau2.shape)
    answers = np.where(np.isnan(tau2), np.nan, heights).reshape(-1, m, n)
    answers[:2, :, top == np.inf] = np.inf
    answers[0] *= -1
    return ProfileRange(answers[:2], answers[2] if test else None)
