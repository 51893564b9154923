"""Turn what a user passes for a column into aligned numbers, or say what is wrong with it."""

from __future__ import annotations

import numbers
from collections.abc import Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..core.normal.screening import LARGEST_VARIANCE, SMALLEST_VARIANCE
from ..core.numerics.linalg import Array
from ..exceptions import DataError, RowError, listing, name_rows, name_trials, suggest
from ..messages import ForModels, Message, Words
from .types import Column, Data, Labels

_TRIALS = "(trials)"


def refuse(bad: Array, labels: Labels, problem: Words, remedy: Words) -> None:
    """Raise if any row is `bad`. `labels` may be None for rows that are counted from 0."""
    if bad.any():
        names = () if labels is None else labels[bad]
        raise RowError(problem, f" in {rows_at(bad, labels)}. ", remedy, labels=names)


def rows_at(mask: Array, labels: Labels) -> str:
    """Return the rows of a mask for a message, by their labels."""
    if labels is None:
        return name_rows(np.flatnonzero(mask))
    return (name_trials if getattr(labels, "name", None) == _TRIALS else name_rows)(labels[mask])


def as_trials(labels: pd.Index) -> pd.Index:
    """Return the labels so that messages call them trials, each of which may have several rows."""
    return labels.rename(_TRIALS)


def labelled(values: Any) -> Any:
    """Convert another library's array to pandas or NumPy, with its labels and mask."""
    library = type(values).__module__.partition(".")[0]
    if library == "xarray" and hasattr(values, "dims"):
        if hasattr(values, "data_vars"):
            return values.to_dataframe()
        return values.to_pandas() if values.indexes and values.ndim < 3 else np.asarray(values)
    if library == "polars" and hasattr(values, "lazy"):
        table = values.lazy().collect()
        return pd.DataFrame({name: labelled(table[name]) for name in table.columns})
    if library == "polars" and hasattr(values, "dtype"):
        if type(values.dtype).__name__ == "Enum":
            return pd.Categorical(values.to_list(), values.dtype.categories.to_list(), ordered=True)
        return values.to_numpy()
    if isinstance(values, list | tuple) and (kinds := set(map(type, values))):
        if kinds == {pd.Series}:
            return _stacked(values)
        if any(issubclass(kind, np.ma.MaskedArray) for kind in kinds):
            return np.array([labelled(item) for item in values])
    if np.ma.isMaskedArray(values):
        return np.ma.filled(values.astype(float if values.dtype.kind in "fiub" else object), np.nan)
    return values


def _stacked(rows: Sequence[pd.Series]) -> Array:
    first = rows[0].index
    return np.array([align(row, first, len(first), f"row {j}") for j, row in enumerate(rows)])


def by_name(values: Any, names: list[str], what: str) -> Any:
    """A Series, or the columns of a frame, in the order of the parameters that label them."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return values
    given = list(values.axes[-1])
    if not set(given) & set(names):
        return values
    wanted = names[: len(given)]
    if sorted(map(str, given)) != sorted(wanted):
        raise DataError(f"{what} is labelled {listing(given)}, but needs {listing(names, 20)}.")
    return values[wanted]


def as_frame(data: Data) -> pd.DataFrame:
    """Accept a pandas or polars DataFrame, or a dict of columns."""
    if isinstance(data := labelled(data), pd.DataFrame):
        return data
    if isinstance(data, dict):
        try:
            return pd.DataFrame({name: labelled(column) for name, column in data.items()})
        except ValueError as error:
            raise DataError(f"The columns in data must have equal lengths: {error}") from error
    raise DataError(
        f"data must be a pandas or polars DataFrame or a dict, not {type(data).__name__}."
    )


def named(frame: pd.DataFrame | None, name: Any, what: str) -> pd.Series:
    """Return the column with this name."""
    if frame is None:
        raise DataError(f"{what}={name!r} names a column, but there is no table. Pass the values.")
    if name not in frame.columns:
        raise DataError(
            f"There is no column {name!r} (for {what}).{suggest(name, frame.columns)} "
            f"The columns are {listing(frame.columns, 20)}."
        )
    column = frame[name]
    if column.ndim > 1:
        raise DataError(f"More than one column is called {name!r}. Rename one of them.")
    return column


def align(values: Any, index: pd.Index | None, count: int, what: str) -> Any:
    """Return one value (or row) per row of the data. A pandas object is matched by its index."""
    if isinstance(values := labelled(values), pd.Series | pd.DataFrame):
        if index is not None and not values.index.equals(index):
            if not values.index.is_unique or not index.isin(values.index).all():
                raise DataError(
                    f"The index of {what} does not match that of the data. Give them the same "
                    f"index, or pass {what} with .to_numpy() to match by position."
                )
            return values.reindex(index)
    elif not isinstance(values, np.ndarray | pd.Index | pd.api.extensions.ExtensionArray):
        plain = np.asarray(values)
        # NumPy would turn a list with one word in it into words throughout.
        values = np.asarray(values, dtype=object) if plain.dtype.kind in "US" else plain
    if values.ndim == 0 or len(values) != count:
        amount = f"{len(values)} values" if values.ndim else "a single value"
        raise DataError(f"{what} has {amount}, but there are {count} studies. Give one for each.")
    return values


def resolve(spec: Any, frame: pd.DataFrame, what: str) -> Any:
    """Return a column of `frame`, given by its name or by its values."""
    if isinstance(spec, str):
        return named(frame, spec, what)
    return align(spec, frame.index, len(frame), what)


def is_number(value: Any) -> bool:
    """Return whether a cell holds a number, as opposed to text or a truth value."""
    return isinstance(value, numbers.Real | Decimal) and not isinstance(value, bool)


def as_numbers(values: Any, what: Words, labels: Labels) -> Array:
    """Return a new one-dimensional float array, with NaN for missing values. Text is refused."""
    if values.ndim == 2 and values.shape[1] == 1:
        values = np.asarray(values)[:, 0]
    if values.ndim != 1:
        raise DataError(what, f" must be one column, but its shape is {values.shape}.")
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "fiu":
        return np.array(values, dtype=float)
    cells = np.asarray(values, dtype=object)
    missing = pd.isna(cells)
    text = ~missing & ~np.array([is_number(cell) for cell in cells], dtype=bool)
    if text.any():
        unreadable = text & pd.isna(pd.to_numeric(cells.astype(str), errors="coerce"))
        bad = unreadable if unreadable.any() else text
        kind = "truth values" if isinstance(cells[bad][0], bool | np.bool_) else "text"
        refuse(
            bad,
            labels,
            Message(what, f" must be numbers, but holds {kind} ({listing(cells[bad], 3)})"),
            Message(
                "Correct those cells",
                ForModels(", or convert the column with pandas.to_numeric"),
                ".",
            ),
        )
    return np.where(missing, np.nan, cells).astype(float)


def variance_column(var: Column | None, se: Column | None) -> dict[str, Any]:
    """Whichever of `var` and `se` was given, under its name."""
    if (var is None) == (se is None):
        given = "Neither was" if var is None else "Both were"
        raise DataError(
            f"Give exactly one of var (variances) and se (standard errors). {given} given."
        )
    return {"var": var} if se is None else {"se": se}


def checked_variances(columns: dict[str, Array], labels: Labels) -> Array:
    """Return the variances from a "var" or an "se" column, or refuse impossible ones."""
    name = "var" if "var" in columns else "se"
    values = columns[name]
    power = 1 if name == "var" else 0.5
    if not SMALLEST_VARIANCE**power <= values.min() <= values.max() <= LARGEST_VARIANCE**power:
        kind = "variance" if name == "var" else "standard error"
        remedy = f"Every {kind} must be positive and finite: correct or remove those studies."
        refuse(values <= 0, labels, f"{name} is zero or negative", remedy)
        refuse(np.isinf(values), labels, f"{name} is infinite", remedy)
        extreme = (values < SMALLEST_VARIANCE**power) | (values > LARGEST_VARIANCE**power)
        refuse(extreme, labels, f"{name} is too extreme", "Express the effects in another unit.")
    return values if name == "var" else values**2
