"""The effect of leaving out each study or cluster, under the names that statsmodels uses."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..core.estimate import Estimate
from ..core.normal.deletion import OUTLIER_LIMIT, delete_each
from ..core.normal.screening import OK, STATUS
from ..core.numerics.linalg import Array
from ..inputs.columns import rows_at
from ..inputs.studies import Clusters
from ..record import warn
from .protocols.fit import Fit


class Spread(NamedTuple):
    """The heterogeneity of n refits, and how many studies each has."""

    tau2: Array
    q: Array
    i2: Array
    nobs: Array


class Refit(NamedTuple):
    """The fits of n subsets, with their positions among all the subsets."""

    at: Array
    estimate: Estimate
    spread: Spread


class Influence:
    """What ``get_influence`` returns: the effect of leaving out each study.

    The measures are those of Viechtbauer and Cheung (2010). Each is an array over the studies.

    Attributes
    ----------
    resid_studentized_external : ndarray
        The error in predicting a study from the others, over its standard error.
    outliers : ndarray of bool
        Where that lies beyond 3.
    hat_matrix_diag : ndarray
        Leverage.
    cooks_distance : tuple of ndarray
        The distances and, as in statsmodels, their tail probabilities (chi-square on p).
    dfbetas : ndarray, shape (studies, coefficients)
    dffits : tuple of ndarray and float
        The values and, as in statsmodels, a threshold: ``3 sqrt(p / (K - p))``.
    cov_ratio, tau2_deleted, q_deleted : ndarray
    status : ndarray of str
        "ok", or why the fit without that study failed, in which case its measures are NaN.
    """

    def __init__(self, fit: Fit) -> None:
        self._studies = fit.studies
        p = fit.p
        deletions = delete_each(fit.weighted("get_influence"), fit.studies.y)
        self.resid_studentized_external = deletions.studentized
        self.outliers = np.abs(deletions.studentized) > OUTLIER_LIMIT
        self.hat_matrix_diag = deletions.leverage
        self.cooks_distance = deletions.cooks_distance, special.chdtrc(p, deletions.cooks_distance)
        self.dfbetas = deletions.dfbetas
        self.dffits = deletions.dffits, 3 * np.sqrt(p / max(fit.results.df_resid, 1))
        self.cov_ratio = deletions.cov_ratio
        self.tau2_deleted = deletions.tau2
        self.q_deleted = deletions.q
        self.status = np.array(STATUS)[deletions.status]
        if (failed := deletions.status != OK).any():
            rows = rows_at(failed, self._studies.names)
            warn(
                f"There is no fit without {rows} ({self.status[failed][0]}): its measures are NaN."
            )

    def summary_frame(self) -> pd.DataFrame:
        """Return all the measures, with a row for each study."""
        names = self._studies.xnames
        columns = {
            **{f"dfb_{name}": values for name, values in zip(names, self.dfbetas.T, strict=True)},
            "cooks_d": self.cooks_distance[0],
            "student_resid": self.resid_studentized_external,
            "hat_diag": self.hat_matrix_diag,
            "dffits": self.dffits[0],
            "cov_ratio": self.cov_ratio,
            "tau2_deleted": self.tau2_deleted,
            "q_deleted": self.q_deleted,
            "outlier": self.outliers,
            "status": self.status,
        }
        return pd.DataFrame(columns, index=self._studies.names)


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
        refits: Iterable[Refit],
        status: Array,
    ) -> None:
        self._xnames = xnames
        self._index = pd.Index(units.names)
        p = len(xnames)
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
            self.tau2_deleted[at] = spread.tau2
            self.q_deleted[at] = spread.q
        self.cooks_distance = (cooks, special.chdtrc(p, cooks))
        self.status = np.array(STATUS)[status]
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
