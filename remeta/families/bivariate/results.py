"""Results of the bivariate-likelihood model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import linalg

from ...core.normal import moments
from ...core.numerics.linalg import Array
from ...inference.base import quantile
from ...messages import Words
from ...results.base import MetaRegressionResults
from ...results.coefficients import coefficient_table
from ...results.contents import ZERO_NOTE
from ...results.table import Table
from .estimate import BivariateEstimate
from .protocols import BivariateExport, BivariateProse

if TYPE_CHECKING:
    from .model import BivariateLikelihoodMetaRegression


class BivariateResults(MetaRegressionResults["BivariateLikelihoodMetaRegression"]):
    """Results of `BivariateLikelihoodMetaRegression`.

    Standard errors come from the observed information, and Wald inference uses Student's t on
    `df_resid`. In `conf_int`, tau2 has its profile interval and sigma2 a Wald interval on the
    log scale. Q, I² and the weights use the fitted variances, ``sigma2 * eta``.

    Attributes
    ----------
    tau2, sigma2 : float
        The between-study variance, and the factor on eta in the within-study variances.
    """

    _model_name = "Bivariate-likelihood"
    _estimate: BivariateEstimate
    _protocols = (BivariateProse, BivariateExport)

    def __init__(
        self,
        model: BivariateLikelihoodMetaRegression,
        estimate: BivariateEstimate,
        retvals: dict[str, Any] | None = None,
    ) -> None:
        self.tau2 = float(estimate.tau2[0])
        self.sigma2 = float(estimate.sigma2[0])
        super().__init__(model, estimate, [self.tau2, self.sigma2], retvals)
        self._use_t = True

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return (
            f"bivariate likelihood ({'with Jacobian' if self.model.jacobian else 'as published'})"
        )

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`."""
        transform = linalg.block_diag(self.model._design.transform, np.eye(2))
        return transform @ self._estimate.full_cov[:, :, 0] @ transform.T

    def _weights(self) -> Array:
        return self._estimate.fit.weights[:, 0] / self.sigma2

    def _q(self) -> float:
        return moments.common_effect(self._estimate.likelihood.problem).rss()[0] / self.sigma2

    def _typical_variance(self) -> float:
        return moments.typical_variance(self._estimate.likelihood.problem)[0] * self.sigma2

    def _free_limits(self, j: int, tail: float) -> Array:
        if j == 0:
            return super()._free_limits(j, tail)
        return self._estimate.sigma2_limits(float(quantile(tail))).ravel()

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        frame = pd.DataFrame(
            self._variance_rows(alpha).values(),
            index=["tau2 (profile CI)", "sigma2 (log-Wald CI)"],
            columns=["estimate", "ci_lower", "ci_upper"],
        )
        table = coefficient_table("Heterogeneity", frame, "", alpha)
        return [table], [ZERO_NOTE] if self.tau2 == 0 else []
