"""Decide whether a column holds numbers or categories, and read it as that."""

from __future__ import annotations

import unicodedata
from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError, DataWarning, choose, listing, name_rows, suggest, warn
from .cells import Cell, as_text, clean, is_missing, looks_numeric, option, readings
from .layout import Table

# The cells of a column that are not empty, by their row numbers.
Column = dict[int, Cell]


def _several(values: Any) -> list[Any]:
    return list(values) if np.iterable(values) and not isinstance(values, str) else [values]


def _quote(name: str, cells: Column) -> str:
    return (
        f"Column {name!r} has {listing(dict.fromkeys(map(as_text, cells.values())), 3)} in "
        f"{name_rows(cells)}"
    )


@dataclass(frozen=True)
class Conversion:
    """The options of `read_table` that concern values."""

    decimal: str | None
    text: list[str]
    na_values: set[Cell]
    categories: str

    @classmethod
    def of(cls, decimal: str | None, text: Any, na_values: Any, categories: str) -> Conversion:
        """Check a user's options."""
        mark = None if decimal is None else choose("decimal mark", decimal, (".", ","))
        missing = {clean(value) for value in _several(na_values)}
        missing |= {readings(cell)["."] for cell in missing if "." in readings(cell)} | set(
            map(as_text, missing)
        )
        return cls(
            mark,
            _several(text),
            missing | {""},
            choose("value for categories", categories, ("check", "merge", "keep")),
        )

    def apply(self, table: Table, wanted: Any = None) -> pd.DataFrame:
        """The wanted columns, indexed by their row numbers in the file."""
        wanted = list(table.columns) if wanted is None else _several(wanted)
        for name in wanted + self.text:
            if name not in table.columns:
                raise DataError(
                    f"There is no column {name!r}.{suggest(name, table.columns)} "
                    f"The columns are {listing(table.columns, 20)}."
                )
        columns = {
            name: {
                n: cell
                for n, cell in zip(table.rows, cells, strict=True)
                if cell not in self.na_values
            }
            for name, cells in table.columns.items()
        }
        numeric = {name for name in columns if name not in self.text and _is_numeric(columns[name])}
        marks = set().union(*(_marks(columns[name]) for name in numeric))
        found = {}
        for name in wanted:
            if name in numeric:
                values = np.array(
                    [*map(self._numbers(name, columns[name], marks, table.sep).get, table.rows)],
                    float,
                )
                whole = ((values == values.round()) & (np.abs(values) < 2**53)).all()
                found[name] = values.astype(np.int64) if whole else values
            else:
                words = self._words(name, columns[name])
                found[name] = [words.get(n, np.nan) for n in table.rows]  # type: ignore[assignment]
        return pd.DataFrame(found, index=pd.Index(table.rows, name="row"))

    def _numbers(
        self, name: str, column: Column, file_marks: set[str], sep: str | None
    ) -> dict[int, float]:
        column = {n: cell for n, cell in column.items() if not is_missing(cell)}
        if bad := {n: cell for n, cell in column.items() if not readings(cell)}:
            raise DataError(
                f"{_quote(name, bad)}, where a number is expected. Correct it, or read it as "
                "missing "
                f"with {option('na_values', [next(iter(bad.values()))])}. If the column is not "
                f"numbers, use {option('text', [name])}."
            )
        mark = self.decimal or _decide(name, column, file_marks, sep)
        if self.decimal and (bad := {n: c for n, c in column.items() if mark not in readings(c)}):
            raise DataError(
                f"{_quote(name, bad)}, which is no number with {option('decimal', mark)}. "
                "Correct it."
            )
        return {
            n: readings(cell).get(mark, next(iter(readings(cell).values())))
            for n, cell in column.items()
        }

    def _words(self, name: str, column: Column) -> dict[int, str]:
        words = {n: as_text(cell) for n, cell in column.items()}
        if name in self.text:
            return words
        numberlike: Column = {n: word for n, word in words.items() if looks_numeric(word)}
        if any(map(readings, numberlike.values())) or len(numberlike) > len(words) / 2:
            warn(
                f"{_quote(name, numberlike)}, but was read as text. If it should be numbers, leave "
                f"only the number in each cell. If not, say so with {option('text', [name])}.",
                DataWarning,
            )
        if markers := {n: cell for n, cell in column.items() if is_missing(cell)}:
            warn(
                f"{_quote(name, markers)}, which stays a category in a column of text. To read "
                "it as "
                f"missing, use {option('na_values', [next(iter(markers.values()))])}.",
                DataWarning,
            )
        if self.categories == "keep":
            return words
        usual: dict[str, str] = {}
        for word, _ in Counter(words.values()).most_common():
            usual.setdefault(_folded(word), word)
        odd: Column = {n: word for n, word in words.items() if word != usual[_folded(word)]}
        if odd and self.categories == "check":
            like = listing(dict.fromkeys(usual[_folded(words[n])] for n in odd), 3)
            raise DataError(
                f"{_quote(name, odd)}, which differs from {like} only by case, spaces or a "
                "full stop. Correct it, "
                f"or use {option('categories', 'merge')} or {option('categories', 'keep')}."
            )
        return {n: usual[_folded(word)] for n, word in words.items()}


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().replace(" ", "").rstrip(".")


def _is_numeric(column: Column) -> bool:
    cells = [cell for cell in column.values() if not is_missing(cell)]
    if any(isinstance(cell, str) and cell.isdigit() and len(cell) > 15 for cell in cells):
        # Identifiers that a float would round into each other.
        return False
    return not cells or (
        any(map(readings, cells)) and sum(map(looks_numeric, cells)) >= len(cells) / 2
    )


def _marks(column: Column) -> set[str]:
    """The decimal marks of the cells that can be read in one way only."""
    return {mark for cell in column.values() if len(readings(cell)) == 1 for mark in readings(cell)}


def _decide(name: str, column: Column, file_marks: set[str], sep: str | None) -> str:
    """The decimal mark for the cells that read both ways, such as 1,234."""
    own = _marks(column)
    doubtful = {n: cell for n, cell in column.items() if len(set(readings(cell).values())) > 1}
    if not doubtful:
        if len(own) > 1:
            rarer = min(
                ({n: c for n, c in column.items() if set(readings(c)) == {m}} for m in ",."),
                key=len,
            )
            warn(
                f"{_quote(name, rarer)}, with another decimal mark than the rest. Both were "
                "read as decimals.",
                DataWarning,
            )
        return "."
    clear = [next(iter(readings(cell).values())) for n, cell in column.items() if n not in doubtful]
    fractions, marks = any(value % 1 for value in clear), own or file_marks
    if not marks and all("." in as_text(cell) for cell in doubtful.values()):
        # With nothing against it, a point is a decimal point. Among whole numbers it may not be.
        marks = {"."} if sep == "," or fractions or (sep != ";" and not clear) else set()
    if len(marks) == 1:
        (mark,) = marks
        grouped = {n: cell for n, cell in doubtful.items() if mark not in as_text(cell)}
        # Among small fractions, a thousand is more likely a slip of the decimal mark.
        if not grouped or max(map(abs, clear), default=0) >= 100 or (clear and not fractions):
            if grouped and not own:
                warn(
                    f"{_quote(name, grouped)}, read as thousands because other columns have "
                    f"{mark!r} for decimals.",
                    DataWarning,
                )
            return mark
    raise DataError(
        f"{_quote(name, doubtful)}, which may be a decimal or thousands. Name the decimal mark: "
        f"{option('decimal', '.')} or {option('decimal', ',')}."
    )
