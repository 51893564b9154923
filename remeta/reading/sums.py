"""Rows that sum their neighbours, beyond what chance explains."""

from __future__ import annotations

import math
import re

import numpy as np

from ..core.numerics.linalg import Array
from .cells import as_text, readings
from .table import CellTable

_FRACTION = re.compile(r"(\d+) ?/ ?(\d+)\b")

_SAMPLE = 1000
# How many chance sums a table may be expected to hold, for a match in two columns and in more.
_BY_CHANCE = {2: 2e-3, 3: 2e-2}
# The factor on that for a column that is filled but does not add up, of which two count.
_AGAINST = 10
# A sum of all the other rows is no accident once its columns' values multiply to this.
_SURE_OF_ALL = 50


def count_columns(table: CellTable) -> list[Array]:
    """Return the columns of whole numbers that vary. A cell such as 12/50 gives two."""
    of_counts = []
    for name, cells in table.columns.items():
        columns = []
        if cells.dtype != object or any(map(readings, cells[:_SAMPLE])):
            columns = [table.numbers(name)]
        elif any(_FRACTION.match(as_text(cell)) for cell in cells[:_SAMPLE]):
            pairs = [_FRACTION.match(as_text(cell)) for cell in cells]
            columns = list(np.array([p.groups() if p else (0, 0) for p in pairs], dtype=float).T)
        for values in columns:
            if not (values[:_SAMPLE] % 1 > 0).any():
                values = np.nan_to_num(values) if values.dtype.kind == "f" else values
                if (
                    values.min() >= 0
                    and values.max() < 1e12
                    and (values == values.round()).all()
                    and np.ptp(values)
                    and not _names_rows(values)
                ):
                    of_counts.append(values.astype(np.int64, copy=False))
    return of_counts


def _names_rows(values: Array) -> bool:
    """Return whether these are years or running numbers, which a total's row may have too."""
    some = values[:_SAMPLE][values[:_SAMPLE] > 0]
    years = bool(len(some)) and 1900 < some.min() <= some.max() < 2100 and np.ptp(some) < 100
    return bool(years or (len(some) > 2 and np.isin(np.diff(some), (0, 1)).all()))


def _tries(rows: int) -> float:
    """What a chance is multiplied by. A long table is held to more, as its totals are larger."""
    return rows * (1 + rows / _SAMPLE)


def summing_rows(columns: list[Array]) -> Array:
    """Return the rows that sum all the others, or a run of rows just above or below them."""
    positions: set[int] = set()
    k = len(columns[0]) if columns else 0
    for i in {int(c.argmax()) for c in columns if k > 3 and 2 * c.max() == c.sum()}:
        whole = np.array([c for c in columns if 2 * c[i] == c.sum() > 0])
        if _evidence(whole[:, i], np.delete(whole, i, axis=1))[1] >= _SURE_OF_ALL:
            positions.add(i)
    # Only values whose product is large enough can convince.
    size = np.zeros(k, dtype=np.float32)
    for values in columns:
        size += np.log(np.maximum(values, 1), dtype=np.float32)
    if len(columns) > 1 and len(rows := np.flatnonzero(size > np.log(_tries(k) / _BY_CHANCE[3]))):
        counts = np.array(columns)
        positions |= _sums_above(counts, rows)
        positions |= {k - 1 - i for i in _sums_above(counts[:, ::-1], k - 1 - rows[::-1])}
    return np.array(sorted(positions), dtype=int)


def _sums_above(counts: Array, rows: Array) -> set[int]:
    before = np.cumsum(counts, axis=1) - counts
    positions = set()
    # A run of two or more is at least the two rows above.
    rows = rows[rows > 1]
    possible = (counts[:, rows] >= counts[:, rows - 1] + counts[:, rows - 2]) & (
        counts[:, rows] > 0
    )
    rows = rows[possible.sum(axis=0) > 1]
    wanted = before[:, rows] - counts[:, rows]
    for anchor, target in zip(before, wanted, strict=True):
        start = anchor.searchsorted(target)
        equal = (before[:, start] == wanted) & (counts[:, rows] > 0)
        product = np.where(equal, counts[:, rows], 1.0).prod(axis=0)
        for j in np.flatnonzero(
            (equal.sum(axis=0) > 1)
            & (start < rows - 1)
            & (product > _tries(len(anchor)) / _BY_CHANCE[3])
        ):
            columns, size = _evidence(
                counts[equal[:, j], rows[j]], counts[equal[:, j], start[j] : rows[j]]
            )
            chances = _tries(len(anchor)) * math.comb(len(counts), columns) / len(counts) / size
            chances *= _AGAINST ** min((~equal[:, j] & (counts[:, rows[j]] > 0)).sum(), 2)
            if columns > 1 and chances < _BY_CHANCE[min(columns, 3)]:
                positions.add(int(rows[j]))
    return positions


def _evidence(values: Array, run: Array) -> tuple[int, float]:
    """How many different columns match, and the odds against that. Round numbers count less."""
    distinct = np.unique(np.column_stack([values, run]), axis=0)
    distinct = distinct[(distinct[:, 1:] > 0).sum(axis=1) > 1]
    return len(distinct), float(np.prod(distinct[:, 0] / np.gcd.reduce(distinct, axis=1)))
