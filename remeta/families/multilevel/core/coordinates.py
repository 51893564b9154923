"""The coordinates in which the free variances and correlations are searched.

A variance is log(1 + theta / unit), or the asinh of its root where it multiplies a correlation. An
unstructured matrix is built from angles, so that it is valid everywhere and can become singular.
"""

from __future__ import annotations

import numpy as np

from ....core.numerics.linalg import Array
from .layout import Layout
from .terms import Term

# A standard deviation stays this far from 0, in its unit, so that the chain rule is not 0 * inf.
_LEAST_SD = 1e-12
# The largest variance is e to this, in its unit.
FARTHEST = 70.0
# A correlation that decays with time counts as 0 once the nearest pair has e to minus this.
_DECAYED = 25.0


class Coordinates:
    """Maps (n, m) points to theta, for the parameters where the (M,) `held` is NaN."""

    def __init__(self, layout: Layout, held: Array) -> None:
        self.layout = layout
        self.free = np.isnan(held)
        self.by_sd, self.is_angle = np.zeros((2, layout.size), dtype=bool)
        # For a correlation that decays with time, the longest time.
        self.span = np.zeros(layout.size)
        lower = np.zeros(layout.size)
        upper = np.where(layout.is_variance, FARTHEST, 1.0)
        self.unstructured: list[Term] = []
        for term in layout.terms:
            own = term.correlations
            kind = term.form.correlation
            self.by_sd[term.variances] = term.form.heteroscedastic and (held[own] != 0).any()
            lower[own] = term.lowest_correlation
            if kind == "time":
                self.span[own] = np.ptp(term.times)
                upper[own] = np.arcsinh(
                    self.span[own] * min(_DECAYED / np.diff(np.sort(term.times)).min(), 600)
                )
            elif kind == "each" and self.free[own].any():
                self.unstructured.append(term)
                self.is_angle[own] = True
                lower[own] = -np.inf
                upper[own] = np.inf
                if self.free[own].all():
                    # A negative root turns the signs of its correlations, so 0 is no dead end.
                    lower[term.variances] = -FARTHEST
        upper[self.by_sd] = FARTHEST / 2
        self.lower = np.maximum(lower, -upper)[self.free]
        self.upper = upper[self.free]

    def theta(self, x: Array, held: Array) -> tuple[Array, Array]:
        """Return theta and its (n, M, m) Jacobian; NaN if no valid one has the `held` values."""
        units = self.layout.units
        is_variance = self.layout.is_variance
        full = np.zeros(held.shape)
        full[:, self.free] = x
        theta = np.where(is_variance, units * np.expm1(full * is_variance), full)
        slope = np.where(is_variance, theta + units, 1.0)
        if (own := self.by_sd).any():
            sd = np.copysign(
                np.maximum(np.abs(np.sinh(full[:, own])), _LEAST_SD), full[:, own] + 0.0
            )
            theta[:, own] = units[own] * sd**2
            slope[:, own] = 2 * units[own] * sd * np.cosh(full[:, own])
        if (own := self.span > 0).any():
            theta[:, own] = np.exp(-np.sinh(full[:, own]) / self.span[own])
            slope[:, own] = -theta[:, own] * np.cosh(full[:, own]) / self.span[own]
        jacobian = slope[:, None] * np.eye(len(units))
        for term in self.unstructured:
            own = term.correlations
            (a, b) = np.triu_indices(term.size, 1)
            sign = np.where(full[:, term.variances] < 0, -1, 1)
            # An imaginary step gives exact derivatives.
            angles = full[:, None, own] + 1e-30j * np.eye(len(own))
            rho = (
                self._cholesky(term, angles, held[:, None, own])[0]
                * (sign[:, a] * sign[:, b])[:, None]
            )
            theta[:, own] = rho[:, 0].real
            jacobian[:, own[:, None], own] = rho.imag.swapaxes(1, 2) * 1e30
        jacobian[:, ~self.free] = 0
        return np.where(self.free, theta, held), jacobian[:, :, self.free]

    def point(self, theta: Array) -> Array:
        """Return a point at or near theta."""
        ratio = np.abs(theta) / self.layout.units
        x = np.where(self.layout.is_variance, np.log1p(ratio), theta)
        x[:, self.by_sd] = np.arcsinh(np.sqrt(ratio[:, self.by_sd]))
        if (own := self.span > 0).any():
            x[:, own] = np.arcsinh(-np.log(np.maximum(theta[:, own], 1e-300)) * self.span[own])
        for term in self.unstructured:
            x[:, term.correlations] = self._cholesky(term, None, theta[:, term.correlations])[
                1
            ].real
        return np.clip(x[:, self.free], self.lower, self.upper)

    def _cholesky(self, term: Term, angles: Array | None, rho: Array) -> tuple[Array, Array]:
        """Return correlations and angles, built row by row from `angles` or else from `rho`."""
        d = term.size
        free = self.free[term.correlations]
        (a, b) = np.triu_indices(term.size, 1)
        pair = np.zeros((d, d), dtype=int)
        pair[a, b] = pair[b, a] = np.arange(len(a))
        # A held correlation can take any value if its levels come first.
        order = np.argsort(-np.bincount(np.append(a[~free], b[~free]), minlength=d), kind="stable")
        found = np.zeros(rho.shape, dtype=complex) if angles is None else angles
        root = np.zeros((*found.shape[:-1], d, d), dtype=complex)
        for i, row in enumerate(order):
            rest = np.ones(found.shape[:-1], dtype=complex)
            for j, other in enumerate(order[:i]):
                k = pair[row, other]
                if angles is None or not free[k]:
                    given = (root[..., row, :] * root[..., other, :]).sum(axis=-1)
                    sine = (rho[..., k] - given) / (root[..., other, j] * rest + 1e-200)
                    if angles is None:
                        found[..., k] = np.arcsin(sine.real.clip(-0.999, 0.999))
                if angles is None or free[k]:
                    sine = np.sin(found[..., k])
                    cosine = np.cos(found[..., k])
                else:
                    cosine = np.where(np.abs(sine) <= 1, np.sqrt(1 - sine**2), np.nan)
                root[..., row, j] = rest * sine
                rest = rest * cosine
            root[..., row, i] = rest
        return (root @ root.swapaxes(-1, -2))[..., a, b], found

    def settled(self, theta: Array) -> Array:
        """Put what is next to a bound on it. A correlation without variance becomes 0."""
        is_variance = self.layout.is_variance
        given = theta
        theta = np.where(is_variance & (theta < 1e-10 * self.layout.units), 0.0, theta)
        theta = np.where(
            ~is_variance & (self.span == 0) & (np.abs(theta) > 1 - 1e-9), np.sign(theta), theta
        )
        for term in self.layout.terms:
            own = term.correlations
            present = theta[:, term.variances] > 0
            if term.form.correlation == "each":
                a, b = np.triu_indices(term.size, 1)
                theta[:, own] *= present[:, a] & present[:, b]
            elif len(own):
                theta[:, own] *= present.sum(axis=1, keepdims=True) > term.form.heteroscedastic
                if term.form.correlation == "time":
                    theta[:, own] *= theta[:, own] ** np.diff(np.sort(term.times)).min() > 1e-9
        return np.where(self.free, theta + 0.0, given)
