"""The estimate of a location-scale model."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import linalg

from ...core.estimators import Likelihood
from ...core.numerics import profiling
from ...core.numerics.linalg import Array
from ...core.profiled import ProfiledEstimate
from ...penalties import MeanBiasPenalty, NoPenalty
from .likelihood import ScaleLikelihood

_STEP = 1e-5


class ScaleEstimate(ProfiledEstimate):
    """The fit at (n, M) alpha. `tau2` is the mean of the studies' own, `variances`."""

    likelihood: ScaleLikelihood
    no_posterior = "it integrates over one variance, and this model has one for each study"

    def __init__(self, likelihood: ScaleLikelihood, peaks: Array, single: bool = True) -> None:
        super().__init__(likelihood, peaks, single)
        self.estimator = Likelihood(MeanBiasPenalty() if likelihood.is_penalised else NoPenalty())
        self.fit = likelihood.at(peaks @ likelihood.scale.T)
        self.coef = self.fit.coef.T
        self.cov = self.fit.cov.transpose(1, 2, 0)
        self.variances = self.between_at(likelihood.scale)
        self.tau2 = self.variances.mean(axis=0)
        self.shares = likelihood.scale.mean(axis=0)
        self.df_resid = np.full(len(peaks), self.design.k - self.design.p)

    @cached_property
    def loglike(self) -> Array:
        return self.fit.height

    @np.errstate(over="ignore")
    def between_at(self, loadings: Array) -> Array:
        return np.exp(loadings @ self.theta.T)

    def cov_of_alpha(self) -> Array:
        """Return the inverse of a single fit's observed information, with the mean profiled out."""
        surface = self.likelihood.surface(self.likelihood.own_restriction())
        size = self.theta.shape[1]
        outcomes = np.zeros(size, dtype=int)
        x = surface.point(self.theta, outcomes[:1])
        up, down = (
            surface.evaluate(x + step * np.eye(size), outcomes)[1] for step in (_STEP, -_STEP)
        )
        sizes, directions = np.linalg.eigh((down - up + (down - up).T) / (4 * _STEP))
        root = np.linalg.solve(surface.root, directions) / np.sqrt(np.maximum(sizes, 1e-14))
        return root @ root.T

    def deviance_without(self, columns: Array) -> Array:
        """Return the deviance of the hypothesis that these coefficients of alpha are 0."""
        restriction = self.likelihood.own_restriction()
        restriction.held[:, columns] = 0
        null = self.likelihood.surface(restriction).maximum(self.single, self.peaks)
        return profiling.drop_to(self.loglike, null, self.single)

    def log_tau2_limits(self, row: Array, level: float) -> Array:
        """Return a single fit's profile limits of ``row @ alpha``."""
        turn = np.vstack([row, linalg.null_space(row[None]).T])
        turned = replace(self.likelihood, scale=self.likelihood.scale @ np.linalg.inv(turn))
        return ScaleEstimate(turned, self.theta @ turn.T).tau2_limits(level)[:, 0]
