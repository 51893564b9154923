"""The covariance of one study's log ratios, which share a reference group.

Every array has a value for each dose, the reference first. A design is "cc" for a case-control
study, "ci" for risks and "ir" for rates, whose sizes are person-time.
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from ...core.numerics.linalg import Array


def _group_variances(cases: Array, sizes: Array, design: str) -> Array:
    """Return each group's part of the variance of a crude log ratio."""
    if design == "cc":
        return 1 / cases + 1 / (sizes - cases)
    return 1 / cases - (design == "ci") / sizes


def fitted_cases(effects: Array, cases: Array, sizes: Array, design: str) -> Array:
    """Return the cases that have the reported ratios, group sizes and total of cases.

    Risk ratios are matched as odds ratios, as in dosresmeta, so that no risk exceeds 1.
    """
    if design == "ir":
        return cases.sum() * special.softmax(effects + np.log(sizes))
    overall = special.logit(cases.sum() / sizes.sum())

    def excess(baseline: float) -> float:
        return sizes @ special.expit(baseline + effects) - cases.sum()

    bracket = overall - effects.max() - 1, overall - effects.min() + 1
    return sizes * special.expit(optimize.brentq(excess, *bracket, xtol=1e-14) + effects)


def greenland_longnecker(
    effects: Array, var: Array, cases: Array, sizes: Array, design: str
) -> Array:
    """Return the covariance with the correlations of `fitted_cases` and the reported variances."""
    parts = _group_variances(fitted_cases(effects, cases, sizes, design), sizes, design)
    scaled = np.sqrt(var[1:] / (parts[0] + parts[1:]))
    cov = parts[0] * np.outer(scaled, scaled)
    np.fill_diagonal(cov, var[1:])
    return cov


def hamling(effects: Array, var: Array, cases: Array, sizes: Array, design: str) -> Array | None:
    """Return the covariance of the table that has the reported ratios and variances, if one does.

    That table also has the reported share of the reference group among those at risk (the controls
    of a case-control study), and their reported number for each case.
    """
    at_risk = sizes - cases * (design == "cc")
    sign = {"cc": 1, "ci": -1, "ir": 0}[design]
    if not at_risk[0]:
        return None
    target = np.log([at_risk[1:].sum() / at_risk[0], cases.sum() / at_risk.sum()])
    least = var[1:].min()

    def table(x: Array) -> tuple[Array, Array]:
        shared = least * special.expit(x[0])
        # Cases for each one at risk. A risk stays below 1 in every group.
        rate = np.exp(x[1] + effects)
        if design == "ci":
            rate = special.expit(x[1]) * np.exp(effects - effects.max())
        fitted = (1 + sign * rate) / np.append(shared, var[1:] - shared)
        return fitted, fitted / rate

    def mismatch(x: Array) -> Array:
        fitted, others = table(x)
        return np.log([others[1:].sum() / others[0], fitted.sum() / others.sum()]) - target

    for start in (0.0, 2.0, -2.0):
        with np.errstate(all="ignore"):
            root = optimize.root(mismatch, [start, target[1]], tol=1e-13)
        if np.abs(root.fun).max() < 1e-9:
            return with_common_covariance(var[1:], least * special.expit(root.x[0]))
    return None


def with_common_covariance(var: Array, shared: Array | float) -> Array:
    """Return the matrix with these variances, and `shared` everywhere else."""
    return np.where(np.eye(len(var), dtype=bool), var, shared)
