"""Results of dose-response models."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...choices import MethodName
from ...core.estimators import Fixed
from ...core.numerics.linalg import Array
from ...effect_sizes.transforms import Transform
from ...exceptions import DataError
from ...inference import table
from ...inference.base import Draws, Seed
from ...inputs.studies import Clusters
from ...messages import Words
from ...penalties import MeanBiasPenalty
from ...record import warn
from ...results import text
from ...results.base import MetaRegressionResults
from ...results.coefficients import coefficient_table
from ...results.contents import NOT_CONVERGED, q_label
from ...results.hypotheses import HypothesisTest
from ...results.prediction import back_transform
from ...results.presentation import ALPHA
from ...results.table import Table
from ...validation import check_alpha
from ..multilevel.core.estimate import MultilevelEstimate
from ..multilevel.results import MultilevelResults
from ..random_effects.results import RandomEffectsResults
from .protocols import CURVE_PROTOCOLS, LINE_PROTOCOLS, groups_of

if TYPE_CHECKING:
    from .model import DoseCurve, DoseResponseMetaRegression  # noqa: F401

At = Mapping[str, object] | None
COLUMNS = ["estimate", "ci_lower", "ci_upper", "pi_lower", "pi_upper"]


class DoseResponseResults(MetaRegressionResults["DoseResponseMetaRegression"]):
    """Results of `DoseResponseMetaRegression`.

    Those of a line are also `RandomEffectsResults`, whose rows are the studies' slopes. Those of a
    curve are also `MultilevelResults`, with a row for each dose but the references. So the AIC of
    a line is not comparable with that of a curve: use `nonlinearity_test`.

    Attributes
    ----------
    params : Series
        The coefficients of the dose, those of the moderators, and then the variance parameters.
    """

    @property
    def _title(self) -> str:
        return "Dose-response meta-analysis"

    def curve(
        self,
        doses: ArrayLike,
        reference: float = 0,
        method: MethodName | None = None,
        transform: Transform | None = None,
        *,
        at: At = None,
        alpha: float = ALPHA,
        reps: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Return the effect of each dose against a reference dose.

        Parameters
        ----------
        doses : array_like
        reference : float
        method : str, optional
            Any method of `conf_int`. By default that of `summary`: for a line by REML the
            integrated one, and for a curve Satterthwaite's t.
        transform : callable, optional
            A back-transform, such as ``numpy.exp``.
        at : dict, optional
            Values of the moderators. Those that it lacks are averaged over the studies.
        alpha : float
            One minus the confidence level.
        reps, seed : int, optional
            For resampling methods.

        Returns
        -------
        DataFrame
            By dose: ``estimate``, ``ci_lower``, ``ci_upper``, and for the true effect in a new
            study ``pi_lower`` and ``pi_upper``.

        Warns
        -----
        InferenceWarning
            If a dose, or the reference, lies outside the studies' doses.
        """
        try:
            places = np.append(np.asarray(doses, dtype=float), float(reference))
        except (TypeError, ValueError):
            places = np.array([np.nan])
        if not np.isfinite(places).all():
            raise DataError("doses and reference must be finite numbers, as in curve([10, 20], 0).")
        chosen = self._method(method)
        chosen.check(self._estimate, interval=True)
        frame = self._curve(places[:-1], places[-1], at, chosen, alpha, Draws(reps, seed))
        if outside := self.model._doses.outside(places):
            warn(outside)
        return back_transform(frame, transform)

    def _curve(
        self,
        doses: Array,
        reference: float,
        at: At,
        method: table.Method,
        alpha: float,
        draws: Draws,
    ) -> pd.DataFrame:
        alpha = check_alpha(self._presentation.level(alpha))
        rows = self.model._doses.contrasts(doses, reference, at)
        values = np.zeros((len(doses), len(COLUMNS)))
        if (differs := rows.any(axis=1)).any():
            method = method if method.limits else table.recommended(self._estimate)
            values[differs] = self._effects(rows[differs], method, alpha, draws)
        # A new study's effect is no better known than their mean.
        values[:, 3] = values[:, [1, 3]].min(axis=1)
        values[:, 4] = values[:, [2, 4]].max(axis=1)
        return pd.DataFrame(values, pd.Index(doses, name=self.model._doses.dose_name), COLUMNS)

    def _effects(self, rows: Array, method: table.Method, alpha: float, draws: Draws) -> Array:
        """Return the columns of `curve` for rows of the design."""
        loadings = self._dose_loadings(rows)
        confidence = method.interval(self._estimate, rows, alpha, draws=draws)[:, :, 0]
        new_study = confidence
        if self._estimates_tau2 or self.tau2:
            new_study = method.predict(self._estimate, rows, alpha / 2, loadings=loadings)[:, :, 0]
        return np.column_stack([rows @ self.fe_params, *confidence, *new_study])

    def _dose_loadings(self, rows: Array) -> Array:
        """Return the weight of each variance in a new study's effect, for rows of the design."""
        return np.ones((len(rows), 1))

    def slopes(self) -> pd.DataFrame:
        """Return each study's own slope: that of the line, or for a curve per unit of the dose.

        Returns
        -------
        DataFrame
            By study: ``estimate`` and ``se``.
        """
        doses = self.model._doses
        steps = doses.design[:, 0] if doses.is_line else doses.against_references(doses.dose)
        estimate, var = doses.slopes(steps)
        return pd.DataFrame({"estimate": estimate, "se": np.sqrt(var)}, doses.names)

    def effect_test(self, method: MethodName | None = None) -> HypothesisTest:
        """Test that the dose has no effect: that all coefficients are 0.

        Parameters
        ----------
        method : str, optional
            As in `test`. By default that of `summary`, or the profile if that tests one constraint.

        Returns
        -------
        HypothesisTest
        """
        return self._joint_test(np.eye(self._p), method, "no effect of the dose")

    def nonlinearity_test(self, method: MethodName | None = None) -> HypothesisTest:
        """Test that the mean curve is a straight line, at all values of any moderators.

        Parameters
        ----------
        method : str, optional
            As in `effect_test`. ``"wald"`` is the test of other programs.

        Returns
        -------
        HypothesisTest
        """
        if not len(rows := self.model._doses.bends):
            raise DataError(
                "This model has no straight line as a special case, or is one. Fit a curve such as "
                f"rcs({self.model._doses.dose_name})."
            )
        return self._joint_test(rows, method, "a straight line")

    def _joint_test(self, rows: Array, method: MethodName | None, wording: str) -> HypothesisTest:
        if method is None and len(rows) > 1 and not self._method(None).joint:
            method = table.recommended(self._estimate).name
        return replace(self.test((rows, np.zeros(len(rows))), method), hypothesis=wording)

    def _shown_curves(self, method: table.Method, alpha: float) -> dict[str, pd.DataFrame]:
        """Return the curve at the doses of summaries, for each group of studies by its name."""
        doses = self.model._doses
        return {
            name: self._curve(doses.shown_doses, doses.reference, at, method, alpha, Draws(seed=0))
            for name, at in groups_of(doses).items()
        }

    def _on_doses(self) -> list[Words]:
        doses = self.model._doses
        return [*filter(None, [doses.outside(np.append(doses.shown_doses, doses.reference))])]


class DoseLineResults(DoseResponseResults, RandomEffectsResults):
    """Results of a dose-response model with one slope."""

    _model_name = "Dose-response"
    _protocols = LINE_PROTOCOLS

    def _method(self, name: str | None) -> table.Method:
        # After REML, the profile covers less than 93% with few studies.
        integrated = table.METHODS["integrated"]
        is_reml = type(self._estimate.penalty) is MeanBiasPenalty
        is_open = name is None and self._presentation.method is None
        if is_open and is_reml and not integrated.obstacle(self._estimate):
            return integrated
        return super()._method(name)

    def _effects(self, rows: Array, method: table.Method, alpha: float, draws: Draws) -> Array:
        # Every row is a multiple of the slope.
        steps = rows[:, :1]
        values = steps * super()._effects(rows[:1] / steps[0], method, alpha, draws)
        return np.where(steps > 0, values, values[:, [0, 2, 1, 4, 3]])

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        tables, notes = super()._closing(alpha, method)
        doses = self.model._doses
        if doses.shown[1:]:
            for name, frame in self._shown_curves(table.lookup(method), alpha).items():
                frame = back_transform(frame, doses.scale.transform)
                title = f"Against a dose of {doses.reference:g}" + f" ({name})" * bool(name)
                tables.append(coefficient_table(title, frame.rename("{:g}".format), "", alpha))
        slope = f"The effects are the studies' slopes: the {doses.slope_name}."
        return tables, [slope, *self._on_doses(), *notes]


class DoseCurveResults(DoseResponseResults, MultilevelResults):
    """Results of a dose-response model with several coefficients."""

    _model_name = "Dose-response"
    _protocols = CURVE_PROTOCOLS

    def __init__(
        self,
        model: DoseCurve,
        estimate: MultilevelEstimate,
        clusters: Clusters | None,
        retvals: dict[str, Any] | None,
    ) -> None:
        super().__init__(model, estimate, clusters, retvals)
        self._estimates_tau2 = bool(self._free.any())
        if not self._estimates_tau2:
            estimate.estimator = Fixed()
            estimate.holds_tau2 = True
        is_plain = self._estimates_tau2 and clusters is None
        estimate.default_method = "satterthwaite" if is_plain else "wald"

    def _dose_loadings(self, rows: Array) -> Array:
        (term,) = self._layout.terms
        return term.loadings(rows[:, : term.size])

    def _loadings(self, exog: Any, count: int) -> Array:
        return self._dose_loadings(self.model._new_rows(exog, False)[0])

    @property
    def _estimands_title(self) -> str:
        doses = self.model._doses
        return f"{text.sentence(doses.scale.name or '')} by {doses.dose_label}"

    def _profiles_unasked(self, method: str) -> bool:
        return False

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        doses = self.model._doses
        joint = method if table.lookup(method).joint else None
        tests = {"Any effect": self.effect_test(joint)}  # type: ignore[arg-type]
        if len(doses.bends):
            tests["Non-linearity"] = self.nonlinearity_test(joint)  # type: ignore[arg-type]
        rows = [
            [f"{name} ({test.distribution})", text.number(test.statistic), text.pvalue(test.pvalue)]
            for name, test in tests.items()
        ]
        tables = [Table("Tests of the curve", ["", "statistic", "p"], rows)]
        spread = [[q_label(self), text.number(self.q)]] if self.df_resid else []
        spread += [
            [row.name, text.number(value)]
            for row, value in zip(self._parameters, self.params, strict=True)
            if row.kind != "coefficient" and row.held is None
        ]
        tables += [Table("Heterogeneity", ["", "estimate"], spread)] * bool(spread)
        notes: list[Words] = [] if self.mle_retvals["converged"] else [NOT_CONVERGED]
        notes += [f"The {len(doses.names)} studies' doses run from {doses.span}."]
        notes += [f"The knots are at {doses.knots}."] * bool(doses.knots)
        return tables, [*notes, *self._on_doses()]
