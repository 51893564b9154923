"""Intercepts that cut across the blocks, by a system the size of their number of groups.

With Z their design, H their covariance and W0 the inverse of the rest, Woodbury's identity gives
W = W0 - W0 Z (I + H Z'W0 Z)⁻¹ H Z'W0.
"""

from __future__ import annotations

import itertools

import numpy as np
from scipy import sparse

from ....core.numerics.linalg import Array
from .blocks import Blocks
from .nested import Nested
from .solver import Solver, flip, second_trace_change
from .terms import Term


class Crossed:
    """A covariance with crossed `terms` on top of the `rest`."""

    def __init__(self, terms: list[Term], rest: Nested | Blocks) -> None:
        self.rest = rest
        self.terms = {int(term.variances[0]): term for term in terms}
        rows = np.arange(len(terms[0].groups))
        ends = np.cumsum([term.count for term in terms])
        self.designs = {
            j: sparse.csr_matrix((np.ones(len(rows)), (t.groups, rows)))
            for j, t in self.terms.items()
        }
        self.spans = {
            j: slice(end - t.count, end)
            for (j, t), end in zip(self.terms.items(), ends, strict=True)
        }
        self.design = sparse.vstack(list(self.designs.values())).tocsr()
        self.known = {
            j: np.eye(t.count) if t.known is None else t.known for j, t in self.terms.items()
        }

    def at(self, theta: Array) -> Solver:
        return _CrossedSolver(self, theta)


def _totals(design: sparse.csr_matrix, values: Array) -> Array:
    return (design @ values.reshape(-1, values.shape[-1]).T).T.reshape(*values.shape[:2], -1)


class _CrossedSolver(Solver):
    def __init__(self, crossed: Crossed, theta: Array) -> None:
        self.crossed = crossed
        self.rest = crossed.rest.at(theta)
        self.factor = self.rest.solve(crossed.design.toarray()[None])
        self.gram = _totals(crossed.design, self.factor)
        term_covariance = np.zeros_like(self.gram)
        for j, span in crossed.spans.items():
            term_covariance[:, span, span] = theta[:, j, None, None] * crossed.known[j]
        system = np.eye(term_covariance.shape[1]) + term_covariance @ self.gram
        self.log_det = np.linalg.slogdet(system)[1]
        self.middle = np.linalg.solve(system, term_covariance)

    def solve(self, values: Array) -> Array:
        return self.rest.solve(values) - values @ flip(self.factor) @ self.middle @ self.factor

    def times(self, j: int, values: Array) -> Array:
        if (term := self.crossed.terms.get(j)) is None:
            return self.rest.times(j, values)
        totals = _totals(self.crossed.designs[j], values)
        return (totals if term.known is None else totals @ term.known)[:, :, term.groups]

    def traces(self, order: int) -> list[Array]:
        totals = self.rest.traces(order)
        crossed = self.crossed
        totals[0] += self.log_det
        weighted = self.middle @ self.factor
        kept = []
        for j, span in crossed.spans.items():
            totals[1][:, j] = (self.gram[:, span, span] * crossed.known[j]).sum(axis=(1, 2))
        for k in range(totals[1].shape[1]):
            moved = self.times(k, self.factor)
            totals[1][:, k] -= np.einsum("nak,nak->n", weighted, moved)
            if order > 1:
                kept.append(moved)
                for j, span in crossed.spans.items():
                    inner = moved[:, span] @ flip(self.factor[:, span])
                    totals[2][:, j, k] = totals[2][:, k, j] = (inner * crossed.known[j]).sum(
                        axis=(1, 2)
                    )
        if order > 1:
            totals[2] += second_trace_change(self.rest, kept, self.factor, self.middle)
        if order > 2:
            self._add_third(totals[3], kept)
        return totals

    def _add_third(self, third: Array, moved: list[Array]) -> None:
        """Expand tr(W G[j] W G[k] W G[l]) in the two parts of W."""
        solved = [self.rest.solve(each) for each in moved]
        weighted = [self.middle @ each for each in solved]
        inner = np.stack([self.middle @ each @ flip(self.factor) for each in moved], axis=1)
        once = np.zeros_like(third)
        for j, k in itertools.product(range(len(moved)), repeat=2):
            across = moved[j] @ flip(solved[k])
            again = self.times(j, solved[k])
            for index, span in self.crossed.spans.items():
                value = (across[:, span, span] * self.crossed.known[index]).sum(axis=(1, 2))
                third[:, index, j, k] = third[:, j, index, k] = third[:, j, k, index] = value
            # Each of these terms comes up once for each of the three places.
            pair = self.middle @ across - inner[:, j] @ inner[:, k] / 3
            once[:, j, k] = np.einsum("nab,nlba->nl", pair, inner)
            once[:, j, k] -= np.transpose([np.einsum("nak,nak->n", again, w) for w in weighted])
        third += once + once.transpose(0, 2, 3, 1) + once.transpose(0, 3, 1, 2)
