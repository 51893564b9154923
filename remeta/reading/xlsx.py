"""The parts of an xlsx file that calamine does not report."""

from __future__ import annotations

import io
import re
import zipfile
from xml.etree import ElementTree

from .grid import check_size
from .markup import Markup, Place

_CELL = re.compile(rb"""<(?:\w+:)?c (?=[^<>]*?\br=["']([A-Z]+)(\d+))[^<>]*?\bs=["'](\d+)""")
_HIDDEN_ROW = re.compile(
    rb"""<(?:\w+:)?row (?=[^<>]*?\br=["'](\d+))[^<>]*?\bhidden=["'](?:1|true)"""
)
_BUILT_IN_PERCENTAGES = {"9", "10"}
_FORMULA = re.compile(
    rb"""<(?:\w+:)?c ([^<>]*?\br=["']([A-Z]+)(\d+)[^<>]*)>\s*"""
    rb"""<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*<[^<>]*>)"""
    rb"""\s*(?:<(?:\w+:)?v>([^<]*))?"""
)

_BYTES_PER_CELL = 32


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**j for j, letter in enumerate(reversed(letters)))


def check_archive(content: bytes, max_mb: float, name: str) -> None:
    """Refuse a workbook that is too large once it is unzipped or laid out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), max_mb, f"Unzipped, {name}")
        for part in archive.infolist():
            # Reading a part proves its stated size. A far-off cell makes a whole sheet that large.
            with archive.open(part) as stream:
                places = re.findall(
                    rb"""<(?:\w+:)?c [^<>]*?\br=["']([A-Z]+)(\d+)[^<>]*(?<!/)>""",
                    stream.read(part.file_size + 1),
                )
            if places:
                letters = max((column for column, _ in places), key=lambda c: (len(c), c))
                width = _column(letters)
                height = max(int(row) for _, row in places)
                check_size(
                    width * height * _BYTES_PER_CELL,
                    max_mb,
                    f"With cells out to {letters.decode()}{height}, {name}",
                )


def markup_of(archive: zipfile.ZipFile, title: str) -> Markup:
    """For the sheet with this title."""
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}"))
        for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
    target = next(
        link.attrib["Target"] for link in links if link.get("Id") in entry.attrib.values()
    )
    sheet = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    pending = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    styles = _percentage_styles(archive)
    cells = _CELL.findall(sheet) if styles else []
    return Markup(
        hidden=set(map(int, _HIDDEN_ROW.findall(sheet))),
        percentages=[_place(letters, row) for letters, row, style in cells if int(style) in styles],
        uncalculated=_uncalculated(sheet, pending),
    )


def _place(letters: bytes, row: bytes) -> Place:
    return int(row) - 1, _column(letters) - 1


def _percentage_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    # A sign in quotes, or after a backslash, is only text.
    formats = _BUILT_IN_PERCENTAGES | {
        own.get("numFmtId", "")
        for own in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", own.get("formatCode", ""))
    }
    return {
        j
        for j, own in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if own.get("numFmtId") in formats
    }


def _uncalculated(sheet: bytes, pending: bool) -> list[Place]:
    """Programs that write formulas store no value for them, or 0 with a request to calculate."""
    cells = _FORMULA.findall(sheet)
    known = {letters for _, letters, _, value in cells if value not in (b"", b"0")}
    return [
        _place(letters, row)
        for attributes, letters, row, value in cells
        # An empty text is a value.
        if (not value and (b'"str"' not in attributes or pending))
        or (value == b"0" and pending and letters not in known)
    ]
