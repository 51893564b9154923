"""The two formats of a document, by the suffix of its file."""

from __future__ import annotations

import zipfile
from pathlib import Path

from ..exceptions import require
from .as_html import SIGNATURE, as_html
from .blocks import Document

_WORD = ".docx"


def check_installed(suffix: str) -> None:
    """Raise if the libraries for this format are missing, before any work is done."""
    require("matplotlib", "report")
    require("docx" if suffix.lower() == _WORD else "jinja2", "report")


def written(document: Document, suffix: str) -> bytes:
    """Return the content of a Word file, or else of a page."""
    if suffix.lower() != _WORD:
        return as_html(document).encode(errors="replace")
    from .as_word import as_word

    return as_word(document)


def is_report(path: Path) -> bool:
    """Whether a file is empty or an earlier report. Word marks one that someone has edited."""
    if not zipfile.is_zipfile(path):
        with path.open("rb") as file:
            return not (start := file.read(1000)) or SIGNATURE in start
    with zipfile.ZipFile(path) as archive:
        about = "docProps/core.xml"
        return about in archive.namelist() and b"lastModifiedBy>remeta<" in archive.read(about)
