"""From text to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from ..exceptions import DataError
from .cells import clean, option, readings

# In order of preference.
_DELIMITERS = "\t;|, "
_SAMPLE_ROWS = 200


def split(text: str, sep: str | None) -> tuple[list[list[str]], str]:
    """The rows, and the delimiter: as given, as Excel's ``sep=`` line says, or as detected."""
    text = re.sub("\r*\n|[\r\x85\u2028]", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text, sep = text[declared.end() :], sep or declared[1]
    if sep is None:
        sample = text[:100_000]
        sep = max(_DELIMITERS, key=lambda candidate: _merit(sample, candidate))
    sep = "\t" if sep in ("\\t", "tab") else sep
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise DataError(f"sep must be one character, as in {option('sep', ';')}, not {sep!r}.")
    rows: list[list[str]] = []
    try:
        for row in _rows(text, sep, strict=True):
            rows.append(row)
    except csv.Error as error:
        raise DataError(
            f"Row {len(rows) + 1} cannot be split at {sep!r} ({error}). Close its quotation mark, "
            f"or name the delimiter, as in {option('sep', ';')}."
        ) from error
    return rows, sep


def _rows(text: str, sep: str, strict: bool) -> Iterator[list[str]]:
    if sep == " ":
        text = "\n".join(line.strip(" ") for line in text.split("\n"))
    else:
        # Stray spaces outside the quotes of a cell.
        edge = re.escape(sep)
        text = re.sub(rf'"[ \xa0]+(?={edge}|$)', '"', text, flags=re.MULTILINE)
        text = re.sub(rf'(^|{edge})[ \xa0]+(?=")', r"\1", text, flags=re.MULTILINE)
    return csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=sep == " ", strict=strict)


def _merit(sample: str, sep: str) -> tuple[int, int]:
    """How many digits end up in numbers, and how many rows have the usual width."""
    try:
        rows = [
            row for row in islice(_rows(sample, sep, strict=False), _SAMPLE_ROWS) if len(row) > 1
        ]
    except csv.Error:
        return -1, 0
    cells = [cell for row in rows for cell in row]
    if sep == " " and any(cell[:1] in "\t;|," or cell[-1:] in "\t;|," for cell in cells if cell):
        return -1, 0
    digits = sum(sum(map(str.isdigit, cell)) for cell in cells if readings(clean(cell)))
    return digits, max(Counter(map(len, rows)).values(), default=0)
