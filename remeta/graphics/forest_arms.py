"""The columns of a forest plot that show each arm's data."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inputs.columns import as_numbers
from ..results import text
from ..results.view import View
from .forest_page import Heading
from .style import minus, one_line

# By the number of an arm's columns.
_USUAL = {2: ("Events", "Total"), 3: ("Mean", "SD", "Total")}
_ADDS_UP = ("Events", "Total", "Time")
_NAMES = {"events": "Events", "n": "Total", "time": "Time", "mean": "Mean", "sd": "SD"}


class Column(NamedTuple):
    """A column of numbers with common decimals."""

    heading: Heading
    values: Array
    decimals: int

    def cell(self, value: float) -> str:
        """One number."""
        return "" if np.isnan(value) else minus(text.fixed(value, self.decimals))

    def total(self, rows: Array) -> str:
        """The sum over some studies, if that means something."""
        return self.cell(np.nansum(self.values[rows])) if self.heading.name in _ADDS_UP else ""


def of_inputs(
    columns: dict[str, Any], names: tuple[str, str] = ("Arm 1", "Arm 2")
) -> dict[str, dict[str, Any]]:
    """The ``arms`` for inputs such as events1 and n1; none if they are of another kind."""
    arms: dict[str, dict[str, Any]] = {}
    for key, values in columns.items():
        if (stem := key.rstrip("12")) not in _NAMES:
            return {}
        arms.setdefault(dict(zip("12", names, strict=True)).get(key[-1], ""), {})[_NAMES[stem]] = (
            values
        )
    return arms


def read(fit: View, arms: Any) -> list[Column]:
    """A user's ``arms``; by default those that the model holds."""
    arms = of_inputs(fit.raw) if arms is None else arms or {}
    found = []
    for arm, specs in arms.items() if isinstance(arms, dict) else [(None, None)]:
        if isinstance(specs, list | tuple) and len(specs) in _USUAL:
            specs = dict(zip(_USUAL[len(specs)], specs, strict=True))
        if not isinstance(specs, dict):
            raise DataError(
                "arms maps each arm's name to its (events, total) or (mean, sd, total), as in "
                "{'Treated': ('events1', 'n1'), 'Control': ('events2', 'n2')}."
            )
        for name, spec in specs.items():
            values = as_numbers(
                fit.studies.column(spec, "arms"), f"{name} of {arm}", fit.studies.names
            )
            found.append(
                Column(Heading(one_line(name), one_line(arm), "right"), values, _decimals(values))
            )
    return found


def _decimals(values: Array) -> int:
    """As many as the data have, up to four significant digits."""
    values = values[pd.notna(values)]
    most = (
        int(np.clip(3 - np.floor(np.log10(np.median(np.abs(values)) or 1)), 0, 8))
        if len(values)
        else 0
    )
    return next((d for d in range(most) if np.allclose(values.round(d), values, 1e-12, 0)), most)
