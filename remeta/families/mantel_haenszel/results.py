"""Results of `mantel_haenszel`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from ...core.estimate import Estimate
from ...core.numerics.linalg import Array
from ...effect_sizes.count_tables import MEASURES, stratified
from ...exceptions import DataError
from ...messages import Words
from ...results import text
from ...results.base import MetaRegressionResults
from ...results.contents import heterogeneity_table
from ...results.hypotheses import HypothesisTest
from ...results.protocols.fit import Fit
from ...results.table import Table
from ..counts.core.laws import expected_cell
from .protocols import (
    MantelHaenszelExport,
    MantelHaenszelProse,
    MantelHaenszelRefits,
    MantelHaenszelRows,
)

if TYPE_CHECKING:
    from .model import MantelHaenszel


_NAMES = {
    None: "Mantel-Haenszel",
    "fixed": "Mantel-Haenszel as in RevMan",
    "dl": "Random-effects Mantel-Haenszel",
}


class MantelHaenszelResults(MetaRegressionResults["MantelHaenszel"]):
    """What `mantel_haenszel` returns. `params` and `bse` have one entry.

    Attributes
    ----------
    weights : ndarray
        The Mantel-Haenszel weights.
    q : float
        Cochran's Q about this estimate, with inverse-variance weights.
    n_uninformative : int
        The studies that add nothing to a ratio, having no events, or only events, in both arms.
    """

    _model_name = "Mantel-Haenszel"
    _estimates_tau2 = False
    tau2 = 0.0
    _protocols = (
        MantelHaenszelRefits,
        MantelHaenszelProse,
        MantelHaenszelExport,
        MantelHaenszelRows,
    )

    def __init__(
        self, model: MantelHaenszel, estimate: Estimate, weights: Array, common: float | None = None
    ) -> None:
        self.tau2 = float(estimate.tau2[0])
        super().__init__(model, estimate, [], None)
        # Q is about the common effect, also in a fit with random effects.
        self._common = self.params[0] if common is None else common
        self._own_weights = weights
        self._used = model._informative
        self.df_resid = float(max(self._used.sum() - 1, 0))
        idle = ~self._used & (weights == 0)
        self.n_uninformative = int(idle.sum())

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return _NAMES[self.model.revman]

    @property
    def _title(self) -> str:
        return Fit(self).title

    @property
    def _short_name(self) -> str:
        return self.estimator

    def _weights(self) -> Array:
        return self._own_weights

    def _q(self) -> float:
        return ((self.endog - self._common) ** 2 / self.model.var)[self._used].sum()

    def _typical_variance(self) -> float:
        # With DerSimonian and Laird's tau2, this gives RevMan's I², (Q - df) / Q.
        return self.tau2 * self.df_resid / (self.q - self.df_resid)

    def _counts(self) -> list[Array]:
        return [values[self._used] for values in self.model._studies.columns.values()]

    def cmh_test(self, correction: bool = True) -> HypothesisTest:
        """Test for no effect in any study (Cochran-Mantel-Haenszel).

        Parameters
        ----------
        correction : bool
            Whether to correct for continuity, as metafor does.
        """
        a, n1, c, n2 = self._counts()
        if MEASURES[self.model.measure].size == "time":
            share = n1 / (n1 + n2)
            gap = np.sum(a - (a + c) * share)
            variance = (a + c) @ (share * (1 - share))
            statistic = (abs(gap) - 0.5 * correction) ** 2 / variance
        elif (a + c == n1 + n2).all():
            # With events in everyone, the margins leave nothing to test.
            statistic = np.nan
        else:
            statistic = stratified(a, n1, c, n2).test_null_odds(correction).statistic
        return _chi2(statistic, 1, "no effect in any study", "Cochran-Mantel-Haenszel")

    def breslow_day_test(self, tarone: bool = True) -> HypothesisTest:
        """Test that the odds ratios are equal (Breslow and Day).

        Parameters
        ----------
        tarone : bool
            Whether to make Tarone's adjustment.
        """
        if self.model.measure != "or" or not self.df_resid:
            raise DataError(
                "The Breslow-Day test needs measure='or' and two studies with events. Use q_pvalue."
            )
        # statsmodels' version divides by zero at an odds ratio of 1.
        a, n1, c, n2 = self._counts()
        expected, variance = expected_cell(n1, n2, a + c, self._common)
        statistic = (
            np.sum((a - expected) ** 2 / variance)
            - tarone * np.sum(a - expected) ** 2 / variance.sum()
        )
        return _chi2(
            statistic,
            int(self.df_resid),
            "equal odds ratios",
            "Breslow-Day-Tarone" if tarone else "Breslow-Day",
        )

    def _tests(self) -> dict[str, HypothesisTest]:
        tests = {"cmh_test": self.cmh_test()}
        if self.model.measure == "or" and self.df_resid:
            tests["breslow_day_test"] = self.breslow_day_test()
        return tests

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        rows = [
            [test.method, text.number(test.statistic), str(test.df), text.pvalue(test.pvalue)]
            for test in self._tests().values()
        ]
        tables = [Table("Tests", ["", "chi2", "df", "p"], rows)]
        notes: list[Words] = [*MantelHaenszelProse(Fit(self)).cautions()]
        if self.df_resid:
            whole = heterogeneity_table(self, "from Q", alpha)
            tables.append(Table(whole.title, [], [row[:2] for row in whole.rows]))
        if self.model.revman == "dl":
            notes.append(f"tau2 is {text.number(self.tau2)}, and the interval takes it as known.")
        elif self.q_pvalue < alpha:
            notes.append(
                "The studies differ by more than chance, so this common-effect interval may be too "
                "narrow."
            )
        return tables, notes


def _chi2(statistic: float, df: int, null: str, method: str) -> HypothesisTest:
    statistic = max(float(statistic), 0.0)
    return HypothesisTest(statistic, float(special.chdtrc(df, statistic)), df, "chi2", null, method)
