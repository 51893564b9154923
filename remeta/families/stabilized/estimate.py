"""The estimate of the variance-stabilised model."""

from __future__ import annotations

import numpy as np

from ...core.estimate import Estimate, Hypothesis
from ...core.numerics.linalg import Array, invert
from .loss import StabilizedLoss


class StabilizedEstimate(Estimate):
    """The loss at given coefficients, with the covariance from its observed Hessian."""

    def __init__(self, loss: StabilizedLoss, coef: Array) -> None:
        self.loss = loss
        self.design = loss.design
        self.coef = coef
        self.df_resid = np.full(coef.shape[1], self.design.k - self.design.p)
        self.tau2 = np.zeros(coef.shape[1])
        mean = self.design.basis @ coef
        self.rss = loss.rss(mean)
        self.cov = invert(self.design.gram(loss.derivatives(mean)[2]))[0]

    @classmethod
    def best(cls, loss: StabilizedLoss) -> StabilizedEstimate:
        return cls(loss, loss.minimize()[0])

    @property
    def peak(self) -> StabilizedEstimate:
        return self.best(self.loss)

    def take(self, index: Array) -> StabilizedEstimate:
        return StabilizedEstimate(self.loss.take(index), self.coef[:, index])

    def prediction_df(self, rows: Array) -> None:
        return None

    def deviance(self, hypothesis: Hypothesis) -> Array:
        constraint = self.design.constraint(hypothesis.rows, hypothesis.values)
        return np.maximum(self.loss.minimize(constraint)[1] - self.rss, 0)
