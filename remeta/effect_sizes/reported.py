"""Effect sizes from statistics that a study has already computed."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..core.numerics.linalg import Array
from ..exceptions import DataWarning
from ..inputs.columns import rows_at
from ..messages import ForModels, Message, Option, advice
from ..record import warn
from ..validation import check_alpha
from .inputs import Inputs

_RATIOS = "Give the ratio itself, and not its logarithm."
_FOR_RATIOS = Message(
    ", and use ", ForModels("ratio=True", Option("measure", "ratio-ci")), " for ratios"
)
# Rounding to two digits rarely moves an estimate this share of the width off centre.
_OFF_CENTRE = 0.1


def _quantile(given: Inputs, tail: ArrayLike) -> tuple[Array, dict[str, Array]]:
    """Return the normal or t value with `tail` above it, and the column of df if there is one."""
    if "df" not in given.columns:
        return -special.ndtri(tail), {}
    given.positive("df")
    return -special.stdtrit(given.columns["df"], tail), {"df": given.columns["df"]}


def from_interval(
    estimate: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    *,
    alpha: float = 0.05,
    ratio: bool = False,
    df: ArrayLike | None = None,
) -> pd.DataFrame:
    """Return an effect and its variance from a reported confidence interval.

    Parameters
    ----------
    estimate, lower, upper : array_like
        As the study reports them. A lopsided interval gives a warning.
    alpha : float
        One minus the level of the intervals.
    ratio : bool
        True for hazard, odds and risk ratios. The effect is then their logarithm.
    df : array_like, optional
        The degrees of freedom, if the intervals use Student's t.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``, and ``df`` if it was given.

    Examples
    --------
    >>> from_interval(0.8, 0.64, 1.0, ratio=True).round(4)
       effect    var
    0 -0.2231  0.013
    """
    given = Inputs(
        estimate=estimate, lower=lower, upper=upper, **({} if df is None else {"df": df})
    )
    if ratio:
        given.positive("estimate", "lower", "upper", remedy=_RATIOS)
    estimate, lower, upper = (np.log(column) if ratio else column for column in list(given)[:3])
    given.refuse(lower >= upper, "lower is not below upper", "Check for swapped columns.")
    given.refuse((estimate < lower) | (estimate > upper), "The estimate lies outside its interval")
    lopsided = np.abs(estimate - (lower + upper) / 2) > _OFF_CENTRE * (upper - lower)
    if lopsided.any():
        warn(
            Message(
                "The estimate is far from the middle of its interval in "
                f"{rows_at(lopsided, given.index)}.",
                advice(" Check for a typo", "" if ratio else _FOR_RATIOS, "."),
            ),
            DataWarning,
        )
    quantile, more = _quantile(given, check_alpha(alpha) / 2)
    return given.result(estimate, ((upper - lower) / (2 * quantile)) ** 2, **more)


def from_pvalue(
    estimate: ArrayLike, pvalue: ArrayLike, *, ratio: bool = False, df: ArrayLike | None = None
) -> pd.DataFrame:
    """Return an effect and its variance from the two-sided p-value for no effect.

    Parameters
    ----------
    estimate, pvalue : array_like
        As the study reports them. The p-value must be exact, not a bound.
    ratio, df
        As in `from_interval`.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``, and ``df`` if it was given.
    """
    given = Inputs(estimate=estimate, pvalue=pvalue, **({} if df is None else {"df": df}))
    if ratio:
        given.positive("estimate", remedy=_RATIOS)
    estimate, pvalue = list(given)[:2]
    effect = np.log(estimate) if ratio else estimate
    by_interval = Option("measure", "ratio-ci" if ratio else "ci")
    remedy = Message("Use ", ForModels("from_interval", by_interval), " for those studies.")
    given.refuse((pvalue <= 0) | (pvalue >= 1), "pvalue is not strictly between 0 and 1", remedy)
    given.refuse(
        effect == 0, "There is no effect, so the p-value says nothing of its variance,", remedy
    )
    quantile, more = _quantile(given, pvalue / 2)
    return given.result(effect, (effect / quantile) ** 2, **more)


def from_observed_minus_expected(o_e: ArrayLike, o_e_var: ArrayLike) -> pd.DataFrame:
    """Return a log hazard or odds ratio from O−E and its variance V, as (O−E) / V.

    Parameters
    ----------
    o_e : array_like
        The observed minus the expected events in the treated arm.
    o_e_var : array_like
        The variance of that difference.

    Returns
    -------
    DataFrame
        ``effect``, and ``var = 1 / V``.

    Examples
    --------
    >>> from_observed_minus_expected(-5, 20)
       effect   var
    0   -0.25  0.05
    """
    given = Inputs(o_e=o_e, o_e_var=o_e_var)
    given.positive("o_e_var")
    difference, information = given
    return given.result(difference / information, 1 / information)
