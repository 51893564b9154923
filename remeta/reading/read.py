"""The public reader."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..choices import Categories, DecimalMark, KeepOrDrop
from ..exceptions import DataError
from ..inputs.types import FilePath
from ..limits import MAX_MB
from . import revman
from .found import FoundTable, TableOptions
from .sources import read_grid
from .table import naming_sheets
from .total_numbers import Roles
from .values import Conversion


def read_table(
    path: FilePath,
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    header: int | None = None,
    last_row: int | None = None,
    columns: str | Sequence[str] | None = None,
    text: str | Sequence[str] = (),
    na_values: str | float | Sequence[str | float] = (),
    categories: Categories = "check",
    number_repeats: bool = False,
    max_mb: float = MAX_MB,
    where: dict[str, Any] | None = None,
    totals: KeepOrDrop = "drop",
) -> pd.DataFrame:
    """Read a table of studies from text, a workbook, a Stata, SPSS or R file, or a Cochrane file.

    What a file shows is detected. What it leaves open is refused, in a message that names the row,
    the column and the option. Rows are counted from 1, as a spreadsheet shows them.

    Parameters
    ----------
    path : path
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default the first visible one that is not empty.
    sep, encoding : str, optional
        The delimiter and the encoding of a text file.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    header, last_row : int, optional
        The row of the column names, and the last row of data.
    columns : list of str, optional
        Read only these columns.
    text : list of str
        Columns to keep as text, unchecked.
    na_values : list of str
        More cells that mean "missing", in any column.
    categories : {"check", "merge", "keep"}
        For categories that differ only by case or spaces: refuse them, give them their most
        frequent spelling, or keep them apart.
    number_repeats : bool
        Whether to accept repeated headers, as ``n``, ``n_2``, ``n_3``.
    max_mb : float
        The largest file to open, also once unzipped, in megabytes.
    where : dict, optional
        Keep the rows whose cell under each header equals its value, or one of a list of values.
    totals : {"drop", "keep"}
        Rows whose label and numbers show a total or a pooled estimate are left out with a warning.

    Returns
    -------
    DataFrame
    """
    conversion = Conversion.of(decimal, text, na_values, categories)
    options = TableOptions(header, last_row, number_repeats, conversion.decimal, totals)
    found_table = FoundTable.in_grid(read_grid(path, sheet, sep, encoding, max_mb), options)
    table = found_table.table
    with naming_sheets(found_table.other_sheets):
        for name in [
            *(where or ()),
            *([columns] if isinstance(columns, str) else () if columns is None else columns),
        ]:
            table.column(name)
    wanted = np.ones(len(table.rows), dtype=bool)
    for name, values in (where or {}).items():
        wanted &= table.equals(name, values if isinstance(values, list | tuple | set) else [values])
    if not wanted.any():
        raise DataError("No row meets all the conditions of where. Drop one.")
    table = revman.applicable(found_table.studies(wanted, Roles()), "Subgroup" in (where or ()))
    frame = conversion.apply(table, columns)
    frame.index = pd.RangeIndex(len(frame))
    return frame
