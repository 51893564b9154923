"""The option ``where``: which rows are analysed, and how to leave out one that cannot be."""

from __future__ import annotations

import operator
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, RowError, name_rows
from ..inputs.columns import as_numbers
from ..messages import Option, joined
from ..reading.cells import clean, readings
from ..reading.table import CellTable
from ..reading.values import Conversion
from ..record import record
from ..request import Request
from . import names

_ORDERS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}
# Stands for the numbers of the rows, unless a column has this name.
_ROW = "row"
_MOST_ADVISED = 5


class Condition(NamedTuple):
    """A condition of the option ``where``: a header, a sign and a value."""

    header: str
    sign: str
    value: str


def read_conditions(request: Request, headers: Collection[str]) -> list[Condition]:
    """Read the request's conditions. A header or a value may itself hold a sign."""
    known = [*headers, *([] if names.find(_ROW, headers) else [_ROW])]
    conditions = []
    for written in request.where:
        if not (signs := list(re.finditer("[!<>]?=|[<>]", written))):
            raise DataError(
                "Write a condition as COLUMN=VALUE, as in ",
                Option("where", "Outcome=1"),
                f", not {written!r}. The other signs are !=, <, <=, > and >=.",
            )
        fitting = [sign for sign in signs if names.find(written[: sign.start()].strip(), known)]
        sign = next((sign for sign in fitting if sign[0] == "="), (fitting or signs)[0])
        name = written[: sign.start()].strip()
        header = names.find(name, known) or names.require(name, headers, Option("where"))
        conditions.append(Condition(header, sign[0], written[sign.end() :]))
    return conditions


def with_rows(table: CellTable) -> CellTable:
    """Return the table with the numbers of its rows as a column, unless one has that name."""
    if names.find(_ROW, table.columns):
        return table
    return replace(table, columns={_ROW: table.rows.astype(float), **table.columns})


def matching(table: CellTable, conditions: list[Condition]) -> Array:
    """Return the rows that meet every ``!=``, and in each column one of the ``=``."""
    values: dict[tuple[str, str], list[str]] = {}
    for header, sign, value in conditions:
        if sign not in _ORDERS:
            values.setdefault((header, sign), []).append(value)
    keep = np.ones(len(table.rows), dtype=bool)
    for (header, sign), wanted in values.items():
        keep &= (table if header in table.columns else with_rows(table)).equals(header, wanted) == (
            sign == "="
        )
    return _any(keep)


def in_range(table: CellTable, conditions: list[Condition], conversion: Conversion) -> CellTable:
    """Return the rows that meet the conditions on the size of a number."""
    for header, sign, value in conditions:
        if sign not in _ORDERS:
            continue
        given = Option("where", f"{header}{sign}{value}")
        if not (bounds := readings(clean(value))):
            raise DataError(given, f" compares numbers, and {value!r} is none.")
        cells = replace(conversion, numeric=[header]).apply(with_rows(table), [header])[header]
        numbers = as_numbers(cells, f"{header!r}", cells.index)
        if (missing := np.isnan(numbers)).any():
            rows = name_rows(table.rows[missing].tolist())
            record("dropped", f"Left out {rows}: {header!r} is missing there, for ", given, ".")
        bound = bounds.get(conversion.decimal or ".", next(iter(bounds.values())))
        table = table.take(_any(_ORDERS[sign](numbers, bound)))
    return table


def _any(keep: Array) -> Array:
    if len(keep) and not keep.any():
        raise DataError("No row meets all the conditions of ", Option("where"), ". Drop one.")
    return keep


@contextmanager
def advising(table: CellTable, index: pd.Index, label: str | None) -> Iterator[None]:
    """Add to an error in a few rows, which go by `index`, the conditions that leave them out."""
    try:
        yield
    except RowError as error:
        bad = np.isin(table.rows, error.numbers) | index.isin(error.labels)
        if not 0 < bad.sum() <= min(_MOST_ADVISED, len(bad) // 2):
            raise
        if not (conditions := _leaving_out(table, bad, label)):
            raise
        raise DataError(
            error.message,
            f" To go on without {'it' if bad.sum() == 1 else 'them'}, add ",
            joined(Option("where", condition) for condition in conditions),
            ".",
        ) from None


def _leaving_out(table: CellTable, bad: Array, label: str | None) -> list[str]:
    if label is not None:
        labels = list(dict.fromkeys(table.words(label)[bad]))
        if all(labels) and (table.equals(label, labels) == bad).all():
            return [f"{label}!={name}" for name in labels]
    return [] if names.find(_ROW, table.columns) else [f"{_ROW}!={n}" for n in table.rows[bad]]
