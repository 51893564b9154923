"""The text of the HTML that a Cochrane download holds."""

from __future__ import annotations

import re
from html import unescape
from html.parser import HTMLParser

# What RevMan Web writes in a cell of one line. Other angle brackets there are the authors' own.
_STYLE_TAG = re.compile(r"</?(?:b|i|u|em|strong|sub|sup)>")
_ENTITY = re.compile(r"&(?:[A-Za-z]+|#\d+|#x[\dA-Fa-f]+);")


class _Paragraphs(HTMLParser):
    """Collects the text of a page or of a cell, block by block."""

    def __init__(self) -> None:
        super().__init__()
        self.blocks = [""]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag in ("p", "br", "div", "li", "h1", "h2", "h3"):
            self.blocks.append("")

    def handle_data(self, data: str) -> None:
        self.blocks[-1] += data


def paragraphs_of(markup: str) -> list[str]:
    """Return the paragraphs of some HTML as plain text."""
    parser = _Paragraphs()
    parser.feed(markup)
    parser.close()
    return [" ".join(block.split()) for block in parser.blocks if block.strip()]


def without_markup(cell: str) -> str:
    """Return the text of a cell that RevMan Web may have written, with a line for each paragraph.

    Text that was typed by hand, such as "p < 0.05" or "R&D", stays as it is.
    """
    if cell.startswith(("<p>", "<p ")):
        return "\n".join(paragraphs_of(cell))
    return _ENTITY.sub(lambda entity: unescape(entity[0]), _STYLE_TAG.sub("", cell))
