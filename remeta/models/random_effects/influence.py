"""Influence diagnostics, under the names that statsmodels uses."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import special

from ...core.normal.deletion import OUTLIER_LIMIT, delete_each
from ...core.normal.screening import OK, STATUS
from ...exceptions import warn
from ...inputs.columns import rows_at
from ...results.view import View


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

    def __init__(self, fit: View) -> None:
        self._studies, p = fit.studies, fit.p
        found = delete_each(fit.weighted("get_influence"), fit.studies.y)
        self.resid_studentized_external = found.studentized
        self.outliers = np.abs(found.studentized) > OUTLIER_LIMIT
        self.hat_matrix_diag = found.leverage
        self.cooks_distance = found.cooks_distance, special.chdtrc(p, found.cooks_distance)
        self.dfbetas = found.dfbetas
        self.dffits = found.dffits, 3 * np.sqrt(p / max(fit.results.df_resid, 1))
        self.cov_ratio, self.tau2_deleted, self.q_deleted = found.cov_ratio, found.tau2, found.q
        self.status = np.array(STATUS)[found.status]
        if (failed := found.status != OK).any():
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
