"""The model in which the reported variances are themselves estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, special

from ...choices import Missing, OptimizerName
from ...core.normal.likelihood import normal_loglike
from ...core.numerics.linalg import Array
from ...core.numerics.parameters import Log, Parameter
from ...exceptions import DataError
from ...inputs import studies as inputs
from ...inputs.columns import checked_variances, refuse, variance_column
from ...inputs.studies import RowSelection, capture
from ...inputs.types import Column, Data, Environment
from ...messages import Message, Option
from ...models.base import MetaRegression
from ...models.optimizers import optimize, wants_optimizer
from ...models.spelling import explains_keywords
from ...results.wrapper import wrap
from .estimate import BivariateEstimate
from .likelihood import JointLikelihood
from .results import BivariateResults


def _columns(
    var: Column | None, se: Column | None, df: Column | None, eta: Column | None
) -> dict[str, Any]:
    if df is None:
        raise DataError("Give df, the degrees of freedom of each study's variance.")
    return {**variance_column(var, se), "df": df, **({} if eta is None else {"eta": eta})}


class BivariateLikelihoodMetaRegression(MetaRegression):
    r"""The joint likelihood of the effects and their estimated variances.

    .. math::

        y_i \sim N(x_i'\beta,\; \sigma^2\eta_i + \tau^2), \qquad
        \mathrm{df}_i\, s_i^2 / (\sigma^2\eta_i) \sim \chi^2_{\mathrm{df}_i}

    The parameters are the coefficients, tau2 and sigma2.

    Parameters
    ----------
    endog, exog, var, se, labels, missing
        As for `RandomEffectsMetaRegression`.
    df : array_like
        The degrees of freedom of each variance.
    eta : array_like, optional
        The true variances up to a common factor; by default ``1 / df``.
    jacobian : bool
        False gives the published likelihood, which needs ``df > 2``. True gives the density of
        the reported variances.

    References
    ----------
    Almalik et al. (2021). A bivariate likelihood approach for estimation of a pooled continuous
    effect size from a heteroscedastic meta-analysis study. Preprint.
    """

    _kind = "bivariate"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        var: ArrayLike | None = None,
        se: ArrayLike | None = None,
        df: ArrayLike | None = None,
        eta: ArrayLike | None = None,
        jacobian: bool = False,
        labels: ArrayLike | None = None,
        missing: Missing = "drop",
    ) -> None:
        self._setup(
            inputs.from_arrays(endog, exog, _columns(var, se, df, eta), labels, missing), jacobian
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        var: Column | None = None,
        se: Column | None = None,
        df: Column | None = None,
        eta: Column | None = None,
        jacobian: bool = False,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        eval_env: Environment = 0,
    ) -> BivariateLikelihoodMetaRegression:
        """Build the model from a formula, as `remeta.from_formula` does.

        `df` and `eta` are names of columns or arrays.
        """
        rows = RowSelection(labels, subset, missing, capture(eval_env))
        return cls._from_table(formula, data, _columns(var, se, df, eta), rows, jacobian=jacobian)

    def _setup(self, studies: inputs.Studies, jacobian: bool) -> None:
        self.jacobian = bool(jacobian)
        self.var = checked_variances(studies.columns, studies.names)
        for name in {"df", "eta"} & set(studies.columns):
            bad = ~np.isfinite(studies.columns[name]) | (studies.columns[name] <= 0)
            refuse(
                bad, studies.names, f"{name} is not positive and finite", "Correct those studies."
            )
        self.df = studies.columns["df"]
        self.eta = studies.columns.get("eta", 1 / self.df)
        refuse(
            (self.df <= 2) & (not self.jacobian),
            studies.names,
            "The published likelihood needs more than 2 degrees of freedom, but df is 2 or less",
            Message("Use ", Option("jacobian", True), ", or remove those studies."),
        )
        tau2 = Parameter.variance("tau2", self.var.min())
        sigma2 = Parameter("sigma2", "factor", (0.0, np.inf), Log(), testable=False)
        self._attach(studies, studies.design(self.eta), [tau2, sigma2])
        y, var, df, eta = (a[:, None] for a in (studies.y, self.var, self.df, self.eta))
        self._likelihood = JointLikelihood.of(self._design, y, var, df, eta, self.jacobian)

    def _options(self) -> dict[str, Any]:
        return {"jacobian": self.jacobian}

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood at (coefficients..., tau2, sigma2)."""
        mean, (tau2, sigma2) = self._split(params)
        if sigma2 <= 0 or tau2 <= -sigma2 * self.eta.min():
            return -np.inf
        scale = self.df / (sigma2 * self.eta)
        half = self.df / 2
        chi2 = scale * self.var
        density = (half - 1) * np.log(chi2) - chi2 / 2 - half * np.log(2) - special.gammaln(half)
        variances = np.sum(density + self.jacobian * np.log(scale))
        return normal_loglike(self.endog - mean, 1 / (sigma2 * self.eta + tau2)) + float(variances)

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        mean, (tau2, sigma2) = self._split(params)
        weights = 1 / (sigma2 * self.eta + tau2)
        weighted = weights * (self.endog - mean)
        slope = 0.5 * (weighted**2 - weights)
        power = self._likelihood.power[0] - len(mean)
        by_sigma2 = 0.5 * (self._likelihood.squares[0] / sigma2 - power) / sigma2
        return np.append(weighted @ self.exog, [slope.sum(), slope @ self.eta + by_sigma2])

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`."""
        mean, variances = self._split(params)
        information = self._likelihood.information(
            (self.endog - mean)[:, None], *variances[:, None]
        )
        to_basis = linalg.block_diag(self._design.basis.T @ self.exog, np.eye(2))
        return -to_basis.T @ information[:, :, 0] @ to_basis

    @explains_keywords
    def fit(
        self,
        method: OptimizerName = "auto",
        *,
        start_params: ArrayLike | None = None,
        maxiter: int = 5000,
        disp: bool = False,
    ) -> BivariateResults:
        """Maximise the likelihood.

        Parameters
        ----------
        method, start_params, maxiter, disp
            As in `RandomEffectsMetaRegression.fit`.

        Returns
        -------
        BivariateResults
        """
        self._need_spare(1)
        best = BivariateResults(self, BivariateEstimate.best(self._likelihood))
        if not wants_optimizer(method):
            return wrap(best)
        coef = self._least_squares()
        guess = np.append(
            coef, [np.var(self.endog - self.exog @ coef), np.mean(self.var / self.eta)]
        )
        params, retvals = optimize(best, method, guess, start_params, maxiter, disp)
        # An optimiser only approaches the boundary, where the covariance takes another form.
        params[-2] *= best.tau2 > 0 or params[-2] > 1e-6 * best.bse[-2]
        return self._restore({"params": params, "retvals": retvals})

    def _restore(self, state: dict[str, Any]) -> BivariateResults:
        estimate = BivariateEstimate(self._likelihood, *np.array(state["params"])[-2:, None])
        return wrap(BivariateResults(self, estimate, state["retvals"]))
