"""Rows that lack the inputs of the measure, and give their effect in another form."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...effect_sizes import reported
from ...effect_sizes.measures import MEASURES
from ...request import Request
from .means import exact_pvalues
from .options import REPORTED, STANDARDISED, other_inputs
from .rows import OWN_EFFECT, RowData

# A logistic variable has this standard deviation (Chinn 2000).
_LOGISTIC_SD = np.pi / np.sqrt(3)
_EVENT_IS_HIGH = "; that takes the event to stand for a high score"


def add_own_effects(data: RowData, request: Request, ci_alpha: float | None) -> None:
    """Give each such row the first that it has of: a CI, an SE, O-E, a p-value, and other arms."""
    name = request.measure or ""
    measure = MEASURES[name]

    def lacking(*inputs: str) -> Array:
        return data.has(*inputs) & ~data.has(*measure.columns) & ~data.has(*OWN_EFFECT)

    def only(rows: Array, *inputs: str) -> list[pd.Series]:
        return [pd.Series(np.where(rows, data[column], np.nan), data.index) for column in inputs]

    def give(rows: Array, effects: pd.DataFrame, factor: float = 1.0) -> None:
        effect, var = effects["effect"].to_numpy(), effects["var"].to_numpy()
        data.give_effect(rows, factor * effect, factor**2 * var)

    if (rows := lacking(*(inputs := ("estimate", "lower", "upper")))).any():
        alpha = request.ci_alpha or ci_alpha or 0.05
        give(rows, reported.from_interval(*only(rows, *inputs), alpha=alpha, ratio=measure.log))
        how = f"the estimate is the trial's own, taken for the {measure.name}, with its CI"
        data.converted(rows, "reported", how, "estimate")

    if (rows := lacking("estimate", "estimate_se")).any():
        estimate, se = data["estimate"], data["estimate_se"]
        data.refuse(rows & (se <= 0), "The standard error is zero or negative")
        if measure.log:
            remedy = "Give the ratio itself, with the standard error of its logarithm."
            data.refuse(rows & (estimate <= 0), "The ratio is zero or negative", remedy)
            estimate = np.log(np.where(rows, estimate, np.nan))
        data.give_effect(rows, estimate, se**2)
        how = "the estimate is the trial's own, with " + (
            "the standard error of its logarithm" if measure.log else "its standard error"
        )
        data.converted(rows, "reported", how, "estimate_se")

    if (rows := lacking("o_e", "o_e_var")).any():
        give(rows, reported.from_observed_minus_expected(*only(rows, "o_e", "o_e_var")))
        how = "the logarithm of the ratio is (O\N{MINUS SIGN}E) / V, with the variance 1 / V"
        data.converted(rows, "from o-e", how, "o_e")

    pvalues = exact_pvalues(data, lacking("estimate") & (data["estimate"] != float(measure.log)))
    if (rows := ~np.isnan(pvalues)).any():
        give(rows, reported.from_pvalue(only(rows, "estimate")[0], pvalues, ratio=measure.log))
        how = "the estimate is the trial's own, with the standard error that its p-value implies"
        data.converted(rows, "reported", how, "pvalue")

    if name in REPORTED or not {"events1", "mean1"} & set(other_inputs(name)):
        return
    other = MEASURES["or" if name in STANDARDISED else "d"]
    if (rows := lacking(*other.columns)).any():
        effects = other.compute(*only(rows, *other.columns))
        if name in STANDARDISED:
            give(rows, effects, 1 / _LOGISTIC_SD)
            how = "the log odds ratio is divided by 1.81, to give a standardised difference"
            data.converted(rows, "from odds ratio", how + _EVENT_IS_HIGH)
        else:
            give(rows, effects, _LOGISTIC_SD)
            how = "the standardised difference is multiplied by 1.81, to give a log odds ratio"
            data.converted(rows, "from smd", how + _EVENT_IS_HIGH)
