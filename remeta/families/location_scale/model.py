"""The location-scale model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from ...choices import Missing
from ...core.estimators import Estimator
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs import scope
from ...inputs import studies as inputs
from ...inputs.columns import align, as_frame, checked_variances, named, variance_column
from ...inputs.plain import check_restorable, dump_studies, load_studies
from ...inputs.studies import Clusters, RowSelection, Studies, capture
from ...inputs.types import Column, Data, Environment
from ...messages import Option
from ...models import storage
from ...models.penalised import MODELS_OWN, PenalisedRegression
from ...models.spelling import explains_keywords
from ...penalties import MeanBiasPenalty, NoPenalty, Penalty, PenaltyChoice, as_penalty
from ...record import warn
from ...results.contents import NOT_CONVERGED
from ...results.wrapper import wrap
from .estimate import ScaleEstimate
from .likelihood import ScaleLikelihood
from .results import LocationScaleResults


class LocationScaleMetaRegression(PenalisedRegression):
    r"""Meta-regression with moderators of the variance. Build it with `from_formula`.

    .. math:: y_i \sim N(x_i'\beta,\; v_i + \tau_i^2), \quad \log \tau_i^2 = z_i'\alpha

    The parameters are the coefficients of the mean, and then those of the scale, whose names start
    with ``scale:``.

    References
    ----------
    Viechtbauer and López-López (2022). Research Synthesis Methods 13, 697-715.

    Examples
    --------
    >>> import remeta
    >>> meat = remeta.datasets.load("meat")
    >>> res = remeta.from_formula("logRR ~ type", meat, var="sigma2", scale="~ type").fit()
    >>> list(res.params.index[2:])
    ['scale:Intercept', 'scale:type[T.p]']
    """

    _kind = "location-scale"

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise DataError("Use LocationScaleMetaRegression.from_formula.")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        scale: str = "~ 1",
        scale_data: Data | None = None,
        var: Column | None = None,
        se: Column | None = None,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
    ) -> LocationScaleMetaRegression:
        """Build the model from two formulas.

        Parameters
        ----------
        formula, data, var, se, labels, subset, missing, eval_env
            As in `remeta.from_formula`.
        scale : str
            The moderators of log tau2, as in ``"~ type"``.
        scale_data : DataFrame or dict, optional
            Their columns, if those are not in `data`.
        penalty : {"reml", "ml"}
            ``"reml"`` is the mean penalty.

        Returns
        -------
        LocationScaleMetaRegression
        """
        frame = as_frame(data)
        chosen = RowSelection(labels, subset, missing, capture(eval_env))
        if not isinstance(scale, str) or scale.rpartition("~")[0].strip():
            raise DataError(Option("scale"), ' takes moderators alone, as in "~ type".')
        scale = f"~ {scale.rpartition('~')[2].strip()}"
        table = frame
        if scale_data is not None:
            table = align(as_frame(scale_data), frame.index, len(frame), "scale_data")
        written, borrowed = scope.parse(scale, table, chosen.environment, False)
        table = table.assign(**borrowed)
        # A study that lacks one of these is incomplete like any other.
        gaps = {
            f"{name} (for scale)": np.where(named(table, name, "scale").isna(), np.nan, 0)
            for name in written.variables
        }
        variances = variance_column(var, se)
        studies = inputs.from_formula(formula, frame, variances | gaps, chosen)
        kept = np.isin(np.arange(len(frame)), studies.rows)
        of_scale = inputs.from_formula(
            scale, table, {}, chosen._replace(subset=kept, labels=None), response=False
        )
        studies = replace(studies, columns={name: studies.columns[name] for name in variances})
        return cls._from_studies(studies, scale=of_scale, penalty=penalty)

    def _setup(
        self, studies: Studies, scale: Studies | dict[str, Any], penalty: PenaltyChoice
    ) -> None:
        self._scale = load_studies(scale) if isinstance(scale, dict) else scale
        self.penalty = as_penalty(penalty)
        self.var = checked_variances(studies.columns, studies.names)
        self._scale.design()
        design = studies.design(self.var)
        self._plain = ScaleLikelihood(design, studies.y, self.var, self._scale.exog, False)
        rows = zip(self._plain.parameters, self._scale.xnames, strict=True)
        self._attach(studies, design, [replace(row, name=f"scale:{name}") for row, name in rows])
        self._need_spare(len(self._scale.xnames))

    def _options(self) -> dict[str, Any]:
        return {"scale": self._scale, "penalty": self.penalty}

    def _stored_options(self) -> dict[str, Any]:
        return {**self._options(), "scale": dump_studies(self._scale)}

    def _saved(self, results: Any = None, for_file: bool = False) -> storage.Saved:
        if for_file:
            check_restorable(self._scale)
        return super()._saved(results, for_file)

    def _like(self, studies: Studies, keep: Array) -> LocationScaleMetaRegression:
        return self._rebuilt(studies, self._presentation.take(keep), scale=self._scale.take(keep))

    def _same_data(self, other: Any) -> bool:
        return super()._same_data(other) and np.array_equal(self._scale.exog, other._scale.exog)

    def _likelihood(self, penalty: Penalty | None) -> ScaleLikelihood:
        if type(penalty) not in (NoPenalty, MeanBiasPenalty):
            raise DataError(
                "That estimator is for one between-study variance. Use ",
                Option("penalty", "reml"),
                " or ",
                Option("penalty", "ml"),
                ".",
            )
        return replace(self._plain, is_penalised=type(penalty) is MeanBiasPenalty)

    def loglike(self, params: ArrayLike) -> float:
        """Return the penalised log-likelihood at the coefficients of the mean and of the scale."""
        mean, alpha = self._split(params)
        held = np.eye(self._design.p), (self._design.basis.T @ mean)[None]
        return float(
            self._likelihood(self.penalty).at((self._scale.exog @ alpha)[None], *held).height[0]
        )

    @explains_keywords
    def fit(
        self, penalty: PenaltyChoice = MODELS_OWN, method: Literal["auto"] = "auto"
    ) -> LocationScaleResults:
        """Maximise the penalised likelihood, by Newton's method from several starts.

        Parameters
        ----------
        penalty : {"reml", "ml"}
            By default the model's.
        method : {"auto"}

        Returns
        -------
        LocationScaleResults
        """
        return self._fit_by(self._likelihood_of(penalty, method))

    def _fit_by(
        self, estimator: Estimator, clusters: Clusters | None = None
    ) -> LocationScaleResults:
        likelihood = self._likelihood(estimator.as_penalty())
        peak = likelihood.maximum()
        if not (converged := bool(peak.converged[0])):
            warn(NOT_CONVERGED)
        results = self._results(ScaleEstimate(likelihood, peak.x), converged)
        if caution := results._on_vanishing():
            warn(caution)
        return results

    def _results(self, estimate: ScaleEstimate, converged: bool) -> LocationScaleResults:
        model = self.with_penalty(estimate.estimator.as_penalty())
        return wrap(
            LocationScaleResults(model, estimate, {"optimizer": "auto", "converged": converged})
        )

    def _restore(self, state: dict[str, Any]) -> LocationScaleResults:
        alpha = np.array(state["params"])[None, self._design.p :]
        estimate = ScaleEstimate(self._likelihood(self.penalty), alpha)
        return self._results(estimate, state["retvals"]["converged"])
