"""The bivariate binomial likelihood (Chu and Cole 2006), by adaptive Gauss-Hermite quadrature.

The random effects are ``L z`` with standard normal z, so a variance of 0 and a correlation of ±1
are ordinary points. Theta is the two standard deviations, which a search may take through 0 to
negative values, and their correlation.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...core.numerics.maximiser import FullLogLikelihood, FullSurface, Restriction
from ...core.numerics.parameters import Parameter

# On the logit scale. Beyond it every study is all right or all wrong.
_LARGEST_SD = 12.0
# Beyond this deviation, a perfect study's integrand is a bell with a cliff, and needs more nodes.
WIDE_SD = 3.5
_MOST_NEWTON_STEPS = 60
# So many values stay in the cache.
_NODES_PER_PASS = 135_000
# Up to so many studies, the likelihood may have a peak for either sign of the correlation.
FEW_STUDIES = 12


class HermiteRule(NamedTuple):
    """The nodes of a Gauss-Hermite rule, and the logarithms of its weights over the normal's."""

    nodes: Array
    log_weights: Array

    @classmethod
    def of(cls, count: int) -> HermiteRule:
        """Return the rule with so many nodes."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(count)
        return cls(nodes, np.log(weights / weights.sum()) + nodes**2 / 2)


_USUAL_RULE = HermiteRule.of(15)
_WIDE_RULE = HermiteRule.of(41)


@dataclass(frozen=True)
class Tables:
    """The (2, k) `correct` results among the `total`: of the diseased, and then of the others.

    `basis` has their (2, k, p) rows of the design. Half a table that is absent has a total of 0.
    """

    correct: Array
    total: Array
    basis: Array

    @cached_property
    def logits(self) -> tuple[Array, Array]:
        """Each study's logits and their precisions, with 0.5 in every cell, to start from."""
        right, wrong = self.correct + 0.5, self.total - self.correct + 0.5
        return np.log(right / wrong), (self.total > 0) / (1 / right + 1 / wrong)

    @cached_property
    def is_mixed(self) -> Array:
        """The (2, k) halves with both correct and wrong results, which alone bound a variance."""
        return (self.correct > 0) & (self.correct < self.total)

    @cached_property
    def constant(self) -> float:
        """The logarithm of the binomial coefficients."""
        wrong = self.total - self.correct
        return float(-(np.log1p(self.total) + special.betaln(self.correct + 1, wrong + 1)).sum())

    def common_effect(self, pseudo_count: float) -> Array:
        """Return the coefficients of the logistic regression, with so much added to each cell."""
        basis = self.basis.reshape(-1, self.basis.shape[2])
        correct, total = self.correct.ravel() + pseudo_count, self.total.ravel() + 2 * pseudo_count
        logits, precision = (values.ravel() for values in self.logits)
        coef = np.linalg.solve(basis.T * precision @ basis, basis.T @ (precision * logits))
        for _ in range(_MOST_NEWTON_STEPS):
            right, wrong = special.expit(np.multiply.outer([1, -1], basis @ coef))
            score = basis.T @ (correct * wrong - (total - correct) * right)
            step = np.linalg.lstsq(basis.T * (total * right * wrong) @ basis, score, rcond=1e-15)[0]
            longest = np.abs(basis @ step).max()
            coef = coef + step / max(longest / 2, 1)
            if longest < 1e-7:
                break
        return coef

    @cached_property
    def common(self) -> Array:
        """The coefficients of the common-effect fit, finite even for extreme counts."""
        return self.common_effect(1e-9)

    @cached_property
    def drift(self) -> Array:
        """The direction in which the likelihood rises without end; zeros if it has a maximum."""
        if np.abs(self.basis @ self.common).max() < 12:
            return np.zeros_like(self.common)
        return (self.common - self.common_effect(1e-7)) / np.log(100)

    @cached_property
    def precision(self) -> Array:
        """The (2, k) information of each half of a table at the common-effect fit."""
        mean = self.basis @ self.common
        return self.total * special.expit(mean) * special.expit(-mean)


def _modes(
    tables: Tables, at: slice, mean: Array, a: Array, b: Array, c: Array
) -> tuple[Array, ...]:
    """Return the mode of each study's z, with the lower Cholesky factor of its covariance there."""
    correct, total = tables.correct[:, None, at], tables.total[:, None, at]
    logits, weight = (values[:, None, at] for values in tables.logits)
    z1 = z2 = np.zeros(mean.shape[1:])
    # The first step is that of a normal model of the logits.
    score = weight * (logits - mean)
    for count in range(_MOST_NEWTON_STEPS):
        h11, h12, h22 = (
            1 + a * a * weight[0] + b * b * weight[1],
            b * c * weight[1],
            1 + c * c * weight[1],
        )
        det = h11 * h22 - h12 * h12
        g1, g2 = a * score[0] + b * score[1] - z1, c * score[1] - z2
        d1, d2 = (h22 * g1 - h12 * g2) / det, (h11 * g2 - h12 * g1) / det
        move = np.maximum(np.abs(a * d1), np.abs(b * d1 + c * d2))
        damping = 1 / np.maximum(move, 1) if count else 1
        z1, z2 = z1 + damping * d1, z2 + damping * d2
        if count and not move.max() > 0.01:
            break
        right = special.expit(mean + np.array([a * z1, b * z1 + c * z2]))
        score, weight = correct - total * right, total * right * (1 - right)
    r11 = np.sqrt(h22 / det)
    return z1, z2, r11, -h12 / h22 * r11, h22**-0.5


def _binomial(logit: Array, correct: Array, total: Array) -> tuple[Array, Array]:
    """Return the log-likelihood without its constant, and its derivative."""
    odds = np.exp(np.minimum(logit, 700))
    return correct * logit - total * np.log1p(odds), (correct - total) + total / (1 + odds)


def integrals(
    tables: Tables, at: slice, mean: Array, theta: Array, rule: HermiteRule
) -> tuple[Array, Array, Array]:
    """Return some studies' (n, k) log-likelihoods, and their slopes in the means and theta."""
    sd1, sd2, rho = theta.T[:, :, None]
    rest = np.sqrt(np.maximum(1 - rho * rho, 0))
    b, c = sd2 * rho, sd2 * rest
    m1, m2, r11, r21, r22 = _modes(tables, at, mean, sd1, b, c)
    correct, total = tables.correct[:, at], tables.total[:, at]
    # The nodes of z1 are on the first axis. Those of z2, given z1, go before them.
    x = rule.nodes[:, None, None]
    z1 = m1 + r11 * x
    z2 = (m2 + r21 * x) + (r22 * x)[:, None]
    first, score1 = _binomial(mean[0] + sd1 * z1, correct[0], total[0])
    height, score2 = _binomial((mean[1] + b * z1) + c * z2, correct[1], total[1])
    height += first - z1 * z1 / 2 + rule.log_weights[:, None, None]
    height += rule.log_weights[:, None, None, None] - z2 * z2 / 2
    top = height.max(axis=(0, 1))
    mass = np.exp(height - top, out=height)
    score2 *= mass
    by_z1, score2_by_z1 = mass.sum(axis=0), score2.sum(axis=0)
    whole = by_z1.sum(axis=0)
    score1_by_z1 = by_z1 * score1
    by_mean = np.array([score1_by_z1.sum(axis=0), score2_by_z1.sum(axis=0)])
    by_theta = [
        (score1_by_z1 * z1).sum(axis=0),
        rho * (score2_by_z1 * z1).sum(axis=0) + rest * np.einsum("jink,jink->nk", score2, z2),
        # Stein's identity keeps this finite at a correlation of ±1.
        sd1 * sd2 * (score2_by_z1 * score1).sum(axis=0),
    ]
    return top + np.log(whole * r11 * r22), by_mean / whole, np.array(by_theta) / whole


def mean_penalty(tables: Tables, theta: Array) -> tuple[Array, Array]:
    """Return -log det(the coefficients' information) / 2, and its (n, 3) gradient."""
    sd1, sd2, rho = theta.T[:, :, None]
    d1, d2 = tables.precision
    x1, x2 = tables.basis
    cov = rho * sd1 * sd2
    one, two = 1 + d1 * sd1**2, 1 + d2 * sd2**2
    det = one * two - d1 * d2 * cov**2
    # The inverse of each study's total covariance, times its rows of the design.
    w11, w12, w22 = (w[:, :, None] for w in (d1 * two / det, -d1 * d2 * cov / det, d2 * one / det))
    u1, u2 = w11 * x1 + w12 * x2, w12 * x1 + w22 * x2
    information = x1.T @ u1 + x2.T @ u2
    inverse = np.linalg.inv(information)
    t1 = u1 @ inverse
    g11, g12, g22 = (
        (u * t).sum(axis=(1, 2))[:, None] for u, t in ((u1, t1), (u2, t1), (u2, u2 @ inverse))
    )
    gradient = np.hstack(
        [g11 * sd1 + g12 * rho * sd2, g22 * sd2 + g12 * rho * sd1, g12 * sd1 * sd2]
    )
    return -np.linalg.slogdet(information)[1] / 2, gradient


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
        deviations = (
            Parameter(name, "variance", (0.0, np.inf), reach=(0.0, _LARGEST_SD), held=held)
            for name, held in zip(("sd1", "sd2"), self.held, strict=False)
        )
        return [*deviations, Parameter("rho", "correlation", (-1.0, 1.0), held=self.held[2])]

    def take(self, index: Array) -> AccuracyLikelihood:
        """Return a copy of this log-likelihood for each entry of `index`."""
        return self if len(index) == self.n else replace(self, n=len(index))

    def evaluate(self, params: Array) -> tuple[Array, Array]:
        """Return the values and the gradients at each row of `params`."""
        is_wide = np.abs(params[:, -3:-1]).max(axis=1) > WIDE_SD
        if not is_wide.any():
            return self._evaluate_by(_USUAL_RULE, params)
        value, gradient = np.empty(len(params)), np.empty(params.shape)
        for rule, rows in ((_USUAL_RULE, ~is_wide), (_WIDE_RULE, is_wide)):
            if rows.any():
                value[rows], gradient[rows] = self._evaluate_by(rule, params[rows])
        return value, gradient

    def error(self, params: Array) -> Array:
        """Return the quadrature's error, which grows with the deviations of a perfect study."""
        sd = np.abs(params[:, -3:-1]).max(axis=1)
        perfect = (~self.tables.is_mixed).any(axis=0).sum()
        return 5e-5 * sd**2 * max(perfect, 1) * (sd > 2.5)

    def _evaluate_by(self, rule: HermiteRule, params: Array) -> tuple[Array, Array]:
        tables = self.tables
        coef, theta = params[:, :-3], params[:, -3:]
        means = coef @ tables.basis.transpose(0, 2, 1)
        value = np.full(len(params), tables.constant)
        gradient = np.zeros(params.shape)
        width = max(_NODES_PER_PASS // (len(rule.nodes) ** 2 * len(params)), 1)
        for start in range(0, means.shape[2], width):
            at = slice(start, start + width)
            heights, by_mean, by_theta = integrals(tables, at, means[:, :, at], theta, rule)
            value += heights.sum(axis=1)
            gradient[:, :-3] += (by_mean @ tables.basis[:, at]).sum(axis=0)
            gradient[:, -3:] += by_theta.sum(axis=2).T
        if self.is_penalised:
            penalty, slopes = mean_penalty(tables, theta)
            value += penalty - self.design.log_det_shift / 2
            gradient[:, -3:] += slopes
        return value, gradient

    def guess(self) -> Array:
        """Return moment estimates from the studies' logits."""
        tables = self.tables
        logits, precision = tables.logits
        weights = precision / (1 + precision / 2)
        rows = tables.basis.reshape(-1, self.design.p)
        coef = np.linalg.solve(rows.T * weights.ravel() @ rows, rows.T @ (weights * logits).ravel())
        resid = (logits - tables.basis @ coef) * weights**0.5
        noise = (1 / (1 + precision / 2) * (precision > 0)).sum(axis=1)
        squares = (resid**2).sum(axis=1)
        sd = np.sqrt(np.maximum(1.2 * (squares - noise) / weights.sum(axis=1), 0.1))
        rho = resid[0] @ resid[1] / np.sqrt(squares.prod() + 1e-12)
        return np.tile([*coef, *sd, np.clip(1.2 * rho, -0.9, 0.9)], (self.n, 1))

    def starts(self, surface: FullSurface, thorough: bool) -> Array:
        """Return the guess; with few studies, also with the other sign of the correlation."""
        guess = self.guess()
        if not thorough or 2 not in surface.free or self.tables.total.shape[1] > FEW_STUDIES:
            return guess[:, None]
        other = guess.copy()
        other[:, -1] = -np.copysign(0.7, guess[:, -1])
        return np.stack([guess, other], axis=1)

    def surface(self, restriction: Restriction) -> FullSurface:
        """Return the surface. A deviation may change its sign, unless rho is held off 0."""
        surface = FullSurface(self, restriction)
        keeps_sign = np.nan_to_num(restriction.held[:, 2]).any()
        for place, j in enumerate(surface.free, len(surface.directions)):
            if j < 2:
                surface.lower[place] = 0 if keeps_sign else -_LARGEST_SD
                surface.upper[place] = _LARGEST_SD
        return surface

    def information(self, params: Array) -> Array:
        """Return minus the Hessian of a single fit, from one evaluation of all its differences."""
        size = params.shape[1]
        steps = np.full(size, 1e-6)
        steps[-1] *= -1 if params[0, -1] > 0 else 1
        gradients = self.evaluate(params[:1] + np.eye(size + 1, size, -1) * steps)[1]
        information = (gradients[0] - gradients[1:]) / steps[:, None]
        if not params[0, -3:-1].all():
            # Without both variances, the correlation has no effect.
            information[-1] = information[:, -1] = np.eye(size)[-1]
        return ((information + information.T) / 2 + 1e-9 * np.eye(size))[None]
