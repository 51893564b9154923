"""Nested intercepts with independent sampling errors, in time and memory linear in the rows.

Given the levels inside it, a group's weighted mean has a precision s, and its own effect makes that
1 / (1/s + theta). So everything follows from sums, level by level (Woodbury's identity).
"""

from __future__ import annotations

import numpy as np

from ....core.numerics.linalg import Array
from .solver import Solver, blank_traces
from .terms import Term


class Nested:
    """A covariance of nested random intercepts.

    `terms` run from the innermost outwards, and the rows of each group are adjacent.
    """

    def __init__(self, terms: list[Term], var: Array) -> None:
        self.var = var
        self.places = [int(term.variances[0]) for term in terms]
        # For each level: its first rows, its sizes, and its first groups of the level inside it.
        self.starts = [np.flatnonzero(np.diff(term.groups, prepend=-1)) for term in terms]
        self.sizes = [np.diff(starts, append=len(var)) for starts in self.starts]
        inside = [np.arange(len(var)), *self.starts]
        self.members = [np.searchsorted(a, b) for a, b in zip(inside, self.starts, strict=False)]

    def at(self, theta: Array) -> Solver:
        return _NestedSolver(self, theta)

    def total(self, level: int, values: Array) -> Array:
        """Return the sum over each group."""
        starts = self.starts[level]
        return values if len(starts) == len(self.var) else np.add.reduceat(values, starts, axis=-1)

    def spread(self, level: int, values: Array) -> Array:
        """Return each group's value on each of its rows."""
        return (
            values
            if values.shape[-1] == len(self.var)
            else np.repeat(values, self.sizes[level], axis=-1)
        )


class _NestedSolver(Solver):
    def __init__(self, nested: Nested, theta: Array) -> None:
        self.nested = nested
        self.shape = theta.shape
        self.theta = theta[:, nested.places]
        # A term with a group for each row only adds to the sampling variances.
        self.of_rows = bool(nested.starts) and len(nested.starts[0]) == len(nested.var)
        self.var = nested.var + (self.theta[:, :1] if self.of_rows else np.zeros((len(theta), 1)))
        self.weights = weights = 1 / self.var[:, None]
        self.levels = []
        for level in range(self.of_rows, len(nested.places)):
            variance = self.theta[:, level, None, None]
            kept = 1 / (1 + variance * nested.total(level, weights))
            self.levels.append((level, weights, variance * kept))
            if level + 1 < len(nested.places):
                weights = weights * nested.spread(level, kept)

    def solve(self, values: Array) -> Array:
        solved = values * self.weights
        for level, weights, share in self.levels:
            solved -= weights * self.nested.spread(level, share * self.nested.total(level, solved))
        return solved

    def times(self, j: int, values: Array) -> Array:
        level = self.nested.places.index(j)
        return self.nested.spread(level, self.nested.total(level, values))

    def traces(self, order: int) -> list[Array]:
        """Return the traces as derivatives of the log determinant, by the chain rule."""
        places = self.nested.places
        n = len(self.var)
        totals = [np.zeros((*[len(places)] * k, n)) for k in range(order + 1)]

        def add_log(series: list[Array]) -> None:
            x = 1 / series[0]
            orders = slice(len(series[1]))
            higher = (c * x**k for k, c in ((2, -1), (3, 2))[: order - 1])
            for k, part in enumerate(_compose(series, [np.log(series[0]), x, *higher])):
                totals[k][(orders,) * k] += part.sum(axis=-1)

        variance = [self.var, *(np.zeros((*[0] * k, *self.var.shape)) for k in range(1, order + 1))]
        variance = _with_own(variance, 0.0) if self.of_rows else variance
        add_log(variance)
        for level, _, _ in self.levels:
            members = self.nested.members[level]
            precision = [np.add.reduceat(part, members, axis=-1) for part in _reciprocal(variance)]
            variance = _with_own(_reciprocal(precision), self.theta[:, level, None])
            add_log(precision)
            add_log(variance)
        by_order = blank_traces(self.shape, order)
        for k, (total, factor) in enumerate(zip(totals, (1, 1, -1, 0.5), strict=False)):
            by_order[k].T[np.ix_(*[places] * k)] = factor * total
        return by_order


# A series is a quantity of shape (n, groups) and its derivatives in the variances of the levels so
# far, which make the leading axes.


def _compose(series: list[Array], outer: list[Array]) -> list[Array]:
    """Return the series of f(quantity), from f and its derivatives there."""
    first = series[1]
    composed = [outer[0], outer[1] * first]
    if len(series) > 2:
        square = first[:, None] * first
        composed.append(outer[2] * square + outer[1] * series[2])
    if len(series) > 3:
        mixed = series[2][:, :, None] * first
        mixed = mixed + mixed.swapaxes(1, 2) + mixed.swapaxes(0, 2)
        composed.append(
            outer[3] * square[:, :, None] * first + outer[2] * mixed + outer[1] * series[3]
        )
    return composed


def _reciprocal(series: list[Array]) -> list[Array]:
    outer = [1 / series[0]]
    for k in range(1, len(series)):
        outer.append(-k * outer[0] * outer[-1])
    return _compose(series, outer)


def _with_own(series: list[Array], variance: Array | float) -> list[Array]:
    """Add the next level's variance."""
    m = len(series[1])
    shifted = [series[0] + variance]
    for k, part in enumerate(series[1:], 1):
        shifted.append(np.zeros((*[m + 1] * k, *series[0].shape)))
        shifted[-1][(slice(m),) * k] = part
    shifted[1][m] = 1
    return shifted
