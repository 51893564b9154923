"""Cochran's Q, the moment estimators of tau2, and the Q-profile interval."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.linalg import Array, dot, product, trace
from .problem import LeastSquares, Problem, WeightedFit
from .search import Search


def common_effect(problem: Problem) -> WeightedFit:
    """Return the fit at tau2 = 0. Its ``rss()`` is Cochran's Q."""
    return WeightedFit(problem, np.zeros(problem.n))


def typical_variance(problem: Problem) -> Array:
    """Return the within-study variance that I² sets tau2 against."""
    return problem.df_resid / common_effect(problem).residual_trace()


def solve_q(problem: Problem, value: Array) -> Array:
    """Return the tau2 at which the weighted residual sum of squares falls to `value`, or 0."""
    tau2 = np.zeros(problem.n)
    outcome = np.flatnonzero(common_effect(problem).rss() > value)
    top = 1.1 * dot(problem.y, problem.y) / value

    def excess(fit: WeightedFit, _: Array, index: Array) -> Array:
        return np.log(fit.rss() / value[index])

    search = Search(problem, problem.min_var)
    tau2[outcome] = search.crossings(excess, outcome, outcome, tau2[outcome], top[outcome])
    return tau2


def q_profile(problem: Problem, tail: float) -> Array:
    """Return the Q-profile limits, each with probability `tail` beyond it, shape (2, n)."""
    half = problem.df_resid / 2
    quantiles = 2 * special.gammainccinv(half, tail), 2 * special.gammaincinv(half, tail)
    return np.array([solve_q(problem, quantile) for quantile in quantiles])


class _Equation(NamedTuple):
    """An estimator of the form ``(fit.rss() - expected) / divisor``."""

    fit: LeastSquares
    expected: Array
    divisor: Array


def _dersimonian_laird(problem: Problem) -> _Equation:
    fit = common_effect(problem)
    return _Equation(fit, problem.df_resid, fit.residual_trace())


def _hunter_schmidt(problem: Problem) -> _Equation:
    fit = common_effect(problem)
    return _Equation(fit, problem.count, fit.weight_sum())


def _hedges(problem: Problem) -> _Equation:
    fit = LeastSquares(problem, problem.masked(np.ones_like(problem.y)))
    expected = problem.masked(problem.var).sum(axis=0) - trace(fit.inverse, fit.spread(problem.var))
    return _Equation(fit, expected, problem.df_resid)


def _generalised_q(problem: Problem, weights: Array) -> _Equation:
    fit = LeastSquares(problem, weights)
    expected = dot(weights, problem.var) - trace(fit.inverse, fit.spread(problem.var))
    return _Equation(fit, expected, fit.residual_trace())


def _sidik_jonkman(problem: Problem) -> _Equation:
    effects = problem.masked(problem.effects)
    centred = problem.masked(effects - effects.sum(axis=0) / problem.count)
    return _reweighted(problem, dot(centred, centred) / problem.count)


def _signless_sidik_jonkman(problem: Problem) -> _Equation:
    return _reweighted(problem, _hedges(problem).fit.rss() / problem.count)


def _reweighted(problem: Problem, start: Array) -> _Equation:
    with np.errstate(divide="ignore"):
        return _Equation(WeightedFit(problem, start), 0 * start, problem.df_resid / start)


_EQUATIONS: dict[str, Callable[[Problem], _Equation]] = {
    "dl": _dersimonian_laird,
    "he": _hedges,
    "sj": _sidik_jonkman,
    "sj-signless": _signless_sidik_jonkman,
    "hs": _hunter_schmidt,
}
LABELS = {
    "dl": "DerSimonian-Laird",
    "pm": "Paule-Mandel",
    "he": "Hedges",
    "sj": "Sidik-Jonkman",
    "hs": "Hunter-Schmidt",
}
SOURCES = {
    "dl": "DerSimonian and Laird 1986",
    "pm": "Paule and Mandel 1982",
    "he": "Hedges and Olkin 1985",
    "sj": "Sidik and Jonkman 2005",
    "hs": "Hunter and Schmidt 2004",
}


def _equation(problem: Problem, name: str, weights: Array | None) -> _Equation:
    return _EQUATIONS[name](problem) if weights is None else _generalised_q(problem, weights)


def estimate(problem: Problem, name: str, weights: Array | None = None) -> Array:
    """A moment estimate of tau2, by a name in `LABELS`; or with `weights` from their own Q."""
    if name == "pm":
        return solve_q(problem, problem.df_resid)
    fit, expected, divisor = _equation(problem, name, weights)
    return np.maximum((fit.rss() - expected) / divisor, 0)


def variance(problem: Problem, name: str, tau2: Array, weights: Array | None = None) -> Array:
    """Return the sampling variance of a moment estimate, before it is cut off at 0."""
    if name == "pm":
        mean_weight = WeightedFit(problem, tau2).weight_sum() / problem.count
        return 2 / (problem.df_resid * mean_weight**2)
    # A quadratic form y'Py has variance 2 tr(P S P S), where S is the covariance of y.
    fit, _, divisor = _equation(problem, name, weights)
    total = problem.masked(problem.var + tau2)
    scaled = fit.weights * total
    ratio = product(fit.inverse, fit.spread(total))
    mixed = trace(fit.inverse, fit.spread(scaled * total))
    return 2 * np.maximum(dot(scaled, scaled) - 2 * mixed + trace(ratio, ratio), 0) / divisor**2
