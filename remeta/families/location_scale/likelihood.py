"""The likelihood of normal effects whose variances are v + exp(Z alpha).

The coefficients of the mean have a closed form at each alpha, so the search is over alpha alone.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...core.numerics.maximiser import LogLikelihood, Restriction, Surface
from ...core.numerics.parameters import Parameter

# How far a limit is sought, in changes of a typical study's log tau2.
_REACH = 120.0
# For the logarithm of a variance, which keeps the arithmetic finite.
_LARGEST = 300.0


class ScaleFit(NamedTuple):
    """At n values of alpha: the heights, their (n, k) slopes in each log tau2, and the fits."""

    height: Array
    slopes: Array
    coef: Array
    cov: Array


@dataclass(frozen=True)
class ScaleLikelihood(LogLikelihood):
    """The log-likelihood of one set of effects, n times. `scale` is the design Z."""

    design: DesignMatrix
    y: Array
    var: Array
    scale: Array
    is_penalised: bool
    n: int = 1

    @cached_property
    def spreads(self) -> Array:
        """How much of each column of Z the others do not explain, as a root mean square."""
        return 1 / np.linalg.norm(np.linalg.pinv(self.scale), axis=1) / np.sqrt(len(self.y))

    @property
    def parameters(self) -> list[Parameter]:
        return [
            Parameter("that coefficient", "scale", reach=(-_REACH / spread, _REACH / spread))
            for spread in self.spreads
        ]

    def take(self, index: Array) -> ScaleLikelihood:
        return replace(self, n=len(index))

    def surface(self, restriction: Restriction) -> ScaleSurface:
        return ScaleSurface(self, restriction)

    def first_step(self, component: int, level: float) -> float:
        return 2 * super().first_step(component, level) / self.spreads[component]

    def at(
        self, log_tau2: Array, rows: Array | None = None, values: Array | None = None
    ) -> ScaleFit:
        """Fit the mean at (n, k) log variances, perhaps with ``rows @ coef`` at (n, r) `values`."""
        basis = self.design.basis
        tau2 = np.exp(np.minimum(log_tau2, _LARGEST))
        weights = 1 / (self.var + tau2)
        weighted = weights[:, :, None] * basis
        gram = basis.T @ weighted
        # A huge variance can leave a coefficient without any weight.
        cov = np.linalg.pinv(gram, 1e-15, hermitian=True)
        coef = np.einsum("nab,nb->na", cov, self.y @ weighted)
        if rows is not None and values is not None:
            spread = cov @ rows.T
            gap = (values - coef @ rows.T)[:, :, None]
            coef = coef + (spread @ np.linalg.pinv(rows @ spread, hermitian=True) @ gap)[:, :, 0]
        squares = weights * (self.y - coef @ basis.T) ** 2
        height = 0.5 * (np.log(weights / (2 * np.pi)) - squares).sum(axis=1)
        excess = squares - 1
        if self.is_penalised:
            height -= 0.5 * (np.linalg.slogdet(gram)[1] + self.design.log_det_shift)
            excess += ((weighted @ cov) * basis).sum(axis=2)
        sizes = np.linalg.eigvalsh(gram)
        height[sizes[:, 0] < 1e-14 * sizes[:, -1]] = -np.inf
        return ScaleFit(height, 0.5 * tau2 * weights * excess, coef, cov)


class ScaleSurface(Surface):
    """The surface over the free part of alpha, in directions of equal effect on the log tau2."""

    def __init__(self, likelihood: ScaleLikelihood, restriction: Restriction) -> None:
        self.likelihood = likelihood
        self.held = restriction.held
        self.free = np.isnan(self.held[0])
        k = len(likelihood.y)
        basis, root = np.linalg.qr(likelihood.scale[:, self.free])
        self.basis, self.root = basis * np.sqrt(k), root / np.sqrt(k)
        # What the held coefficients give, less the part that the free ones can undo.
        offset = np.nan_to_num(self.held) @ likelihood.scale.T
        self.undone = offset @ self.basis / k
        self.offset = offset - self.undone @ self.basis.T
        self.rows = self.values = None
        if len(restriction.rows):
            self.rows, values = likelihood.design.constraint(restriction.rows, restriction.values)
            self.values = np.broadcast_to(values.T, (likelihood.n, len(self.rows)))
        self.upper = np.full(self.free.sum(), np.inf)
        self.lower = -self.upper

    def point(self, params: Array, outcomes: Array) -> Array:
        return params @ self.likelihood.scale.T @ self.basis / len(self.basis)

    def params(self, x: Array, outcomes: Array) -> Array:
        alpha = self.held[outcomes]
        alpha[:, self.free] = (x - self.undone[outcomes]) @ np.linalg.inv(self.root).T
        return alpha

    def evaluate(self, x: Array, outcomes: Array) -> tuple[Array, Array]:
        values = None if self.values is None else self.values[outcomes]
        fit = self.likelihood.at(self.offset[outcomes] + x @ self.basis.T, self.rows, values)
        return fit.height, fit.slopes @ self.basis

    def starts(self, thorough: bool) -> Array:
        """Return even variances at two levels; if `thorough`, also tilted along each moderator."""
        likelihood = self.likelihood
        basis, scale = likelihood.design.basis, likelihood.scale
        spread = np.mean((likelihood.y - basis @ (basis.T @ likelihood.y)) ** 2)
        high = np.log(max(spread, np.median(likelihood.var)))
        logs = np.full((2, len(scale)), high) - [[0], [3]]
        if thorough:
            tilts = np.linalg.qr(scale)[0].T * np.sqrt(len(scale))
            logs = np.vstack([logs, high - 1 + 2 * tilts, high - 1 - 2 * tilts])
        return np.tile(logs @ np.linalg.pinv(scale).T, (likelihood.n, 1, 1))
