"""Results of the variance-stabilised model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ...core.numerics.linalg import Array
from ...messages import Words
from ...results import text
from ...results.base import MetaRegressionResults
from ...results.hypotheses import HypothesisTest
from ...results.table import Table
from .estimate import StabilizedEstimate
from .protocols import StabilizedExport, StabilizedProse

if TYPE_CHECKING:
    from .model import VarianceStabilizedMetaRegression


class VarianceStabilizedResults(MetaRegressionResults["VarianceStabilizedMetaRegression"]):
    """Results of `VarianceStabilizedMetaRegression`.

    Attributes
    ----------
    rss, rss_pvalue : float
        The residual sum of squares on the stabilised scale, and its chi-square p-value. It is
        this model's `q`.
    weights : ndarray
        The expected information that each study has on its fitted value.
    """

    _model_name = "Variance-stabilised"
    _estimates_tau2 = False
    _estimate: StabilizedEstimate
    _protocols = (StabilizedProse, StabilizedExport)
    tau2 = 0.0

    def __init__(
        self,
        model: VarianceStabilizedMetaRegression,
        estimate: StabilizedEstimate,
        retvals: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(model, estimate, [], retvals)
        self.rss = float(estimate.rss[0])
        self.rss_pvalue = self.q_pvalue

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return "least squares on the stabilised scale"

    def _weights(self) -> Array:
        return 1 / self._estimate.loss.variance(np.asarray(self.fittedvalues)[:, None])[:, 0]

    def _q(self) -> float:
        return self.rss

    def residual_test(self) -> HypothesisTest:
        """Test whether the moderators explain all the variation between studies."""
        null = "no residual heterogeneity"
        df = int(self.df_resid)
        return HypothesisTest(
            self.rss, self.rss_pvalue, df, "chi2", null, "residual sum of squares"
        )

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        row = ["RSS", text.number(self.rss), f"{self.df_resid:.0f}", text.pvalue(self.rss_pvalue)]
        note = (
            "The residual test finds heterogeneity that this common-effect model leaves out, "
            "so its intervals may be too narrow."
        )
        table = Table("Heterogeneity", ["", "chi2", "df", "p"], [row])
        return [table], [note] if self.rss_pvalue < alpha else []
