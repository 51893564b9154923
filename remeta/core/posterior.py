"""What every model's posterior gives: an integral over its variances, as nodes with weights."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from ..priors.laws import Prior as Prior
from .numerics.design import DesignMatrix
from .numerics.linalg import Array
from .numerics.mixture import Mixture


class Marginal(Protocol):
    """The posterior of one quantity."""

    def quantile(self, probability: float) -> float: ...
    def split(self, value: float, /) -> tuple[float, float]: ...
    def density(self, values: Array, /) -> Array: ...


class Quantiles(Protocol):
    """The posteriors of several quantities."""

    def lower(self, tail: float) -> Array: ...
    def upper(self, tail: float) -> Array: ...
    def take(self, index: int) -> Quantiles: ...


class CoefPrior(NamedTuple):
    """Normal priors on the coefficients.

    ``rows @ coef - values`` is standard normal, for the coefficients of the design's basis.
    """

    rows: Array
    values: Array

    @classmethod
    def flat(cls, p: int) -> CoefPrior:
        return cls(np.empty((0, p)), np.empty(0))

    def update(self, coef: Array, cov: Array) -> tuple[Array, Array, Array]:
        """Update means (N, p) and covariances (N, p, p) by this prior, and give its evidence."""
        if not len(self.rows):
            return coef, cov, np.zeros(len(coef))
        gap = self.values - coef @ self.rows.T
        shared = cov @ self.rows.T
        total = self.rows @ shared + np.eye(len(self.rows))
        pull = np.linalg.solve(total, gap[:, :, None])
        evidence = -(np.linalg.slogdet(total)[1] + (gap * pull[:, :, 0]).sum(axis=1)) / 2
        # Precisions add without the cancellation that a very narrow prior would bring.
        narrowed = np.linalg.inv(np.linalg.inv(cov) + self.rows.T @ self.rows)
        return coef + (shared @ pull)[:, :, 0], narrowed, evidence


class Integral(ABC):
    """A posterior, as a weighted sum over values of the variances.

    N nodes with `weights`, and the model's variances `theta` at each, (N, M).
    """

    design: DesignMatrix
    weights: Array
    theta: Array
    # The positions in theta that are integrated over.
    free: Sequence[int] = (0,)
    # A smaller tail of a contrast is not told from this.
    smallest_tail = 1e-300

    @property
    @abstractmethod
    def taus(self) -> Sequence[Marginal]:
        """The posterior of the square root of each variance."""

    @abstractmethod
    def law(self, rows: Array, loadings: Array | None = None) -> Mixture:
        """Return the posteriors of m contrasts, plus a new effect with these `loadings`."""

    @abstractmethod
    def moments(self, rows: Array) -> tuple[Array, Array]:
        """Return the mean and variance of each contrast at each node, (N, m)."""

    @abstractmethod
    def studies(self) -> Iterator[tuple[Quantiles, Array]]:
        """Yield in blocks the studies' true effects, and their means less the fitted values'."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Draw the basis's coefficients, (n, p), and theta, (n, M)."""

    @abstractmethod
    def log_prior(self, tau: Array) -> Array:
        """The log density of the prior for a tau; for the reference prior, up to a constant."""


class NormalIntegral(Integral):
    """A posterior in which the coefficients are normal at each node.

    Given theta, the coefficients are normal with `coef`, (N, p), and `cov`, (N, p, p).
    """

    coef: Array
    cov: Array

    def moments(self, rows: Array) -> tuple[Array, Array]:
        turned = rows @ self.design.transform
        return self.coef @ turned.T, ((self.cov @ turned.T) * turned.T).sum(axis=1)

    def mixture(self, mean: Array, var: Array, weights: Array | None = None) -> Mixture:
        """Return the mixtures of (N, m) normal distributions, by default weighted as nodes."""
        weights = self.weights if weights is None else weights
        # A row of zeros has no spread.
        sd = np.sqrt(np.maximum(var, 1e-300))
        return Mixture(np.broadcast_to(weights[:, None], mean.shape), mean, sd)

    def law(self, rows: Array, loadings: Array | None = None) -> Mixture:
        mean, var = self.moments(rows)
        return self.mixture(mean, var if loadings is None else var + self.theta @ loadings.T)


def draw_normal(coef: Array, cov: Array, rng: np.random.Generator) -> Array:
    """Return one draw for each of the (n, p) means and (n, p, p) covariances."""
    return coef + (np.linalg.cholesky(cov) @ rng.standard_normal((*coef.shape, 1)))[:, :, 0]


def log_masses(prior: Prior, edges: Array) -> Array:
    """Return the log prior mass between rising values of tau, also where the density has a pole."""
    below = prior.cdf(edges)
    masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(prior.sf(edges)))
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(masses, 0))
