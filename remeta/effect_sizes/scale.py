"""What a fit's effects are, and how they are shown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, cast

import numpy as np
from numpy.typing import ArrayLike

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import Words
from .measures import MEASURES
from .transforms import (
    NaturalScale,
    Transform,
    freeman_tukey_of,
    has_null,
    inverse_freeman_tukey,
    is_ratio,
    natural_fits,
)

# An argument: None for the fit's own transform, and False for none.
TransformChoice: TypeAlias = Transform | Literal[False] | None
# Beyond any effect that is transformed.
_FAR = 50.0
_BOUNDS = {
    "proportion": (0, 1),
    "rate": (0, np.inf),
    "correlation": (-1, 1),
    "risk difference": (-1, 1),
}


@dataclass(frozen=True)
class Scale:
    """The scale that a fit carries, as ``res.effect_scale``. Calling it shows effects on it.

    Attributes
    ----------
    measure : str or None
        A name such as ``"rr"``, if the fit was made from raw data.
    transform : callable or None
        From the scale of the model to the one that summaries, plots and reports show.
    null : float or None
        The value of no effect, on the scale of the model. A proportion has none.
    effect : str or None
        What the model's effects are, such as ``"log risk ratio"``.
    label : str or None
        A user's name for the values that are shown.
    """

    measure: str | None = None
    transform: Transform | None = None
    null: float | None = 0.0
    effect: str | None = None
    label: str | None = None

    @classmethod
    def of(cls, measure: str | None) -> Scale:
        """Return the scale of a measure's own effects."""
        if measure is None:
            return cls()
        row = MEASURES[measure]
        return cls(measure, None, 0.0 if row.compares else None, row.label)

    def under(self, transform: TransformChoice) -> Scale:
        """Return this scale with another transform. None changes nothing."""
        if transform is None or transform == (self.transform or False):
            return self
        if transform is False:
            return replace(self, transform=None, label=None)
        if not callable(transform):
            raise DataError(f"transform must be a function, such as numpy.exp, not {transform!r}.")
        null = None if self.null == 0 and not has_null(transform) else self.null
        return replace(self, transform=transform, null=null, label=None)

    def for_coefficients(self, exog: Array) -> Scale:
        """Return this scale, without a transform that makes no sense of a design's coefficients."""
        return self if natural_fits(self.transform, exog) else self.under(False)

    @property
    def natural(self) -> NaturalScale | None:
        """The transform, if it is a measure's own."""
        return self.transform if isinstance(self.transform, NaturalScale) else None

    @property
    def is_ratio(self) -> bool:
        """Whether ratios are shown, which get a logarithmic axis."""
        return is_ratio(self.transform)

    @property
    def name(self) -> str | None:
        """What the shown values are, if that is known."""
        if self.label:
            return self.label
        if self.natural:
            return self.natural.label
        if self.transform is None:
            return self.effect
        if self.transform is np.exp and self.effect and self.effect.lower().startswith("log "):
            return self.effect[len("log ") :]
        return None

    def __call__(self, effects: ArrayLike) -> Array:
        """Return effects as they are shown."""
        values = np.asarray(effects, dtype=float)
        with np.errstate(over="ignore"):
            return values if self.transform is None else np.asarray(self.transform(values))

    @property
    def tested(self) -> float | None:
        """What a pooled effect is tested against: `null`, or 0 for a mean, which has a sign."""
        return 0.0 if self.null is None and self.measure == "mean" else self.null

    def null_coefficients(self, exog: Array) -> Array:
        """Return a design's coefficients under no effect; NaN for those that have no such value."""
        if self.tested == 0:
            return np.zeros(exog.shape[1])
        shifts = np.linalg.lstsq(exog, np.ones(len(exog)), rcond=None)[0]
        is_level = np.abs(shifts) * np.abs(exog).max(axis=0) > 1e-8
        return np.where(
            is_level, shifts.round(10) * (np.nan if self.tested is None else self.tested), 0
        )

    @property
    def bounds(self) -> tuple[float, float]:
        """The least and the greatest value that can be shown, such as a proportion's 0 and 1."""
        measure = self.natural.measure if self.natural else self.measure
        if measure is None or (
            self.transform and not self.natural and self.transform is not np.exp
        ):
            return -np.inf, np.inf
        row = MEASURES[measure]
        low, high = _BOUNDS.get(row.name if self.transform else row.label, (-np.inf, np.inf))
        if self.transform is np.exp and row.back != "exp":
            return -np.inf, np.inf
        per = self.natural.per if self.natural else 1
        return low * per, high * per

    def at_own_size(self, effects: Array, var: Array) -> Array:
        """Return effects that this scale shows as the studies with these variances would alone.

        That differs only for Freeman-Tukey, whose way back depends on the studies' sizes.
        """
        if not self.natural or self.natural.measure != "ft" or (var > 1 / 5.9).any():
            return effects
        # The variance is 1 / (4n + 2).
        harmonic_n = 1 / np.mean(4 / (1 / var - 2))
        return freeman_tukey_of(
            inverse_freeman_tukey(effects, harmonic_n), cast(float, self.natural.n)
        )

    def effect_shown_as(self, value: float, what: Words = "The value") -> float:
        """Return the effect on the scale of the model that is shown as `value`."""
        if self.transform is None and np.isfinite(value):
            return float(value)
        if self.is_ratio and 0 < value < np.inf:
            return float(np.log(value))
        low, high = self(np.array([-_FAR, _FAR]))
        if not low < value < high:
            low, high = self(np.array([-np.inf, np.inf])).round(8)
            raise DataError(
                what,
                f" is on the scale that is shown, so it must lie between {low:g} and {high:g}, "
                f"not at {value:g}.",
            )
        from scipy import optimize

        return optimize.brentq(lambda effect: self(effect) - value, -_FAR, _FAR, xtol=1e-15)

    def to_dict(self) -> dict[str, Any]:
        """Return plain data. Of transforms, only ``numpy.exp`` and a `NaturalScale` are kept."""
        transform = "exp" if self.transform is np.exp else self.natural and dict(vars(self.natural))
        return {**vars(self), "transform": transform}

    @classmethod
    def from_dict(cls, state: dict[str, Any]) -> Scale:
        """Return the scale that `to_dict` described."""
        transform = state["transform"]
        if transform is not None:
            transform = np.exp if transform == "exp" else NaturalScale(**transform)
        return cls(**{**state, "transform": transform})
