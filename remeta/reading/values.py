"""Decide whether a column holds numbers or categories, and read it as that."""

from __future__ import annotations

import contextlib
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, RowError, listing, name_rows
from ..messages import ForModels, Message, Option
from ..record import record, recording
from ..validation import choose
from .cells import (
    Cell,
    Percentage,
    Uncalculated,
    as_text,
    clean,
    is_missing,
    looks_numeric,
    readings,
)
from .table import CellTable

# The cells of a column that are not empty, by their row numbers.
Column = dict[int, Cell]
# A column of more rows is converted by its distinct cells.
_LONG = 2000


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
    # Columns that must be numbers, even if a typed file calls them text.
    numeric: Collection[str] = ()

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

    def apply(self, table: CellTable, wanted: Any = None) -> pd.DataFrame:
        """Return the wanted columns, indexed by their row numbers in the file."""
        wanted = list(table.columns) if wanted is None else _several(wanted)
        for name in wanted + self.text:
            table.column(name)
        marks = self._decimal_marks(table)
        converted = {name: self._column(name, table, marks) for name in wanted}
        return pd.DataFrame(converted, index=pd.Index(table.rows, name="row"), copy=False)

    def without_doubt(
        self, table: CellTable
    ) -> dict[str, Array | pd.api.extensions.ExtensionArray]:
        """Return each column that converts without an error or a warning."""
        marks = self._decimal_marks(table)
        converted = {}
        for name in [name for name in table.columns if name not in table.repeated]:
            with recording() as doubts, contextlib.suppress(DataError):
                converted[name] = self._column(name, table, marks)
            if doubts:
                converted.pop(name, None)
        return converted

    def _decimal_marks(self, table: CellTable) -> set[str]:
        """Return the decimal marks that the table's columns of numbers use."""
        marks: set[str] = set()
        for name, cells in table.columns.items():
            if (
                cells.dtype == object
                and name not in self.text
                and _is_numeric(some := self._filled(table.rows[:_LONG], cells[:_LONG]))
            ):
                marks |= _marks(some)
        return marks

    def _filled(self, rows: Array, cells: Array) -> Column:
        return {
            n: cell
            for n, cell in zip(rows.tolist(), cells, strict=True)
            if cell not in self.na_values
        }

    def _column(
        self, name: str, table: CellTable, marks: set[str]
    ) -> Array | pd.api.extensions.ExtensionArray:
        if name in table.remarks:
            record("guessed", f"Column {name!r} {table.remarks[name]}")
        cells = table.columns[name]
        if table.typed and cells.dtype == object and name not in self.numeric:
            return self._typed_text(name, table)
        if table.sep is None and name not in self.text and has_stored_fractions(cells):
            shown = next(cell for cell in cells if isinstance(cell, Percentage))
            record(
                "caution",
                f"Column {name!r} shows percentages, but the workbook stores them as fractions, "
                f"and those were read: {100 * shown:.6g}% is {shown:.6g}. A slope is then for 100 "
                "points, and 100 times that from the same sheet saved as CSV.",
            )
        return self._convert(name, table, marks)

    def _typed_text(self, name: str, table: CellTable) -> Array | pd.api.extensions.ExtensionArray:
        """Return a column that the file itself calls text or a factor, whatever it looks like."""
        codes, distinct = pd.factorize(table.words(name))
        first_rows = table.rows[np.unique(codes, return_index=True)[1]].tolist()
        words = {
            n: word
            for n, word in zip(first_rows, distinct, strict=True)
            if word not in self.na_values
        }
        if name not in self.text:
            weights = dict(zip(first_rows, np.bincount(codes).tolist(), strict=True))
            words = self._spellings(name, words, weights, refuse=False)
        values = np.array([words.get(n, np.nan) for n in first_rows], dtype=object)[codes]
        if name not in table.levels:
            return values
        merged = {old for n, old in zip(first_rows, distinct, strict=True) if words.get(n) != old}
        levels = pd.Index(
            [
                level
                for level in dict.fromkeys(table.levels[name])
                if level not in merged | self.na_values
            ]
        )
        return pd.Categorical.from_codes(levels.get_indexer(pd.Index(values)), levels)

    def _convert(self, name: str, table: CellTable, marks: set[str]) -> Array:
        cells = table.columns[name]
        rows = table.rows
        codes: Any = slice(None)
        if cells.dtype != object and name in self.text:
            cells = table.words(name)
        if cells.dtype != object:
            missing = [cell for cell in self.na_values if isinstance(cell, float)]
            return _narrowed(np.where(np.isin(cells, missing), np.nan, cells) if missing else cells)
        counts = np.ones(len(cells), dtype=int)
        if len(cells) > _LONG:
            only_blanks = len(self.na_values) == 1
            # Labels seldom repeat, so it would be a waste to look for the distinct ones first.
            if only_blanks and len(set(cells[:_LONG])) == _LONG and _is_plain_text(cells):
                return np.where(cells == "", np.nan, cells)
            # Each distinct cell is looked at once, and messages name the first row that has it.
            codes, distinct = pd.factorize(cells)
            if only_blanks and _is_plain_text(distinct):
                return np.where(cells == "", np.nan, cells) if "" in distinct else cells
            rows = rows[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]
            cells = distinct
            counts = np.bincount(codes)
        column = self._filled(rows, cells)
        if formulas := [n for n, cell in column.items() if isinstance(cell, Uncalculated)]:
            raise DataError(
                f"Column {name!r} has formulas that were never calculated, in "
                f"{name_rows(formulas)}: the program that wrote the workbook stored no values. "
                "Open it in a spreadsheet program, recalculate and save it, or write the values "
                "themselves."
            )
        weights = dict(zip(rows.tolist(), counts.tolist(), strict=True))
        if name not in self.text and _is_numeric(bare := _without_percent(column), weights):
            numbers = self._numbers(name, bare, marks, table.sep)
            return _narrowed(np.array([*map(numbers.get, weights)], float))[codes]
        words = self._words(name, column, weights)
        return np.array([words.get(n, np.nan) for n in weights], dtype=object)[codes]

    def together(
        self, name: str, parts: list[dict[int, str]], labels: list[Any]
    ) -> list[dict[int, float]]:
        """Read the parts of combined cells, which share their decimal mark."""
        columns: list[Column] = [dict(part) for part in parts]
        marks = set().union(*map(_marks, columns))
        try:
            return [self._numbers(name, column, marks, ",") for column in columns]
        except DataError:
            # Again, for the message, with the rows under their own names.
            for column in columns:
                self._numbers(name, {labels[i]: cell for i, cell in column.items()}, marks, ",")
            raise

    def _numbers(
        self, name: str, column: Column, file_marks: set[str], sep: str | None
    ) -> dict[int, float]:
        column = {n: cell for n, cell in column.items() if not is_missing(cell)}
        if bad := {n: cell for n, cell in column.items() if not readings(cell)}:
            raise RowError(
                f"{_quote(name, bad)}, where a number is expected. Correct it, or read it as "
                "missing with ",
                Option("na_values", [next(iter(bad.values()))]),
                ". If the column is not numbers, use ",
                Option("text", [name]),
                ".",
                numbers=bad,
            )
        mark = self.decimal or _decide(name, column, file_marks, sep)
        if self.decimal and (bad := {n: c for n, c in column.items() if mark not in readings(c)}):
            raise DataError(
                f"{_quote(name, bad)}, which is no number with ",
                Option("decimal", mark),
                ". Correct it.",
            )
        return {
            n: readings(cell).get(mark, next(iter(readings(cell).values())))
            for n, cell in column.items()
        }

    def _words(self, name: str, column: Column, weights: dict[int, int]) -> dict[int, str]:
        words = {n: as_text(cell) for n, cell in column.items()}
        if name in self.text:
            return words
        numberlike: Column = {n: word for n, word in words.items() if looks_numeric(word)}
        if any(map(readings, numberlike.values())) or len(numberlike) > len(words) / 2:
            record(
                "guessed",
                f"{_quote(name, numberlike)}, but was read as text. If it should be numbers, "
                "leave only the number in each cell",
                ForModels(", or see split_cells"),
                ". If not, say so with ",
                Option("text", [name]),
                ".",
            )
        if markers := {n: cell for n, cell in column.items() if is_missing(cell)}:
            record(
                "guessed",
                f"{_quote(name, markers)}, which stays a category in a column of text. To "
                "read it as missing, use ",
                Option("na_values", [next(iter(markers.values()))]),
                ".",
            )
        return self._spellings(name, words, weights, refuse=True)

    def _spellings(
        self, name: str, words: dict[int, str], weights: dict[int, int], refuse: bool
    ) -> dict[int, str]:
        """Deal with categories that differ only by case or spaces."""
        if self.categories == "keep":
            return words
        counts: Counter[str] = Counter()
        for n, word in words.items():
            counts[word] += weights[n]
        usual: dict[str, str] = {}
        for word, _ in counts.most_common():
            usual.setdefault(_folded(word), word)
        odd: Column = {n: word for n, word in words.items() if word != usual[_folded(word)]}
        if not odd:
            return words
        like = listing(dict.fromkeys(usual[_folded(words[n])] for n in odd), 3)
        if self.categories == "merge":
            return {n: usual[_folded(word)] for n, word in words.items()}
        doubt = Message(
            f"{_quote(name, odd)}, which differs from {like} only by case, spaces or a full stop. "
            "Correct it, or use ",
            Option("categories", "merge"),
            " or ",
            Option("categories", "keep"),
            ".",
        )
        if refuse:
            raise DataError(doubt)
        record("caution", doubt)
        return words


def has_stored_fractions(cells: Array) -> bool:
    """Return whether a workbook shows any of these cells as a percentage."""
    return cells.dtype == object and any(isinstance(cell, Percentage) for cell in cells)


def _narrowed(values: Array) -> Array:
    if values.dtype.kind in "iu":
        return values
    whole = (
        not (values[:100] % 1).any()
        and ((values == values.round()) & (np.abs(values) < 2**53)).all()
    )
    return values.astype(np.int64) if whole else values


def _without_percent(column: Column) -> Column:
    """The cells less their per-cent signs, if all have one. Among bare numbers, 40% is in doubt."""
    if all(is_missing(cell) or as_text(cell).endswith(("%", "％")) for cell in column.values()):
        return {n: as_text(cell).rstrip("%％ ") for n, cell in column.items()}
    return column


def _is_plain_text(distinct: Array) -> bool:
    """Whether these are distinct words that call for no message, by a few passes over them all."""
    try:
        lines = "\n" + "\n".join(distinct) + "\n"
    except TypeError:
        return False
    if re.search(r"\n(?:[^\w\n]|\d|[nN][./]?[aArR][.nN]?\n)", lines):
        return False
    if ".\n" in (folded := _folded(lines)):
        folded = re.sub(r"\.+\n", "\n", folded)
    hashes = np.fromiter(map(hash, io.BytesIO(folded[1:].encode())), np.int64)
    return len(pd.unique(hashes)) == len(distinct)


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold().replace(" ", "").rstrip(".")


def _is_numeric(column: Column, weights: dict[int, int] | None = None) -> bool:
    cells = [cell for cell in column.values() if not is_missing(cell)]
    if any(isinstance(cell, str) and cell.isdigit() and len(cell) > 15 for cell in cells):
        # Identifiers that a float would round into each other.
        return False
    votes = (
        (1 if looks_numeric(cell) else -1) * (weights[n] if weights else 1)
        for n, cell in column.items()
        if not is_missing(cell)
    )
    return not cells or (any(map(readings, cells)) and sum(votes) >= 0)


def _marks(column: Column) -> set[str]:
    """Return the decimal marks of the cells that can be read in one way only."""
    return {mark for cell in column.values() if len(readings(cell)) == 1 for mark in readings(cell)}


def _decide(name: str, column: Column, file_marks: set[str], sep: str | None) -> str:
    """Return the decimal mark for the cells that read both ways, such as 1,234."""
    column_marks = _marks(column)
    doubtful = {n: cell for n, cell in column.items() if len(set(readings(cell).values())) > 1}
    if not doubtful:
        if len(column_marks) > 1:
            rarer = min(
                ({n: c for n, c in column.items() if set(readings(c)) == {m}} for m in ",."),
                key=len,
            )
            record(
                "guessed",
                f"{_quote(name, rarer)}, with another decimal mark than the rest. Both were "
                "read as decimals.",
            )
        return "."
    clear = [next(iter(readings(cell).values())) for n, cell in column.items() if n not in doubtful]
    fractions = any(value % 1 for value in clear)
    marks = column_marks or file_marks
    if not marks and all("." in as_text(cell) for cell in doubtful.values()):
        # With nothing against it, a point is a decimal point. Among whole numbers it may not be.
        marks = {"."} if sep == "," or fractions or (sep != ";" and not clear) else set()
    if len(marks) == 1:
        (mark,) = marks
        grouped = {n: cell for n, cell in doubtful.items() if mark not in as_text(cell)}
        # Among small fractions, a thousand is more likely a slip of the decimal mark.
        if not grouped or max(map(abs, clear), default=0) >= 100 or (clear and not fractions):
            if grouped and not column_marks:
                record(
                    "guessed",
                    f"{_quote(name, grouped)}, read as thousands because other columns have "
                    f"{mark!r} for decimals.",
                )
            return mark
    raise DataError(
        f"{_quote(name, doubtful)}, which may be a decimal or thousands. Name the decimal mark: ",
        Option("decimal", "."),
        " or ",
        Option("decimal", ","),
        ".",
    )
