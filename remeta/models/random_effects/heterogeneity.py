"""Measures of heterogeneity for a fit of the random-effects model."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...core.estimators import GeneralisedQ, WeightedEstimate
from ...core.normal import moments
from ...core.normal.problem import Problem
from ...core.numerics.design import Design
from ...core.numerics.linalg import Array
from ...inference.table import independence
from ...results.tables import heterogeneity_frame
from ...results.view import Results


def explained(estimate: WeightedEstimate) -> float:
    """R²: the share of tau2 that the moderators remove, by the same estimator."""
    design, problem = estimate.design, estimate.problem
    if (
        design.p == 1
        or estimate.is_ridge
        or estimate.estimator == GeneralisedQ()
        or not design.spans(design.ones[:, None])
    ):
        return np.nan
    plain = Problem.of(Design(design.ones[:, None]), problem.effects, problem.var)
    before = estimate.estimator.fit(plain).tau2[0]
    return max(1 - estimate.tau2[0] / before, 0.0) if before > 0 else np.nan


def table(results: Results, limits: Array, tail: float) -> pd.DataFrame:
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
        "i2_q": [moments.q_based_i2(q, df), *(1 - 1 / q_h2)],
        "h2": h2,
        "r2": [explained(estimate) if results._estimates_tau2 else np.nan],
    }
    return heterogeneity_frame(rows)
