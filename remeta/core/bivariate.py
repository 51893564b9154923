"""The joint likelihood of effects and their estimated variances (Almalik et al. 2021).

The effects have variance ``sigma2 * (eta + ratio)``, with ``ratio = tau2 / sigma2``. At a given
ratio everything else has a closed form, so this too is a search over one variable.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import scipy

from .design import Design
from .estimate import Estimate, Hypothesis
from .linalg import Array, dot, invert
from .problem import Problem, WeightedFit
from .search import LARGEST_TAU2, Search, ceiling


@dataclass(frozen=True)
class JointLikelihood:
    """`problem` has eta for its variances.

    The reported variances enter through `squares`, the sum of df * var / eta, and
    `power`, the exponent of sigma2: K plus the sum of df (or of df - 2).
    """

    problem: Problem
    squares: Array
    power: Array

    @classmethod
    def of(
        cls, design: Design, y: Array, var: Array, df: Array, eta: Array, jacobian: bool
    ) -> JointLikelihood:
        power = (df + (1 if jacobian else -1)).sum(axis=0)
        return cls(Problem.of(design, y, eta), (df * var / eta).sum(axis=0), power)

    def take(self, index: Array) -> JointLikelihood:
        return JointLikelihood(self.problem.take(index), self.squares[index], self.power[index])

    def height(self, fit: WeightedFit, sigma2: Array, outcome: Array | slice) -> Array:
        """The log-likelihood, less the terms that are free of the parameters."""
        total = fit.rss() + self.squares[outcome]
        return 0.5 * (fit.log_weights() - self.power[outcome] * np.log(sigma2) - total / sigma2)

    def maximize(self, tau2: Array | None = None) -> tuple[WeightedFit, Array]:
        """The fit at the best ratio, and sigma2 there; with `tau2` (n,), at that tau2."""
        problem = self.problem

        def sigma2(fit: WeightedFit, outcome: Array | slice) -> Array:
            free = (fit.rss() + self.squares[outcome]) / self.power[outcome]
            return free if tau2 is None or not tau2.any() else tau2[outcome] / fit.tau2

        def slope(fit: WeightedFit, _: Array, outcome: Array) -> Array:
            scale = sigma2(fit, outcome)
            direct = dot(fit.weighted_resid, fit.weighted_resid) / scale - fit.weight_sum()
            if tau2 is None:
                return direct
            total = fit.rss() + self.squares[outcome]
            return direct + (self.power[outcome] - total / scale) / fit.tau2

        def height(fit: WeightedFit, _: Array, outcome: Array) -> Array:
            return self.height(fit, sigma2(fit, outcome), outcome)

        if tau2 is None:
            top = ceiling(problem, self.power / self.squares)
            ratio = Search(problem, problem.min_var).maximize(slope, height, top)[0]
        elif tau2.any():
            top = 1.1 * tau2 * self.power / self.squares
            search = Search(problem, np.minimum(problem.min_var, 1e-3 * top))
            ratio = search.maximize(slope, height, top)[0]
        else:
            ratio = tau2
        fit = WeightedFit(problem, ratio)
        return fit, sigma2(fit, slice(None))

    def maximum(self, tau2: Array | None = None) -> Array:
        return self.height(*self.maximize(tau2), slice(None))

    def information(self, resid: Array, tau2: Array, sigma2: Array) -> Array:
        """The observed information for (basis coefficients, tau2, sigma2), (p + 2, p + 2, n)."""
        design, eta = self.problem.design, self.problem.var
        p, weights = design.p, 1 / (sigma2 * eta + tau2)
        slopes = np.array([np.ones_like(eta), eta])
        curvature = weights**3 * resid**2 - 0.5 * weights**2
        matrix = np.empty((p + 2, p + 2, eta.shape[1]))
        matrix[:p, :p] = design.gram(weights)
        matrix[p:, :p] = design.basis.T @ (slopes * (weights**2 * resid))
        matrix[:p, p:] = matrix[p:, :p].transpose(1, 0, 2)
        matrix[p:, p:] = np.einsum("akn,bkn->abn", slopes, slopes * curvature)
        matrix[-1, -1] += (self.squares / sigma2 - 0.5 * (self.power - design.k)) / sigma2**2
        return matrix


class BivariateEstimate(Estimate):
    """The joint likelihood at given values of tau2 and sigma2, with the best coefficients."""

    def __init__(self, likelihood: JointLikelihood, tau2: Array, sigma2: Array) -> None:
        self.likelihood, self.tau2, self.sigma2 = likelihood, tau2, sigma2
        self.design, self.df_resid = likelihood.problem.design, likelihood.problem.df_resid
        self.fit = WeightedFit(likelihood.problem, tau2 / sigma2)
        self.coef = self.fit.coef
        information = likelihood.information(self.fit.resid, tau2, sigma2)
        # On the boundary tau2 is not free: it keeps only its own expected information.
        p, edge = self.design.p, tau2 == 0
        information[p, :, edge] = information[:, p, edge] = 0
        information[p, p, edge] = (0.5 * self.fit.weight_sum(2) / sigma2**2)[edge]
        self.full_cov = invert(information)[0]
        self.cov = self.full_cov[:p, :p]

    @classmethod
    def best(cls, likelihood: JointLikelihood) -> BivariateEstimate:
        fit, sigma2 = likelihood.maximize()
        return cls(likelihood, fit.tau2 * sigma2, sigma2)

    @property
    def height(self) -> Array:
        return self.likelihood.height(self.fit, self.sigma2, slice(None))

    @property
    def peak(self) -> BivariateEstimate:
        return self.best(self.likelihood)

    def wald_df(self, rows: Array) -> Array:
        return np.tile(self.df_resid, (len(rows), 1))

    def take(self, index: Array) -> BivariateEstimate:
        return BivariateEstimate(self.likelihood.take(index), self.tau2[index], self.sigma2[index])

    def deviance(self, hypothesis: Hypothesis) -> Array:
        null = self.likelihood
        if len(hypothesis.rows):
            constraint = self.design.constraint(hypothesis.rows, hypothesis.values)
            null = replace(null, problem=null.problem.constrained(*constraint))
        tau2 = None if hypothesis.tau2 is None else np.full(len(self.tau2), hypothesis.tau2)
        return np.maximum(2 * (self.height - null.maximum(tau2)), 0)

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        """For a single fit, the hull of the tau2 whose deviance is at most `level`."""

        def margin(tau2: Array) -> Array:
            copies = self.likelihood.take(np.zeros(len(tau2), dtype=int))
            return copies.maximum(tau2) - self.height + level / 2

        def crossing(a: float, b: float) -> float:
            return scipy.optimize.brentq(lambda t: margin(np.array([t]))[0], a, b, xtol=1e-14 * b)

        problem, unit = self.likelihood.problem, self.likelihood.problem.min_var * self.sigma2
        top = self.tau2 + ceiling(problem, 1 / self.sigma2) * self.sigma2
        while top[0] < LARGEST_TAU2 and margin(top)[0] >= 0:
            top = top * 10
        grid = unit * np.expm1(np.linspace(0, np.log1p(top / unit)[0], 49))
        grid = np.unique(np.append(grid, self.tau2))
        inside = np.flatnonzero(np.append(margin(grid[:1]), margin(grid[1:])) >= 0)
        first, last = inside[0], inside[-1]
        lower = crossing(grid[first - 1], grid[first]) if first else 0.0
        upper = crossing(grid[last], grid[last + 1]) if last + 1 < len(grid) else np.inf
        return np.array([[lower], [upper]])

    def sigma2_limits(self, quantile: float) -> Array:
        """Wald limits for sigma2, on the log scale so that they stay positive."""
        spread = quantile * np.sqrt(self.full_cov[-1, -1]) / self.sigma2
        return self.sigma2 * np.exp([-spread, spread])
