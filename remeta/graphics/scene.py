"""A figure as a list of plain shapes, which is far quicker to make and to save than matplotlib's.

Lengths are in points, from the top left corner.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from .style import INK

Align: TypeAlias = Literal["left", "center", "right"]
Point: TypeAlias = tuple[float, float]


class Label(NamedTuple):
    """One line of text, whose baseline is at `y`. It is turned anticlockwise by `degrees`."""

    x: float
    y: float
    words: str
    size: float
    align: Align = "left"
    bold: bool = False
    colour: str = INK
    degrees: float = 0.0


class Line(NamedTuple):
    """A straight line."""

    start: Point
    end: Point
    colour: str
    width: float
    dotted: bool = False


class Polygon(NamedTuple):
    """A filled polygon, with an edge if that has a `width`."""

    corners: list[Point]
    face: str
    edge: str = INK
    width: float = 0.0


class Circle(NamedTuple):
    """A filled circle with an edge."""

    centre: Point
    radius: float
    face: str
    edge: str
    width: float


class Paint(NamedTuple):
    """A colour, and how much it covers."""

    colour: str
    opacity: float


class PaintedPath(NamedTuple):
    """A shape of any other kind. Its `steps` are those of an SVG path: M, L, C and Z.

    Only what lies within `clip`, which is (left, top, width, height), is seen.
    """

    steps: list[tuple[str, list[float]]]
    face: Paint | None
    edge: Paint | None
    width: float
    dashes: list[float]
    clip: tuple[float, float, float, float] | None


Shape: TypeAlias = Line | Polygon | Circle | PaintedPath


@dataclass(frozen=True)
class Scene:
    """A figure as plain shapes and text, which can be saved without matplotlib.

    Later `shapes` cover earlier ones, and the `labels` lie on top.
    """

    width: float
    height: float
    shapes: list[Shape] = field(default_factory=list)
    labels: list[Label] = field(default_factory=list)
