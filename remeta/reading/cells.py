"""What one cell says. A cell is text, or a float if a workbook stores it as a number."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache
from typing import Any

Cell = str | float

_INVISIBLE = re.compile("[\x00-\x08\x0e-\x1b\x7f\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\xad]")
_DASHES = "\u2212\u2010\u2011\u2012\u2013\u2014\u2015\ufe63\uff0d"
SIGNS = str.maketrans(
    {**dict.fromkeys(_DASHES, "-"), "\u2019": "'", "\xb7": ".", "\uff0e": ".", "\uff0c": ","}
)
_MISSING = re.compile(rf"|n[./]?[ar]\.?|#n/a|nan|\.|[-{_DASHES}]+", re.IGNORECASE)
# A number with something attached: <0.01, 12%, 0.5*, 3.1 (0.4), 10 mg.
_DECORATED = re.compile(rf"[-+<>=≤≥~≈±(\[$€£{_DASHES} ]*[.,]?\d[^a-z]*[a-z]{{0,3}}", re.IGNORECASE)


def _number(mark: str, group: str) -> re.Pattern[str]:
    # Groups of three, or the Indian groups of two before the last three.
    grouped = rf"[1-9]\d{{0,2}}(?P<g>[{group} '])(?:(?:\d{{3}}(?P=g))*|(?:\d\d(?P=g))*)\d{{3}}"
    return re.compile(
        rf"(?:[-+] ?)?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )


_NUMBERS = {".": _number(".", ","), ",": _number(",", ".")}


class Uncalculated(str):
    """A formula whose value a workbook does not hold."""


class Percentage(float):
    """A fraction that a workbook shows as a percentage."""


def is_clean(lines: str) -> bool:
    """Return whether `clean` would leave each of these lines as it is."""
    if any(gap in f"\n{lines}\n" for gap in ("  ", " \n", "\n ")):
        return False
    return lines.replace("\n", "").isprintable() and unicodedata.is_normalized("NFC", lines)


def clean(value: Any) -> Cell:
    """Return a cell without stray or invisible spaces."""
    if isinstance(value, Uncalculated | Percentage):
        return value
    if isinstance(value, int | float) and not isinstance(value, bool):
        return float(value)
    return " ".join(unicodedata.normalize("NFC", _INVISIBLE.sub("", str(value))).split())


def as_text(cell: Cell) -> str:
    """Return a cell as a spreadsheet shows it."""
    return cell if isinstance(cell, str) else f"{cell:.15g}"


def is_missing(cell: Cell) -> bool:
    """Return whether a cell in a column of numbers stands for no value."""
    return isinstance(cell, str) and _MISSING.fullmatch(cell) is not None


@lru_cache(maxsize=65_536)
def readings(cell: Cell) -> dict[str, float]:
    """Return the value under each decimal mark with which the cell is a number."""
    if not isinstance(cell, str):
        return dict.fromkeys(_NUMBERS, cell)
    # Spreadsheets mark a number that is stored as text with '1.5 or ="1.5".
    plain = re.sub(r"""^'|^="(.*)"$""", r"\1", cell.translate(SIGNS))
    return {
        mark: float(re.sub(rf"[^-+\deE{mark}]", "", plain).replace(",", "."))
        for mark, pattern in _NUMBERS.items()
        if pattern.fullmatch(plain)
    }


def looks_numeric(cell: Cell) -> bool:
    """Return whether a cell is a number, or was probably meant as one."""
    return bool(readings(cell)) or _DECORATED.fullmatch(as_text(cell)) is not None
