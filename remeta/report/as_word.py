"""Write a document as a Word file, with real headings, tables and numbered captions."""

from __future__ import annotations

import io
import re
from collections import Counter
from datetime import datetime, timezone
from functools import singledispatchmethod

import numpy as np
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.shared import Inches
from docx.text.paragraph import Paragraph as WordParagraph

from .._version import __version__
from ..results.table import Table
from .document import Block, Document, Listing, Paragraph, Picture, References, Section, WordyTable
from .word_styles import (
    ANSWER,
    CAUTION,
    CELL,
    CODE,
    FOOTNOTE,
    HEADER_FILL,
    TEXT_HEIGHT,
    TEXT_WIDTH,
    blank_document,
    element,
)

_STYLES = {"plain": None, "answer": ANSWER, "caution": CAUTION, "footnote": FOOTNOTE}
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# Inches of a page that a figure leaves for its heading and caption.
_FOR_CAPTION = 1.0
# A figure shrinks by up to this factor to stay on one page. Beyond that it is continued.
_LEAST_SHRINK = 0.7
# A table of up to so many rows stays on one page.
_SHORT_TABLE = 12


def as_word(document: Document) -> bytes:
    """The content of the file."""
    writer = _Writer()
    word = writer.word
    word.add_heading(_text(document.title), 0)
    for paragraph in document.opening:
        writer.add(paragraph)
    for section in document.whole:
        writer.section(section, 1)
    about = word.core_properties
    about.title = _text(document.title)[:255]
    about.author = ""
    about.last_modified_by = "remeta"
    about.comments = f"Made with remeta {__version__}"
    about.created = about.modified = datetime.now(timezone.utc)
    content = io.BytesIO()
    word.save(content)
    return content.getvalue()


def _text(words: str) -> str:
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", str(words))


def _unbroken(words: str) -> str:
    return words.replace("< 0.001", "<\N{NO-BREAK SPACE}0.001")


class _Writer:
    def __init__(self) -> None:
        self.word = blank_document()
        self.numbers: Counter[str] = Counter()
        self.after_table = False

    def section(self, section: Section, level: int) -> None:
        heading = self.word.add_heading(_text(section.heading), level)
        heading.paragraph_format.page_break_before = section.anchor == "appendix"
        self.after_table = False
        for block in section.blocks:
            self.add(block)
            self.after_table = isinstance(block, Table)
        for part in section.parts:
            self.section(part, level + 1)

    def _paragraph(self, words: str = "", style: str | None = None) -> WordParagraph:
        paragraph = self.word.add_paragraph(_text(words), style)
        if self.after_table:
            paragraph.paragraph_format.space_before = Inches(0.12)
        return paragraph

    def _caption(self, kind: str, words: str) -> WordParagraph:
        """Word keeps the number of a sequence field up to date, and can refer to it."""
        self.numbers[kind] += 1
        caption = self.word.add_paragraph(f"{kind} ", "Caption")
        number = element("fldSimple", instr=f"SEQ {kind} \\* ARABIC")
        number.append(caption.add_run(str(self.numbers[kind]))._r)
        caption._element.append(number)
        caption.add_run(f". {_text(words)}")
        return caption

    @singledispatchmethod
    def add(self, block: Block) -> None:
        raise NotImplementedError

    @add.register
    def _running_text(self, block: Paragraph) -> None:
        self._paragraph(block.text, _STYLES[block.role])

    @add.register
    def _listing(self, block: Listing) -> None:
        self._paragraph(block.code.rstrip(), CODE)

    @add.register
    def _references(self, block: References) -> None:
        for entry in block.entries:
            self._paragraph(entry, FOOTNOTE)

    @add.register
    def _table(self, block: Table) -> None:
        self._caption("Table", block.title).paragraph_format.keep_with_next = True
        widths = _widths(block)
        table = self.word.add_table(0, len(widths), "Table Grid")
        table.autofit = False
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Inches(width)
        # Looking a style up for every cell would take most of the time.
        style = self.word.styles[CELL].style_id
        for i, line in enumerate(block.lines):
            is_header = i == 0 and bool(block.header)
            row = table.add_row()
            row._tr.get_or_add_trPr().append(element("cantSplit"))
            if is_header:
                row._tr.get_or_add_trPr().append(element("tblHeader"))
            for j, (cell, words) in enumerate(zip(row.cells, line, strict=True)):
                paragraph = cell.paragraphs[0]
                paragraph._element.style = style
                paragraph.add_run(_unbroken(_text(words))).bold = is_header or None
                if is_header or (i < len(block.lines) - 1 < _SHORT_TABLE):
                    paragraph.paragraph_format.keep_with_next = True
                if j and not isinstance(block, WordyTable):
                    paragraph.alignment = WD_ALIGN_PARAGRAPH.RIGHT
                if is_header:
                    cell._tc.get_or_add_tcPr().append(element("shd", val="clear", fill=HEADER_FILL))

    @add.register
    def _picture(self, block: Picture) -> None:
        drawing = block.drawing("png")
        room = TEXT_HEIGHT - _FOR_CAPTION
        shrink = min(1.0, TEXT_WIDTH / drawing.width)
        parts = [drawing.files["png"]]
        if room / drawing.height >= _LEAST_SHRINK * shrink:
            shrink = min(shrink, room / drawing.height)
        else:
            parts = _in_pages(parts[0], room / (shrink * drawing.height))
        for part in parts:
            paragraph = self._paragraph()
            paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER
            paragraph.paragraph_format.keep_with_next = part is parts[-1]
            shape = paragraph.add_run().add_picture(
                io.BytesIO(part), Inches(shrink * drawing.width)
            )
            shape._inline.docPr.set("descr", _text(block.description))
        self._caption("Figure", block.description)


def _widths(table: Table) -> list[float]:
    """Of the columns, in inches. Each first gets room for its longest word, in a wide font."""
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
    pixels = np.asarray(image)
    ink = (pixels[:, :, 2] < 200).sum(axis=1)
    page = int(share * image.height)
    cuts = [0]
    while image.height - cuts[-1] > page:
        lines = np.arange(cuts[-1] + page, cuts[-1] + int(0.9 * page), -1)
        cuts.append(int(lines[ink[lines].argmin()]))
    parts = []
    for top, bottom in zip(cuts, [*cuts[1:], image.height], strict=True):
        content = io.BytesIO()
        image.crop((0, top, image.width, bottom)).save(content, "png", dpi=image.info["dpi"])
        parts.append(content.getvalue())
    return parts
