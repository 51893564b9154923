"""Sheets of xlsx, xls and ods workbooks."""

from __future__ import annotations

import io
import re
import zipfile
from typing import Any
from xml.etree import ElementTree

from ..exceptions import DataError, DataWarning, listing, require, suggest, warn
from ..messages import Message, Option
from .cells import Uncalculated
from .grid import Grid, check_size, filled

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 32
_FORMULA = re.compile(
    rb"""<(?:\w+:)?c ([^<>]*?\br=["']([A-Z]+)(\d+)[^<>]*)>\s*"""
    rb"""<(?:\w+:)?f\b(?:[^<>]*/>|[^<>]*>[^<]*<[^<>]*>)"""
    rb"""\s*(?:<(?:\w+:)?v>([^<]*))?"""
)


def read(content: bytes, sheet: str | int | None, max_mb: float, name: str) -> Grid:
    """One sheet: by default the first visible one that is not empty."""
    calamine = require("python_calamine", "excel")
    try:
        if content.startswith(ZIP):
            _check_archive(content, max_mb, name)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        title = _sheet_name(_first(book, name) if sheet is None else sheet, book.sheet_names)
        own = book.get_sheet_by_name(title)
        rows = own.to_python(skip_empty_area=False)
        if content.startswith(ZIP):
            _mark_uncalculated(rows, content, title)
        _fill_merged(rows, own.merged_cell_ranges or [])
    except (DataError, KeyboardInterrupt, Warning):
        raise
    except BaseException as error:
        # Damage shows as many kinds of error, among them a panic in calamine's compiled code.
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). If it is damaged or has a password, "
            "save it again as xlsx or CSV."
        ) from error

    def others() -> dict[str, list[str]]:
        tops = {
            t: book.get_sheet_by_name(t).to_python(nrows=30) for t in book.sheet_names if t != title
        }
        return {t: [str(cell) for row in top for cell in row] for t, top in tops.items() if top}

    return Grid(filled(dict(enumerate(rows, 1)), name), other_sheets=others)


def _first(book: Any, name: str) -> str:
    hidden = {s.name for s in book.sheets_metadata if not str(s.visible).endswith(".Visible")}
    titles = [t for t in book.sheet_names if book.get_sheet_by_name(t).height] or book.sheet_names
    first, *rest = sorted(titles, key=hidden.__contains__)
    if rest:
        warn(
            Message(
                f"{name} has the sheets {listing(titles)}, and the "
                f"{'first visible one' if hidden else 'first'} was read. "
                f"To choose, use ",
                Option("sheet", rest[0]),
                ".",
            ),
            DataWarning,
        )
    return first


def _fill_merged(rows: list[list[Any]], ranges: Any) -> None:
    """Repeat a merged cell downwards, and a number sideways too. Text across is a heading."""
    for (top, left), (bottom, right) in ranges:
        if top < len(rows) and left < len(rows[top]):
            value = rows[top][left]
            for row in rows[top : bottom + 1]:
                for j in range(
                    left, min(left if isinstance(value, str) else right, len(row) - 1) + 1
                ):
                    row[j] = value


def _column(letters: bytes) -> int:
    return sum((letter - 64) * 26**j for j, letter in enumerate(reversed(letters)))


def _mark_uncalculated(rows: list[list[Any]], content: bytes, title: str) -> None:
    """Programs that write formulas store no value for them, or 0 with a request to calculate."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return
        book, links = (
            ElementTree.fromstring(archive.read(f"xl/{part}"))
            for part in ("workbook.xml", "_rels/workbook.xml.rels")
        )
        sheet = next(s for s in book.iterfind(".//{*}sheet") if s.get("name") == title)
        target = next(
            link.attrib["Target"] for link in links if link.get("Id") in sheet.attrib.values()
        )
        cells = _FORMULA.findall(
            archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
        )
    pending = any(c.get("fullCalcOnLoad") in ("1", "true") for c in book.iterfind("{*}calcPr"))
    known = {letters for _, letters, _, value in cells if value not in (b"", b"0")}
    for attributes, letters, number, value in cells:
        # An empty text is a value.
        lacking = not value and (b'"str"' not in attributes or pending)
        if lacking or (value == b"0" and pending and letters not in known):
            i = int(number) - 1
            j = _column(letters) - 1
            rows += [[] for _ in range(i + 1 - len(rows))]
            rows[i] += [""] * (j + 1 - len(rows[i]))
            rows[i][j] = Uncalculated("(formula)")


def _check_archive(content: bytes, max_mb: float, name: str) -> None:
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


def _sheet_name(sheet: str | int | None, names: list[str]) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise DataError(
        f"There is no sheet {sheet!r}.{suggest(sheet, names)} The sheets are {listing(names)}."
    )
