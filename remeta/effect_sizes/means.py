"""Effect sizes from means and standard deviations."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from ..core.numerics.linalg import Array
from ..messages import ForModels, Message, Option
from . import formulas
from .inputs import Inputs


def hedges_correction(df: ArrayLike) -> Array:
    r"""Return the exact factor that makes a standardised difference unbiased.

    .. math:: J(m) = \Gamma(m / 2) \big/ \big(\sqrt{m / 2}\; \Gamma((m - 1) / 2)\big)

    Parameters
    ----------
    df : array_like
        The degrees of freedom of the standard deviation, above 1.
    """
    half = np.divide(df, 2)
    return special.poch(half - 0.5, 0.5) / np.sqrt(half)


def _two_groups(
    mean1: ArrayLike, sd1: ArrayLike, n1: ArrayLike, mean2: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> Inputs:
    given = Inputs(mean1=mean1, sd1=sd1, n1=n1, mean2=mean2, sd2=sd2, n2=n2)
    given.at_least(0, "sd1", "sd2")
    given.at_least(2, "n1", "n2")
    given.refuse(given.columns["sd1"] + given.columns["sd2"] == 0, "sd1 and sd2 are both zero")
    return given


def mean_difference(
    mean1: ArrayLike, sd1: ArrayLike, n1: ArrayLike, mean2: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the difference of two means, without assuming equal variances.

    Parameters
    ----------
    mean1, sd1, n1, mean2, sd2, n2 : array_like
        The mean, standard deviation and size of each group.

    Returns
    -------
    DataFrame
        ``effect``, ``var``, and Satterthwaite's ``df``.

    Examples
    --------
    >>> mean_difference(10, 2, 8, 7, 2, 8)
       effect  var    df
    0     3.0  1.0  14.0
    """
    given = _two_groups(mean1, sd1, n1, mean2, sd2, n2)
    _, sd1, n1, _, sd2, n2 = given
    var1 = sd1**2 / n1
    var2 = sd2**2 / n2
    df = (var1 + var2) ** 2 / (var1**2 / (n1 - 1) + var2**2 / (n2 - 1))
    return given.result(*formulas.mean_difference(*given), df=df)


def _standardized(given: Inputs, d: Array, correct: bool) -> pd.DataFrame:
    n1 = given.columns["n1"]
    n2 = given.columns["n2"]
    effect = d * hedges_correction(n1 + n2 - 2) if correct else d
    return given.result(effect, 1 / n1 + 1 / n2 + effect**2 / (2 * (n1 + n2)), df=n1 + n2 - 2)


def _pooled(given: Inputs, correct: bool) -> pd.DataFrame:
    return _standardized(given, formulas.cohens_d(*given), correct)


def cohens_d(
    mean1: ArrayLike, sd1: ArrayLike, n1: ArrayLike, mean2: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the difference of two means over their pooled standard deviation.

    Parameters
    ----------
    mean1, sd1, n1, mean2, sd2, n2 : array_like
        The mean, standard deviation and size of each group.

    Returns
    -------
    DataFrame
        ``effect``, ``var = 1/n1 + 1/n2 + effect² / (2 (n1 + n2))`` and ``df``.
    """
    return _pooled(_two_groups(mean1, sd1, n1, mean2, sd2, n2), correct=False)


def hedges_g(
    mean1: ArrayLike,
    sd1: ArrayLike,
    n1: ArrayLike,
    mean2: ArrayLike,
    sd2: ArrayLike,
    n2: ArrayLike,
    *,
    revman: bool = False,
) -> pd.DataFrame:
    """Return `cohens_d` times `hedges_correction`, which removes its bias.

    Parameters
    ----------
    mean1, sd1, n1, mean2, sd2, n2 : array_like
        The mean, standard deviation and size of each group.
    revman : bool
        Whether to use RevMan's approximations: the correction ``1 - 3 / (4N - 9)``, and
        ``N - 3.94`` for N in the variance.

    Returns
    -------
    DataFrame
        ``effect``, ``var`` and ``df``.
    """
    given = _two_groups(mean1, sd1, n1, mean2, sd2, n2)
    if not revman:
        return _pooled(given, correct=True)
    size = given.columns["n1"] + given.columns["n2"]
    given.refuse(size < 4, "RevMan's variance needs four participants, and there are fewer")
    return given.result(*formulas.revman_hedges_g(*given), df=size - 2)


def smd_from_t(t: ArrayLike, n1: ArrayLike, n2: ArrayLike, *, correct: bool = True) -> pd.DataFrame:
    """Return the standardised mean difference from a two-sample t statistic.

    Parameters
    ----------
    t : array_like
        The signed statistic of the test with a pooled variance.
    n1, n2 : array_like
        The sizes of the groups.
    correct : bool
        True gives Hedges' g, and False Cohen's d.

    Returns
    -------
    DataFrame
        ``effect``, ``var`` and ``df``.
    """
    given = Inputs(t=t, n1=n1, n2=n2)
    given.at_least(2, "n1", "n2")
    t, n1, n2 = given
    return _standardized(given, t * np.sqrt(1 / n1 + 1 / n2), correct)


def paired_change(
    mean1: ArrayLike,
    sd1: ArrayLike,
    mean2: ArrayLike,
    sd2: ArrayLike,
    r: ArrayLike,
    n: ArrayLike,
    *,
    standardize: bool = False,
) -> pd.DataFrame:
    """Return the mean change, ``mean1 - mean2``, in one group that was measured twice.

    Parameters
    ----------
    mean1, sd1, mean2, sd2 : array_like
        The two measurements. If a study reports the change itself, give 0 for `mean2`, `sd2`
        and `r`.
    r : array_like
        Their correlation.
    n : array_like
        The number of pairs.
    standardize : bool
        Whether to divide by the standard deviation of the change, with Hedges' correction.

    Returns
    -------
    DataFrame
        ``effect``, ``var`` and ``df``.
    """
    given = Inputs(mean1=mean1, sd1=sd1, mean2=mean2, sd2=sd2, r=r, n=n)
    given.at_least(0, "sd1", "sd2")
    given.at_least(3 if standardize else 2, "n")
    given.correlation("r")
    mean1, sd1, mean2, sd2, r, n = given
    given.refuse(sd1 + sd2 == 0, "sd1 and sd2 are both zero")
    spread = (sd1 - sd2) ** 2 + 2 * (1 - r) * sd1 * sd2
    if not standardize:
        return given.result(mean1 - mean2, spread / n, df=n - 1)
    effect = hedges_correction(n - 1) * (mean1 - mean2) / np.sqrt(spread)
    return given.result(effect, (1 + effect**2 / 2) / n, df=n - 1)


def log_ratio_of_means(
    mean1: ArrayLike,
    sd1: ArrayLike,
    n1: ArrayLike,
    mean2: ArrayLike,
    sd2: ArrayLike,
    n2: ArrayLike,
    *,
    correct: bool = False,
) -> pd.DataFrame:
    """Return the logarithm of ``mean1 / mean2``, the response ratio.

    Parameters
    ----------
    mean1, sd1, n1, mean2, sd2, n2 : array_like
        The mean, standard deviation and size of each group.
    correct : bool
        Remove the first-order bias (Lajeunesse 2015), as metafor 5 does, by adding half the
        difference of the two means' squared coefficients of variation. ``var`` stays the same.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = _two_groups(mean1, sd1, n1, mean2, sd2, n2)
    mean1, sd1, n1, mean2, sd2, n2 = given
    given.refuse(
        np.sign(mean1) * np.sign(mean2) <= 0,
        "The means are zero or differ in sign",
        Message(
            "A ratio of means has no logarithm there: use ",
            ForModels("mean_difference", Option("measure", "md")),
            " or ",
            ForModels("hedges_g", Option("measure", "smd")),
            ".",
        ),
    )
    var1 = (sd1 / mean1) ** 2 / n1
    var2 = (sd2 / mean2) ** 2 / n2
    return given.result(np.log(mean1 / mean2) + bool(correct) * (var1 - var2) / 2, var1 + var2)


def log_variability_ratio(
    sd1: ArrayLike, n1: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the logarithm of ``sd1 / sd2``, less its small-sample bias (Nakagawa et al. 2015).

    Parameters
    ----------
    sd1, n1, sd2, n2 : array_like
        The standard deviation and size of each group, whose values are taken as normal.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(sd1=sd1, n1=n1, sd2=sd2, n2=n2)
    return given.result(*_log_sd_ratio(given))


def log_cv_ratio(
    mean1: ArrayLike, sd1: ArrayLike, n1: ArrayLike, mean2: ArrayLike, sd2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the logarithm of the ratio of two coefficients of variation (Nakagawa et al. 2015).

    It is `log_variability_ratio` less `log_ratio_of_means`. As in metafor, its variance takes a
    sample's mean and standard deviation as independent, which they are for normal values.

    Parameters
    ----------
    mean1, sd1, n1, mean2, sd2, n2 : array_like
        The mean, which must be above 0, the standard deviation and the size of each group.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(mean1=mean1, sd1=sd1, n1=n1, mean2=mean2, sd2=sd2, n2=n2)
    given.positive("mean1", "mean2")
    effect, var = _log_sd_ratio(given)
    mean1, sd1, n1, mean2, sd2, n2 = given
    of_means = (sd1 / mean1) ** 2 / n1 + (sd2 / mean2) ** 2 / n2
    return given.result(effect - np.log(mean1 / mean2), var + of_means)


def _log_sd_ratio(given: Inputs) -> tuple[Array, Array]:
    given.positive("sd1", "sd2")
    given.at_least(2, "n1", "n2")
    first, second = (0.5 / (given.columns[name] - 1) for name in ("n1", "n2"))
    return np.log(given.columns["sd1"] / given.columns["sd2"]) + first - second, first + second


def single_mean(mean: ArrayLike, sd: ArrayLike, n: ArrayLike) -> pd.DataFrame:
    """Return one group's mean as ``effect``, with ``var`` and ``df``."""
    given = Inputs(mean=mean, sd=sd, n=n)
    given.positive("sd")
    given.at_least(2, "n")
    mean, sd, n = given
    return given.result(mean, sd**2 / n, df=n - 1)


def _change(given: Inputs, arm: str) -> tuple[Array, Array]:
    given.positive(f"sd{arm}")
    given.at_least(3, f"n{arm}")
    given.correlation(f"r{arm}")
    before, after, sd, r, n = (
        given.columns[name + arm] for name in ("before", "after", "sd", "r", "n")
    )
    effect = hedges_correction(n - 1) * (after - before) / sd
    return effect, (2 * (1 - r) + effect**2 / 2) / n


def standardized_change(
    before: ArrayLike, after: ArrayLike, sd: ArrayLike, r: ArrayLike, n: ArrayLike
) -> pd.DataFrame:
    """Return the change in one group over its baseline standard deviation, corrected for bias.

    Parameters
    ----------
    before, after : array_like
        The two means.
    sd, r, n : array_like
        The standard deviation before, the correlation of the two measurements, and the size.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(before=before, after=after, sd=sd, r=r, n=n)
    return given.result(*_change(given, ""))


def change_difference(
    before1: ArrayLike,
    after1: ArrayLike,
    sd1: ArrayLike,
    r1: ArrayLike,
    n1: ArrayLike,
    before2: ArrayLike,
    after2: ArrayLike,
    sd2: ArrayLike,
    r2: ArrayLike,
    n2: ArrayLike,
) -> pd.DataFrame:
    """Return the `standardized_change` of group 1 less that of group 2."""
    first = {"before1": before1, "after1": after1, "sd1": sd1, "r1": r1, "n1": n1}
    given = Inputs(**first, before2=before2, after2=after2, sd2=sd2, r2=r2, n2=n2)
    (effect1, var1) = _change(given, "1")
    (effect2, var2) = _change(given, "2")
    return given.result(effect1 - effect2, var1 + var2)
