"""Small matrices, one per outcome, stacked along the last axis."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[Any]
_LARGE = 20_000
# From so many rows, LAPACK on each matrix is quicker than one loop over all.
_WIDE = 16


def invert(matrices: Array) -> tuple[Array, Array]:
    """Sweep symmetric (p, p, n) matrices; return the inverses and the (p, n) pivots."""
    if len(matrices) == 1:
        return 1 / matrices, matrices[0]
    if len(matrices) >= _WIDE and matrices.size and np.isfinite(matrices).all():
        with contextlib.suppress(np.linalg.LinAlgError):
            factors = np.linalg.cholesky(matrices.transpose(2, 0, 1))
            roots = np.array([lapack.dtrtri(factor, lower=True)[0] for factor in factors])
            inverses = roots.transpose(0, 2, 1) @ roots
            pivots = np.diagonal(factors, axis1=1, axis2=2).T ** 2
            return np.ascontiguousarray(inverses.transpose(1, 2, 0)), pivots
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
    if len(b) >= _WIDE:
        first, second = (np.ascontiguousarray(m.transpose(2, 0, 1)) for m in (a, b))
        return (first @ second).transpose(1, 2, 0)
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
    if rows.size > _LARGE:
        # One matrix at a time keeps the products out of memory.
        each = (np.ascontiguousarray(matrix) for matrix in np.moveaxis(matrices, 2, 0))
        return np.array([np.einsum("mj,mj->m", rows @ matrix, rows) for matrix in each]).T
    return np.einsum("mjn,mj->mn", left(rows, matrices), rows)


def restricted(inverse: Array, rows: Array) -> Array:
    """Return the part of an inverse information matrix that a constraint on `rows` removes."""
    spread = left(rows, inverse)
    weight = invert(project(rows, inverse))[0]
    return product(spread.transpose(1, 0, 2), product(weight, spread))
