"""A likelihood that gives only its value and gradient gets the maximiser and the profiler."""

import numpy as np
import pytest
from helpers import close, meat_model
from scipy import optimize, special, stats

from remeta.core.estimate import Hypothesis
from remeta.core.numerics.design import DesignMatrix
from remeta.core.numerics.maximiser import FullLogLikelihood
from remeta.core.numerics.parameters import Log, Parameter
from remeta.core.profiled import FullEstimate
from remeta.inference.table import METHODS

CUT = special.chdtri(1, 0.05)


class Inflated(FullLogLikelihood):
    """Normal effects with the variances ``factor * var + tau2``."""

    def __init__(self, exog, y, var, factor=None, n=1):
        self.design = DesignMatrix(exog)
        self.y = y
        self.var = var
        self.factor = factor
        self.n = n

    @property
    def parameters(self):
        return [
            Parameter.variance("tau2", self.var.min(), 1e6),
            Parameter("factor", "factor", (0.0, np.inf), Log(), (1e-6, 1e6), self.factor),
        ]

    def take(self, index):
        return Inflated(self.design.exog, self.y, self.var, self.factor, len(index))

    def guess(self):
        return np.tile([*self.design.basis.T @ self.y, self.y.var() / 2, 1], (self.n, 1))

    def evaluate(self, params):
        resid = self.y - params[:, :-2] @ self.design.basis.T
        weights = 1 / (params[:, -1:] * self.var + params[:, -2:-1])
        loglike = 0.5 * (np.log(weights / (2 * np.pi)) - weights * resid**2).sum(axis=1)
        slope = 0.5 * ((weights * resid) ** 2 - weights)
        gradient = [(weights * resid) @ self.design.basis, slope.sum(axis=1), slope @ self.var]
        return loglike, np.column_stack(gradient)


def estimate_of(likelihood):
    peak = likelihood.maximum()
    assert peak.converged.all()
    return FullEstimate(likelihood, peak.x)


def test_with_the_factor_held_it_is_the_main_model():
    res = meat_model().fit("ml")
    estimate = estimate_of(Inflated(res.exog, res.endog, res.model.var, factor=1.0))
    close([*estimate.params[:, 0], *estimate.tau2], res.params)
    close(estimate.loglike, res.llf)
    limits = METHODS["profile"].interval(estimate, np.eye(2))[:, :, 0].T
    close([*limits, estimate.tau2_limits(CUT)[:, 0]], res.conf_int(method="profile"), 1e-5)
    close(estimate.deviance(Hypothesis.single(np.eye(2)[1])), res.lr_test("type").statistic)
    close(estimate.full_cov[0, 2, 2], np.linalg.inv(-res.model.hessian(res.params))[2, 2], 1e-5)


@pytest.mark.parametrize("component", [0, 1])
def test_each_of_two_parameters_has_the_limits_of_a_plain_search(component):
    rng = np.random.default_rng(3)
    var = 10 ** rng.uniform(-2, 0, 200)
    y = rng.normal(0.3, np.sqrt(2 * var + 0.2))
    estimate = estimate_of(Inflated(np.ones((200, 1)), y, var))

    def profile(value):
        def cost(x):
            tau2, factor = np.insert([np.exp(x[1])], component, value)
            return -stats.norm.logpdf(y, x[0], np.sqrt(factor * var + tau2)).sum()

        return -optimize.minimize(cost, [0, 0], method="Nelder-Mead", tol=1e-10).fun

    close(profile(estimate.theta[0, component]), estimate.loglike[0], 1e-9)
    for limit in estimate.tau2_limits(CUT, component)[:, 0]:
        close(2 * (estimate.loglike[0] - profile(limit)), CUT, 1e-5)
