"""The intervals and diamonds in the middle of a forest plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from .forest_rows import Row
from .style import BLUE, GREY, INK, PALE, RED, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def axis_range(
    rows: list[Row], axis: Axis, null: float | None, xlim: tuple[float, float] | None
) -> tuple[float, float]:
    """The ends of the axis on its even scale. A few very wide intervals do not squeeze the rest."""
    if xlim is not None:
        if np.shape(xlim) != (2,) or not (0 if axis.log else -np.inf) < xlim[0] < xlim[1] < np.inf:
            raise DataError(f"xlim must be (low, high), and positive on a log axis, not {xlim!r}.")
        return float(axis.even(xlim[0])), float(axis.even(xlim[1]))
    values = np.array([v for row in rows for v in (row.values, row.fitted) if v is not None])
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
    if axis.log and max(-low, high) > 40:
        raise DataError(
            "These effects are too large to be logarithms of ratios. Leave out transform."
        )
    return low - 0.03 * (high - low), high + 0.03 * (high - low)


@dataclass(frozen=True)
class Panel:
    """The middle of the plot, from `low` to `high` on the even scale."""

    ax: Axes
    axis: Axis
    low: float
    high: float
    shrink: float

    def draw(self, row: Row, y: int, heaviest: float) -> None:
        """Draw one row, with the area of its square relative to the `heaviest` weight."""
        if row.fitted is not None:
            self._diamond(
                row.fitted, y, 0.3, facecolor=PALE, edgecolor=GREY, zorder=1.5, gid="fitted"
            )
        if row.values is None:
            return
        if row.kind in ("pooled", "group"):
            face = BLUE if row.kind == "pooled" else "white"
            self._diamond(
                row.values, y, 0.36, facecolor=face, edgecolor=BLUE, zorder=3, gid=row.kind
            )
            return
        colour, thickness = {
            "prediction": (RED, 3.0),
            "method": (BLUE, 1.2),
            "refit": (BLUE, 1.2),
        }.get(row.kind, (INK, 1.0))
        centre, *limits = self._clipped(row.values, y, colour)
        self.ax.plot(
            limits, [y, y], color=colour, linewidth=thickness * self.shrink, solid_capstyle="butt"
        )
        if centre == self.axis(row.values[0]):
            size = (
                4.5
                if row.weight is None
                else max(9.5 * np.sqrt(max(row.weight, 0) / heaviest), 2.0)
            )
            face = "white" if row.kind == "filled" else colour
            marker = "o" if row.weight is None else "s"
            self.ax.plot(
                centre, y, marker, color=colour, markerfacecolor=face, markersize=size * self.shrink
            )

    def _clipped(self, values: Array, y: int, colour: str) -> Array:
        """Shown values within the axis, with an arrow at each end that they pass."""
        shown = self.axis(values)
        (low, high) = self.axis.uneven([self.low, self.high])
        for end, marker, beyond in ((low, "<", shown < low), (high, ">", shown > high)):
            if beyond.any():
                self.ax.plot(
                    end, y, marker, color=colour, markersize=5 * self.shrink, zorder=4, gid="arrow"
                )
        return shown.clip(low, high)

    def _diamond(self, values: Array, y: int, half: float, **look: Any) -> None:
        centre, lower, upper = self._clipped(values, y, look["edgecolor"])
        self.ax.fill(
            [lower, centre, upper, centre], [y, y - half, y, y + half], linewidth=0.8, **look
        )
