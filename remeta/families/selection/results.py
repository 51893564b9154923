"""Results of the selection model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy import special

from ...core.normal import moments
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inference.base import Draws
from ...inputs.types import Vector
from ...messages import Option, Words
from ...results import text
from ...results.coefficients import coefficient_table
from ...results.contents import NOT_CONVERGED, ZERO_NOTE, heterogeneity_table
from ...results.hypotheses import HypothesisTest
from ...results.penalised import PenalisedResults
from ...results.prediction import back_transform
from ...results.protocols.fit import Fit
from ...results.table import Table
from ...validation import check_alpha
from ..random_effects.model import RandomEffectsMetaRegression
from ..random_effects.results import RandomEffectsResults
from .arguments import interval_names
from .estimate import SelectionEstimate
from .protocols import PROTOCOLS, SelectionProse

if TYPE_CHECKING:
    from .model import SelectionMetaRegression


class SelectionResults(PenalisedResults["SelectionMetaRegression"]):
    """Results of `SelectionMetaRegression`.

    The coefficients and tau2 describe all studies, published or not. `q` and the weights are those
    of the published ones, without adjustment.

    Attributes
    ----------
    params : ndarray or Series
        The coefficients, tau2, and the free ratios.
    tau2 : float
    """

    _model_name = "Selection-model"
    _estimate: SelectionEstimate
    _protocols = PROTOCOLS

    def __init__(
        self, model: SelectionMetaRegression, estimate: SelectionEstimate, retvals: dict[str, Any]
    ) -> None:
        self.tau2 = float(estimate.tau2[0])
        super().__init__(model, estimate, estimate.theta[0].tolist(), retvals)
        self._estimates_tau2 = not estimate.estimator.holds_tau2

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`, from the observed information; 0 for a tau2 of 0."""
        return self._estimate.cov_of_all()

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, with the penalties."""
        return float(self._estimate.loglike[0])

    @property
    def ratios(self) -> Vector:
        """For the interval after each step, the chance of publication relative to the first."""
        values = self._estimate.likelihood.all_ratios(self._estimate.peaks)[0, 1:]
        if self.model._studies.labels is None:
            return cast(Vector, values)
        return cast(Vector, pd.Series(values, [f"ratio{j + 1}" for j in range(len(values))]))

    @cached_property
    def unadjusted(self) -> RandomEffectsResults:
        """The same studies by the same estimator, without selection."""
        model = RandomEffectsMetaRegression._from_studies(self.model._studies, penalty="reml")
        model._presentation = self._presentation
        return model._fit_by(self._estimate.estimator)

    def intervals(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the intervals of p-values, with their studies and their ratios.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``studies``, ``ratio``, and for a free ratio its profile limits ``ci_lower`` and
            ``ci_upper``, and the ``pvalue`` of the ratio test that it is 1.
        """
        likelihood = self._estimate.likelihood
        tail = check_alpha(alpha) / 2
        frame = pd.DataFrame(
            {"studies": likelihood.counts[0], "ratio": np.append(1, self.ratios)},
            interval_names(likelihood.steps),
        )
        inference = np.full((len(frame), 3), np.nan)
        for j, step in enumerate(likelihood.free, 1):
            row = np.eye(len(self.params))[self._p + j]
            inference[step + 1] = *self._limits(j, tail), self.lr_test((row, 1)).pvalue
        frame[["ci_lower", "ci_upper", "pvalue"]] = inference
        return frame

    def selection_test(self) -> HypothesisTest:
        """Test that all free ratios are 1, by the likelihood ratio under the fit's penalty.

        With few studies it has little power, so a large p-value does not show that there is no
        selection.

        Returns
        -------
        HypothesisTest
        """
        if not (df := len(self._estimate.likelihood.free)):
            raise DataError(
                "This fit holds its ratios, so there are none to test. Leave out ",
                Option("ratios"),
                ".",
            )
        statistic = float(self._estimate.deviance_of_no_selection()[0])
        pvalue = float(special.chdtrc(df, statistic))
        null = "no selection" if df == len(self.ratios) else "the free ratios are 1"
        return HypothesisTest(statistic, pvalue, df, "chi2", null, "profile likelihood ratio")

    def _weights(self) -> Array:
        return 1 / (self.model.var + self.tau2)

    def _q(self) -> float:
        return moments.common_effect(self.model._problem).rss()[0]

    def _typical_variance(self) -> float:
        return moments.typical_variance(self.model._problem)[0]

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Q, and tau2, tau and I² with their profile limits, as for the main model."""
        tau2 = np.append(self.tau2, self._limits(0, check_alpha(alpha) / 2))
        i2 = self._i2_at(tau2) if self._estimates_tau2 else [self.i2]
        return self._heterogeneity_frame({"tau2": tau2, "tau": np.sqrt(tau2), "i2": i2})

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        notes: list[Words] = [] if self.mle_retvals["converged"] else [NOT_CONVERGED]
        if len(self._estimate.likelihood.free):
            test = self.selection_test()
            result = text.chi2("chi2", test.statistic, len(self.params) - self._p - 1, test.pvalue)
            notes.append(f"Test of the hypothesis '{test.hypothesis}': {result}.")
        if self.tau2 == 0 and self._estimates_tau2:
            notes.append(ZERO_NOTE)
        notes += SelectionProse(Fit(self)).cautions()
        tables = [self._beside_unadjusted(alpha), self._intervals_table(alpha)]
        if self.df_resid:
            tables.append(heterogeneity_table(self, "profile-likelihood CIs", alpha))
        return tables, notes

    def _beside_unadjusted(self, alpha: float) -> Table:
        scale = self.effect_scale.for_coefficients(self.exog)
        rows = {}
        for label, results in (("adjusted", self), ("unadjusted", self.unadjusted)):
            frame = results._coefficients(Fit(results).usual_method.name, alpha, Draws()).frame
            for j, (name, row) in enumerate(frame.iterrows()):
                rows[j, f"{name}, {label}"] = row[["estimate", "pvalue", "ci_lower", "ci_upper"]]
        frame = pd.DataFrame({name: rows[j, name] for j, name in sorted(rows)}).T
        title = "With and without selection" + (f": {scale.name}" if scale.name else "")
        return coefficient_table(title, back_transform(frame, scale.transform), "", alpha)

    def _intervals_table(self, alpha: float) -> Table:
        frame = self.intervals(alpha)
        rows = [
            [str(name), text.fixed(studies, 0), *map(text.number, values)]
            for name, (studies, *values, _) in zip(frame.index, frame.to_numpy(), strict=True)
        ]
        title = f"Chance of publication, by {SelectionProse(Fit(self)).pvalues()}"
        return Table(title, ["", "studies", "ratio", *text.limit_headings(alpha)], rows)

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "holds_tau2": not self._estimates_tau2}
