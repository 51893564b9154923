"""Results of `mantel_haenszel`."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import special

from ...core.counts.laws import expected_cell
from ...core.estimate import Estimate
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...messages import EXACT_MODEL, Words
from ...penalties import Penalties
from ...results import text
from ...results.base import MetaRegressionResults
from ...results.contents import heterogeneity_table
from ...results.hypotheses import HypothesisTest
from ...results.table import Table
from ...results.views.export import Recipe
from ...results.views.prose import Sentence, cited
from ...results.views.refits import Refits
from ...results.views.view import View
from .mh_formulas import MEASURES, stratified
from .view import RawCountsExport, RawCountsProse

_NAMES = {
    None: "Mantel-Haenszel",
    "fixed": "Mantel-Haenszel as in RevMan",
    "dl": "Random-effects Mantel-Haenszel",
}


class _Refits(Refits):
    def analyses(self) -> list[AnalysisChoice]:
        return ["wald"]

    def profiles(self, penalties: Penalties | None) -> dict[str, Estimate]:
        raise DataError("Mantel-Haenszel has no likelihood to profile. Use ", EXACT_MODEL, ".")


class _Prose(RawCountsProse):
    def estimation(self) -> list[Sentence]:
        sources = "Mantel and Haenszel 1959", MEASURES[self.fit.model.measure].source
        if self.fit.model.revman:
            return [*self._as_in_revman(), *map(Sentence, self.cautions())]
        words = (
            f"A common effect was estimated without a continuity correction ({sources[0]}), and so "
            f"was its variance ({sources[1]})."
        )
        return [Sentence(words, sources), *map(Sentence, self.cautions())]

    def _as_in_revman(self) -> list[Sentence]:
        common = cited(
            "A common effect was estimated as in RevMan",
            "Mantel and Haenszel 1959",
            ", with 0.5 added to every cell of a study with a zero cell.",
        )
        if self.fit.model.revman == "fixed":
            return [common]
        random = cited(
            "The between-study variance τ² was estimated from the Q about it",
            "DerSimonian and Laird 1986",
            ", and the studies were then weighted by the inverse of their total variance.",
        )
        return [common, random]


class _Export(RawCountsExport):
    def entries(self) -> dict[str, object]:
        tests = {name: vars(test) for name, test in self.fit.results._tests().items()}
        return super().entries() | tests

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        arguments = (
            f"{', '.join(recipe.columns)}, measure={self.fit.model.measure!r}, labels=labels"
        )
        if self.fit.model.revman:
            arguments += f", penalty={self.fit.model.revman!r}"
        recipe.whole_call = f"remeta.mantel_haenszel({arguments})"
        return recipe


class _View(View):
    jobs = (_Refits, _Prose, _Export)

    @property
    def shown(self) -> Array:
        return self.model._informative | (self.model.measure in ("rd", "ird"))


class MantelHaenszelResults(MetaRegressionResults):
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

    _title = "Mantel-Haenszel meta-analysis"
    _estimates_tau2 = False
    tau2 = 0.0
    _view = _View

    def __init__(
        self, model: Any, estimate: Estimate, weights: Array, common: float | None = None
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
        notes: list[Words] = [*_Prose(self._view(self)).cautions()]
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
