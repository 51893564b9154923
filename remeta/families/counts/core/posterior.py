"""The posterior of a count model.

Laplace's approximation places a Gauss rule for tau, on the scale asinh(tau / unit), and the exact
integrals over the coefficients then correct its weights. Given tau, a contrast's density is written
as a sum of narrow normal ones, so that a new study's effect only widens those.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ....core.normal.problem import WeightedFit
from ....core.numerics.linalg import Array
from ....core.numerics.mixture import Mixture
from ....core.numerics.tabulated import Tabulated, gauss_rule, resampled
from ....core.posterior import CoefPrior, Integral, Prior, Quantiles, log_masses
from ....exceptions import DataError
from .conditional import PLACES, WIDTHS, Conditionals, modes
from .likelihood import CountProblem
from .quadrature import COARSE

_NODES = 20
# The first look at tau goes out in steps, several at a time, until the density has fallen so far.
_STEP = 0.6
_STEPS_AT_ONCE = 6
_DEPTH = 13.0
_LARGEST_TAU = 1e6
_CELLS = 1500
_KERNEL_SD = 0.9 * WIDTHS
# The normal densities about each place, at the places. It is inverted where it is used:
# at import, the rounding would depend on the number of threads.
_KERNELS = (
    np.exp(-(((PLACES - PLACES[:, None]) / _KERNEL_SD[:, None]) ** 2) / 2) / _KERNEL_SD[:, None]
)


class CountIntegral(Integral):
    """The posterior of the exact model, for one set of counts."""

    smallest_tail = 5e-9

    def __init__(self, problem: CountProblem, prior: Prior | None, coef_prior: CoefPrior) -> None:
        from scipy.interpolate import CubicSpline

        self.problem = problem = replace(problem, rule=COARSE)
        self.design = problem.design
        self.prior = prior
        self.unit = min(float(np.sqrt(problem.working.var.min())), 1.0)
        places, coef, heights = self._survey(coef_prior)
        self._height = CubicSpline(places, heights, bc_type=((1, 0.0), "not-a-knot"))
        edges, masses = self._cells(places[-1])
        middles = (edges[1:] + edges[:-1]) / 2
        nodes, weights = gauss_rule(middles, masses, _NODES)
        tau2 = self._tau(nodes) ** 2
        start = (
            CubicSpline(places, coef / np.cosh(places)[:, None])(nodes) * np.cosh(nodes)[:, None]
        )
        peaks = modes(problem, coef_prior, tau2, start)
        self.given = Conditionals(problem, coef_prior, tau2, peaks)
        self._known: dict[bytes, tuple[Array, Array, Array]] = {}
        densities = self._contrast(self.design.transform[-1])[2]
        exact = special.logsumexp(densities, axis=1, b=WIDTHS) + self._smooth_prior(tau2)
        correction = exact - self._height(nodes)
        correction -= correction[weights.argmax()]
        self.weights = weights * np.exp(correction) / (weights @ np.exp(correction))
        self.theta = tau2[:, None]
        masses = masses * np.exp(np.interp(middles, nodes, correction))
        self._of_tau = Tabulated.of(self._tau(edges), masses)

    @property
    def taus(self) -> list[Tabulated]:
        return [self._of_tau]

    def _tau(self, places: Array) -> Array:
        return self.unit * np.sinh(places)

    def _smooth_prior(self, tau2: Array) -> Array:
        """Return the log of the reference prior for tau2; 0 under another."""
        if self.prior is not None:
            return np.zeros(len(tau2))
        working = self.problem.working.take(np.zeros(len(tau2), dtype=int))
        return np.log(WeightedFit(working, tau2).squared_trace()) / 2

    def log_prior(self, tau: Array) -> Array:
        if self.prior is not None:
            return self.prior.logpdf(tau)
        return np.log(tau) + self._smooth_prior(tau**2)

    def _log_masses(self, edges: Array) -> Array:
        """Return the log prior masses that `_smooth_prior` leaves out."""
        tau = self._tau(edges)
        return np.log(np.diff(tau**2)) if self.prior is None else log_masses(self.prior, tau)

    def _survey(self, coef_prior: CoefPrior) -> tuple[Array, Array, Array]:
        """Return even places from 0 to beyond the posterior, with their modes and heights."""
        coef = np.empty((0, self.design.p))
        heights = np.empty(0)
        while True:
            places = _STEP * np.arange(len(heights) + _STEPS_AT_ONCE)
            tau2 = self._tau(places[len(heights) :]) ** 2
            peaks = modes(self.problem, coef_prior, tau2)
            coef = np.vstack([coef, peaks.coef])
            heights = np.append(heights, peaks.log_integral + self._smooth_prior(tau2))
            cells = np.minimum(heights[1:], heights[:-1]) + self._log_masses(places)
            fallen = cells.max() - cells[-1] if np.isfinite(cells.max()) else 0
            if fallen > _DEPTH or (tau2[-1] > _LARGEST_TAU**2 and fallen > _DEPTH / 2):
                return places, coef, heights
            if tau2[-1] > _LARGEST_TAU**2:
                raise DataError(
                    "There is no posterior: these counts and this prior do not bound tau. Use a "
                    "prior with a lighter tail, such as a half-normal one."
                )

    def _cells(self, end: float) -> tuple[Array, Array]:
        """Return fine cells that hold the approximate posterior, and their masses."""
        low, high = 0.0, end
        for _ in range(2):
            edges = np.linspace(low, high, _CELLS + 1)
            masses = self._height((edges[1:] + edges[:-1]) / 2) + self._log_masses(edges)
            first, last = np.flatnonzero(masses > masses.max() - _DEPTH - 3)[[0, -1]]
            low, high = edges[first], edges[last + 1]
        return edges, np.exp(masses - masses.max())

    def _contrast(self, row: Array) -> tuple[Array, Array, Array]:
        if (key := row.tobytes()) not in self._known:
            self._known[key] = self.given.contrast(row)
        return self._known[key]

    def _parts(self, row: Array) -> tuple[Array, Array, Array]:
        """The (T, places) weights, means and standard deviations that sum to a contrast's law."""
        if not row.any():
            shape = len(self.weights), len(PLACES)
            return np.full(shape, 1 / np.prod(shape)), np.zeros(shape), np.full(shape, 1e-150)
        mode, scale, heights = self._contrast(row)
        # Beside a cliff some weights are negative.
        weights = np.exp(heights - heights.max(axis=1)[:, None]) @ np.linalg.inv(_KERNELS)
        weights *= (self.weights / weights.sum(axis=1))[:, None]
        return weights, mode[:, None] + np.outer(scale, PLACES), np.outer(scale, _KERNEL_SD)

    def law(self, rows: Array, loadings: Array | None = None) -> Mixture:
        weights, mean, sd = np.stack([self._parts(row) for row in rows @ self.design.transform], -1)
        if loadings is not None:
            sd = np.sqrt(sd**2 + (self.theta @ loadings.T)[:, None])
        return Mixture(*(a.reshape(-1, len(rows)) for a in (weights, mean, sd)))

    def moments(self, rows: Array) -> tuple[Array, Array]:
        weights, mean, sd = np.stack([self._parts(row) for row in rows @ self.design.transform], -1)
        weights = weights / weights.sum(axis=1, keepdims=True)
        centre = (weights * mean).sum(axis=1)
        return centre, (weights * ((mean - centre[:, None]) ** 2 + sd**2)).sum(axis=1)

    def studies(self) -> Iterator[tuple[Quantiles, Array]]:
        for i, row in enumerate(self.design.basis):
            yield self._study(i, row)

    def _study(self, i: int, row: Array) -> tuple[Quantiles, Array]:
        """Return a study's likelihood, times the distribution of its effect given the others."""
        from scipy.interpolate import PchipInterpolator

        weights, mean, sd = self._parts(row)
        step = 1e-3
        z = (PLACES + step * np.array([[-1], [0], [1]])).reshape(1, -1)
        tables = [self.given.loglikes(t, z, slice(i, i + 1)) for t in range(len(mean))]
        left, here, right = np.reshape(tables, (len(mean), 3, -1)).transpose(1, 0, 2)
        spread = self.given.spread[:, i, None]
        # Tweedie's formulas give the mean, and a rough law on which to lay a grid.
        shift = self.theta * (right - left) / (2 * step * spread)
        kept = np.clip(1 + self.theta * (left - 2 * here + right) / (step * spread) ** 2, 1e-12, 1)
        sd = np.sqrt((kept * sd) ** 2 + kept * self.theta)
        rough = Mixture(*(a.reshape(-1, 1) for a in (weights, mean + shift, sd)))
        low, high = rough.limits(0.16)[:, 0]
        edges = (low + high) / 2 + (high - low) / 2 * np.sinh(np.linspace(-7, 7, 701))
        effect = (edges[1:] + edges[:-1]) / 2
        study_law = (
            self.problem.law.take((slice(None), slice(i, i + 1))).at(effect[None, None]).loglike[0]
        )
        heights = self._contrast(row)[2] if row.any() else np.log(weights / WIDTHS)
        heights = heights - special.logsumexp(heights, axis=1, b=WIDTHS)[:, None]
        points, shares = special.roots_hermitenorm(9)
        density = np.zeros(len(effect))
        for t, tau in enumerate(np.sqrt(self.theta[:, 0])):
            others = heights[t] - here[t]
            # Of the two laws that are convolved, the narrower one gives the nodes.
            if tau < spread[t, 0] / 2:
                places = (effect + tau * points[:, None] - self.given.centre[t, i]) / spread[t]
                terms = PchipInterpolator(PLACES, others, extrapolate=False)(places)
                terms = np.nan_to_num(terms, nan=-np.inf) + np.log(shares / spread[t])[:, None]
            else:
                gaps = (effect - mean[t, :, None]) / tau
                terms = (others + np.log(WIDTHS / tau))[:, None] - gaps**2 / 2
            density += self.weights[t] * np.exp(terms + study_law).sum(axis=0)
        effects = _OneCoefficient(Tabulated.of(edges, density * np.diff(edges)))
        return effects, (self.weights @ (np.exp(heights) * shift) @ WIDTHS)[None]

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        """Draw with the shape at the nearest node, and the mode and scale of the drawn tau."""
        tau = self.taus[0].draw(rng, n)
        nodes = np.sqrt(self.theta[:, 0])
        place = np.interp(tau, nodes, np.arange(len(nodes)))
        z = np.empty((n, self.design.p))
        for t in np.unique(nearest := place.round().astype(int)):
            count = int(np.sum(nearest == t))
            tried = rng.standard_t(5, (self.design.p, 10 * count + 100))
            weights = self.given.heights(t, tried) + 3 * np.log1p(tried**2 / 5).sum(axis=0)
            z[nearest == t] = tried.T[resampled(weights, count, rng)]
        low = place.astype(int)
        high = np.minimum(low + 1, len(nodes) - 1)
        below, above = (
            self.given.coef[t] + (self.given.root[t] @ z[:, :, None])[:, :, 0] for t in (low, high)
        )
        return below + (place - low)[:, None] * (above - below), tau[:, None] ** 2


@dataclass(frozen=True)
class _OneCoefficient:
    """One tabulated distribution, with the interface of `Quantiles`."""

    law: Tabulated

    def lower(self, tail: float) -> Array:
        return np.array([self.law.quantile(tail)])

    def upper(self, tail: float) -> Array:
        return np.array([self.law.quantile(1 - tail)])

    def take(self, index: int) -> _OneCoefficient:
        return self
