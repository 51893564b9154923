"""The table that was found in a file, and a way to read each of a review's files only once."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..limits import MAX_MB
from ..record import Record, add_notes, recording
from ..validation import choose
from . import revman
from .cochrane.download import Download
from .grid import Grid
from .layout import find_table
from .sources import open_download, read_file, sheets_in
from .table import CellTable, naming_sheets
from .total_numbers import Roles
from .totals import TotalRows, find_totals


class FileOptions(NamedTuple):
    """The options of `read_table` that say how to open a file."""

    sheet: str | int | None = None
    sep: str | None = None
    encoding: str | None = None
    max_mb: float = MAX_MB


class TableOptions(NamedTuple):
    """The options of `read_table` that say where the table lies among a file's cells."""

    header: int | None = None
    last_row: int | None = None
    number_repeats: bool = False
    decimal: str | None = None
    totals: str = "drop"


@dataclass(frozen=True)
class FoundTable:
    """A file's table, less the headings of an export, from which analyses choose their rows.

    `index` has the labels of a table in memory, and `other_sheets` reads the top of those.
    """

    table: CellTable
    keeps_totals: bool
    index: pd.Index | None
    other_sheets: Callable[[], dict[str, list[str]]]
    _totals: dict[Roles, TotalRows] = field(default_factory=dict)

    @classmethod
    def in_grid(cls, grid: Grid, options: TableOptions) -> FoundTable:
        """Cut the table out of a file's cells."""
        keeps_totals = choose("value for totals", options.totals, ("drop", "keep")) == "keep"
        with naming_sheets(grid.other_sheets):
            table = find_table(
                grid, options.header, options.last_row, options.number_repeats, options.decimal
            )
            if keeps_totals:
                table = replace(table, known=revman.known_columns(table))
            else:
                table = revman.recognise(table)
        return cls(table, keeps_totals, grid.index, grid.other_sheets)

    @classmethod
    def stacked(cls, tables: list[FoundTable], stride: int) -> FoundTable:
        """Join tables by their headers. The row numbers of each start a `stride` further on."""
        first = tables[0].table
        parts = [found_table.table for found_table in tables]
        headers: dict[str, str] = {}
        for header in (header for part in parts for header in part.columns):
            headers.setdefault(header.casefold(), header)

        def cells(part: CellTable, header: str) -> list[object]:
            if (name := part.header(header)) is None:
                return [""] * len(part.rows)
            return ["" if pd.isna(cell) else cell for cell in part.columns[name].tolist()]

        table = replace(
            first,
            columns={
                header: np.array([cell for part in parts for cell in cells(part, header)], object)
                for header in headers.values()
            },
            rows=np.concatenate([j * stride + part.rows for j, part in enumerate(parts)]),
            repeated={name: error for part in parts for name, error in part.repeated.items()},
            remarks={name: remark for part in parts for name, remark in part.remarks.items()},
        )
        return cls(table, tables[0].keeps_totals, None, dict)

    def every_study(self) -> CellTable:
        """Return all the rows that are studies."""
        return self.studies(np.ones(len(self.table.rows), dtype=bool), Roles())

    def studies(self, wanted: Array, roles: Roles) -> CellTable:
        """Return the `wanted` rows that are studies. `roles` help to tell them from totals."""
        if self.keeps_totals:
            return revman.swapped(self.table.take(wanted))
        if roles not in self._totals:
            self._totals[roles] = find_totals(self.table, roles)
        return revman.swapped(self._totals[roles].without(self.table, wanted))


class OpenFiles:
    """The files of one review. Each is read once, however many outcomes it serves."""

    def __init__(self) -> None:
        self._download = cache(open_download)
        self._sheets_in = cache(sheets_in)
        self._grids: dict[tuple[Path, FileOptions], tuple[Grid, Record]] = {}
        self._tables: dict[tuple[object, ...], tuple[FoundTable, Record]] = {}

    def download(self, file: Path, max_mb: float) -> Download | None:
        """Return the review in a RevMan 5 file or a data package; None for any other file."""
        return self._download(file.resolve(), max_mb)

    def titles(self, file: Path, max_mb: float) -> list[str]:
        """Return the names of a workbook's sheets, or of a Cochrane download's tables."""
        download = self.download(file, max_mb)
        return list(download.tables) if download else self._sheets_in(file.resolve(), max_mb)

    def grid(self, file: Path, options: FileOptions) -> Grid:
        """Return a file's cells. What their reading had to record is given at every call."""
        if (key := (file.resolve(), options)) not in self._grids:
            download = self.download(file, options.max_mb)
            with recording() as notes:
                grid = download.grid(options.sheet) if download else read_file(file, *options)
            self._grids[key] = grid, Record(notes)
        grid, record = self._grids[key]
        add_notes(record)
        return grid

    def table(self, file: Path, opening: FileOptions, options: TableOptions) -> FoundTable:
        """Return a file's table. What its reading had to record is given at every call."""
        if (key := (file, opening, options)) not in self._tables:
            with recording() as notes:
                found_table = FoundTable.in_grid(self.grid(file, opening), options)
            self._tables[key] = found_table, Record(notes)
        found_table, record = self._tables[key]
        add_notes(record)
        return found_table
