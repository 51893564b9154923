"""What every fit knows of itself: its scale, its likelihood and its heterogeneity."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import ClassVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..core.heterogeneity import i2_from_q, i2_from_tau2, q_pvalue
from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale
from ..exceptions import DataError, listing
from ..inference import table
from ..inputs.studies import Clusters
from ..inputs.types import Vector
from ..messages import Words
from .inference import InferenceResults
from .interop import Model
from .table import Table


class Results(InferenceResults[Model]):
    """What ``fit`` returns, whichever the model. Diagnostics, plots and reports take any."""

    # The words before "meta-regression" in a title.
    _model_name = ""
    # The family's own subclasses of the protocols in `protocols`.
    _protocols: ClassVar[tuple[type, ...]] = ()
    # What the rows are, in a summary.
    _rows = "Studies"
    _clusters: Clusters | None = None
    # The attributes that do not go by the rows of the model, and so bring their own labels.
    _self_labelled: tuple[str, ...] = ()

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        raise NotImplementedError

    @property
    def _short_name(self) -> str:
        return self.model._kind

    @property
    def _title(self) -> str:
        return f"{self._model_name} meta-regression"

    @property
    def _estimands_title(self) -> str:
        return "Estimates, each on its own scale"

    def _dependent_rows(self) -> Clusters | None:
        """Return the clusters of rows that are not independent, if there are any."""
        return self._clusters

    def _wald_title(self) -> str:
        if self._clusters is not None:
            _, names, correction = self._clusters
            return f"Wald, cluster-robust ({correction}, {len(names)} clusters)"
        return "Wald, sandwich covariance" if self._estimate.is_ridge else "Wald"

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        """Return the model's own tables and notes for a summary."""
        raise NotImplementedError

    @property
    def effect_scale(self) -> Scale:
        """What the effects are and how they are shown: measure, transform, null value and name."""
        return self._presentation.scale

    @property
    def arms(self) -> dict[str, pd.DataFrame]:
        """Each arm's events or means by the arm's name, if the fit was made from them."""
        arms = self._presentation.arms
        return {arm: pd.DataFrame(columns, self.labels) for arm, columns in arms.items()}

    @property
    def labels(self) -> pd.Index:
        """The names of the studies."""
        return pd.Index(self.model._studies.names)

    @property
    def fittedvalues(self) -> Vector:
        """The mean effect for each study's moderators."""
        return cast(Vector, self.model.predict(self.params))

    @property
    def resid(self) -> Vector:
        """The effects less the fitted values."""
        return cast(Vector, self.endog - self.fittedvalues)

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, with the penalty."""
        return self.model.loglike(self.params)

    @property
    def _unpenalised(self) -> float:
        return self.llf

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return sum(row.held is None for row in self._parameters)

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the unpenalised likelihood at `params`."""
        return 2 * self.df_modelwc - 2 * self._unpenalised

    @property
    def aicc(self) -> float:
        """`aic` with Hurvich and Tsai's correction for few effects.

        As in metafor, the effects count as at least two more than the parameters.
        """
        size = self.df_modelwc
        return self.aic + 2 * size * (size + 1) / max(self.nobs - size - 1, 1)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the unpenalised likelihood at `params`."""
        return float(np.log(self.nobs)) * self.df_modelwc - 2 * self._unpenalised

    @property
    def weights(self) -> Vector:
        """Each study's weight: for normal effects, one over its total variance."""
        return cast(Vector, self._weights())

    def _weights(self) -> Array:
        raise NotImplementedError

    @property
    def random_effects(self) -> Vector:
        """The best prediction of each true effect, less its fitted value; 0 for a common effect."""
        return cast(Vector, self._random_effects())

    def _random_effects(self) -> Array:
        return self.tau2 * self._weights() * np.asarray(self.resid) + 0.0

    @property
    def _is_common_effect(self) -> bool:
        return not self._estimates_tau2 and self.tau2 == 0

    def _q(self) -> float:
        raise NotImplementedError

    def _typical_variance(self) -> float:
        """Return the sampling variance that I² sets tau2 against."""
        raise NotImplementedError

    @cached_property
    def q(self) -> float:
        """Cochran's Q, or the model's form of it, for the heterogeneity that moderators leave."""
        return float(self._q()) if self.df_resid else 0.0

    @property
    def q_pvalue(self) -> float:
        """The p-value of `q`, on `df_resid` degrees of freedom."""
        return q_pvalue(self.q, self.df_resid)

    @cached_property
    def i2(self) -> float:
        """I², from 0 to 1: tau2 as a share of the total variance. From Q for a common effect."""
        if self._is_common_effect and self.df_resid:
            return float(i2_from_q(self.q, self.df_resid))
        return float(self._i2_at(self.tau2))

    def _i2_at(self, tau2: ArrayLike) -> Array:
        typical = self._typical_variance() if self.df_resid else np.nan
        return i2_from_tau2(tau2, typical)

    def tau2_conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """Return the profile interval for tau2, at confidence level ``1 - alpha``."""
        variances = [row.name for row in self._parameters if row.kind == "variance"]
        if not variances:
            raise DataError(
                "This model has a common effect, and so no tau2. Use heterogeneity() for Q and I²."
            )
        if len(variances) > 1:
            raise DataError(
                f"This model has the variances {listing(variances)}. Use heterogeneity() for the "
                "interval of each."
            )
        lower, upper = self._limits(0, table.tail_of(alpha, "two-sided"))
        return float(lower), float(upper)

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Q, I², and the variance parameters with their limits.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower``, ``ci_upper``, and for Q ``df`` and ``pvalue``.
        """
        rows: dict[str, ArrayLike] = {}
        i2: ArrayLike = [self.i2]
        if variances := self._variance_rows(alpha):
            tau2 = variances.pop(self._parameters[self._p].name)
            rows = {"tau2": tau2, "tau": np.sqrt(tau2), **variances}
            i2 = self._i2_at(tau2) if self._estimates_tau2 and not variances else i2
        return self._heterogeneity_frame({**rows, "i2": i2})

    def _heterogeneity_frame(self, rows: Mapping[str, ArrayLike]) -> pd.DataFrame:
        """Return a frame with Q and then these estimates, each with its limits if it has them."""
        columns = ["estimate", "ci_lower", "ci_upper", "df", "pvalue"]
        values = np.full((1 + len(rows), len(columns)), np.nan)
        values[0] = self.q, np.nan, np.nan, self.df_resid, self.q_pvalue
        for line, row in zip(values[1:], rows.values(), strict=True):
            line[: np.size(row)] = row
        return pd.DataFrame(values, ["q", *rows], columns)
