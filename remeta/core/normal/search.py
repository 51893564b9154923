"""The global search over tau2.

Every estimate, constrained fit and profile limit is the highest peak of some curve in tau2.
Curves are smooth in ``u = log(1 + tau2 / unit)``, so the slope is scanned on an even grid in u,
each fall through zero is refined, and heights are computed only to choose between peaks.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..numerics.batches import block_width, blocks
from ..numerics.linalg import Array, dot
from ..numerics.roots import Point, find_roots
from .problem import Problem, WeightedFit

# curve(fit, target, outcome). Several targets can share an outcome's scan: `target` is then a
# column that broadcasts against `outcome`; otherwise the two have one entry per column of `fit`.
Curve = Callable[[WeightedFit, Array, Array], Array]

_CELLS = 12
_WIDEST_CELL = 0.5
_ZOOM = 8
# Beyond this, squared weights underflow.
LARGEST_TAU2 = 1e100
UNLIMITED = (0.0, np.inf)


@dataclass(frozen=True)
class Tau2Peaks:
    """The local maxima of curves in tau2, with one entry for each peak."""

    target: Array
    outcome: Array
    tau2: Array

    def take(self, keep: Array) -> Tau2Peaks:
        return Tau2Peaks(self.target[keep], self.outcome[keep], self.tau2[keep])

    @staticmethod
    def join(parts: list[Tau2Peaks]) -> Tau2Peaks:
        return Tau2Peaks(*map(np.concatenate, zip(*(vars(p).values() for p in parts), strict=True)))


def ceiling(problem: Problem, scale: Array | float = 1.0, extra: Array | float = 0.0) -> Array:
    """Return a tau2 beyond which the likelihood only falls, under every built-in penalty.

    With s = tau2 + min(var) and gap = max(var) - min(var), twice the score is at most
    ``SS / s² + 2 / (3 s) - (K - p) / (s + gap)``. SS is any residual sum of squares,
    here times `scale` and plus the `extra` that a constraint would add.
    """
    squares = dot(problem.y, problem.y) * scale + extra
    gap = problem.masked(problem.var).max(axis=0) - problem.min_var
    a = problem.df_resid - 2 / 3
    b = squares + gap * (2 / 3)
    return np.maximum((b + np.sqrt(b * b + 4 * a * squares * gap)) * (0.55 / a), problem.min_var)


@dataclass(frozen=True)
class Search:
    """The search for the peaks of curves in tau2, over the outcomes of a problem.

    Curves over the outcomes of a problem. `unit` (n,) is where the axis turns logarithmic.
    What is found lies within the `support`, on whose bounds a curve may jump.
    """

    problem: Problem
    unit: Array
    targets: int = 1
    tolerance: float = 1e-9
    support: tuple[float, float] = UNLIMITED

    def evaluate(self, curve: Curve, target: Array, outcome: Array, tau2: Array) -> Array:
        """Evaluate a curve at a list of points."""
        values = np.empty(len(outcome))
        with np.errstate(all="ignore"):
            for part in blocks(len(outcome), block_width(self.problem.design.k)):
                fit = WeightedFit(self.problem.take(outcome[part]), tau2[part])
                values[part] = curve(fit, target[part], outcome[part])
        return values

    def extend(self, top: Array, curve: Curve) -> Array:
        """Raise `top` until a curve is negative there; it is infinite where that never happens."""
        top = top.copy()
        outcome = np.arange(self.problem.n)
        for factor in np.exp(2.0 ** np.minimum(np.arange(40) / 2, 3.5)):
            outcome = outcome[self.evaluate(curve, 0 * outcome, outcome, top[outcome]) >= 0]
            top[outcome] *= factor
            top[top > LARGEST_TAU2] = np.inf
            outcome = outcome[top[outcome] < np.inf]
            if not len(outcome):
                break
        top[outcome] = np.inf
        return top

    def crossings(self, curve: Curve, target: Array, outcome: Array, a: Array, b: Array) -> Array:
        """Return where a curve falls through zero between ``tau2 = a`` and ``tau2 = b``."""
        both = np.concatenate([a, b])
        u = np.log1p(both / np.tile(self.unit[outcome], 2)).reshape(2, -1)
        f = self.evaluate(curve, np.tile(target, 2), np.tile(outcome, 2), both).reshape(2, -1)
        return self._refine(curve, target, outcome, (u[0], f[0]), (u[1], f[1]))

    def peaks(self, slope: Curve, top: Array) -> Tau2Peaks:
        """Return all local maxima on [0, top]. An outcome with an undefined slope has none."""
        unit = self.unit

        def per_u(fit: WeightedFit, target: Array, outcome: Array) -> Array:
            return slope(fit, target, outcome) * (fit.tau2 + unit[outcome])

        with np.errstate(all="ignore"):
            width = np.log1p(top / unit)
            span = _CELLS * _WIDEST_CELL
            if width.max() <= span:
                return self._scan(per_u, np.arange(len(top)), width, _CELLS)
            # The grid depends on the outcome alone, so that a batch equals its single fits.
            doublings = np.ceil(np.log2(np.maximum(width / span, 1)))
            batches = [Tau2Peaks(np.zeros(0, int), np.zeros(0, int), np.zeros(0))]
            for level in np.unique(doublings[np.isfinite(doublings)]):
                outcome = np.flatnonzero(doublings == level)
                batches.append(self._scan(per_u, outcome, width[outcome], _CELLS << int(level)))
            return Tau2Peaks.join(batches)

    def maximize(self, slope: Curve, height: Curve, top: Array) -> Array:
        """Return the tau2 of the highest peak, shape (targets, n); NaN where there is none."""
        peaks = self.peaks(slope, top)
        best = np.full(self.targets * self.problem.n, np.nan)
        key = peaks.target * self.problem.n + peaks.outcome
        best[key] = peaks.tau2
        counts = np.bincount(key, minlength=1)
        if counts.max() > 1:
            contested = counts[key] > 1
            rivals = peaks.take(contested)
            key = key[contested]
            heights = self.evaluate(height, rivals.target, rivals.outcome, rivals.tau2)
            order = np.lexsort((np.nan_to_num(heights, nan=-np.inf), key))
            winners = order[np.append(np.diff(key[order]) != 0, True)]
            best[key[winners]] = rivals.tau2[winners]
        return best.reshape(self.targets, -1)

    def tabulate(self, curve: Curve, outcome: Array, tau2: Array) -> Array:
        """Evaluate a curve on (points, outcomes) values of tau2: (targets, points, outcomes)."""
        points, n = tau2.shape
        values = np.empty((self.targets, points, n))
        target = np.arange(self.targets)[:, None]
        width = block_width(self.problem.design.k)
        for part in blocks(n, width):
            index = outcome[part]
            stack = max(1, width // len(index))
            problem = None
            for rows in blocks(points, stack):
                candidates = tau2[rows, part]
                if problem is None or problem.n != candidates.size:
                    tiled = np.concatenate([index] * len(candidates))
                    problem = self.problem.take(tiled)
                heights = curve(WeightedFit(problem, candidates.ravel()), target, tiled)
                values[:, rows, part] = heights.reshape(-1, *candidates.shape)
        return values

    def _scan(self, slope: Curve, outcome: Array, width: Array, cells: int) -> Tau2Peaks:
        step = width / cells
        u = np.arange(cells + 1.0)[:, None] * step
        g = self.tabulate(slope, outcome, self.unit[outcome] * np.expm1(u))
        defined = ~np.isnan(g).any(axis=(0, 1))
        doubtful = _may_hide_roots(g) & defined
        brackets = [_falls(u, g, outcome, defined & ~doubtful)]
        if doubtful.any():
            cell, column = doubtful.nonzero()
            fine = (cell + np.linspace(0, 1, _ZOOM + 1)[:, None]) * step[column]
            closer = self.tabulate(
                slope, outcome[column], self.unit[outcome[column]] * np.expm1(fine)
            )
            # The ends must agree with the neighbouring cells to the last bit.
            closer[:, 0] = g[:, cell, column]
            closer[:, -1] = g[:, cell + 1, column]
            brackets.append(_falls(fine, closer, outcome[column], True))
        target, owner, x, f = (
            np.concatenate(parts, axis=-1) for parts in zip(*brackets, strict=True)
        )
        inside = Tau2Peaks(
            target, owner, self._refine(slope, target, owner, *zip(x, f, strict=True))
        )
        target, column = ((g[:, 0] <= 0) & defined).nonzero()
        return Tau2Peaks.join([Tau2Peaks(target, outcome[column], np.zeros(len(column))), inside])

    def _refine(self, curve: Curve, target: Array, outcome: Array, *points: Point) -> Array:
        """Where a curve falls through zero between the first two points; perhaps on a bound."""
        if self.support == UNLIMITED:
            return self._roots(curve, target, outcome, *points)
        unit = self.unit[outcome]
        low, high = ((unit * np.expm1(u)).clip(*self.support) for u, _ in points[:2])
        at_low, at_high = (self.evaluate(curve, target, outcome, end) for end in (low, high))
        tau2 = np.where(at_high > 0, high, low)
        at = (at_low > 0) & (at_high <= 0)
        ends = ((np.log1p(end / unit)[at], f[at]) for end, f in ((low, at_low), (high, at_high)))
        tau2[at] = self._roots(curve, target[at], outcome[at], *ends)
        return tau2.clip(*self.support)

    def _roots(self, curve: Curve, target: Array, outcome: Array, *points: Point) -> Array:
        roots = np.empty(len(outcome))
        # Slightly wider than a block, so that a few second peaks do not start another pass.
        for part in blocks(len(outcome), 1 + block_width(self.problem.design.k) * 9 // 8):

            def bind(which: Array, part: slice = part) -> Callable[[Array], Array]:
                targets = target[part][which]
                outcomes = outcome[part][which]
                problem = self.problem.take(outcomes)
                unit = self.unit[outcomes]
                return lambda u: curve(WeightedFit(problem, unit * np.expm1(u)), targets, outcomes)

            low, high, *third = ((x[part], f[part]) for x, f in points)
            roots[part] = find_roots(bind, low, high, third[0] if third else None, self.tolerance)
        return self.unit[outcome] * np.expm1(roots)


def _falls(u: Array, g: Array, outcome: Array, allowed: Array | bool) -> tuple[Array, ...]:
    """Return the allowed cells in which a slope falls through zero.

    Returns their targets and outcomes, and u and the slope at both ends and at a neighbour.
    """
    rising = g > 0
    falls = (rising[:, :-1] > rising[:, 1:]) & allowed
    target, cell, column = np.unravel_index(np.flatnonzero(falls), falls.shape)
    nodes = np.array([cell, cell + 1, np.abs(cell - 1) + (cell == 0)])
    return target, outcome[column], u[nodes, column], g[target, nodes, column]


def _may_hide_roots(g: Array) -> Array:
    """Return the cells where a slope is small enough, for its bend, to cross zero and return."""
    nodes = np.zeros(g.shape[1:], dtype=bool)
    for slope in g:
        steps = slope[1:] - slope[:-1]
        size = np.abs(slope)
        cell = np.maximum(size[1:], size[:-1])
        nodes[1:-1] |= np.minimum(cell[1:], cell[:-1]) < np.abs(steps[1:] - steps[:-1])
    return nodes[1:] | nodes[:-1]
