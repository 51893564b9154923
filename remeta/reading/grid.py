"""What a file holds, before the table is found in it."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import Option
from .bulk import BulkReader
from .cells import Cell, clean


@dataclass(frozen=True)
class Grid:
    """A file's cells: the rows that are not empty, by their numbers. `sep` is None for a workbook.

    A long text file has only its first and last rows here, and the rest in `bulk`. A file with
    typed columns has those instead of rows, and the `levels` of its factors in their order.
    `other_sheets` gives the cells at the top of each other sheet.
    """

    rows: dict[int, list[Cell]]
    sep: str | None = None
    bulk: BulkReader | None = None
    typed: dict[str, Array] | None = None
    other_sheets: Callable[[], dict[str, list[str]]] = dict
    # For a table in memory, its own labels of the rows.
    index: pd.Index | None = None
    levels: dict[str, list[str]] = field(default_factory=dict)
    # For a typed column, what was assumed in reading it.
    remarks: dict[str, str] = field(default_factory=dict)
    # The rows that a workbook does not show.
    hidden: Collection[int] = ()
    # The row of the column names, if it is known.
    header: int | None = None


class EmptyError(DataError):
    """A file or a sheet holds nothing."""


def filled(rows: dict[int, list[Any]], name: str) -> dict[int, list[Cell]]:
    """Return the rows that hold something, cleaned."""
    cleaned = {number: [clean(cell) for cell in row] for number, row in rows.items()}
    if not (by_number := {n: row for n, row in cleaned.items() if any(cell != "" for cell in row)}):
        raise EmptyError(f"{name} is empty. It needs a header and a row for each study.")
    return by_number


def check_size(size: float, max_mb: float, what: str) -> None:
    """Refuse more bytes than the limit."""
    if size > max_mb * 2**20:
        raise DataError(
            f"{what} takes more than the limit of {max_mb:g} MB. If that is as it should be, "
            f"raise the limit: ",
            Option("max_mb", int(size / 2**20) + 1),
            ".",
        )
