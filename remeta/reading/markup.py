"""What a sheet's XML says beyond the values of its cells."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TypeAlias

# A cell's row and column, from 0.
Place: TypeAlias = tuple[int, int]


@dataclass
class Markup:
    """A sheet's hidden rows, percentages, formulas without values and merged cells.

    `hidden` rows count from 1, and `merged` has the first and last cell of each range.
    """

    hidden: set[int] = field(default_factory=set)
    percentages: list[Place] = field(default_factory=list)
    uncalculated: list[Place] = field(default_factory=list)
    merged: list[tuple[Place, Place]] = field(default_factory=list)
