"""Rows that are totals, by their label or because they sum their neighbours."""

from __future__ import annotations

import math
import re

import numpy as np

from ..core.numerics.linalg import Array
from ..exceptions import DataError, DataWarning, listing, name_rows, warn
from ..messages import Message, Option
from .cells import as_text, readings
from .table import Table

_TOTAL = "tota(?:l|ls|le|li|al|les|ux|lt|is)"
# In lower case, and each starts with a plain letter, which makes the search five times as fast.
_WORDS = "|".join([
    _TOTAL, f"[- ]{_TOTAL}",
    *(f"{start}[- ]?{_TOTAL}" for start in ("grand", "sub", "sous", "sotto", "del")),
    *(f"{kind}[- ]effects?" for kind in ("random", "fixed", "common")),
    r"sums?|overall|mean|average|pooled|combined|summary|all (?:studies|trials)|[rf]e model",
    r"gesamt(?:summe)?|insgesamt|summe|zwischensumme|sub-?total [^\n]*",
    r"somme|ensemble|suma|somma|soma|summa|i alt|yhteensä|razem|ogółem|łącznie|celkem|spolu",
    r"összesen|ukupno|skupaj|toplam|genel toplam|ara toplam|σύνολο|итого?|всего|всього|разом|общо",
    r"[合总總小共][计計]|总和|합계|소계|총계|المجموع|الإجمالي|कुल|รวม|tổng(?: cộng)?|jumlah",
])  # fmt: skip
_AFTER = "events?|effects?|estimate|model|sample|g[ée]n[ée]ral|geral|result"
# A remark may follow, in brackets or after a colon, but no year, as in "Overall 1992".
_LABEL = re.compile(
    rf"\n([*\[(]*(?:{_WORDS})(?: (?:{_AFTER}))*[*\]).]*"
    r"(?: ?[(\[:,][^\n]*| [-–] [^\n]*| \d\d% ci)?)(?=\n)"
)
_YEAR = re.compile(r"\d{4}")
_FRACTION = re.compile(r"(\d+) ?/ ?(\d+)\b")
_SAMPLE = 1000
# How many chance sums a table may be expected to hold, for a match in two columns and in more.
_BY_CHANCE = {2: 2e-3, 3: 2e-2}
# The factor on that for a column that is filled but does not add up, of which two count.
_AGAINST = 10
# A sum of all the other rows is no accident once its columns' values multiply to this.
_SURE_OF_ALL = 50


def without_totals(table: Table) -> Table:
    """The table less its totals, with a warning."""
    label = _label_column(table)
    total = _labelled(table, label)
    columns = _counts(table)
    while (~total).sum() > 2:
        own = [values[~total] for values in columns] if total.any() else columns
        if not len(found := _sums(own)):
            break
        total[np.flatnonzero(~total)[found]] = True
    if not total.any():
        return table
    if total.all():
        raise DataError(
            "Every row is labelled as a total. If they are studies, use ",
            Option("totals", "keep"),
            ".",
        )
    names = "" if label is None else f" ({listing(map(as_text, table.columns[label][total]), 3)})"
    warn(
        Message(
            f"Left out {name_rows(table.rows[total].tolist())}{names} as a total, not a study: "
            "such a row is labelled so, or sums the rows beside it. To keep it, use ",
            Option("totals", "keep"),
            ".",
        ),
        DataWarning,
    )
    return table.take(~total)


def _is_text(cell: object) -> bool:
    return isinstance(cell, str) and cell != "" and not readings(cell)


def _label_column(table: Table) -> str | None:
    """The first column that has words and tells most rows apart."""
    for name, cells in table.columns.items():
        some = (
            [c for c in (*cells[:_SAMPLE], *cells[_SAMPLE:][-_SAMPLE:]) if c != ""]
            if cells.dtype == object
            else []
        )
        if any(map(_is_text, some)) and 2 * len(set(some)) >= len(some):
            return name
    return None


def _matching(cells: Array) -> Array:
    try:
        lines = "\n".join(cells)
    except TypeError:
        lines = "\n".join(map(as_text, cells))
    found = {label for label in _LABEL.findall(f"\n{lines}\n".lower()) if not _YEAR.search(label)}
    if not found:
        return np.zeros(len(cells), dtype=bool)
    return np.array([as_text(cell).lower() in found for cell in cells])


def _labelled(table: Table, label: str | None) -> Array:
    """Where the label says so, or in a row without one, another cell."""
    words = [cells for cells in table.columns.values() if cells.dtype == object]
    if label is None:
        found = _matching(words[0]) if words else np.zeros(len(table.rows), dtype=bool)
        return found & (found.mean() < 0.5)
    found = _matching(table.columns[label])
    blank = table.columns[label] == ""
    for cells in words if blank.any() else ():
        found[blank] |= _matching(cells[blank])
    return found


def _counts(table: Table) -> list[Array]:
    """The columns of whole numbers that vary. A cell such as 12/50 gives two."""
    found = []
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
                    found.append(values.astype(np.int64, copy=False))
    return found


def _names_rows(values: Array) -> bool:
    """Whether these are years or running numbers, which a total's row may have too."""
    some = values[:_SAMPLE][values[:_SAMPLE] > 0]
    years = bool(len(some)) and 1900 < some.min() <= some.max() < 2100 and np.ptp(some) < 100
    return bool(years or (len(some) > 2 and np.isin(np.diff(some), (0, 1)).all()))


def _tries(rows: int) -> float:
    """What a chance is multiplied by. A long table is held to more, as its totals are larger."""
    return rows * (1 + rows / _SAMPLE)


def _sums(columns: list[Array]) -> Array:
    """The rows that sum all the others, or a run of rows just above or below them."""
    found: set[int] = set()
    k = len(columns[0]) if columns else 0
    for i in {int(c.argmax()) for c in columns if k > 3 and 2 * c.max() == c.sum()}:
        whole = np.array([c for c in columns if 2 * c[i] == c.sum() > 0])
        if _evidence(whole[:, i], np.delete(whole, i, axis=1))[1] >= _SURE_OF_ALL:
            found.add(i)
    # Only values whose product is large enough can convince.
    size = np.zeros(k, dtype=np.float32)
    for values in columns:
        size += np.log(np.maximum(values, 1), dtype=np.float32)
    if len(columns) > 1 and len(rows := np.flatnonzero(size > np.log(_tries(k) / _BY_CHANCE[3]))):
        counts = np.array(columns)
        found |= _sums_above(counts, rows)
        found |= {k - 1 - i for i in _sums_above(counts[:, ::-1], k - 1 - rows[::-1])}
    return np.array(sorted(found), dtype=int)


def _sums_above(counts: Array, rows: Array) -> set[int]:
    before = np.cumsum(counts, axis=1) - counts
    found = set()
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
                found.add(int(rows[j]))
    return found


def _evidence(values: Array, run: Array) -> tuple[int, float]:
    """How many different columns match, and the odds against that. Round numbers count less."""
    distinct = np.unique(np.column_stack([values, run]), axis=0)
    distinct = distinct[(distinct[:, 1:] > 0).sum(axis=1) > 1]
    return len(distinct), float(np.prod(distinct[:, 0] / np.gcd.reduce(distinct, axis=1)))
