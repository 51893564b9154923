"""Lay out a forest plot: columns of text on both sides of the panel."""

from __future__ import annotations

import textwrap
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import check_count
from ..results import text
from . import marks, style
from .forest_panel import Panel, axis_range
from .forest_rows import Row
from .style import GREY, INK, PLAIN, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points.
_FONT = 9.0
_ROW = 15.5
_GAP = 14.0
_PANEL = 230.0
_MARGIN = 8.0
_BELOW = 40.0
_MARK = 11.5
_KEY_LINE = 11.0
_BOLD = ("heading", "pooled")


class Heading(NamedTuple):
    """A column's heading, the heading that it shares with its neighbours, and its alignment."""

    name: str
    above: str = ""
    align: str = "left"


@dataclass(frozen=True)
class Page:
    """Everything about a forest plot but its rows. `headings` are for their labels and cells."""

    headings: list[Heading]
    axis: Axis
    alpha: float
    measure: str
    xlabel: str
    null: float | None
    xlim: Any
    digits: int | None
    weights: bool
    favours: tuple[str, str] | None
    # Of the risk of bias, by the line of each study.
    judgements: pd.DataFrame | None = None

    def draw(self, rows: list[Row], ax: Axes | None) -> Figure:
        """Return the figure."""
        low, high = axis_range(rows, self.axis, self.null, self.xlim)
        columns = [(self.headings[0], [row.label for row in rows])]
        columns += [
            (h, [row.cells[j] if row.cells else "" for row in rows])
            for j, h in enumerate(self.headings[1:])
        ]
        count = len(columns)
        columns = columns + self._numbers(rows)
        widths = np.insert(_widths(columns, rows, count), count, _PANEL)
        edges = np.cumsum([0, *(widths + _GAP)])
        judged = self.judgements is not None
        top = -0.7 - (judged or any(heading.above for heading, _ in columns))
        width = edges[-1] + self._marks_width() if judged else edges[-1] - _GAP
        key = self._key(width)
        start = edges[count]
        bottom = len(rows) + 0.7
        below = _BELOW + _ROW * bool(self.favours)
        ax, shrink = _canvas(ax, width, _ROW * (bottom - top + 0.3), below + _KEY_LINE * len(key))
        ax.set(xscale="log" if self.axis.log else "linear", ylim=(bottom, top), yticks=[])
        ax.set_xlim(
            *self.axis.uneven(low + np.array([-start, width - start]) * (high - low) / _PANEL)
        )
        spans = np.delete(np.column_stack([edges[:-1], edges[1:] - _GAP]), count, axis=0)
        _write(ax, columns, spans / width, rows, _FONT * shrink)
        self._panel(ax, rows, low, high, shrink)
        self._axis(ax, low, high, _FONT * shrink, (start + _PANEL / 2) / width)
        if self.judgements is not None:
            _mark(ax, self.judgements, edges[-1] / width, shrink)
            ax.annotate(
                "\n".join(key),
                (0, 0),
                (0, (3 - below) * shrink),
                xycoords="axes fraction",
                textcoords="offset points",
                va="top",
                fontsize=8 * shrink,
                color=INK,
                **PLAIN,
            )
        return style.whole(ax)

    def _marks_width(self) -> float:
        return 0.0 if self.judgements is None else (_MARK + 2) * max(self.judgements.shape[1], 5)

    def _key(self, width: float) -> list[str]:
        """The lines under the plot that explain its marks."""
        if self.judgements is None:
            return []
        domains = "; ".join(
            f"{letter}\xa0{name}" for letter, name in marks.short_headings(self.judgements).items()
        )
        symbols = "    ".join(
            marks.legend_entry(name) if name else "Empty: not judged"
            for name in marks.present(self.judgements.to_numpy().ravel())
        )
        return [*textwrap.wrap(f"Risk of bias: {domains}", int(width / 4.8)), symbols]

    def _numbers(self, rows: list[Row]) -> list[tuple[Heading, list[str]]]:
        axis = self.axis
        digits = self.digits
        if digits is None:
            own = [
                row.values[1:]
                for row in rows
                if row.kind in ("study", "refit") and row.values is not None
            ]
            with np.errstate(invalid="ignore"):
                width = np.nanmedian(np.ptp(axis(own), axis=1))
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
                [
                    interval(r.values, "Not estimable" if r.kind in ("study", "refit") else "")
                    for r in rows
                ],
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

    def _panel(self, ax: Axes, rows: list[Row], low: float, high: float, shrink: float) -> None:
        ax.axhline(0.5, color=INK, linewidth=0.8)
        panel = Panel(ax, self.axis, low, high, shrink)
        single = ("study", "filled", "refit")
        heaviest = max(row.weight or 0 for row in rows if row.kind in single)
        for y, row in enumerate(rows, 1):
            panel.draw(row, y, heaviest)
            if y % 2 == 0 and row.kind in single:
                ax.axhspan(y - 0.5, y + 0.5, color="#F4F4F4", linewidth=0, zorder=0)
        if self.null is not None and low <= self.axis.even(self.axis(self.null)) <= high:
            look: dict[str, Any] = {"color": GREY, "linewidth": 0.8, "linestyle": ":", "zorder": 1}
            ax.plot(self.axis([self.null] * 2), [0.5, len(rows) + 0.7], **look)

    def _axis(self, ax: Axes, low: float, high: float, size: float, middle: float) -> None:
        ends = self.axis.uneven([low, high])
        ax.spines[["top", "left", "right"]].set_visible(False)
        ax.spines["bottom"].set_bounds(*np.clip(ends, *self.axis.scale.bounds))
        ax.set_xticks(*self.axis.ticks(*ends), fontsize=size)
        ax.set_xticks([], minor=True)
        ax.grid(False)
        ax.set_xlabel(
            self.xlabel,
            x=middle,
            fontsize=size,
            labelpad=4 + 1.7 * size * bool(self.favours),
            **PLAIN,
        )
        if self.favours:
            place = float(np.clip(self.axis(self.null or 0.0), *ends))
            for words, side, align in zip(self.favours, (-1, 1), ("right", "left"), strict=True):
                ax.annotate(
                    words,
                    (place, 0),
                    (0.6 * size * side, -3.1 * size),
                    xycoords=ax.get_xaxis_transform(),
                    textcoords="offset points",
                    ha=align,
                    fontsize=size,
                    color=INK,
                    annotation_clip=False,
                    **PLAIN,
                )


def _widths(columns: list[tuple[Heading, list[str]]], rows: list[Row], count: int) -> Array:
    """A label without cells, such as a note, may run on under the next columns."""
    from .figure import text_width

    bold = [True, *(row.kind in _BOLD for row in rows)]
    table = np.array(
        [
            [text_width(c, _FONT, b) for c, b in zip([h.name, *cells], bold, strict=True)]
            for h, cells in columns
        ]
    )
    widths = table.max(axis=1)
    for above, own in _shared(columns).items():
        lack = text_width(above, _FONT, True) - (widths[own] + _GAP).sum() + _GAP
        widths[own] += max(lack, 0) / len(own)
    own_width = table[0, [True, *(bool(row.cells) for row in rows)]].max()
    widths[0] = max(own_width, widths[0] - (widths[1:count] + _GAP).sum())
    return widths


def _shared(columns: list[tuple[Heading, list[str]]]) -> dict[str, list[int]]:
    names = [heading.above for heading, _ in columns]
    return {name: [j for j, other in enumerate(names) if other == name] for name in names if name}


def _write(
    ax: Axes, columns: list[tuple[Heading, list[str]]], spans: Array, rows: list[Row], size: float
) -> None:
    font = {
        "fontsize": size,
        "va": "center",
        "transform": ax.get_yaxis_transform(),
        "color": INK,
        **PLAIN,
    }
    weights = ["bold", *("bold" if row.kind in _BOLD else "normal" for row in rows)]
    for (heading, cells), span in zip(columns, spans, strict=True):
        for y, words in enumerate([heading.name, *cells]):
            if words:
                ax.text(
                    span[int(heading.align == "right")],
                    y,
                    words,
                    ha=heading.align,
                    fontweight=weights[y],
                    **font,
                )
    for above, own in _shared(columns).items():
        left = spans[own[0], 0]
        right = spans[own[-1], 1]
        ax.text(
            right if len(own) == 1 else (left + right) / 2,
            -1,
            above,
            ha="right" if len(own) == 1 else "center",
            fontweight="bold",
            **font,
        )
        if len(own) > 1:
            ax.axhline(-0.5, left, right, color=GREY, linewidth=0.5)


def _mark(ax: Axes, judgements: pd.DataFrame, left: float, shrink: float) -> None:
    """Draw the judgements from `left`, a share of the width, to the right edge."""
    place = {"transform": ax.get_yaxis_transform()}
    count = judgements.shape[1]
    x = left + (1 - left) * (np.arange(count) + 0.5) / count
    y = np.repeat(judgements.index.to_numpy(), count)
    marks.draw_marks(
        ax, np.tile(x, len(judgements)), y, judgements.to_numpy().ravel(), _MARK * shrink, **place
    )
    font: dict[str, Any] = {
        "fontsize": _FONT * shrink,
        "fontweight": "bold",
        "color": INK,
        "ha": "center",
        "va": "center",
        **place,
    }
    for middle, letter in zip(x, marks.short_headings(judgements), strict=True):
        ax.text(middle, 0, letter, **font)
    ax.text((1 + left) / 2, -1, "Risk of bias", **font)
    ax.axhline(-0.5, left, 1, color=GREY, linewidth=0.5)


def _canvas(ax: Axes | None, width: float, height: float, below: float) -> tuple[Axes, float]:
    """The axes, and the factor by which everything must shrink to fit them."""
    from .figure import new_figure

    if ax is not None:
        box = ax.get_window_extent()
        return ax, min(
            1, *(72 / ax.figure.dpi * np.array([box.width / width, box.height / height]))
        )
    size = np.array([width + 2 * _MARGIN, height + _MARGIN + below])
    figure = new_figure((size[0] / 72, size[1] / 72), None)
    figure.set_layout_engine("none")
    left, bottom, wide, tall = np.array([_MARGIN, below, width, height]) / np.tile(size, 2)
    return figure.add_axes((left, bottom, wide, tall)), 1.0
