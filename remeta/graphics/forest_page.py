"""Lay out a forest plot: columns of text on both sides of the panel."""

from __future__ import annotations

import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..results import text
from ..validation import check_count
from . import marks, scene_files, style
from .forest_canvas import (
    FONT,
    KEY_LINE,
    MARK,
    ROW,
    AxesCanvas,
    Canvas,
    Frame,
    Ruler,
    SceneCanvas,
    stacked_axes,
)
from .forest_panel import Panel, axis_range
from .forest_rows import Heading, Row
from .scene import Scene
from .style import GREY, INK, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points.
_GAP = 14.0
_PANEL = 230.0
_BELOW = 40.0
_BOLD = ("heading", "pooled")
_ESTIMATES = ("study", "refit", "group", "pooled")
_SINGLE = ("study", "filled", "refit")

# From words, their size and whether they are bold, to their width.
Measurer: TypeAlias = Callable[[str, float, bool], float]


Column: TypeAlias = tuple[Heading, list[str]]


class _Layout(NamedTuple):
    """Where everything goes. `spans`, `middle` and `marks_from` are shares of the width."""

    frame: Frame
    # The ends of the axis, on its even scale.
    low: float
    high: float
    columns: list[Column]
    spans: Array
    middle: float
    marks_from: float
    key: list[str]


@dataclass(frozen=True)
class Page:
    """Everything about a forest plot but its rows. `headings` are for their labels and cells."""

    headings: list[Heading]
    axis: Axis
    alpha: float
    measure: str
    xlabel: str
    null: float | None
    xlim: tuple[float, float] | None
    digits: int | None
    weights: bool
    favours: tuple[str, str] | None
    # Of the risk of bias, by the line of each study.
    judgements: pd.DataFrame | None = None
    footnotes: tuple[str, ...] = ()

    def draw(self, rows: list[Row], ax: Axes | None) -> Figure:
        """Return the plot as a figure of matplotlib's."""
        from .figure import text_width

        layout = self._layout(rows, text_width)
        canvas = AxesCanvas(layout.frame, ax)
        self._paint(canvas, layout, rows)
        return style.whole(canvas.ax)

    def quickest(self, rows: list[Row]) -> Scene | Figure:
        """Return the plot as a scene, unless only matplotlib can write its labels."""
        if scene_files.is_installed():
            layout = self._layout(rows, scene_files.text_width)
            canvas = SceneCanvas(layout.frame)
            self._paint(canvas, layout, rows)
            if scene_files.can_write(scene := canvas.scene):
                return scene
        return self.draw(rows, None)

    def _layout(self, rows: list[Row], text_width: Measurer) -> _Layout:
        low, high = axis_range(rows, self.axis, self.null, self.xlim)
        columns = [(self.headings[0], [row.label for row in rows])]
        columns += [
            (h, [row.cells[j] if row.cells else "" for row in rows])
            for j, h in enumerate(self.headings[1:])
        ]
        count = len(columns)
        columns = columns + self._numbers(rows)
        widths = np.insert(_widths(columns, rows, count, text_width), count, _PANEL)
        edges = np.cumsum([0, *(widths + _GAP)])
        judged = self.judgements is not None
        width = edges[-1] + self._marks_width() if judged else edges[-1] - _GAP
        start = edges[count]
        if self.favours:
            # A long caption may reach beyond the last column.
            null = start + _PANEL * (self.axis.even(self._meeting(low, high)) - low) / (high - low)
            width = max(width, null + FONT + text_width(self.favours[1], FONT, False))
        key = self._key(width)
        frame = Frame(
            width,
            top=-0.7 - (judged or any(heading.above for heading, _ in columns)),
            bottom=len(rows) + 0.7,
            below=_BELOW + ROW * bool(self.favours) + KEY_LINE * len(key),
            axis=self.axis,
            xlim=self.axis.uneven(low + np.array([-start, width - start]) * (high - low) / _PANEL),
        )
        spans = np.delete(np.column_stack([edges[:-1], edges[1:] - _GAP]), count, axis=0) / width
        middle = (start + _PANEL / 2) / width
        return _Layout(frame, low, high, columns, spans, middle, edges[-1] / width, key)

    def _meeting(self, low: float, high: float) -> float:
        """Return the value at which the captions of the two sides meet."""
        return float(np.clip(self.axis(self.null or 0.0), *self.axis.uneven([low, high])))

    def _paint(self, canvas: Canvas, layout: _Layout, rows: list[Row]) -> None:
        low, high = layout.low, layout.high
        _write(canvas, layout.columns, layout.spans, rows)
        self._panel(canvas, rows, low, high)
        ends = self.axis.uneven([low, high])
        canvas.ruler(
            Ruler(
                np.clip(ends, *self.axis.scale.bounds),
                *self.axis.ticks(*ends),
                self.xlabel,
                layout.middle,
                self.favours,
                self._meeting(low, high),
            )
        )
        if self.judgements is not None:
            _mark(canvas, self.judgements, layout.marks_from)
        if layout.key:
            canvas.key(layout.key)

    def _marks_width(self) -> float:
        return 0.0 if self.judgements is None else (MARK + 2) * max(self.judgements.shape[1], 5)

    def _key(self, width: float) -> list[str]:
        """Return the lines under the plot: its footnotes, and what its marks mean."""
        letters = int(width / 4.8)
        lines = [line for note in self.footnotes for line in textwrap.wrap(note, letters)]
        if self.judgements is None:
            return lines
        domains = "; ".join(
            f"{letter}\xa0{name}" for letter, name in marks.short_headings(self.judgements).items()
        )
        symbols = "    ".join(
            marks.legend_entry(name) if name else "Empty: not judged"
            for name in marks.present(self.judgements.to_numpy().ravel())
        )
        return [*lines, *textwrap.wrap(f"Risk of bias: {domains}", letters), symbols]

    def _numbers(self, rows: list[Row]) -> list[Column]:
        axis = self.axis
        digits = self.digits
        if digits is None:
            intervals = [
                row.values[1:]
                for row in rows
                if row.kind in ("study", "refit") and row.values is not None
            ]
            with np.errstate(invalid="ignore"):
                width = np.nanmedian(np.ptp(axis(intervals), axis=1)) if intervals else 1.0
            # However far the upper limits of ratios reach, their estimates need two decimals.
            digits = text.decimals_for(min(width, 9) if axis.log else width)
        check_count("digits", digits, 0)

        def number(value: float) -> str:
            if np.isinf(value):
                return style.minus("∞" if value > 0 else "-∞")
            if axis.log and 0 < value < 0.5 * 10.0**-digits:
                return f"<{10.0**-digits:.{digits}f}"
            return style.minus(text.fixed(value, digits) if abs(value) < 1e9 else f"{value:.3g}")

        def interval(values: Array | None, otherwise: str = "") -> str:
            if values is None:
                return otherwise
            centre = axis(values[0])
            limits = np.sort(axis(values[1:]))
            parts = [] if np.isnan(centre) else [number(float(centre))]
            return " ".join(
                parts
                + (
                    []
                    if np.isnan(limits).any()
                    else [f"[{number(limits[0])}, {number(limits[1])}]"]
                )
            )

        level = f"[{text.level(self.alpha)} CI]"
        name = self.measure or "Estimate"
        first = (
            Heading(f"{name} {level}", "", "right")
            if len(name) < 18
            else Heading(level, name, "right")
        )
        columns = [
            (
                first,
                [interval(r.values, "Not estimable" if r.kind in _ESTIMATES else "") for r in rows],
            )
        ]
        if any(row.fitted is not None for row in rows):
            columns.append(
                (Heading(f"Fitted {level}", "", "right"), [interval(row.fitted) for row in rows])
            )
        if self.weights and any(row.weight is not None for row in rows):
            shares = [
                "" if r.weight is None else style.minus(text.fixed(100 * r.weight, 1)) + "%"
                for r in rows
            ]
            columns.append((Heading("Weight", "", "right"), shares))
        return columns

    def _panel(self, canvas: Canvas, rows: list[Row], low: float, high: float) -> None:
        canvas.rule(0.5, 0, 1, INK, 0.8)
        panel = Panel(canvas, self.axis, low, high)
        heaviest = max(row.weight or 0 for row in rows if row.kind in _SINGLE)
        for y, row in enumerate(rows, 1):
            panel.draw(row, y, heaviest)
            if y % 2 == 0 and row.kind in _SINGLE:
                canvas.band(y)
        if self.null is not None and low <= self.axis.even(self.axis(self.null)) <= high:
            canvas.null_line(float(self.axis(self.null)), len(rows) + 0.7)


def draw_stacked(panels: list[tuple[Page, list[Row]]]) -> Figure:
    """Return one figure with several forest plots, the first at the top."""
    from .figure import text_width

    layouts = [page._layout(rows, text_width) for page, rows in panels]
    axes = stacked_axes([layout.frame for layout in layouts])
    for (page, rows), layout, ax in zip(panels, layouts, axes, strict=True):
        page._paint(AxesCanvas(layout.frame, ax), layout, rows)
    return style.whole(axes[0])


def _widths(columns: list[Column], rows: list[Row], count: int, text_width: Measurer) -> Array:
    """Return the width of each column, in points.

    A label without cells, such as a note, may run on under the next columns.
    """
    bold = [True, *(row.kind in _BOLD for row in rows)]
    table = np.array(
        [
            [text_width(c, FONT, b) for c, b in zip([h.name, *cells], bold, strict=True)]
            for h, cells in columns
        ]
    )
    widths = table.max(axis=1)
    for above, members in _shared(columns).items():
        lack = text_width(above, FONT, True) - (widths[members] + _GAP).sum() + _GAP
        widths[members] += max(lack, 0) / len(members)
    own_width = table[0, [True, *(bool(row.cells) for row in rows)]].max()
    widths[0] = max(own_width, widths[0] - (widths[1:count] + _GAP).sum())
    return widths


def _shared(columns: list[Column]) -> dict[str, list[int]]:
    names = [heading.above for heading, _ in columns]
    return {name: [j for j, other in enumerate(names) if other == name] for name in names if name}


def _write(canvas: Canvas, columns: list[Column], spans: Array, rows: list[Row]) -> None:
    bold = [True, *(row.kind in _BOLD for row in rows)]
    for (heading, cells), span in zip(columns, spans, strict=True):
        edge = span[int(heading.align == "right")]
        for y, words in enumerate([heading.name, *cells]):
            if words:
                canvas.text(edge, y, words, heading.align, bold[y])
    for above, members in _shared(columns).items():
        left = spans[members[0], 0]
        right = spans[members[-1], 1]
        if len(members) == 1:
            canvas.text(right, -1, above, "right", True)
        else:
            canvas.text((left + right) / 2, -1, above, "center", True)
            canvas.rule(-0.5, left, right, GREY, 0.5)


def _mark(canvas: Canvas, judgements: pd.DataFrame, left: float) -> None:
    """Draw the judgements from `left`, a share of the width, to the right edge."""
    count = judgements.shape[1]
    shares = left + (1 - left) * (np.arange(count) + 0.5) / count
    y = np.repeat(judgements.index.to_numpy(), count)
    canvas.judgements(np.tile(shares, len(judgements)), y, judgements.to_numpy().ravel())
    for share, letter in zip(shares, marks.short_headings(judgements), strict=True):
        canvas.text(share, 0, letter, "center", True)
    canvas.text((1 + left) / 2, -1, "Risk of bias", "center", True)
    canvas.rule(-0.5, left, 1, GREY, 0.5)
