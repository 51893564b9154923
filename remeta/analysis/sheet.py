"""A table with a request applied: the columns that it names, checked and converted."""

from __future__ import annotations

import contextlib
import os
import re
from dataclasses import dataclass, replace
from typing import TypeAlias

import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, collected_warnings
from ..inputs.columns import as_frame
from ..inputs.types import Data, FilePath
from ..messages import Option
from ..reading.datafiles import grid_of_frame
from ..reading.grid import Grid
from ..reading.read import studies_in
from ..reading.sources import read_grid
from ..reading.table import Table, naming_sheets
from ..reading.values import Conversion
from . import dependence, names
from .columns import completed, find_headers
from .conditions import read_conditions
from .request import Request

# The name of a file, or a table in memory.
Source: TypeAlias = FilePath | Data


@dataclass(frozen=True)
class Sheet:
    """Rows go by their labels, or else by their numbers in the file.

    Attributes
    ----------
    formula : str
        In plain names, which are the columns of `data`.
    columns : dict
        The other columns that are used, by the option that named them.
    groups : DataFrame
        Those of the random terms, by their headers.
    table : Table
        The same rows as the file has them, unchecked.
    headers : dict
        The header behind each option.
    modelled : set
        The headers that the formula and the random terms use.
    """

    formula: str
    data: pd.DataFrame
    columns: dict[str, pd.Series]
    groups: pd.DataFrame
    table: Table
    headers: dict[str, str]
    modelled: frozenset[str]

    def take(self, keep: Array) -> Sheet:
        """Some of the rows."""
        return replace(
            self,
            data=self.data[keep],
            columns={option: column[keep] for option, column in self.columns.items()},
            groups=self.groups[keep],
            table=self.table.take(keep),
        )

    def caption(self, first: str, second: str) -> tuple[str, str] | None:
        """What an export calls its two arms, or the two sides of its plot."""
        known = self.table.known
        if first not in known or second not in known:
            return None
        words = self.table.words(known[first])[0], self.table.words(known[second])[0]
        return words if all(words) else None


def read_sheet(source: Source, request: Request) -> Sheet:
    """Convert only the columns that are used, so that the others cannot get in the way."""
    grid = _grid(source, request)
    with naming_sheets(grid.other_sheets):
        table = studies_in(
            grid,
            request.header,
            request.last_row,
            request.number_repeats,
            request.decimal,
            request.totals,
        )
        conditions = read_conditions(request, table.columns)
        formula, variables = names.rewrite(_formula(request), table.columns)
        headers, split = find_headers(request, table)
        groups = [
            name for term in dependence.terms_of(request, table.columns) for name in term.headers
        ]
        text = [names.require(name, table.columns, Option("text")) for name in request.text]
    for header, values in conditions.items():
        table = table.where(header, values)
    modelled = [*variables.values(), *groups]
    checked = [
        *modelled,
        *(header for option, header in headers.items() if option not in ("labels", *split)),
    ]
    text += [header for header in headers.values() if header not in checked]
    conversion = Conversion.of(request.decimal, text, request.na_values, request.categories)
    frame = conversion.apply(
        table, list(dict.fromkeys([*variables.values(), *headers.values(), *groups]))
    )
    frame.index = _labels(frame, headers.get("labels"), grid.index)
    columns = {option: frame[header] for option, header in headers.items() if option != "labels"}
    return Sheet(
        formula=formula,
        data=pd.DataFrame(
            {name: frame[header].array for name, header in variables.items()}, frame.index
        ),
        columns=completed(columns, split, request.decimal),
        groups=frame[list(dict.fromkeys(groups))],
        table=table,
        headers=headers,
        modelled=frozenset(modelled),
    )


def with_other_columns(sheet: Sheet, request: Request) -> Sheet:
    """With every further column that converts without a doubt, for use after the fit."""
    conversion = Conversion.of(request.decimal, (), request.na_values, request.categories)
    # A column must not take the place of a function in the formula.
    taken = set(re.findall(r"\w+", sheet.formula)) | ({"effect"} if request.measure else set())
    others = {}
    for header in sheet.table.columns:
        with collected_warnings() as doubts, contextlib.suppress(DataError):
            others[header] = conversion.apply(sheet.table, [header])[header].array
        if doubts or header in taken:
            others.pop(header, None)
    return replace(sheet, data=sheet.data.assign(**others))


def _grid(source: Source, request: Request) -> Grid:
    if isinstance(source, str | os.PathLike):
        return read_grid(source, request.sheet, request.sep, request.encoding, request.max_mb)
    for name in ("sheet", "sep", "encoding"):
        if request.gives(name):
            raise DataError(Option(name), " is for a file, and this is a table. Leave it out.")
    frame = as_frame(source)
    return replace(grid_of_frame(frame, "The table"), index=frame.index)


def _formula(request: Request) -> str:
    response, tilde, terms = (request.formula or "~ 1").partition("~")
    if not tilde or not (response.strip() or request.measure):
        raise DataError(
            'Give a formula with a response, such as "y ~ 1", or use ', Option("measure"), "."
        )
    if request.measure and response.strip().lower() not in ("", "effect"):
        raise DataError(
            "With ", Option("measure"), ' the response is called effect, as in "effect ~ 1".'
        )
    return f"~{terms}" if request.measure else f"{response}~{terms}"


def _labels(frame: pd.DataFrame, header: str | None, index: pd.Index | None) -> pd.Index:
    """What the rows go by: their labels, a table's own `index`, or their numbers in the file."""
    rows = frame.index if index is None else index[frame.index - 1]
    if header is None:
        return rows
    # A study without a name still needs one in messages.
    labels = frame[header].to_numpy(object, copy=True)
    missing = pd.isna(labels)
    labels[missing] = [f"row {row}" for row in rows[missing]]
    return pd.Index(labels)
