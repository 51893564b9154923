"""Open the data package of a Cochrane review: a zip, a zip within a zip, or a folder.

A zip's members are read into memory by their names' endings. Nothing is ever unpacked to disk.
"""

from __future__ import annotations

import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from ...exceptions import DataError, listing
from ..grid import check_size
from ..text_files import read_all, text_grid
from .download import DATA_ROWS, RISK_OF_BIAS, STUDIES, Download
from .markup import paragraphs_of
from .rm5 import read_rm5
from .settings import SETTINGS_FILE, read_settings

_ROWS_FILE = "data-rows.csv"
_RISK_OF_BIAS_FILE = "risk-of-bias.csv"
_STUDIES_FILE = "study-information.csv"
_INFO_FILE = "data-package-info.html"
# Zips within zips, and folders within a folder.
_DEEPEST = 3
_MOST_MEMBERS = 10_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, RuntimeError, ValueError)


class Member(NamedTuple):
    """A file of a package: its name without its folders, and the function that reads it."""

    name: str
    read: Callable[[], bytes]


class _Unpacker:
    """Lists the files of a package, and refuses to unpack more than `max_mb` of them in all."""

    def __init__(self, name: str, max_mb: float) -> None:
        self.name = name
        self.max_mb = max_mb
        self.unpacked = 0
        self.listed = 0

    def in_folder(self, folder: Path, depth: int = 1) -> Iterator[Member]:
        for path in sorted(folder.iterdir()):
            self._count()
            if path.name.startswith((".", "__MACOSX")):
                continue
            if path.is_file():
                yield Member(path.name, partial(self._read_file, path))
            elif path.is_dir() and depth < _DEEPEST:
                yield from self.in_folder(path, depth + 1)

    def in_zip(self, content: bytes, depth: int = 1) -> Iterator[Member]:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGE as error:
            raise self._damaged(error) from None
        for info in archive.infolist():
            self._count()
            name = PurePosixPath(info.filename.replace("\\", "/")).name
            # macOS adds a file that starts with ._ beside each one.
            if not info.is_dir() and not name.startswith("."):
                yield Member(name, partial(self._read_member, archive, info))

    def with_inner_zips(self, members: list[Member], depth: int = 1) -> list[Member]:
        """Return the members; or if they hold no data, also those of the zips among them."""
        inner = [member for member in members if member.name.lower().endswith(".zip")]
        if _named(members, _ROWS_FILE) or _named(members, ".rm5") or depth == _DEEPEST:
            return members
        unpacked = [inner_member for member in inner for inner_member in self.in_zip(member.read())]
        others = [member for member in members if member not in inner]
        return self.with_inner_zips([*others, *unpacked], depth + 1)

    def _count(self) -> None:
        self.listed += 1
        if self.listed > _MOST_MEMBERS:
            raise DataError(
                f"{self.name} holds over {_MOST_MEMBERS:,} files, so it is no data package. Name "
                "the package itself."
            )

    def _read_file(self, path: Path) -> bytes:
        with path.open("rb") as stream:
            return read_all(stream, self.max_mb, path.name)

    def _read_member(self, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> bytes:
        self.unpacked += info.file_size
        check_size(self.unpacked, self.max_mb, f"Unzipped, {self.name}")
        if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            # zipfile cannot bound what one read of the other methods unpacks.
            raise DataError(f"{self.name} is compressed in an unusual way. Unzip it first.")
        try:
            with archive.open(info) as stream:
                return stream.read(info.file_size + 1)
        except _DAMAGE as error:
            raise self._damaged(error) from None

    def _damaged(self, error: Exception) -> DataError:
        return DataError(f"{self.name} cannot be unzipped ({error}). Download it again.")


def _named(members: list[Member], ending: str) -> list[Member]:
    return [member for member in members if member.name.lower().endswith(ending)]


def read_package(source: Path | bytes, name: str, max_mb: float) -> Download | None:
    """Return the package in a folder or in the content of a zip; None if that holds no review."""
    unpacker = _Unpacker(name, max_mb)
    listed = unpacker.in_folder(source) if isinstance(source, Path) else unpacker.in_zip(source)
    members = unpacker.with_inner_zips(list(listed))
    reviews = _named(members, _ROWS_FILE) or _named(members, ".rm5")
    if not reviews:
        return None
    if len(reviews) > 1:
        names = listing((member.name for member in reviews), 3)
        raise DataError(f"{name} holds several reviews: {names}. Name one of them.")
    (rows,) = reviews
    if rows.name.lower().endswith(".rm5"):
        return read_rm5(rows.read(), rows.name, max_mb)
    review = rows.name.lower().removesuffix(_ROWS_FILE)
    by_name = {member.name.lower().removeprefix(review): member for member in members}
    tables = {DATA_ROWS: partial(text_grid, rows.read(), None, None, rows.name)}
    if (judged := by_name.get(_RISK_OF_BIAS_FILE)) and b"\n" in (content := judged.read()).strip():
        tables[RISK_OF_BIAS] = partial(text_grid, content, None, None, judged.name)
    if (described := by_name.get(_STUDIES_FILE)) and b"\n" in (content := described.read()).strip():
        tables[STUDIES] = partial(text_grid, content, None, None, described.name)
    stated = by_name.get(SETTINGS_FILE)
    settings = read_settings(stated.read(), stated.name) if stated else {}
    return Download(
        tables, settings, _title(by_name[_INFO_FILE].read()) if _INFO_FILE in by_name else ""
    )


def _title(page: bytes) -> str:
    """Return the review's title, from the page that starts "Supplementary material 8 to:"."""
    blocks = paragraphs_of(page[:1_000_000].decode(errors="replace"))
    for block, following in zip(blocks, [*blocks[1:], ""], strict=False):
        if match := re.search(r"Supplementary material \d* ?to:(.*)", block):
            return match[1].strip() or following
    return ""


def settings_beside(rows: Path) -> Path | None:
    """Return the settings file that belongs to a file of data rows, if it lies beside it."""
    if not rows.name.lower().endswith(_ROWS_FILE):
        return None
    path = rows.with_name(rows.name[: -len(_ROWS_FILE)] + SETTINGS_FILE)
    return path if path.is_file() else None
