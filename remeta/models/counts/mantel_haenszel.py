"""The Mantel-Haenszel estimate of a common effect."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from ...choices import MantelHaenszelMeasure, RevManModel
from ...core.estimate import Estimate
from ...core.estimators import Estimator
from ...core.numerics.design import Design
from ...effect_sizes.scale import Scale
from ...exceptions import DataError, choose
from ...inputs import counts
from ...inputs import studies as inputs
from ...inputs.studies import Clusters, Rows, Studies, capture
from ...inputs.types import Column, Data, Environment
from ...messages import EXACT_MODEL, Message, Option
from ...results.presentation import Presentation, arms_of
from ...results.wrapper import wrap
from ..base import MetaRegression
from .mh_formulas import MEASURES, Pooled
from .mh_results import MantelHaenszelResults

_DIFFERENCES = ("rd", "ird")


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
        zero cell also in the pooled estimate. ``"dl"`` takes DerSimonian and Laird's tau2 from the
        Q about that estimate, and then weights by inverse variance.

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


class _Estimate(Estimate):
    holds_tau2 = True
    default_method = "wald"

    def __init__(self, design: Design, value: float, variance: float, tau2: float) -> None:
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
        a, n1, c, n2 = studies.columns.values()
        of_rates = row.size == "time"
        cells = np.array([a, c] if of_rates else [a, n1 - a, c, n2 - c])
        self._informative = (a + c > 0) & ((a + c < n1 + n2) | of_rates)
        self._added = 0.5 * (cells == 0).any(axis=0)
        times = [n1, n2] if of_rates else []
        effect, self.var = row.single(*(cells + self._added), *times)
        if self.revman and measure in _DIFFERENCES:
            # RevMan corrects only the variance of a study's own difference, and keeps every study.
            effect = a / n1 - c / n2
            self._informative = np.ones(len(a), dtype=bool)
        self._presentation = Presentation(Scale.of(measure), arms_of(studies.columns))
        self._attach(replace(studies, y=effect, yname=row.label), studies.design())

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
        rows = Rows(None, None, "drop", capture(eval_env))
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
            common, variance, weights = self._pooled()
        if self.measure in _DIFFERENCES and not variance > 0:
            raise DataError(
                "No finite estimate of precision exists, because no arm has both outcomes. Report "
                "the totals, with an exact limit for each arm."
            )
        if not (np.isfinite(common) and 0 < variance < np.inf):
            raise counts.NoEstimateError(counts.no_estimate(self._studies.columns))
        value = common
        tau2 = 0.0
        if self.revman == "dl":
            tau2 = self._dersimonian_laird(common)
            weights = self._informative / (self.var + tau2)
            value = float(np.average(self.endog, weights=weights))
            variance = 1 / weights.sum()
        estimate = _Estimate(self._design, value, variance, tau2)
        return wrap(MantelHaenszelResults(self, estimate, weights, common))

    def _pooled(self) -> Pooled:
        row = MEASURES[self.measure]
        a, n1, c, n2 = self._studies.columns.values()
        if self.revman:
            # A study with only events would otherwise count in a risk ratio.
            a, c = ((events + self._added) * self._informative for events in (a, c))
            n1, n2 = (n + (0 if row.size == "time" else 2 * self._added) for n in (n1, n2))
        value, variance, weights = row.pool(a, n1, c, n2)
        if self.revman and self.measure in _DIFFERENCES:
            value = np.average(self.endog, weights=weights)
            variance = weights**2 @ self.var / weights.sum() ** 2
        return value, variance, weights

    def _dersimonian_laird(self, common: float) -> float:
        """The moment estimate of tau2, from the Q about the Mantel-Haenszel estimate."""
        weights = self._informative / self.var
        df = self._informative.sum() - 1
        excess = weights @ (self.endog - common) ** 2 - df
        if not df or excess <= 0:
            return 0.0
        return float(excess / (weights.sum() - weights @ weights / weights.sum()))

    def _fit_by(
        self, estimator: Estimator, clusters: Clusters | None = None
    ) -> MantelHaenszelResults:
        return self.fit()

    def _restore(self, state: dict[str, Any]) -> MantelHaenszelResults:
        return self.fit()
