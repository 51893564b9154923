"""Which row of the data each row of a sampling covariance belongs to."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.groupings import connected, is_within
from ..core.numerics.linalg import Array
from ..exceptions import DataError, DataWarning, name_rows
from ..record import warn

_REMEDY = (
    "An array or a list of arrays goes by position. Build it from the table in its present order, "
    "with each group's rows together; or give each block as a DataFrame with its rows' index."
)


class RowCovariance(sparse.csr_matrix):
    """A sparse matrix that remembers the columns it was built from, in `source`.

    Its copies and multiples remember too. Any other matrix made from it goes by position.
    """

    source: pd.DataFrame | None = None

    @classmethod
    def of(cls, matrix: sparse.csr_matrix, inputs: Sequence[object]) -> RowCovariance:
        """Return a matrix that remembers those of its inputs that are Series."""
        remembering = cls(matrix)
        if columns := [column for column in inputs if isinstance(column, pd.Series)]:
            index = columns[0].index
            aligned = {c.name: c if c.index.equals(index) else c.reindex(index) for c in columns}
            remembering.source = pd.DataFrame(
                {k: c.to_numpy(copy=True) for k, c in aligned.items()}, index
            )
            remembering.source.attrs["whole"] = len(aligned) == sum(c is not None for c in inputs)
        return remembering

    def _with_data(self, data: Array, copy: bool = True) -> RowCovariance:
        twin = super()._with_data(data, copy)
        twin.source = self.source
        return twin


def places_in(
    source: pd.DataFrame, table: pd.DataFrame | None, index: pd.Index | None
) -> Array | None:
    """Return each row's position in what a matrix was built from; None if the order is the same.

    Labels decide, unless the columns show that the table has been numbered afresh.
    """
    if index is None:
        return None
    shared = [] if table is None else [name for name in source if _holds(source, table, name)]
    old = source[shared].reset_index(drop=True)
    new = old if table is None else table[shared].reset_index(drop=True)

    def fits(places: Array) -> bool:
        return all(_same(old[name].iloc[places], new[name]) for name in shared)

    labelled = source.index.is_unique and index.is_unique and index.isin(source.index).all()
    if labelled and fits(places := source.index.get_indexer(index)):
        return places
    if len(source) != len(index) or fits(np.arange(len(index))):
        return None
    if len(shared) == source.shape[1] and source.attrs.get("whole"):
        # Rows that agree in all that the matrix was built from can stand for each other.
        codes = pd.concat([old, new]).groupby(shared, dropna=False, sort=False).ngroup().to_numpy()
        places = np.empty(len(index), dtype=int)
        places[np.argsort(codes[len(old) :], kind="stable")] = np.argsort(
            codes[: len(old)], kind="stable"
        )
        if fits(places):
            return places
    raise DataError(
        "cov was built from the table in another order, and its rows cannot be matched. Build it "
        "again from the table as it is now."
    )


def _same(a: pd.Series, b: pd.Series) -> bool:
    codes = pd.factorize(pd.concat([a.astype(object), b.astype(object)]))[0]
    return np.array_equal(codes[: len(a)], codes[len(a) :])


def _holds(source: pd.DataFrame, table: pd.DataFrame, name: object) -> bool:
    """Return whether the table has this column, with values from the source's."""
    column = table.get(name)
    return isinstance(column, pd.Series) and bool(column.isin(source[name]).all())


def refuse_other_order(cov: sparse.csr_matrix, table: pd.DataFrame | None) -> None:
    """Refuse a matrix whose diagonal is one of the data's columns in another order."""
    if table is None:
        return
    diagonal = cov.diagonal()
    shuffled = []
    for name, column in table.select_dtypes("number").items():
        values = column.to_numpy(float, na_value=np.nan)
        for var in (values, values**2):
            if np.allclose(var, diagonal, 1e-9, 0, equal_nan=True):
                return
            if np.allclose(np.sort(var), np.sort(diagonal), 1e-9, 0, equal_nan=True):
                shuffled.append(name)
    if shuffled:
        raise DataError(
            f"The diagonal of cov has the variances of {shuffled[0]!r}, but in another order than "
            f"the data. {_REMEDY}"
        )


def warn_if_across(cov: sparse.csr_matrix, groups: Mapping[str, Array], names: pd.Index) -> None:
    """Warn if the blocks neither lie within the groups of any term, nor are made of them."""
    if not groups or cov.nnz <= cov.shape[0]:
        return
    blocks = connected(cov.shape[0], [], cov)
    # A term with a group for each row says nothing of which rows belong together.
    telling = {name: codes for name, codes in groups.items() if len(np.unique(codes)) < len(codes)}
    if not telling or any(is_within(blocks, g) or is_within(g, blocks) for g in telling.values()):
        return
    name, codes = next(iter(telling.items()))
    across = pd.Series(codes).groupby(blocks).transform("nunique").to_numpy() > 1
    first = blocks == blocks[np.argmax(across)]
    warn(
        f"The blocks of cov cut across the groups of {name!r}, as in {name_rows(names[first])}. "
        f"Unless those rows do share participants, this fit is wrong. {_REMEDY}",
        DataWarning,
    )
