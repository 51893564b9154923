"""The variance-stabilised regression of standardised mean differences."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...choices import Missing, OptimizerName
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs import studies as inputs
from ...inputs.columns import refuse
from ...inputs.studies import RowSelection, capture
from ...inputs.types import Column, Data, Environment
from ...models.base import MetaRegression
from ...models.optimizers import optimize, wants_optimizer
from ...models.spelling import explains_keywords
from ...results.wrapper import wrap
from .estimate import StabilizedEstimate
from .loss import StabilizedLoss
from .results import VarianceStabilizedResults


def _columns(n1: Column | None, n2: Column | None) -> dict[str, Any]:
    if n1 is None or n2 is None:
        raise DataError("Give n1 and n2, the sizes of the two arms of each study.")
    return {"n1": n1, "n2": n2}


class VarianceStabilizedMetaRegression(MetaRegression):
    r"""Common-effect regression of standardised differences, with no estimated weights.

    With :math:`N = n_1 + n_2` and :math:`q = n_2 / N`,

    .. math::

        g(d_i) \sim N(g(x_i'\beta),\; 1 / N_i), \qquad
        g(x) = \sqrt2 \operatorname{asinh}(x \sqrt{q (1 - q) / 2})

    Parameters
    ----------
    endog : array_like
        Cohen's d in each study.
    exog, labels, missing
        As for `RandomEffectsMetaRegression`.
    n1, n2 : array_like
        The sizes of the two arms.

    Attributes
    ----------
    var : ndarray
        The usual large-sample variance of each d. Plots show it; the fit does not depend on it.

    References
    ----------
    Malloy, Prendergast and Staudte (2011). Electronic Journal of Statistics 5, 83-101.
    """

    _kind = "variance-stabilized"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        n1: ArrayLike | None = None,
        n2: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        missing: Missing = "drop",
    ) -> None:
        self._setup(inputs.from_arrays(endog, exog, _columns(n1, n2), labels, missing))

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        n1: Column | None = None,
        n2: Column | None = None,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        eval_env: Environment = 0,
    ) -> VarianceStabilizedMetaRegression:
        """Build the model from a formula, as `remeta.from_formula` does.

        `n1` and `n2` are names of columns or arrays.
        """
        rows = RowSelection(labels, subset, missing, capture(eval_env))
        return cls._from_table(formula, data, _columns(n1, n2), rows)

    def _setup(self, studies: inputs.Studies) -> None:
        self.n1 = studies.columns["n1"]
        self.n2 = studies.columns["n2"]
        for name, size in studies.columns.items():
            bad = ~np.isfinite(size) | (size < 1)
            refuse(
                bad, studies.names, f"{name} is below 1 or infinite", "Each arm needs participants."
            )
        small = self.n1 + self.n2 < 3
        refuse(small, studies.names, "n1 + n2 is below 3", "d needs a pooled standard deviation.")
        self._attach(studies, studies.design())
        self._loss = StabilizedLoss.of(self._design, studies.y[:, None], self.n1, self.n2)
        self.var = self._loss.variance(self._loss.d)[:, 0]

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood as the paper defines it, ``-RSS / 2``."""
        return -0.5 * float(self._loss.rss(self._split(params)[0][:, None])[0])

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        return self._loss.derivatives(self._split(params)[0][:, None])[0][:, 0] @ self.exog

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`."""
        return -self.exog.T @ (
            self._loss.derivatives(self._split(params)[0][:, None])[2] * self.exog
        )

    @explains_keywords
    def fit(
        self,
        method: OptimizerName = "auto",
        *,
        start_params: ArrayLike | None = None,
        maxiter: int = 5000,
        disp: bool = False,
    ) -> VarianceStabilizedResults:
        """Minimise the residual sum of squares.

        Parameters
        ----------
        method, start_params, maxiter, disp
            As in `RandomEffectsMetaRegression.fit`.

        Returns
        -------
        VarianceStabilizedResults
        """
        self._need_spare(1)
        best = VarianceStabilizedResults(self, StabilizedEstimate.best(self._loss))
        if np.isnan(best.rss):
            raise DataError("The fit did not converge. Check that the response is Cohen's d.")
        if not wants_optimizer(method):
            return wrap(best)
        guess = self._least_squares()
        params, retvals = optimize(best, method, guess, start_params, maxiter, disp)
        return self._restore({"params": params, "retvals": retvals})

    def _restore(self, state: dict[str, Any]) -> VarianceStabilizedResults:
        coef = self._design.basis.T @ self.predict(state["params"])[:, None]
        estimate = StabilizedEstimate(self._loss, coef)
        return wrap(VarianceStabilizedResults(self, estimate, state["retvals"]))
