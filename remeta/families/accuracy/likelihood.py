"""The bivariate binomial likelihood (Chu and Cole 2006), with the mean penalty.

Theta is the two standard deviations, which a search may take through 0 to negative values, and
their correlation. Where they are all free, the search is over the Cholesky root instead, which has
no boundary.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...core.numerics.maximiser import FullLogLikelihood, FullSurface, Restriction
from ...core.numerics.parameters import Parameter
from .quadrature import error_at, integrals, nodes_for
from .tables import Tables

# On the logit scale. Beyond it every study is all right or all wrong.
_LARGEST_SD = 12.0
# So many values stay in the cache.
_NODES_PER_PASS = 8000
# Up to so many studies, the likelihood may have a peak for either sign of the correlation.
FEW_STUDIES = 12
# A smaller entry of the root is 0, which a search only approaches.
ZERO_SD = 1e-4
_DIFFERENCE = 1e-6
_DIFFERENCES = _DIFFERENCE * np.eye(4, 3, -1)


def root_of(theta: Array) -> Array:
    """Return the (n, 3) Cholesky roots for these deviations and correlations."""
    sd1, sd2, rho = theta.T
    return np.column_stack([sd1, sd2 * rho, sd2 * np.sqrt(np.maximum(1 - rho * rho, 0))])


def theta_of(root: Array) -> Array:
    """Return the (n, 3) deviations and correlations of these Cholesky roots."""
    a, b, c = (root * (np.abs(root) > ZERO_SD)).T
    sd2 = np.hypot(b, c)
    return np.column_stack([np.abs(a), sd2, np.sign(a) * b / np.maximum(sd2, ZERO_SD)])


def mean_penalty(tables: Tables, root: Array) -> tuple[Array, Array, Array]:
    """Return -log det(the coefficients' information) / 2 at the (n, 3) roots.

    Its slopes follow: in the root, and in the covariance of the two logits.
    """
    a, b, c = root.T[:, :, None]
    d1, d2 = tables.precision
    shared = d1 * d2 * (a * b)
    one, two = 1 + d1 * (a * a), 1 + d2 * (b * b + c * c)
    # The inverse of each study's total covariance, times its rows of the design.
    weights = np.array([[d1 * two, -shared], [-shared, d2 * one]]) / (one * two - shared * (a * b))
    weighted = (weights.transpose(2, 3, 0, 1) @ tables.jacobian[:, :2, :-3]).transpose(0, 2, 1, 3)
    weighted = weighted.reshape(len(root), 2, -1, tables.basis.shape[2])
    information = (tables.basis.transpose(0, 2, 1) @ weighted).sum(axis=1)
    solved = (weighted @ np.linalg.inv(information)[:, None]).reshape(len(root), 2, -1)
    # Twice the slope in the covariance matrix, which is the root times its transpose.
    slope = solved @ weighted.reshape(len(root), 2, -1).transpose(0, 2, 1)
    gradient = slope[:, [0, 1, 1], [0, 1, 1]] * root
    gradient[:, :2] += slope[:, 0, 1:] * root[:, 1::-1]
    return -np.linalg.slogdet(information)[1] / 2, gradient, slope[:, 0, 1]


class RootExpansion(NamedTuple):
    """Log-likelihoods with their derivatives in the coefficients and the root.

    `by_covariance` is the slope in the covariance of the two logits.
    """

    value: Array
    gradient: Array
    hessian: Array
    by_covariance: Array


@dataclass(frozen=True)
class AccuracyLikelihood(FullLogLikelihood):
    """The log-likelihood of one set of tables, `n` times over. `held` fixes parts of theta."""

    design: DesignMatrix
    tables: Tables
    is_penalised: bool
    held: tuple[float | None, float | None, float | None]
    n: int = 1

    has_rival_peaks = False

    @cached_property
    def parameters(self) -> Sequence[Parameter]:
        """The two standard deviations and the correlation."""
        # The second deviation is the length of two entries of the root.
        reach = 0.0, np.sqrt(2) * _LARGEST_SD
        deviations = (
            Parameter(name, "variance", (0.0, np.inf), reach=reach, held=held)
            for name, held in zip(("sd1", "sd2"), self.held, strict=False)
        )
        return [*deviations, Parameter("rho", "correlation", (-1.0, 1.0), held=self.held[2])]

    def take(self, index: Array) -> AccuracyLikelihood:
        """Return a copy of this log-likelihood for each entry of `index`."""
        return self if len(index) == self.n else replace(self, n=len(index))

    def expand(self, coef: Array, root: Array) -> RootExpansion:
        """Return the penalised log-likelihood at each row of coefficients and of roots."""
        tables = self.tables
        n, size = len(coef), coef.shape[1] + 3
        means = coef @ tables.basis.transpose(0, 2, 1)
        value, by_covariance = np.full(n, tables.constant), np.zeros(n)
        gradient, hessian = np.zeros((n, size)), np.zeros((n, size, size))
        needed = nodes_for(root)
        for nodes in set(needed.tolist()):
            rows = slice(None) if (needed == nodes).all() else needed == nodes
            count = len(roots := root[rows])
            width = max(_NODES_PER_PASS // (nodes**2 * count), 20)
            for start in range(0, means.shape[2], width):
                at = slice(start, start + width)
                studies = integrals(tables, at, means[:, rows, at], roots, nodes)
                jacobian = tables.jacobian[at]
                stacked = jacobian.reshape(-1, size)
                value[rows] += studies.loglike.sum(axis=1)
                gradient[rows] += studies.score.reshape(count, -1) @ stacked
                hessian[rows] += stacked.T @ (studies.hessian @ jacobian).reshape(count, -1, size)
                by_covariance[rows] += studies.by_covariance.sum(axis=1)
        if self.is_penalised:
            nearby = (root[:, None] + _DIFFERENCES).reshape(-1, 3)
            penalty, slopes, of_covariance = mean_penalty(tables, nearby)
            slopes = slopes.reshape(n, 4, 3)
            value += penalty[::4] - self.design.log_det_shift / 2
            gradient[:, -3:] += slopes[:, 0]
            hessian[:, -3:, -3:] += (slopes[:, 1:] - slopes[:, :1]) / _DIFFERENCE
            by_covariance += of_covariance[::4]
        return RootExpansion(value, gradient, hessian, by_covariance)

    def evaluate(self, params: Array) -> tuple[Array, Array]:
        """Return the values and the gradients at each row of `params`."""
        sd1, sd2, rho = params[:, -3:].T
        value, gradient, _, by_covariance = self.expand(params[:, :-3], root_of(params[:, -3:]))
        gradient[:, -2] = rho * gradient[:, -2] + np.sqrt(1 - rho * rho) * gradient[:, -1]
        # This form is finite at a correlation of ±1.
        gradient[:, -1] = sd1 * sd2 * by_covariance
        return value, gradient

    def error(self, params: Array) -> Array:
        """Return the quadrature's error, which grows with the deviations of a perfect study."""
        perfect = (~self.tables.is_mixed).any(axis=0).sum()
        return error_at(np.abs(params[:, -3:-1]).max(axis=1)) * max(perfect, 1)

    def guess(self) -> Array:
        """Return moment estimates from the studies' logits."""
        tables = self.tables
        logits, precision = tables.logits
        is_given = tables.total > 0
        counts = is_given.sum(axis=1)
        # The rows of an absent half are 0.
        rows = tables.basis.reshape(-1, self.design.p)
        coef = np.linalg.solve(rows.T @ rows, rows.T @ logits.ravel())
        resid = (logits - tables.basis @ coef) * is_given
        # A perfect study's logit is pulled in, and varies less than its counts would say.
        noise = (is_given / np.maximum(precision, 1)).sum(axis=1) / counts
        sd = np.sqrt(np.maximum((resid**2).sum(axis=1) / np.maximum(counts - 1, 1) - noise, 0.1))
        rho = resid[0] @ resid[1] / counts.min() / sd.prod()
        return np.tile([*coef, *sd, np.clip(rho, -0.9, 0.9)], (self.n, 1))

    def starts(self, surface: FullSurface, thorough: bool) -> Array:
        """Return the guess; with few studies, also with the other sign of the correlation."""
        guess = self.guess()
        # Over the root, a search passes freely from one sign to the other.
        has_rival = 2 in surface.free and not isinstance(surface, RootSurface)
        if not (thorough and has_rival) or self.tables.total.shape[1] > FEW_STUDIES:
            return guess[:, None]
        other = guess.copy()
        other[:, -1] = -np.copysign(0.7, guess[:, -1])
        return np.stack([guess, other], axis=1)

    def surface(self, restriction: Restriction) -> FullSurface:
        """Return the surface. A deviation may change its sign, unless rho is held off 0."""
        keeps_sign = np.nan_to_num(restriction.held[:, 2]).any()
        if np.isnan(restriction.held[:, :2]).all() and not keeps_sign:
            return RootSurface(self, restriction)
        surface = FullSurface(self, restriction)
        for place, j in enumerate(surface.free, len(surface.directions)):
            if j < 2:
                surface.lower[place] = 0 if keeps_sign else -_LARGEST_SD
                surface.upper[place] = _LARGEST_SD
        return surface

    def information(self, params: Array) -> Array:
        """Return minus the Hessian of a single fit, at its peak."""
        hessian = self.expand(params[:1, :-3], root_of(params[:1, -3:])).hessian[0]
        sd1, sd2, rho = params[0, -3:]
        rest = np.sqrt(1 - rho * rho)
        # The root's gradient is 0 at a peak, so only its first derivatives in theta count.
        jacobian = np.eye(len(hessian))
        jacobian[-2:, -2:] = [[rho, sd2], [rest, -sd2 * rho / rest if rest else 0]]
        information = -jacobian.T @ (hessian + hessian.T) / 2 @ jacobian
        if not sd1 * sd2:
            # Without both variances, the correlation has no effect.
            information[-1] = information[:, -1] = np.eye(len(hessian))[-1]
        return (information + 1e-9 * np.eye(len(hessian)))[None]


class RootSurface(FullSurface):
    """The surface over the coefficients and the Cholesky root, with its own second derivatives."""

    likelihood: AccuracyLikelihood
    has_curvature = True

    def __init__(self, likelihood: AccuracyLikelihood, restriction: Restriction) -> None:
        super().__init__(likelihood, restriction)
        count, p = self.directions.shape
        # Without a correlation, the root is diagonal.
        entries = [0, 1, 2] if 2 in self.free else [0, 2]
        self.lower[count:], self.upper[count:] = -_LARGEST_SD, _LARGEST_SD
        # From the coordinates to the coefficients, less their origin, and the root.
        self.axes = np.zeros((count + len(entries), p + 3))
        self.axes[:count, :p] = self.step * self.directions
        self.axes[count:, p:] = np.eye(3)[entries]

    def point(self, params: Array, outcomes: Array) -> Array:
        root = root_of(params[:, -3:])
        return np.hstack([params[:, :-3] / self.step**2, root]) @ self.axes.T

    def params(self, x: Array, outcomes: Array) -> Array:
        moved = x @ self.axes
        return np.hstack([self.origin[outcomes] + moved[:, :-3], theta_of(moved[:, -3:])])

    def evaluate(self, x: Array, outcomes: Array) -> tuple[Array, Array]:
        return self.expand(x, outcomes)[:2]

    def expand(self, x: Array, outcomes: Array) -> tuple[Array, Array, Array]:
        moved = x @ self.axes
        at_x = self.likelihood.expand(self.origin[outcomes] + moved[:, :-3], moved[:, -3:])
        return at_x.value, at_x.gradient @ self.axes.T, -self.axes @ at_x.hessian @ self.axes.T
