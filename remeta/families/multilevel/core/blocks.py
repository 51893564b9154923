"""Any terms and any sampling covariance, as dense blocks. Blocks of one size are stacked."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from ....core.numerics.linalg import Array, invert
from .solver import Solver, blank_traces
from .terms import Term

# Up to so many rows, one sweep over all blocks is quicker than LAPACK on each.
_SMALL = 6
# The most numbers to keep for a term's `Blocks.patterns` in one stack.
_MOST_PATTERN = 500_000


def by_size(labels: Array) -> list[Array]:
    """Return, for each size of block, the (blocks, size) rows of the blocks that have it."""
    sizes = np.bincount(labels)[labels]
    order = np.lexsort((labels, sizes))
    parts = np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1)
    return [rows.reshape(-1, sizes[rows[0]]) for rows in parts]


def gather(cov: sparse.csr_matrix, rows: Array) -> Array:
    """Return the dense blocks of a matrix that is block diagonal over these (blocks, size) rows."""
    part = cov[rows.ravel()][:, rows.ravel()].tocoo()
    size = rows.shape[1]
    blocks = np.zeros((*rows.shape, size))
    blocks[part.row // size, part.row % size, part.col % size] = part.data
    return blocks


class Blocks:
    """A covariance made of dense blocks. The solver's rows are those of `stacks`, in order."""

    def __init__(
        self, terms: list[Term], var: Array, cov: sparse.csr_matrix | None, stacks: list[Array]
    ) -> None:
        self.terms = terms
        self.places = [int(j) for term in terms for j in term.places]
        self.sampling = [
            var[rows][:, None] * np.eye(rows.shape[1]) if cov is None else gather(cov, rows)
            for rows in stacks
        ]
        self.links = [[term.link(term.groups[rows]) for term in terms] for rows in stacks]
        self.stacks = stacks
        self.edges = np.cumsum([0, *(rows.size for rows in stacks)])

    @cached_property
    def patterns(self) -> list[list[Array | None]]:
        """By term and stack, the blocks that each cell of its (d, d) matrix makes, flattened.

        One product with them expands a matrix, and another gives its traces. None if too large.
        """
        return [
            [
                (
                    links[t]
                    * term.expand(np.eye(term.size**2).reshape(-1, term.size, term.size), rows)
                ).reshape(term.size**2, -1)
                if term.size**2 * max(links[t].size, term.size**2) <= _MOST_PATTERN
                else None
                for links, rows in zip(self.links, self.stacks, strict=True)
            ]
            for t, term in enumerate(self.terms)
        ]

    def at(self, theta: Array) -> Solver:
        return _BlockSolver(self, theta)

    def expand(self, t: int, matrix: Array) -> Iterator[Array]:
        """Return, for each stack, what the (n, d, d) matrix of term t makes of its blocks."""
        for links, rows, pattern in zip(self.links, self.stacks, self.patterns[t], strict=True):
            if pattern is None:
                yield links[t] * self.terms[t].expand(matrix, rows)
            else:
                yield (matrix.reshape(-1, len(pattern)) @ pattern).reshape(-1, *links[t].shape)


def _inverted(blocks: Array) -> tuple[Array, Array]:
    """Return the inverses of (n, m, b, b) blocks, and the (n,) sums of their log determinants."""
    n, m, size, _ = blocks.shape
    if size > _SMALL:
        return np.linalg.inv(blocks), np.linalg.slogdet(blocks)[1].sum(axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        inverses, pivots = invert(np.ascontiguousarray(blocks.reshape(-1, size, size).T))
        log_det = np.log(np.abs(pivots)).reshape(size, n, m).sum(axis=(0, 2))
    if not np.isfinite(log_det).all():
        return np.linalg.inv(blocks), np.linalg.slogdet(blocks)[1].sum(axis=1)
    return np.ascontiguousarray(inverses.T).reshape(blocks.shape), log_det


class _BlockSolver(Solver):
    def __init__(self, blocks: Blocks, theta: Array) -> None:
        self.blocks = blocks
        self.shape = theta.shape
        # For each parameter, its term and the derivative of that term's matrix.
        self._derivatives: dict[int, tuple[int, Array]] = {}
        totals = [np.repeat(stack[None], len(theta), axis=0) for stack in blocks.sampling]
        for t, term in enumerate(blocks.terms):
            matrix, slopes = term.covariance(theta)
            for total, part in zip(totals, blocks.expand(t, matrix), strict=True):
                total += part
            for j, slope in zip(term.places, slopes, strict=True):
                self._derivatives[j] = t, slope
        inverted = [*map(_inverted, totals)]
        self.inverses = [inverse for inverse, _ in inverted]
        self.log_det = sum(log_det for _, log_det in inverted)

    @cached_property
    def slopes(self) -> dict[int, list[Array]]:
        """For each parameter, the derivative of each stack of blocks."""
        return {j: list(self.blocks.expand(*pair)) for j, pair in self._derivatives.items()}

    def _apply(self, stacks: list[Array], values: Array) -> Array:
        solved = np.empty((self.shape[0], *values.shape[1:]))
        for stack, (a, b) in zip(stacks, itertools.pairwise(self.blocks.edges), strict=True):
            part = values[:, :, a:b].reshape(*values.shape[:2], *stack.shape[1:3]).swapaxes(1, 2)
            solved[:, :, a:b] = (part @ stack).swapaxes(1, 2).reshape(*solved.shape[:2], -1)
        return solved

    def solve(self, values: Array) -> Array:
        return self._apply(self.inverses, values)

    def times(self, j: int, values: Array) -> Array:
        return self._apply(self.slopes[j], values)

    def traces(self, order: int) -> list[Array]:
        totals = blank_traces(self.shape, order)
        totals[0] += self.log_det
        for s, inverse in enumerate(self.inverses):
            patterns = (of_term[s] for of_term in self.blocks.patterns)
            flat = inverse.reshape(len(inverse), -1)
            by_cell = [None if own is None else flat @ own.T for own in patterns]
            for j, (t, slope) in self._derivatives.items():
                if (cells := by_cell[t]) is None:
                    totals[1][:, j] += (inverse * self.slopes[j][s]).sum(axis=(1, 2, 3))
                else:
                    totals[1][:, j] += (cells * slope.reshape(-1, cells.shape[1])).sum(axis=1)
            moved = {j: inverse @ slope[s] for j, slope in self.slopes.items()} if order > 1 else {}
            for j, k in itertools.combinations_with_replacement(moved, 2):
                pair = np.einsum("nbij,nbji->n", moved[j], moved[k])
                product = moved[j] @ moved[k] if order > 2 else np.empty(0)
                for a, b in {(j, k), (k, j)}:
                    totals[2][:, a, b] += pair
                    for c in moved if order > 2 else ():
                        totals[3][:, a, b, c] += np.einsum("nbij,nbji->n", product, moved[c])
        return totals
