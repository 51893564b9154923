"""Hold the files, sheets and columns that a plan names against those that exist."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from pathlib import Path

from ...exceptions import DataError, nearest, suggest
from ...messages import Option
from ...reading.read import table_in
from ...reading.sources import read_grid, sheets_in
from ...reading.table import NoColumnError, Table
from ...reading.workbooks import no_sheet
from .. import dependence, names
from ..conditions import matching, read_conditions, with_rows
from ..options import declared
from ..request import ReadingOptions, Request
from ..routes import route_of
from .problems import Place, Problems

_PAIRS = ("quartiles1", "quartiles2", "range1", "range2")


class Sheets:
    """Reads each table once. A fault in the data is left for its outcome to report."""

    def __init__(self, problems: Problems) -> None:
        self.problems = problems
        self.names = cache(sheets_in)
        self._grid = cache(read_grid)
        self._tables: dict[tuple[object, ...], Table] = {}

    def table(self, file: Path, options: ReadingOptions, place: Place) -> Table | None:
        """The table that the options name, or that with the nearest name."""
        if not file.is_file():
            others = [other.name for other in file.parent.glob("*")]
            self.problems.add(
                place, file.name, f"There is no file {str(file)!r}.{suggest(file.name, others)}"
            )
            return None
        sheet = options.sheet
        titles = self.names(file, options.max_mb)
        if (
            isinstance(sheet, str)
            and titles
            and sheet.strip().casefold() not in map(_folded, titles)
        ):
            self.problems.add(place, sheet, no_sheet(sheet, titles))
            if (sheet := nearest(sheet, titles)) is None:
                return None
        source = (file, sheet, options.sep, options.encoding, options.max_mb)
        layout = (
            options.header,
            options.last_row,
            options.number_repeats,
            options.decimal,
            options.totals,
        )
        if (key := (*source, *layout)) not in self._tables:
            self._tables[key] = table_in(self._grid(*source), *layout)
        return self._tables[key]

    def titled(self, file: Path, name: str, max_mb: float) -> str | None:
        """The sheet of this name, if the file has one."""
        with contextlib.suppress(DataError, OSError):
            return next((t for t in self.names(file, max_mb) if _folded(t) == _folded(name)), None)
        return None

    def check_columns(self, table: Table, request: Request, place: Place, implied: bool) -> None:
        """Name each column that is missing: also, if `implied`, those that the measure needs."""
        missing = list(_missing(table, request))
        for error in missing:
            self.problems.add(place, error.name, error.message)
        if not implied or missing:
            return
        try:
            route_of(request).find_headers(request, table)
        except NoColumnError as error:
            self.problems.add(place, "", error.message)
        except DataError:
            return


def _folded(title: str) -> str:
    return title.strip().casefold()


def _missing(table: Table, request: Request) -> Iterator[NoColumnError]:
    for row in declared(Request):
        if row.name in route_of(request).stems:
            continue
        if row.spec.metavar == "COLUMN" or row.name in _PAIRS:
            typed = getattr(request, row.name) or ()
            for name in [typed] if isinstance(typed, str) else typed:
                with contextlib.suppress(DataError):
                    if names.find(name, table.columns) is None:
                        yield NoColumnError(name, table.columns, Option(row.name))
    formula = (
        (request.formula or "").partition("~")[2] if request.measure else request.formula or ""
    )
    yield from _each(table, lambda headers: names.rewrite(formula, headers))
    yield from _each(with_rows(table), lambda headers: dependence.terms_of(request, headers))
    for term in request.means or ():
        yield from _each(table, partial(names.rewrite, term))
    yield from _each(table, lambda headers: read_conditions(request, headers))


def _each(table: Table, read: Callable[[list[str]], object]) -> Iterator[NoColumnError]:
    """Every column that a reader misses, although it stops at the first."""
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


def unmet_conditions(table: Table, request: Request) -> dict[str, DataError]:
    """The conditions whose value no row has, each with its error."""
    unmet = {}
    for condition in request.where:
        try:
            matching(table, read_conditions(replace(request, where=[condition]), table.columns))
        except NoColumnError:
            continue
        except DataError as error:
            unmet[condition] = error
    return unmet
