"""A flow diagram: boxes that lead down into one, each perhaps with another beside it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from typing import TYPE_CHECKING, Literal, NamedTuple

from . import style
from .style import GREY, INK, PLAIN

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Phase = Literal["Identification", "Screening", "Included", ""]

# In points.
_WIDTH = 480.0
_FONT = 8.0
_LINE = 10.5
_GAP = 18.0
_PAD = 5.0
_LETTER = 4.7
_BAND = 18.0
_BAND_GAP = 8.0


class FlowBox(NamedTuple):
    """One box of a PRISMA flow diagram, with its text in `words`.

    `leaving` is the text of the box beside it, on the records excluded there, and `sources` are
    the boxes that lead into it. Its `phase`, if known, is named in a band at the left.
    """

    words: str
    leaving: str = ""
    sources: tuple[FlowBox, ...] = ()
    phase: Phase = ""

    @property
    def strands(self) -> int:
        """The number of columns of boxes that lead into it."""
        return sum(source.strands for source in self.sources) or 1


class _Placed(NamedTuple):
    """A box, its column (`strand`), its row from the bottom (`level`), and where it leads."""

    box: FlowBox
    strand: int
    level: int
    target: _Placed | None


def _placed(last: FlowBox) -> list[_Placed]:
    """Return the place of each box down to `last`. Those that identify records are on top."""

    def walk(place: _Placed) -> Iterator[_Placed]:
        yield place
        strand = place.strand
        for source in place.box.sources:
            yield from walk(_Placed(source, strand, place.level + 1, place))
            strand += source.strands

    places = list(walk(_Placed(last, 0, 0, None)))
    top = 1 + max(place.level for place in places if place.box.phase != "Identification")
    return [
        place._replace(level=top) if place.box.phase == "Identification" else place
        for place in places
    ]


def plot_flow(last: FlowBox) -> Figure:
    """Draw the diagram that ends in this box."""
    margin = (_BAND + _BAND_GAP) * bool(last.phase)
    width = (_WIDTH - margin + _GAP) / (2 * last.strands) - _GAP
    letters = max(int((width - 2 * _PAD) / _LETTER), 8)

    def lines(words: str) -> list[str]:
        # A count stays on one line.
        unbroken = words.replace("(n = ", "(n\xa0=\xa0")
        return [part for line in unbroken.splitlines() for part in textwrap.wrap(line, letters)]

    places = _placed(last)
    heights = [0.0] * (1 + max(place.level for place in places))
    phases: dict[str, set[int]] = {}
    for box, _, level, _ in places:
        count = max(len(lines(box.words)), len(lines(box.leaving)))
        heights[level] = max(heights[level], _LINE * count + 2 * _PAD)
        if box.phase:
            phases.setdefault(box.phase, set()).add(level)
    for phase, levels in phases.items():
        # A band is as long as its name at least.
        for level in levels:
            heights[level] = max(heights[level], (_LETTER * len(phase) + 2 * _PAD) / len(levels))
    lows = [sum(heights[:level]) + level * _GAP for level in range(len(heights))]
    highs = [low + height for low, height in zip(lows, heights, strict=True)]
    ax = style.axes(None, "", "", ((_WIDTH + 4) / 72, (highs[-1] + 4) / 72))
    figure = style.whole(ax)
    figure.set_layout_engine("none")
    ax.set_position((0, 0, 1, 1))
    ax.set(xlim=(-2, _WIDTH + 2), ylim=(-2, highs[-1] + 2))
    ax.set_axis_off()

    def draw(words: str, left: float, level: int, face: str) -> None:
        _rectangle(ax, left, left + width, lows[level], highs[level], face)
        middle = (lows[level] + highs[level]) / 2
        text = "\n".join(lines(words))
        ax.text(left + _PAD, middle, text, va="center", fontsize=_FONT, **PLAIN)

    def left_of(strand: int) -> float:
        return margin + strand * 2 * (width + _GAP)

    for box, strand, level, target in places:
        left = left_of(strand)
        draw(box.words, left, level, "#EEF6FB")
        if box.leaving:
            draw(box.leaving, left + width + _GAP, level, "white")
            middle = (lows[level] + highs[level]) / 2
            _arrow(ax, [left + width, left + width + _GAP], [middle, middle], ">")
        if target:
            start, end = left + width / 2, left_of(target.strand) + width / 2
            tip = highs[target.level]
            bend = tip + 0.6 * _GAP
            _arrow(ax, [start, start, end, end], [lows[level], bend, bend, tip], "v")
    for phase, levels in phases.items():
        low, high = lows[min(levels)], highs[max(levels)]
        _rectangle(ax, 0, _BAND, low, high, "#CFE4F2")
        middle = (low + high) / 2
        ax.text(
            _BAND / 2, middle, phase, rotation=90, ha="center", va="center", fontsize=_FONT, **PLAIN
        )
    return figure


def _rectangle(ax: Axes, left: float, right: float, low: float, high: float, face: str) -> None:
    corners = [left, right, right, left], [low, low, high, high]
    ax.fill(*corners, facecolor=face, edgecolor=GREY, linewidth=0.8)


def _arrow(ax: Axes, x: list[float], y: list[float], head: str) -> None:
    ax.plot(x, y, color=INK, linewidth=0.8)
    # The tip of the head touches the box.
    ax.plot(x[-1] - 2.5 * (head == ">"), y[-1] + 2.5 * (head == "v"), head, color=INK, markersize=4)
