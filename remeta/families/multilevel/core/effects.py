"""Predicted random effects: u = D Z'W r, with error variance D - D Z'P Z D."""

from __future__ import annotations

import numpy as np

from ....core.numerics.batches import block_width, blocks
from ....core.numerics.linalg import Array
from .likelihood import GeneralisedFit
from .terms import Term


def predicted(fit: GeneralisedFit, term: Term) -> Array:
    """Return the (groups, levels) effects of one term of a single fit."""
    totals = (fit.weighted[0, -1] @ term.design[fit.problem.layout.order]).reshape(term.count, -1)
    totals = totals @ term.covariance(fit.theta)[0][0]
    return totals if term.known is None else term.known @ totals


def errors(fit: GeneralisedFit, term: Term) -> Array:
    """Return the standard errors of one term's predicted effects, flattened."""
    term_covariance = term.covariance(fit.theta)[0][0]
    term = term.take(fit.problem.layout.order)
    groups, levels = np.divmod(np.arange(term.count * term.size), term.size)
    variance = term_covariance.diagonal()[levels]
    for part in blocks(len(groups), 16 * block_width(len(term.groups))):
        link = (
            groups[part, None] == term.groups
            if term.known is None
            else term.known[groups[part]][:, term.groups]
        )
        of_part = term_covariance[levels[part]]
        shared = link * (
            of_part[:, term.levels] if term.covariates is None else of_part @ term.covariates.T
        )
        fixed = shared @ fit.weighted[0, :-1].T
        variance[part] -= (fit.solver.solve(shared[None])[0] * shared).sum(axis=1)
        variance[part] += (fixed @ fit.inverse[0] * fixed).sum(axis=1)
    return np.sqrt(np.maximum(variance, 0))
