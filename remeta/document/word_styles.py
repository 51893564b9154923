"""The page and the styles of a Word file."""

from __future__ import annotations

import docx
from docx.document import Document
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Inches, Mm, Pt, RGBColor

from ..graphics.paper import TEXT_WIDTH

ANSWER = "Finding"
CAUTION = "Caution"
FOOTNOTE = "Table Note"
CELL = "Table Text"
CODE = "Code"
# By their level. Word knows these names.
CONTENTS = ("toc 1", "toc 2")
HEADER_FILL = "EEF6FB"
_FONT = "Calibri"
# The size of each style of ours, the space after it, and its shading.
_OWN = {
    ANSWER: (10.5, 8, HEADER_FILL),
    CAUTION: (10, 6, "FFF6EC"),
    FOOTNOTE: (9, 3, ""),
    CELL: (8.5, 2, ""),
    CODE: (8, 8, "F4F4F4"),
    CONTENTS[0]: (10.5, 2, ""),
    CONTENTS[1]: (9, 1, ""),
}


def element(name: str, **attributes: str) -> BaseOxmlElement:
    """Return a piece of Word's markup, for what python-docx has no function."""
    return OxmlElement(f"w:{name}", {qn(f"w:{key}"): value for key, value in attributes.items()})


def blank_document() -> Document:
    """Return an A4 document with page numbers."""
    word = docx.Document()
    page = word.sections[0]
    page.page_width = Mm(210)
    page.page_height = Mm(297)
    page.left_margin = page.right_margin = Mm((210 - 25.4 * TEXT_WIDTH) / 2)
    page.top_margin = page.bottom_margin = Inches(0.8)
    footer = page.footer.paragraphs[0]
    footer.alignment = WD_ALIGN_PARAGRAPH.CENTER
    number = element("fldSimple", instr="PAGE")
    number.append(footer.add_run("1")._r)
    footer._element.append(number)

    normal = word.styles["Normal"]
    normal.font.name = _FONT
    normal.font.size = Pt(10.5)
    normal.paragraph_format.space_after = Pt(7)
    normal.paragraph_format.line_spacing = 1.05
    word.styles["Title"].font.size = Pt(20)
    caption = word.styles["Caption"]
    caption.font.color.rgb = RGBColor(0x1A, 0x1A, 0x1A)
    caption.paragraph_format.space_before = Pt(10)
    caption.paragraph_format.space_after = Pt(5)
    for name, (size, after, fill) in _OWN.items():
        style = word.styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.base_style = normal
        style.font.size = Pt(size)
        if fill:
            style.element.get_or_add_pPr().append(element("shd", val="clear", fill=fill))
        style.paragraph_format.space_after = Pt(after)
    word.styles[CELL].paragraph_format.space_before = Pt(2)
    word.styles[CODE].font.name = "Courier New"
    word.styles[CONTENTS[0]].paragraph_format.space_before = Pt(4)
    word.styles[CONTENTS[1]].paragraph_format.left_indent = Inches(0.25)
    return word
