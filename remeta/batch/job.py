"""The work that `fit_many` and `fit_groups` hand to each worker. It imports no pandas."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.estimators import Estimator, as_estimator
from ..core.normal import screening
from ..core.numerics.batches import block_width
from ..core.numerics.design import AliasedError, DesignMatrix
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inference import knapp_hartung
from ..inference.analyses import check_batched, infer_contrasts
from ..inference.table import METHODS, lookup
from ..validation import check_alpha

STATUS = (*screening.STATUS, "the model fits exactly, so Knapp-Hartung has no interval")
_EXACT = len(STATUS) - 1
# Blocks in a task. It is fixed, so that results cannot depend on the number of workers.
_BLOCKS = 4

Fitted = dict[str, Array]


def task_width(studies: int) -> int:
    """Return how many outcomes go to a worker at a time."""
    return _BLOCKS * block_width(studies)


def blank(n: int, p: int) -> Fitted:
    """Return empty results for n outcomes with p coefficients."""
    shapes = {"fe_params": (n, p), "bse": (n, p), "pvalues": (n, p), "ci": (n, p, 2)}
    empty = {
        name: np.full(shape, np.nan)
        for name, shape in {**shapes, "tau2": n, "_inflation": n}.items()
    }
    return {**empty, "nobs": np.zeros(n, dtype=np.int32), "status": np.zeros(n, dtype=np.int8)}


@dataclass(frozen=True)
class BatchJob:
    """The estimator, method and level with which a batch fits every outcome."""

    estimator: Estimator
    method: str
    alpha: float

    @classmethod
    def of(cls, penalty: Any, method: str, alpha: float) -> BatchJob:
        """Check a user's arguments here, where errors and warnings reach the user."""
        estimator = as_estimator(penalty)
        chosen = lookup(method)
        if chosen.random:
            names = ", ".join(name for name, known in METHODS.items() if not known.random)
            raise DataError(f"Method {chosen.name!r} resamples each fit. In a batch use {names}.")
        check_batched(estimator, chosen)
        job = cls(estimator, chosen.name, check_alpha(alpha))
        job.fit(np.ones((8, 1)), np.arange(16.0).reshape(8, 2), np.ones((8, 2)))
        return job

    def fit(self, exog: Array, y: Array, var: Array) -> Fitted:
        """Fit (K, n) effects, whose variances are (K, n) or (K, 1)."""
        k, p = exog.shape
        estimates = blank(y.shape[1], p)
        estimates["nobs"][:] = k - np.count_nonzero(np.isnan(y) | np.isnan(var), axis=0)
        if k < p:
            estimates["status"][:] = screening.TOO_FEW
            return estimates
        try:
            design = DesignMatrix(exog)
        except AliasedError:
            estimates["status"][:] = screening.ALIASED
            return estimates
        self._fill(estimates, design, y, np.ascontiguousarray(np.broadcast_to(var, y.shape)))
        return estimates

    def _fill(self, estimates: Fitted, design: DesignMatrix, y: Array, var: Array) -> None:
        method = METHODS[self.method]
        rows = np.eye(design.p)
        status = estimates["status"]
        spare = self.method != "wald"
        for index, estimate in screening.fit_each(design, y, var, self.estimator, status, spare):
            if (
                self.method == "knapp-hartung"
                and (exact := knapp_hartung.fits_exactly(estimate)).any()
            ):
                status[index[exact]] = _EXACT
                if exact.all():
                    continue
                index = index[~exact]
                estimate = estimate.take(np.flatnonzero(~exact))
            result = infer_contrasts(estimate, method, rows, self.alpha)
            inflation = np.sqrt(method.scale(estimate)) if method.scale else 1.0
            # A slice is much quicker to assign to than a list of positions.
            at = slice(None) if len(index) == len(status) else index
            estimates["fe_params"][at] = result.estimate.T
            estimates["bse"][at] = (result.se / inflation).T
            estimates["ci"][at, :, 0] = result.ci_lower.T
            estimates["ci"][at, :, 1] = result.ci_upper.T
            estimates["pvalues"][at] = result.pvalue.T
            estimates["tau2"][at] = estimate.tau2
            estimates["_inflation"][at] = inflation


def fit_cells(job: BatchJob, exog: Array, y: Array, var: Array, cells: Array) -> Fitted:
    """Fit one task. A slot of -1 means that each group has a design of its own."""
    slot, column = cells
    if slot[0] < 0:
        masks = (column == j for j in range(column.max() + 1))
        each = [job.fit(exog[mask], y[mask, None], var[mask, None]) for mask in masks]
        return {name: np.concatenate([estimates[name] for estimates in each]) for name in each[0]}
    design = np.empty((slot.max() + 1, exog.shape[1]))
    wide = np.full((2, len(design), column.max() + 1), np.nan)
    design[slot] = exog
    wide[:, slot, column] = (y, var)
    return job.fit(design, *wide)
