"""What a forest plot is drawn on: matplotlib's axes, or a scene.

Heights are in rows, from the headings at 0 downwards. An `x` is a value as the axis shows it, and a
`share` is a part of the plot's whole width.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np

from ..core.numerics.linalg import Array
from . import marks
from .scene import Align, Circle, Label, Line, Point, Polygon, Scene, Shape
from .style import GREY, INK, PLAIN, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In points.
FONT = 9.0
ROW = 15.5
MARK = 11.5
KEY_LINE = 11.0
MARGIN = 4.0
_TICK = 3.5
_BAND = "#F4F4F4"
# How far the baseline lies below the middle of a line of text, in sizes of the font.
_TO_BASELINE = 0.3

Marker: TypeAlias = Literal["s", "o", "<", ">"]
_CORNERS: dict[Marker, list[Point]] = {
    "s": [(-1, -1), (1, -1), (1, 1), (-1, 1)],
    "<": [(-1, 0), (1, -1), (1, 1)],
    ">": [(1, 0), (-1, -1), (-1, 1)],
}


class Frame(NamedTuple):
    """The size and coordinates of a forest plot.

    Its `width`, and the room `below` its last row, are in points. `top` and `bottom` are in rows.
    `xlim` has the values that the axis would reach at the edges of the whole plot.
    """

    width: float
    top: float
    bottom: float
    below: float
    axis: Axis
    xlim: Array
    row: float = ROW

    @property
    def height(self) -> float:
        """The height of all the rows, in points."""
        return self.row * (self.bottom - self.top + 0.3)


class Ruler(NamedTuple):
    """The axis under the panel. Its label is at the share `middle`; `favours` meet at `null`."""

    ends: Array
    ticks: Array
    tick_labels: list[str]
    label: str
    middle: float
    favours: tuple[str, str] | None
    null: float


class Diamond(NamedTuple):
    """The look of a diamond. `half` is half its height, and it covers those of a lower `layer`."""

    kind: str
    half: float
    face: str
    edge: str
    layer: float


class Canvas(Protocol):
    """The drawing operations that a forest plot needs."""

    def text(self, share: float, y: float, words: str, align: Align, bold: bool) -> None:
        """Write a cell."""

    def rule(self, y: float, left: float, right: float, colour: str, width: float) -> None:
        """Draw a line between two shares."""

    def band(self, y: float) -> None:
        """Shade a row."""

    def null_line(self, x: float, bottom: float) -> None:
        """Draw the dotted line of no effect."""

    def interval(self, limits: Sequence[float], y: float, colour: str, width: float) -> None:
        """Draw a line between two values."""

    def marker(self, x: float, y: float, kind: Marker, size: float, face: str, edge: str) -> None:
        """Draw a square, a circle or the head of an arrow."""

    def diamond(self, values: Array, y: float, look: Diamond) -> None:
        """Draw an estimate with its lower and upper limit."""

    def judgements(self, shares: Array, y: Array, judgements: Array) -> None:
        """Draw a mark of the risk of bias at each place."""

    def ruler(self, ruler: Ruler) -> None:
        """Draw the axis."""

    def key(self, lines: list[str]) -> None:
        """Write the small lines at the foot."""


def caption_height(favours: tuple[str, str] | None) -> float:
    """Return the room that the captions of the two sides take, in points."""
    return ROW + KEY_LINE * max(words.count("\n") for words in favours) if favours else 0.0


def _outline(values: Array, y: float, half: float) -> tuple[list[float], list[float]]:
    centre, lower, upper = values
    return [lower, centre, upper, centre], [y, y - half, y, y + half]


def stacked_axes(frames: list[Frame]) -> list[Axes]:
    """Return the axes of a new figure that has room for these plots, the first at the top."""
    from .figure import new_figure

    heights = [frame.height + MARGIN + frame.below for frame in frames]
    size = np.array([max(frame.width for frame in frames) + 2 * MARGIN, sum(heights)])
    figure = new_figure((size[0] / 72, size[1] / 72), None)
    figure.set_layout_engine("none")
    axes = []
    for j, frame in enumerate(frames):
        bottom = sum(heights[j + 1 :]) + frame.below
        box = np.array([MARGIN, bottom, frame.width, frame.height]) / np.tile(size, 2)
        axes.append(figure.add_axes((box[0], box[1], box[2], box[3])))
    return axes


class AxesCanvas:
    """A user's axes, within which everything shrinks if it must; or else a new figure's."""

    def __init__(self, frame: Frame, ax: Axes | None) -> None:
        self.frame = frame
        self.shrink = 1.0
        if ax is None:
            (ax,) = stacked_axes([frame])
        else:
            box = ax.get_window_extent()
            room = (
                72 / ax.figure.dpi * np.array([box.width / frame.width, box.height / frame.height])
            )
            self.shrink = min(1, *room)
        self.ax = ax
        self.size = FONT * self.shrink
        scale = "log" if frame.axis.log else "linear"
        ax.set(xscale=scale, ylim=(frame.bottom, frame.top), yticks=[])
        ax.set_xlim(*frame.xlim)

    def text(self, share: float, y: float, words: str, align: Align, bold: bool) -> None:
        """Write a cell."""
        self.ax.text(
            share,
            y,
            words,
            ha=align,
            va="center",
            fontsize=self.size,
            fontweight="bold" if bold else "normal",
            color=INK,
            transform=self.ax.get_yaxis_transform(),
            **PLAIN,
        )

    def rule(self, y: float, left: float, right: float, colour: str, width: float) -> None:
        """Draw a line between two shares."""
        self.ax.axhline(y, left, right, color=colour, linewidth=width)

    def band(self, y: float) -> None:
        """Shade a row."""
        self.ax.axhspan(y - 0.5, y + 0.5, color=_BAND, linewidth=0, zorder=0)

    def null_line(self, x: float, bottom: float) -> None:
        """Draw the dotted line of no effect."""
        self.ax.plot([x, x], [0.5, bottom], color=GREY, linewidth=0.8, linestyle=":", zorder=1)

    def interval(self, limits: Sequence[float], y: float, colour: str, width: float) -> None:
        """Draw a line between two values."""
        width *= self.shrink
        self.ax.plot(limits, [y, y], color=colour, linewidth=width, solid_capstyle="butt")

    def marker(self, x: float, y: float, kind: Marker, size: float, face: str, edge: str) -> None:
        """Draw a square, a circle or the head of an arrow."""
        size *= self.shrink
        (line,) = self.ax.plot(x, y, kind, color=edge, markerfacecolor=face, markersize=size)
        if kind in "<>":
            line.set(zorder=4, gid="arrow")

    def diamond(self, values: Array, y: float, look: Diamond) -> None:
        """Draw an estimate with its lower and upper limit."""
        self.ax.fill(
            *_outline(values, y, look.half),
            linewidth=0.8,
            facecolor=look.face,
            edgecolor=look.edge,
            zorder=look.layer,
            gid=look.kind,
        )

    def judgements(self, shares: Array, y: Array, judgements: Array) -> None:
        """Draw a mark of the risk of bias at each place."""
        place = self.ax.get_yaxis_transform()
        marks.draw_marks(self.ax, shares, y, judgements, MARK * self.shrink, transform=place)

    def ruler(self, ruler: Ruler) -> None:
        """Draw the axis."""
        ax = self.ax
        size = self.size
        ax.spines[["top", "left", "right"]].set_visible(False)
        ax.spines["bottom"].set_bounds(*ruler.ends)
        ax.set_xticks(ruler.ticks, ruler.tick_labels, fontsize=size)
        ax.set_xticks([], minor=True)
        ax.grid(False)
        pad = 4 + self.shrink * caption_height(ruler.favours)
        ax.set_xlabel(ruler.label, x=ruler.middle, fontsize=size, labelpad=pad, **PLAIN)
        for words, side in zip(ruler.favours or (), (-1, 1), strict=False):
            ax.annotate(
                words,
                (ruler.null, 0),
                (0.6 * size * side, -2.3 * size),
                xycoords=ax.get_xaxis_transform(),
                textcoords="offset points",
                ha="right" if side < 0 else "left",
                va="top",
                fontsize=size,
                color=INK,
                annotation_clip=False,
                **PLAIN,
            )

    def key(self, lines: list[str]) -> None:
        """Write the small lines at the foot."""
        self.ax.annotate(
            "\n".join(lines),
            (0, 0),
            (0, (3 + KEY_LINE * len(lines) - self.frame.below) * self.shrink),
            xycoords="axes fraction",
            textcoords="offset points",
            va="top",
            fontsize=FONT * self.shrink,
            color=INK,
            **PLAIN,
        )


class SceneCanvas:
    """A new scene, which looks as the axes would."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        self.left, self.right = frame.axis.even(frame.xlim).tolist()
        self.layers: dict[float, list[Shape]] = {}
        self.labels: list[Label] = []

    @property
    def scene(self) -> Scene:
        """What has been drawn."""
        frame = self.frame
        shapes = [shape for layer in sorted(self.layers) for shape in self.layers[layer]]
        height = frame.height + MARGIN + frame.below
        return Scene(frame.width + 2 * MARGIN, height, shapes, self.labels)

    def _add(self, layer: float, shape: Shape) -> None:
        self.layers.setdefault(layer, []).append(shape)

    def _across(self, share: float) -> float:
        return float(MARGIN + share * self.frame.width)

    def _down(self, y: float) -> float:
        frame = self.frame
        return float(MARGIN + frame.height * (y - frame.top) / (frame.bottom - frame.top))

    def _at(self, x: float, y: float) -> Point:
        even = np.log(x) if self.frame.axis.log else x
        return self._across((even - self.left) / (self.right - self.left)), self._down(y)

    def text(self, share: float, y: float, words: str, align: Align, bold: bool) -> None:
        """Write a cell."""
        baseline = self._down(y) + _TO_BASELINE * FONT
        self.labels.append(Label(self._across(share), baseline, words, FONT, align, bold))

    def rule(self, y: float, left: float, right: float, colour: str, width: float) -> None:
        """Draw a line between two shares."""
        y = self._down(y)
        self._add(2, Line((self._across(left), y), (self._across(right), y), colour, width))

    def band(self, y: float) -> None:
        """Shade a row."""
        corners = [(self._across((1 + x) / 2), self._down(y + dy / 2)) for x, dy in _CORNERS["s"]]
        self._add(0, Polygon(corners, _BAND))

    def null_line(self, x: float, bottom: float) -> None:
        """Draw the dotted line of no effect."""
        self._add(1, Line(self._at(x, 0.5), self._at(x, bottom), GREY, 0.8, dotted=True))

    def interval(self, limits: Sequence[float], y: float, colour: str, width: float) -> None:
        """Draw a line between two values."""
        if not np.isnan(limits).any():
            self._add(2, Line(self._at(limits[0], y), self._at(limits[1], y), colour, width))

    def marker(self, x: float, y: float, kind: Marker, size: float, face: str, edge: str) -> None:
        """Draw a square, a circle or the head of an arrow."""
        x, y = self._at(x, y)
        if kind == "o":
            self._add(2, Circle((x, y), size / 2, face, edge, 1.0))
            return
        corners = [(x + dx * size / 2, y + dy * size / 2) for dx, dy in _CORNERS[kind]]
        self._add(2 if kind == "s" else 4, Polygon(corners, face, edge, 1.0))

    def diamond(self, values: Array, y: float, look: Diamond) -> None:
        """Draw an estimate with its lower and upper limit."""
        if not np.isnan(values).any():
            corners = list(map(self._at, *_outline(values, y, look.half)))
            self._add(look.layer, Polygon(corners, look.face, look.edge, 0.8))

    def judgements(self, shares: Array, y: Array, judgements: Array) -> None:
        """Draw a mark of the risk of bias at each place."""
        for share, row, judgement in zip(shares, y, judgements, strict=True):
            circle, symbol = marks.as_shapes(
                (self._across(share), self._down(row)), judgement, MARK
            )
            self._add(3, circle)
            self.labels.append(symbol)

    def ruler(self, ruler: Ruler) -> None:
        """Draw the axis."""
        bottom = self.frame.bottom
        y = self._down(bottom)
        self.interval(ruler.ends.tolist(), bottom, INK, 0.8)
        for tick, words in zip(ruler.ticks, ruler.tick_labels, strict=True):
            x = self._at(tick, bottom)[0]
            self._add(2, Line((x, y), (x, y + _TICK), INK, 0.8))
            self.labels.append(Label(x, y + 2 * _TICK + 0.8 * FONT, words, FONT, "center"))
        y += 3.1 * FONT
        if ruler.favours:
            x = self._at(ruler.null, bottom)[0]
            for j, words in enumerate(ruler.favours[0].split("\n")):
                self.labels.append(Label(x - 0.6 * FONT, y + KEY_LINE * j, words, FONT, "right"))
            for j, words in enumerate(ruler.favours[1].split("\n")):
                self.labels.append(Label(x + 0.6 * FONT, y + KEY_LINE * j, words, FONT))
            y += caption_height(ruler.favours)
        self.labels.append(Label(self._across(ruler.middle), y, ruler.label, FONT, "center"))

    def key(self, lines: list[str]) -> None:
        """Write the small lines at the foot."""
        top = self._down(self.frame.bottom) + self.frame.below - KEY_LINE * len(lines)
        for j, words in enumerate(lines):
            self.labels.append(Label(MARGIN, top + KEY_LINE * (j + 0.4), words, FONT))
