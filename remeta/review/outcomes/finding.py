"""One line of a summary of findings."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ...choices import Status
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...inference.base import Draws
from ...results import text
from ...results.protocols.estimands import Estimand, EstimandResult, PooledEffect, estimate_each
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose, Sentence
from ...results.protocols.study_rows import StudyRows
from ...sheets.named_effect import NamedEffect, RiskMeasure
from ...sheets.trials import TrialCount, Trials
from .pooling import PooledRows

# From the risk without treatment and an effect on the scale of the model, to the risk with it.
_RISKS: dict[RiskMeasure, Callable[[float, Array], Array]] = {
    "hr": lambda risk, effect: -np.expm1(np.log1p(-risk) * np.exp(effect)),
    "rr": lambda risk, effect: risk * np.exp(effect),
    "or": lambda risk, effect: special.expit(special.logit(risk) + effect),
    "rd": lambda risk, effect: risk + effect,
}


@dataclass(frozen=True)
class EffectSummary:
    """An analysis of an outcome in a few numbers, as a summary of findings has them.

    `pooled` is None if nothing was fitted, and with moderators, which leave no single effect.
    """

    status: Status
    studies: int
    participants: float = np.nan
    scale: Scale = field(default_factory=Scale)
    alpha: float = 0.05
    # The estimator and the method, in words.
    analysis: str = ""
    i2: float = np.nan
    pooled: PooledEffect | None = None
    pvalue: float = np.nan
    # The risk or the mean of each control arm, under "Events" or "Mean"; and its "Total".
    controls: dict[str, Array] = field(default_factory=dict)
    assumptions: tuple[Sentence, ...] = ()
    # Where a fit has several effects: the finding on each, which then has its `estimand`.
    parts: tuple[EffectSummary, ...] = ()
    estimand: Estimand | None = None
    risk_measure: RiskMeasure | None = None

    @classmethod
    def of(cls, pooling: PooledRows, prediction: bool = False) -> EffectSummary:
        """Sum up an analysis, with a `prediction` interval for a new study if it has one."""
        fit = pooling.fit
        arms = list(pooling.presentation.arms.values())
        counted = cls(
            pooling.status,
            *_count(pooling),
            scale=fit.scale if fit else pooling.presentation.scale,
            alpha=pooling.request.alpha,
            controls=_controls(arms[1]) if len(arms) == 2 else {},
            risk_measure=NamedEffect.of(pooling.request, pooling.sheet).risk_measure,
        )
        if fit is None or pooling.finished is None:
            return counted
        coefficients = pooling.finished.coefficients
        method = fit.interval_method(None)
        draws = Draws(pooling.request.reps, pooling.request.seed)
        prose = Prose.of(fit)
        with text.in_print():
            analysis = prose.analysis(method)
        whole = replace(
            counted,
            analysis=analysis,
            i2=prose.quoted_i2(),
            assumptions=tuple(prose.assumptions()),
        )
        if not fit.has_moderators:
            pooled = PooledEffect.of(
                fit, method, whole.alpha, draws, prediction, known=coefficients
            )
            whole = replace(
                whole, pooled=pooled, pvalue=float(coefficients.frame["pvalue"].iloc[0])
            )
        parts = (
            whole._of_part(result)
            for result in estimate_each(fit, method, whole.alpha, draws, prediction)
        )
        if "Mean" in whole.controls and pooling.studies:
            # A change, or a reversed scale, is not of a kind with the other means.
            others = pooling.studies.sheet.row_data().went_through("change", "reversed")
            if others.any() and not others.all():
                whole = replace(whole, controls=_controls({"Mean": arms[1]["Mean"][~others]}))
        return replace(whole, parts=tuple(parts))

    def _of_part(self, result: EstimandResult) -> EffectSummary:
        """Return the finding on one estimand, with its own studies and participants if given."""
        estimand = result.estimand
        studies = estimand.studies
        return replace(
            self,
            scale=estimand.scale,
            pooled=result.pooled,
            pvalue=result.pvalue,
            controls=_controls(estimand.control),
            estimand=estimand,
            studies=self.studies if studies is None else studies,
            participants=self.participants if studies is None else estimand.participants,
        )

    @property
    def has_fit(self) -> bool:
        """Whether the studies were pooled, or the only one stands for them."""
        return self.status in ("pooled", "single")

    @property
    def part_name(self) -> str:
        """The name of its estimand, if the fit has several; else empty."""
        return "" if self.estimand is None else self.estimand.name

    @property
    def names(self) -> list[str]:
        """What a plan may call its estimand: by its name, or by the treatment that it is of."""
        return [self.part_name, *(self.estimand and self.estimand.arms or ())[:1]]

    @property
    def has_own_evidence(self) -> bool:
        """Whether it is one comparison of several, which each rest on other trials."""
        return self.estimand is not None and self.estimand.direct_trials is not None

    @property
    def shown(self) -> Array:
        """The estimate, its limits and those for a new study, on the scale that is shown."""
        values = np.full(5, np.nan)
        if self.pooled is not None:
            values[: len(self.pooled.values)] = self.scale(self.pooled.values)
        values[1:] = np.sort(values[1:].reshape(2, 2), axis=1).ravel()
        return values

    @property
    def median_control_risk(self) -> float:
        """The median risk in the control arms; NaN unless they hold events among participants."""
        return float(np.median(self.controls["Events"])) if "Events" in self.controls else np.nan

    @property
    def control_risk(self) -> float:
        """The median risk in the control arms; or if that is 0, their pooled risk."""
        if (median := self.median_control_risk) != 0:
            return median
        return float(np.average(self.controls["Events"], weights=self.controls["Total"]))

    def treated_risks(self, control: float) -> Array:
        """Return the risk with treatment and its limits; NaN if the measure implies none.

        A risk ratio or a difference can put them beyond 0 or 1.
        """
        if self.pooled is None or self.risk_measure is None:
            return np.full(3, np.nan)
        with np.errstate(all="ignore"):
            return _RISKS[self.risk_measure](control, self.pooled.values[:3])


def _count(pooling: PooledRows) -> TrialCount:
    fit = pooling.fit
    rows_are_studies = pooling.request.family.sheet.read is None
    if fit is None or (
        rows_are_studies and fit.clusters is None and "study effects" in fit.family.abilities
    ):
        return Trials.of(pooling.sheet, pooling.request).count(pooling.status != "not pooled")
    return TrialCount(len(StudyRows.of(fit).units().names), _participants(fit))


def _participants(fit: Fit) -> float:
    """Return the number of participants; NaN for dependent effects, which may count one twice."""
    sizes = fit.presentation.sizes
    if sizes is None or fit.clusters or not (sizes > 0).all():
        return np.nan
    return float(np.round(sizes.sum()))


def _controls(control: Mapping[str, Array]) -> dict[str, Array]:
    if "Mean" in control:
        values = {"Mean": control["Mean"]}
    elif "Total" in control and "Events" in control:
        with np.errstate(divide="ignore", invalid="ignore"):
            risks = control["Events"] / control["Total"]
        values = {"Events": risks, "Total": np.where(np.isfinite(risks), control["Total"], np.nan)}
    else:
        return {}
    return {
        name: column[np.isfinite(column)]
        for name, column in values.items()
        if np.isfinite(column).any()
    }
