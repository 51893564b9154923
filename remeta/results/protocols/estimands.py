"""What a fit estimates: one pooled effect, or several estimands that each have their own scale."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...inference.analyses import infer_contrasts
from ...inference.base import Draws
from ...inference.table import Method
from ..coefficients import Coefficients
from ..prediction import Prediction
from .fit import Fit
from .predictions import Predictions

_WITH_LIMITS = ("estimate", "ci_lower", "ci_upper")


class PooledEffect(NamedTuple):
    """An estimate with its confidence and prediction intervals, on the scale of the model.

    `prediction` names the last, or is empty.
    """

    values: Array
    prediction: str = ""

    @classmethod
    def of(
        cls,
        fit: Fit,
        method: Method,
        alpha: float,
        draws: Draws,
        prediction: bool | str = True,
        row: Array | None = None,
        known: Coefficients | None = None,
    ) -> PooledEffect:
        """Return the pooled effect, with the prediction interval that the fit's plots have.

        It may be of another `row` of the design. Limits that are `known` are not computed again.
        """
        rows = fit.studies.exog[:1] if row is None else row[None]

        def predicted(how: Method) -> Prediction:
            return fit.results.get_prediction(rows, False, method=how.name, **vars(draws))

        if known and (known.method, known.alpha) == (method, alpha) and rows.tolist() == [[1]]:
            values = np.array([known.frame[name].iloc[0] for name in _WITH_LIMITS])
        else:
            mean = predicted(method)
            values = np.append(mean.predicted_mean, mean.conf_int(alpha))
        if not (chosen := Predictions.of(fit).prediction_method(prediction, method)):
            return cls(values)
        return cls(np.append(values, predicted(chosen[0]).conf_int(alpha, obs=True)), chosen[1])


@dataclass(frozen=True, eq=False)
class Estimand:
    """One of several quantities that stand for a fit, such as a sensitivity or a comparison.

    Attributes
    ----------
    row : ndarray
        The weights of the coefficients that give it.
    scale : Scale
        How it is shown, and its value of no effect, if it has one.
    effects, var : ndarray, optional
        Each study's own estimate of it and the variance of that, for a forest plot.
    arms : pair of str, optional
        The two treatments, if it compares them.
    studies : int, optional
        How many studies bear on it directly; for two `arms`, the trials that compare them.
        Without it, a review gives the studies and participants of the whole fit.
    control : dict
        By heading, the numbers of the second treatment's arms.
    participants : float
        How many people in those `studies` inform it, such as those with the condition for a
        sensitivity, or those in the two `arms`.
    """

    name: str
    row: Array
    scale: Scale
    effects: Array | None = None
    var: Array | None = None
    arms: tuple[str, str] | None = None
    studies: int | None = None
    control: Mapping[str, Array] = field(default_factory=dict)
    participants: float = np.nan

    @property
    def direct_trials(self) -> int | None:
        """How many trials compare its two `arms` directly; None if it has no such count."""
        return self.studies if self.arms else None


class EstimandResult(NamedTuple):
    """An estimand with its intervals. The `pvalue` is NaN if it has no value of no effect."""

    estimand: Estimand
    pooled: PooledEffect
    pvalue: float


def estimands_of(fit: Fit) -> list[Estimand]:
    """Return the estimands that the fit's family declares; none if it has one pooled effect."""
    return fit.family.estimands(fit) if fit.family.estimands else []


def estimate_each(
    fit: Fit, method: Method, alpha: float, draws: Draws, prediction: bool | str = True
) -> list[EstimandResult]:
    """Return each of the fit's estimands with its intervals and its test."""
    estimands = estimands_of(fit)
    if len(estimands) > 1 and not method.random and all(e.scale.null == 0 for e in estimands):
        return _all_at_once(fit, estimands, method, alpha, prediction)

    def pvalue(estimand: Estimand) -> float:
        if (null := estimand.scale.null) is None:
            return np.nan
        return fit.results.test((estimand.row, null), method.name, **vars(draws)).pvalue

    return [
        EstimandResult(
            estimand,
            PooledEffect.of(fit, method, alpha, draws, prediction, estimand.row),
            pvalue(estimand),
        )
        for estimand in estimands
    ]


def _all_at_once(
    fit: Fit, estimands: list[Estimand], method: Method, alpha: float, prediction: bool | str
) -> list[EstimandResult]:
    """Share the search over the variances among estimands that are all tested against 0."""
    rows = np.array([estimand.row for estimand in estimands])
    tests = infer_contrasts(fit.estimate, method, rows, alpha)
    columns = [tests.estimate, tests.ci_lower, tests.ci_upper]
    if chosen := Predictions.of(fit).prediction_method(prediction, method):
        columns += [*chosen[0].predict(fit.estimate, rows, alpha / 2)]
    return [
        EstimandResult(estimand, PooledEffect(values, chosen[1] if chosen else ""), float(pvalue))
        for estimand, values, pvalue in zip(
            estimands, np.hstack(columns), tests.pvalue[:, 0], strict=True
        )
    ]


def on_own_scales(fit: Fit, coefficients: Coefficients) -> pd.DataFrame | None:
    """Return the estimands as they are shown, unless the table of coefficients has their scale."""
    if all(estimand.scale is fit.scale for estimand in estimands_of(fit)):
        return None
    method = fit.interval_method(coefficients.method.name)
    rows = {}
    for estimand, pooled, pvalue in estimate_each(
        fit, method, coefficients.alpha, coefficients.draws, False
    ):
        estimate, *limits = estimand.scale(pooled.values)
        rows[estimand.name] = [estimate, *sorted(limits), pvalue]
    return pd.DataFrame.from_dict(rows, orient="index", columns=[*_WITH_LIMITS, "pvalue"])
