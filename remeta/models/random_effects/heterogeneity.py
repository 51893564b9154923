"""Measures of heterogeneity for a fit of the random-effects model."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ...core import moments
from ...core.design import Design
from ...core.estimators import WeightedEstimate
from ...core.linalg import Array
from ...core.problem import Problem
from ...inference.table import independence
from ...results import text
from ...results.summary import Section
from ...results.tables import HETEROGENEITY, heterogeneity_frame


def q_based_i2(q: float, df: float) -> float:
    """The share of Q that exceeds its expectation under homogeneity."""
    return (q - df) / q if q > df else 0.0


def explained(estimate: WeightedEstimate) -> float:
    """R²: the share of tau2 that the moderators remove, by the same estimator."""
    design, problem = estimate.design, estimate.problem
    if design.p == 1 or estimate.is_ridge or not design.spans(design.ones[:, None]):
        return np.nan
    plain = Problem.of(Design(design.ones[:, None]), problem.effects, problem.var)
    before = estimate.estimator.fit(plain).tau2[0]
    return max(1 - estimate.tau2[0] / before, 0.0) if before > 0 else np.nan


def table(results: Any, limits: Array, tail: float) -> pd.DataFrame:
    """All the measures, given the limits of tau2."""
    estimate, q, df = results._estimate, results.q, results.df_resid
    typical = moments.typical_variance(estimate.problem)[0]
    tau2 = np.append(results.tau2, limits)
    unknown = np.full(2, np.nan)
    q_limits = (
        unknown if independence(estimate) else moments.q_profile(estimate.problem, tail)[:, 0]
    )
    h2, q_h2 = 1 + tau2 / typical, 1 + q_limits / typical
    if results._is_common_effect:
        h2 = np.append(q / df, q_h2)
    rows = {
        "q": [q, *unknown, df, results.q_pvalue],
        "tau2": tau2,
        "tau": np.sqrt(tau2),
        "i2": [results.i2, *(1 - 1 / h2[1:])],
        "i2_q": [q_based_i2(q, df), *(1 - 1 / q_h2)],
        "h2": h2,
        "r2": [explained(estimate) if results._estimates_tau2 else np.nan],
    }
    return heterogeneity_frame(rows)


def section(frame: pd.DataFrame, kind: str, alpha: float) -> Section:
    """The summary's table."""

    def cells(name: str, percent: bool = False) -> list[str]:
        values = frame.loc[name, HETEROGENEITY[:3]]
        return [f"{v:.1%}" if percent and pd.notna(v) else text.number(v) for v in values]

    q, _, _, df, pvalue = frame.loc["q"]
    rows = [["tau2", *cells("tau2")], ["tau", *cells("tau")], ["I2", *cells("i2", True)]]
    if pd.notna(frame.loc["r2", "estimate"]):
        rows.append(["R2", *cells("r2", True)])
    rows.append([f"Q ({df:.0f} df, p {text.equals_pvalue(pvalue)})", text.number(q), "", ""])
    header = ["", "estimate", f"[{alpha / 2:.6g}", f"{1 - alpha / 2:.10g}]"]
    return Section(f"Heterogeneity ({kind})", header, rows)
