"""The posterior of a count model's coefficients, given each of T values of tau2.

It is log-concave, and skewed where events are few. Each study's log-likelihood is tabulated about
the mode, so the integrals over the coefficients need no further one over its true effect.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from ....core.normal.problem import WeightedFit
from ....core.numerics.batches import blocks
from ....core.numerics.linalg import Array
from ....core.numerics.quintics import quintics
from ....core.posterior import CoefPrior
from .likelihood import CountProblem
from .quadrature import marginal

_MOST_STEPS = 40
# A search for a mode ends when it can gain less than this.
_LAST_GAIN = 0.02
# A table's knots, in standard deviations of the study's mean.
_KNOT_STEP = 0.62
_KNOTS = np.sinh(_KNOT_STEP * np.arange(-5, 6))
_NUMBERS_AT_ONCE = 60_000
_STUDIES_AT_ONCE = 600


def _stretched(step: float, half: int, bend: float) -> tuple[Array, Array]:
    """Return nodes that are `step` apart near 0 and ever farther out, and the width of each."""
    x = step * np.arange(-half, half + 1) / bend
    return bend * np.sinh(x), step * np.cosh(x)


# Where a contrast's density is taken, in its standard deviations.
PLACES, WIDTHS = _stretched(0.36, 26, 5)


@cache
def _across(count: int) -> tuple[Array, Array]:
    """Return the nodes and log weights for the other `count` directions, which are whitened."""
    if count <= 2:
        z, width = _stretched(0.75, 10, 3) if count == 1 else _stretched(0.95, 6, 3)
        picks = np.indices([len(z)] * count).reshape(count, len(z) ** count).T
        return z[picks], np.log(width)[picks].sum(axis=1)
    from scipy.stats import qmc

    half = special.stdtrit(12, qmc.Sobol(count, seed=0).random(256))
    z = np.vstack([half, -half])
    return z, 6.5 * np.log1p(z**2 / 12).sum(axis=1)


class Modes(NamedTuple):
    """The (T, p) modes, their (T, p, p) information, and the log of Laplace's integral."""

    coef: Array
    information: Array
    log_integral: Array


def modes(
    problem: CountProblem, prior: CoefPrior, tau2: Array, start: Array | None = None
) -> Modes:
    """Return the posterior modes by Newton's method, with steps that a flat tail cannot stretch."""
    basis = problem.design.basis
    first = np.zeros(len(tau2), dtype=int)
    if start is None:
        fit = WeightedFit(problem.working.take(first), tau2)
        start = prior.update(fit.coef.T, fit.cov.transpose(2, 0, 1))[0]
    peaks = Modes(start.copy(), np.empty((*start.shape, basis.shape[1])), np.empty(len(tau2)))
    at = np.arange(len(tau2))
    for _ in range(_MOST_STEPS):
        studies = problem.take(first[at]).studies(np.column_stack([peaks.coef[at], tau2[at]]))
        gap = prior.values - peaks.coef[at] @ prior.rows.T
        curvature = np.maximum(
            studies.by_mean**2 - 2 * studies.by_tau2, 1e-9 / (1 + tau2[at, None])
        )
        information = basis.T * curvature[:, None] @ basis + prior.rows.T @ prior.rows
        slope = studies.by_mean @ basis + gap @ prior.rows
        step = np.linalg.solve(information, slope[:, :, None])[:, :, 0]
        gain = (step * slope).sum(axis=1) / 2
        height = studies.loglike.sum(axis=1) - (gap**2).sum(axis=1) / 2
        peaks.information[at] = information
        peaks.log_integral[at] = height + gain - np.linalg.slogdet(information)[1] / 2
        longest = np.abs(step @ basis.T).max(axis=1) / (2 * np.sqrt(1 + tau2[at]))
        peaks.coef[at] += step / np.maximum(longest, 1)[:, None]
        if not len(at := at[gain > _LAST_GAIN]):
            break
    return peaks


class Conditionals:
    """The posterior of the coefficients given each value of tau.

    Whitened, the coefficients are ``coef + root @ z``; `root` is (T, p, p).
    """

    def __init__(self, problem: CountProblem, prior: CoefPrior, tau2: Array, peaks: Modes) -> None:
        self.prior = prior
        self.coef = peaks.coef
        self.root = np.linalg.cholesky(np.linalg.inv(peaks.information))
        basis = problem.design.basis
        self.centre = self.coef @ basis.T
        moves = basis @ self.root
        self.spread = np.maximum(np.linalg.norm(moves, axis=2), 1e-8)
        # How each study's mean moves with z, in its own standard deviations: (T, K, p).
        self.moves = moves / self.spread[:, :, None]
        means = self.centre[:, None] + self.spread[:, None] * _KNOTS[:, None]
        by_study = np.empty((3, *means.shape))
        most = _STUDIES_AT_ONCE // len(_KNOTS)
        for some in blocks(len(tau2), max(most // len(basis), 1)):
            for part in blocks(len(basis), most):
                part_means = means[some, :, part]
                law = problem.law.take((slice(None), part))
                flat = marginal(
                    law,
                    part_means.reshape(-1, part_means.shape[2]),
                    tau2[some].repeat(len(_KNOTS)),
                    problem.rule,
                )
                by_study[:, some, :, part] = np.reshape(flat, (3, *part_means.shape))
        value, by_mean, by_tau2 = by_study.transpose(0, 1, 3, 2)
        spread = self.spread[:, :, None]
        self._pieces = _with_tangents(
            value, by_mean * spread, (2 * by_tau2 - by_mean**2) * spread**2
        )

    def loglikes(self, t: int, z: Array, studies: slice = slice(None)) -> Array:
        """Return each study's log-likelihood at (K, n) means, in SDs from the mode."""
        pieces = self._pieces[:, t, studies]
        count = pieces.shape[-1]
        piece = np.clip(np.arcsinh(z) / _KNOT_STEP + count // 2, 0, count - 1).astype(np.intp)
        x = z - _STARTS[piece]
        piece += count * np.arange(len(z))[:, None]
        *terms, far, slope = (
            coefficients.take(piece) for coefficients in pieces.reshape(len(pieces), -1)
        )
        value = terms[5]
        for term in terms[4::-1]:
            value = value * x + term
        # On a cliff a polynomial can swing above the tangents, as no concave curve does.
        return np.minimum(value, np.minimum(terms[0] + terms[1] * x, far + slope * x))

    def heights(self, t: int, z: Array) -> Array:
        """The log posterior at (p, n) whitened coefficients, up to a constant common to all t."""
        log_posterior = np.empty(z.shape[1])
        for part in blocks(z.shape[1], max(_NUMBERS_AT_ONCE // self.moves.shape[1], 1)):
            log_posterior[part] = self.loglikes(t, self.moves[t] @ z[:, part]).sum(axis=0)
        coef = self.coef[t, :, None] + self.root[t] @ z
        return (
            log_posterior
            - ((self.prior.rows @ coef - self.prior.values[:, None]) ** 2).sum(axis=0) / 2
        )

    def contrast(self, row: Array) -> tuple[Array, Array, Array]:
        """Return the (T,) modes and scales of ``row @ coef``, and its (T, places) log densities."""
        direction = row @ self.root
        scale = np.linalg.norm(direction, axis=1)
        others, log_weights = _across(len(row) - 1)
        log_densities = np.empty((len(scale), len(PLACES)))
        for t, unit in enumerate(direction / scale[:, None]):
            rest = linalg.null_space(unit[None]) @ others.T if len(row) > 1 else np.zeros((1, 1))
            z = unit[:, None, None] * PLACES[:, None] + rest[:, None]
            heights = (
                self.heights(t, z.reshape(len(row), -1)).reshape(len(PLACES), -1) + log_weights
            )
            top = heights.max(axis=1)
            log_densities[t] = top + np.log(np.exp(heights - top[:, None]).sum(axis=1))
        return self.coef @ row, scale, log_densities + np.linalg.slogdet(self.root)[1][:, None]


# Where each piece of a table starts. The first and the last are straight, and have no end.
_STARTS = np.append(_KNOTS[0], _KNOTS)


def _with_tangents(value: Array, slope: Array, bend: Array) -> Array:
    """Return each piece's six coefficients about its start, and the far tangent as a line."""
    far = np.minimum(np.arange(len(_STARTS)), len(_KNOTS) - 1)
    tangents = value[..., far] + slope[..., far] * (_STARTS - _KNOTS[far]), slope[..., far]
    return np.concatenate([quintics(_KNOTS, value, slope, bend), tangents])
