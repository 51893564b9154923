"""The profile likelihood of single contrasts, several of which share one scan over tau2.

At a given tau2, holding ``row @ coef`` at a value lowers the likelihood by
``(centre - value)² / (2 variance)``, so no constrained fit is needed.
"""

from __future__ import annotations

import numpy as np

from .likelihood import Profile
from .linalg import Array, apply, dot, left
from .problem import WeightedFit
from .search import Curve, Search

# What is sought is stationary in tau2, so a rough tau2 gives it in full.
_TOLERANCE = 1e-4


class _Contrast:
    """The estimate and variance of a row, and their slopes in tau2.

    `which` names a row for each column of the fit, or is a column that names rows for all.
    """

    def __init__(self, fit: WeightedFit, rows: Array, which: Array) -> None:
        self.fit, self.pick = fit, which[:, 0] if which.ndim > 1 else 0
        if which.ndim > 1:
            self.spread = left(rows, fit.inverse)
            self.variance = np.einsum("mjn,mj->mn", self.spread, rows)[self.pick]
            self.centre = np.dot(rows, fit.coef)[self.pick]
        else:
            own = rows.T.take(which, axis=1)
            self.spread = apply(fit.inverse, own)[None]
            self.variance, self.centre = dot(self.spread[0], own), dot(fit.coef, own)

    def slope_at(self, pull: Array) -> Array:
        """What a constraint adds to the score, where ``pull = (centre - value) / variance``."""
        drift = np.einsum("mjn,jn->mn", self.spread, self.fit.cross_information())
        turned = np.einsum("mjn,jkn->mkn", self.spread, self.fit.gram(2))
        growth = np.einsum("mjn,mjn->mn", turned, self.spread)
        return pull * (drift[self.pick] + 0.5 * growth[self.pick] * pull)


def _highest(search: Search, slope: Curve, height: Curve, top: Array) -> Array:
    tau2 = search.maximize(slope, height, top)
    target, outcome = np.indices(tau2.shape).reshape(2, -1)
    heights = search.evaluate(height, target, outcome, tau2.ravel()).reshape(tau2.shape)
    return np.where(np.isnan(tau2), np.nan, heights)


def maxima_at_zero(profile: Profile, rows: Array) -> Array:
    """The highest likelihood with each of the (m, p) rows held at 0, shape (m, n)."""
    rows = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    moves = np.dot(rows, profile.problem.origin) ** 2
    search, top = profile.search(len(rows), _TOLERANCE, moves.max(axis=0))

    def height(fit: WeightedFit, target: Array, _: Array) -> Array:
        contrast = _Contrast(fit, rows, target)
        return profile.height(fit) - 0.5 * contrast.centre**2 / contrast.variance

    def slope(fit: WeightedFit, target: Array, _: Array) -> Array:
        contrast = _Contrast(fit, rows, target)
        return profile.slope(fit) + contrast.slope_at(contrast.centre / contrast.variance)

    return _highest(search, slope, height, top)


def limits(profile: Profile, rows: Array, floor: Array) -> Array:
    """The range of each ``row @ coef`` whose constrained maximum reaches `floor`.

    `rows` is (m, p), `floor` (m, n) and the result (2, m, n). At a given tau2 the range is
    ``centre ± sqrt(variance * room)``, with ``room = 2 (height - floor)``. Its extremes over tau2
    are the limits.
    """
    m = len(rows)
    search, top = profile.search(2 * m, _TOLERANCE)
    row_of, sign_of = np.tile(np.arange(m), 2), np.repeat([-1.0, 1.0], m)
    lowest = floor.min(axis=0)
    top = search.extend(top, lambda fit, _, outcome: profile.height(fit) - lowest[outcome])

    def parts(fit: WeightedFit, target: Array, outcome: Array) -> tuple[_Contrast, Array]:
        which = row_of[target]
        return _Contrast(fit, rows, which), 2 * (
            profile.height(fit) - floor.take(which * len(top) + outcome)
        )

    def reach(fit: WeightedFit, target: Array, outcome: Array) -> Array:
        contrast, room = parts(fit, target, outcome)
        far = sign_of[target] * contrast.centre + np.sqrt(contrast.variance * room)
        return np.where(room >= 0, far, -np.inf)

    def slope(fit: WeightedFit, target: Array, outcome: Array) -> Array:
        # The derivative of `reach`, times a positive factor that keeps it finite.
        # Where there is no room this is the score, which points back to where there is.
        contrast, room = parts(fit, target, outcome)
        pull = -sign_of[target] * np.sqrt(np.maximum(room, 0) / contrast.variance)
        return profile.slope(fit) + contrast.slope_at(pull)

    found = np.where(top == np.inf, np.inf, _highest(search, slope, reach, top))
    return (sign_of[:, None] * found).reshape(2, m, -1)
