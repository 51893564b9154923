"""The bivariate model of sensitivity and specificity."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...choices import Missing
from ...core.estimators import Estimator, Fixed
from ...core.numerics.linalg import Array
from ...core.numerics.parameters import Parameter
from ...effect_sizes.scale import Scale
from ...exceptions import DataError
from ...inputs import studies as inputs
from ...inputs.columns import as_frame, as_numbers, resolve, rows_at
from ...inputs.new_data import design_rows
from ...inputs.studies import Clusters, RowSelection, Studies, TooFewError, capture
from ...inputs.types import Column, Data, Environment
from ...messages import FIT_FIXED, Option
from ...models.penalised import MODELS_OWN, PenalisedRegression
from ...models.spelling import explains_keywords
from ...penalties import (
    NAMED,
    MeanBiasPenalty,
    MedianBiasPenalty,
    NoPenalty,
    PenaltyChoice,
    as_penalty,
)
from ...record import record, warn
from ...results.contents import NOT_CONVERGED
from ...results.presentation import Presentation
from ...results.wrapper import wrap
from ...validation import choose
from .estimate import AccuracyEstimate
from .likelihood import AccuracyLikelihood
from .results import AccuracyResults
from .rows import CELLS, SIDES, HalfTables, checked_cells, counts_of, on_both_sides
from .tables import Tables

# How the variances are estimated: with the mean penalty, with none, or not at all.
Estimation = Literal["reml", "ml", "fixed"]


def _estimation_under(penalty: PenaltyChoice) -> Estimation:
    """Return the name of a penalty that suits this model, or refuse one with the reason."""
    chosen = as_penalty(penalty)
    if type(chosen) in (MeanBiasPenalty, NoPenalty):
        return "reml" if type(chosen) is MeanBiasPenalty else "ml"
    if type(chosen) is MedianBiasPenalty:
        raise _refusal(
            "The median penalty over-corrects with a free correlation, and is untested without one"
        )
    raise _refusal("That penalty is for one between-study variance, and this model has two")


def _refusal(reason: str) -> DataError:
    return DataError(
        f"{reason}. Use ", Option("penalty", "reml"), " or ", Option("penalty", "ml"), "."
    )


class AccuracyMetaRegression(PenalisedRegression):
    r"""The bivariate binomial model of a diagnostic test. Build it with `from_formula`.

    .. math::
        \mathrm{tp}_i \sim \mathrm{Bin}(\mathrm{tp}_i + \mathrm{fn}_i, p_{1i}), \quad
        \mathrm{tn}_i \sim \mathrm{Bin}(\mathrm{tn}_i + \mathrm{fp}_i, p_{2i}), \quad
        \mathrm{logit}\, p_i \sim N\big((x_i'\beta_1, x_i'\beta_2), \Sigma\big)

    It needs no continuity correction. The parameters are the coefficients of the logit
    sensitivity, those of the logit specificity, their two variances, and their correlation.

    References
    ----------
    Chu and Cole (2006). Journal of Clinical Epidemiology 59, 1331-1332.

    Examples
    --------
    >>> import remeta
    >>> model = AccuracyMetaRegression.from_formula("~ 1", remeta.datasets.load("rapid_tests"))
    >>> list(model.fit().accuracy().index)
    ['sensitivity', 'specificity', 'lr_positive', 'lr_negative', 'dor']
    """

    _kind = "accuracy"
    _studies: HalfTables

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise DataError("Use AccuracyMetaRegression.from_formula.")

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        tp: Column = "tp",
        fp: Column = "fp",
        fn: Column = "fn",
        tn: Column = "tn",
        structure: Literal["un", "diag"] = "un",
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        eval_env: Environment = 0,
    ) -> AccuracyMetaRegression:
        """Build the model from a table with a row for each study.

        Parameters
        ----------
        formula : str
            The moderators, as in ``"~ 1"`` or ``"~ test"``. Each acts on both logits.
        data : DataFrame or dict
        tp, fp, fn, tn : str or array_like
            True and false positives, and false and true negatives. A study with only diseased
            participants, or none, leaves the other two blank and adds its half.
        structure : {"un", "diag"}
            Whether the two logits are correlated between studies, or independent.
        labels, subset, missing, penalty, eval_env
            As in `remeta.from_formula`.

        Returns
        -------
        AccuracyMetaRegression
        """
        frame = as_frame(data)
        chosen = RowSelection(labels, subset, missing, capture(eval_env))
        specs = dict(zip(CELLS, (tp, fp, fn, tn), strict=True))
        names = frame.index if labels is None else pd.Index(resolve(labels, frame, "labels"))
        cells = {k: as_numbers(resolve(spec, frame, k), k, names) for k, spec in specs.items()}
        cells = checked_cells(cells, names)
        is_empty = np.sum([*cells.values()], axis=0) == 0
        columns = {name: np.where(is_empty, np.nan, values) for name, values in cells.items()}
        studies = inputs.from_formula(formula, frame, columns, chosen, response=False)
        if (halves := (counts_of(studies)[1] == 0).any(axis=0)).any():
            record(
                "converted",
                f"There is half a table in {rows_at(halves, studies.names)}, and that half counts.",
            )
        structure = choose("structure for accuracy", structure, ("un", "diag"))
        return cls._from_studies(studies, structure=structure, penalty=_estimation_under(penalty))

    def _setup(self, studies: Studies, structure: str, penalty: Estimation) -> None:
        """Set up the model from a row for each study."""
        self.structure = structure
        self._estimation = penalty
        self.penalty = as_penalty("reml" if penalty == "reml" else "ml")
        rows = HalfTables.of(studies)
        self.var = rows.columns["var"]
        is_common = penalty == "fixed"
        variance = 0.0 if is_common else None
        rho = 0.0 if is_common or structure == "diag" else None
        others = [Parameter.variance(f"tau2_{side}", 1.0, held=variance) for side in SIDES]
        design = rows.design()
        self._attach(
            rows, design, [*others, Parameter("rho", "correlation", (-1.0, 1.0), held=rho)]
        )
        self.formula = studies.formula.text if studies.formula else "~ 1"
        correct, total = counts_of(studies)
        tables = Tables(
            correct, total, on_both_sides(studies.exog) @ design.transform * (total > 0)[:, :, None]
        )
        self._likelihood = AccuracyLikelihood(
            design, tables, penalty == "reml", (variance, variance, rho)
        )
        self._presentation = Presentation(Scale(null=None, effect="logit"), sizes=total.sum(axis=0))

    @property
    def _inputs(self) -> Studies:
        return self._studies.studies

    def _options(self) -> dict[str, Any]:
        return {"structure": self.structure, "penalty": self._estimation}

    def _like(self, studies: Studies, keep: Array) -> AccuracyMetaRegression:
        kept = np.bincount(self._studies.study, keep) > 0
        return self._rebuilt(self._inputs.take(kept), self._presentation.take(kept))

    def _rows_at(self, at: object) -> Array:
        """Return the two rows of the design at a user's moderators, and else at their means."""
        studies = self._inputs
        if at is None:
            return on_both_sides(studies.exog.mean(axis=0, keepdims=True))[:, 0]
        if not isinstance(at, dict) or not at.keys() <= set(studies.moderators):
            known = list(studies.moderators)
            raise DataError(f"at takes a dict with values of the moderators, which are {known}.")
        exog = design_rows(studies, studies.moderators.assign(**at))[0]
        return on_both_sides(exog.mean(axis=0, keepdims=True))[:, 0]

    def _new_rows(self, exog: Any, use_formula: bool = True) -> tuple[Array, pd.Index | None]:
        """Return rows of the design. New studies get those of one side, and then of the other."""
        if exog is None or not use_formula or isinstance(exog, np.ndarray):
            return design_rows(self._studies, exog, False)
        rows, index = design_rows(self._inputs, exog)
        labels = range(len(rows)) if index is None else index
        return np.vstack([*on_both_sides(rows)]), pd.MultiIndex.from_product([SIDES, labels])

    def _in_search(self, params: ArrayLike) -> Array:
        """Return the parameters as the likelihood has them: in the basis, with deviations."""
        mean, (first, second, rho) = self._split(params)
        return np.array([[*self._design.basis.T @ mean, np.sqrt(first), np.sqrt(second), rho]])

    def loglike(self, params: ArrayLike) -> float:
        """Return the log-likelihood with the model's penalty."""
        with np.errstate(invalid="ignore"):
            point = self._in_search(params)
        if np.isnan(point).any() or abs(point[0, -1]) > 1:
            return -np.inf
        return float(self._likelihood.evaluate(point)[0][0])

    def with_penalty(self, penalty: PenaltyChoice) -> AccuracyMetaRegression:
        """Return the model of the same tables under another penalty.

        Parameters
        ----------
        penalty : {"reml", "ml"} or Penalty
        """
        return self._under(_estimation_under(penalty))

    @explains_keywords
    def fit(self, penalty: PenaltyChoice = MODELS_OWN) -> AccuracyResults:
        """Maximise the penalised likelihood.

        Parameters
        ----------
        penalty : {"reml", "ml"} or Penalty
            By default the model's, which is ``"reml"`` unless it was built with another.
            ``"reml"``, or ``"mean"``, lessens the downward bias of the variances. For this model it
            is remeta's own extension. ``"ml"`` has none, as in lme4, SAS and Stata.

        Returns
        -------
        AccuracyResults
        """
        if isinstance(penalty, str) and penalty.lower() not in NAMED:
            raise _refusal(f"The accuracy model has two variances, and no estimator {penalty!r}")
        model = self.with_penalty(self.penalty if penalty is MODELS_OWN else penalty)
        self._need_studies()
        return model._fitted()

    def fit_fixed(self) -> AccuracyResults:
        """Fit a common sensitivity and specificity, which even a single study allows."""
        return self._under("fixed")._fitted()

    def _need_studies(self) -> None:
        has_half = self._likelihood.tables.total > 0
        columns = len(self._inputs.xnames)
        if has_half.sum(axis=1).min() <= columns:
            raise TooFewError(
                "There are too few studies for their variances. Use the common effect, ",
                FIT_FIXED,
                ".",
            )
        if self.structure == "un" and has_half.all(axis=0).sum() < columns + 2:
            raise TooFewError(
                f"A correlation needs {columns + 2} studies with whole tables. Use ",
                Option("structure", "diag"),
                ", or the common effect, ",
                FIT_FIXED,
                ".",
            )

    def _under(self, penalty: Estimation) -> AccuracyMetaRegression:
        if penalty == self._estimation:
            return self
        return self._rebuilt(self._inputs, self._presentation, penalty=penalty)

    def _fitted(self) -> AccuracyResults:
        results = AccuracyResults(self, AccuracyEstimate.best(self._likelihood))
        if not results.mle_retvals["converged"]:
            warn(NOT_CONVERGED)
        for caution in results._on_unbounded_variances():
            warn(caution)
        return wrap(results)

    def _fit_by(self, estimator: Estimator, clusters: Clusters | None = None) -> AccuracyResults:
        if self._estimation == "fixed" or isinstance(estimator, Fixed):
            return self.fit_fixed()
        self._need_studies()
        return self._fitted()

    def _restore(self, state: dict[str, Any]) -> AccuracyResults:
        estimate = AccuracyEstimate(self._likelihood, self._in_search(state["params"]))
        estimate.converged = np.array([state["retvals"]["converged"]])
        return wrap(AccuracyResults(self, estimate))
