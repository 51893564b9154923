"""Measures of heterogeneity for a fit of the random-effects model."""

from __future__ import annotations

from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from ...core.estimators import GeneralisedQ, WeightedEstimate
from ...core.heterogeneity import i2_from_q, i2_from_tau2
from ...core.normal import moments
from ...core.normal.problem import Problem
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...inference.table import independence
from ...results.fitted import Results


def explained(estimate: WeightedEstimate) -> float:
    """Return R²: the share of tau2 that the moderators remove, by the same estimator."""
    design = estimate.design
    problem = estimate.problem
    if (
        design.p == 1
        or estimate.is_ridge
        or estimate.estimator == GeneralisedQ()
        or not design.spans(design.ones[:, None])
    ):
        return np.nan
    plain = Problem.of(DesignMatrix(design.ones[:, None]), problem.effects, problem.var)
    before = estimate.estimator.fit(plain).tau2[0]
    return max(1 - estimate.tau2[0] / before, 0.0) if before > 0 else np.nan


def measures(results: Results, limits: Array, tail: float) -> dict[str, ArrayLike]:
    """Return tau2, tau, I² and H², each with its limits, given those of tau2."""
    estimate = cast(WeightedEstimate, results._estimate)
    typical = results._typical_variance()
    tau2 = np.append(results.tau2, limits)
    q_limits = np.full(2, np.nan)
    if not independence(estimate):
        q_limits = moments.q_profile(estimate.problem, tail)[:, 0]
    h2 = 1 + tau2 / typical
    if results._is_common_effect:
        limits = q_limits
        h2 = np.append(results.q / results.df_resid, 1 + limits / typical)
    return {
        "tau2": tau2,
        "tau": np.sqrt(tau2),
        "i2": np.append(results.i2, i2_from_tau2(limits, typical)),
        "i2_q": np.append(i2_from_q(results.q, results.df_resid), i2_from_tau2(q_limits, typical)),
        "h2": h2,
    }
