"""The work that `fit_many` and `fit_groups` hand to each worker, and its assembly."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core import screening
from ..core.design import AliasedError, Design
from ..core.estimators import Estimator, as_estimator, short_name
from ..core.linalg import Array
from ..core.problem import block_width
from ..exceptions import DataError, check_alpha
from ..inference import knapp_hartung
from ..inference.analyses import check_batched, findings
from ..inference.table import METHODS, lookup
from .results import BatchResults

STATUS = (*screening.STATUS, "the model fits exactly, so Knapp-Hartung has no interval")
_EXACT = len(STATUS) - 1
# Blocks in a task. It is fixed, so that results cannot depend on the number of workers.
_BLOCKS = 4

Fitted = dict[str, Array]


def task_width(studies: int) -> int:
    """How many outcomes go to a worker at a time."""
    return _BLOCKS * block_width(studies)


def _blank(n: int, p: int) -> Fitted:
    shapes = {"fe_params": (n, p), "bse": (n, p), "pvalues": (n, p), "ci": (n, p, 2)}
    found = {
        name: np.full(shape, np.nan)
        for name, shape in {**shapes, "tau2": n, "_inflation": n}.items()
    }
    return {**found, "nobs": np.zeros(n, dtype=np.int32), "status": np.zeros(n, dtype=np.int8)}


@dataclass(frozen=True)
class Job:
    """What to do with every outcome."""

    estimator: Estimator
    method: str
    alpha: float

    @classmethod
    def of(cls, penalty: Any, method: str, alpha: float) -> Job:
        """Check a user's arguments here, where errors and warnings reach the user."""
        estimator, chosen = as_estimator(penalty), lookup(method)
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
        found = _blank(y.shape[1], p)
        found["nobs"][:] = k - np.count_nonzero(np.isnan(y) | np.isnan(var), axis=0)
        if k < p:
            found["status"][:] = screening.TOO_FEW
            return found
        try:
            design = Design(exog)
        except AliasedError:
            found["status"][:] = screening.ALIASED
            return found
        self._fill(found, design, y, np.ascontiguousarray(np.broadcast_to(var, y.shape)))
        return found

    def _fill(self, found: Fitted, design: Design, y: Array, var: Array) -> None:
        method, rows, status = METHODS[self.method], np.eye(design.p), found["status"]
        spare = self.method != "wald"
        for index, estimate in screening.fit_each(design, y, var, self.estimator, status, spare):
            if (
                self.method == "knapp-hartung"
                and (exact := knapp_hartung.fits_exactly(estimate)).any()
            ):
                status[index[exact]] = _EXACT
                if exact.all():
                    continue
                index, estimate = index[~exact], estimate.take(np.flatnonzero(~exact))
            result = findings(estimate, method, rows, self.alpha)
            inflation = np.sqrt(method.scale(estimate)) if method.scale else 1.0
            # A slice is much quicker to assign to than a list of positions.
            at = slice(None) if len(index) == len(status) else index
            found["fe_params"][at], found["bse"][at] = result.estimate.T, (result.se / inflation).T
            found["ci"][at, :, 0], found["ci"][at, :, 1] = result.ci_lower.T, result.ci_upper.T
            found["pvalues"][at], found["tau2"][at] = result.pvalue.T, estimate.tau2
            found["_inflation"][at] = inflation

    def assemble(
        self, parts: Iterable[tuple[Any, Fitted]], names: list[str], outcomes: pd.Index
    ) -> BatchResults:
        """Put the results of the tasks at their positions."""
        whole: dict[str, Any] = _blank(len(outcomes), len(names))
        for where, found in parts:
            for name, values in found.items():
                whole[name][where] = values
        whole["status"] = np.array(STATUS, dtype=object)[whole["status"]]
        about: dict[str, Any] = {
            "estimator": short_name(self.estimator),
            "method": self.method,
            "alpha": self.alpha,
        }
        return BatchResults(**whole, **about, names=names, outcomes=outcomes)
