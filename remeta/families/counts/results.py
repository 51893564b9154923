"""Results of the exact-likelihood model for counts."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.normal import moments
from ...core.numerics.linalg import Array
from ...messages import Words
from ...results.contents import NOT_CONVERGED, ZERO_NOTE, heterogeneity_table
from ...results.penalised import PenalisedResults
from ...results.protocols.fit import Fit
from ...results.table import Table
from .core.estimate import CountEstimate
from .protocols import PROTOCOLS, CountProse

if TYPE_CHECKING:
    from .model import CountMetaRegression


class CountResults(PenalisedResults["CountMetaRegression"]):
    """Results of `CountMetaRegression`.

    `q` is Pearson's statistic about the common-effect fit; with few events, prefer
    ``lr_test("tau2 = 0")``. I² and the weights use the counts' variances under that fit.

    Attributes
    ----------
    tau2 : float
    n_uninformative : int
        The studies whose margins fix their count, as when neither arm has an event. They add
        nothing.
    """

    _model_name = "Exact-likelihood"
    _estimate: CountEstimate
    _protocols = PROTOCOLS

    def __init__(
        self, model: CountMetaRegression, estimate: CountEstimate, retvals: dict[str, Any] | None
    ) -> None:
        self.tau2 = float(estimate.tau2[0])
        super().__init__(model, estimate, [self.tau2], retvals)
        self._estimates_tau2 = not estimate.estimator.holds_tau2
        self.df_resid = float(estimate.df_resid[0])
        self.n_uninformative = int((~estimate.problem.law.informative).sum())

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`, from the observed information; 0 for a tau2 of 0."""
        return self._estimate.cov_of_all()

    def _weights(self) -> Array:
        return 1 / (self._estimate.problem.working.var[:, 0] + self.tau2)

    def _random_effects(self) -> Array:
        return self.tau2 * self._estimate.problem.studies(self._estimate.peaks).by_mean[0]

    def _q(self) -> float:
        problem = self._estimate.problem
        resid = problem.studies(np.append(problem.common, 0)[None]).by_mean[0]
        return resid**2 @ problem.working.masked(problem.working.var)[:, 0]

    def _typical_variance(self) -> float:
        return moments.typical_variance(self._estimate.problem.working)[0]

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        notes: list[Words] = [] if self.mle_retvals["converged"] else [NOT_CONVERGED]
        if self.tau2 == 0 and self._estimates_tau2:
            notes.append(ZERO_NOTE)
        notes += CountProse(Fit(self)).cautions()
        return [heterogeneity_table(self, "profile-likelihood CIs", alpha)], notes

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "holds_tau2": not self._estimates_tau2}
