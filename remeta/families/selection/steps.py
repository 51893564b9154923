"""The intervals of p-values, as stretches of the line of z = effect / standard error."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ...choices import Direction
from ...core.numerics.linalg import Array


@dataclass(frozen=True)
class Steps:
    """The p-values at which the chance of publication changes.

    J rising `pvalues` make the intervals 0, ..., J, of which 0 is the most significant.
    """

    pvalues: tuple[float, ...]
    direction: Direction

    def pvalue(self, z: Array) -> Array:
        """Return the p-value of each z, on the side that is favoured."""
        if self.direction == "two-sided":
            return 2 * special.ndtr(-np.abs(z))
        return special.ndtr(-z if self.direction == "larger" else z)

    def interval(self, z: Array) -> Array:
        """Return the interval of each z. A p-value on a step belongs below it, despite rounding."""
        return np.searchsorted(np.array(self.pvalues) * (1 + 1e-12), self.pvalue(z))

    @cached_property
    def cuts(self) -> Array:
        """The C rising values of z at which the interval changes."""
        if self.direction == "two-sided":
            below = special.ndtri(np.array(self.pvalues) / 2)
            return np.append(below, -below[::-1])
        below = special.ndtri(np.array(self.pvalues))
        return -below[::-1] if self.direction == "larger" else below

    @cached_property
    def stretches(self) -> Array:
        """The interval of each of the C + 1 stretches between and beyond the `cuts`."""
        ends = np.concatenate([self.cuts[:1] - 1, self.cuts, self.cuts[-1:] + 1])
        return self.interval((ends[1:] + ends[:-1]) / 2)

    @cached_property
    def membership(self) -> Array:
        """The interval of each stretch, as (C + 1, J + 1) indicators."""
        return np.eye(len(self.pvalues) + 1)[self.stretches]
