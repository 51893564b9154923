"""A flow diagram: boxes that lead down into one, each perhaps with another beside it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

from . import style
from .style import GREY, INK, PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points.
_WIDTH = 480.0
_FONT = 8.0
_LINE = 10.5
_GAP = 18.0
_PAD = 5.0
_LETTER = 4.7


class FlowBox(NamedTuple):
    """A box with its `words`, the box beside it of those who leave there, and those above it."""

    words: str
    leaving: str = ""
    sources: tuple[FlowBox, ...] = ()

    @property
    def strands(self) -> int:
        """The number of columns of boxes that lead into it."""
        return sum(source.strands for source in self.sources) or 1

    @property
    def depth(self) -> int:
        """The number of rows of boxes from it up to the top."""
        return 1 + max((source.depth for source in self.sources), default=0)


def _placed(box: FlowBox, strand: int, level: int) -> Iterator[tuple[FlowBox, int, int]]:
    """Yield each box with its strand from the left, and its level from the bottom."""
    yield box, strand, level
    for source in box.sources:
        yield from _placed(source, strand, level + 1)
        strand += source.strands


def plot_flow(last: FlowBox) -> Figure:
    """Draw the diagram that ends in this box."""
    width = (_WIDTH + _GAP) / (2 * last.strands) - _GAP
    letters = max(int((width - 2 * _PAD) / _LETTER), 8)

    def lines(words: str) -> list[str]:
        # A count stays on one line.
        unbroken = words.replace("(n = ", "(n\xa0=\xa0")
        return [part for line in unbroken.splitlines() for part in textwrap.wrap(line, letters)]

    boxes = list(_placed(last, 0, 0))
    heights = [0.0] * last.depth
    for box, _, level in boxes:
        count = max(len(lines(box.words)), len(lines(box.leaving)))
        heights[level] = max(heights[level], _LINE * count + 2 * _PAD)
    middles = [sum(heights[:j]) + j * _GAP + height / 2 for j, height in enumerate(heights)]
    top = sum(heights) + (last.depth - 1) * _GAP
    ax = style.axes(None, "", "", ((_WIDTH + 4) / 72, (top + 4) / 72))
    figure = style.whole(ax)
    figure.set_layout_engine("none")
    ax.set_position((0, 0, 1, 1))
    ax.set(xlim=(-2, _WIDTH + 2), ylim=(-2, top + 2))
    ax.set_axis_off()

    def draw(words: str, left: float, level: int, face: str) -> None:
        low, high = (middles[level] + side * heights[level] / 2 for side in (-1, 1))
        corners = [left, left + width, left + width, left], [low, low, high, high]
        ax.fill(*corners, facecolor=face, edgecolor=GREY, linewidth=0.8)
        text = "\n".join(lines(words))
        ax.text(left + _PAD, middles[level], text, va="center", fontsize=_FONT, **PLAIN)

    pitch = 2 * (width + _GAP)
    for box, strand, level in boxes:
        left = strand * pitch
        middle = middles[level]
        draw(box.words, left, level, "#EEF6FB")
        if box.leaving:
            draw(box.leaving, left + width + _GAP, level, "white")
            _arrow(ax, [left + width, left + width + _GAP], [middle, middle], ">")
        x = start = left + width / 2
        end = middle + heights[level] / 2
        for source in box.sources:
            ys = [end + _GAP, end + 0.6 * _GAP, end + 0.6 * _GAP, end]
            _arrow(ax, [start, start, x, x], ys, "v")
            start += source.strands * pitch
    return figure


def _arrow(ax: Axes, x: list[float], y: list[float], head: str) -> None:
    ax.plot(x, y, color=INK, linewidth=0.8)
    # The tip of the head touches the box.
    ax.plot(x[-1] - 2.5 * (head == ">"), y[-1] + 2.5 * (head == "v"), head, color=INK, markersize=4)
