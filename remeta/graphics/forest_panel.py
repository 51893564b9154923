"""The intervals and diamonds in the middle of a forest plot."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from .forest_canvas import Canvas, Diamond
from .forest_rows import Row
from .style import BLUE, GREY, INK, PALE, RED, Axis

_DIAMONDS = {
    "fitted": Diamond("fitted", 0.3, PALE, GREY, 1.5),
    "pooled": Diamond("pooled", 0.36, BLUE, BLUE, 3),
    "group": Diamond("group", 0.36, "white", BLUE, 3),
}
# The colour and the thickness of an interval, if it is not a study's.
_LINES = {"prediction": (RED, 3.0), "method": (BLUE, 1.2), "refit": (BLUE, 1.2)}
# How far the axis may reach beyond the studies on either side, as a share of their range.
_BEYOND_STUDIES = 0.3


def axis_range(
    rows: list[Row], axis: Axis, null: float | None, xlim: tuple[float, float] | None
) -> tuple[float, float]:
    """The ends of the axis on its even scale. A few very wide intervals do not squeeze the rest."""
    if xlim is not None:
        if np.shape(xlim) != (2,) or not (0 if axis.log else -np.inf) < xlim[0] < xlim[1] < np.inf:
            raise DataError(f"xlim must be (low, high), and positive on a log axis, not {xlim!r}.")
        return float(axis.even(xlim[0])), float(axis.even(xlim[1]))
    values = np.array([v for row in rows for v in (row.values, row.fitted) if v is not None])
    if not len(values):
        middle = 0.0 if null is None else float(axis.even(axis(null)))
        return middle - 2.4, middle + 2.4
    values = values if axis.log else axis(values)
    centres = np.append(values[:, 0], [] if null is None else axis.even(axis(null)))
    studies = np.array(
        [row.values for row in rows if row.kind in ("study", "refit") and row.values is not None]
    )
    studies = studies if axis.log else axis(studies)
    reach = max(
        np.nanmax(centres) - np.nanmin(centres),
        2 * np.nanmedian(np.abs(studies[:, 2] - studies[:, 1])),
    )
    everything = np.append(values, centres).clip(
        np.nanmin(centres) - reach, np.nanmax(centres) + reach
    )
    low = np.nanmin(everything)
    high = np.nanmax(everything)
    # Nor does a wide prediction, or the wide interval of a few studies pooled.
    own = np.append(studies, centres).clip(low, high)
    room = _BEYOND_STUDIES * (np.nanmax(own) - np.nanmin(own))
    low, high = max(low, np.nanmin(own) - room), min(high, np.nanmax(own) + room)
    if axis.log and max(-low, high) > 40:
        raise DataError(
            "These effects are too large to be logarithms of ratios. Leave out transform."
        )
    return low - 0.03 * (high - low), high + 0.03 * (high - low)


@dataclass(frozen=True)
class Panel:
    """The middle of a forest plot, where the intervals are, from `low` to `high`."""

    canvas: Canvas
    axis: Axis
    low: float
    high: float

    def draw(self, row: Row, y: int, heaviest: float) -> None:
        """Draw one row, with the area of its square relative to the `heaviest` weight."""
        if row.fitted is not None:
            self._diamond(row.fitted, y, _DIAMONDS["fitted"])
        if row.values is None:
            return
        if row.kind in _DIAMONDS:
            self._diamond(row.values, y, _DIAMONDS[row.kind])
            return
        colour, thickness = _LINES.get(row.kind, (INK, 1.0))
        centre, *limits = self._clipped(row.values, y, colour)
        self.canvas.interval(limits, y, colour, thickness)
        if centre == self.axis(row.values[0]):
            face = "white" if row.kind == "filled" else colour
            if row.weight is None:
                self.canvas.marker(centre, y, "o", 4.5, face, colour)
            else:
                size = max(9.5 * np.sqrt(max(row.weight, 0) / heaviest), 2.0)
                self.canvas.marker(centre, y, "s", size, face, colour)

    def _clipped(self, values: Array, y: int, colour: str) -> Array:
        """Clip shown values to the axis, with an arrow at each end that they pass."""
        shown = self.axis(values)
        (low, high) = self.axis.uneven([self.low, self.high])
        if (shown < low).any():
            self.canvas.marker(low, y, "<", 5, colour, colour)
        if (shown > high).any():
            self.canvas.marker(high, y, ">", 5, colour, colour)
        return shown.clip(low, high)

    def _diamond(self, values: Array, y: int, look: Diamond) -> None:
        self.canvas.diamond(self._clipped(values, y, look.edge), y, look)
