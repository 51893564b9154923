"""What needs matplotlib at import time. Other modules import this one inside their functions."""

from __future__ import annotations

import io
from functools import lru_cache

from ..exceptions import require

require("matplotlib", "plot")

from matplotlib import figure, font_manager, textpath  # noqa: E402


class Figure(figure.Figure):
    """A figure that shows itself in a notebook without pyplot."""

    def _repr_png_(self) -> bytes:
        out = io.BytesIO()
        self.savefig(out, format="png")
        return out.getvalue()


def text_width(words: str, size: float, bold: bool = False) -> float:
    """The width of one line in points, with a little to spare for hinting."""
    font = font_manager.FontProperties(size=size, weight="bold" if bold else "normal")
    return 1.04 * _measurer().get_text_width_height_descent(words, font, False)[0] if words else 0.0


@lru_cache
def _measurer() -> textpath.TextToPath:
    return textpath.TextToPath()
