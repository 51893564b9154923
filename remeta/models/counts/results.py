"""Results of the exact-likelihood model for counts."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from ...core.counts.estimate import CountEstimate
from ...core.normal import moments
from ...core.numerics.linalg import Array
from ...exceptions import check_alpha
from ...inference import profile, table
from ...results.penalised import PenalisedResults
from ...results.summary import Section
from ...results.tables import ZERO_NOTE, heterogeneity_frame, heterogeneity_section
from .view import CountView


class CountResults(PenalisedResults):
    """Results of `CountMetaRegression`.

    Attributes
    ----------
    tau2 : float
    n_uninformative : int
        The studies whose margins fix their count, as when neither arm has an event. They add
        nothing.
    """

    _title = "Exact-likelihood meta-regression"
    _estimate: CountEstimate
    _view = CountView

    def __init__(self, model: Any, estimate: CountEstimate, retvals: Any) -> None:
        self.tau2 = float(estimate.tau2[0])
        super().__init__(model, estimate, [self.tau2], retvals)
        self._estimates_tau2, self.df_resid = (
            not estimate.estimator.holds_tau2,
            float(estimate.df_resid[0]),
        )
        self.n_uninformative = int((~estimate.problem.law.informative).sum())

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`, from the observed information; 0 for a tau2 of 0."""
        transform = linalg.block_diag(self.model._design.transform, 1)
        return transform @ self._estimate.full_cov[0] @ transform.T

    @property
    def weights(self) -> Array:
        """Approximate weights: one over the working variance plus tau2."""
        return 1 / (self._estimate.problem.working.var[:, 0] + self.tau2)

    @property
    def random_effects(self) -> Array:
        """The expected true effect of each study given its counts, less its fitted value."""
        return self.tau2 * self._estimate.problem.studies(self._estimate.peaks).by_mean[0]

    @cached_property
    def q(self) -> float:
        """Pearson's statistic for the heterogeneity that the common-effect fit leaves."""
        problem = self._estimate.problem
        resid = problem.studies(np.append(problem.common, 0)[None]).by_mean[0]
        return float(resid**2 @ problem.working.masked(problem.working.var)[:, 0])

    @property
    def q_pvalue(self) -> float:
        """The p-value of `q` on `df_resid`. With few events, prefer ``lr_test("tau2 = 0")``."""
        return float(special.chdtrc(self.df_resid, self.q)) if self.df_resid else np.nan

    def _share(self, tau2: Array) -> Array:
        if not self.df_resid:
            return tau2 * np.nan
        typical = moments.typical_variance(self._estimate.problem.working)[0]
        return 1 - typical / (tau2 + typical)

    @property
    def i2(self) -> float:
        """I², from 0 to 1, against the working variances. From `q` for a common effect."""
        if self.df_resid and not self._estimates_tau2 and self.tau2 == 0:
            return moments.q_based_i2(self.q, self.df_resid)
        return float(self._share(np.array(self.tau2)))

    def _variance_limits(self, j: int, tail: float) -> Array:
        return profile.tau2_interval(self._estimate, tail)[:, 0]

    def tau2_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the profile interval for tau2, at confidence level ``1 - alpha``."""
        lower, upper = self._variance_limits(0, table.tail_of(alpha, "two-sided"))
        return float(lower), float(upper)

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return `q`, and tau2, tau and I² with profile limits at level ``1 - alpha``."""
        tau2 = np.append(self.tau2, self.tau2_conf_int(check_alpha(alpha)))
        i2 = self._share(tau2) if self._estimates_tau2 else [self.i2]
        q = [self.q, np.nan, np.nan, self.df_resid, self.q_pvalue]
        return heterogeneity_frame({"q": q, "tau2": tau2, "tau": np.sqrt(tau2), "i2": i2})

    def _closing(self, alpha: float) -> tuple[list[Section], list[str]]:
        notes = [ZERO_NOTE] * (self.tau2 == 0 and self._estimates_tau2) + self._view(
            self
        ).cautions()
        if not self.mle_retvals["converged"]:
            notes.insert(0, "The fit did not converge. Do not rely on these numbers.")
        return [heterogeneity_section(self.heterogeneity(alpha), "profile limits", alpha)], notes

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "holds_tau2": not self._estimates_tau2}
