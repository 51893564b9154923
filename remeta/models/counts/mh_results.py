"""Results of `mantel_haenszel`."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.counts.laws import expected_cell
from ...core.estimate import Estimate
from ...core.normal import moments
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...messages import EXACT_MODEL
from ...results import text
from ...results.base import MetaRegressionResults
from ...results.hypotheses import HypothesisTest
from ...results.summary import Section
from ...results.tables import heterogeneity_frame, heterogeneity_section
from ...results.view import Recipe
from .mh_formulas import MEASURES, stratified
from .view import RawCountsView


class _View(RawCountsView):
    @property
    def shown(self) -> Array:
        return self.model._informative | (self.measure == "rd")

    def analyses(self) -> list[Any]:
        return ["wald"]

    def profiles(self, penalties: Any) -> dict[str, Estimate]:
        raise DataError("Mantel-Haenszel has no likelihood to profile. Use ", EXACT_MODEL, ".")

    def record(self) -> dict[str, Any]:
        tests = {name: vars(test) for name, test in self.results._tests().items()}
        return super().record() | tests

    def estimation(self) -> list[str]:
        return [
            "A common effect was estimated without a continuity correction (Mantel and Haenszel "
            f"1959), and so was its variance ({MEASURES[self.model.measure].source}).",
            *self.cautions(),
        ]

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        arguments = f"{', '.join(self.raw)}, measure={self.measure!r}, labels=labels"
        recipe.whole_call = f"remeta.mantel_haenszel({arguments})"
        return recipe


class MantelHaenszelResults(MetaRegressionResults):
    """What `mantel_haenszel` returns. `params` and `bse` have one entry.

    Attributes
    ----------
    weights : ndarray
        The Mantel-Haenszel weights.
    n_uninformative : int
        The studies that add nothing to a ratio, having no events, or only events, in both arms.
    """

    _title = "Mantel-Haenszel meta-analysis"
    _estimates_tau2, _view = False, _View
    tau2 = 0.0

    def __init__(self, model: Any, estimate: Estimate, weights: Array) -> None:
        super().__init__(model, estimate, [], None)
        self.weights, self._used = weights, model._informative
        self.df_resid = float(max(self._used.sum() - 1, 0))
        idle = ~self._used & (weights == 0)
        self.n_uninformative = int(idle.sum())

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return "Mantel-Haenszel"

    @property
    def _short_name(self) -> str:
        return "Mantel-Haenszel"

    @cached_property
    def q(self) -> float:
        """Cochran's Q about this estimate, with inverse-variance weights."""
        return float((self.resid**2 / self.model.var)[self._used].sum()) if self.df_resid else 0.0

    @property
    def q_pvalue(self) -> float:
        """The p-value of `q`, on `df_resid` degrees of freedom."""
        return float(special.chdtrc(self.df_resid, self.q)) if self.df_resid else np.nan

    @property
    def i2(self) -> float:
        """I² from Q, from 0 to 1."""
        return moments.q_based_i2(self.q, self.df_resid) if self.df_resid else np.nan

    def heterogeneity(self) -> pd.DataFrame:
        """Return Q and I²."""
        return heterogeneity_frame(
            {"q": [self.q, np.nan, np.nan, self.df_resid, self.q_pvalue], "i2": [self.i2]}
        )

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
        if self.model.measure == "irr":
            share = n1 / (n1 + n2)
            gap, variance = np.sum(a - (a + c) * share), (a + c) @ (share * (1 - share))
            statistic = (abs(gap) - 0.5 * correction) ** 2 / variance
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
        expected, variance = expected_cell(n1, n2, a + c, self.params[0])
        statistic = (
            np.sum((a - expected) ** 2 / variance)
            - tarone * np.sum(a - expected) ** 2 / variance.sum()
        )
        return _chi2(
            statistic, int(self.df_resid), "equal odds ratios", "Breslow-Day" + "-Tarone" * tarone
        )

    def _tests(self) -> dict[str, HypothesisTest]:
        tests = {"cmh_test": self.cmh_test()}
        if self.model.measure == "or" and self.df_resid:
            tests["breslow_day_test"] = self.breslow_day_test()
        return tests

    def _closing(self, alpha: float) -> tuple[list[Section], list[str]]:
        rows = [
            [t.method, text.number(t.statistic), str(t.df), text.pvalue(t.pvalue)]
            for t in self._tests().values()
        ]
        sections, notes = (
            [Section("Tests", ["", "chi2", "df", "p"], rows)],
            self._view(self).cautions(),
        )
        if self.df_resid:
            whole = heterogeneity_section(self.heterogeneity(), "from Q", alpha)
            sections.append(Section(whole.title, [], [row[:2] for row in whole.rows]))
        if self.q_pvalue < alpha:
            notes.append(
                "The studies differ by more than chance, so this common-effect interval may be too "
                "narrow."
            )
        return sections, notes


def _chi2(statistic: float, df: int, null: str, method: str) -> HypothesisTest:
    statistic = max(float(statistic), 0.0)
    return HypothesisTest(statistic, float(special.chdtrc(df, statistic)), df, "chi2", null, method)
