"""The columns of a forest plot with its estimates and weights."""

from __future__ import annotations

import numpy as np

from ..core.numerics.linalg import Array
from ..results import text
from ..results.figures import decimals_of, figure
from ..validation import check_count
from .forest_rows import Row
from .style import Axis, minus

_ESTIMATES = ("study", "refit", "group", "pooled")
# A text quotes these rows, so each has the decimals that it has there.
_QUOTED = ("pooled", "group", "method")


def interval_cells(rows: list[Row], axis: Axis, digits: int | None) -> tuple[list[str], list[str]]:
    """Return each row's estimate with its limits, and each row's fitted value with its own."""

    def shown(values: Array) -> Array:
        return np.r_[axis(values[0]), np.sort(axis(values[1:]))]

    def warranted(*kinds: str) -> list[int]:
        chosen = (row.values for row in rows if row.kind in kinds and row.values is not None)
        return [decimals_of(shown(values), axis.log) for values in chosen]

    def cell(values: Array, decimals: int) -> str:
        numbers = shown(values)
        centre, lower, upper = (
            figure(value, decimals, axis.log) if digits is None else _fixed(value, digits, axis.log)
            for value in np.nan_to_num(numbers, posinf=np.inf, neginf=-np.inf)
        )
        limits = "" if np.isnan(numbers[1:]).any() else f"[{lower}, {upper}]"
        return f"{'' if np.isnan(numbers[0]) else centre} {limits}".strip()

    if digits is not None:
        check_count("digits", digits, 0)
    with np.errstate(invalid="ignore"):
        usual = int(np.ceil(np.median(warranted("study", "refit") or [2])))
        # The studies have common decimals: those of the total, if they are more, up to two.
        common = decimals = max([usual, *(min(d, max(usual, 2)) for d in warranted("pooled"))])
        estimates = []
        for row in rows:
            if row.values is None:
                estimates.append("Not estimable" if row.kind in _ESTIMATES else "")
                continue
            if row.kind in _QUOTED:
                decimals = decimals_of(shown(row.values), axis.log)
            elif row.kind != "prediction":
                decimals = common
            estimates.append(cell(row.values, decimals))
    return estimates, ["" if row.fitted is None else cell(row.fitted, common) for row in rows]


def _fixed(value: float, digits: int, is_ratio: bool) -> str:
    """Format to the decimals that the user chose."""
    if is_ratio and 0 < value < 0.5 * 10.0**-digits:
        return f"<{10.0**-digits:.{digits}f}"
    return figure(value, digits, is_ratio=False)


def weight_cells(rows: list[Row]) -> list[str]:
    """Return each row's weight as a percentage."""
    return ["" if r.weight is None else minus(text.fixed(100 * r.weight, 1)) + "%" for r in rows]
