"""Intervals from tests that have no closed-form inverse: the outermost crossings."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..core.estimate import Hypothesis
from ..core.linalg import Array
from ..core.problem import WeightedFit, block_width, blocks
from ..core.roots import find_roots


class Signed(NamedTuple):
    """A normal statistic, the signed root that it corrects, and where the null fit lies.

    `place` is 0 on the boundary and otherwise logarithmic in tau2. The statistic can jump
    only where `place` jumps or leaves 0. `spread` is the log ratio of the largest weight to the
    smallest: the likelihood has another peak to jump to only while the weights differ.
    """

    statistic: Array
    root: Array
    place: Array
    spread: Array


def locate(null: WeightedFit) -> tuple[Array, Array]:
    """The `place` and `spread` of a null fit."""
    smallest = null.problem.masked(null.weights, np.inf).min(axis=0)
    least = null.smallest_variance()
    return np.log1p(null.tau2 / least), -np.log(smallest * (null.tau2 + least))


Statistic = Callable[[Any, Hypothesis], Signed]
# probe(rays, distance) -> the fields of Signed, the first two as their excess over the limit
Probe = Callable[[Array, Array], Array]

_MOST_NODES = 300
_BISECTIONS = 16


def invert(estimate: Any, rows: Array, z: float, statistic: Statistic) -> Array:
    """The hull of the values of each ``row @ beta`` with ``|statistic| <= z``, (2, m, n)."""
    centres, errors = estimate.contrast(rows)
    limits = [
        _limits(estimate, row, centre, se, z, statistic)
        for row, centre, se in zip(rows, centres, errors, strict=True)
    ]
    return np.stack(limits, axis=1)


def _limits(
    estimate: Any, row: Array, centre: Array, se: Array, z: float, test: Statistic
) -> Array:
    # One ray leaves each estimate on each side. Distances are asinh(standard errors).
    outcome, side = np.tile(np.arange(len(centre)), 2), np.repeat([-1.0, 1.0], len(centre))

    def value(rays: Array, distance: Array) -> Array:
        return centre[outcome[rays]] + side[rays] * se[outcome[rays]] * np.sinh(distance)

    def probe(rays: Array, distance: Array) -> Array:
        found = np.empty((4, len(rays)))
        for part in blocks(len(rays), block_width(estimate.design.k)):
            hypothesis = Hypothesis.single(row, value(rays[part], distance[part]))
            found[:, part] = test(estimate.take(outcome[rays[part]]), hypothesis)
        found[:2] = -side[rays] * found[:2] - z
        return found

    inner, outer = _bracket(probe, len(side), z)
    distance = np.full(len(side), np.inf)
    rays = np.flatnonzero(outer[0] > inner[0])
    distance[rays] = find_roots(
        lambda which: lambda x: -probe(rays[which], x)[0],
        (inner[0, rays], -inner[1, rays]),
        (outer[0, rays], -outer[1, rays]),
    )
    return value(np.arange(len(side)), distance).reshape(2, -1)


def _bracket(probe: Probe, count: int, z: float) -> tuple[Array, Array]:
    """For each ray, (distance, excess) at the last accepted node and at the node after it."""
    # The far side of the estimate stands in until a node is accepted.
    inner = np.repeat([[-1.0], [-1 - z]], count, axis=1)
    outer = np.full((2, count), -np.inf)
    previous = np.full((3, count), np.nan)
    jumps = np.full((2, 3, count), np.nan)
    distance = np.full(count, np.arcsinh(0.9 * z))
    rays = np.arange(count)
    for _ in range(_MOST_NODES):
        excess, root_excess, place, spread = probe(rays, distance[rays])
        node = np.array([distance[rays], excess, place])
        accepted = excess <= 0
        inner[:, rays[accepted]] = node[:2, accepted]
        first = ~accepted & (outer[0, rays] < inner[0, rays])
        outer[:, rays[first]] = node[:2, first]
        before = previous[2, rays]
        jumped = ~accepted & (np.abs(place - before) > np.where(place * before == 0, 0, 1))
        jumps[:, :, rays[jumped]] = previous[:, rays[jumped]], node[:, jumped]
        previous[:, rays] = node
        # Next to the boundary the statistic can run along its limit and dip back under it.
        grazing = (np.abs(excess) < 0.2) & (place < 3) & (spread > 0)
        remote = (excess < -0.7) | ((excess > 0.7) & (root_excess > 1.5))
        distance[rays] += np.select([remote, grazing], [0.4, 0.05], 0.15)
        # A later jump can bring the statistic back, from further out the more the weights differ.
        safe = (excess > 0.3) & (root_excess > np.where(spread > 0, 1.5 + 0.6 * spread, 0.8))
        rays = rays[~(safe | np.isnan(excess))]
        rays = rays[distance[rays] < 80]
        if not len(rays):
            break

    # Just past a jump there may be an accepted stretch too short for the nodes to hit.
    rays = np.flatnonzero(jumps[0, 0] >= inner[0])
    if len(rays):
        near, far = jumps[:, :, rays]
        for _ in range(_BISECTIONS):
            middle = 0.5 * (near[0] + far[0])
            excess, _, place, _ = probe(rays, middle)
            leaves = (near[2] == 0) | (far[2] == 0)
            like_near = np.where(
                leaves, (place == 0) == (near[2] == 0), abs(place - near[2]) < abs(place - far[2])
            )
            node = np.array([middle, excess, place])
            near, far = np.where(like_near, node, near), np.where(like_near, far, node)
        for node, beyond in ((near, far), (far, jumps[1][:, rays])):
            island = node[1] <= 0
            inner[:, rays[island]], outer[:, rays[island]] = node[:2, island], beyond[:2, island]
    return inner, outer
