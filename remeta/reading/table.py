"""The cells of a table, column by column."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, suggest
from ..messages import Message, Option, Words
from .cells import Cell, as_text, clean, readings


class NoColumnError(DataError):
    """The table lacks the column `name`, which `purpose` asked for."""

    def __init__(
        self,
        name: str,
        headers: Collection[str] = (),
        purpose: Words = "",
        hint: Words | None = None,
    ) -> None:
        self.name = name
        self.purpose = purpose
        wanted_for = Message(" (for ", purpose, ")") if purpose else ""
        self.problem = Message(f"There is no column {name!r}", wanted_for, ".")
        super().__init__(
            self.problem,
            suggest(name, headers) if hint is None else hint,
            f" The columns are {listing(headers, 20)}.",
        )

    def __reduce__(self) -> tuple[object, ...]:
        return DataError, (self.message,)


@dataclass(frozen=True)
class CellTable:
    """A table as it was read, before any value is converted.

    Each column holds cells, or is an array of plain numbers. `rows` has their numbers.
    """

    columns: dict[str, Array]
    rows: Array
    sep: str | None
    # For a header that repeats, the error that using it gives.
    repeated: dict[str, Message] = field(default_factory=dict)
    # For an export that is recognised: the header behind each input, such as events1.
    known: dict[str, str] = field(default_factory=dict)
    # Whether the file gives each column its type.
    typed: bool = False
    # What to say of a column if it is used.
    remarks: dict[str, str] = field(default_factory=dict)
    # For a factor of a typed table, its levels in their order.
    levels: dict[str, list[str]] = field(default_factory=dict)

    def column(self, name: str) -> Array:
        """Return the cells under a header."""
        if name in self.repeated:
            raise DataError(self.repeated[name])
        if name not in self.columns:
            raise NoColumnError(name, self.columns)
        return self.columns[name]

    def words(self, name: str) -> Array:
        """Return the cells under a header as text."""
        codes, distinct = pd.factorize(self.columns[name])
        return np.array([*map(as_text, distinct), ""], dtype=object)[codes]

    def numbers(self, name: str) -> Array:
        """Return the cells under a header as numbers, unchecked; NaN for any other cell."""
        if self.columns[name].dtype != object:
            return self.columns[name]
        if name not in self._numbers:
            codes, distinct = pd.factorize(self.columns[name])
            numbers = [next(iter(readings(cell).values()), np.nan) for cell in distinct]
            self._numbers[name] = np.array(numbers)[codes]
        return self._numbers[name].copy()

    @cached_property
    def _numbers(self) -> dict[str, Array]:
        """A cache of columns as numbers: each analysis of an outcome looks at the same few."""
        return {}

    def take(self, keep: Array) -> CellTable:
        """Return some of the rows."""
        return replace(
            self, columns={k: v[keep] for k, v in self.columns.items()}, rows=self.rows[keep]
        )

    def equals(self, name: str, values: Iterable[object]) -> Array:
        """Return which cells equal any of the values, as text in any case or as a number."""
        if name not in self._indexes:
            self._indexes[name] = _Index(self.column(name))
        index = self._indexes[name]
        equal = np.zeros(len(self.rows), dtype=bool)
        for value in map(clean, values):
            if not (is_equal := index.equals(value)).any():
                shown = [as_text(cell) for cell in index.distinct]
                raise DataError(
                    f"No row has {name!r} equal to "
                    f"{as_text(value)!r}.{suggest(value, shown[:1000])} Its values are "
                    f"{listing(shown, 20)}."
                )
            equal |= is_equal
        return equal

    @cached_property
    def _indexes(self) -> dict[str, _Index]:
        """A cache of indexes: a review looks up each of its outcomes in the same few columns."""
        return {}

    def header(self, name: str) -> str | None:
        """Return the header that is this name, in any case."""
        return next(
            (header for header in self.columns if header.casefold() == name.casefold()), None
        )


class _Index:
    """Finds the cells of a column that equal a value."""

    def __init__(self, cells: Array) -> None:
        self.codes, self.distinct = pd.factorize(cells)
        self.codes_by_key: dict[str | float, list[int]] = {}
        for code, cell in [*enumerate(self.distinct.tolist()), (-1, "")]:
            for key in _keys(cell):
                self.codes_by_key.setdefault(key, []).append(code)

    def equals(self, value: Cell) -> Array:
        wanted = np.zeros(len(self.distinct) + 1, dtype=bool)
        wanted[[code for key in _keys(value) for code in self.codes_by_key.get(key, ())]] = True
        return wanted[self.codes]


def _keys(cell: Cell) -> list[str | float]:
    """Return a cell's keys. Two cells are equal if they have a key in common."""
    numbers = set(readings(cell).values())
    # 1,000 and 1.000 each read in two ways, and neither is taken for a plain 1.
    return [as_text(cell).casefold(), *(numbers if len(numbers) == 1 else ())]


def _plain(header: str) -> str:
    return header.strip().casefold().replace("_", " ")


@contextmanager
def naming_sheets(others: Callable[[], dict[str, list[str]]]) -> Iterator[None]:
    """Add to an error on a table or its columns which other sheet to try."""
    try:
        yield
    except DataError as error:
        if not (sheets := others()):
            raise
        if isinstance(error, NoColumnError):
            for title, cells in sheets.items():
                if _plain(error.name) in map(_plain, cells):
                    raise DataError(
                        error.problem,
                        f" It is on the sheet {title!r}: use ",
                        Option("sheet", title),
                        ".",
                    ) from None
        raise DataError(
            error.message,
            f" The workbook also has {listing(sheets)}: see ",
            Option("sheet", next(iter(sheets))),
            ".",
        ) from None
