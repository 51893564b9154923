"""Effects and their variances, from unchecked arrays.

The cells a and b are those with and without the event in arm 1, and c and d those in arm 2.
"""

from __future__ import annotations

import numpy as np

from ..core.numerics.linalg import Array


def log_odds_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the log odds ratio."""
    return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d


def log_risk_ratio(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the log risk ratio."""
    return np.log(a * (c + d) / (c * (a + b))), b / (a * (a + b)) + d / (c * (c + d))


def risk_difference(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return the risk difference."""
    return a / (a + b) - c / (c + d), a * b / (a + b) ** 3 + c * d / (c + d) ** 3


def peto(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    """Return Peto's log odds ratio."""
    n = a + b + c + d
    information = (a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1))
    return (a * d - b * c) / (n * information), 1 / information


def log_rate_ratio(a: Array, c: Array, time1: Array, time2: Array) -> tuple[Array, Array]:
    """Return the log rate ratio."""
    return np.log(a * time2 / (c * time1)), 1 / a + 1 / c


def rate_difference(a: Array, c: Array, time1: Array, time2: Array) -> tuple[Array, Array]:
    """Return the rate difference."""
    return a / time1 - c / time2, a / time1**2 + c / time2**2


def mean_difference(
    mean1: Array, sd1: Array, n1: Array, mean2: Array, sd2: Array, n2: Array
) -> tuple[Array, Array]:
    """Return the difference of two means, without assuming equal variances."""
    return mean1 - mean2, sd1**2 / n1 + sd2**2 / n2


def cohens_d(mean1: Array, sd1: Array, n1: Array, mean2: Array, sd2: Array, n2: Array) -> Array:
    """Return the difference of two means over their pooled standard deviation."""
    return (mean1 - mean2) / np.sqrt(((n1 - 1) * sd1**2 + (n2 - 1) * sd2**2) / (n1 + n2 - 2))


def revman_hedges_g(
    mean1: Array, sd1: Array, n1: Array, mean2: Array, sd2: Array, n2: Array
) -> tuple[Array, Array]:
    """Return Hedges' g, with RevMan's approximations of its correction and variance."""
    size = n1 + n2
    effect = cohens_d(mean1, sd1, n1, mean2, sd2, n2) * (1 - 3 / (4 * size - 9))
    return effect, 1 / n1 + 1 / n2 + effect**2 / (2 * (size - 3.94))


def merged_arms(group: Array, mean: Array, sd: Array, n: Array) -> tuple[Array, Array, Array]:
    """Return the mean, SD and size of each `group` of arms, as if its participants were one arm.

    `group` codes the arms 0, 1, ... The squares within the arms and between them add up.
    """
    total = np.bincount(group, n)
    overall = np.bincount(group, n * mean) / total
    squares = np.bincount(group, (n - 1) * sd**2 + n * (mean - overall[group]) ** 2)
    with np.errstate(invalid="ignore", divide="ignore"):
        return overall, np.sqrt(squares / (total - 1)), total
