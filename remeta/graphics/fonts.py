"""Fonts for labels in any script."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import AbstractContextManager
from functools import cache

from matplotlib import font_manager
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from ..exceptions import MissingGlyphWarning
from ..record import warn
from ..silence import silenced


@cache
def _characters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):
        return frozenset()


@cache
def _family_with(character: str) -> str | None:
    fonts = sorted(font_manager.fontManager.ttflist, key=lambda f: ("Sans" not in f.name, f.name))
    # That font has a placeholder for every character.
    usable = (font for font in fonts if not font.name.startswith("Last Resort"))
    return next((font.name for font in usable if ord(character) in _characters(font.fname)), None)


def cover(font: FontProperties, words: str) -> set[str]:
    """Add installed families for the characters that a font lacks, and return those left over."""
    if words.isascii():
        return set()
    available = _characters(font_manager.findfont(font))
    families = {c: _family_with(c) for c in words if ord(c) not in available and c.isprintable()}
    font.set_family([*dict.fromkeys([*font.get_family(), *filter(None, families.values())])])
    return {character for character, family in families.items() if family is None}


def cover_all(texts: Iterable[Text]) -> None:
    """Give a figure's texts fonts that have their characters, and warn once of the rest."""
    lacking = set().union(*(cover(text.get_fontproperties(), text.get_text()) for text in texts))
    if lacking:
        warn(
            f"No installed font has the characters {''.join(sorted(lacking)[:20])}, so the plot "
            "shows boxes for them. Install one, such as Noto Sans for that script, and clear "
            "matplotlib's font cache; or use other labels.",
            MissingGlyphWarning,
        )


def quietly() -> AbstractContextManager[None]:
    """Silence matplotlib's warning for each character that a font lacks."""
    return silenced(message="Glyph .* missing|Matplotlib currently does not support")
