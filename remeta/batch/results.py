"""The results of a batch."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats import multitest

from ..core.estimators import short_name
from ..core.numerics.linalg import Array
from ..validation import choose
from .job import STATUS, BatchJob, Fitted, blank


@dataclass(frozen=True, repr=False)
class BatchResults:
    """What `fit_many` returns. An outcome that could not be fitted is NaN throughout.

    Attributes
    ----------
    fe_params, bse : ndarray, shape (outcomes, p)
        The coefficients and their Wald standard errors.
    pvalues : ndarray, shape (outcomes, p)
        Two-sided, by `method`.
    ci : ndarray, shape (outcomes, p, 2)
        By `method`, at level ``1 - alpha``.
    tau2, nobs : ndarray, shape (outcomes,)
        The between-study variance, and the number of studies.
    status : ndarray of str, shape (outcomes,)
        "ok", or why there is no result.
    names : list of str
        The coefficients.
    outcomes : Index
    estimator, method : str
    alpha : float
    """

    fe_params: Array
    bse: Array
    pvalues: Array
    ci: Array
    tau2: Array
    nobs: Array
    status: Array
    names: list[str]
    outcomes: pd.Index
    estimator: str
    method: str
    alpha: float
    # The factor by which the method multiplies `bse`.
    _inflation: Array = field(repr=False)

    def __repr__(self) -> str:
        fitted = np.count_nonzero(self.status == "ok")
        return (
            f"<BatchResults: {fitted} of {len(self.status)} fitted, {self.estimator}, "
            f"{self.method}>"
        )

    def to_frame(self, adjust: str | None = None) -> pd.DataFrame:
        """Return a table with a row for each outcome and coefficient.

        Parameters
        ----------
        adjust : str, optional
            A correction of ``statsmodels.stats.multitest.multipletests``, such as ``"fdr_bh"``
            or ``"holm"``. Each coefficient's fitted outcomes are one family.

        Returns
        -------
        DataFrame
            Indexed by outcome, with ``term``, ``estimate``, ``se``, ``pvalue``, ``ci_lower``,
            ``ci_upper``, ``tau2``, ``nobs``, ``status`` and perhaps ``pvalue_adjusted``.
            For Knapp-Hartung, ``se`` is rescaled as in ``summary_frame``.
        """
        p = len(self.names)
        columns: dict[str, Any] = {
            "term": np.tile(np.array(self.names, dtype=object), len(self.tau2)),
            "estimate": self.fe_params.flatten(),
            "se": (self.bse * self._inflation[:, None]).ravel(),
            "pvalue": self.pvalues.flatten(),
        }
        if adjust is not None:
            columns["pvalue_adjusted"] = self._adjusted(adjust).ravel()
        columns.update(ci_lower=self.ci[:, :, 0].flatten(), ci_upper=self.ci[:, :, 1].flatten())
        columns.update({name: getattr(self, name).repeat(p) for name in ("tau2", "nobs", "status")})
        frame = pd.DataFrame(columns, index=self.outcomes.repeat(p))
        frame.attrs.update(estimator=self.estimator, method=self.method, alpha=self.alpha)
        return frame

    def _adjusted(self, adjust: str) -> Array:
        adjust = choose("adjustment", adjust, multitest.multitest_alias)
        adjusted = np.full(self.pvalues.shape, np.nan)
        for j, family in enumerate(self.pvalues.T):
            if (fitted := ~np.isnan(family)).any():
                with np.errstate(divide="ignore"):
                    adjusted[fitted, j] = multitest.multipletests(
                        family[fitted], self.alpha, adjust
                    )[1]
        return adjusted


def assemble(
    job: BatchJob, parts: Iterable[tuple[Any, Fitted]], names: list[str], outcomes: pd.Index
) -> BatchResults:
    """Put the results of the tasks at their positions."""
    whole: dict[str, Any] = blank(len(outcomes), len(names))
    for where, estimates in parts:
        for name, values in estimates.items():
            whole[name][where] = values
    whole["status"] = np.array(STATUS, dtype=object)[whole["status"]]
    about: dict[str, Any] = {
        "estimator": short_name(job.estimator),
        "method": job.method,
        "alpha": job.alpha,
    }
    return BatchResults(**whole, **about, names=names, outcomes=outcomes)
