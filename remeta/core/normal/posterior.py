"""The posterior of tau for one meta-regression, under any prior.

A user's prior may be narrow, end abruptly or contradict the data, so the rule is adaptive:
Gauss-Legendre panels in log tau, halved until their mass settles.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import optimize, special

from ..numerics.batches import block_width, blocks
from ..numerics.linalg import Array
from ..numerics.tabulated import Tabulated
from ..posterior import CoefPrior, NormalIntegral, Prior, Quantiles, draw_normal
from .integration import restricted_loglike
from .problem import Problem, WeightedFit

_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(10)
# In log tau: how far the range reaches below the smallest standard error, and above the data.
_BELOW = 25.0
_ABOVE = 50.0
# Panels whose log density stays this far below the peak are left out.
_DEPTH = 60.0
# A panel is halved if its log density varies by more than this, or its halves disagree with it.
_SPAN = 30.0
_TOLERANCE = 1e-11
_MOST_HALVINGS = 48


class TauPosterior(NormalIntegral):
    """The posterior of tau for one outcome of the random-effects model."""

    def __init__(self, problem: Problem, prior: Prior | None, coef_prior: CoefPrior) -> None:
        self.design = problem.design
        self.coef_prior = coef_prior
        self.problem = problem
        self.prior = prior
        edges = self._first_edges()
        self._panels = self._refine(edges)
        places, log_weights = (a.ravel() for a in self._rule(*self._panels))
        # Below the range the likelihood is constant, so the prior's mass there is one node.
        lump = 0.0 if prior is None else float(prior.cdf(np.exp(edges[0])))
        with np.errstate(divide="ignore"):
            first = np.log(lump) + self._evidence(WeightedFit(problem, np.exp(2 * edges[:1])))
        log_weights = np.append(first, log_weights)
        self._log_total = special.logsumexp(log_weights)
        self.weights = np.exp(log_weights - self._log_total)
        self.theta = np.exp(2 * np.append(edges[0], places))[:, None]
        self.coef, self.cov = self._normals(self.theta[:, 0])

    @property
    def taus(self) -> list[TauPosterior]:
        return [self]

    def _given(self, fit: WeightedFit) -> tuple[Array, Array, Array]:
        return self.coef_prior.update(fit.coef.T, fit.cov.transpose(2, 0, 1))

    def _evidence(self, fit: WeightedFit) -> Array:
        return restricted_loglike(fit) + (self._given(fit)[2] if len(self.coef_prior.rows) else 0)

    def _normals(self, tau2: Array) -> tuple[Array, Array]:
        coef, cov, _ = map(np.concatenate, zip(*map(self._given, self._fits(tau2)), strict=True))
        return coef, cov

    def studies(self) -> Iterator[tuple[Quantiles, Array]]:
        basis = self.design.basis
        y = (self.problem.y + basis @ self.problem.origin)[:, 0]
        var = self.problem.var[:, 0]
        for part in blocks(len(y), block_width(len(self.theta))):
            fitted = self.coef @ basis[part].T
            unsure = ((self.cov @ basis[part].T) * basis[part].T).sum(axis=1)
            shrinkage = self.theta / (self.theta + var[part])
            shift = shrinkage * (y[part] - fitted)
            law = self.mixture(
                fitted + shift, shrinkage * var[part] + (1 - shrinkage) ** 2 * unsure
            )
            yield law, self.weights @ shift

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        edges = np.unique(np.linspace(self._panels[0], self._panels[1], 33))
        masses = np.exp(self._height((edges[1:] + edges[:-1]) / 2) - self._log_total) * np.diff(
            edges
        )
        tau = Tabulated.of(np.append(0, np.exp(edges)), np.append(self.weights[0], masses))
        tau2 = tau.draw(rng, n) ** 2
        return draw_normal(*self._normals(tau2), rng), tau2[:, None]

    def _fits(self, tau2: Array) -> Iterator[WeightedFit]:
        for part in blocks(len(tau2), block_width(self.problem.design.k)):
            yield WeightedFit(self.problem.take(np.zeros(len(tau2[part]), dtype=int)), tau2[part])

    @np.errstate(all="ignore")
    def log_prior(self, tau: Array) -> Array:
        """The log density of the prior for tau; for the reference prior, up to a constant."""
        if self.prior is not None:
            return self.prior.logpdf(tau)
        return (
            np.log(tau)
            + np.log(np.concatenate([f.squared_trace() for f in self._fits(tau**2)])) / 2
        )

    @np.errstate(all="ignore")
    def _height(self, log_tau: Array) -> Array:
        tau = np.exp(log_tau.ravel())
        log_density = np.concatenate([self._evidence(fit) for fit in self._fits(tau**2)])
        log_density = (log_density + self.log_prior(tau)).reshape(log_tau.shape) + log_tau
        return np.where(np.isfinite(log_density), log_density, -np.inf)

    def density(self, tau: Array) -> Array:
        """Return the posterior density of positive tau."""
        return np.exp(self._height(np.log(tau)) - self._log_total) / tau

    def _first_edges(self) -> Array:
        reach = np.abs(self.problem.y).max() + np.sqrt(self.problem.var.max())
        # A prior that contradicts the data is reconciled with them by a large tau.
        common = WeightedFit(self.problem, np.zeros(1))
        gaps = self.coef_prior.values - self.coef_prior.rows @ common.coef[:, 0]
        reach += (np.abs(gaps) / np.linalg.norm(self.coef_prior.rows, axis=1)).sum()
        low = np.log(self.problem.min_var[0]) / 2 - _BELOW
        high = np.log(reach) + _ABOVE
        marks = np.empty(0)
        if self.prior is not None:
            with np.errstate(divide="ignore"):
                marks = np.log(self.prior.ppf(special.ndtr(np.arange(-6.0, 7))))
                start, stop = np.log(np.array(self.prior.support(), dtype=float))
            marks = marks[np.isfinite(marks) & (marks < high + _ABOVE)]
            low = start if start > low else min(low, stop - 1)
            high = min(stop, max(high, marks.max(initial=low) + 3))
        edges = np.concatenate([np.arange(low, high), [high], marks])
        return np.unique(edges.clip(low, high))

    def _rule(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the nodes of some panels and their log weights, each (panels, points)."""
        half = (high - low)[:, None] / 2
        places = low[:, None] + half * (1 + _POINTS)
        with np.errstate(divide="ignore"):
            return places, self._height(places) + np.log(half * _WEIGHTS)

    @np.errstate(all="ignore")
    def _refine(self, edges: Array) -> Array:
        """Return the ends of the quadrature's panels, (2, panels), in order."""
        rough = self._height(np.array([edges[:-1], (edges[:-1] + edges[1:]) / 2, edges[1:]])).max(
            axis=0
        )
        low, high = (a[rough >= rough.max() - _DEPTH] for a in (edges[:-1], edges[1:]))
        mass = special.logsumexp(self._rule(low, high)[1], axis=1)
        done = []
        top = -np.inf
        for _ in range(_MOST_HALVINGS):
            middle = (low + high) / 2
            low = np.array([low, middle])
            high = np.array([middle, high])
            values = self._rule(low.ravel(), high.ravel())[1].reshape(2, len(middle), -1)
            halves = special.logsumexp(values, axis=2)
            top = max(top, halves.max())
            error = np.abs(np.exp(halves - top).sum(axis=0) - np.exp(mass - top))
            matters = halves.max(axis=0) > top - _DEPTH
            span = values.max(axis=(0, 2)) - values.min(axis=(0, 2))
            again = matters & ((error > _TOLERANCE) | (span > _SPAN))
            done.append(np.array([low, high])[:, :, matters & ~again].reshape(2, -1))
            low, high, mass = (a[:, again].ravel() for a in (low, high, halves))
            if not again.any():
                break
        panels = np.hstack([*done, [low, high]])
        return panels[:, panels[0].argsort()]

    def split(self, tau: float) -> tuple[float, float]:
        """Return the probabilities below and above a value of tau."""
        if tau <= 0:
            return 0.0, 1.0
        low, high = self._panels
        masses = self.weights[1:].reshape(len(low), -1).sum(axis=1)
        place = np.log(tau)
        below = self.weights[0] + masses[high <= place].sum()
        above = masses[low >= place].sum()
        for j in np.flatnonzero((low < place) & (place < high)):
            parts = self._rule(np.array([low[j], place]), np.array([place, high[j]]))[1]
            below, above = np.exp(parts - self._log_total).sum(axis=1) + (below, above)
        return float(below), float(above)

    def quantile(self, probability: float) -> float:
        """Return a quantile of tau."""
        if probability <= self.weights[0]:
            return 0.0
        ends = self._panels[0, 0] - 1, self._panels[1, -1] + 1
        return float(
            np.exp(optimize.brentq(lambda x: self.split(np.exp(x))[0] - probability, *ends))
        )
