"""What the rows of a sheet go by, in messages, tables and plots."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..inputs.identity import with_year
from ..reading.meanings import naming
from ..reading.table import CellTable

_SAMPLE = 1000


def default_label(table: CellTable, index: pd.Index | None) -> str | None:
    """A column called Study or Author, unless a table in memory has names in its own `index`."""
    if index is not None and index.dtype.kind not in "iu":
        return None
    headers = [*naming(table.columns, "study"), *naming(table.columns, "author")]
    headers = [header for header in headers if header not in table.repeated]
    # Running numbers name a study less well than words do.
    worded = [header for header in headers if _has_words(table, header)]
    return next(iter(worded or headers), None)


def _has_words(table: CellTable, header: str) -> bool:
    """Return whether a column has words, by its first rows: a million labels would take seconds."""
    first = table.take(np.arange(min(len(table.rows), _SAMPLE)))
    return bool(np.isnan(first.numbers(header)).any())


def row_labels(
    frame: pd.DataFrame, table: CellTable, header: str | None, asked: bool, index: pd.Index | None
) -> pd.Index:
    """Return the rows' labels: from a `header`, the table's `index`, or the file's row numbers."""
    rows = frame.index if index is None else index[frame.index - 1]
    if header is None:
        return rows
    labels = frame[header].to_numpy(object, copy=True) if asked else _default(table, header)
    # A study without a name still needs one in messages.
    missing = pd.isna(labels) | (labels == "")
    labels[missing] = [f"row {row}" for row in rows[missing]]
    return pd.Index(labels)


def _default(table: CellTable, header: str) -> np.ndarray:
    words = table.words(header)
    if not _has_words(table, header):
        # A bare number would pass for that of a row.
        return f"{header} " + words
    years = naming(table.columns, "year")
    if years and naming([header], "author") and not pd.Index(words).is_unique:
        return np.array([*map(with_year, words, table.words(years[0]))], dtype=object)
    return words


def given_names(labels: pd.Index, table: CellTable, header: str | None) -> np.ndarray:
    """Return the `row_labels` as text, and empty where they only stand in for a name."""
    if header is None and labels.dtype.kind in "iu":
        return np.full(len(labels), "", dtype=object)
    names = np.array([*map(str, labels)], dtype=object)
    names[labels.to_flat_index().isna() if header is None else table.words(header) == ""] = ""
    return names
