"""The files of statistics packages, and the names of binary formats that are not read."""

from __future__ import annotations

import io
import re
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, require
from ..messages import Option
from .cells import as_text, clean
from .grid import Grid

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


def _stata(content: bytes, _: Any) -> pd.DataFrame:
    return pd.read_stata(io.BytesIO(content))


def _spss(content: bytes, _: Any) -> pd.DataFrame:
    reader = require("pyreadstat", "stats")
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table.sav")).write_bytes(content)
        return reader.read_sav(str(path), apply_value_formats=True)[0]


def _r(content: bytes, sheet: str | int | None) -> pd.DataFrame:
    reader = require("rdata", "stats")
    several = content.startswith(b"RD")
    parsed = reader.parser.parse_data(content, extension=".rda" if several else ".rds")
    found = reader.conversion.convert(parsed)
    frames = {
        str(k): v
        for k, v in (found if isinstance(found, dict) else {"": found}).items()
        if isinstance(v, pd.DataFrame)
    }
    if not frames:
        raise DataError("This R file holds no data frame. Save one with saveRDS.")
    if sheet is None and len(frames) == 1:
        return next(iter(frames.values()))
    if sheet not in frames:
        raise DataError(
            f"This R file holds the data frames {listing(frames)}. Choose one, as in ",
            Option("sheet", next(iter(frames))),
            ".",
        )
    return frames[sheet]


_READ = {
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00": ("Stata", _stata),
    rb"\$FL[23]": ("SPSS", _spss),
    rb"(RD[XA][23]\n)?(X\n\x00\x00\x00[\x02\x03])|RDA[23]\nA\n": ("R", _r),
}


def read(content: bytes, sheet: str | int | None, name: str) -> Grid | None:
    """The table of a Stata, SPSS or R file; None for anything else."""
    for pattern, (kind, reader) in _READ.items():
        if re.match(pattern, content):
            try:
                with warnings.catch_warnings():
                    # They are about the package's own attributes and classes.
                    warnings.simplefilter("ignore")
                    frame = reader(content, sheet)
            except (DataError, ImportError):
                raise
            except Exception as error:
                raise DataError(
                    f"{name} cannot be opened as a {kind} file ({error}). Save it again, or as CSV."
                ) from error
            return replace(grid_of_frame(frame, name), levels={})
    return None


def grid_of_frame(frame: pd.DataFrame, name: str) -> Grid:
    """A table whose columns have types of their own."""
    if frame.empty:
        raise DataError(f"{name} has no rows of data.")
    columns = {str(key): column for key, column in frame.items()}
    if len(columns) < frame.shape[1]:
        repeats = frame.columns[frame.columns.astype(str).duplicated()]
        raise DataError(f"More than one column is called {listing(repeats)}. Rename them.")
    levels = {
        key: [as_text(clean(level)) for level in column.cat.categories.tolist()]
        for key, column in columns.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return Grid({}, typed={key: _cells(column) for key, column in columns.items()}, levels=levels)


def _cells(column: pd.Series) -> Array:
    if column.dtype == np.float32:
        # 0.1 in single precision is 0.1, not 0.10000000149.
        return column.to_numpy().astype(str).astype(float)
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(column)
    return np.array([*map(clean, distinct.tolist()), ""], dtype=object)[codes]
