"""Hold the files, sheets and columns that a plan names against those that exist."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from ...exceptions import DataError, nearest, suggest
from ...messages import Option
from ...reading.found import FoundTable, OpenFiles
from ...reading.table import CellTable, NoColumnError
from ...reading.workbooks import no_sheet
from ...request import ReadingOptions, Request, all_options
from ...sheets import names, routes
from ...sheets.conditions import matching, read_conditions, with_rows
from ...sheets.sheet import file_options, table_options
from .problems import Place, Problems

_PAIRS = ("quartiles1", "quartiles2", "range1", "range2", "limits1", "limits2")
# The rows of each further sheet of an outcome are numbered from a multiple of this.
_STRIDE = 100_000


class Sheets:
    """The tables of a plan, each read once. A fault in the data is left for its outcome."""

    def __init__(self, problems: Problems, files: OpenFiles) -> None:
        self.problems = problems
        self.files = files

    def find(self, file: Path, options: ReadingOptions, place: Place) -> FoundTable | None:
        """Return the table that the options name, or that with the nearest name.

        Several sheets are joined into one table.
        """
        if isinstance(options.sheet, list | tuple):
            parts = [self.find(file, replace(options, sheet=one), place) for one in options.sheet]
            tables = [part for part in parts if part is not None]
            return FoundTable.stacked(tables, _STRIDE) if tables and all(parts) else None
        if not file.exists():
            others = [other.name for other in file.parent.glob("*")]
            self.problems.add(
                place, file.name, f"There is no file {str(file)!r}.{suggest(file.name, others)}"
            )
            return None
        sheet = options.sheet
        titles = self.files.titles(file, options.max_mb)
        if (
            isinstance(sheet, str)
            and titles
            and sheet.strip().casefold() not in map(_folded, titles)
        ):
            self.problems.add(place, sheet, no_sheet(sheet, titles))
            if (sheet := nearest(sheet, titles)) is None:
                return None
        opening = file_options(options)._replace(sheet=sheet)
        return self.files.table(file, opening, table_options(options))

    def titled(self, file: Path, name: str, max_mb: float) -> str | None:
        """Return the sheet of this name, if the file is a workbook that has one."""
        with contextlib.suppress(DataError, OSError):
            titles = [] if self.files.download(file, max_mb) else self.files.titles(file, max_mb)
            return next((title for title in titles if _folded(title) == _folded(name)), None)
        return None

    def check_columns(
        self, table: CellTable, request: Request, place: Place, implied: bool
    ) -> None:
        """Name each column that is missing: also, if `implied`, those that the measure needs."""
        missing = list(_missing(table, request))
        for error in missing:
            self.problems.add(place, error.name, error.message)
        if not implied or missing:
            return
        try:
            routes.check_headers_exist(request, table)
        except NoColumnError as error:
            self.problems.add(place, "", error.message)
        except DataError:
            return


def numbering_of_rows(request: Request) -> str:
    """Return how the numbers of rows in a message are to be read, if there are several sheets."""
    sheets: Sequence[object] = request.sheet if isinstance(request.sheet, list | tuple) else ()
    return "".join(
        f" Row {j * _STRIDE + 2} is row 2 of the sheet {title!r}, and so on."
        for j, title in enumerate(sheets)
        if j
    )


def _folded(title: str) -> str:
    return title.strip().casefold()


def _missing(table: CellTable, request: Request) -> Iterator[NoColumnError]:
    for row in all_options():
        if row.name in request.family.sheet.header_stems:
            continue
        if row.spec.metavar == "COLUMN" or row.name in _PAIRS:
            typed = request.value(row.name) or ()
            for name in [typed] if isinstance(typed, str) else typed:
                with contextlib.suppress(DataError):
                    if names.find(name, table.columns) is None:
                        yield NoColumnError(name, table.columns, Option(row.name))
    formula = (
        (request.formula or "").partition("~")[2] if request.measure else request.formula or ""
    )
    yield from _each(table, lambda headers: names.rewrite(formula, headers))
    if grouping_headers := request.family.sheet.grouping_headers:
        yield from _each(with_rows(table), partial(grouping_headers, request))
    for term in request.means or ():
        yield from _each(table, partial(names.rewrite, term))
    yield from _each(table, lambda headers: read_conditions(request, headers))


def _each(table: CellTable, read: Callable[[list[str]], object]) -> Iterator[NoColumnError]:
    """Yield every column that a reader misses, although it stops at the first."""
    headers = list(table.columns)
    while True:
        try:
            read(headers)
        except NoColumnError as error:
            if error.name in headers:
                return
            yield NoColumnError(error.name, table.columns, error.purpose)
            headers.append(error.name)
        except DataError:
            return
        else:
            return


def unmet_conditions(table: CellTable, request: Request) -> dict[str, DataError]:
    """Return the conditions whose value no row has, each with its error."""
    unmet = {}
    for condition in request.where:
        try:
            matching(table, read_conditions(replace(request, where=[condition]), table.columns))
        except NoColumnError:
            continue
        except DataError as error:
            unmet[condition] = error
    return unmet
