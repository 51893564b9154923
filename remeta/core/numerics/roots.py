"""Many bracketed roots at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .linalg import Array

Point = tuple[Array, Array]
# Given the positions of some roots, returns the function that evaluates just those.
Binder = Callable[[Array], Callable[[Array], Array]]

# Enough for bisection alone to exhaust double precision on every second step.
_MOST_STEPS = 130
_TRUSTED_STEPS = 8
_WORTH_COMPACTING = 64


def find_roots(
    bind: Binder, low: Point, high: Point, third: Point | None = None, tolerance: float = 1e-9
) -> Array:
    """Find where each function falls through zero, between ``f(low) > 0`` and ``f(high) <= 0``.

    Points are pairs (x, f(x)), and x should be on a scale of about 1. Steps interpolate the
    inverse function through the last three points, and bisect when that leaves the bracket.
    `tolerance` bounds the last step; the error of a smooth root is far smaller.
    No root's path depends on the others in the batch.
    """
    (x1, f1) = low
    (x2, f2) = high
    lo = x1
    hi = x2
    roots = np.full(len(lo), np.nan)
    where = np.arange(len(lo))
    active = np.ones(len(lo), dtype=bool)
    function = bind(where)
    with np.errstate(all="ignore"):
        if third is None:
            f0 = f1
            previous = (x2 - x1) / (f2 - f1)
        else:
            f0 = third[1]
            previous = (x1 - third[0]) / (f1 - third[1])
        last_step = hi - lo
        for count in range(_MOST_STEPS):
            slope = (x2 - x1) / (f2 - f1)
            x = x2 - f2 * (slope - f1 * (slope - previous) / (f2 - f0))
            if count > _TRUSTED_STEPS and count % 2:
                x = 0.5 * (lo + hi)
            else:
                x = np.where((x >= lo) & (x <= hi), x, 0.5 * (lo + hi))
            step = np.abs(x - x2)
            if count > 1:
                # One short step can come from a huge value far away, so ask for two.
                done = active & (step <= tolerance) & ((last_step < 0.01) | (f2 == 0))
                if done.any():
                    roots[where[done]] = x[done]
                    active &= ~done
                    remaining = int(np.count_nonzero(active))
                    if not remaining:
                        break
                    if len(active) > max(2 * remaining, _WORTH_COMPACTING):
                        state = (where, x, x2, f1, f2, lo, hi, slope, step, active)
                        where, x, x2, f1, f2, lo, hi, slope, step, active = (
                            a[active] for a in state
                        )
                        function = bind(where)
            f = function(x)
            above = f > 0
            lo = np.where(above, x, lo)
            hi = np.where(above, hi, x)
            x1 = x2
            x2 = x
            f0 = f1
            f1 = f2
            f2 = f
            previous = slope
            last_step = step
    return roots
