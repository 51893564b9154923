"""Doses that are written as categories, such as "<2.5", "2.5-9.3" and "≥10"."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing
from ...inputs.columns import as_numbers, is_number, refuse
from ...record import record

RULE = (
    "A closed category stands at its midpoint. An open one was taken to be as wide as the "
    "category next to it, but not to reach below 0."
)
# A comma before three digits may separate thousands, and so is not read.
_NUMBER = r"(\d+(?:\.\d+|,(?!\d{3}(?!\d))\d+)?|\.\d+)"
_BELOW, _ABOVE = r"(?:<=?|≤|under|below|less than|up to)", r"(?:>=?|≥|over|above|more than)"
_UNIT = r"(?P<unit>(?!(?:to|or|and)\b)[^\W\d][\w/ .]*?|%)?"
# Each form, with which of the lower and the upper end its numbers are.
_FORMS = [
    (re.compile(form.replace(" ", r"\s*") + rf"\s*{_UNIT}", re.IGNORECASE), ends)
    for form, ends in (
        (f"{_ABOVE}? {_NUMBER} (?:[-‐‑‒–—−]|to) {_BELOW}? {_NUMBER}", (0, 1)),
        (f"{_BELOW} {_NUMBER}", (None, 0)),
        (f"{_NUMBER} or (?:less|fewer)", (None, 0)),
        (f"{_ABOVE} {_NUMBER}", (0, None)),
        (rf"{_NUMBER} (?:\+|or more|and over)", (0, None)),
        (_NUMBER, (0, 0)),
    )
]
_NO_DOSE = ("none", "never", "placebo")


def _read(cell: object) -> tuple[float, float, str] | None:
    """Return a category's ends, which are infinite where it is open, and its unit."""
    if is_number(cell) or pd.isna(cell):
        number = np.nan if pd.isna(cell) else float(cell)  # type: ignore[arg-type]
        return number, number, ""
    words = str(cell).strip()
    if words.casefold() in _NO_DOSE:
        return 0, 0, ""
    for form, (low, high) in _FORMS:
        if match := form.fullmatch(words):
            numbers = [float(part.replace(",", ".")) for part in match.groups()[:-1]]
            return (
                -np.inf if low is None else numbers[low],
                np.inf if high is None else numbers[high],
                (match["unit"] or "").casefold(),
            )
    return None


def doses_of(cells: pd.Series, study: Array, labels: pd.Index) -> tuple[Array, bool]:
    """Return a number for each dose, and whether any was a category. The record has each."""
    if cells.dtype.kind in "fiu":
        return as_numbers(cells, "The dose", labels), False
    written = cells.to_numpy(object)
    read = [*map(_read, written)]
    unread = np.array([category is None for category in read])
    remedy = "Write a number, or a category such as <2.5, 2.5-9.3 or >=10."
    refuse(unread, labels, f"The dose {listing(written[unread], 3)} cannot be read", remedy)
    low, high, units = map(np.array, zip(*filter(None, read), strict=True))
    if len(different := sorted(set(units.tolist()) - {""})) > 1:
        raise DataError(f"The doses are in {listing(different)}. Convert them to one unit.")
    refuse(low > high, labels, "A category of doses ends before it starts", "Correct it.")
    for code in np.unique(study[np.isinf(low) | np.isinf(high)]):
        rows = study == code
        low[rows], high[rows] = _closed(low[rows], high[rows])
    refuse(
        np.isinf(high),
        labels,
        "The highest category is open, and no other has a width to go by,",
        "Write its mean or median dose.",
    )
    doses = (low + high) / 2
    is_category = (low < high) | np.array([str(c).strip().casefold() in _NO_DOSE for c in written])
    if is_category.any():
        pairs = dict.fromkeys(zip(written[is_category], doses[is_category], strict=True))
        each = "; ".join(f"{dose:g} for {str(cell).strip()}" for cell, dose in pairs)
        record("converted", f"Doses were given to categories. {RULE} That gives {each}.")
    return doses, bool(is_category.any())


def _closed(low: Array, high: Array) -> tuple[Array, Array]:
    """Return one study's categories, with the open ones closed where the rule allows."""
    low, high = low.copy(), high.copy()
    for j in np.flatnonzero(np.isinf(low)):
        above = np.flatnonzero((low >= high[j]) & (low < high) & np.isfinite(high))
        width = (high - low)[above[low[above].argmin()]] if len(above) else np.inf
        # It starts where a lower category ends.
        low[j] = max(high[j] - width, high[high < high[j]].max(initial=0))
    for j in np.flatnonzero(np.isinf(high)):
        below = np.flatnonzero((high <= low[j]) & (low < high))
        if len(below):
            high[j] = low[j] + (high - low)[below[high[below].argmax()]]
    return low, high
