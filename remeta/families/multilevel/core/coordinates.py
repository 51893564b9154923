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
            places = term.correlations
            kind = term.form.correlation
            self.by_sd[term.variances] = term.form.heteroscedastic and (held[places] != 0).any()
            lower[places] = term.lowest_correlation
            if kind == "time":
                self.span[places] = np.ptp(term.times)
                upper[places] = np.arcsinh(
                    self.span[places] * min(_DECAYED / np.diff(np.sort(term.times)).min(), 600)
                )
            elif kind == "each" and self.free[places].any():
                self.unstructured.append(term)
                self.is_angle[places] = True
                lower[places] = -np.inf
                upper[places] = np.inf
                if self.free[places].all():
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
        if (selected := self.by_sd).any():
            sd = np.copysign(
                np.maximum(np.abs(np.sinh(full[:, selected])), _LEAST_SD), full[:, selected] + 0.0
            )
            theta[:, selected] = units[selected] * sd**2
            slope[:, selected] = 2 * units[selected] * sd * np.cosh(full[:, selected])
        if (selected := self.span > 0).any():
            theta[:, selected] = np.exp(-np.sinh(full[:, selected]) / self.span[selected])
            slope[:, selected] = (
                -theta[:, selected] * np.cosh(full[:, selected]) / self.span[selected]
            )
        jacobian = slope[:, None] * np.eye(len(units))
        for term in self.unstructured:
            places = term.correlations
            (a, b) = np.triu_indices(term.size, 1)
            sign = np.where(full[:, term.variances] < 0, -1, 1)
            # An imaginary step gives exact derivatives.
            angles = full[:, None, places] + 1e-30j * np.eye(len(places))
            rho = (
                self._cholesky(term, angles, held[:, None, places])[0]
                * (sign[:, a] * sign[:, b])[:, None]
            )
            theta[:, places] = rho[:, 0].real
            jacobian[:, places[:, None], places] = rho.imag.swapaxes(1, 2) * 1e30
        jacobian[:, ~self.free] = 0
        return np.where(self.free, theta, held), jacobian[:, :, self.free]

    def point(self, theta: Array) -> Array:
        """Return a point at or near theta."""
        ratio = np.abs(theta) / self.layout.units
        x = np.where(self.layout.is_variance, np.log1p(ratio), theta)
        x[:, self.by_sd] = np.arcsinh(np.sqrt(ratio[:, self.by_sd]))
        if (bounded := self.span > 0).any():
            x[:, bounded] = np.arcsinh(
                -np.log(np.maximum(theta[:, bounded], 1e-300)) * self.span[bounded]
            )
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
        built_angles = np.zeros(rho.shape, dtype=complex) if angles is None else angles
        root = np.zeros((*built_angles.shape[:-1], d, d), dtype=complex)
        for i, row in enumerate(order):
            rest = np.ones(built_angles.shape[:-1], dtype=complex)
            for j, other in enumerate(order[:i]):
                k = pair[row, other]
                if angles is None or not free[k]:
                    given = (root[..., row, :] * root[..., other, :]).sum(axis=-1)
                    sine = (rho[..., k] - given) / (root[..., other, j] * rest + 1e-200)
                    if angles is None:
                        built_angles[..., k] = np.arcsin(sine.real.clip(-0.999, 0.999))
                if angles is None or free[k]:
                    sine = np.sin(built_angles[..., k])
                    cosine = np.cos(built_angles[..., k])
                else:
                    cosine = np.where(np.abs(sine) <= 1, np.sqrt(1 - sine**2), np.nan)
                root[..., row, j] = rest * sine
                rest = rest * cosine
            root[..., row, i] = rest
        return (root @ root.swapaxes(-1, -2))[..., a, b], built_angles

    def settled(self, theta: Array) -> Array:
        """Put what is next to a bound on it. A correlation without variance becomes 0."""
        is_variance = self.layout.is_variance
        given = theta
        theta = np.where(is_variance & (theta < 1e-10 * self.layout.units), 0.0, theta)
        theta = np.where(
            ~is_variance & (self.span == 0) & (np.abs(theta) > 1 - 1e-9), np.sign(theta), theta
        )
        for term in self.layout.terms:
            places = term.correlations
            present = theta[:, term.variances] > 0
            if term.form.correlation == "each":
                a, b = np.triu_indices(term.size, 1)
                theta[:, places] *= present[:, a] & present[:, b]
            elif len(places):
                theta[:, places] *= present.sum(axis=1, keepdims=True) > term.form.heteroscedastic
                if term.form.correlation == "time":
                    theta[:, places] *= (
                        theta[:, places] ** np.diff(np.sort(term.times)).min() > 1e-9
                    )
        return np.where(self.free, theta + 0.0, given)
