"""Effect sizes for correlations and reliabilities."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..validation import choose
from .inputs import Inputs
from .means import cohens_d


def fisher_z(r: ArrayLike, n: ArrayLike) -> pd.DataFrame:
    """Return Fisher's z of a correlation. `inverse_fisher_z` turns it back.

    Parameters
    ----------
    r, n : array_like
        The correlation, and the size of the study (4 or more).

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(r=r, n=n)
    given.correlation("r")
    given.at_least(4, "n")
    r, n = given
    return given.result(np.arctanh(r), 1 / (n - 3))


def correlation(r: ArrayLike, n: ArrayLike) -> pd.DataFrame:
    """Return the correlation itself. Its variance depends on it, so prefer `fisher_z`."""
    given = Inputs(r=r, n=n)
    given.correlation("r")
    given.at_least(3, "n")
    r, n = given
    return given.result(r, (1 - r**2) ** 2 / (n - 1))


def partial_correlation(t: ArrayLike, n: ArrayLike, predictors: ArrayLike) -> pd.DataFrame:
    """Return the partial correlation from the t statistic of a regression coefficient.

    Parameters
    ----------
    t, n : array_like
        The statistic, and the sample size.
    predictors : array_like
        Their number in that regression, with the one of interest and without the intercept.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(t=t, n=n, predictors=predictors)
    given.at_least(1, "predictors")
    t, n, predictors = given
    df = n - predictors - 1
    given.refuse(df < 1, "n is not above predictors + 1")
    r = t / np.sqrt(t**2 + df)
    return given.result(r, (1 - r**2) ** 2 / df)


def point_biserial(
    mean1: ArrayLike, sd1: ArrayLike, n1: ArrayLike, mean2: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the correlation of an outcome with being in group 1, for groups of fixed sizes."""
    d = cohens_d(mean1, sd1, n1, mean2, sd2, n2)
    *_, n1, _, _, n2 = Inputs(mean1=mean1, sd1=sd1, n1=n1, mean2=mean2, sd2=sd2, n2=n2)
    h = d["df"] * (1 / n1 + 1 / n2)
    total = h + d["effect"] ** 2
    return pd.DataFrame({"effect": d["effect"] / total**0.5, "var": h**2 / total**3 * d["var"]})


def cronbach_alpha(
    reliability: ArrayLike, items: ArrayLike, n: ArrayLike, *, scale: str = "bonett"
) -> pd.DataFrame:
    """Return Cronbach's alpha on a scale for pooling.

    Parameters
    ----------
    reliability, items, n : array_like
        Alpha, the number of items, and the sample size.
    scale : {"bonett", "raw"}
        ``-log(1 - alpha)``, which `inverse_bonett` turns back; or alpha itself.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(reliability=reliability, items=items, n=n)
    given.at_least(2, "items")
    given.at_least(3, "n")
    alpha, items, n = given
    given.refuse(alpha >= 1, "reliability is not below 1")
    var = 2 * items / ((items - 1) * (n - 2))
    if choose("scale", scale, ("bonett", "raw")) == "raw":
        return given.result(alpha, var * (1 - alpha) ** 2)
    return given.result(-np.log1p(-alpha), var)
