"""From a file to its grid of cells. The kind of file goes by its content, not its name."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import numbers
import re
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import Any

from ..exceptions import DataError, listing
from ..inputs.types import FilePath
from ..messages import Option
from . import datafiles, delimited, workbooks, xlsx
from .bulk import HEAD, Bulk, is_tidy
from .encodings import decode
from .grid import Grid, check_size, filled

_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def read_grid(
    path: FilePath, sheet: str | int | None, sep: str | None, encoding: str | None, max_mb: float
) -> Grid:
    """Read a file."""
    if not isinstance(max_mb, numbers.Real) or not max_mb > 0:
        raise DataError(f"max_mb must be a positive number, not {max_mb!r}.")
    file = Path(path).expanduser()
    check_size(file.stat().st_size, max_mb, file.name)
    if sheet is None and encoding is None and (grid := _in_place(file, sep)):
        return grid
    content = _content(file, max_mb)
    name = file.name
    datafiles.refuse_unread(content, name)
    if content.startswith((workbooks.ZIP, workbooks.OLD_EXCEL)):
        if sep is not None or encoding is not None:
            raise DataError(
                f"{name} is a workbook, so it takes no ",
                Option("sep"),
                " or ",
                Option("encoding"),
                ".",
            )
        _refuse_other_archives(content, name)
        return workbooks.read(content, sheet, max_mb, name)
    if grid := datafiles.read(content, sheet, name):
        return grid
    if sheet is not None:
        raise DataError(
            f"{name} is a text file, so it has no sheets. Leave out ", Option("sheet"), "."
        )
    # Each form of a large text replaces the last.
    text = decode(content, encoding, name)
    content = b""
    text, sep = delimited.prepare(text, sep)
    if text.count("\n") > 3 * HEAD and sep.isascii():
        content = text.encode(errors="replace")
        text = ""
        bulk, sample = Bulk.scan(partial(io.BytesIO, content), sep)
        if len(bulk.widths) > 2 * HEAD:
            return Grid(filled(sample, name), sep, bulk)
        text = content.decode()
    return Grid(filled(dict(enumerate(delimited.rows(io.StringIO(text), sep), 1)), name), sep)


def sheets_in(file: Path, max_mb: float) -> list[str]:
    """The names of a workbook's sheets; empty for any other file."""
    content = _content(file, max_mb)
    if content.startswith(workbooks.ZIP):
        if not zipfile.is_zipfile(io.BytesIO(content)):
            return []
        xlsx.check_archive(content, max_mb, file.name)
    elif not content.startswith(workbooks.OLD_EXCEL):
        return []
    return workbooks.sheet_names(content)


def _in_place(file: Path, sep: str | None) -> Grid | None:
    """A large and tidy text file, which is read from the disk as it is."""
    if not file.is_file() or file.stat().st_size < 2**20 or not is_tidy(lambda: file.open("rb")):
        return None
    with file.open(encoding="utf-8-sig") as stream:
        start = stream.read(100_000)
    datafiles.refuse_unread(start.encode(), file.name)
    prepared, sep = delimited.prepare(start, sep)
    if prepared != start or sep == " " or not sep.isascii():
        return None
    bulk, sample = Bulk.scan(lambda: file.open("rb"), sep)
    return Grid(filled(sample, file.name), sep, bulk) if len(bulk.widths) > 2 * HEAD else None


def _content(file: Path, max_mb: float) -> bytes:
    with file.open("rb") as stream:
        content = _all(stream, max_mb, file.name)
    for pattern, opener in _COMPRESSED.items():
        if re.match(pattern, content):
            try:
                return _all(opener(io.BytesIO(content)), max_mb, f"Unzipped, {file.name}")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(
                    f"{file.name} is compressed, but damaged ({error}). Fetch it again."
                ) from error
    return content


def _all(stream: Any, max_mb: float, what: str) -> bytes:
    # A pipe does not know its size, and an archive may lie about it.
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        check_size(content.tell(), max_mb, what)
    return content.getvalue()


def _refuse_other_archives(content: bytes, name: str) -> None:
    try:
        parts = zipfile.ZipFile(io.BytesIO(content)).namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return
    if "word/document.xml" in parts:
        raise DataError(f"{name} is a Word document. Paste its table into a workbook.")
    if parts and not any(part.startswith("xl/") or part == "content.xml" for part in parts):
        raise DataError(
            f"{name} is a zip archive of {listing(parts, 3)}, not a workbook. Unzip it first."
        )
