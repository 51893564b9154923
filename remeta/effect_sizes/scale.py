"""What a fit's effects are, and how they are shown."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from .measures import MEASURES
from .transforms import NaturalScale, Transform, has_null, is_ratio, natural_fits

# An argument: None for the fit's own transform, and False for none.
TransformChoice: TypeAlias = Transform | Literal[False] | None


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
    """

    measure: str | None = None
    transform: Transform | None = None
    null: float | None = 0.0
    effect: str | None = None

    @classmethod
    def of(cls, measure: str | None) -> Scale:
        """Return the scale of a measure's own effects."""
        if measure is None:
            return cls()
        row = MEASURES[measure]
        return cls(measure, None, 0.0 if row.compares else None, row.label)

    def under(self, transform: TransformChoice) -> Scale:
        """Return the same effects under another transform. None changes nothing."""
        if transform is None:
            return self
        if transform is False:
            return replace(self, transform=None)
        if not callable(transform):
            raise DataError(f"transform must be a function, such as numpy.exp, not {transform!r}.")
        null = None if self.null == 0 and not has_null(transform) else self.null
        return replace(self, transform=transform, null=null)

    def for_coefficients(self, exog: Array) -> Scale:
        """Return it less a transform under which this design's coefficients mean nothing."""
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
