"""The joint likelihood of effects and their estimated variances (Almalik et al. 2021).

The effects have variance ``sigma2 * (eta + ratio)``, with ``ratio = tau2 / sigma2``. At a given
ratio everything else has a closed form, so this too is a search over one variable.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...core.normal.problem import Problem, WeightedFit
from ...core.normal.search import Search, ceiling
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array, dot


@dataclass(frozen=True)
class JointLikelihood:
    """The likelihood of effects and their estimated variances. `problem` has eta as variances.

    The reported variances enter through `squares`, the sum of df * var / eta, and
    `power`, the exponent of sigma2: K plus the sum of df (or of df - 2).
    """

    problem: Problem
    squares: Array
    power: Array

    @classmethod
    def of(
        cls, design: DesignMatrix, y: Array, var: Array, df: Array, eta: Array, jacobian: bool
    ) -> JointLikelihood:
        power = (df + (1 if jacobian else -1)).sum(axis=0)
        return cls(Problem.of(design, y, eta), (df * var / eta).sum(axis=0), power)

    def take(self, index: Array) -> JointLikelihood:
        return JointLikelihood(self.problem.take(index), self.squares[index], self.power[index])

    def height(self, fit: WeightedFit, sigma2: Array, outcome: Array | slice) -> Array:
        """Return the log-likelihood, less the terms that are free of the parameters."""
        total = fit.rss() + self.squares[outcome]
        return 0.5 * (fit.log_weights() - self.power[outcome] * np.log(sigma2) - total / sigma2)

    def maximize(self, tau2: Array | None = None) -> tuple[WeightedFit, Array]:
        """Return the fit at the best ratio, and sigma2 there; with `tau2` (n,), at that tau2."""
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
        design = self.problem.design
        eta = self.problem.var
        p = design.p
        weights = 1 / (sigma2 * eta + tau2)
        slopes = np.array([np.ones_like(eta), eta])
        curvature = weights**3 * resid**2 - 0.5 * weights**2
        matrix = np.empty((p + 2, p + 2, eta.shape[1]))
        matrix[:p, :p] = design.gram(weights)
        matrix[p:, :p] = design.basis.T @ (slopes * (weights**2 * resid))
        matrix[:p, p:] = matrix[p:, :p].transpose(1, 0, 2)
        matrix[p:, p:] = np.einsum("akn,bkn->abn", slopes, slopes * curvature)
        matrix[-1, -1] += (self.squares / sigma2 - 0.5 * (self.power - design.k)) / sigma2**2
        return matrix
