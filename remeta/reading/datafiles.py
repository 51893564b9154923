"""The files of statistics packages, and the names of binary formats that are not read."""

from __future__ import annotations

import io
import re
import tempfile
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..exceptions import DataError, require
from ..silence import silenced
from . import r_files
from .grid import Grid
from .typed import TypedColumns, grid_of_frame

_UNREAD = {
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\x00|MM\x00\*": "an image",
    rb"PAR1.*PAR1\Z": "a Parquet file",
    rb"ARROW1\x00|FEA1": "an Arrow (Feather) file",
    rb"SQLite format 3": "an SQLite database",
    rb"\x89HDF": "an HDF5 file",
    rb"\x00{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": "a SAS data file",
    rb"MATLAB \d\.\d MAT": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd|.{257}ustar[\x00 ]": "a 7z, RAR, zstd or tar archive",
    rb"\{\\rtf": "an RTF document",
    rb"\x00\x01\x00\x00Standard (Jet|ACE)": "an Access database",
}


def refuse_unread(content: bytes, name: str) -> None:
    """Name a format that is known but not read."""
    for pattern, kind in _UNREAD.items():
        if re.match(pattern, content, re.DOTALL):
            raise DataError(
                f"{name} is {kind}, which remeta does not read. Save the table as CSV or xlsx."
            )


def _stata(content: bytes, _: object) -> TypedColumns:
    reader: Any
    with pd.read_stata(io.BytesIO(content), iterator=True) as reader:
        stored = reader.read(convert_dates=False, convert_categoricals=False)
        label_sets = reader.value_labels()
        # pandas has no public way to tell which variable has which set of labels.
        set_names = getattr(reader, "_lbllist", None) or reader.lbllist
    dated = pd.read_stata(io.BytesIO(content), convert_categoricals=False)
    typed = TypedColumns({}, {})
    for name, set_name in zip(stored.columns, set_names, strict=True):
        column = dated[name]
        # A yearly date is its year.
        if column.dtype.kind == "M" and (column.dt.year == stored[name])[column.notna()].all():
            column = stored[name]
        typed.add(name, column, label_sets.get(set_name, {}))
    return typed


def _spss(content: bytes, _: object) -> TypedColumns:
    reader = require("pyreadstat", "stats")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.sav")).write_bytes(content)
        frame, about = reader.read_sav(str(path), user_missing=True)
    typed = TypedColumns({}, {})
    for name, column in frame.items():
        missing = [(span["lo"], span["hi"]) for span in about.missing_ranges.get(name, ())]
        typed.add(name, column, about.variable_value_labels.get(name, {}), missing)
    return typed


_READ: dict[bytes, tuple[str, Callable[[bytes, Any], TypedColumns]]] = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": ("Stata", _stata),
    rb"\$FL[23]": ("SPSS", _spss),
    rb"(RD[XA][23]\r?\n)?(X\n\x00\x00\x00[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n)": (
        "R",
        r_files.read,
    ),
}


def read(content: bytes, sheet: str | int | None, name: str) -> Grid | None:
    """Return the table of a Stata, SPSS or R file; None for anything else."""
    for pattern, (kind, reader) in _READ.items():
        if re.match(pattern, content):
            try:
                # The readers warn of their own attributes and classes.
                with silenced():
                    typed = reader(content, sheet)
            except (DataError, ImportError):
                raise
            except Exception as error:
                raise DataError(
                    f"{name} cannot be opened as a {kind} file ({error}). Save it again, or as CSV."
                ) from error
            return replace(grid_of_frame(pd.DataFrame(typed.columns), name), remarks=typed.remarks)
    return None
