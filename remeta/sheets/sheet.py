"""A table with a request applied: the columns that it names, checked and converted."""

from __future__ import annotations

import os
import re
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inputs.columns import as_frame
from ..inputs.types import Data, FilePath
from ..messages import Option
from ..reading import revman
from ..reading.found import FileOptions, FoundTable, TableOptions
from ..reading.sources import read_grid
from ..reading.table import CellTable, naming_sheets
from ..reading.total_numbers import Roles
from ..reading.typed import grid_of_frame
from ..reading.values import Conversion
from ..request import ReadingOptions, Request
from . import names
from .columns import completed, find_headers, with_events_swapped
from .conditions import advising, in_range, matching, read_conditions, with_rows
from .extraction.convert import as_reported
from .extraction.options import WORD_COLUMNS
from .extraction.rows import RowData
from .headers import HeaderFacts, check_headers, check_response
from .identity import Identities
from .labels import default_label, given_names, row_labels
from .long_arms import has_row_per_arm, with_row_per_study

# The name of a file, or a table in memory.
Source: TypeAlias = FilePath | Data
_OF_ANY_TYPE = ("by", "order", "cluster")


@dataclass(frozen=True)
class Sheet:
    """The checked columns that a request uses. Rows go by their labels, or their numbers.

    Attributes
    ----------
    formula : str
        In plain names, which are the columns of `data`.
    columns : dict
        The other columns that are used, by the option that named them.
    groups : DataFrame
        Those of the random terms, by their headers.
    table : CellTable
        The same rows as the file has them, unchecked.
    headers : dict
        The header behind each option.
    modelled : set
        The headers that the formula and the random terms use.
    variables : tuple
        The columns of `data` that the formula uses.
    label : str or None
        The header of the studies' names.
    stated : HeaderFacts
        What the headers add to the request.
    identities : Identities
        Which study each row of the file is of.
    controls : ndarray or None
        A code for each row, which rows of one study with one control arm have in common.
    controls_repeat : bool
        Whether each of those rows still has the whole arm.
    """

    formula: str
    data: pd.DataFrame
    columns: dict[str, pd.Series]
    groups: pd.DataFrame
    table: CellTable
    headers: dict[str, str]
    modelled: frozenset[str]
    variables: tuple[str, ...]
    label: str | None
    stated: HeaderFacts
    identities: Identities
    controls: Array | None = None
    controls_repeat: bool = False

    @property
    def positions(self) -> Array:
        """Where these rows are among the `identities`."""
        return self.identities.positions(self.table.rows)

    @property
    def names(self) -> Array:
        """The name in each row, with its year; empty where it has none."""
        return self.identities.names[self.positions]

    def row_data(self) -> RowData:
        """Return the columns as numbers, with the conversions that each row has been through."""
        return RowData(self.columns, self.data.index)

    def advising(self) -> AbstractContextManager[None]:
        """Make an error in a few rows, within a block, say how to leave those rows out."""
        return advising(self.table, self.data.index, self.label)

    def labelled(self, index: pd.Index) -> Sheet:
        """Return the sheet with other labels for its rows."""
        return replace(
            self,
            data=self.data.set_axis(index),
            columns={option: column.set_axis(index) for option, column in self.columns.items()},
            groups=self.groups.set_axis(index),
        )

    def take(self, keep: Array) -> Sheet:
        """Return the sheet with only some of its rows."""
        return replace(
            self,
            data=self.data[keep],
            columns={option: column[keep] for option, column in self.columns.items()},
            groups=self.groups[keep],
            table=self.table.take(keep),
            controls=None if self.controls is None else self.controls[keep],
        )

    def without(self, *options: str) -> Sheet:
        """Return the sheet without the columns that these options named."""
        columns = {
            option: column for option, column in self.columns.items() if option not in options
        }
        return replace(self, columns=columns)

    def caption(self, first: str, second: str) -> tuple[str, str] | None:
        """Return what an export calls its two arms, or the two sides of its plot."""
        known = self.table.known
        if first not in known or second not in known:
            return None
        words = self.table.words(known[first])[0], self.table.words(known[second])[0]
        return words if all(words) else None


def read_sheet(found_table: FoundTable, request: Request) -> Sheet:
    """Convert only the rows and columns that are used, so that others cannot get in the way."""
    conversion = Conversion.of(request.decimal, (), request.na_values, request.categories)
    with naming_sheets(found_table.other_sheets):
        table = chosen_rows(found_table, request, conversion, _formula(request))
        if has_row_per_arm(table, request):
            table = with_row_per_study(table, request)
        if request.gives("treatment"):
            request = replace(request, events=None, n=None, time=None, mean=None, sd=None)
        formula, variables = names.rewrite(_formula(request), table.columns)
        headers, split = find_headers(request, table)
        grouping_headers = request.family.sheet.grouping_headers
        groups = grouping_headers(request, with_rows(table).columns) if grouping_headers else []
        if set(groups) - table.columns.keys():
            table = with_rows(table)
        text = [names.require(name, table.columns, Option("text")) for name in request.text]
    response = formula.partition("~")[0].strip()
    stated = check_headers(request, table, headers, list(split))
    check_response(response, variables, table)
    modelled = [*variables.values(), *groups]
    # A p-value of a row that does not need it may be a bound.
    as_words = ("labels", *split, *WORD_COLUMNS, *(["pvalue"] if request.mixed else []))
    checked = {option: header for option, header in headers.items() if option not in as_words}
    text += [h for h in headers.values() if h not in (*modelled, *checked.values())]
    numeric = [header for option, header in checked.items() if option not in _OF_ANY_TYPE]
    numeric += [variables[response]] if response in variables else []
    conversion = replace(conversion, text=text, numeric=numeric)
    label = headers.get("labels") or default_label(table, found_table.index)
    with advising(table, pd.Index(table.rows), label):
        frame = conversion.apply(
            table, list(dict.fromkeys([*variables.values(), *headers.values(), *groups]))
        )
    frame.index = row_labels(frame, table, label, "labels" in headers, found_table.index)
    columns = {option: frame[header] for option, header in headers.items() if option != "labels"}
    with advising(table, frame.index, label):
        columns = completed(columns, split, request.decimal)
        columns = as_reported(columns, frame.index, request, stated.ci_alpha)
        if request.swap_events:
            columns = with_events_swapped(columns)
    return Sheet(
        formula=formula,
        data=pd.DataFrame(
            {name: frame[header].array for name, header in variables.items()}, frame.index
        ),
        columns=columns,
        groups=frame[list(dict.fromkeys(groups))],
        table=table,
        headers=headers,
        modelled=frozenset(modelled),
        variables=tuple(variables),
        label=label,
        stated=stated,
        identities=Identities(
            table,
            given_names(frame.index, table, label),
            [header for option, header in headers.items() if option not in _OF_ANY_TYPE],
            headers.get("by") or table.header("Subgroup"),
        ),
    )


def chosen_rows(
    found_table: FoundTable,
    request: Request,
    conversion: Conversion,
    formula: str,
    label: str | None = None,
) -> CellTable:
    """Return the studies that meet the request's conditions. `label` may name their column."""
    table = found_table.table
    conditions = read_conditions(request, table.columns)
    response = (request.formula or "").partition("~")[0].strip(" `")
    typed = (request.labels or label, request.estimate or response, request.se, request.var)
    roles = Roles(*(names.find(name, table.columns) if name else None for name in typed))
    table = found_table.studies(matching(table, conditions), roles)
    with advising(table, pd.Index(table.rows), roles.labels or default_label(table, None)):
        table = in_range(table, conditions, conversion)
    if request.by and revman.names_subgroups(table, names.find(request.by, table.columns)):
        # The groups and the overall fit each choose their own rows.
        return table
    used = [
        *names.rewrite(formula, table.columns)[1].values(),
        *(c.header for c in conditions),
    ]
    return revman.applicable(table, any(revman.names_subgroups(table, name) for name in used))


def with_other_columns(sheet: Sheet, request: Request) -> Sheet:
    """Add every further column that converts without a doubt, for use after the fit."""
    conversion = Conversion.of(request.decimal, (), request.na_values, request.categories)
    # A column must not take the place of a function in the formula.
    taken = set(re.findall(r"\w+", sheet.formula)) | ({"effect"} if request.measure else set())
    # A row of the file may hold several arms of a network.
    _, first, again = np.unique(sheet.table.rows, return_index=True, return_inverse=True)
    columns = conversion.without_doubt(sheet.table.take(first))
    others = {header: column[again] for header, column in columns.items() if header not in taken}
    data = {name: column.array for name, column in sheet.data.items()} | others
    return replace(sheet, data=pd.DataFrame(data, sheet.data.index))


def find_table_in(source: Source, request: Request) -> FoundTable:
    """Return the table of a file, or of a table in memory."""
    if isinstance(source, str | os.PathLike):
        grid = read_grid(source, *file_options(request))
    else:
        for name in filter(request.gives, ("sheet", "sep", "encoding")):
            raise DataError(Option(name), " is for a file, and this is a table. Leave it out.")
        frame = as_frame(source)
        grid = replace(grid_of_frame(frame, "The table"), index=frame.index)
    return FoundTable.in_grid(grid, table_options(request))


def file_options(options: ReadingOptions) -> FileOptions:
    """Return the options that say how to open the file."""
    return FileOptions(options.sheet, options.sep, options.encoding, options.max_mb)


def table_options(options: ReadingOptions) -> TableOptions:
    """Return the options that say where the table lies."""
    return TableOptions(
        options.header, options.last_row, options.number_repeats, options.decimal, options.totals
    )


def _formula(request: Request) -> str:
    response, tilde, terms = (request.formula or "~ 1").partition("~")
    has_response = "study effects" in request.family.abilities
    if not has_response and (response.strip() or not tilde):
        raise DataError('This model has no response. Write its moderators as in "~ year".')
    if not tilde or not (response.strip() or request.measure or not has_response):
        raise DataError(
            'Give a formula with a response, such as "y ~ 1", or use ', Option("measure"), "."
        )
    if request.measure and response.strip().lower() not in ("", "effect"):
        raise DataError(
            "With ", Option("measure"), ' the response is called effect, as in "effect ~ 1".'
        )
    return f"~{terms}" if request.measure else f"{response}~{terms}"
