"""The Mantel-Haenszel estimate of a common effect."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...choices import MantelHaenszelMeasure, RevManModel
from ...core.estimate import Estimate
from ...core.estimators import Estimator
from ...core.numerics.design import DesignMatrix
from ...effect_sizes.count_tables import DIFFERENCES, MEASURES, CountTables
from ...effect_sizes.scale import Scale
from ...exceptions import DataError
from ...inputs import counts
from ...inputs import studies as inputs
from ...inputs.studies import Clusters, RowSelection, Studies, capture
from ...inputs.types import Column, Data, Environment
from ...messages import EXACT_MODEL, Message, Option
from ...models.base import MetaRegression
from ...results.presentation import Presentation, arms_of
from ...results.wrapper import wrap
from ...validation import choose
from .results import MantelHaenszelResults


def mantel_haenszel(
    events1: ArrayLike,
    n1: ArrayLike,
    events2: ArrayLike,
    n2: ArrayLike,
    *,
    measure: MantelHaenszelMeasure = "or",
    labels: ArrayLike | None = None,
    penalty: RevManModel | None = None,
) -> MantelHaenszelResults:
    """Pool two-arm counts by the method of Mantel and Haenszel, which assumes a common effect.

    It needs no continuity correction. Q, I² and the studies' own effects in plots add 0.5 to a
    study with a zero cell, and leave out those with no events, or only events, in both arms.

    Parameters
    ----------
    events1, n1, events2, n2 : array_like
        The events and the size of each arm; for ``"irr"`` and ``"ird"``, its time at risk.
    measure : {"or", "rr", "rd", "irr", "ird"}
        Ratios are estimated on the log scale.
    labels : array_like, optional
        Names of the studies.
    penalty : {"fixed", "dl"}, optional
        Reproduce RevMan's fixed-effect or random-effects analysis. It adds 0.5 to a study with a
        zero cell also in a pooled ratio, and keeps a study with only events in a risk ratio.
        ``"dl"`` takes DerSimonian and Laird's tau2 from the Q about the common effect, and then
        weights by inverse variance.

    Returns
    -------
    MantelHaenszelResults

    Examples
    --------
    >>> round(mantel_haenszel([3, 1], [40, 25], [8, 4], [42, 24]).params.item(), 3)
    -1.215
    """
    size = MEASURES[choose("measure", measure, MEASURES)].size
    columns = {"events1": events1, f"{size}1": n1, "events2": events2, f"{size}2": n2}
    studies = inputs.from_columns(columns, None, labels, "drop")
    return MantelHaenszel._from_studies(studies, measure=measure.lower(), penalty=penalty).fit()


class _MantelHaenszelEstimate(Estimate):
    holds_tau2 = True
    default_method = "wald"

    def __init__(self, design: DesignMatrix, value: float, variance: float, tau2: float) -> None:
        self.design = design
        self.tau2 = np.array([tau2])
        self.df_resid = np.array([design.k - 1])
        self.coef = value / design.transform
        self.cov = (variance / design.transform**2)[:, :, None]


class MantelHaenszel(MetaRegression):
    """The model behind `mantel_haenszel`. It has no likelihood."""

    _kind = "mantel-haenszel"

    def _setup(self, studies: Studies, measure: str, penalty: str | None = None) -> None:
        self.measure = measure
        self.revman = None if penalty is None else choose("penalty", penalty, get_args(RevManModel))
        row = MEASURES[measure]
        counts.check(studies.columns, studies.names)
        self._tables = CountTables.of(
            measure, *studies.columns.values(), as_in_revman=self.revman is not None
        )
        self._informative = self._tables.informative
        self.var = self._tables.var
        self._presentation = Presentation(Scale.of(measure), arms_of(studies.columns))
        self._attach(replace(studies, y=self._tables.effect, yname=row.label), studies.design())

    def _options(self) -> dict[str, Any]:
        return {"measure": self.measure, "penalty": self.revman}

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        measure: str,
        eval_env: Environment = 0,
        penalty: RevManModel | None = None,
        **columns: Column,
    ) -> MantelHaenszel:
        """Build the model from ``"~ 1"``, with each arm's events and then its size or time."""
        rows = RowSelection(None, None, "drop", capture(eval_env))
        studies = inputs.from_formula(formula, data, columns, rows, response=False)
        if studies.xnames != ["Intercept"]:
            ratio = Option("measure", "irr" if MEASURES[measure].size == "time" else "or")
            exact = Message(EXACT_MODEL, "" if ratio.value == measure else Message(" with ", ratio))
            raise DataError(
                "Mantel-Haenszel has no moderators. Use ", Option("by"), ", or ", exact, "."
            )
        return cls._from_studies(studies, measure=measure, penalty=penalty)

    def loglike(self, params: ArrayLike) -> float:
        """Return NaN."""
        return np.nan

    def fit(self) -> MantelHaenszelResults:
        """Pool the studies."""
        with np.errstate(all="ignore"):
            common, variance, weights = self._tables.common_effect()
        if self.measure in DIFFERENCES and not variance > 0:
            raise DataError(
                "No finite estimate of precision exists, because no arm has both outcomes. Report "
                "the totals, with an exact limit for each arm."
            )
        if not (np.isfinite(common) and 0 < variance < np.inf):
            raise counts.NoEstimateError(counts.no_estimate(self._studies.columns))
        value = common
        tau2 = 0.0
        if self.revman == "dl":
            tau2 = self._tables.dersimonian_laird(common)
            weights = self._informative / (self.var + tau2)
            value = float(np.average(self.endog, weights=weights))
            variance = 1 / weights.sum()
        estimate = _MantelHaenszelEstimate(self._design, value, variance, tau2)
        return wrap(MantelHaenszelResults(self, estimate, weights, common))

    def _fit_by(
        self, estimator: Estimator, clusters: Clusters | None = None
    ) -> MantelHaenszelResults:
        return self.fit()

    def _restore(self, state: dict[str, Any]) -> MantelHaenszelResults:
        return self.fit()
