"""Any terms and any sampling covariance, as dense blocks. Blocks of one size are stacked."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ....core.numerics.linalg import Array
from .solver import Solver, blank_traces
from .terms import Term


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

    def at(self, theta: Array) -> Solver:
        return _BlockSolver(self, theta)

    def expand(self, t: int, matrix: Array) -> Iterator[Array]:
        """Return, for each stack, what the (n, d, d) matrix of term t makes of its blocks."""
        for links, rows in zip(self.links, self.stacks, strict=True):
            yield links[t] * self.terms[t].expand(matrix, rows)


class _BlockSolver(Solver):
    def __init__(self, blocks: Blocks, theta: Array) -> None:
        self.blocks = blocks
        self.shape = theta.shape
        self.slopes = {}
        totals = [np.repeat(stack[None], len(theta), axis=0) for stack in blocks.sampling]
        for t, term in enumerate(blocks.terms):
            matrix, slopes = term.covariance(theta)
            for total, part in zip(totals, blocks.expand(t, matrix), strict=True):
                total += part
            for j, slope in zip(term.places, slopes, strict=True):
                self.slopes[j] = list(blocks.expand(t, slope))
        self.log_det = sum(np.linalg.slogdet(total)[1].sum(axis=1) for total in totals)
        self.inverses = [np.linalg.inv(total) for total in totals]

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
            for j, slope in self.slopes.items():
                totals[1][:, j] += (inverse * slope[s]).sum(axis=(1, 2, 3))
            moved = {j: inverse @ slope[s] for j, slope in self.slopes.items()} if order > 1 else {}
            for j, k in itertools.combinations_with_replacement(moved, 2):
                pair = np.einsum("nbij,nbji->n", moved[j], moved[k])
                product = moved[j] @ moved[k] if order > 2 else np.empty(0)
                for a, b in {(j, k), (k, j)}:
                    totals[2][:, a, b] += pair
                    for c in moved if order > 2 else ():
                        totals[3][:, a, b, c] += np.einsum("nbij,nbji->n", product, moved[c])
        return totals
