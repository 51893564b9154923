"""Results of the location-scale model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...core.normal import moments
from ...core.normal.problem import Problem
from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing
from ...inference.base import quantile
from ...inputs.columns import rows_at
from ...inputs.new_data import design_rows
from ...inputs.types import NewData
from ...messages import Words
from ...results import text
from ...results.coefficients import coefficient_table
from ...results.contents import NOT_CONVERGED, q_label
from ...results.hypotheses import HypothesisTest
from ...results.penalised import PenalisedResults
from ...results.table import Table
from ...validation import check_alpha
from .estimate import ScaleEstimate
from .protocols import PROTOCOLS

if TYPE_CHECKING:
    from .model import LocationScaleMetaRegression

# A between-study variance below this share of the sampling variance counts as 0.
_VANISHED = 1e-7


class LocationScaleResults(PenalisedResults["LocationScaleMetaRegression"]):
    """Results of `LocationScaleMetaRegression`.

    Attributes
    ----------
    params : Series
        The coefficients of the mean, and then those of log tau2.
    tau2 : float
        The mean of the studies' between-study variances, on which `i2` rests.
    """

    _model_name = "Location-scale"
    _estimate: ScaleEstimate
    _protocols = PROTOCOLS

    def __init__(
        self, model: LocationScaleMetaRegression, estimate: ScaleEstimate, retvals: dict[str, Any]
    ) -> None:
        self.tau2 = float(estimate.tau2[0])
        super().__init__(model, estimate, estimate.theta[0].tolist(), retvals)

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`; for the scale, from the observed information."""
        return linalg.block_diag(self._estimate.params_cov[:, :, 0], self._estimate.cov_of_alpha())

    @cached_property
    def _problem(self) -> Problem:
        return Problem.of(self.model._design, self.endog[:, None], self.model.var[:, None])

    def _weights(self) -> Array:
        return 1 / (self.model.var + self._estimate.variances[:, 0])

    def _random_effects(self) -> Array:
        return self._estimate.variances[:, 0] * self._weights() * np.asarray(self.resid)

    def _q(self) -> float:
        return moments.common_effect(self._problem).rss()[0]

    def _typical_variance(self) -> float:
        return moments.typical_variance(self._problem)[0]

    def _loadings(self, exog: Any, count: int) -> Array:
        scale = self.model._scale
        if exog is None:
            return scale.exog
        if not np.ptp(scale.exog, axis=0).any():
            return np.tile(scale.exog[0], (count, 1))
        if isinstance(exog, dict | pd.DataFrame) and set(scale.moderators) <= set(exog):
            return design_rows(scale, exog)[0]
        return np.full((count, len(scale.xnames)), np.nan)

    def scale_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients of log tau2, with ratio tests and profile limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``pvalue``, ``ci_lower`` and ``ci_upper``. Only moderators
            have a test.
        """
        scale = self.model._scale
        rows = np.array([*self._variance_rows(alpha).values()])
        tested = [j for name in scale.moderator_terms for j in range(*scale.terms[name])]
        pvalues = np.full(len(rows), np.nan)
        if "Intercept" in scale.terms:
            pvalues[tested] = [
                special.chdtrc(1, self._estimate.deviance_without(np.array([j]))[0]) for j in tested
            ]
        columns = {"estimate": rows[:, 0], "se": self.bse[self._p :], "pvalue": pvalues}
        return pd.DataFrame(
            columns | {"ci_lower": rows[:, 1], "ci_upper": rows[:, 2]}, scale.xnames
        )

    def scale_test(self, term: str | None = None) -> HypothesisTest:
        """Test moderators of the variance by the ratio of penalised likelihoods.

        Parameters
        ----------
        term : str, optional
            A term of the scale's formula. By default all of them, against one variance.

        Returns
        -------
        HypothesisTest
        """
        scale = self.model._scale
        terms = scale.moderator_terms
        if not terms or "Intercept" not in scale.terms or term not in (None, *terms):
            raise DataError(
                "scale_test needs a scale with an intercept, and one of its moderators. "
                + (f"Use one of {listing(terms)}." if terms else "Give it one.")
            )
        columns = np.concatenate(
            [np.arange(*scale.terms[name]) for name in ([term] if term else terms)]
        )
        statistic = float(self._estimate.deviance_without(columns)[0])
        pvalue = float(special.chdtrc(len(columns), statistic))
        null = f"tau2 does not depend on {term or text.enumeration(terms)}"
        return HypothesisTest(
            statistic, pvalue, len(columns), "chi2", null, "profile likelihood ratio"
        )

    def tau2_at(self, exog: NewData, alpha: float = 0.05) -> pd.DataFrame:
        """Return the between-study variance at values of its moderators, with profile limits.

        Parameters
        ----------
        exog : DataFrame or dict
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower`` and ``ci_upper``.
        """
        rows, index = design_rows(self.model._scale, exog)
        level = float(quantile(check_alpha(alpha) / 2) ** 2)
        logs = np.full((len(rows), 3), np.nan)
        for j in np.flatnonzero(np.isfinite(rows).all(axis=1)):
            logs[j] = (
                rows[j] @ self._estimate.theta[0],
                *self._estimate.log_tau2_limits(rows[j], level),
            )
        return pd.DataFrame(np.exp(logs), index, ["estimate", "ci_lower", "ci_upper"])

    def tau2_conf_int(self, alpha: float = 0.05) -> NoReturn:
        """Not available, since each study has its own variance."""
        raise DataError("In this model tau2 depends on the moderators. Use tau2_at.")

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Q, the mean tau2 with its I², and the scale's coefficients with profile limits."""
        return self._heterogeneity_frame(
            {"tau2": [self.tau2], "i2": [self.i2], **self._variance_rows(alpha)}
        )

    def _on_vanishing(self) -> str:
        """Return a caution if some studies' variance is estimated at 0."""
        is_zero = self._estimate.variances[:, 0] < _VANISHED * self.model.var
        if not is_zero.any():
            return ""
        return (
            f"tau2 is estimated at 0 in {rows_at(is_zero, self.model._studies.names)}, so a "
            "coefficient of the scale may be infinite. Its printed value and standard error then "
            "mean nothing, but its profile limits and ratio tests hold."
        )

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        title = "Scale: log tau2 (ratio tests and profile-likelihood CIs)"
        rows = [
            ["Mean tau2", text.number(self.tau2)],
            ["I2", text.formatted(self.i2, ".1%")],
            [q_label(self), text.number(self.q)],
        ]
        tables = [
            coefficient_table(title, self.scale_frame(alpha), "", alpha),
            Table("Heterogeneity", ["", "estimate"], rows),
        ]
        notes = [NOT_CONVERGED * (not self.mle_retvals["converged"]), self._on_vanishing()]
        return tables, [*filter(None, notes)]
