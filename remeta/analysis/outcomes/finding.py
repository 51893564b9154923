"""One line of a summary of findings."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from ...choices import Status
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...inference.base import Draws
from ...results.pooled import Comparison, Comparisons, Pooled
from ...results.views.prose import Prose, Sentence
from ...results.views.view import View
from ..trials import TrialCount, Trials
from .pooling import Pooling

# From the risk without treatment and an effect on the scale of the model, to the risk with it.
_RISKS: dict[str, Callable[[float, Array], Array]] = {
    "hazard ratio": lambda risk, effect: -np.expm1(np.log1p(-risk) * np.exp(effect)),
    "risk ratio": lambda risk, effect: risk * np.exp(effect),
    "odds ratio": lambda risk, effect: special.expit(special.logit(risk) + effect),
    "risk difference": lambda risk, effect: risk + effect,
}


@dataclass(frozen=True)
class Finding:
    """An analysis in a few numbers.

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
    pooled: Pooled | None = None
    pvalue: float = np.nan
    # The risk or the mean of each control arm, under "Events" or "Mean".
    controls: dict[str, Array] = field(default_factory=dict)
    assumptions: tuple[Sentence, ...] = ()
    # Where a fit has several effects: the finding on each, which then has its `comparison`.
    parts: tuple[Finding, ...] = ()
    comparison: Comparison | None = None

    @classmethod
    def of(cls, pooling: Pooling, prediction: bool = False) -> Finding:
        """Sum up an analysis, with a `prediction` interval for a new study if it has one."""
        fit = pooling.fit
        arms = list(pooling.presentation.arms.values())
        counted = cls(
            pooling.status,
            *_count(pooling),
            scale=fit.scale if fit else pooling.presentation.scale,
            alpha=pooling.request.alpha,
            controls=_controls(arms[1]) if len(arms) == 2 else {},
        )
        if fit is None or pooling.finished is None:
            return counted
        coefficients = pooling.finished.coefficients
        method = fit.interval_method(None)
        draws = Draws(pooling.request.reps, pooling.request.seed)
        prose = Prose.of(fit)
        whole = replace(
            counted,
            analysis=prose.analysis(method).replace("tau2", "τ²"),
            i2=prose.quoted_i2(),
            assumptions=tuple(prose.assumptions()),
        )
        if not fit.has_moderators:
            pooled = Pooled.of(fit, method, whole.alpha, draws, prediction, known=coefficients)
            whole = replace(
                whole, pooled=pooled, pvalue=float(coefficients.frame["pvalue"].iloc[0])
            )
        parts = (
            replace(
                whole,
                pooled=own.pooled,
                pvalue=own.pvalue,
                controls=_controls(own.control),
                comparison=own,
            )
            for own in Comparisons.of(fit).each(method, whole.alpha, draws, prediction)
        )
        return replace(whole, parts=tuple(parts))

    @property
    def has_fit(self) -> bool:
        """Whether the studies were pooled, or the only one stands for them."""
        return self.status in ("pooled", "single")

    @property
    def versus(self) -> str:
        """Which comparison it is of, if it is one of several."""
        return "" if self.comparison is None else " against ".join(self.comparison.arms)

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
        """NaN unless the arms hold events among participants."""
        return float(np.median(self.controls["Events"])) if "Events" in self.controls else np.nan

    def treated_risks(self, control: float) -> Array:
        """Return the risk with treatment and its limits; NaN if the measure implies none."""
        scale = self.scale
        computed = scale.measure in ("or", "rr", "rd")
        name = f"{'' if computed else scale.label} {scale.effect}".casefold()
        kind = next((kind for kind in _RISKS if kind in name), None)
        # Ratios that are pooled as they stand are no logarithms.
        logarithms = scale.is_ratio or (scale.effect or "").startswith("log ")
        if self.pooled is None or kind is None or logarithms == (kind == "risk difference"):
            return np.full(3, np.nan)
        with np.errstate(all="ignore"):
            return _RISKS[kind](control, self.pooled.values[:3]).clip(0, 1)


def _count(pooling: Pooling) -> TrialCount:
    fit = pooling.fit
    if fit is None or (fit.clusters is None and pooling.request.model_name != "network"):
        return Trials.of(pooling.sheet, pooling.request).count(pooling.status != "not pooled")
    return TrialCount(len(fit.units().names), _participants(fit))


def _participants(fit: View) -> float:
    """Dependent effects may count a participant twice, so they have no total."""
    sizes = fit.presentation.sizes
    if sizes is None or fit.clusters or not (sizes > 0).all():
        return np.nan
    return float(np.round(sizes.sum()))


def _controls(control: dict[str, Array]) -> dict[str, Array]:
    if "Mean" in control:
        values = {"Mean": control["Mean"]}
    elif "Total" in control and "Events" in control:
        with np.errstate(divide="ignore", invalid="ignore"):
            values = {"Events": control["Events"] / control["Total"]}
    else:
        return {}
    return {name: own[np.isfinite(own)] for name, own in values.items() if np.isfinite(own).any()}
