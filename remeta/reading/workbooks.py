"""Sheets of xlsx, xls and ods workbooks."""

from __future__ import annotations

import io
import zipfile
from typing import Any

from ..exceptions import DataError, listing, require, suggest
from ..inputs.columns import is_number
from ..messages import Option
from ..record import record
from . import ods, xlsx
from .cells import Percentage, Uncalculated
from .grid import Grid, filled
from .markup import Markup

ZIP = b"PK\x03\x04"
OLD_EXCEL = b"\xd0\xcf\x11\xe0"


def read(content: bytes, sheet: str | int | None, max_mb: float, name: str) -> Grid:
    """Return one sheet: by default the first visible one that is not empty."""
    calamine = require("python_calamine", "excel")
    try:
        if content.startswith(ZIP):
            xlsx.check_archive(content, max_mb, name)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        title = _sheet_name(_first(book, name) if sheet is None else sheet, book.sheet_names)
        worksheet = book.get_sheet_by_name(title)
        rows = worksheet.to_python(skip_empty_area=False)
        markup = _markup(content, title, len(rows))
        _mark(rows, markup)
        _fill_merged(rows, worksheet.merged_cell_ranges or markup.merged)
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

    return Grid(filled(dict(enumerate(rows, 1)), name), other_sheets=others, hidden=markup.hidden)


def _first(book: Any, name: str) -> str:
    hidden = {s.name for s in book.sheets_metadata if not str(s.visible).endswith(".Visible")}
    titles = [t for t in book.sheet_names if book.get_sheet_by_name(t).height] or book.sheet_names
    first, *rest = sorted(titles, key=hidden.__contains__)
    if rest:
        record(
            "guessed",
            f"{name} has the sheets {listing(titles)}, and the "
            f"{'first visible one' if hidden else 'first'} was read. "
            f"To choose, use ",
            Option("sheet", rest[0]),
            ".",
        )
    return first


def _markup(content: bytes, title: str, height: int) -> Markup:
    if not content.startswith(ZIP):
        return Markup()
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" in archive.namelist():
            return xlsx.markup_of(archive, title)
        return (
            ods.markup_of(archive, title, height)
            if "content.xml" in archive.namelist()
            else Markup()
        )


def _mark(rows: list[list[Any]], markup: Markup) -> None:
    """Give the cells that need a word later the types that say so."""
    for i, j in markup.percentages:
        if i < len(rows) and j < len(rows[i]) and is_number(rows[i][j]):
            rows[i][j] = Percentage(rows[i][j])
    for i, j in markup.uncalculated:
        rows += [[] for _ in range(i + 1 - len(rows))]
        rows[i] += [""] * (j + 1 - len(rows[i]))
        rows[i][j] = Uncalculated("(formula)")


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


def _sheet_name(sheet: str | int | None, names: list[str]) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise DataError(no_sheet(sheet, names))


def no_sheet(sheet: object, names: list[str]) -> str:
    """Return the message that a workbook lacks a sheet."""
    return f"There is no sheet {sheet!r}.{suggest(sheet, names)} The sheets are {listing(names)}."


def sheet_names(content: bytes) -> list[str]:
    """Return the names of a workbook's sheets; none if it is damaged, which `read` explains."""
    calamine = require("python_calamine", "excel")
    try:
        return calamine.CalamineWorkbook.from_filelike(io.BytesIO(content)).sheet_names
    except calamine.CalamineError:
        return []
