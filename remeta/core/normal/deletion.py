"""Refits of one meta-regression on subsets of its studies, in batches."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ..estimators import WeightedEstimate
from ..numerics.batches import block_width, blocks
from ..numerics.linalg import Array, apply, dot, quadratic
from .problem import WeightedFit
from .screening import fit_each

# A deleted studentised residual beyond this marks an outlier.
OUTLIER_LIMIT = 3.0
# keep(studies, subsets): whether each study (a column) belongs to each subset (a row).
Membership = Callable[[Array, Array], Array]


def refit_subsets(
    estimate: WeightedEstimate, y: Array, keep: Membership, status: Array, spare: int = 0
) -> Iterator[tuple[Array, WeightedEstimate]]:
    """Yield (positions, estimate) for ``len(status)`` subsets of the (K,) effects `y`."""
    k = estimate.design.k
    for part in blocks(len(status), block_width(k)):
        inside = keep(np.arange(k)[:, None], np.arange(part.start, part.stop))
        var = np.where(inside, estimate.problem.var, np.nan)
        effects = np.repeat(y[:, None], var.shape[1], axis=1)
        for index, refit in fit_each(
            estimate.design, effects, var, estimate.estimator, status[part], spare
        ):
            yield part.start + index, refit


@dataclass(frozen=True)
class Deletions:
    """The effect of leaving out each study (Viechtbauer and Cheung 2010), studies first."""

    status: Array
    leverage: Array
    studentized: Array
    dffits: Array
    cooks_distance: Array
    cov_ratio: Array
    tau2: Array
    q: Array
    dfbetas: Array


def delete_each(estimate: WeightedEstimate, y: Array) -> Deletions:
    """Refit without each study in turn. A study that cannot be spared gets NaN."""
    design = estimate.design
    fit = estimate.fit
    var = estimate.problem.var[:, 0]
    leverage = (quadratic(design.basis, fit.inverse) * fit.weights)[:, 0]
    precision = np.linalg.inv(estimate.cov[:, :, 0])
    status = np.zeros(design.k, dtype=np.int8)
    studentized, dffits, cooks, cov_ratio, tau2, q = np.full((6, design.k), np.nan)
    dfbetas = np.full((design.k, design.p), np.nan)
    to_basis = design.basis.T @ design.exog

    def log_volume(of: WeightedEstimate) -> Array:
        return np.linalg.slogdet(of.cov.transpose(2, 0, 1))[1] - of.design.log_det_shift

    for study, refit in refit_subsets(estimate, y, np.not_equal, status):
        x = (design.exog[study] @ refit.design.transform).T
        predicted = dot(x, refit.coef)
        between = refit.between
        spread = var[study] + between + dot(x, apply(refit.cov, x))
        studentized[study] = (y[study] - predicted) / np.sqrt(spread)
        fitted = design.basis[study] @ estimate.coef[:, 0]
        dffits[study] = (fitted - predicted) / np.sqrt(leverage[study] * (var[study] + between))
        change = estimate.params - refit.params
        moved = estimate.coef - refit.coef if refit.design is design else to_basis @ change
        cooks[study] = dot(moved, precision @ moved)
        cov_ratio[study] = np.exp(log_volume(refit) - log_volume(estimate))
        tau2[study] = refit.tau2
        q[study] = refit.fit.at(0 * refit.tau2).rss()
        all_studies = estimate.problem.take(0 * study)
        cov = WeightedFit(all_studies, between).inverse
        dfbetas[study] = (change / np.sqrt(quadratic(design.transform, cov))).T
    return Deletions(status, leverage, studentized, dffits, cooks, cov_ratio, tau2, q, dfbetas)
