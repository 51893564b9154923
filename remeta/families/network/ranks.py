"""Rank probabilities, from draws of the treatments' effects."""

from __future__ import annotations

import numpy as np

from ...core.estimate import Estimate
from ...core.numerics.linalg import Array
from ...core.posterior import Integral, NormalIntegral


def draw_effects(
    estimate: Estimate, integral: Integral | None, rows: Array, reps: int, rng: np.random.Generator
) -> Array:
    """Return (reps, treatments) draws of `rows`, which compare each treatment with the first.

    Without an `integral` over tau2, they are from the estimate's own normal distribution.
    """
    if isinstance(integral, NormalIntegral):
        weights, coef, cov = integral.weights, integral.coef, integral.cov
    else:
        weights, coef, cov = np.ones(1), estimate.coef.T, estimate.cov.transpose(2, 0, 1)
    # Drawing contrasts, and not coefficients, gives the same draws under every reference.
    turned = rows[1:] @ estimate.design.transform
    nodes = np.searchsorted(np.cumsum(weights) / weights.sum(), (np.arange(reps) + 0.5) / reps)
    effects = rng.standard_normal((reps, len(rows)))
    # With components, some treatments may follow from others.
    is_singular = np.linalg.matrix_rank(turned) < len(turned)
    effects[:, 0] = 0
    used, starts = np.unique(nodes, return_index=True)
    for node, at_node in zip(used, np.split(effects[:, 1:], starts[1:]), strict=True):
        spread = turned @ cov[node] @ turned.T
        if is_singular:
            variances, axes = np.linalg.eigh(spread)
            root = axes * np.sqrt(variances.clip(0))
        else:
            root = np.linalg.cholesky(spread)
        at_node[:] = turned @ coef[node] + at_node @ root.T
    return effects


def shares(effects: Array) -> Array:
    """How often each treatment has each rank, from the largest effect: (treatments, ranks)."""
    reps, count = effects.shape
    ranked = np.argsort(-effects, axis=1)
    return np.array([np.bincount(at_rank, minlength=count) for at_rank in ranked.T]).T / reps
