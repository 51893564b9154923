"""Have matplotlib draw a figure once, into a scene, and not again for each format."""

from __future__ import annotations

from typing import TYPE_CHECKING, NoReturn, cast

import numpy as np
from matplotlib.backend_bases import GraphicsContextBase, RendererBase
from matplotlib.colors import to_hex
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Transform

from . import scene_files
from .scene import Align, Label, Paint, PaintedPath, Scene

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from matplotlib.font_manager import FontProperties
    from matplotlib.text import Text
    from matplotlib.typing import ColorType

_STEPS = {Path.MOVETO: "M", Path.LINETO: "L", Path.CURVE4: "C", Path.CLOSEPOLY: "Z"}
# Of a line of text, in sizes of the font.
_ASCENT = 0.76
_DESCENT = 0.21


class _BeyondScenes(Exception):
    """The figure has something that a scene cannot hold."""


def as_scene(figure: Figure) -> Scene | None:
    """Return the figure as a scene; None if only matplotlib can save it faithfully."""
    if not scene_files.is_installed():
        return None
    width, height = 72 * figure.get_size_inches()
    recorder = _Recorder(Scene(float(width), float(height)))
    dpi = figure.dpi
    figure.set_dpi(72)
    try:
        figure.draw(recorder)
    except _BeyondScenes:
        return None
    finally:
        figure.set_dpi(dpi)
    return recorder.scene if scene_files.can_write(recorder.scene) else None


def _is_bold(font: FontProperties) -> bool:
    return font.get_weight() in ("bold", 700)


def _paint(colour: ColorType | None, gc: GraphicsContextBase) -> Paint | None:
    if colour is None:
        return None
    rgba = cast(tuple[float, ...], colour)
    opacity = gc.get_alpha() if gc.get_forced_alpha() or len(rgba) < 4 else rgba[3]
    return Paint(to_hex(colour), float(opacity)) if opacity else None


class _Recorder(RendererBase):
    def __init__(self, scene: Scene) -> None:
        super().__init__()
        self.scene = scene
        self.from_top = Affine2D().scale(1, -1).translate(0, scene.height)

    def get_canvas_width_height(self) -> tuple[float, float]:
        return self.scene.width, self.scene.height

    def get_text_width_height_descent(
        self, s: str, prop: FontProperties, ismath: bool | str
    ) -> tuple[float, float, float]:
        size = prop.get_size_in_points()
        width = scene_files.text_width(s, size, _is_bold(prop))
        return width, (_ASCENT + _DESCENT) * size, _DESCENT * size

    def draw_path(
        self,
        gc: GraphicsContextBase,
        path: Path,
        transform: Transform,
        rgbFace: ColorType | None = None,
    ) -> None:
        if gc.get_hatch() or gc.get_clip_path()[0] is not None:
            raise _BeyondScenes
        segments = list(path.iter_segments(transform + self.from_top, simplify=False))
        if any(code not in _STEPS for _, code in segments):
            raise _BeyondScenes
        steps = [(_STEPS[code], numbers.tolist()) for numbers, code in segments]
        face = _paint(rgbFace, gc)
        edge = _paint(gc.get_rgb(), gc) if gc.get_linewidth() else None
        clip = None
        if box := gc.get_clip_rectangle():
            clip = (box.x0, self.scene.height - box.y1, box.width, box.height)
        dashes = gc.get_dashes()[1]
        if steps and (face or edge):
            lengths = [] if dashes is None else np.asarray(dashes, dtype=float).tolist()
            self.scene.shapes.append(
                PaintedPath(steps, face, edge, gc.get_linewidth(), lengths, clip)
            )

    def draw_text(
        self,
        gc: GraphicsContextBase,
        x: float,
        y: float,
        s: str,
        prop: FontProperties,
        angle: float,
        ismath: bool | str = False,
        mtext: Text | None = None,
    ) -> None:
        if ismath or prop.get_style() != "normal":
            raise _BeyondScenes
        size = prop.get_size_in_points()
        # Text keeps its alignment in an SVG, where a browser may take another font.
        align = cast(Align, mtext.get_horizontalalignment()) if mtext and not angle else "left"
        x += scene_files.SHARE_BEFORE[align] * scene_files.text_width(s, size, _is_bold(prop))
        colour = to_hex(gc.get_rgb())
        self.scene.labels.append(Label(x, y, s, size, align, _is_bold(prop), colour, angle))

    def draw_image(self, *args: object, **kwargs: object) -> NoReturn:
        raise _BeyondScenes

    draw_tex = draw_gouraud_triangles = draw_image
