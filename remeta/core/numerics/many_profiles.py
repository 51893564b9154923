"""Profile limits and ratio tests of many contrasts, from fits at a few values of the variances.

At given variances, holding a contrast at a value lowers the likelihood by ``(centre - value)² /
(2 variance)``. The likelihood, and each contrast's centre and variance, are smooth in the
variances' coordinates. So they are interpolated over a box, and a search costs no further fit.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from . import newton
from .batches import blocks
from .linalg import Array

# With fewer contrasts, the search by refits is as quick.
LEAST_CONTRASTS = 40
# By the number of variances: the degrees to try, and the error that a series may have.
DEGREES = {1: (16, 32, 64), 2: (12, 20, 32), 3: (9, 14)}
_TOLERANCE = {1: 1e-10, 2: 1e-7, 3: 1e-5}
_NUMBERS_AT_ONCE = 2_000_000


class Fits(NamedTuple):
    """At N points: the (N,) deviances, and the (m, N) centres and variances of the contrasts."""

    deviance: Array
    centre: Array
    variance: Array


class Extremes(NamedTuple):
    """The (3, m) lower limits, upper limits and deviances at 0, and their (3, m, d) places."""

    values: Array
    places: Array


def extremes(
    fits_at: Callable[[Array], Fits], low: Array, high: Array, level: float, test: bool
) -> Extremes | None:
    """Return the extremes over the box from `low` to `high`; None if it cannot be interpolated.

    `fits_at` takes (N, d) points. Without `test`, the deviances at 0 are left out.
    """
    d = len(low)
    for degree in DEGREES[d]:
        line = chebyshev.chebpts2(degree + 1)
        nodes = np.stack(np.meshgrid(*[line] * d, indexing="ij"), axis=-1).reshape(-1, d)
        fits = fits_at(low + (high - low) * (nodes + 1) / 2)
        if not np.isfinite(fits.deviance).all():
            return None
        solver = np.linalg.inv(chebyshev.chebvander(line, degree))
        # The centres in their least standard errors, so that one tolerance serves all.
        unit = np.sqrt(fits.variance.min(axis=1, keepdims=True))
        values = fits.deviance[None], fits.centre / unit, np.log(fits.variance / unit**2)
        series = [_series(at_nodes, solver, d) for at_nodes in values]
        is_last = (np.indices([degree + 1] * d) == degree).any(axis=0).ravel()
        sizes = (np.maximum(np.abs(c).max(axis=1), 1) for c in series)
        errors = (np.abs(c[:, is_last]).max(axis=1) for c in series)
        if all((e <= _TOLERANCE[d] * size).all() for e, size in zip(errors, sizes, strict=True)):
            break
    else:
        return None
    found = np.empty((2 + test, len(unit)))
    places = np.empty((*found.shape, d))
    for part in blocks(len(unit), max(_NUMBERS_AT_ONCE // len(nodes) // (d + 1), 1)):
        for j, side in enumerate((-1, 1, 0)[: len(found)]):
            at_nodes = _goal(side, level, values[0], values[1][part], values[2][part])[0]
            start = nodes[at_nodes.argmax(axis=1)]
            peaks = _climb(
                side, level, degree, start, series[0][0], series[1][part], series[2][part]
            )
            found[j, part] = side * peaks.height * unit[part, 0] if side else -peaks.height
            places[j, part] = low + (high - low) * (peaks.x + 1) / 2
    return Extremes(found, places) if np.isfinite(found).all() else None


def _series(values: Array, solver: Array, d: int) -> Array:
    """Return the Chebyshev coefficients of each row of values at the nodes."""
    series = values.reshape(len(values), *[len(solver)] * d)
    for _ in range(d):
        series = np.tensordot(series, solver, (1, 1))
    return series.reshape(values.shape)


@np.errstate(divide="ignore", invalid="ignore")
def _goal(
    side: int, level: float, deviance: Array, centre: Array, log_variance: Array
) -> tuple[Array, tuple[Array | float, ...]]:
    """Return what is maximised, and its derivatives in the last three arguments.

    That is how far a contrast reaches to one side, or for side 0 minus its deviance at 0.
    """
    variance = np.exp(log_variance)
    if not side:
        return -deviance - centre**2 / variance, (-1, -2 * centre / variance, centre**2 / variance)
    half = np.sqrt((level - deviance) * variance)
    reach = np.where(half > 0, side * centre + half, -np.inf)
    return reach, (-variance / (2 * half), side, half / 2)


def _climb(
    side: int,
    level: float,
    degree: int,
    start: Array,
    deviance: Array,
    centres: Array,
    log_variances: Array,
) -> newton.Peaks:
    """Maximise the `_goal` of each contrast over the box, from these series."""
    d = start.shape[1]
    derivative = chebyshev.chebder(np.eye(degree + 1))

    def objective(x: Array, at: Array) -> tuple[Array, Array]:
        plain = [chebyshev.chebvander(column, degree) for column in x.T]
        # The terms themselves, and then their slopes along each coordinate.
        terms = [
            reduce(_outer, [t[:, :-1] @ derivative if j == k else t for j, t in enumerate(plain)])
            for k in range(-1, d)
        ]
        own = (np.broadcast_to(deviance, terms[0].shape), centres[at], log_variances[at])
        parts = np.array([[np.einsum("cn,cn->c", t, series) for t in terms] for series in own])
        goal, slopes = _goal(side, level, *parts[:, 0])
        gradient = np.sum([s * part[1:] for s, part in zip(slopes, parts, strict=True)], axis=0)
        return goal, gradient.T

    return newton.maximize(objective, start, -np.ones(d), np.ones(d))


def _outer(first: Array, second: Array) -> Array:
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)
