"""Student's t on the degrees of freedom that the estimated variances leave a standard error."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..core.estimate import Estimate, Hypothesis
from ..core.numerics.linalg import Array, project
from . import wald
from .base import Draws, TestResult, quantile, tail_probability


def degrees(estimate: Estimate, rows: Array) -> Array:
    """Return the (m, n) degrees of freedom; for a cluster-robust fit, its own."""
    df = wald.degrees(estimate, rows)
    return estimate.satterthwaite_df(rows) if df is None else df


def test(estimate: Estimate, hypothesis: Hypothesis, alternative: str, draws: Draws) -> TestResult:
    """Test by Satterthwaite's t, or several constraints by Fai and Cornelius' F (1996)."""
    m = hypothesis.df
    rows = hypothesis.rows
    if estimate.clusters is not None:
        return wald.test(estimate, hypothesis, alternative, draws)
    if m == 1:
        (value,), (se,) = estimate.contrast(rows)
        t = (value - hypothesis.values[0]) / se
        (df,) = degrees(estimate, rows)
        return TestResult(t, tail_probability(t, alternative, df), "t", (df,))
    # F is the mean of m squared t statistics for uncorrelated contrasts. Match its expectation.
    cov = project(rows @ estimate.design.transform, estimate.cov).transpose(2, 0, 1)
    each = np.array(
        [degrees(estimate, v.T @ rows)[:, j] for j, v in enumerate(np.linalg.eigh(cov)[1])]
    )
    with np.errstate(divide="ignore"):
        df = np.where(each.min(axis=1) > 2, 2 + m / (1 / (each - 2)).sum(axis=1), each.min(axis=1))
    f = estimate.distance(hypothesis) / m
    return TestResult(f, special.fdtrc(m, np.minimum(df, 1e12), f), "F", (m, df))


def interval(estimate: Estimate, rows: Array, tail: float, _: Draws) -> Array:
    """Return the t interval on Satterthwaite's degrees of freedom."""
    value, se = estimate.contrast(rows)
    half = quantile(tail, degrees(estimate, rows)) * se
    return np.array([value - half, value + half])
