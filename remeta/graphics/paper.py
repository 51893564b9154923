"""The room that a figure has on the page of a report, and text wrapped to fit it."""

from __future__ import annotations

import re
from collections.abc import Callable

# In inches. The text fits A4, and also US Letter.
TEXT_WIDTH = 7.0
TEXT_HEIGHT = 9.4
# In points. No type on the page is smaller.
SMALLEST_TYPE = 7.0


def widest_figure(font: float) -> float:
    """Return the width in points from which a figure in this type can still shrink to the page."""
    return 72 * TEXT_WIDTH * font / SMALLEST_TYPE


def wrapped(words: str, room: float, width_of: Callable[[str], float]) -> list[str]:
    """Break text into lines no wider than `room`: at spaces, or within a word that is wider."""
    if width_of(words) <= room:
        return [words]
    lines: list[str] = []
    # A number stays with its name, as in "p = 0.03".
    for word in re.split(r"(?<![=<]) (?![=<]|df\b)", words):
        if lines and width_of(f"{lines[-1]} {word}") <= room:
            lines[-1] += f" {word}"
            continue
        while len(word) > 1 and width_of(word) > room:
            cut = max(int(len(word) * room / width_of(word)) - 1, 1)
            lines.append(word[:cut])
            word = word[cut:]
        lines.append(word)
    return lines
