"""Choose the strength of the ridge by leaving out one study at a time (Wang et al. 2022)."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...penalties import NoPenalty
from ..numerics.batches import block_width, blocks
from ..numerics.linalg import Array, apply, dot, invert, quadratic
from .likelihood import Profile
from .problem import Problem, WeightedFit
from .search import Search, ceiling

CANDIDATES = 100


@dataclass(frozen=True)
class Tuning:
    """The ridge's candidates and their losses, (candidates, n), and the position of each choice."""

    candidates: Array
    losses: Array
    tau2: Array
    best: Array

    def chosen(self, values: Array) -> Array:
        return values[self.best, np.arange(len(self.best))]


def ridge_path(problem: Problem, lam: Array, tolerance: float = 1e-9) -> Array:
    """Return the estimate of tau2 under each of the (candidates, n) strengths."""

    def slope(fit: WeightedFit, target: Array, outcome: Array) -> Array:
        return fit.score() - 0.5 * lam[target, outcome]

    def height(fit: WeightedFit, target: Array, outcome: Array) -> Array:
        return fit.loglike() - 0.5 * lam[target, outcome] * fit.tau2

    search = Search(problem, problem.min_var, len(lam), tolerance)
    return search.maximize(slope, height, ceiling(problem))


def largest_strength(problem: Problem) -> Array:
    """Return the ridge strength beyond which tau2 is 0: twice the likelihood's steepest slope."""
    search = Search(problem, problem.min_var)
    tau2 = search.maximize(
        lambda fit, *_: -fit.profile_information() * (fit.tau2 + fit.smallest_variance()),
        lambda fit, *_: fit.score(),
        ceiling(problem),
    )[0]
    # The score rises towards 0 for ever if it is negative throughout, and then has no peak.
    # The margin keeps rounding from leaving a trace of tau2 at the strongest candidate.
    return np.fmax(2 * WeightedFit(problem, tau2).score(), 0) * (1 + 1e-11)


def tune(problem: Problem, by: str, grid: Array | None = None) -> Tuning:
    """Cross-validate the strength (``by="lambda"``) or tau itself (``by="tau"``)."""
    steps = np.linspace(0, 1, CANDIDATES)[:, None]
    if grid is not None:
        candidates = np.repeat(grid[:, None], problem.n, axis=1)
    elif by == "lambda":
        candidates = np.expm1(steps * np.log1p(largest_strength(problem)))
    else:
        candidates = steps * np.sqrt(Profile(problem, NoPenalty()).argmax())

    outcome, study = np.nonzero(np.inf > problem.var.T)
    squares = np.zeros((problem.n, len(candidates)))
    for part in blocks(len(study), block_width(problem.design.k)):
        errors = _squared_errors(problem, outcome[part], study[part], by, candidates)
        np.add.at(squares, outcome[part], errors.T)
    losses = np.sqrt(squares.T / problem.count)
    tau2 = ridge_path(problem, candidates) if by == "lambda" else candidates**2
    # The first minimum wins, and rounding must not decide between equal losses.
    best = (losses <= losses.min(axis=0) * (1 + 1e-12)).argmax(axis=0)
    return Tuning(candidates, losses, tau2, best)


def essential_studies(problem: Problem) -> Array:
    """Return a (K, n) mask of the studies without which a coefficient cannot be estimated."""
    present = problem.var < np.inf
    inverse = invert(problem.design.gram(present.astype(float)))[0]
    return present & (quadratic(problem.design.basis, inverse) > 1 - 1e-9)


def _squared_errors(problem: Problem, outcome: Array, study: Array, by: str, grid: Array) -> Array:
    """The standardised errors in predicting each study from the others, (candidates, pairs)."""
    pair = np.arange(len(study))
    y = problem.y.take(outcome, axis=1)
    var = problem.var.take(outcome, axis=1)
    held_y = y[study, pair]
    held_var = var[study, pair]
    x = problem.design.basis[study].T
    var[study, pair] = np.inf
    rest = Problem.of(problem.design, y, var)
    ml = Profile(rest, NoPenalty()).argmax()
    total = rest.masked(var + ml)
    candidates = grid[:, outcome]
    tau2 = ridge_path(rest, candidates, 1e-7) if by == "lambda" else candidates**2

    def error(fit: WeightedFit, _: Array, index: Array) -> Array:
        lever = apply(fit.inverse, x[:, index])
        meat = problem.design.gram(fit.power(2) * total.take(index, axis=1))
        variance = held_var[index] + ml[index] + dot(lever, apply(meat, lever))
        return (held_y[index] - dot(x[:, index], fit.coef)) ** 2 / variance

    return Search(rest, rest.min_var).tabulate(error, pair, tau2)[0]
