"""Pieces of Word's markup, as text.

python-docx searches the whole document for each paragraph and picture that it adds, so that a long
report would take minutes. Every word of the user's passes through `run` or `picture`.
"""

from __future__ import annotations

import re
import struct
from xml.sax.saxutils import escape, quoteattr

from docx.oxml import parse_xml
from docx.oxml.ns import nsdecls
from docx.oxml.xmlchemy import BaseOxmlElement
from docx.shared import Inches

# Settings of a paragraph, in the order that Word requires.
KEEP_WITH_NEXT = "<w:keepNext/>"
NEW_PAGE = "<w:pageBreakBefore/>"
SPACE_BEFORE = '<w:spacing w:before="173"/>'
CENTRED = '<w:jc w:val="center"/>'
RIGHT = '<w:jc w:val="right"/>'

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_TEXT = '<w:t xml:space="preserve">'
_BREAKS = {
    "\n": f"</w:t><w:br/>{_TEXT}",
    "\r": f"</w:t><w:br/>{_TEXT}",
    "\t": f"</w:t><w:tab/>{_TEXT}",
}
_PICTURE = "http://schemas.openxmlformats.org/drawingml/2006/picture"


def parsed(pieces: list[str]) -> list[BaseOxmlElement]:
    """Return paragraphs and tables as elements of a document."""
    namespaces = nsdecls("w", "wp", "a", "pic", "r")
    return list(parse_xml(f"<w:body {namespaces}>{''.join(pieces)}</w:body>"))


def allowed(words: str) -> str:
    """Return text without the characters that XML cannot hold."""
    return _NOT_IN_XML.sub("\N{REPLACEMENT CHARACTER}", words)


def run(words: str, bold: bool = False) -> str:
    """Return plain text."""
    look = "<w:rPr><w:b/></w:rPr>" if bold else ""
    return f"<w:r>{look}{_TEXT}{escape(allowed(words), _BREAKS)}</w:t></w:r>"


def superscript(words: str) -> str:
    """Return the letters of footnotes, in a size that stays legible when Word makes it smaller."""
    look = '<w:rPr><w:sz w:val="25"/><w:vertAlign w:val="superscript"/></w:rPr>'
    return f"<w:r>{look}{_TEXT}{escape(words)}</w:t></w:r>" if words else ""


def paragraph(runs: str, style_id: str | None, *settings: str) -> str:
    """Return a paragraph of some runs."""
    style = f'<w:pStyle w:val="{style_id}"/>' if style_id else ""
    return f"<w:p><w:pPr>{style}{''.join(settings)}</w:pPr>{runs}</w:p>"


def bookmarked(words: str, bookmark: str, number: int) -> str:
    """Return text that a link can lead to. No two have the same `number`."""
    start = f'<w:bookmarkStart w:id="{number}" w:name="{bookmark}"/>'
    return f'{start}{run(words)}<w:bookmarkEnd w:id="{number}"/>'


def link(words: str, bookmark: str) -> str:
    """Return text that leads to a bookmark."""
    return f'<w:hyperlink w:anchor="{bookmark}">{run(words)}</w:hyperlink>'


def sequence_number(kind: str, number: int) -> str:
    """Return the number of a table or a figure, which Word keeps up to date and can refer to."""
    return f'<w:fldSimple w:instr="SEQ {kind} \\* ARABIC">{run(str(number))}</w:fldSimple>'


def row(paragraphs: list[str], widths: list[float], header_fill: str, may_split: bool) -> str:
    """Return a row with a paragraph in each cell. One with a fill heads every page of its table."""
    fill = header_fill and f'<w:shd w:val="clear" w:fill="{header_fill}"/>'
    cells = (
        f'<w:tc><w:tcPr><w:tcW w:type="dxa" w:w="{Inches(width).twips}"/>{fill}</w:tcPr>'
        f"{content}</w:tc>"
        for content, width in zip(paragraphs, widths, strict=True)
    )
    repeats = "<w:tblHeader/>" if header_fill else ""
    whole = "" if may_split else "<w:cantSplit/>"
    return f"<w:tr><w:trPr>{whole}{repeats}</w:trPr>{''.join(cells)}</w:tr>"


def table(rows: list[str], widths: list[float], style_id: str) -> str:
    """Return a table whose columns keep these widths, in inches."""
    grid = "".join(f'<w:gridCol w:w="{Inches(width).twips}"/>' for width in widths)
    return (
        f'<w:tbl><w:tblPr><w:tblStyle w:val="{style_id}"/><w:tblW w:type="auto" w:w="0"/>'
        f'<w:tblLayout w:type="fixed"/></w:tblPr><w:tblGrid>{grid}</w:tblGrid>'
        f"{''.join(rows)}</w:tbl>"
    )


def picture(png: bytes, width: float, description: str, relationship: str, number: int) -> str:
    """Return a picture of this width in inches. The file holds it under `relationship`."""
    columns, lines = struct.unpack(">II", png[16:24])
    size = f'cx="{Inches(width)}" cy="{Inches(width * lines / columns)}"'
    name = f'id="{number}" name="Picture {number}"'
    return (
        f"<w:r><w:drawing><wp:inline><wp:extent {size}/>"
        f"<wp:docPr {name} descr={quoteattr(allowed(description))}/>"
        '<wp:cNvGraphicFramePr><a:graphicFrameLocks noChangeAspect="1"/></wp:cNvGraphicFramePr>'
        f'<a:graphic><a:graphicData uri="{_PICTURE}"><pic:pic>'
        f"<pic:nvPicPr><pic:cNvPr {name}/><pic:cNvPicPr/></pic:nvPicPr>"
        f'<pic:blipFill><a:blip r:embed="{relationship}"/>'
        "<a:stretch><a:fillRect/></a:stretch></pic:blipFill>"
        f'<pic:spPr><a:xfrm><a:off x="0" y="0"/><a:ext {size}/></a:xfrm>'
        '<a:prstGeom prst="rect"/></pic:spPr>'
        "</pic:pic></a:graphicData></a:graphic></wp:inline></w:drawing></w:r>"
    )
