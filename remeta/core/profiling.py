"""Profile limits for likelihoods that are maximised numerically."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .linalg import Array

# constrained(at, distance, start, thorough): the deviance of searches `at` that far out, and the
# other parameters there. It climbs from `start`, and if `thorough` from many other points too.
Constrained = Callable[[Array, Array, Array, bool], tuple[Array, Array]]

_TOLERANCE, _MOST_STEPS, _MOST_PEAKS = 1e-7, 80, 4


@np.errstate(all="ignore")
def distances(
    constrained: Constrained, start: Array, guess: Array, farthest: Array, level: Array
) -> Array:
    """How far out each deviance reaches its `level`; `farthest` if it never does.

    The secant method runs on the root of the deviance, which is nearly a straight line. It follows
    one peak, so each limit is then checked for a higher one.
    """
    target, start = np.sqrt(level), start.copy()
    found, at = np.minimum(guess, farthest), np.flatnonzero(farthest > 0)
    inner = np.zeros(len(start))
    for _ in range(_MOST_PEAKS):
        _follow(constrained, start, found, inner, farthest, target, at)
        if not len(at := at[found[at] < farthest[at]]):
            break
        deviance, start[at] = constrained(at, found[at], start[at], True)
        if not len(at := at[deviance < level[at] - 1e-5]):
            break
        inner[at] = found[at]
    return found


def _follow(
    constrained: Constrained,
    start: Array,
    x: Array,
    inner: Array,
    farthest: Array,
    target: Array,
    at: Array,
) -> None:
    """Move x, and `start` with it, to the crossing beyond `inner`."""
    low, high = inner.copy(), np.full(len(x), np.inf)
    last, last_excess = np.zeros(len(x)), -target
    for count in range(_MOST_STEPS):
        if not len(at):
            return
        here = x[at]
        deviance, others = constrained(at, here, start[at], False)
        start[at] = np.where(np.isfinite(deviance)[:, None], others, start[at])
        excess = np.sqrt(np.maximum(deviance, 0)) - target[at]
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
        last[at], last_excess[at] = here, excess
        at = at[~(close | (high[at] - low[at] < 1e-10) | (low[at] >= farthest[at]))]
