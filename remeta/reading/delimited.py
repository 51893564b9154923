"""From text to rows of cells."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

from ..exceptions import DataError
from ..messages import Option
from .cells import clean, readings

# In order of preference.
_DELIMITERS = "\t;|, "
_SAMPLE_ROWS = 200


def prepare(text: str, sep: str | None) -> tuple[str, str]:
    """Return tidied text and its delimiter: given, from Excel's ``sep=`` line, or detected."""
    if "\r" in text:
        text = (
            re.sub("\r*\n|\r", "\n", text)
            if "\r\r" in text
            else text.replace("\r\n", "\n").replace("\r", "\n")
        )
    elif "\n" not in text.rstrip("\n"):
        # Beside ordinary line ends, these are signs within a cell.
        text = re.sub("[\x85\u2028]", "\n", text)
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):
        text = text[declared.end() :]
        sep = sep or declared[1]
    if sep is None:
        sample = text[:100_000]
        # A space within a cell is common, so it loses to any sign that splits every row alike.
        signs = _DELIMITERS.replace(" ", "")
        candidates = signs if any(_is_regular(sample, sign) for sign in signs) else _DELIMITERS
        sep = max(candidates, key=lambda candidate: _merit(sample, candidate))
    sep = "\t" if sep in ("\\t", "tab") else sep
    if not isinstance(sep, str) or len(sep) != 1 or sep in '"\r\n':
        raise DataError("sep must be one character, as in ", Option("sep", ";"), f", not {sep!r}.")
    return _tidy(_unescaped(text, sep), sep), sep


def rows(lines: Iterable[str], sep: str) -> Iterator[list[str]]:
    """Yield the rows of tidied text."""
    count = 0
    try:
        for row in _reader(lines, sep, strict=True):
            count += 1
            yield row
    except csv.Error as error:
        raise DataError(
            f"Row {count + 1} cannot be split at {sep!r} ({error}). Close its quotation mark, "
            f"or name the delimiter, as in ",
            Option("sep", ";"),
            ".",
        ) from error


def _tidy(text: str, sep: str) -> str:
    if sep == " ":
        return re.sub(r"^ +| +$", "", text, flags=re.MULTILINE)
    if '"' not in text or not any(stray in text for stray in (' "', '" ', '\xa0"', '"\xa0')):
        return text
    # Stray spaces outside the quotes of a cell. Whole cells are matched, so that none inside is.
    edge = re.escape(sep)
    return re.sub(
        rf'(?<![^{edge}\n])[ \xa0]*("[^"]*(?:""[^"]*)*")[ \xa0]*(?![^{edge}\n])', r"\1", text
    )


def _widths(text: str, sep: str, strict: bool) -> list[int]:
    try:
        return [len(row) for row in _reader(io.StringIO(text), sep, strict) if row]
    except csv.Error:
        return []


def _is_regular(sample: str, sep: str) -> bool:
    widths = _widths(sample, sep, strict=False)[:_SAMPLE_ROWS]
    return len(widths) > 1 and min(widths) == max(widths) > 1


def _unescaped(text: str, sep: str) -> str:
    """Double the quotation marks, if the text makes more sense with R's backslash before them."""
    if '\\"' not in text:
        return text
    doubled = text.replace('\\"', '""')
    before, after = (
        len(set(_widths(version, sep, strict=True)[1:])) for version in (text, doubled)
    )
    return doubled if after and (not before or after < before) else text


def _reader(lines: Iterable[str], sep: str, strict: bool) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=sep, skipinitialspace=sep == " ", strict=strict)


def _merit(sample: str, sep: str) -> tuple[int, int]:
    """Return how many digits end up in numbers, and how many rows have the usual width."""
    try:
        rows = [
            row
            for row in islice(
                _reader(io.StringIO(_tidy(sample, sep)), sep, strict=False), _SAMPLE_ROWS
            )
            if len(row) > 1
        ]
    except csv.Error:
        return -1, 0
    cells = [cell for row in rows for cell in row]
    if sep == " " and any(cell[:1] in "\t;|," or cell[-1:] in "\t;|," for cell in cells if cell):
        return -1, 0
    digits = sum(sum(map(str.isdigit, cell)) for cell in cells if readings(clean(cell)))
    return digits, max(Counter(map(len, rows)).values(), default=0)
