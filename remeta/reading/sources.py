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
from pathlib import Path
from typing import Any

from ..exceptions import DataError, listing
from ..inputs.types import FilePath
from ..messages import Option
from . import datafiles, delimited, workbooks, xlsx
from .bulk import HEAD, BulkReader, is_tidy
from .cochrane.download import Download
from .cochrane.package import read_package
from .cochrane.rm5 import is_rm5, read_rm5
from .encodings import decode
from .grid import Grid, check_size, filled
from .text_files import grid_of_text, read_all

_COMPRESSED: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}


def read_grid(
    path: FilePath, sheet: str | int | None, sep: str | None, encoding: str | None, max_mb: float
) -> Grid:
    """Read a file, or the folder of a Cochrane data package."""
    file = Path(path).expanduser()
    if download := open_download(file, max_mb):
        return download.grid(sheet)
    return read_file(file, sheet, sep, encoding, max_mb)


def open_download(file: Path, max_mb: float) -> Download | None:
    """Return the review in a RevMan 5 file or a data package; None for any other file."""
    if not isinstance(max_mb, numbers.Real) or not max_mb > 0:
        raise DataError(f"max_mb must be a positive number, not {max_mb!r}.")
    if file.is_dir():
        if download := read_package(file, file.name, max_mb):
            return download
        raise DataError(f"{file} is a directory, and holds no Cochrane data package. Name a file.")
    check_size(file.stat().st_size, max_mb, file.name)
    # A pipe can be read only once.
    if not file.is_file():
        return None
    with file.open("rb") as stream:
        start = stream.read(4096)
    if is_rm5(start):
        return read_rm5(_content(file, max_mb), file.name, max_mb)
    is_cut_short = file.suffix.lower() == ".zip" and not zipfile.is_zipfile(file)
    if start.startswith(workbooks.ZIP) and (is_cut_short or _archived_files(file)):
        return read_package(_content(file, max_mb), file.name, max_mb)
    return None


def read_file(
    file: Path, sheet: str | int | None, sep: str | None, encoding: str | None, max_mb: float
) -> Grid:
    """Read a file that is no Cochrane download."""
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
        # An old workbook may end in the zip archive of its theme.
        if content.startswith(workbooks.ZIP):
            _refuse_other_archives(content, name)
        return workbooks.read(content, sheet, max_mb, name)
    if grid := datafiles.read(content, sheet, name):
        return grid
    if sheet is not None:
        raise DataError(
            f"{name} is a text file, so it has no sheets. Leave out ", Option("sheet"), "."
        )
    # Handed on like this, neither the bytes nor the text of a large file stay in memory.
    texts = [decode(content, encoding, name)]
    del content
    return grid_of_text(texts.pop(), sep, name)


def sheets_in(file: Path, max_mb: float) -> list[str]:
    """Return the names of a workbook's sheets; empty for any other file."""
    content = _content(file, max_mb)
    if content.startswith(workbooks.ZIP):
        if not zipfile.is_zipfile(io.BytesIO(content)):
            return []
        xlsx.check_archive(content, max_mb, file.name)
    elif not content.startswith(workbooks.OLD_EXCEL):
        return []
    return workbooks.sheet_names(content)


def _in_place(file: Path, sep: str | None) -> Grid | None:
    """Return a large and tidy text file, which is read from the disk as it is."""
    if not file.is_file() or file.stat().st_size < 2**20 or not is_tidy(lambda: file.open("rb")):
        return None
    with file.open(encoding="utf-8-sig") as stream:
        start = stream.read(100_000)
    datafiles.refuse_unread(start.encode(), file.name)
    prepared, sep = delimited.prepare(start, sep)
    if prepared != start or sep == " " or not sep.isascii():
        return None
    bulk, sample = BulkReader.scan(lambda: file.open("rb"), sep)
    return Grid(filled(sample, file.name), sep, bulk) if len(bulk.widths) > 2 * HEAD else None


def _content(file: Path, max_mb: float) -> bytes:
    with file.open("rb") as stream:
        content = read_all(stream, max_mb, file.name)
    for pattern, opener in _COMPRESSED.items():
        if re.match(pattern, content):
            try:
                return read_all(opener(io.BytesIO(content)), max_mb, f"Unzipped, {file.name}")
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise DataError(
                    f"{file.name} is compressed, but damaged ({error}). Fetch it again."
                ) from error
    return content


def _archived_files(archive: Path | io.BytesIO) -> list[str]:
    """Return the names in a zip archive; none if it is a workbook, or is damaged."""
    try:
        with zipfile.ZipFile(archive) as opened:
            parts = opened.namelist()
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []
    return [] if any(part.startswith("xl/") or part == "content.xml" for part in parts) else parts


def _refuse_other_archives(content: bytes, name: str) -> None:
    parts = _archived_files(io.BytesIO(content))
    if "word/document.xml" in parts:
        raise DataError(f"{name} is a Word document. Paste its table into a workbook.")
    if parts:
        raise DataError(
            f"{name} is a zip archive of {listing(parts, 3)}, not a workbook or a Cochrane data "
            "package. Unzip it first."
        )
