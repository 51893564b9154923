"""The text of the HTML that a Cochrane download holds."""

from __future__ import annotations

from html.parser import HTMLParser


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
