"""Write a document as a Word file, with real headings, tables and numbered captions."""

from __future__ import annotations

import io
import re
import zipfile
from collections import Counter
from functools import singledispatchmethod

import numpy as np
from docx.opc.constants import CONTENT_TYPE, RELATIONSHIP_TYPE
from docx.opc.packuri import PackURI
from docx.opc.part import Part

from .._version import __version__
from ..graphics.paper import SMALLEST_TYPE, TEXT_HEIGHT, TEXT_WIDTH
from ..results.table import Table
from . import word_markup as markup
from .blocks import (
    Block,
    Document,
    Footnoted,
    Listing,
    Paragraph,
    Picture,
    References,
    Section,
    WordyTable,
)
from .word_styles import (
    ANSWER,
    CAUTION,
    CELL,
    CODE,
    CONTENTS,
    FOOTNOTE,
    HEADER_FILL,
    blank_document,
)

_STYLES = {"plain": None, "answer": ANSWER, "caution": CAUTION, "footnote": FOOTNOTE}
# Inches of a page that a figure leaves for its heading and caption.
_FOR_CAPTION = 1.0
# In inches. A taller figure shrinks towards this, so that it leaves no large gap before it.
_GOOD_HEIGHT = 3.8
# A row with a cell of more letters may go on over the page.
_LONG_CELL = 250
# A table of up to so many rows stays on one page.
_SHORT_TABLE = 6


def as_word(document: Document) -> bytes:
    """Return the content of the file."""
    writer = _WordWriter()
    writer.paragraph(markup.run(document.title), "Title")
    writer.blocks(document.opening)
    if document.is_long:
        writer.contents(document.whole)
    for number, section in enumerate(document.whole, 1):
        writer.section(section, (number,))
    word = writer.word
    word.element.body[:0] = markup.parsed(writer.body)
    about = word.core_properties
    about.title = markup.allowed(document.title)[:255]
    about.author = ""
    about.last_modified_by = "remeta"
    about.comments = f"Made with remeta {__version__}"
    for date in about._element.xpath("dcterms:created | dcterms:modified"):
        about._element.remove(date)
    content = io.BytesIO()
    word.save(content)
    return _without_dates(content)


def _without_dates(saved: io.BytesIO) -> bytes:
    """Pack the parts again without their times, so that the same input gives the same file."""
    content = io.BytesIO()
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(content, "w") as new:
        for name in old.namelist():
            packing = zipfile.ZIP_STORED if name.endswith(".png") else zipfile.ZIP_DEFLATED
            new.writestr(zipfile.ZipInfo(name), old.read(name), packing)
    return content.getvalue()


def _unbroken(words: str) -> str:
    return words.replace("< 0.001", "<\N{NO-BREAK SPACE}0.001")


def _bookmark(place: tuple[int, ...]) -> str:
    """Return the name of a section's bookmark, with the prefix that makes Word hide it."""
    return "_Toc" + "_".join(map(str, place))


class _WordWriter:
    """Collects the markup of the `body`, and adds its pictures to the file."""

    def __init__(self) -> None:
        self.word = blank_document()
        self.style_ids = {style.name: style.style_id for style in self.word.styles}
        self.body: list[str] = []
        self.numbers: Counter[str] = Counter()
        self.after_table = False

    def paragraph(self, runs: str, style: str | None = None, *settings: str) -> None:
        self.body.append(markup.paragraph(runs, style and self.style_ids[style], *settings))

    def _after_gap(self) -> str:
        return markup.SPACE_BEFORE if self.after_table else ""

    def blocks(self, blocks: list[Block]) -> None:
        for block in blocks:
            self.add(block)
            self.after_table = isinstance(block, Table)

    def contents(self, sections: list[Section]) -> None:
        """Add the table of contents: a link to each section, and to each comparison's outcomes."""
        self.paragraph(
            markup.run("Contents", bold=True), None, markup.KEEP_WITH_NEXT, self._after_gap()
        )
        for i, section in enumerate(sections, 1):
            self.paragraph(markup.link(section.heading, _bookmark((i,))), CONTENTS[0])
            for j, part in enumerate([] if section.anchor else section.parts, 1):
                self.paragraph(markup.link(part.heading, _bookmark((i, j))), CONTENTS[1])

    def section(self, section: Section, place: tuple[int, ...]) -> None:
        """Add a section. `place` has its number at each level."""
        self.numbers["Heading"] += 1
        self.paragraph(
            markup.bookmarked(section.heading, _bookmark(place), self.numbers["Heading"]),
            f"Heading {len(place)}",
            markup.NEW_PAGE if section.anchor == "appendix" else "",
        )
        self.after_table = False
        self.blocks(section.blocks)
        for number, part in enumerate(section.parts, 1):
            self.section(part, (*place, number))

    def _caption(self, kind: str, words: str, *settings: str) -> None:
        self.numbers[kind] += 1
        number = markup.sequence_number(kind, self.numbers[kind])
        self.paragraph(
            markup.run(f"{kind} ") + number + markup.run(f". {words}"), "Caption", *settings
        )

    @singledispatchmethod
    def add(self, block: Block) -> None:
        raise NotImplementedError

    @add.register
    def _running_text(self, block: Paragraph) -> None:
        words = f" {block.text}" if block.letter else block.text
        self.paragraph(
            markup.superscript(block.letter) + markup.run(words),
            _STYLES[block.role],
            self._after_gap(),
        )

    @add.register
    def _listing(self, block: Listing) -> None:
        self.paragraph(markup.run(block.code.rstrip()), CODE, self._after_gap())

    @add.register
    def _references(self, block: References) -> None:
        for entry in block.entries:
            self.paragraph(markup.run(entry), FOOTNOTE, self._after_gap())

    @add.register
    def _table(self, block: Table) -> None:
        self._caption("Table", block.title, markup.KEEP_WITH_NEXT)
        for words in block.preamble if isinstance(block, WordyTable) else ():
            self.paragraph(markup.run(words), FOOTNOTE, markup.KEEP_WITH_NEXT)
        widths = _widths(block)
        lines = block.lines
        rows = []
        for i, line in enumerate(lines):
            is_header = i == 0 and bool(block.header)
            is_long = max(map(len, line)) > _LONG_CELL
            stays = is_header or (i < len(lines) - 1 < _SHORT_TABLE and not is_long)
            paragraphs = [
                markup.paragraph(
                    markup.run(_unbroken(str(words)), bold=is_header)
                    + markup.superscript(words.letters if isinstance(words, Footnoted) else ""),
                    self.style_ids[CELL],
                    markup.KEEP_WITH_NEXT if stays else "",
                    markup.RIGHT if j and not isinstance(block, WordyTable) else "",
                )
                for j, words in enumerate(line)
            ]
            rows.append(markup.row(paragraphs, widths, HEADER_FILL if is_header else "", is_long))
        self.body.append(markup.table(rows, widths, self.style_ids["Table Grid"]))

    @add.register
    def _picture(self, block: Picture) -> None:
        drawing = block.drawing("png")
        room = TEXT_HEIGHT - _FOR_CAPTION
        legible = SMALLEST_TYPE / drawing.smallest_type
        shrink = min(1.0, TEXT_WIDTH / drawing.width, max(_GOOD_HEIGHT / drawing.height, legible))
        parts = [drawing.files["png"]]
        if shrink * drawing.height > room:
            parts = _in_pages(parts[0], room / (shrink * drawing.height))
        for png in parts:
            self.numbers["Image"] += 1
            name = f"figure{self.numbers['Image']}"
            part = Part(PackURI(f"/word/media/{name}.png"), CONTENT_TYPE.PNG, png)
            self.word.part.rels.add_relationship(RELATIONSHIP_TYPE.IMAGE, part, name)
            self.paragraph(
                markup.picture(
                    png, shrink * drawing.width, block.description, name, self.numbers["Image"]
                ),
                None,
                markup.KEEP_WITH_NEXT if png is parts[-1] else "",
                self._after_gap(),
                markup.CENTRED,
            )
        self._caption("Figure", block.description)


def _widths(table: Table) -> list[float]:
    """Return the columns' widths in inches. Each first gets room for its longest word."""
    columns = list(zip(*table.lines, strict=True))
    texts = [_unbroken(" ".join(column)) for column in columns]
    words = np.array([max(map(len, re.split("[ \n]", text))) for text in texts])
    least = 0.17 + 0.072 * words.clip(max=16)
    lengths = [min(max(map(len, column)), 45) + 4 for column in columns]
    shares = np.array(table.widths if isinstance(table, WordyTable) else lengths)
    wanted = (TEXT_WIDTH * shares / shares.sum() - least).clip(1e-6)
    widths = least + max(TEXT_WIDTH - least.sum(), 0) * wanted / wanted.sum()
    return (TEXT_WIDTH * widths / widths.sum()).tolist()


def _in_pages(png: bytes, share: float) -> list[bytes]:
    """Cut a long figure into parts of at most this `share`, along lines with the least ink."""
    from PIL import PngImagePlugin

    # Image.open would refuse a figure of ours for its size.
    image = PngImagePlugin.PngImageFile(io.BytesIO(png))
    ink = (np.asarray(image.convert("L")) < 200).sum(axis=1)
    page = int(share * image.height)
    cuts = [0]
    while image.height - cuts[-1] > page:
        lines = np.arange(cuts[-1] + page, cuts[-1] + int(0.9 * page), -1)
        cuts.append(int(lines[ink[lines].argmin()]))
    parts = []
    for top, bottom in zip(cuts, [*cuts[1:], image.height], strict=True):
        content = io.BytesIO()
        image.crop((0, top, image.width, bottom)).save(
            content, "png", dpi=image.info["dpi"], compress_level=3
        )
        parts.append(content.getvalue())
    return parts
