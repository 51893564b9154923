"""Many small maximisations within bounds at once, by Newton's method."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .linalg import Array

# objective(x, at): the (c,) heights and (c, m) gradients of problems `at` at the (c, m) points x.
Objective = Callable[[Array, Array], tuple[Array, Array]]

# Coordinates are scaled so that 1 is a large move.
_LONGEST_STEP = 2.0
_DIFFERENCE = 1e-6
# A coordinate this near a bound, and heading for it, moves by itself.
_NEAR_BOUND = 1e-3
# Less curvature than this is rounding noise. Where it is upward, move at least so far.
_FLAT = 1e-7
_OFF_SADDLE = 0.3
# Done when a step promises less than this. If no step gains, a larger promise is rounding too.
_LAST_GAIN = 1e-10
_ROUNDING_GAIN = 1e-5
# With the exact Hessian a short last step, which is taken unchecked, about squares the error.
_LAST_EXACT_GAIN = 1e-5
_LAST_EXACT_STEP = 1e-3
# The error that a height may have.
_NOISE = 1e-8
_MOST_STEPS = 200


class Peaks(NamedTuple):
    """Where each search ended, (c, m), its height, and whether it converged."""

    x: Array
    height: Array
    converged: Array


@np.errstate(all="ignore")
def maximize(
    objective: Objective,
    x: Array,
    lower: Array,
    upper: Array,
    costly: bool = False,
    error: Callable[[Array, Array], Array | float] | None = None,
    expansion: Callable[[Array, Array], tuple[Array, Array, Array]] | None = None,
) -> Peaks:
    """Climb from each row of x.

    The Hessian is a difference of gradients, unless an `expansion` gives the height, the gradient
    and minus the Hessian. For a `costly` objective it is updated by BFGS, and
    taken afresh only after a step fails. ``error(x, at)`` is that of heights which are only
    approximate: a search has converged if a step that promises less than that fails.
    """
    x, at = np.clip(x, lower, upper), np.arange(len(x))
    if not x.shape[1]:
        return Peaks(x, objective(x, at)[0], np.ones(len(x), dtype=bool))
    expand = expansion or (lambda x, at: _expand(objective, x, at, upper))
    height, gradient, curvature = expand(x, at)
    converged = np.zeros(len(x), dtype=bool)
    reach = np.ones(len(x))
    at = at[np.isfinite(height)]
    for _ in range(_MOST_STEPS):
        step, gain = _step(x[at], gradient[at], curvature[at], lower, upper)
        trial = np.minimum(np.maximum(x[at] + reach[at, None] * step, lower), upper)
        done = gain < _LAST_GAIN / (100 if costly else 1)
        if expansion:
            done |= (gain < _LAST_EXACT_GAIN) & (np.abs(step).max(axis=1) < _LAST_EXACT_STEP)
        stuck = reach[at] < 1e-8
        converged[at] = done | (stuck & (gain < _ROUNDING_GAIN))
        x[at[done]] = trial[done]
        at = at[~done & ~stuck]
        trial = trial[~done & ~stuck]
        if not len(at):
            break
        if costly:
            new_height, new_gradient = objective(trial, at)
            new_curvature = _bfgs(curvature[at], trial - x[at], gradient[at] - new_gradient)
            if len(stale := at[~(new_height >= height[at]) & (reach[at] == 1)]):
                curvature[stale] = expand(x[stale], stale)[2]
        else:
            new_height, new_gradient, new_curvature = expand(trial, at)
        # Next to a peak the gradient knows better than the heights.
        slack = np.where(gain[~done & ~stuck] < _NOISE, _NOISE, 0) + 1e-14 * np.abs(height[at])
        better = new_height >= height[at] - slack
        better &= np.isfinite(new_gradient).all(axis=1)
        reach[at] = np.where(better, np.minimum(2 * reach[at], 1), reach[at] / 4)
        moved = at[better]
        x[moved] = trial[better]
        height[moved] = new_height[better]
        gradient[moved] = new_gradient[better]
        curvature[moved] = new_curvature[better]
        if error and len(failed := at[~better]):
            converged[failed] = gain[~done & ~stuck][~better] < error(x[failed], failed)
            at = at[~converged[at]]
            if not len(at):
                break
    return Peaks(x, height, converged)


def highest(peaks: Peaks, starts: int) -> Peaks:
    """Return the best of each run of `starts` searches. Among equals, one that converged."""
    score = (peaks.height + 1e-8 * peaks.converged).reshape(-1, starts)
    best = score.argmax(axis=1) + starts * np.arange(len(score))
    return Peaks(*(field[best] for field in peaks))


def _expand(objective: Objective, x: Array, at: Array, upper: Array) -> tuple[Array, Array, Array]:
    """Return the height, the gradient and minus the Hessian."""
    c, m = x.shape
    step = _DIFFERENCE * np.where(x + _DIFFERENCE > upper, -1, 1)
    points = x[:, None] + np.eye(m + 1, m, -1) * step[:, None]
    height, gradient = objective(points.reshape(-1, m), np.repeat(at, m + 1))
    gradient = gradient.reshape(c, m + 1, m)
    curvature = (gradient[:, :1] - gradient[:, 1:]) / step[:, :, None]
    curvature = np.where(np.isfinite(curvature), curvature, np.eye(m))
    usable = np.isfinite(gradient[:, 0]).all(axis=1) & np.isfinite(height[:: m + 1])
    return (
        np.where(usable, height[:: m + 1], -np.inf),
        gradient[:, 0],
        (curvature + curvature.transpose(0, 2, 1)) / 2,
    )


def _step(
    x: Array, gradient: Array, curvature: Array, lower: Array, upper: Array
) -> tuple[Array, Array]:
    """Return an uphill step, and the gain that it promises."""
    room = np.where(gradient < 0, x - lower, upper - x)
    alone = room < _NEAR_BOUND
    blocked = room <= 0
    identity = np.eye(x.shape[1], dtype=bool)
    coupled = ~(alone[:, :, None] | alone[:, None]) | identity
    values, vectors = np.linalg.eigh(np.where(blocked[:, None], identity, curvature * coupled))
    slope = np.einsum("cij,ci->cj", vectors, gradient * ~blocked)
    length = np.abs(slope) / np.maximum(np.abs(values), _FLAT)
    upward = values < -1e3 * _FLAT
    length = np.minimum(np.maximum(length, _OFF_SADDLE * upward), _LONGEST_STEP)
    gain = (np.abs(slope) * length - upward * values * length**2).sum(axis=1) / 2
    return np.einsum("cij,cj->ci", vectors, np.copysign(length, slope)), gain


def _bfgs(curvature: Array, move: Array, change: Array) -> Array:
    values, vectors = np.linalg.eigh(curvature)
    curvature = (vectors * np.abs(values)[:, None]) @ vectors.transpose(0, 2, 1)
    expected = np.einsum("cij,cj->ci", curvature, move)
    observed, before = ((move * v).sum(axis=1)[:, None, None] for v in (change, expected))
    update = (
        change[:, :, None] * change[:, None] / observed
        - expected[:, :, None] * expected[:, None] / before
    )
    return np.where((observed > 0) & (before > 0), curvature + update, curvature / 2)
