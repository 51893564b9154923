"""Coefficients from a user's weights A, with covariance (X'AX)⁻¹ X'A diag(v + tau2) AX (X'AX)⁻¹."""

from __future__ import annotations

from ...exceptions import DataError
from ...messages import Option
from ..estimators import Estimator, GeneralisedQ, WeightedEstimate
from ..numerics.linalg import Array
from . import moments
from .problem import LeastSquares, Problem


def fit_tau2(problem: Problem, estimator: Estimator, weights: Array) -> WeightedEstimate:
    """Return the estimate of tau2. Only the generalised Q looks at the weights."""
    if estimator.is_ridge:
        raise DataError("The ridge chooses its own weights. Leave out ", Option("weights"), ".")
    if estimator == GeneralisedQ():
        return WeightedEstimate(
            problem, estimator, moments.estimate(problem, "genq", weights / weights.max())
        )
    return estimator.fit(problem)


class UserWeighted(WeightedEstimate):
    """A fit with the user's (K, 1) `weights` for the coefficients, and the usual tau2."""

    known_variances = has_satterthwaite = False

    def __init__(self, fit: WeightedEstimate, weights: Array) -> None:
        super().__init__(fit.problem, fit.estimator, fit.tau2, fit.penalty, fit.at_peak)
        self._weights = weights
        least_squares = LeastSquares(fit.problem, weights / weights.max())
        self.coef = least_squares.coef
        self.cov = least_squares.sandwich(fit.problem.var + fit.tau2)
        self.default_method = "wald"
        self.no_likelihood = "this fit has weights of its own"

    @property
    def weights(self) -> Array:
        return self._weights

    def tau2_variance(self) -> Array:
        if self.estimator == GeneralisedQ():
            return moments.variance(
                self.problem, "genq", self.tau2, self._weights / self._weights.max()
            )
        return super().tau2_variance()
