"""The posterior of a multilevel model whose free parameters are variances.

Each is integrated on the scale asinh(tau / unit), which is stretched again about the posterior's
centre. Up to three get a product of Gauss-Legendre rules, and more get seeded quasi-Monte Carlo.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ....core.numerics.batches import blocks
from ....core.numerics.linalg import Array
from ....core.numerics.tabulated import Tabulated, resampled
from ....core.posterior import CoefPrior, NormalIntegral, Prior, Quantiles, draw_normal
from ....exceptions import DataError
from ....record import warn
from .likelihood import GeneralisedFit, MultilevelProblem, scaled_inverse

# By the number of variances: the nodes for each, in the first passes and in the last.
_PRODUCT = {1: (16, 64), 2: (9, 28), 3: (8, 18)}
_SOBOL = (512, 8192)
_MOST_PASSES = 10
# How far the rules reach on the stretched scale, and beyond the centre on the other.
_REACH = (-3.0, 3.8)
_FARTHEST = 14.0
_NUMBERS_AT_ONCE = 100_000
_LEAST_EFFECTIVE = 200
# For the studies' own effects, the nodes of least weight are left out up to this share.
_NEGLIGIBLE = 1e-5


def cost(problem: MultilevelProblem) -> float:
    """Return about how many seconds an integral takes."""
    count = int(np.isnan(problem.held).sum())
    nodes = _PRODUCT[count][1] ** count if count in _PRODUCT else _SOBOL[1]
    return 4e-7 * nodes * problem.layout.work


class _Box(NamedTuple):
    """The region over which the variances are integrated.

    A place is ``centre + spread * sinh(z)``, with z from `low` to `high`. Each is (d,).
    """

    centre: Array
    spread: Array
    low: Array
    high: Array

    def places(self, z: Array) -> Array:
        return self.centre + self.spread * np.sinh(z)

    def product(self, count: int) -> tuple[Array, Array]:
        """Return the (N, d) values of z, and their log weights."""
        points, weights = special.roots_legendre(count)
        picks = np.indices([count] * len(self.low)).reshape(len(self.low), -1).T
        z = self.low + (self.high - self.low) * (1 + points[picks]) / 2
        return z, np.log(weights)[picks].sum(axis=1)

    def sampled(self, uniform: Array) -> tuple[Array, Array]:
        """Return values of z and their log weights from (N, d) uniform numbers, with z normal."""
        low, high = special.ndtr([self.low, self.high])
        z = special.ndtri(low + (high - low) * uniform)
        return z, (z**2).sum(axis=1) / 2


class MultilevelIntegral(NormalIntegral):
    """The posterior of one outcome's variances. The search for it starts at the (M,) `start`."""

    def __init__(
        self, problem: MultilevelProblem, start: Array, prior: Prior | None, coef_prior: CoefPrior
    ) -> None:
        self.problem = problem
        self.design = problem.design
        self.prior = prior
        self.coef_prior = coef_prior
        self.free = np.flatnonzero(np.isnan(problem.held)).tolist()
        self.unit = np.sqrt(problem.layout.units[self.free])
        self._box = box = self._find(start)
        self._z, log_weights = self._rule(box, last=True)
        self.theta, heights, self.coef, self.cov = self._at(box, self._z)
        self.weights = special.softmax(heights + log_weights)
        if len(self.free) not in _PRODUCT and 1 / (self.weights**2).sum() < _LEAST_EFFECTIVE:
            warn(
                f"The integral over {len(self.free)} variances rests on few of its points, so its "
                "intervals are rough. Use a narrower prior for tau, or fewer variances."
            )

    def _rule(self, box: _Box, last: bool) -> tuple[Array, Array]:
        if (count := len(self.free)) in _PRODUCT:
            return box.product(_PRODUCT[count][last])
        from scipy.stats import qmc

        return box.sampled(qmc.Sobol(count, seed=0).random(_SOBOL[last]))

    def _find(self, start: Array) -> _Box:
        """Move and scale the box until it has the posterior's means and spreads."""
        support = (0.0, np.inf) if self.prior is None else self.prior.support()
        floor, ceiling = np.arcsinh(np.array(support)[:, None] / self.unit)
        tau = np.sqrt(start[self.free])
        error = np.sqrt(
            np.diag(scaled_inverse(GeneralisedFit(self.problem, start[None]).information())[0])
        )
        centre = np.clip(np.arcsinh(tau / self.unit), floor, ceiling)
        spread = np.clip(error / (2 * (tau**2 + self.unit**2)), 1e-4, 1)
        settled = False
        for _ in range(_MOST_PASSES):
            ends = floor, np.minimum(ceiling, centre + _FARTHEST)
            low, high = np.clip(np.arcsinh((np.array(ends) - centre) / spread), *_REACH)
            box = _Box(centre, spread, low, high)
            if settled:
                break
            z, log_weights = self._rule(box, last=False)
            weights = special.softmax(self._at(box, z)[1] + log_weights)
            centre = weights @ box.places(z)
            # A rule that is too coarse has all its weight on one node.
            spread = np.maximum(np.sqrt(weights @ (box.places(z) - centre) ** 2), spread / 4)
            moved = np.abs(centre - box.centre) / spread + np.abs(np.log(spread / box.spread))
            settled = moved.max() < 0.9
        return box

    def _fits(self, theta: Array, numbers: int = 1) -> Iterator[GeneralisedFit]:
        work = self.problem.layout.work * numbers
        for part in blocks(len(theta), max(int(_NUMBERS_AT_ONCE / work), 1)):
            yield GeneralisedFit(
                self.problem.take(np.zeros(len(theta[part]), dtype=int)), theta[part]
            )

    def _at(self, box: _Box, z: Array) -> tuple[Array, Array, Array, Array]:
        """Return theta, the log density of z, and the coefficients with their covariance."""
        places = box.places(z)
        tau = self.unit * np.sinh(places)
        theta = np.tile(self.problem.held, (len(z), 1))
        theta[:, self.free] = tau**2
        parts = []
        for fit in self._fits(theta):
            reference = (
                0.0 if self.prior else np.linalg.slogdet(fit.restricted_information())[1] / 2
            )
            coef, cov, evidence = self.coef_prior.update(fit.coef, fit.inverse)
            parts.append((fit.loglike() - fit.log_det() / 2 + reference + evidence, coef, cov))
        heights, coef, cov = map(np.concatenate, zip(*parts, strict=True))
        with np.errstate(divide="ignore"):
            log_density = np.log(tau) if self.prior is None else self.prior.logpdf(tau)
        heights = heights + (log_density + np.log(np.cosh(places) * np.cosh(z))).sum(axis=1)
        if not np.isfinite(heights).any():
            raise DataError("The prior for tau has no density on the scale of the effects.")
        return theta, np.where(np.isfinite(heights), heights, -np.inf), coef, cov

    def log_prior(self, tau: Array) -> Array:
        # The reference prior is joint, and has no proper margins.
        return np.full(len(tau), np.nan) if self.prior is None else self.prior.logpdf(tau)

    @cached_property
    def taus(self) -> list[Tabulated]:
        from scipy.interpolate import CubicSpline, PchipInterpolator

        box = self._box
        z = np.linspace(box.low, box.high, 2001)
        batches = []
        for j, edges in enumerate((self.unit * np.sinh(box.places(z))).T):
            nodes, position = np.unique(self._z[:, j], return_inverse=True)
            weights = np.bincount(position, self.weights)
            if len(self.free) in _PRODUCT:
                heights = weights / special.roots_legendre(len(nodes))[1]
                curve = CubicSpline(nodes, np.sqrt(heights))
                masses = curve((z[1:, j] + z[:-1, j]) / 2) ** 2
            else:
                knots = np.linspace(box.low[j], box.high[j], 41)
                below = np.interp(knots, nodes, weights.cumsum() - weights / 2, 0, 1)
                masses = np.diff(PchipInterpolator(knots, below)(z[:, j])).clip(0)
            batches.append(Tabulated.of(edges.clip(0), masses))
        return batches

    def studies(self) -> Iterator[tuple[Quantiles, Array]]:
        """Yield the posterior of each row's true effect.

        A row's true effect is its estimate less its sampling error, whose covariance is C.
        """
        layout = self.problem.layout
        order = np.argsort(self.weights)
        nodes = np.sort(order[self.weights[order].cumsum() > _NEGLIGIBLE])
        weights = self.weights[nodes] / self.weights[nodes].sum()
        y = (self.problem.y + self.problem.origin @ self.problem.basis)[0]
        for rows in blocks(self.design.k, 64):
            positions = layout.position[rows]
            sampling = layout.sampling_rows(rows)[:, layout.order]
            parts = []
            for fit in self._fits(self.theta[nodes], len(positions)):
                coef, cov, _ = self.coef_prior.update(fit.coef, fit.inverse)
                through = fit.weighted @ sampling.T
                error = through[:, -1] - np.einsum("np,npk->nk", coef - fit.coef, through[:, :-1])
                explained = (fit.solver.solve(sampling[None]) * sampling).sum(axis=2)
                unsure = ((cov @ through[:, :-1]) * through[:, :-1]).sum(axis=1)
                mean = y[positions] - error
                var = layout.var[rows] - explained + unsure
                parts.append((mean, var, mean - coef @ self.problem.basis[:, positions]))
            mean, var, effects = map(np.concatenate, zip(*parts, strict=True))
            yield self.mixture(mean, var, weights), weights @ effects

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        z, log_weights = self._box.sampled(rng.random((10 * n + 1000, len(self.free))))
        theta, heights, coef, cov = self._at(self._box, z)
        picks = resampled(heights + log_weights, n, rng)
        return draw_normal(coef[picks], cov[picks], rng), theta[picks]
