"""The mean, standard deviation and size of an arm, from what a study reports."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..exceptions import DataError
from . import formulas
from .inputs import Inputs


def from_median(
    median: ArrayLike,
    n: ArrayLike,
    *,
    q1: ArrayLike | None = None,
    q3: ArrayLike | None = None,
    minimum: ArrayLike | None = None,
    maximum: ArrayLike | None = None,
) -> pd.DataFrame:
    """Estimate a mean and standard deviation from a median with quartiles, a range, or both.

    Each study uses what it has. The formulas assume normal data, and a study may well report its
    median because they are skewed.

    Parameters
    ----------
    median, n : array_like
    q1, q3, minimum, maximum : array_like, optional

    Returns
    -------
    DataFrame
        ``mean``, ``sd`` and ``n``.

    References
    ----------
    The mean: Luo et al. (2018), Statistical Methods in Medical Research 27, 1785-1805. The standard
    deviation: Wan et al. (2014), BMC Medical Research Methodology 14, 135; and from both, Shi et
    al. (2020), Research Synthesis Methods.
    """
    if (
        (q1 is None) != (q3 is None)
        or (minimum is None) != (maximum is None)
        or (q1 is None and minimum is None)
    ):
        raise DataError("Give q1 with q3, minimum with maximum, or all four.")
    named = {"minimum": minimum, "q1": q1, "median": median, "q3": q3, "maximum": maximum}
    given = Inputs(**{k: np.nan if v is None else v for k, v in named.items()}, n=n)
    given.at_least(3, "n")
    low, q1, median, q3, high, n = given
    ordered = np.array([low, q1, median, q3, high])
    given.refuse(
        (ordered < np.fmax.accumulate(ordered)).sum(axis=0) > 0, "The five numbers are out of order"
    )
    by_range = (high - low) / (2 * special.ndtri((n - 0.375) / (n + 0.25)))
    by_quartiles = (q3 - q1) / (2 * special.ndtri((0.75 * n - 0.125) / (n + 0.25)))
    outer = (low + high) / 2 - median
    inner = (q1 + q3) / 2 - median
    cases = [np.isnan(by_quartiles), np.isnan(by_range)]
    share = 1 / (1 + 0.07 * n**0.6)
    both = 2.2 / (2.2 + n**0.75) * outer + (0.7 - 0.72 / n**0.55) * inner
    shift = np.select(cases, [4 / (4 + n**0.75) * outer, (0.7 + 0.39 / n) * inner], both)
    sd = np.select(cases, [by_range, by_quartiles], share * by_range + (1 - share) * by_quartiles)
    return pd.DataFrame({"mean": median + shift, "sd": sd, "n": n}, index=given.index)


def merge_arms(
    mean1: ArrayLike, sd1: ArrayLike, n1: ArrayLike, mean2: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the ``mean``, ``sd`` and ``n`` of two arms taken as one. For counts, add them."""
    given = Inputs(mean1=mean1, sd1=sd1, n1=n1, mean2=mean2, sd2=sd2, n2=n2)
    given.at_least(0, "sd1", "sd2")
    given.at_least(1, "n1", "n2")
    mean1, sd1, n1, mean2, sd2, n2 = given
    study = np.tile(np.arange(len(n1)), 2)
    merged = formulas.merged_arms(study, np.r_[mean1, mean2], np.r_[sd1, sd2], np.r_[n1, n2])
    return pd.DataFrame(dict(zip(("mean", "sd", "n"), merged, strict=True)), index=given.index)
