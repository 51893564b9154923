"""What needs matplotlib at import time. Other modules import this one inside their functions."""

from __future__ import annotations

import io
from functools import lru_cache
from typing import Any, Literal

from ..exceptions import require

require("matplotlib", "plot")

import matplotlib  # noqa: E402
from matplotlib import figure, font_manager, text, textpath  # noqa: E402
from matplotlib.backend_bases import RendererBase  # noqa: E402
from matplotlib.transforms import Bbox  # noqa: E402

from . import fonts  # noqa: E402
from .managed import MANAGED  # noqa: E402


class Figure(figure.Figure):
    """A figure that a notebook shows once, whatever the backend."""

    _has_fonts = False

    def _find_fonts(self) -> None:
        if not self._has_fonts:
            self._has_fonts = True
            fonts.cover_all(self.findobj(text.Text))

    def draw(self, renderer: RendererBase) -> None:
        """Draw the figure, with fonts that have its characters."""
        self._find_fonts()
        with fonts.quietly():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **kwargs: Any) -> Bbox:
        """Return the figure's bounding box, measured with the fonts that `draw` uses."""
        self._find_fonts()
        with fonts.quietly():
            return super().get_tightbbox(*args, **kwargs)

    def _repr_mimebundle_(self, **_: object) -> None:
        # The inline backend would show it again at the end of the cell.
        if self.canvas.manager is not None and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)

    def _repr_png_(self) -> bytes:
        out = io.BytesIO()
        self.savefig(out, format="png")
        return out.getvalue()


def new_figure(size: tuple[float, float], layout: Literal["constrained"] | None) -> figure.Figure:
    """A figure of this size in inches. It is pyplot's current one, except within `unmanaged`."""
    if not MANAGED.get():
        return Figure(figsize=size, layout=layout)
    from matplotlib import pyplot

    return pyplot.figure(figsize=size, layout=layout, FigureClass=Figure)


def text_width(words: str, size: float, bold: bool = False) -> float:
    """Return the width of one line in points, with a little to spare for hinting."""
    font = font_manager.FontProperties(size=size, weight="bold" if bold else "normal")
    lacking = fonts.cover(font, words)
    # A box is about as wide as the widest letter.
    words = words.translate(dict.fromkeys(map(ord, lacking), "W"))
    return 1.04 * _measurer().get_text_width_height_descent(words, font, False)[0] if words else 0.0


@lru_cache
def _measurer() -> textpath.TextToPath:
    return textpath.TextToPath()
