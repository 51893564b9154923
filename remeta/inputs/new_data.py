"""Rows of the design for studies that were not in the fit."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from ..core.numerics.linalg import Array
from ..exceptions import DataError, DataWarning, listing
from ..record import recording, warn
from ..silence import silenced
from .columns import as_frame, as_numbers, labelled, named, refuse, rows_at
from .formula import KEEP_NAN, plain_column
from .studies import Studies
from .types import Data

# The studies that are evaluated again, to see whether a term looks at other rows.
_PROBES = 200


def design_rows(
    studies: Studies, exog: Any, use_formula: bool = True
) -> tuple[Array, pd.Index | None]:
    """Return the rows for a user's new data, and their index. Incomplete rows are NaN."""
    if exog is None:
        return studies.exog, studies.labels
    if studies.formula is not None and use_formula:
        return _by_formula(studies, studies.formula.moderators, labelled(exog))
    return _by_columns(studies, labelled(exog))


def as_table(data: Data) -> pd.DataFrame:
    """Return new data as a DataFrame. A dict may hold the values of one row."""
    one_row = isinstance(data, dict) and all(np.ndim(v) == 0 for v in data.values())
    return pd.DataFrame([data]) if one_row else as_frame(data)


def column_of(exog: Any, name: str, count: int) -> pd.Index:
    """Return a column of new data that the formula may not use; all missing if it is not there."""
    exog = labelled(exog)
    if isinstance(exog, pd.Series):
        exog = exog.to_frame() if exog.name == name else exog.to_frame().T
    if isinstance(exog, pd.DataFrame | dict) and name in exog:
        return pd.Index(list(as_table(exog)[name]))
    return pd.Index([None] * count)


def _by_formula(studies: Studies, moderators: list[str], data: Data) -> tuple[Array, pd.Index]:
    if isinstance(data, pd.Series):
        data = data.to_frame() if data.name in moderators else data.to_frame().T
    frame = as_table(data)
    info = studies.design_info()
    columns = {name: named(frame, name, "the formula") for name in moderators}
    complete = frame[moderators].notna().all(axis=1).to_numpy(dtype=bool)
    matrix = np.full((len(frame), len(studies.xnames)), np.nan)
    if not complete.all():
        warn(f"No prediction for {rows_at(~complete, frame.index)}: missing values.", DataWarning)
    if not complete.any():
        return matrix, frame.index
    old = {name: plain_column(studies.column(name, "the formula")) for name in moderators}
    new = {name: _like(old[name], column[complete], name) for name, column in columns.items()}
    if moderators and all(np.array_equal(new[name], old[name]) for name in moderators):
        matrix[complete] = studies.exog
        return matrix, frame.index
    tables = pd.DataFrame(old), pd.DataFrame(new, index=pd.RangeIndex(complete.sum()))
    computed = [term for term in info.terms if not all(f.code in old for f in term.factors)]
    for term in computed:
        _check_rows_apart(studies, term, *tables)
    try:
        matrix[complete] = _build(info, tables[1])
    except (patsy.PatsyError, NotImplementedError) as error:
        raise DataError(f"The new data do not fit the formula. {error}") from error
    return matrix, frame.index


def _build(info: patsy.DesignInfo, table: pd.DataFrame) -> Array:
    return np.asarray(
        patsy.build_design_matrices([info], table.reset_index(drop=True), KEEP_NAN)[0]
    )


def _like(old: pd.Series, new: pd.Series, name: str) -> pd.Series:
    """Convert new values to the type of the fitted column, for the formula to treat alike."""
    what = f"Column {name!r} of the new data"
    cells = new.astype(object)
    if isinstance(old.dtype, pd.CategoricalDtype):
        codes = pd.Index(old.cat.categories, dtype=object).get_indexer(
            pd.Index(cells, dtype=object)
        )
        remedy = f"Its categories are {listing(old.cat.categories)}."
        refuse(
            codes < 0, new.index, f"{what} has the unknown {listing(cells[codes < 0], 3)}", remedy
        )
        return pd.Series(pd.Categorical.from_codes(codes, dtype=old.dtype))
    if is_bool_dtype(old.dtype):
        bad = np.array([cell not in (False, True) for cell in cells])
        refuse(bad, new.index, f"{what} is not True or False", "Correct those cells.")
        return cells.astype(bool).reset_index(drop=True)
    if is_numeric_dtype(old.dtype):
        numbers = pd.Series(as_numbers(new, what, new.index))
        return (
            numbers.astype(old.dtype)
            if (numbers.abs() < 2**53).all() and (numbers % 1 == 0).all()
            else numbers
        )
    if old.dtype.kind in "mM" and new.dtype.kind != old.dtype.kind:
        try:
            return cells.astype(old.dtype).reset_index(drop=True)
        except (TypeError, ValueError) as error:
            raise DataError(f"{what} must hold dates or times, as in the fit: {error}") from error
    return plain_column(cells if isinstance(new.dtype, pd.CategoricalDtype) else new)


def _check_rows_apart(
    studies: Studies, term: patsy.Term, old: pd.DataFrame, new: pd.DataFrame
) -> None:
    """Refuse a term whose value for one row changes with the other rows."""
    info = studies.design_info()
    span = info.term_slices[term]
    fitted = studies.exog[:, span]
    size = np.abs(fitted).max()

    def values(table: pd.DataFrame) -> Array | None:
        try:
            with silenced(), recording():
                return _build(info.subset([term]), table)
        except (patsy.PatsyError, NotImplementedError, TypeError, ValueError):
            return None

    def same(actual: Array | None, expected: Array) -> bool:
        return (
            actual is not None
            and actual.shape == expected.shape
            and np.allclose(actual, expected, 1e-9, 1e-12 * size, equal_nan=True)
        )

    some = np.arange(len(old))[:: -max(len(old) // _PROBES, 1)]
    probes: list[Any] = [
        [fitted[:, 0].argmin()],
        [fitted[:, 0].argmax()],
        some,
        some[::2],
        some[1::2],
    ]
    apart = all(same(values(old.iloc[rows]), fitted[rows]) for rows in probes if len(rows))
    if apart and (alone := values(new)) is not None:
        apart = same(values(pd.concat([old.iloc[some], new])), np.vstack([fitted[some], alone]))
    if not apart:
        raise DataError(
            f"The term {term.name()!r} depends on the other rows, so it has no value for new "
            "data. Write center(x) or standardize(x), without a prefix, which remember the "
            "fitted studies; or compute the column before fitting."
        )


def _by_columns(studies: Studies, exog: Any) -> tuple[Array, pd.Index | None]:
    p = len(studies.xnames)
    index = None
    if isinstance(exog, dict):
        exog = as_table(exog)
    elif isinstance(exog, pd.Series) and p > 1:
        exog = exog.to_frame().T
    if isinstance(exog, pd.Series | pd.DataFrame):
        index = exog.index
        exog = _in_order(studies, exog) if isinstance(exog, pd.DataFrame) else exog
    try:
        cells = np.asarray(exog)
        if cells.dtype.kind in "OU" and any(isinstance(cell, str) for cell in cells.flat):
            raise ValueError("it holds text")
        rows = np.asarray(exog, dtype=float)
    except (TypeError, ValueError) as error:
        raise DataError(f"exog must be numbers: {error}") from error
    rows = rows.reshape(-1, 1) if p == 1 and rows.ndim < 2 else np.atleast_2d(rows)
    if rows.ndim != 2 or rows.shape[1] != p:
        raise DataError(f"exog needs {p} columns, {studies.xnames}, but has shape {rows.shape}.")
    return rows, index


def _in_order(studies: Studies, frame: pd.DataFrame) -> pd.DataFrame:
    """Return the columns in the model's order. An intercept may go by another name."""
    names = studies.xnames
    given = [str(name) for name in frame.columns]
    frame = frame.set_axis(given, axis=1)
    lacking = [n for n in names if n not in given]
    spare = [n for n in given if n not in names]
    if (
        len(lacking) == len(spare) == 1
        and (studies.exog[:, names.index(lacking[0])] == 1).all()
        and (frame[spare] == 1).all(axis=None)
    ):
        frame = frame.rename(columns={spare[0]: lacking[0]})
        lacking = []
    if not lacking:
        return frame[names]
    misplaced = any(
        name in names and name != expected for name, expected in zip(given, names, strict=False)
    )
    if misplaced or len(given) != len(names):
        raise DataError(
            f"exog needs {len(names)} columns, {listing(names)}, but has {listing(given)}. "
            "Rename them, or pass .to_numpy() to match by position."
        )
    unnamed = all(name.isdigit() for name in given) or all(
        n.lstrip("x").isdigit() or n == "const" for n in names
    )
    if not unnamed:
        warn(
            f"The columns {listing(spare)} are taken for {listing(lacking)}, by position.",
            DataWarning,
        )
    return frame
