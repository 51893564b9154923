"""The parts of an xlsx file that calamine does not report."""

from __future__ import annotations

import contextlib
import io
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from ..exceptions import DataError
from .grid import check_size
from .markup import Markup, Place

_BUILT_IN_PERCENTAGES = {"9", "10"}
_BYTES_PER_CELL = 32


@dataclass(slots=True)
class _Cell:
    """A cell that holds something. Only a formula's stored `value` is kept."""

    place: Place
    style: str
    kind: str
    has_formula: bool = False
    value: str = ""


class _SheetParser:
    """Hands on each cell of a sheet. A row or a cell that states no place follows the last."""

    def __init__(self, take: Callable[[_Cell], None]) -> None:
        self.take = take
        self.hidden: set[int] = set()
        self.row = self.column = -1
        self.attributes: dict[str, str] = {}
        self.cell: _Cell | None = None
        self.in_value = False

    def parse(self, stream: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start
        parser.EndElementHandler = self._end
        parser.CharacterDataHandler = self._text
        parser.EntityDeclHandler = _refuse_entities
        parser.ParseFile(stream)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if tag == "c":
            self.attributes = attributes
            reference = attributes.get("r", "")
            letters = reference.rstrip("0123456789")
            self.column = _column(letters) if letters else self.column + 1
            self.row = int(reference[len(letters) :] or self.row + 1) - 1
        elif tag == "row":
            self.row = int(attributes.get("r", self.row + 2)) - 1
            self.column = -1
            if attributes.get("hidden") in ("1", "true"):
                self.hidden.add(self.row + 1)
        elif tag in ("f", "v", "is") and self.column >= 0:
            of_cell = self.attributes
            self.cell = self.cell or _Cell(
                (self.row, self.column), of_cell.get("s", ""), of_cell.get("t", "")
            )
            self.cell.has_formula |= tag == "f"
            self.in_value = tag != "f" and self.cell.has_formula

    def _text(self, text: str) -> None:
        if self.in_value and self.cell:
            self.cell.value += text.strip()

    def _end(self, name: str) -> None:
        tag = name.rpartition(":")[2]
        if tag == "c" and self.cell:
            self.take(self.cell)
            self.cell = None
        elif tag == "row":
            self.column = -1


def _refuse_entities(*_: object) -> None:
    raise DataError("The workbook declares XML entities, as none should. Save it again as xlsx.")


@lru_cache(maxsize=1024)
def _column(letters: str) -> int:
    """Return the position of a column from its letters, counting from 0."""
    return sum((ord(letter) - 64) * 26**j for j, letter in enumerate(reversed(letters.upper()))) - 1


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(65 + column % 26)


def check_archive(content: bytes, max_mb: float, name: str) -> None:
    """Refuse a workbook that is too large once it is unzipped or laid out."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_size(sum(part.file_size for part in archive.infolist()), max_mb, f"Unzipped, {name}")
        for part in archive.infolist():
            # Reading a part proves its stated size. A far-off cell makes a whole sheet that large.
            with archive.open(part) as stream:
                markup = stream.read(part.file_size + 1)
            if b"sheetData" in markup and (corner := _far_corner(markup)):
                height, width = (position + 1 for position in corner)
                check_size(
                    width * height * _BYTES_PER_CELL,
                    max_mb,
                    f"With cells out to {_letters(width - 1)}{height}, {name}",
                )


def _far_corner(sheet: bytes) -> Place | None:
    corner = [-1, -1]

    def extend(cell: _Cell) -> None:
        corner[:] = map(max, corner, cell.place)

    # The reader of the cells explains damage.
    with contextlib.suppress(expat.ExpatError):
        _SheetParser(extend).parse(io.BytesIO(sheet))
    return (corner[0], corner[1]) if corner[0] >= 0 else None


def markup_of(archive: zipfile.ZipFile, title: str) -> Markup:
    """Return the markup of the sheet with this title."""
    book, links = (
        ElementTree.fromstring(archive.read(f"xl/{part}"))
        for part in ("workbook.xml", "_rels/workbook.xml.rels")
    )
    entry = next(sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == title)
    target = next(
        link.attrib["Target"] for link in links if link.get("Id") in entry.attrib.values()
    )
    pending = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    styles = {*map(str, _percentage_styles(archive))}
    percentages: list[Place] = []
    formulas: list[_Cell] = []

    def note(cell: _Cell) -> None:
        if cell.style in styles:
            percentages.append(cell.place)
        if cell.has_formula:
            formulas.append(cell)

    parser = _SheetParser(note)
    with archive.open(target[1:] if target.startswith("/") else f"xl/{target}") as stream:
        parser.parse(stream)
    return Markup(parser.hidden, percentages, _uncalculated(formulas, pending))


def _percentage_styles(archive: zipfile.ZipFile) -> set[int]:
    if "xl/styles.xml" not in archive.namelist():
        return set()
    styles = ElementTree.fromstring(archive.read("xl/styles.xml"))
    # A sign in quotes, or after a backslash, is only text.
    formats = _BUILT_IN_PERCENTAGES | {
        number_format.get("numFmtId", "")
        for number_format in styles.iterfind("{*}numFmts/{*}numFmt")
        if "%" in re.sub(r'"[^"]*"|\\.', "", number_format.get("formatCode", ""))
    }
    return {
        j
        for j, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
        if style.get("numFmtId") in formats
    }


def _uncalculated(formulas: list[_Cell], pending: bool) -> list[Place]:
    """Return the cells whose formulas have no stored value.

    Programs that write formulas store no value for them, or 0 with a request to calculate.
    """
    known = {cell.place[1] for cell in formulas if cell.value not in ("", "0")}
    return [
        cell.place
        for cell in formulas
        # An empty text is a value.
        if (not cell.value and (cell.kind not in ("str", "inlineStr") or pending))
        or (cell.value == "0" and pending and cell.place[1] not in known)
    ]
