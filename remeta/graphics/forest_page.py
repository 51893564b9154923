"""Lay out a forest plot: columns of text on both sides of the panel."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..results import text
from . import marks, scene_files, style
from .forest_canvas import (
    FONT,
    KEY_LINE,
    MARK,
    AxesCanvas,
    Canvas,
    Frame,
    Ruler,
    SceneCanvas,
    caption_height,
    stacked_axes,
)
from .forest_layout import BOLD, PRINTED_WIDTH, ForestTable, Measurer, TextColumn
from .forest_numbers import interval_cells, weight_cells
from .forest_panel import Panel, axis_range
from .forest_rows import Heading, Row
from .paper import wrapped
from .scene import Scene
from .style import GREY, INK, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points.
_BELOW = 36.0
_SINGLE = ("study", "filled", "refit")
# A longer plot of a review is continued in another figure.
_ROWS_ON_A_PAGE = 38


class _Layout(NamedTuple):
    """Where everything goes. `spans`, `middle` and `marks_from` are shares of the width."""

    frame: Frame
    # The ends of the axis, on its even scale.
    low: float
    high: float
    table: ForestTable
    spans: Array
    middle: float
    marks_from: float
    key: list[str]
    favours: tuple[str, str] | None
    # The rows that are drawn.
    shown: list[int]

    def piece(self, shown: list[int]) -> _Layout:
        """Return the layout of some rows. The key goes under the last."""
        key = self.key if shown[-1] == len(self.table.rows) - 1 else []
        below = self.frame.below - KEY_LINE * (len(self.key) - len(key))
        frame = self.frame._replace(bottom=len(shown) + 0.7, below=below)
        return self._replace(frame=frame, key=key, shown=shown)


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

        return self._on_axes(self._layout(rows, text_width), ax)

    def in_pieces(self, rows: list[Row]) -> list[Scene | Figure] | None:
        """Return the plot as figures that each fit a page; None if it has too many columns.

        They are scenes, unless only matplotlib can write their labels.
        """
        if scene_files.is_installed():
            pieces = self._pieces(rows, scene_files.text_width)
            scenes = list(map(self._as_scene, pieces or ()))
            if all(map(scene_files.can_write, scenes)):
                return [*scenes] or None
        from .figure import text_width

        return [self._on_axes(piece, None) for piece in self._pieces(rows, text_width)] or None

    def _pieces(self, rows: list[Row], text_width: Measurer) -> list[_Layout]:
        layout = self._layout(rows, text_width)
        if layout.frame.width > PRINTED_WIDTH + 0.5 and len(self.headings) > 1:
            return []
        return [*map(layout.piece, layout.table.pieces(_ROWS_ON_A_PAGE))]

    def _on_axes(self, layout: _Layout, ax: Axes | None) -> Figure:
        canvas = AxesCanvas(layout.frame, ax)
        self._paint(canvas, layout)
        return style.whole(canvas.ax)

    def _as_scene(self, layout: _Layout) -> Scene:
        canvas = SceneCanvas(layout.frame)
        self._paint(canvas, layout)
        return canvas.scene

    def _table(self, rows: list[Row], text_width: Measurer) -> ForestTable:
        columns = [TextColumn(self.headings[0], [row.label for row in rows])]
        columns += [
            TextColumn(heading, [row.cells[j] if row.cells else "" for row in rows])
            for j, heading in enumerate(self.headings[1:])
        ]
        lines = [*range(1, len(rows) + 1)]
        table = ForestTable(rows, columns + self._numbers(rows), len(columns), text_width, lines)
        return table.for_print(self._marks_width()) if text.is_in_print() else table

    def _layout(self, rows: list[Row], text_width: Measurer) -> _Layout:
        low, high = axis_range(rows, self.axis, self.null, self.xlim)
        table = self._table(rows, text_width)
        count, gap, panel = table.left, table.gap, table.panel
        edges = np.cumsum([0, *(np.insert(table.widths(), count, panel) + gap)])
        width = edges[-1] - gap + self._marks_width()
        start = edges[count]
        width_of = partial(_plain_width, text_width)
        favours = self.favours
        if favours:
            null = start + panel * (self.axis.even(self._meeting(low, high)) - low) / (high - low)
            if text.is_in_print():
                rooms = null - FONT, PRINTED_WIDTH - null - FONT
                left, right = map(wrapped, favours, rooms, [width_of] * 2)
                favours = "\n".join(left), "\n".join(right)
            # A long caption may reach beyond the last column.
            width = max(width, null + FONT + max(map(width_of, favours[1].split("\n"))))
        key = [line for words in self._key() for line in wrapped(words, width, width_of)]
        above = max((len(name.split("\n")) for name in table.shared), default=0)
        frame = Frame(
            width,
            top=-0.7 - max(above, self.judgements is not None),
            bottom=len(table.rows) + 0.7,
            below=_BELOW + caption_height(favours) + KEY_LINE * len(key),
            axis=self.axis,
            xlim=self.axis.uneven(low + np.array([-start, width - start]) * (high - low) / panel),
            row=table.row_height,
        )
        spans = np.delete(np.column_stack([edges[:-1], edges[1:] - gap]), count, axis=0) / width
        middle = (start + panel / 2) / width
        shown = [*range(len(table.rows))]
        return _Layout(
            frame, low, high, table, spans, middle, edges[-1] / width, key, favours, shown
        )

    def _meeting(self, low: float, high: float) -> float:
        """Return the value at which the captions of the two sides meet."""
        return float(np.clip(self.axis(self.null or 0.0), *self.axis.uneven([low, high])))

    def _paint(self, canvas: Canvas, layout: _Layout) -> None:
        low, high = layout.low, layout.high
        _write(canvas, layout)
        self._panel(canvas, layout)
        ends = self.axis.uneven([low, high])
        canvas.ruler(
            Ruler(
                np.clip(ends, *self.axis.scale.bounds),
                *self._ticks(layout),
                self.xlabel,
                layout.middle,
                layout.favours,
                self._meeting(low, high),
            )
        )
        if self.judgements is not None:
            rows = np.array(layout.table.lines)[self.judgements.index - 1] - 1
            lines = pd.Index(layout.shown).get_indexer(pd.Index(rows)) + 1
            _mark(canvas, self.judgements.set_axis(lines)[lines > 0], layout.marks_from)
        if layout.key:
            canvas.key(layout.key)

    def _ticks(self, layout: _Layout) -> tuple[Array, list[str]]:
        """Return the ticks of the axis. If their labels would touch, every other one goes."""
        ticks, labels = self.axis.ticks(*self.axis.uneven([layout.low, layout.high]))
        while len(ticks) > 2:
            places = self.axis.even(ticks) * layout.table.panel / (layout.high - layout.low)
            widths = np.array([layout.table.measure(words, FONT, False) for words in labels])
            if (np.diff(places) > (widths[1:] + widths[:-1]) / 2 + 3).all():
                break
            first = int(np.abs(ticks - self._meeting(layout.low, layout.high)).argmin()) % 2
            ticks, labels = ticks[first::2], labels[first::2]
        return ticks, labels

    def _marks_width(self) -> float:
        """Return the room for the risk of bias, with the gap before it."""
        if self.judgements is None:
            return 0.0
        pitch, gap = (MARK + 0.5, 6) if text.is_in_print() else (MARK + 2, 14)
        return gap + pitch * max(self.judgements.shape[1], 5.3)

    def _key(self) -> list[str]:
        """Return the paragraphs under the plot: its footnotes, and what its marks mean."""
        if self.judgements is None:
            return [*self.footnotes]
        domains = "; ".join(
            f"{letter}\xa0{name}" for letter, name in marks.short_headings(self.judgements).items()
        )
        symbols = "    ".join(
            marks.legend_entry(name) if name else "Empty: not judged"
            for name in marks.present(self.judgements.to_numpy().ravel())
        )
        return [*self.footnotes, f"Risk of bias: {domains}", symbols]

    def _numbers(self, rows: list[Row]) -> list[TextColumn]:
        estimates, fitted = interval_cells(rows, self.axis, self.digits)
        level = f"[{text.level(self.alpha)} CI]"
        name = self.measure or "Estimate"
        in_one_line = len(name) < (9 if text.is_in_print() else 18)
        first = Heading(f"{name} {level}", "") if in_one_line else Heading(level, name)
        columns = [TextColumn(first._replace(align="right"), estimates)]
        if any(fitted):
            columns.append(TextColumn(Heading(f"Fitted {level}", "", "right"), fitted))
        if self.weights and any(shares := weight_cells(rows)):
            columns.append(TextColumn(Heading("Weight", "", "right"), shares))
        return columns

    def _panel(self, canvas: Canvas, layout: _Layout) -> None:
        low, high, rows = layout.low, layout.high, layout.table.rows
        canvas.rule(0.5, 0, 1, INK, 0.8)
        panel = Panel(canvas, self.axis, low, high)
        heaviest = max(row.weight or 0 for row in rows if row.kind in _SINGLE)
        starts = {line - 1: j for j, line in enumerate(layout.table.lines)}
        is_shaded = False
        for y, i in enumerate(layout.shown, 1):
            panel.draw(rows[i], y, heaviest)
            if i in starts:
                is_shaded = starts[i] % 2 == 1 and rows[i].kind in _SINGLE
            if is_shaded:
                canvas.band(y)
        if self.null is not None and low <= self.axis.even(self.axis(self.null)) <= high:
            canvas.null_line(float(self.axis(self.null)), layout.frame.bottom)


def draw_stacked(panels: list[tuple[Page, list[Row]]]) -> Figure:
    """Return one figure with several forest plots, the first at the top."""
    from .figure import text_width

    layouts = [page._layout(rows, text_width) for page, rows in panels]
    axes = stacked_axes([layout.frame for layout in layouts])
    for (page, _), layout, ax in zip(panels, layouts, axes, strict=True):
        page._paint(AxesCanvas(layout.frame, ax), layout)
    return style.whole(axes[0])


def _plain_width(text_width: Measurer, words: str) -> float:
    return text_width(words, FONT, False)


def _write(canvas: Canvas, layout: _Layout) -> None:
    table, spans = layout.table, layout.spans
    bold = [True, *(table.rows[i].kind in BOLD for i in layout.shown)]
    for (heading, cells), span in zip(table.columns, spans, strict=True):
        edge = span[int(heading.align == "right")]
        for y, words in enumerate([heading.name, *(cells[i] for i in layout.shown)]):
            if words:
                canvas.text(edge, y, words, heading.align, bold[y])
    for above, members in table.shared.items():
        left = spans[members[0], 0]
        right = spans[members[-1], 1]
        for y, words in enumerate(reversed(above.split("\n")), 1):
            if len(members) == 1:
                canvas.text(right, -y, words, "right", True)
            else:
                canvas.text((left + right) / 2, -y, words, "center", True)
        if len(members) > 1:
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
