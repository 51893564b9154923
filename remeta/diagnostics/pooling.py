"""Combine the fits to multiply imputed data."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..choices import MethodName
from ..core.numerics.linalg import Array
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError, listing
from ..inference.base import quantile, tail_probability
from ..inference.table import METHODS, lookup
from ..results import text
from ..results.coefficients import coefficient_table
from ..results.fitted import Results
from ..results.prediction import back_transform
from ..results.protocols.fit import Fit
from ..results.summary import Summary
from ..results.table import Table
from ..validation import check_alpha

if TYPE_CHECKING:
    from statsmodels.imputation.mice import MICE, MICEResults


@dataclass(frozen=True, repr=False)
class PooledResults:
    """What `pool` returns. Each Series has the coefficients, then the variance parameters.

    A variance parameter has its mean over the imputations, and NaN for the rest.

    Attributes
    ----------
    params, bse : Series
        The pooled estimates and their standard errors.
    df : Series
        Barnard and Rubin's degrees of freedom.
    frac_miss_info : Series
        The share of each estimate's variance that is due to the missing data.
    n_imputations : int
    """

    params: pd.Series
    bse: pd.Series
    df: pd.Series
    frac_miss_info: pd.Series
    n_imputations: int

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, from Student's t on `df`."""
        tails = tail_probability(self.tvalues.to_numpy(), "two-sided", self.df.to_numpy())
        return pd.Series(tails, self.params.index)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the limits at confidence level ``1 - alpha``, in columns 0 and 1."""
        half = quantile(check_alpha(alpha) / 2, self.df.to_numpy()) * self.bse
        return pd.DataFrame({0: self.params - half, 1: self.params + half})

    def summary_frame(
        self, alpha: float = 0.05, transform: Transform | None = None
    ) -> pd.DataFrame:
        """Return the table, with the columns of a single fit's ``summary_frame``."""
        limits = self.conf_int(alpha)
        frame = pd.DataFrame(
            {
                "estimate": self.params,
                "se": self.bse,
                "statistic": self.tvalues,
                "df": self.df,
                "pvalue": self.pvalues,
                "ci_lower": limits[0],
                "ci_upper": limits[1],
            }
        )
        return frame if transform is None else back_transform(frame[self.bse.notna()], transform)

    def summary(self, alpha: float = 0.05, transform: Transform | None = None) -> Summary:
        """Return the pooled estimates as a table in text."""
        title = f"Pooled over {self.n_imputations} imputations (Barnard-Rubin)"
        frame = back_transform(self.summary_frame(alpha)[self.bse.notna()], transform)
        sections = [coefficient_table(title, frame, "t", alpha)]
        if rows := [[str(k), text.number(v)] for k, v in self.params[self.bse.isna()].items()]:
            sections.append(Table("Mean over the imputations", ["", "estimate"], rows))
        return Summary(sections, [])

    def __repr__(self) -> str:
        return str(self.summary())


def pool(
    results: Iterable[Results] | MICE | MICEResults, method: MethodName = "wald"
) -> PooledResults:
    r"""Combine fits of one model to imputed tables, with small-sample degrees of freedom.

    Use it in place of statsmodels' ``MICE.fit`` table, which refers to the normal distribution.
    With m fits, mean squared standard error W and variance B between the estimates,

    .. math:: T = W + (1 + 1/m) B, \quad \lambda = 1 - W / T, \quad
        \frac{1}{\nu} = \frac{\lambda^2}{m - 1} + \frac{\nu_0 + 3}{\nu_0 (\nu_0 + 1)(1 - \lambda)}.

    The complete-data degrees of freedom, :math:`\nu_0`, are the mean of the fits' own for a
    cluster-robust covariance or ``"satterthwaite"``, and otherwise K - p.

    Parameters
    ----------
    results : list of results, or statsmodels' MICE or MICEResults
        At least two fits.
    method : str
        Whose standard errors to pool, such as ``"wald"`` or ``"knapp-hartung"``.

    Returns
    -------
    PooledResults

    References
    ----------
    Barnard and Rubin (1999), Biometrika 86, 948-955.
    """
    chosen = lookup(method)
    if chosen.scale is None:
        names = listing(name for name, row in METHODS.items() if row.scale)
        raise DataError(f"Method {chosen.name!r} has no standard error to pool. Use {names}.")
    listed = getattr(getattr(results, "model", results), "results_list", results)
    fits = [Fit.of(res, "pool") for res in (listed if np.iterable(listed) else [listed])]
    if len(fits) < 2:
        raise DataError("pool needs a list of at least two fits, one for each imputed table.")
    about = [(f.model.exog_names, f.family.kind, f.results.cov_type, f.results.nobs) for f in fits]
    if odd := [j for j, facts in enumerate(about) if facts != about[0]]:
        raise DataError(
            f"The fits at positions {listing(odd)} differ from the first in their model, "
            "parameters or number of studies. Fit one model to each complete table."
        )
    m = len(fits)
    rows = np.eye(fits[0].p)
    se, complete_df = np.empty((2, m, len(rows)))
    for j, fit in enumerate(fits):
        chosen.check(fit.estimate)
        se[j] = chosen.reported(fit.estimate, rows)[1][:, 0]
        df = chosen.degrees(fit.estimate, rows)
        complete_df[j] = fit.results.df_resid if df is None else df[:, 0]
    params = np.array([fit.results.params for fit in fits])
    between = (1 + 1 / m) * params[:, : len(rows)].var(axis=0, ddof=1)
    total = (se**2).mean(axis=0) + between
    df0 = complete_df.mean(axis=0)
    share = between / total
    df = 1 / (share**2 / (m - 1) + (df0 + 3) / (df0 * (df0 + 1) * (1 - share)))
    index = fits[0].model.exog_names

    def padded(values: Array) -> pd.Series:
        return pd.Series(values, index[: len(values)]).reindex(index)

    return PooledResults(
        padded(params.mean(axis=0)), padded(total**0.5), padded(df), padded(share), m
    )
