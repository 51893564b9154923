"""Tables whose columns have types of their own."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing
from .cells import as_text, clean
from .grid import Grid


class TypedColumns(NamedTuple):
    """The columns of a statistics package's file, and what was assumed in reading them."""

    columns: dict[str, pd.Series]
    remarks: dict[str, str]

    def add(
        self,
        name: str,
        column: pd.Series,
        labels: Mapping[Any, str],
        missing: Sequence[tuple[Any, Any]] = (),
    ) -> None:
        """Add a column with `labels` for its values, less those in the `missing` ranges.

        It is a factor if every value has a label. With labels for some only, it is a scale.
        """
        remarks = []
        for low, high in missing:
            if (declared := column.between(low, high) & column.notna()).any():
                remarks.append(
                    f"has {listing(column[declared].unique())}, which the file declares missing."
                )
                column = column.mask(declared)
        values = sorted(column.dropna().unique().tolist()) if labels else []
        named = {value: labels[value] for value in values if value in labels}
        if named and len(named) == len(values):
            column = column.map(named).astype(
                pd.CategoricalDtype(list(dict.fromkeys(named.values())))
            )
        elif named:
            shown = listing(f"{as_text(clean(value))} = {label}" for value, label in named.items())
            remarks.append(
                f"has labels for only some of its values ({shown}), so the values were read."
            )
        self.columns[name] = column
        if remarks:
            self.remarks[name] = " It ".join(remarks)


def grid_of_frame(frame: pd.DataFrame, name: str) -> Grid:
    """Return a table whose columns have types of their own."""
    if frame.empty:
        raise DataError(f"{name} has no rows of data.")
    columns = {str(key): column for key, column in frame.items()}
    if len(columns) < frame.shape[1]:
        repeats = frame.columns[frame.columns.astype(str).duplicated()]
        raise DataError(f"More than one column is called {listing(repeats)}. Rename them.")
    levels = {
        key: [as_text(clean(level)) for level in column.cat.categories.tolist()]
        for key, column in columns.items()
        if isinstance(column.dtype, pd.CategoricalDtype)
    }
    return Grid({}, typed={key: _cells(column) for key, column in columns.items()}, levels=levels)


def _cells(column: pd.Series) -> Array:
    if column.dtype == np.float32:
        # 0.1 in single precision is 0.1, not 0.10000000149.
        return column.to_numpy().astype(str).astype(float)
    if column.dtype.kind in "iu" and (column.abs() >= 1e15).any():
        # Identifiers that a float would round into each other.
        column = column.astype("string")
    if column.dtype.kind in "fiu":
        return column.to_numpy(float, na_value=np.nan)
    codes, distinct = pd.factorize(column)
    cells = [clean(value) for value in distinct.tolist()]
    if cells and column.dtype == object and all(isinstance(cell, float) for cell in cells):
        return np.array([*cells, np.nan])[codes]
    return np.array([*cells, ""], dtype=object)[codes]
