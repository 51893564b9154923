"""From a file to its grid of cells."""

from __future__ import annotations

import io
import numbers
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..exceptions import DataError, DataWarning, listing, require, suggest, warn
from . import delimited
from .cells import Cell, clean, option
from .encodings import decode

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_BYTES_PER_CELL = 32


@dataclass(frozen=True)
class Grid:
    """The rows that are not empty, by their numbers. `sep` is None for a workbook."""

    rows: dict[int, list[Cell]]
    sep: str | None


def read_grid(path: Any, sheet: Any, sep: str | None, encoding: str | None, max_mb: float) -> Grid:
    """Read a file, whose kind goes by its content and not by its name."""
    if not isinstance(max_mb, numbers.Real) or not max_mb > 0:
        raise DataError(f"max_mb must be a positive number, not {max_mb!r}.")
    file = Path(path).expanduser()
    _check_size(file.stat().st_size, max_mb, file.name)
    content = bytearray()
    with file.open("rb") as stream:
        # A pipe does not know its size.
        while chunk := stream.read(2**20):
            content += chunk
            _check_size(len(content), max_mb, file.name)
    if content.startswith((_ZIP, _OLD_EXCEL)):
        if sep is not None or encoding is not None:
            raise DataError(f"{file.name} is a workbook, so it takes no sep or encoding.")
        rows = _workbook(bytes(content), sheet, max_mb, file.name)
    elif sheet is not None:
        raise DataError(f"{file.name} is a text file, so it has no sheets. Leave out sheet.")
    else:
        rows, sep = delimited.split(decode(bytes(content), encoding, file.name), sep)
    cleaned = ([clean(cell) for cell in row] for row in rows)
    filled = {
        number: row for number, row in enumerate(cleaned, 1) if any(cell != "" for cell in row)
    }
    if not filled:
        raise DataError(f"{file.name} is empty. It needs a header and a row for each study.")
    return Grid(filled, sep)


def _check_size(size: float, max_mb: float, what: str) -> None:
    if size > max_mb * 2**20:
        raise DataError(
            f"{what} takes more than the limit of {max_mb:g} MB. If that is as it should be, "
            f"raise the limit: {option('max_mb', int(size / 2**20) + 1)}."
        )


def _check_archive(content: bytes, max_mb: float, name: str) -> None:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        _check_size(sum(part.file_size for part in archive.infolist()), max_mb, f"Unzipped, {name}")
        for part in archive.infolist():
            # Reading a part proves its stated size. A far-off cell makes a whole sheet that large.
            with archive.open(part) as stream:
                places = re.findall(
                    rb"""<(?:\w+:)?c [^<>]*?\br=["']([A-Z]+)(\d+)[^<>]*(?<!/)>""",
                    stream.read(part.file_size + 1),
                )
            if places:
                letters = max((column for column, _ in places), key=lambda c: (len(c), c))
                width = sum((letter - 64) * 26**j for j, letter in enumerate(reversed(letters)))
                height = max(int(row) for _, row in places)
                _check_size(
                    width * height * _BYTES_PER_CELL,
                    max_mb,
                    f"With cells out to {letters.decode()}{height}, {name}",
                )


def _workbook(content: bytes, sheet: Any, max_mb: float, name: str) -> list[list[Any]]:
    calamine = require("python_calamine", "excel")
    try:
        if content.startswith(_ZIP):
            _check_archive(content, max_mb, name)
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = book.sheet_names
        if sheet is None:
            filled = [title for title in names if book.get_sheet_by_name(title).height] or names
            sheet = filled[0]
            if len(filled) > 1:
                warn(
                    f"{name} has the sheets {listing(filled)}, and the first was read. "
                    f"To choose, use {option('sheet', filled[1])}.",
                    DataWarning,
                )
        return book.get_sheet_by_name(_sheet_name(sheet, names)).to_python(skip_empty_area=False)
    except (DataError, KeyboardInterrupt, Warning):
        raise
    except BaseException as error:
        # Damage shows as many kinds of error, among them a panic in calamine's compiled code.
        raise DataError(
            f"{name} cannot be opened as a workbook ({error}). If it is damaged or has a password, "
            "save it again as xlsx or CSV."
        ) from error


def _sheet_name(sheet: Any, names: list[str]) -> str:
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    for name in names:
        if name.strip().casefold() == str(sheet).strip().casefold():
            return name
    raise DataError(
        f"There is no sheet {sheet!r}.{suggest(sheet, names)} The sheets are {listing(names)}."
    )
