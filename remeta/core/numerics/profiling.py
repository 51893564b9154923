"""Follow a profile likelihood out to where it crosses a level."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ...record import warn
from .linalg import Array
from .maximiser import Surface
from .newton import Peaks

# null(at, place): the surface for limits `at`, with the parameter held at those places.
Null = Callable[[Array, Array], Surface]

# In asinh(standard errors). A limit beyond it is infinite.
_FARTHEST = 17.0
_TOLERANCE = 1e-7
_MOST_STEPS = 80
_MOST_PEAKS = 4


def drop_to(height: Array, null: Peaks, single: bool) -> Array:
    """Return the likelihood-ratio statistic against a constrained peak."""
    if single and not (null.converged | np.isinf(null.height)).all():
        warn("A fit under the null hypothesis did not converge, so its p-value may be too small.")
    return np.maximum(2 * (height - null.height), 0)


def contrast_limits(
    null: Null, centre: Array, se: Array, start: Array, floor: Array, level: Array, single: bool
) -> Array:
    """The (2, n) limits of a contrast. Each argument has the n lower limits, then the n upper."""
    side = np.repeat([-1.0, 1.0], len(centre) // 2)

    def value(at: Array, distance: Array) -> Array:
        return centre[at] + side[at] * se[at] * np.sinh(distance)

    guess = np.arcsinh(level**0.5)
    farthest = np.full(len(side), _FARTHEST)
    reaches = distances(
        lambda at, d: null(at, value(at, d)), start, guess, farthest, floor, level, single
    )
    return value(np.arange(len(side)), np.where(reaches < farthest, reaches, np.inf)).reshape(2, -1)


@np.errstate(all="ignore")
def distances(
    null: Null,
    start: Array,
    guess: Array,
    farthest: Array,
    floor: Array,
    level: Array,
    single: bool,
) -> Array:
    """How far out each height falls to `floor`, `level` / 2 below its peak; or else `farthest`.

    The secant method runs on the root of the deviance, which is nearly a straight line. It follows
    one peak from `start`, so each limit is then checked for a higher one.
    """
    start, inner = start.copy(), np.zeros(len(start))
    reach = np.minimum(guess, farthest)
    at = np.flatnonzero(farthest > 0)

    def deviance(at: Array, distance: Array, thorough: bool = False) -> Array:
        surface = null(at, distance)
        peaks = surface.maximum(single, start[at]) if thorough else surface.climb(start[at, None])
        if not thorough and np.isinf(peaks.height).any():
            peaks = surface.maximum(single, start[at])
        start[at] = np.where(np.isfinite(peaks.height)[:, None], peaks.x, start[at])
        return level[at] + 2 * (floor[at] - peaks.height)

    for _ in range(_MOST_PEAKS):
        _follow(deviance, reach, inner, farthest, np.sqrt(level), at)
        at = at[reach[at] < farthest[at]]
        if not len(at) or not (single or null(at, reach[at]).has_rival_peaks):
            break
        at = at[deviance(at, reach[at], thorough=True) < level[at] - 1e-5]
        inner[at] = reach[at]
    return reach


def _follow(
    deviance: Callable[[Array, Array], Array],
    x: Array,
    inner: Array,
    farthest: Array,
    target: Array,
    at: Array,
) -> None:
    """Move x to the crossing beyond `inner`."""
    low = inner.copy()
    high = np.full(len(x), np.inf)
    last = np.zeros(len(x))
    last_excess = -target
    for count in range(_MOST_STEPS):
        if not len(at):
            return
        here = x[at]
        excess = np.sqrt(np.maximum(deviance(at, here), 0)) - target[at]
        low[at], high[at] = np.where(excess < 0, [here, high[at]], [low[at], here])
        secant = here - excess * (here - last[at]) / (excess - last_excess[at])
        ceiling = np.minimum(np.minimum(high[at], 3 * here + 0.1), farthest[at])
        trusted = (
            (secant >= low[at])
            & (secant <= ceiling)
            & np.isfinite(excess)
            & (count < 8 or count % 2 == 1)
        )
        x[at] = np.where(
            trusted, secant, np.where(high[at] < np.inf, (low[at] + high[at]) / 2, ceiling)
        )
        # The secant's error is about the product of its last two.
        close = (
            trusted
            & (np.abs(excess) * np.minimum(np.abs(last_excess[at]), 1) < _TOLERANCE)
            & (np.abs(excess) < 1e-4)
        )
        last[at] = here
        last_excess[at] = excess
        at = at[~(close | (high[at] - low[at] < 1e-10) | (low[at] >= farthest[at]))]
