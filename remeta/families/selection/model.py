"""The step-function selection model."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...choices import Direction, Missing
from ...core.estimators import Estimator, Fixed, Likelihood
from ...core.normal.problem import Problem
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...exceptions import DataError, listing
from ...inputs import studies as inputs
from ...inputs.columns import checked_variances, variance_column
from ...inputs.studies import Clusters, RowSelection, Studies, capture
from ...inputs.types import Column, Data, Environment
from ...messages import Message, Option
from ...models.full import FullRegression
from ...models.penalised import MODELS_OWN
from ...models.spelling import explains_keywords
from ...penalties import PenaltyChoice, as_penalty
from ...record import warn
from ...results.base import MetaRegressionResults
from ...results.wrapper import wrap
from ...validation import check_variance
from .arguments import Ratios, StepsChoice, interval_names, read_ratios, read_steps
from .estimate import SelectionEstimate, is_finite, lacks_studies, likelihood_for
from .likelihood import SelectionLikelihood
from .results import SelectionResults


class SelectionMetaRegression(FullRegression):
    r"""Meta-regression in which the chance of publication is a step function of the p-value.

    .. math:: f(y_i) \propto \delta_{j(y_i)}\, N(y_i;\; x_i'\beta,\; v_i + \tau^2)

    The steps cut the p-values into intervals. A study in interval j is published :math:`\delta_j`
    times as often as one in the first. The parameters are the coefficients, tau2, and the free
    ratios :math:`\delta_j`, which are called ``ratio1`` and so on.

    Parameters
    ----------
    endog, exog, var, se, labels, missing
        As for `RandomEffectsMetaRegression`. An effect of 0 must mean no effect.
    steps : list of float
        Rising p-values. One-sided 0.025 is significance at 5% in the favoured direction.
    direction : {"larger", "smaller", "two-sided"}
        Which effects have the small p-values. For the usual 5% on both sides, the step is 0.05.
    ratios : list of float, optional
        Hold the ratio after each step at these values. None among them leaves that one free.
    penalty : {"median", "reml", "ml"} or Penalty
        Any but ``"ml"`` also has a penalty on the ratios, which is remeta's own extension.

    References
    ----------
    Hedges (1992). Statistical Science 7, 246-255.
    Vevea and Hedges (1995). Psychometrika 60, 419-435.

    Examples
    --------
    >>> import remeta
    >>> data = remeta.datasets.load("passive_smoking")
    >>> res = SelectionMetaRegression.from_formula("effect ~ 1", data, var="var").fit()
    >>> res.params.round(3).to_dict()
    {'Intercept': 0.211, 'tau2': 0.022, 'ratio1': 0.898}
    """

    _kind = "selection"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        var: ArrayLike | None = None,
        se: ArrayLike | None = None,
        steps: StepsChoice = (0.025,),
        direction: Direction = "larger",
        ratios: Ratios = None,
        labels: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "median",
    ) -> None:
        studies = inputs.from_arrays(endog, exog, variance_column(var, se), labels, missing)
        self._setup(studies, steps, direction, ratios, penalty)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        var: Column | None = None,
        se: Column | None = None,
        steps: StepsChoice = (0.025,),
        direction: Direction = "larger",
        ratios: Ratios = None,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "median",
        eval_env: Environment = 0,
    ) -> SelectionMetaRegression:
        """Build the model from a formula, which is read as by `remeta.from_formula`."""
        rows = RowSelection(labels, subset, missing, capture(eval_env))
        options = {"steps": steps, "direction": direction, "ratios": ratios, "penalty": penalty}
        return cls._from_table(formula, data, variance_column(var, se), rows, **options)

    def _setup(
        self,
        studies: Studies,
        steps: StepsChoice,
        direction: str,
        ratios: Ratios,
        penalty: PenaltyChoice,
    ) -> None:
        self.penalty = as_penalty(penalty)
        self.var = checked_variances(studies.columns, studies.names)
        self._steps = read_steps(steps, direction)
        self._ratios = read_ratios(ratios, self._steps)
        self.steps = self._steps.pvalues
        self.direction = self._steps.direction
        design = studies.design(self.var)
        self._problem = Problem.of(design, studies.y[:, None], self.var[:, None])
        self._attach(studies, design, self._likelihood.parameters)

    def _options(self) -> dict[str, Any]:
        return {
            "steps": list(self.steps),
            "direction": self.direction,
            "ratios": self._ratios.tolist(),
            "penalty": self.penalty,
        }

    def _same_data(self, other: Any) -> bool:
        return (
            super()._same_data(other)
            and self._steps == other._steps
            and np.array_equal(self._ratios, other._ratios, equal_nan=True)
        )

    def _likelihood_by(self, estimator: Estimator) -> SelectionLikelihood:
        return likelihood_for(self._problem, self._steps, self._ratios, estimator, self.penalty)

    @property
    def _likelihood(self) -> SelectionLikelihood:
        return SelectionLikelihood(self._problem, self._steps, self._ratios, self.penalty)

    @explains_keywords
    def fit(
        self, penalty: PenaltyChoice = MODELS_OWN, method: Literal["auto"] = "auto"
    ) -> SelectionResults:
        """Find the highest peak of the penalised likelihood.

        Parameters
        ----------
        penalty : {"median", "reml", "ml"} or Penalty
            By default the model's. ``"ml"`` needs a study in every interval.
        method : {"auto"}

        Returns
        -------
        SelectionResults
        """
        self._warn_if_reversed()
        return self._fit_by(self._likelihood_of(penalty, method))

    @explains_keywords
    def fit_fixed(self, tau2: float = 0.0) -> SelectionResults:
        """Fit with tau2 held at a value, by default 0. The ratios keep the model's penalty."""
        self._warn_if_reversed()
        return self._fit_by(Fixed(check_variance("tau2", tau2)))

    def _fit_with(self, **how: Any) -> MetaRegressionResults:
        need_null(self._presentation.scale)
        self._warn_if_reversed()
        return super()._fit_with(**how)

    def _warn_if_reversed(self) -> None:
        if self.direction == "two-sided":
            return
        z = self.endog / np.sqrt(self.var)
        favoured, opposed = (int(np.sum(self._steps.pvalue(signed) <= 0.025)) for signed in (z, -z))
        if opposed > favoured:
            other = "smaller" if self.direction == "larger" else "larger"
            warn(
                Message(
                    f"The direction looks reversed: the model takes {self.direction} effects as "
                    f"favoured, but {opposed} of the {opposed + favoured} significant results lie "
                    "on the other side. If those are the favoured ones, use ",
                    Option("direction", other),
                    ".",
                )
            )

    def _fit_by(self, estimator: Estimator, clusters: Clusters | None = None) -> SelectionResults:
        self._need_spare(estimator.spare)
        likelihood = self._likelihood_by(estimator)
        remedy = Message("Use other steps, or hold the ratios with ", Option("ratios"), ".")
        if not likelihood.is_penalised:
            remedy = Message(
                "Use ", Option("penalty", "median"), ", fewer steps, or ", Option("ratios"), "."
            )
        if (empty := lacks_studies(likelihood)[0]).any():
            names = listing(np.array(interval_names(self._steps))[empty])
            raise DataError(
                f"There is no study with {names}, so maximum likelihood has no estimate of "
                "the ratios. ",
                remedy,
            )
        peak = likelihood.maximum()
        if not is_finite(likelihood, peak)[0]:
            raise DataError(
                "The likelihood has no finite maximum: it rises as a ratio or tau2 goes to an "
                "extreme. ",
                remedy,
            )
        if likelihood.rises_far_out()[0]:
            warn(
                Message(
                    "Too few studies lie beyond the outer steps: the penalised likelihood rises "
                    "again where tau2 and the ratios are huge. This is its highest peak short of "
                    "that, and its CIs are in doubt. ",
                    remedy,
                )
            )
        converged = bool(peak.converged[0])
        if not converged:
            warn("The fit did not converge, so do not rely on it. Try fewer steps or moderators.")
        return self._results(likelihood, peak.x, {"optimizer": "auto", "converged": converged})

    def _results(
        self, likelihood: SelectionLikelihood, x: Array, retvals: dict[str, Any]
    ) -> SelectionResults:
        estimate = SelectionEstimate(likelihood, x)
        return wrap(SelectionResults(self.with_penalty(likelihood.penalty), estimate, retvals))

    def _restore(self, state: dict[str, Any]) -> SelectionResults:
        tau2 = state["params"][self._design.p]
        estimator = Fixed(tau2) if state["holds_tau2"] else Likelihood(self.penalty)
        x = self._x(state["params"])
        return self._results(self._likelihood_by(estimator), x, state["retvals"])


def need_null(scale: Scale) -> None:
    """Refuse effects whose p-values against 0 mean nothing."""
    if scale.tested != 0:
        raise DataError(
            "Selection by significance needs effects for which 0 means no effect, and these are "
            "not such. Use asymmetry_test."
        )
