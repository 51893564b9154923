"""The ways in: a plan, a Cochrane download or export, or a workbook in our template."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...exceptions import DataError
from ...inputs.types import FilePath
from ...reading import revman
from ...reading.cochrane.download import Download
from ...reading.encodings import decode
from ...reading.found import FileOptions, OpenFiles, TableOptions
from ...record import recording
from . import of_template, toml
from .cochrane import draft as of_cochrane
from .plan import Draft, PlanTable
from .template import KINDS

PlanSource: TypeAlias = FilePath | Mapping[str, Any]
# In bytes. A larger file is a plan only by its suffix.
_SHORT = 2**22


def draft_of(source: PlanSource) -> Draft:
    """Return the plan that a source holds or implies."""
    if isinstance(source, Mapping):
        return Draft(dict(source), Path.cwd())
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"A review needs the name of a file, or a dict, not {type(source).__name__}."
        )
    file = Path(os.path.abspath(Path(source).expanduser()))
    is_toml = file.suffix.lower() == ".toml"
    is_short = file.stat().st_size < _SHORT
    content = file.read_bytes() if (is_toml or is_short) and not file.is_dir() else b""
    if is_toml or re.search(rb"(?m)^\[\[outcome\]\]\s*$", content):
        text = decode(content, None, file.name)
        return Draft(toml.parse(text, file.name), file.parent, file, text)
    files = OpenFiles()
    opening = FileOptions()
    # Each outcome's record gets what concerns its own rows.
    with recording():
        download = files.download(file, opening.max_mb)
        if not download and of_template.is_template(titles := files.titles(file, opening.max_mb)):
            return of_template.draft(file, titles, files)
        table = files.table(file, opening, TableOptions(totals="keep")).table
        of_families = _outcomes_of_families(file, download, files) if download else []
        if revman.known_columns(table):
            draft = of_cochrane.draft(file, table, download, files)
            draft.written["outcome"] += of_families
            return draft
        if download and of_families:
            written = {"title": download.title or f"Review of {file.name}", "file": file}
            written |= of_cochrane.side_tables(download) | {"outcome": of_families}
            return Draft(written, file.parent, file, notes=download.notes, files=files)
    raise DataError(
        f"{file.name} is no plan, no Cochrane download or export, and no workbook from remeta "
        "template. Write a plan that names it, as docs/reviews.md shows, or analyse it with remeta "
        "fit."
    )


def _outcomes_of_families(file: Path, download: Download, files: OpenFiles) -> list[PlanTable]:
    """Return the outcomes in those of a download's tables that are a family's own sheet."""
    return [
        {
            "name": name,
            "sheet": title,
            "where": [f"Outcome={name}"],
            "model": kind.model,
            "approach": "reference",
        }
        for title, kind in KINDS.items()
        if kind.model and title in download.tables
        for name in dict.fromkeys(
            files.table(file, FileOptions(title), TableOptions()).table.words("Outcome")
        )
    ]
