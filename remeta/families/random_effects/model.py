"""The random-effects model with known within-study variances."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...choices import CovType, Missing, MomentName, OptimizerName
from ...core.estimators import NAMED, Estimator, Fixed, Likelihood, TunedRidge, WeightedEstimate
from ...core.normal import moments
from ...core.normal.cluster import ClusteredEstimate
from ...core.normal.likelihood import normal_loglike
from ...core.normal.problem import Problem, WeightedFit
from ...core.normal.ridge import essential_studies
from ...core.normal.weights import UserWeighted, fit_tau2
from ...core.numerics.linalg import Array
from ...core.numerics.parameters import Parameter
from ...exceptions import DataError
from ...inputs import studies as inputs
from ...inputs.columns import (
    as_numbers,
    checked_variances,
    is_number,
    refuse,
    rows_at,
    variance_column,
)
from ...inputs.studies import Clusters, RowSelection, capture
from ...inputs.types import Column, Data, Environment
from ...messages import RIDGE_STRENGTH, ForModels, Message, Option, advice
from ...models.optimizers import optimize, wants_optimizer
from ...models.penalised import MODELS_OWN, PenalisedRegression
from ...models.spelling import explains_keywords
from ...models.storage import load_estimate
from ...penalties import NoPenalty, PenaltyChoice, as_penalty
from ...record import warn
from ...results.base import MetaRegressionResults
from ...results.wrapper import wrap
from ...validation import check_variance, choose
from .results import RandomEffectsResults


class RandomEffectsMetaRegression(PenalisedRegression):
    r"""Random-effects meta-analysis and meta-regression by penalised likelihood.

    .. math:: y_i \sim N(x_i'\beta,\; v_i + \tau^2)

    The parameters are the coefficients followed by tau2.

    Parameters
    ----------
    endog : array_like
        The effect in each study.
    exog : array_like, optional
        The design matrix, used as it is: add a constant if you want one. By default an intercept.
    var, se : array_like
        The within-study variances or standard errors; exactly one of the two.
    labels : array_like, optional
        Names of the studies; by default the index of pandas input.
    missing : {"drop", "raise"}
        What to do with incomplete rows. Dropping them warns and names them.
    penalty : str, Penalty or None
        ``"reml"`` (``"mean"``), ``"median"``, ``"ml"`` (``"none"``, None) or a `Penalty`.

    Attributes
    ----------
    var : ndarray
        The within-study variances.
    penalty : Penalty
        Included in `loglike`, `score` and `hessian`.

    Examples
    --------
    >>> res = RandomEffectsMetaRegression([1.0, 3.0], var=[0.5, 0.5]).fit()
    >>> res.params.round(6)
    array([2. , 1.5])
    """

    _kind = "random-effects"
    _results_class: ClassVar[type[RandomEffectsResults]] = RandomEffectsResults

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        var: ArrayLike | None = None,
        se: ArrayLike | None = None,
        labels: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
    ) -> None:
        self._setup(
            inputs.from_arrays(endog, exog, variance_column(var, se), labels, missing), penalty
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        var: Column | None = None,
        se: Column | None = None,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
    ) -> RandomEffectsMetaRegression:
        """Build the model from a formula, with the arguments of `remeta.from_formula`."""
        rows = RowSelection(labels, subset, missing, capture(eval_env))
        return cls._from_table(formula, data, variance_column(var, se), rows, penalty=penalty)

    def _setup(self, studies: inputs.Studies, penalty: PenaltyChoice) -> None:
        self.penalty = as_penalty(penalty)
        self.var = checked_variances(studies.columns, studies.names)
        tau2 = Parameter.variance("tau2", self.var.min())
        self._attach(studies, studies.design(self.var), [tau2])
        self._problem = Problem.of(self._design, studies.y[:, None], self.var[:, None])
        if self.var.max() > 1e11 * self.var.min() and self.df_resid > 0:
            dominant = self.var < 1e-11 * np.partition(self.var, self._design.p)[self._design.p]
            if dominant.any():
                warn(
                    Message(
                        f"The variance in {rows_at(dominant, studies.names)} is under 1e-11 of the "
                        "others, so estimates of tau2 near 0 lose accuracy.",
                        advice(" Check it for a typo."),
                    )
                )

    def _options(self) -> dict[str, Any]:
        return {"penalty": self.penalty}

    def _at(self, params: ArrayLike) -> tuple[Array, Array, WeightedFit]:
        mean, tau2 = self._split(params)
        fit = WeightedFit(self._problem, tau2)
        return self.endog - mean, fit.weights[:, 0], fit

    def _penalty(self, part: Any, fit: WeightedFit) -> float:
        with np.errstate(divide="ignore"):
            return float(np.ravel(part(fit))[0])

    def loglike(self, params: ArrayLike) -> float:
        """Return the penalised log-likelihood at (coefficients..., tau2)."""
        if self._split(params)[1][0] <= -self.var.min():
            return -np.inf
        resid, weights, fit = self._at(params)
        return normal_loglike(resid, weights) + self._penalty(self.penalty.value, fit)

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        resid, weights, fit = self._at(params)
        weighted = weights * resid
        slope = 0.5 * (weighted @ weighted - weights.sum())
        return np.append(weighted @ self.exog, slope + self._penalty(self.penalty.derivative, fit))

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`."""
        resid, weights, fit = self._at(params)
        cross = -(weights**2 * resid) @ self.exog
        bend = np.sum(weights**2 * (0.5 - weights * resid**2))
        bend += self._penalty(self.penalty._curvature, fit)
        return np.block([[-(self.exog.T * weights) @ self.exog, cross[:, None]], [cross, bend]])

    @explains_keywords
    def fit(
        self,
        penalty: PenaltyChoice | Literal["ridge"] = MODELS_OWN,
        method: OptimizerName = "auto",
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        start_params: ArrayLike | None = None,
        maxiter: int = 5000,
        disp: bool = False,
        weights: Column | None = None,
    ) -> RandomEffectsResults:
        """Maximise the penalised likelihood. The model itself is not changed.

        Parameters
        ----------
        penalty : str, Penalty or None, optional
            By default the model's. ``"ridge"`` calls `fit_ridge`.
        method : str
            ``"auto"`` finds the global maximum. The name of a statsmodels optimiser, such as
            ``"bfgs"``, runs that instead, and warns if it stops short.
        cov_type : {"nonrobust", "cluster", "CR1", "CR2"}
            ``"cluster"`` is CR2, with Satterthwaite's degrees of freedom. ``"CR1"`` is the default
            of metafor's ``robust``, which is too narrow with few clusters.
        cov_kwds : dict, optional
            For clusters, ``{"groups": column name or array}``.
        start_params, maxiter, disp
            For a statsmodels optimiser. The global search needs none of them.
        weights : str or array_like, optional
            Positive weights for the coefficients, in place of ``1 / (var + tau2)``; 1 for an
            unweighted analysis. The covariance allows for them, and inference is Wald's or ``"t"``.

        Returns
        -------
        RandomEffectsResults
        """
        general = wants_optimizer(method)
        model = self._with_weights(weights)
        if weights is not None and general:
            raise DataError("weights go with method='auto'.")
        name = penalty.lower() if isinstance(penalty, str) else None
        if name in (*moments.LABELS, "genq"):
            raise DataError(f"{penalty!r} is not a penalty. Call fit_moments({name!r}).")
        if name == "ridge":
            if general:
                raise DataError("The ridge is tuned by the global search. Use method='auto'.")
            return model._fit_by(TunedRidge(), self._clusters(cov_type, cov_kwds))
        chosen = self.penalty if penalty is MODELS_OWN else as_penalty(penalty)
        estimate = model._estimate(Likelihood(chosen))
        retvals = None
        if general:
            best = model._results(estimate)._results
            guess = self.fit_moments()._results.params
            params, retvals = optimize(best, method, guess, start_params, maxiter, disp)
            estimate = WeightedEstimate(
                estimate.problem, estimate.estimator, params[-1:], estimate.penalty, False
            )
        return model._results(estimate, self._clusters(cov_type, cov_kwds), retvals)

    @explains_keywords
    def fit_moments(
        self,
        estimator: MomentName = "dl",
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        weights: Column | None = None,
    ) -> RandomEffectsResults:
        """Estimate tau2 by a method of moments.

        Parameters
        ----------
        estimator : {"dl", "pm", "he", "sj", "hs"}
            DerSimonian-Laird, Paule-Mandel, Hedges, Sidik-Jonkman or Hunter-Schmidt.
        cov_type, cov_kwds
            As in `fit`.
        weights : str or array_like, optional
            As in `fit`. ``"dl"`` with ``1 / var`` is the inverse-variance heterogeneity model.
            ``estimator="genq"`` estimates tau2 from the Q of these weights.

        Returns
        -------
        RandomEffectsResults
        """
        name = choose("moment estimator", estimator, [*moments.LABELS, "genq"])
        return self._with_weights(weights)._fit_by(NAMED[name], self._clusters(cov_type, cov_kwds))

    @explains_keywords
    def fit_fixed(
        self,
        tau2: float = 0.0,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
        weights: Column | None = None,
    ) -> RandomEffectsResults:
        """Fit with tau2 held at a value: by default 0, the common-effect model.

        Parameters
        ----------
        tau2 : float
            The between-study variance.
        cov_type, cov_kwds
            As in `fit`.
        weights : str or array_like, optional
            As in `fit`.

        Returns
        -------
        RandomEffectsResults
        """
        return self._with_weights(weights)._fit_by(
            Fixed(check_variance("tau2", tau2)), self._clusters(cov_type, cov_kwds)
        )

    @explains_keywords
    def fit_ridge(
        self,
        tune: Literal["lambda", "tau"] = "lambda",
        grid: Sequence[float] | Array | None = None,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
    ) -> RandomEffectsResults:
        """Shrink tau2 as far as leave-one-out prediction favours (Wang et al. 2022).

        Parameters
        ----------
        tune : {"lambda", "tau"}
            Whether to tune the strength of the penalty, or tau itself.
        grid : array_like, optional
            The candidates. By default 100, between the common-effect and ML fits.
            The default grid for lambda depends on the unit of the effects.
        cov_type, cov_kwds
            As in `fit`.

        Returns
        -------
        RandomEffectsResults
            With the sandwich covariance, and the search in ``tuning``.
        """
        by = choose("value for tune", tune, ("lambda", "tau"))
        if grid is not None:
            if np.ndim(grid) != 1 or not len(grid):
                raise DataError("grid must be a list of candidate values.")
            grid = tuple(check_variance("Each value in grid", value) for value in grid)
        return self._with_weights(None)._fit_by(
            TunedRidge(by, grid), self._clusters(cov_type, cov_kwds)
        )

    @property
    def _weights(self) -> Array | None:
        given = self._studies.columns.get("weights")
        return None if given is None else given[:, None]

    def _with_weights(self, weights: Column | None) -> RandomEffectsMetaRegression:
        """Return the model for one fit. Its studies carry the weights, and so do its refits."""
        if weights is None and self._weights is None:
            return self
        studies = self._studies
        columns = {name: c for name, c in studies.columns.items() if name != "weights"}
        if weights is not None:
            weights = np.full(len(self.var), weights) if is_number(weights) else weights
            values = columns["weights"] = as_numbers(
                self._column(weights, "weights"), "weights", studies.names
            )
            refuse(
                ~((values > 0) & (values < np.inf)),
                studies.names,
                "weights is not positive and finite",
                Message("Leave out a study with ", ForModels("subset=", Option("where")), "."),
            )
        return self._rebuilt(replace(studies, columns=columns), self._presentation)

    def _fit_with(self, **how: Any) -> MetaRegressionResults:
        if "weights" in how:
            return self._with_weights(how.pop("weights").to_numpy())._fit_with(**how)
        return super()._fit_with(**how)

    def _estimate(self, estimator: Estimator) -> WeightedEstimate:
        self._need_spare(estimator.spare)
        if estimator.cross_validates:
            refuse(
                essential_studies(self._problem)[:, 0],
                self._studies.names,
                "The ridge is tuned by leaving out each study, but a coefficient rests on the one",
                Message("Merge its category with another, or use ", RIDGE_STRENGTH, "."),
            )
        user_weights = self._weights
        estimate = (
            estimator.fit(self._problem)
            if user_weights is None
            else fit_tau2(self._problem, estimator, user_weights)
        )
        if np.isnan(estimate.tau2[0]):
            raise DataError(
                f"The {estimator.label} has no finite maximum. Check that the penalty is never NaN "
                "or +inf, and does not grow with tau2 faster than the likelihood falls."
            )
        return estimate if user_weights is None else UserWeighted(estimate, user_weights)

    def _fit_by(
        self, estimator: Estimator, clusters: Clusters | None = None
    ) -> RandomEffectsResults:
        return self._results(self._estimate(estimator), clusters)

    def _results(
        self,
        estimate: WeightedEstimate,
        clusters: Clusters | None = None,
        retvals: dict[str, Any] | None = None,
    ) -> RandomEffectsResults:
        if clusters is not None:
            if self._weights is not None:
                raise DataError(
                    "The cluster-robust covariance is for the usual weights. Leave out ",
                    Option("weights"),
                    ".",
                )
            estimate = ClusteredEstimate(estimate, clusters.codes, clusters.correction)
        results = self._results_class(
            self.with_penalty(estimate.penalty or NoPenalty()), estimate, retvals
        )
        results._clusters = clusters
        return wrap(results)

    def _restore(self, state: dict[str, Any]) -> RandomEffectsResults:
        estimate = load_estimate(self, state)
        estimate = estimate if self._weights is None else UserWeighted(estimate, self._weights)
        results = self._results_class(self, estimate, state["retvals"])
        results.n_filled = state["n_filled"]
        if (codes := results._estimate.clusters) is not None:
            results._clusters = Clusters(
                codes,
                state.get("cluster_names") or list(range(codes.max() + 1)),
                state.get("correction", "CR2"),
            )
        return wrap(results)
