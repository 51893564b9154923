"""The three ways in: a plan, a RevMan export, or a workbook in our template."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeAlias

from ...exceptions import DataError, collected_warnings
from ...inputs.types import FilePath
from ...limits import MAX_MB
from ...reading import revman
from ...reading.encodings import decode
from ...reading.layout import find_table
from ...reading.sources import read_grid, sheets_in
from . import of_revman, of_template, toml
from .plan import Draft

PlanSource: TypeAlias = FilePath | Mapping[str, Any]


def draft_of(source: PlanSource) -> Draft:
    """The plan that a source holds or implies."""
    if isinstance(source, Mapping):
        return Draft(dict(source), Path.cwd())
    if not isinstance(source, str | os.PathLike):
        raise DataError(
            f"A review needs the name of a file, or a dict, not {type(source).__name__}."
        )
    file = Path(os.path.abspath(Path(source).expanduser()))
    content = file.read_bytes() if file.stat().st_size < 2**22 else b""
    if file.suffix.lower() == ".toml" or re.search(rb"(?m)^\[\[outcome\]\]\s*$", content):
        text = decode(content, None, file.name)
        return Draft(toml.parse(text, file.name), file.parent, file, text)
    # The outcomes read their rows again, and warn then.
    with collected_warnings():
        if of_template.is_template(titles := sheets_in(file, MAX_MB)):
            return of_template.draft(file, titles)
        table = find_table(read_grid(file, None, None, None, MAX_MB), None, None, False, None)
        if revman.known_columns(table):
            return of_revman.draft(file, table)
    raise DataError(
        f"{file.name} is no plan, no RevMan export and no workbook from remeta template. Write a "
        "plan that names it, as docs/reviews.md shows, or analyse it with remeta fit."
    )
