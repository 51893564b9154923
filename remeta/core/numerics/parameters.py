"""The table of a model's parameters, and the scales on which they are searched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from .linalg import Array

Kind = Literal["coefficient", "variance", "correlation", "factor", "scale"]


@dataclass(frozen=True)
class Linear:
    """A parameter's own scale, and the base of those on which a likelihood is more regular."""

    name: ClassVar[str] = "linear"

    def forward(self, value: Array) -> Array:
        """Return a value's place on the scale."""
        return value

    def back(self, place: Array) -> Array:
        """Return the value at a place on the scale."""
        return place

    def slope(self, value: Array) -> Array:
        """Return the derivative of `back`, where it gives `value`."""
        return np.ones_like(value)

    def take(self, index: Array) -> Linear:
        """Return the scale for some of the data sets."""
        return self


@dataclass(frozen=True, eq=False)
class ShiftedLog(Linear):
    """``log(1 + value / unit)``, for a variance that starts to matter at `unit`, shape (n,)."""

    unit: Array
    name: ClassVar[str] = "log(1 + value / unit)"

    def forward(self, value: Array) -> Array:
        return np.log1p(value / self.unit)

    def back(self, place: Array) -> Array:
        return self.unit * np.expm1(place)

    def slope(self, value: Array) -> Array:
        return value + self.unit

    def take(self, index: Array) -> ShiftedLog:
        return self if len(self.unit) == 1 else ShiftedLog(self.unit[index])


@dataclass(frozen=True)
class Log(Linear):
    """The logarithmic scale, for a positive parameter."""

    name: ClassVar[str] = "log"

    def forward(self, value: Array) -> Array:
        return np.log(value)

    def back(self, place: Array) -> Array:
        return np.exp(place)

    def slope(self, value: Array) -> Array:
        return value


@dataclass(frozen=True)
class Power(Linear):
    """The scale of a correlation that decays with time: its value at the distance `exponent`."""

    exponent: float
    name: ClassVar[str] = "power"

    def forward(self, value: Array) -> Array:
        return value**self.exponent

    def back(self, place: Array) -> Array:
        return place ** (1 / self.exponent)

    def slope(self, value: Array) -> Array:
        return value ** (1 - self.exponent) / self.exponent


@dataclass(frozen=True)
class Parameter:
    """A model's parameter: its name, kind, bounds and scale, and its value if it is held.

    `reach` is how far a search for its limits goes, if not to its `bounds`. A limit that is not
    found by then is the bound. `held` is its value if the model does not estimate it.
    """

    name: str
    kind: Kind = "coefficient"
    bounds: tuple[float, float] = (-np.inf, np.inf)
    scale: Linear = Linear()
    reach: tuple[float, float] | None = None
    held: float | None = None
    # Whether a hypothesis may name it.
    testable: bool = True

    @classmethod
    def variance(
        cls, name: str, unit: Array | float, largest: float = np.inf, held: float | None = None
    ) -> Parameter:
        """A variance that starts to matter at `unit`, and counts as infinite from `largest`."""
        scale = ShiftedLog(np.atleast_1d(unit))
        return cls(name, "variance", (0.0, np.inf), scale, (0.0, largest), held)


def held_values(parameters: Sequence[Parameter]) -> Array:
    """Return the value of each parameter that is held, and NaN for the others."""
    return np.array([np.nan if row.held is None else row.held for row in parameters])
