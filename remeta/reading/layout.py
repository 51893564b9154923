"""Find the table in a grid: its header, its rows, and what is only a title or a note."""

from __future__ import annotations

import itertools
import re
from collections import Counter

import numpy as np

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, name_rows
from ..messages import Message, Option, advice
from ..record import record
from ..validation import check_count
from .cells import Cell, as_text, is_missing, looks_numeric, readings
from .grid import Grid
from .meanings import meanings_of
from .table import CellTable

_NOTE = re.compile(r"[#*†‡]\s*\D|(notes?|sources?|abbreviations?)\b", re.IGNORECASE)
_SAMPLE_ROWS = 1000

Rows = dict[int, list[Cell]]


def find_table(
    grid: Grid,
    header: int | None,
    last_row: int | None,
    number_repeats: bool,
    decimal: str | None = None,
) -> CellTable:
    """Cut the table out of the grid, and say what else there was."""
    if grid.typed is not None:
        if header is not None:
            raise DataError("This file names its columns itself. Leave out ", Option("header"), ".")
        table = CellTable(
            grid.typed,
            np.arange(len(next(iter(grid.typed.values())))) + 1,
            None,
            typed=True,
            levels=grid.levels,
            remarks=grid.remarks,
        )
        return (
            table
            if last_row is None
            else table.take(table.rows <= check_count("last_row", last_row))
        )
    header = grid.header if header is None else header
    top = _header_row(grid.rows) if header is None else check_count("header", header)
    if top not in grid.rows:
        raise DataError(f"Row {top} is empty, so it cannot be the header. Rows are counted from 1.")
    names = grid.rows[top]
    first = top
    if header is None and not number_repeats:
        names, first, top = _joined(grid.rows, top)
    body = {number: row for number, row in grid.rows.items() if number > top}
    end = _last_row(body, len(names)) if last_row is None else check_count("last_row", last_row)
    body = {number: row for number, row in body.items() if number <= end}
    if not body:
        raise DataError(f"There are no rows of data below the header in row {top}.")
    if grid.sep is not None:
        names = _with_row_names(names, body)
        _check_widths(
            body, names, grid.sep, None if grid.bulk is None else grid.bulk.widths[:end], top
        )
    guessed = [
        n for n in grid.rows if (n < first and header is None) or (n > end and last_row is None)
    ]
    if guessed:
        starts = (next(as_text(c) for c in grid.rows[n] if c != "")[:40] for n in guessed)
        record(
            "dropped",
            f"Skipped {name_rows(guessed)} as a title or notes ({listing(starts, 3)}). To "
            "settle it, use ",
            Option("header", top),
            " and ",
            Option("last_row", end),
            ".",
        )
    if grid.bulk is None:
        rows = np.array(list(body))
        cells = [
            np.array([row[j] if j < len(row) else "" for row in body.values()], dtype=object)
            for j in range(len(names))
        ]
    else:
        end = min(end, len(grid.bulk.widths))
        rows = np.flatnonzero(grid.bulk.widths[top:end]) + top + 1
        cells = grid.bulk.columns(top, end, list(body.values()), len(names), decimal)
    if hidden := [n for n in rows.tolist() if n in grid.hidden] if grid.hidden else []:
        record(
            "caution",
            f"The sheet hides {name_rows(hidden)}, by hand or by a filter. Hidden rows are read "
            "like the others: delete them, or choose rows with ",
            Option("where"),
            ".",
        )
    distinct, repeated = _names(names, top)
    columns = {
        name: column
        for name, given, column in zip(distinct, names, cells, strict=True)
        if given != "" or (column != "").any()
    }
    return CellTable(columns, rows, grid.sep, {} if number_repeats else repeated)


def _joined(rows: Rows, top: int) -> tuple[list[Cell], int, int]:
    """The names, with their first and last rows. Two rows are joined if neither names all alone."""

    def lacking(row: list[Cell], other: list[Cell]) -> bool:
        words = [cell for cell in row if cell != ""]
        return len(set(words)) < len(words) or bool(_filled(other) - _filled(row))

    for first in (top - 1, top):
        upper = rows.get(first)
        lower = rows.get(first + 1)
        if upper is None or lower is None or any(map(looks_numeric, lower if first == top else [])):
            continue
        if (
            not lacking(rows[top], lower if first == top else upper)
            or max(_filled(upper)) == 0
            or len(_filled(lower)) < 2
        ):
            continue
        if first == top and (
            any(map(is_missing, filter(None, lower)))
            or not any(map(readings, rows.get(top + 2, [])))
        ):
            continue
        names: list[Cell] = []
        above = ""
        for top_cell, below in itertools.zip_longest(
            map(as_text, upper), map(as_text, lower), fillvalue=""
        ):
            # A heading spans the columns after it whose own names repeat.
            above = top_cell or (above if below and lower.count(below) > 1 else "")
            names.append(" ".join(dict.fromkeys(filter(None, (above, below)))))
        return names, first, first + 1
    return rows[top], top, top


def _filled(row: list[Cell]) -> set[int]:
    return {j for j, cell in enumerate(row) if cell != ""}


def _usual(columns: list[set[int]]) -> set[int]:
    """Return the columns that occur in most of the sets."""
    counts = Counter(j for used in columns for j in used)
    return {j for j, count in counts.items() if count > len(columns) / 2}


def _header_row(rows: Rows) -> int:
    """Return the last row of names before the first row of data."""
    sample = dict(list(rows.items())[:_SAMPLE_ROWS])
    numeric = {
        n: {j for j, cell in enumerate(row) if looks_numeric(cell)} for n, row in sample.items()
    }
    data = [n for n in sample if any(map(readings, sample[n]))]
    if not data:
        return max(sample, key=lambda n: len(_filled(sample[n])))
    used = _usual([_filled(sample[n]) for n in data])
    numbers = _usual([numeric[n] for n in data])
    header_row = None
    worded: list[int] = []
    for n, row in sample.items():
        wide = len(_filled(row) & used) > len(used) / 2
        valued = {j for j in numbers & _filled(row) if j in numeric[n] or is_missing(row[j])}
        if header_row and (valued if wide else len(valued) > len(numbers) / 2):
            break
        if wide and len(valued) < max(len(numbers) / 2, 1):
            header_row = n
            worded.append(n)
            if not numbers:
                break
        elif wide and len(numeric[n] & numbers) == len(numbers) > 1:
            break
    if header_row is None:
        raise DataError(
            f"There is no row of column names above the data in row {data[0]}. Add one, or point "
            "to it, as in ",
            Option("header", 1),
            ". If cells are split wrongly, use ",
            Option("sep", ";"),
            ".",
        )
    # Where few rows have a number, those above the first of them may be data too.
    for above, n in itertools.pairwise(worded):
        if _is_like_data(n, sample) or numbers <= _filled(sample[above]) - _filled(sample[n]):
            return above
    return header_row


def _is_like_data(number: int, rows: Rows) -> bool:
    """Whether a word of this row recurs further down its column, and not in a repeated header."""
    row = rows[number]
    below = [other for n, other in rows.items() if n > number]
    filled = _filled(row)
    recurring = ({j for j in filled if other[j : j + 1] == [row[j]]} for other in below)
    return any(columns and columns != filled for columns in recurring)


def _last_row(body: Rows, width: int) -> int:
    """Return the last row that is not a note."""
    end = 0
    for n in reversed(body):
        row = body[n]
        end = n
        first = next(as_text(cell) for cell in row if cell != "")
        valued = any(looks_numeric(cell) or (cell != "" and is_missing(cell)) for cell in row)
        apart = n - 1 not in body and len(row) < width and not readings(first)
        sparse = len(_filled(row)) <= max(width / 2, 1) or len(row) != width
        if not (
            (sparse and _NOTE.match(first))
            or apart
            or (not valued and (sparse or n - 1 not in body))
        ):
            break
    return end


def _with_row_names(names: list[Cell], body: Rows) -> list[Cell]:
    """Return the header, with a blank first cell if each row starts with its name, as R writes."""
    first = [as_text(row[0]) for row in body.values()]
    if any(len(row) != len(names) + 1 for row in body.values()) or len(set(first)) < len(first):
        return names
    counted = (
        first[: _SAMPLE_ROWS // 2] == [str(n + 1) for n in range(len(first))][: _SAMPLE_ROWS // 2]
    )
    heads_names = bool(meanings_of(as_text(names[0])) & {"study", "author", "number", "year"})
    second_is_text = not any(readings(row[1]) for row in body.values())
    first_is_text = not any(map(readings, first))
    rising = all(map(str.isdigit, first)) and sorted(first, key=int) == first
    if any(row[-1] != "" for row in body.values()):
        # Otherwise it may be a header that lacks its last name, or commas within numbers.
        has_names = (
            counted
            or (rising and second_is_text)
            or (first_is_text and (second_is_text or not heads_names))
        )
    else:
        # Each row may just as well end in a spare delimiter.
        has_names = (counted and not heads_names) or (rising and heads_names and second_is_text)
        if not has_names and not heads_names and (rising or first_is_text):
            record(
                "guessed",
                "Each row has one cell more than the header, and ends in an empty one, which was "
                "left out. If its first cell is a row name, as R writes them, start the header "
                "with a name for that column.",
            )
    if has_names and not (counted and second_is_text):
        record(
            "guessed",
            "Each row has one cell more than the header, so its first was read as a row name, as R "
            "writes them.",
            advice(" If that is wrong, give every column a header."),
        )
    return ["", *names] if has_names else names


def _check_widths(body: Rows, names: list[Cell], sep: str, widths: Array | None, top: int) -> None:
    """Refuse a row with too many or too few delimiters, whose cells are in the wrong columns."""
    named = max(_filled(names)) + 1
    long = [n for n, row in body.items() if max(_filled(row)) >= len(names)]
    short = [n for n, row in body.items() if len(row) < named and any(map(readings, row))]
    if widths is not None:
        # Beyond the sample only the widths are known. Empty cells at the end are the sample's.
        most = max(len(names), *(len(row) for n, row in body.items() if n not in long), 0)
        odd = (
            np.flatnonzero(bad[top:]) + top + 1
            for bad in (widths > most, (widths > 0) & (widths < named))
        )
        long, short = (
            sorted({*group, *(n for n in more.tolist() if n not in body)})
            for group, more in zip((long, short), odd, strict=True)
        )
    if long or (short and sep == " "):
        raise DataError(
            f"The header has {len(names)} cells, but {name_rows(long or short)} split into "
            f"{'more' if long else 'fewer'} at {sep!r}. Name every column, put quotes around cells "
            f"that hold {sep!r}, or name the delimiter, as in ",
            Option("sep", ";"),
            ".",
        )
    if short:
        record(
            "guessed",
            f"There are fewer cells than headers in {name_rows(short)}. The last columns were read "
            "as missing there: check that no cell was left out further left.",
        )


def _names(cells: list[Cell], row: int) -> tuple[list[str], dict[str, Message]]:
    """Return distinct names for the columns, and the error for each that repeats."""
    given = [as_text(cell) or f"column_{j + 1}" for j, cell in enumerate(cells)]
    names: list[str] = []
    repeated: dict[str, Message] = {}
    for j, name in enumerate(given):
        if name in names:
            others = (f"{name}_{count}" for count in range(2, len(given) + 2))
            other = next(other for other in others if other not in names and other not in given)
            repeated[other] = repeated.setdefault(
                name,
                Message(
                    f"The header {name!r} in row {row} repeats, in columns "
                    f"{given.index(name) + 1} and {j + 1}. Rename one, or use ",
                    Option("number_repeats", True),
                    f" to read {other!r}.",
                ),
            )
            name = other
        names.append(name)
    return names, repeated
