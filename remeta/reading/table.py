"""The cells of a table, column by column."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, suggest
from .cells import Cell, as_text, clean, option, readings


class NoColumnError(DataError):
    """The table lacks the column `name`."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class Table:
    """Each column holds cells, or is an array of plain numbers. `rows` has their numbers."""

    columns: dict[str, Array]
    rows: Array
    sep: str | None
    # For a header that repeats, the error that using it gives.
    repeated: dict[str, str] = field(default_factory=dict)
    # For an export that is recognised: the header behind each input, such as events1.
    known: dict[str, str] = field(default_factory=dict)

    def column(self, name: str) -> Array:
        """The cells under a header."""
        if name in self.repeated:
            raise DataError(self.repeated[name])
        if name not in self.columns:
            message = (
                f"There is no column {name!r}.{suggest(name, self.columns)} "
                f"The columns are {listing(self.columns, 20)}."
            )
            raise NoColumnError(message, name)
        return self.columns[name]

    def words(self, name: str) -> Array:
        """Those cells as text."""
        codes, distinct = pd.factorize(self.columns[name])
        return np.array([*map(as_text, distinct), ""], dtype=object)[codes]

    def numbers(self, name: str) -> Array:
        """Those cells as numbers for a quick look, unchecked; NaN for any other cell."""
        if self.columns[name].dtype != object:
            return self.columns[name]
        codes, distinct = pd.factorize(self.columns[name])
        return np.array([next(iter(readings(cell).values()), np.nan) for cell in distinct])[codes]

    def take(self, keep: Array) -> Table:
        """Some of the rows."""
        return replace(
            self, columns={k: v[keep] for k, v in self.columns.items()}, rows=self.rows[keep]
        )

    def where(self, name: str, values: list[Any]) -> Table:
        """The rows whose cell equals any of the values, as text in any case or as a number."""
        codes, distinct = pd.factorize(self.column(name))
        cells, keep = [*distinct.tolist(), ""], np.zeros(len(codes), dtype=bool)
        for value in map(clean, values):
            if not (own := np.array([_equal(cell, value) for cell in cells])[codes]).any():
                raise DataError(
                    f"No row has {name!r} equal to {as_text(value)!r}. Its values are "
                    f"{listing(map(as_text, distinct), 20)}."
                )
            keep |= own
        return self.take(keep)


def _equal(a: Cell, b: Cell) -> bool:
    if as_text(a).casefold() == as_text(b).casefold():
        return True
    # 1,000 and 1.000 each read in two ways, and neither is taken for a plain 1.
    first, second = ({*readings(cell).values()} for cell in (a, b))
    return len(first) == 1 and first == second


@contextmanager
def naming_sheets(others: Callable[[], dict[str, list[str]]]) -> Iterator[None]:
    """Add to an error on a table or its columns which other sheet to try."""
    try:
        yield
    except DataError as error:
        if not (sheets := others()):
            raise
        name = getattr(error, "name", "").casefold().replace("_", " ")
        having = [
            t
            for t, cells in sheets.items()
            if name in (c.strip().casefold().replace("_", " ") for c in cells if c)
        ]
        if having:
            lead = str(error).partition(" Did you mean")[0].partition(" The columns are")[0]
            raise DataError(
                f"{lead} It is on the sheet {having[0]!r}: use {option('sheet', having[0])}."
            ) from None
        raise DataError(
            f"{error} The workbook also has {listing(sheets)}: see "
            f"{option('sheet', next(iter(sheets)))}."
        ) from None
