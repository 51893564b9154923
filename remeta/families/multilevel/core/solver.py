"""What the likelihood needs of the covariance of the rows, however that is stored."""

from __future__ import annotations

import numpy as np

from ....core.numerics.linalg import Array


class Solver:
    """The covariance at n values of theta, with inverse W and derivative G[j] in theta[j]."""

    def solve(self, values: Array) -> Array:
        """Return W times (n, c, K) values."""
        raise NotImplementedError

    def times(self, j: int, values: Array) -> Array:
        """Return G[j] times (n, c, K) values."""
        raise NotImplementedError

    def traces(self, order: int) -> list[Array]:
        """The log determinant, tr(W G[j]), tr(W G[j] W G[k]) and so on: (n,), (n, M), (n, M, M)."""
        raise NotImplementedError


def blank_traces(shape: tuple[int, ...], order: int) -> list[Array]:
    """Return zeros in the shapes of `Solver.traces`, for theta of this shape."""
    return [np.zeros((shape[0], *shape[1:] * k)) for k in range(order + 1)]


def flip(stack: Array) -> Array:
    """Return the transposes of a stack of matrices."""
    return stack.swapaxes(-1, -2)


def second_trace_change(solver: Solver, moved: list[Array], factor: Array, middle: Array) -> Array:
    """Return what tr(W G[j] W G[k]) gains when W loses ``factor' middle factor``.

    `moved` is G[j] times the (n, q, K) factor. It serves both a crossed term and the projection
    that gives the restricted information.
    """
    inner = np.stack([middle @ (each @ flip(factor)) for each in moved], axis=1)
    change = np.einsum("njab,nkba->njk", inner, inner)
    for j, each in enumerate(moved):
        solved = middle @ solver.solve(each)
        for k, other in enumerate(moved):
            change[:, j, k] -= 2 * np.einsum("nak,nak->n", solved, other)
    return change
