"""The public reader."""

from __future__ import annotations

from typing import Any

import pandas as pd

from ..limits import MAX_MB
from .layout import find_table
from .sources import read_grid
from .values import Conversion


def read_table(
    path: Any,
    *,
    sheet: str | int | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    header: int | None = None,
    last_row: int | None = None,
    columns: Any = None,
    text: Any = (),
    na_values: Any = (),
    categories: str = "check",
    number_repeats: bool = False,
    max_mb: float = MAX_MB,
) -> pd.DataFrame:
    """Read a table of studies from a text file or a workbook (xlsx, xls, ods).

    What a file shows is detected. What it leaves open is refused, in a message that names the row,
    the column and the option. Rows are counted from 1, as a spreadsheet shows them.

    Parameters
    ----------
    path : path
    sheet : str or int, optional
        A sheet's name, or its position from 0. By default the first that is not empty.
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

    Returns
    -------
    DataFrame
    """
    conversion = Conversion.of(decimal, text, na_values, categories)
    table = find_table(
        read_grid(path, sheet, sep, encoding, max_mb), header, last_row, number_repeats
    )
    return conversion.apply(table, columns).reset_index(drop=True)
