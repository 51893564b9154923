"""Small matrices, one per outcome, stacked along the last axis."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def invert(matrices: Array) -> tuple[Array, Array]:
    """Sweep symmetric (p, p, n) matrices; return the inverses and the (p, n) pivots."""
    if len(matrices) == 1:
        return 1 / matrices, matrices[0]
    swept = -matrices
    pivots = np.empty(matrices.shape[1:])
    for k in range(len(matrices)):
        pivots[k] = -swept[k, k]
        scale = 1 / pivots[k]
        row = swept[k] * scale
        swept += swept[k, :, None] * row
        row[k] = scale
        swept[k] = swept[:, k] = row
    return swept, pivots


def dot(a: Array, b: Array) -> Array:
    """Return the inner products of (k, n) vectors."""
    return np.einsum("kn,kn->n", a, b)


def apply(matrices: Array, vectors: Array) -> Array:
    """Return the products of (a, b, n) matrices and (b, n) vectors."""
    return np.einsum("ijn,jn->in", matrices, vectors)


def product(a: Array, b: Array) -> Array:
    """Return the products of (a, b, n) and (b, c, n) matrices."""
    return np.einsum("ijn,jkn->ikn", a, b)


def trace(a: Array, b: Array) -> Array:
    """Return the traces of the products of two stacks of matrices."""
    return np.einsum("ijn,jin->n", a, b)


def left(rows: Array, matrices: Array) -> Array:
    """Return one (m, p) matrix times each of the (p, q, n) matrices."""
    flat = np.dot(rows, matrices.reshape(len(matrices), -1))
    return flat.reshape(len(rows), *matrices.shape[1:])


def project(rows: Array, matrices: Array) -> Array:
    """Return ``rows @ M @ rows.T`` for each symmetric M, shape (m, m, n)."""
    return left(rows, left(rows, matrices).transpose(1, 0, 2))


def quadratic(rows: Array, matrices: Array) -> Array:
    """Return the diagonal of `project`, shape (m, n)."""
    return np.einsum("mjn,mj->mn", left(rows, matrices), rows)


def restricted(inverse: Array, rows: Array) -> Array:
    """Return the part of an inverse information matrix that a constraint on `rows` removes."""
    spread = left(rows, inverse)
    weight = invert(project(rows, inverse))[0]
    return product(spread.transpose(1, 0, 2), product(weight, spread))
