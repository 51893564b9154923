"""The public reader."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..choices import Categories, DecimalMark, KeepOrDrop
from ..exceptions import choose
from ..inputs.types import FilePath
from ..limits import MAX_MB
from . import revman
from .grid import Grid
from .layout import find_table
from .sources import read_grid
from .table import Table, naming_sheets
from .totals import without_totals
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
    """Read a table of studies from text, a workbook, or a Stata, SPSS or R file.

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
        Rows that are labelled as totals, or sum their neighbours, are left out with a warning.

    Returns
    -------
    DataFrame
    """
    conversion = Conversion.of(decimal, text, na_values, categories)
    grid = read_grid(path, sheet, sep, encoding, max_mb)
    with naming_sheets(grid.other_sheets):
        table = studies_in(grid, header, last_row, number_repeats, conversion.decimal, totals)
        for name in [
            *(where or ()),
            *([columns] if isinstance(columns, str) else () if columns is None else columns),
        ]:
            table.column(name)
    del grid
    for name, values in (where or {}).items():
        table = table.where(
            name, list(values) if isinstance(values, list | tuple | set) else [values]
        )
    frame = conversion.apply(table, columns)
    frame.index = pd.RangeIndex(len(frame))
    return frame


def studies_in(
    grid: Grid,
    header: int | None,
    last_row: int | None,
    number_repeats: bool,
    decimal: str | None,
    totals: str,
) -> Table:
    """The table in a grid, less the rows that are no studies."""
    table = find_table(grid, header, last_row, number_repeats, decimal)
    if choose("value for totals", totals, ("drop", "keep")) == "keep":
        return replace(table, known=revman.known_columns(table))
    return without_totals(revman.recognise(table))
