"""The design matrix, in a basis where weighted least squares is accurate and fast."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from .linalg import Array

# A column counts as aliased when this share of its length is left after projection.
RANK_TOLERANCE = 1e-10
_MOST_PAIRS = 2_000_000
# From here on, using the symmetry of X'WX saves more than it costs.
_MANY_COLUMNS = 8
_STUDIES_PER_PASS = 8192


class AliasedError(ValueError):
    """A column of the design is a combination of earlier ones."""

    def __init__(self, column: int) -> None:
        super().__init__(column)
        self.column = column


class DesignMatrix:
    """An orthonormal basis for a (K, p) design: ``exog @ transform == basis``.

    The engine's coefficients refer to `basis`; ``transform @ coef`` gives the user's.
    Given widely spread variances, the basis is turned to face the most precise studies.
    X'WX is then well conditioned but for the scale of its rows, at every tau2.
    """

    def __init__(self, exog: Array, var: Array | None = None) -> None:
        self.exog = exog
        self.k, self.p = exog.shape
        packed, reflectors, _, _ = lapack.dgeqrf(exog)
        factor = packed[: self.p].copy()
        for column in range(self.p - 1):
            factor[column + 1 :, column] = 0
        diagonal = np.abs(factor.diagonal())
        aliased = diagonal <= RANK_TOLERANCE * np.hypot.reduce(factor, axis=0)
        if aliased.any():
            raise AliasedError(int(aliased.argmax()))
        self.basis: Array = lapack.dorgqr(packed, reflectors, overwrite_a=True)[0]
        self.transform: Array = lapack.dtrtri(factor)[0]
        self.log_det_shift = 2 * float(np.log(diagonal).sum())
        self.ones = np.ones(self.k)
        if var is not None and self.p > 1 and var.max() > 1e3 * var.min():
            self._face(var)

    @classmethod
    def estimating(cls, row: Array, exog: Array, var: Array) -> DesignMatrix | None:
        """Return a design without aliased columns that estimates the contrast `row`, or None."""
        lengths = np.linalg.norm(exog, axis=0)
        lengths[lengths == 0] = 1
        span = linalg.orth((exog / lengths).T, RANK_TOLERANCE)
        scaled = row / lengths
        if np.abs(scaled - span @ (span.T @ scaled)).max() > 1e-8 * np.abs(scaled).max():
            return None
        reduction = span / lengths[:, None]
        design = cls(exog @ reduction, var)
        design.transform = reduction @ design.transform
        return design

    def _face(self, var: Array) -> None:
        remainder = self.basis / np.sqrt(var)[:, None]
        directions = []
        for _ in range(self.p):
            heaviest = remainder[np.einsum("kp,kp->k", remainder, remainder).argmax()]
            directions.append(heaviest / np.linalg.norm(heaviest))
            remainder = remainder - np.outer(remainder @ directions[-1], directions[-1])
        turn = np.linalg.qr(np.transpose(directions))[0]
        self.basis = np.asfortranarray(self.basis @ turn)
        self.transform = self.transform @ turn

    @cached_property
    def _pairs(self) -> Array:
        columns = self.basis.T
        return (columns[:, None] * columns).reshape(-1, self.k)

    @cached_property
    def _distinct_pairs(self) -> tuple[Array, Array]:
        """The product of each pair of columns, and the (p, p) place of each product."""
        first, second = np.triu_indices(self.p)
        places = np.empty((self.p, self.p), dtype=int)
        places[first, second] = places[second, first] = np.arange(len(first))
        return self.basis.T[first] * self.basis.T[second], places

    def gram(self, weights: Array) -> Array:
        """Return X'WX for (K, n) weights, shape (p, p, n)."""
        if self.k * self.p**2 <= _MOST_PAIRS and self.p >= _MANY_COLUMNS:
            pairs, places = self._distinct_pairs
            return np.dot(pairs, weights)[places]
        if self.k * self.p**2 <= _MOST_PAIRS:
            return np.dot(self._pairs, weights).reshape(self.p, self.p, -1)
        total = np.zeros((self.p, self.p, weights.shape[1]))
        for start in range(0, self.k, _STUDIES_PER_PASS):
            part = slice(start, start + _STUDIES_PER_PASS)
            columns = self.basis[part].T
            for j, w in enumerate(weights[part].T):
                total[:, :, j] += (columns * w) @ columns.T
        return total

    def constraint(self, rows: Array, values: Array) -> tuple[Array, Array]:
        """Restate ``rows @ beta == values``, (m, p) and (m, n), with orthonormal rows."""
        turned = rows @ self.transform
        if len(rows) == 1:
            length = np.linalg.norm(turned)
            return turned / length, values / length
        orthonormal, factor = np.linalg.qr(turned.T)
        return orthonormal.T, linalg.solve_triangular(factor, values, trans="T")

    def spans(self, columns: Array) -> bool:
        """Return whether each of the (K, m) columns is a combination of the design's."""
        rest = columns - self.basis @ (self.basis.T @ columns)
        return bool((np.abs(rest).max(axis=0) <= 1e-8 * np.abs(columns).max(axis=0)).all())

    @property
    def has_moderators(self) -> bool:
        """Whether the design is anything but one constant column."""
        first = self.exog[:, 0]
        return self.p > 1 or bool(np.ptp(first[first != 0]) > 0 or not first.all())
