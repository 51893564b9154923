"""The estimate of the bivariate model, and the inference that needs its likelihood."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import scipy

from ...core.estimate import Estimate, Hypothesis
from ...core.normal.problem import WeightedFit
from ...core.normal.search import LARGEST_TAU2, ceiling
from ...core.numerics.linalg import Array, invert
from .likelihood import JointLikelihood


class BivariateEstimate(Estimate):
    """The joint likelihood at given values of tau2 and sigma2, with the best coefficients."""

    def __init__(self, likelihood: JointLikelihood, tau2: Array, sigma2: Array) -> None:
        self.likelihood = likelihood
        self.tau2 = tau2
        self.sigma2 = sigma2
        self.design = likelihood.problem.design
        self.df_resid = likelihood.problem.df_resid
        self.fit = WeightedFit(likelihood.problem, tau2 / sigma2)
        self.coef = self.fit.coef
        information = likelihood.information(self.fit.resid, tau2, sigma2)
        # On the boundary tau2 is not free: it keeps only its own expected information.
        p = self.design.p
        edge = tau2 == 0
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
        """Return the hull of the tau2 whose deviance is at most `level`, for a single fit."""

        def margin(tau2: Array) -> Array:
            copies = self.likelihood.take(np.zeros(len(tau2), dtype=int))
            return copies.maximum(tau2) - self.height + level / 2

        def crossing(a: float, b: float) -> float:
            return scipy.optimize.brentq(lambda t: margin(np.array([t]))[0], a, b, xtol=1e-14 * b)

        problem = self.likelihood.problem
        unit = self.likelihood.problem.min_var * self.sigma2
        top = self.tau2 + ceiling(problem, 1 / self.sigma2) * self.sigma2
        while top[0] < LARGEST_TAU2 and margin(top)[0] >= 0:
            top = top * 10
        grid = unit * np.expm1(np.linspace(0, np.log1p(top / unit)[0], 49))
        grid = np.unique(np.append(grid, self.tau2))
        inside = np.flatnonzero(np.append(margin(grid[:1]), margin(grid[1:])) >= 0)
        first = inside[0]
        last = inside[-1]
        lower = crossing(grid[first - 1], grid[first]) if first else 0.0
        upper = crossing(grid[last], grid[last + 1]) if last + 1 < len(grid) else np.inf
        return np.array([[lower], [upper]])

    def sigma2_limits(self, quantile: float) -> Array:
        """Return Wald limits for sigma2, from the log scale so that they stay positive."""
        spread = quantile * np.sqrt(self.full_cov[-1, -1]) / self.sigma2
        return self.sigma2 * np.exp([-spread, spread])
