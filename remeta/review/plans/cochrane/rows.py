"""The rows of a RevMan export as arrays, analysis by analysis."""

from __future__ import annotations

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ....core.numerics.linalg import Array
from ....reading.table import CellTable

_FIVE_KEYS = ("Comparison Number", "Outcome Number")
_WEB_KEYS = ("Analysis group", "Analysis number")
_ARMS = [stem + arm for arm in "12" for stem in ("events", "mean", "sd", "n")]


@dataclass(frozen=True)
class ExportRows:
    """Some rows of an export, at `positions` in its `whole` table.

    A column goes by its header, or by the name of its input, such as "events1". One that the export
    lacks reads as empty.
    """

    whole: CellTable
    positions: Array
    # The converted columns of the whole table, which all its parts share.
    _columns: dict[tuple[str, bool], Array] = field(default_factory=dict)

    @classmethod
    def of(cls, table: CellTable) -> ExportRows:
        """Return all the rows of a table."""
        return cls(table, np.arange(len(table.rows)))

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def table(self) -> CellTable:
        """These rows as a table of their own."""
        return self.whole.take(self.positions)

    @property
    def key_headers(self) -> list[str]:
        """The headers of the comparison's number and of the analysis's."""
        keys = _FIVE_KEYS if self.header(_FIVE_KEYS[0]) else _WEB_KEYS
        return [self.header(key) or key for key in keys]

    def header(self, name: str) -> str | None:
        """Return a column's header as the export spells it, if it has that column."""
        return self.whole.known.get(name) or self.whole.header(name)

    def _column(self, name: str, numeric: bool) -> Array:
        if (name, numeric) not in self._columns:
            if (header := self.header(name)) is None:
                count = len(self.whole.rows)
                column = np.zeros(count) if numeric else np.full(count, "", dtype=object)
            elif numeric:
                column = np.nan_to_num(self.whole.numbers(header).astype(float))
            else:
                column = self.whole.words(header)
            self._columns[name, numeric] = column
        return self._columns[name, numeric][self.positions]

    def words(self, name: str) -> Array:
        """Return a column as text."""
        return self._column(name, numeric=False)

    def numbers(self, name: str) -> Array:
        """Return a column as numbers, with 0 for an empty cell, as RevMan itself writes."""
        return self._column(name, numeric=True)

    def first(self, name: str) -> str:
        """Return the first cell of a column that is not empty."""
        return next(filter(None, self.words(name)), "")

    def filled(self, *names: str) -> bool:
        """Return whether any of these columns has a number other than 0."""
        return any(self.numbers(name).any() for name in names)

    def where(self, keep: Array) -> ExportRows:
        """Return the rows that a mask or positions choose."""
        return ExportRows(self.whole, self.positions[keep], self._columns)

    def arms(self, swapped: bool = False) -> dict[str, Array]:
        """Return each arm's numbers; if `swapped`, with non-events in the place of events."""
        arms = {name: self.numbers(name) for name in _ARMS}
        for arm in "12" if swapped else "":
            arms[f"events{arm}"] = arms[f"n{arm}"] - arms[f"events{arm}"]
        return arms

    @property
    def has_estimate(self) -> Array:
        """For each row, whether RevMan could estimate the study's effect."""
        return (self.numbers("estimate") != 0) | (self.numbers("upper") > self.numbers("lower"))

    def by_analysis(self) -> dict[str, ExportRows]:
        """Return the rows of each analysis, by its number, such as "1.2"."""
        # A spreadsheet may have saved the number 1 as 1.0.
        comparison, analysis = (
            pd.Series([re.sub(r"[.,]0+$", "", word) for word in self.words(header)], dtype=object)
            for header in self.key_headers
        )
        numbers = comparison + "." + analysis
        groups = numbers.groupby(numbers, sort=False).indices
        return {number: self.where(np.asarray(groups[number])) for number in numbers.unique()}


def rounding_of(values: Array) -> float:
    """Return how far rounding may have moved numbers that are printed to two decimals or more."""
    exact = (d for d in range(2, 9) if (np.abs(values.round(d) - values) < 1e-12).all())
    return 0.5 * 10.0 ** -next(exact, 9)
