"""Intervals from tests that have no closed-form inverse: the outermost crossings.

A scan leaves each estimate on both sides, at distances measured in asinh(standard errors). The
statistic need not be monotone, so the scan goes on until a return below the critical value is
implausible. Its constants were tuned on simulated data and are not bounds:
benchmarks/skovgaard.py measures how often they miss.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, TypeVar, cast

import numpy as np

from ..core.estimate import Estimate, Hypothesis
from ..core.normal.problem import WeightedFit
from ..core.numerics.batches import block_width, blocks
from ..core.numerics.linalg import Array
from ..core.numerics.roots import find_roots

# The scan starts just inside the Wald limit, where most statistics still accept.
_START = 0.9
_MOST_NODES = 300
_FARTHEST = 80
# Steps: where the statistic runs along its critical value, ordinarily, and far from it.
_FINE_STEP = 0.05
_STEP = 0.15
_LONG_STEP = 0.4
# An excess this small can dip below zero and return, while `null_tau2` is under the second value.
_CLOSE_EXCESS = 0.2
_NEAR_BOUNDARY = 3
# An excess this large is far from a crossing; above it, the uncorrected root must be far too.
_FAR_EXCESS = 0.7
_FAR_ROOT_EXCESS = 1.5
# The scan ends at this excess, if the root's is beyond the reach of a jump: the second value under
# equal weights, and otherwise `_FAR_ROOT_EXCESS` plus the third times `weight_range`.
_FINAL_EXCESS = 0.3
_FINAL_ROOT_EXCESS = 0.8
_JUMP_PER_RANGE = 0.6
# A change in `null_tau2` between two nodes that marks a move to another peak.
_PEAK_CHANGE = 1
_BISECTIONS = 16


class Signed(NamedTuple):
    """A normal statistic, the signed root that it corrects, and the state of the null fit.

    `null_tau2` is ``log(1 + tau2 / smallest variance)``. The statistic can jump only where that
    jumps or leaves 0. `weight_range` is the log ratio of the largest weight to the smallest: the
    likelihood has another peak to jump to only while the weights differ.
    """

    statistic: Array
    root: Array
    null_tau2: Array
    weight_range: Array


def null_fit_state(null: WeightedFit) -> tuple[Array, Array]:
    """Return the `null_tau2` and `weight_range` of a null fit."""
    smallest = null.problem.masked(null.weights, np.inf).min(axis=0)
    least = null.smallest_variance()
    return np.log1p(null.tau2 / least), -np.log(smallest * (null.tau2 + least))


Fit = TypeVar("Fit", bound=Estimate)
# probe(scans, distance): `Signed`, its first two fields as their excess over the critical value.
Probe = Callable[[Array, Array], Signed]
# The rows of an array of nodes, which has a column for each scan.
_DISTANCE, _EXCESS, _NULL_TAU2 = range(3)


class _Brackets(NamedTuple):
    """The ranges within which each scan crosses its cut-off.

    For each scan: the last accepted node, the next, and the nodes around the last jump.
    """

    inner: Array
    outer: Array
    before_jump: Array
    after_jump: Array


def invert(
    estimate: Fit, rows: Array, z: float, statistic: Callable[[Fit, Hypothesis], Signed]
) -> Array:
    """Return the hull of the values of each ``row @ beta`` with ``|statistic| <= z``, (2, m, n)."""
    centres, errors = estimate.contrast(rows)
    limits = [
        _limits(estimate, row, centre, se, z, statistic)
        for row, centre, se in zip(rows, centres, errors, strict=True)
    ]
    return np.stack(limits, axis=1)


def _limits(
    estimate: Fit,
    row: Array,
    centre: Array,
    se: Array,
    z: float,
    test: Callable[[Fit, Hypothesis], Signed],
) -> Array:
    outcome = np.tile(np.arange(len(centre)), 2)
    side = np.repeat([-1.0, 1.0], len(centre))

    def value(scans: Array, distance: Array) -> Array:
        return centre[outcome[scans]] + side[scans] * se[outcome[scans]] * np.sinh(distance)

    def probe(scans: Array, distance: Array) -> Signed:
        probed = np.empty((len(Signed._fields), len(scans)))
        for part in blocks(len(scans), block_width(estimate.design.k)):
            hypothesis = Hypothesis.single(row, value(scans[part], distance[part]))
            probed[:, part] = test(cast(Fit, estimate.take(outcome[scans[part]])), hypothesis)
        probed[:2] = -side[scans] * probed[:2] - z
        return Signed(*probed)

    brackets = _scan(probe, len(side), z)
    _search_jumps(probe, brackets)
    inner = brackets.inner
    outer = brackets.outer
    distance = np.full(len(side), np.inf)
    scans = np.flatnonzero(outer[_DISTANCE] > inner[_DISTANCE])
    distance[scans] = find_roots(
        lambda which: lambda x: -probe(scans[which], x).statistic,
        (inner[_DISTANCE, scans], -inner[_EXCESS, scans]),
        (outer[_DISTANCE, scans], -outer[_EXCESS, scans]),
    )
    return value(np.arange(len(side)), distance).reshape(2, -1)


def _scan(probe: Probe, count: int, z: float) -> _Brackets:
    """Step outwards until every scan is safely in the region of rejection."""
    # The far side of the estimate stands in until a node is accepted.
    inner = np.repeat([[-1.0], [-1 - z], [np.nan]], count, axis=1)
    outer = np.full((3, count), -np.inf)
    previous, before_jump, after_jump = np.full((3, 3, count), np.nan)
    distance = np.full(count, np.arcsinh(_START * z))
    scans = np.arange(count)
    for _ in range(_MOST_NODES):
        probed = probe(scans, distance[scans])
        node = np.array([distance[scans], probed.statistic, probed.null_tau2])
        accepted = probed.statistic <= 0
        inner[:, scans[accepted]] = node[:, accepted]
        first = ~accepted & (outer[_DISTANCE, scans] < inner[_DISTANCE, scans])
        outer[:, scans[first]] = node[:, first]
        jumped = ~accepted & _jumps(previous[_NULL_TAU2, scans], probed.null_tau2)
        before_jump[:, scans[jumped]] = previous[:, scans[jumped]]
        after_jump[:, scans[jumped]] = node[:, jumped]
        previous[:, scans] = node
        distance[scans] += _step(probed)
        scans = scans[~_is_final(probed) & (distance[scans] < _FARTHEST)]
        if not len(scans):
            break
    return _Brackets(inner, outer, before_jump, after_jump)


def _jumps(before: Array, after: Array) -> Array:
    """Return whether the null fit left the boundary, reached it, or moved to another peak."""
    return np.abs(after - before) > np.where(after * before == 0, 0, _PEAK_CHANGE)


def _step(probed: Signed) -> Array:
    excess = probed.statistic
    close = (np.abs(excess) < _CLOSE_EXCESS) & (probed.null_tau2 < _NEAR_BOUNDARY)
    far = (excess < -_FAR_EXCESS) | ((excess > _FAR_EXCESS) & (probed.root > _FAR_ROOT_EXCESS))
    return np.select([far, close & (probed.weight_range > 0)], [_LONG_STEP, _FINE_STEP], _STEP)


def _is_final(probed: Signed) -> Array:
    unequal = _FAR_ROOT_EXCESS + _JUMP_PER_RANGE * probed.weight_range
    reach = np.where(probed.weight_range > 0, unequal, _FINAL_ROOT_EXCESS)
    return ((probed.statistic > _FINAL_EXCESS) & (probed.root > reach)) | np.isnan(probed.statistic)


def _search_jumps(probe: Probe, brackets: _Brackets) -> None:
    """Move a bracket out to an accepted stretch beside a jump, too short for the nodes to hit."""
    inner, outer, before_jump, after_jump = brackets
    scans = np.flatnonzero(before_jump[_DISTANCE] >= inner[_DISTANCE])
    if not len(scans):
        return
    near = before_jump[:, scans]
    far = after_jump[:, scans]
    for _ in range(_BISECTIONS):
        middle = 0.5 * (near[_DISTANCE] + far[_DISTANCE])
        probed = probe(scans, middle)
        here = probed.null_tau2
        a = near[_NULL_TAU2]
        b = far[_NULL_TAU2]
        like_near = np.where(
            (a == 0) | (b == 0), (here == 0) == (a == 0), abs(here - a) < abs(here - b)
        )
        node = np.array([middle, probed.statistic, here])
        near = np.where(like_near, node, near)
        far = np.where(like_near, far, node)
    for node, beyond in ((near, far), (far, after_jump[:, scans])):
        accepted = node[_EXCESS] <= 0
        inner[:, scans[accepted]] = node[:, accepted]
        outer[:, scans[accepted]] = beyond[:, accepted]
