"""Wald tests and intervals, on the normal distribution or on Student's t."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core.estimate import Estimate, Hypothesis
from ..core.numerics.linalg import Array
from ..record import warn
from .base import Draws, TestResult, quantile, tail_probability


def degrees(estimate: Estimate, rows: Array, student: bool = False) -> Array | None:
    """Return the (m, n) degrees of freedom of each row; None for the normal distribution."""
    df = estimate.wald_df(rows)
    if df is not None and np.isnan(df).any():
        warn("Some estimates rest on a single cluster, so they get no robust test or interval.")
    return np.tile(estimate.df_resid, (len(rows), 1)) if df is None and student else df


def joint_degrees(estimate: Estimate, rows: Array) -> tuple[Array, Array | float]:
    """Return the denominator's degrees of freedom in an F test, and the factor on F."""
    denominator, factor = estimate.joint_df(rows) or (estimate.df_resid, 1.0)
    if not (denominator > 0).all():
        warn("There are too few clusters for this joint test. Test fewer coefficients at once.")
        denominator = factor = np.full(len(denominator), np.nan)
    return denominator, factor


def test(
    estimate: Estimate,
    hypothesis: Hypothesis,
    alternative: str,
    _: Draws,
    student: bool = False,
    scale: Array | float = 1.0,
) -> TestResult:
    """Test by Wald's statistic, with the covariance multiplied by `scale`."""
    m = hypothesis.df
    with np.errstate(divide="ignore", invalid="ignore"):
        if m == 1:
            value, se = estimate.contrast(hypothesis.rows)
            z = (value - hypothesis.values)[0] / (se[0] * np.sqrt(scale))
            df = degrees(estimate, hypothesis.rows, student)
            if df is None:
                return TestResult(z, tail_probability(z, alternative), "z")
            return TestResult(z, tail_probability(z, alternative, df[0]), "t", (df[0],))
        distance = estimate.distance(hypothesis) / scale
    if not student and estimate.wald_df(hypothesis.rows[:1]) is None:
        return TestResult(distance, special.chdtrc(m, distance), "chi2", (m,))
    denominator, factor = joint_degrees(estimate, hypothesis.rows)
    f = distance * factor / m
    return TestResult(f, special.fdtrc(m, denominator, f), "F", (m, denominator))


def interval(
    estimate: Estimate,
    rows: Array,
    tail: float,
    _: Draws,
    student: bool = False,
    scale: Array | float = 1.0,
) -> Array:
    """Return Wald's interval, with the covariance multiplied by `scale`."""
    value, se = estimate.contrast(rows)
    half = quantile(tail, degrees(estimate, rows, student)) * se * np.sqrt(scale)
    return np.array([value - half, value + half])
