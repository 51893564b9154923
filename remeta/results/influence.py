"""The effect of leaving out each cluster, for any model that can be refitted."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..core.estimate import Estimate
from ..core.normal.screening import OK, STATUS
from ..core.numerics.linalg import Array
from ..exceptions import warn
from ..inputs.columns import rows_at
from ..inputs.studies import Clusters


class ClusterInfluence:
    """What ``get_influence`` returns for dependent effects and counts, cluster by cluster.

    Attributes
    ----------
    cooks_distance : tuple of ndarray
        The change in the coefficients, measured by the full fit's covariance, and its tail
        probability (chi-square on p).
    dfbetas : ndarray, shape (clusters, coefficients)
        The change in each coefficient over its standard error without the cluster.
    cov_ratio, tau2_deleted, q_deleted : ndarray
        `tau2_deleted` is the total of the variances.
    status : ndarray of str
        "ok", or why the fit without that cluster failed, in which case its measures are NaN.
    """

    def __init__(
        self,
        whole: Estimate,
        xnames: list[str],
        units: Clusters,
        refits: Iterable[tuple[Array, Estimate, Any]],
        status: Array,
    ) -> None:
        self._xnames, self._index, p = xnames, pd.Index(units.names), len(xnames)
        self._sizes = np.bincount(units.codes[units.codes >= 0])
        cooks, self.cov_ratio, self.tau2_deleted, self.q_deleted = np.full((4, len(status)), np.nan)
        self.dfbetas = np.full((len(status), p), np.nan)
        # A robust covariance is singular where a coefficient rests on one cluster.
        precision = np.linalg.pinv(whole.cov[:, :, 0], 1e-12, hermitian=True)
        for at, refit, spread in refits:
            change = whole.params - refit.params
            moved = whole.design.basis.T @ whole.design.exog @ change
            cooks[at] = (moved * (precision @ moved)).sum(axis=0)
            with np.errstate(all="ignore"):
                self.dfbetas[at] = (change / refit.contrast(np.eye(p))[1]).T
                self.cov_ratio[at] = np.exp(_log_volume(refit) - _log_volume(whole))
            self.tau2_deleted[at], self.q_deleted[at] = spread.tau2, spread.q
        self.cooks_distance, self.status = (
            (cooks, special.chdtrc(p, cooks)),
            np.array(STATUS)[status],
        )
        if (failed := status != OK).any():
            warn(
                f"There is no fit without {rows_at(failed, self._index)} "
                f"({self.status[failed][0]}): its measures are NaN."
            )

    def summary_frame(self) -> pd.DataFrame:
        """Return all the measures, with a row for each cluster."""
        columns = {
            **{f"dfb_{name}": v for name, v in zip(self._xnames, self.dfbetas.T, strict=True)},
            "cooks_d": self.cooks_distance[0],
            "cov_ratio": self.cov_ratio,
            "tau2_deleted": self.tau2_deleted,
            "q_deleted": self.q_deleted,
            "rows": self._sizes,
            "status": self.status,
        }
        return pd.DataFrame(columns, index=self._index)


def _log_volume(estimate: Estimate) -> Array:
    return np.linalg.slogdet(estimate.cov.transpose(2, 0, 1))[1] - estimate.design.log_det_shift
