"""The columns of a forest plot that show each arm's data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inputs.columns import as_numbers
from ..inputs.types import Column
from ..results import text
from ..results.presentation import Arms
from ..results.protocols.fit import Fit
from .forest_rows import Heading
from .style import minus, one_line

# Each arm's name with its columns; None for the fit's own arms, and False for none.
ArmsChoice: TypeAlias = (
    Mapping[str, Sequence[Column] | Mapping[str, Column]] | Literal[False] | None
)
# By the number of an arm's columns.
_USUAL = {2: ("Events", "Total"), 3: ("Mean", "SD", "Total")}
_ADDS_UP = ("Events", "Total", "Time")

_ADVICE = (
    "arms maps each arm's name to its (events, total) or (mean, sd, total), as in "
    "{'Treated': ('events1', 'n1'), 'Control': ('events2', 'n2')}."
)


class ArmColumn(NamedTuple):
    """A column of numbers with common decimals."""

    heading: Heading
    values: Array
    decimals: int
    # Rows with the same code repeat one arm, which a total counts once.
    repeats: Array | None = None

    def cell(self, value: float) -> str:
        """Return one number as text."""
        return "" if np.isnan(value) else minus(text.fixed(value, self.decimals))

    def total(self, rows: Array) -> str:
        """Return the sum over some studies, if that means something."""
        if self.repeats is not None:
            rows = rows[np.unique(self.repeats[rows], return_index=True)[1]]
        return self.cell(np.nansum(self.values[rows])) if self.heading.name in _ADDS_UP else ""


def resolve(fit: Fit, arms: ArmsChoice) -> Arms:
    """Return the values behind a user's ``arms``; by default those that the fit carries."""
    if arms is None:
        return fit.presentation.arms
    if not isinstance(arms or {}, Mapping):
        raise DataError(_ADVICE)
    resolved: Arms = {}
    for arm, specs in (arms or {}).items():
        if isinstance(specs, list | tuple) and len(specs) in _USUAL:
            specs = dict(zip(_USUAL[len(specs)], specs, strict=True))
        if not isinstance(specs, Mapping):
            raise DataError(_ADVICE)
        resolved[arm] = {
            name: as_numbers(
                fit.studies.column(spec, "arms"), f"{name} of {arm}", fit.studies.names
            )
            for name, spec in specs.items()
        }
    return resolved


def as_columns(arms: Arms, controls: Array | None) -> list[ArmColumn]:
    """Return the arms' values as columns. Rows with one code in `controls` repeat a control arm."""
    repeats = {1: controls}
    return [
        ArmColumn(
            Heading(one_line(name), one_line(arm), "right"),
            values,
            _decimals(values),
            repeats.get(j),
        )
        for j, (arm, columns) in enumerate(arms.items())
        for name, values in columns.items()
    ]


def _decimals(values: Array) -> int:
    """Return as many decimals as the data have, up to four significant digits."""
    values = values[pd.notna(values)]
    most = (
        int(np.clip(3 - np.floor(np.log10(np.median(np.abs(values)) or 1)), 0, 8))
        if len(values)
        else 0
    )
    return next((d for d in range(most) if np.allclose(values.round(d), values, 1e-12, 0)), most)
