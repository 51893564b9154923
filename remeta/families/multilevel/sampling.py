"""A user's sampling covariance, as a checked sparse matrix."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from ...core.groupings import connected
from ...core.numerics.linalg import Array
from ...exceptions import DataError, listing, name_rows
from ...inputs.columns import labelled, refuse
from ...inputs.covariance_rows import RowCovariance, places_in, refuse_other_order
from .core.blocks import by_size, gather
from .core.layout import too_large

# The asymmetry that rounding explains, and the least eigenvalue, on the scale of correlations.
_ROUNDING = 1e-8
_SINGULAR = 1e-10


class Sampling(NamedTuple):
    """A matrix with a row and a column for each row of the data, and whether labels placed them."""

    matrix: sparse.csr_matrix
    by_label: bool


def read(cov: Any, table: pd.DataFrame | None, index: pd.Index | None, total: int) -> Sampling:
    """Return a user's `cov` in the order of the data."""
    if isinstance(cov, str):
        raise DataError("cov must be a matrix. For a column of variances, use var=.")
    source = cov.source if isinstance(cov, RowCovariance) else None
    by_label = index is not None and source is not None
    try:
        if isinstance(cov, list | tuple) and (any(np.ndim(b) == 2 for b in cov)):
            cov, by_label = _of_blocks([labelled(block) for block in cov], index)
        elif not sparse.issparse(cov):
            frame = _by_label(labelled(cov), index)
            by_label = (
                isinstance(frame, pd.DataFrame)
                and not isinstance(frame.index, pd.RangeIndex)
                and index is not None
            )
            cov = np.asarray(frame, dtype=float)
    except DataError:
        raise
    except (TypeError, ValueError) as error:
        raise DataError(f"cov must be a matrix of numbers, or a list of them: {error}") from error
    if source is not None and (places := places_in(source, table, index)) is not None:
        cov = cov[places][:, places]
    if cov.shape != (total, total):
        raise DataError(
            f"cov has the wrong size: {cov.shape} for {total} rows of data. Give a row and a "
            "column for each, also for those that subset leaves out.",
            " For variances, use var=." if cov.ndim == 1 else "",
        )
    matrix = sparse.csr_matrix(cov, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    refuse_other_order(matrix, table)
    return Sampling(matrix, by_label)


def _of_blocks(blocks: list[Any], index: pd.Index | None) -> Sampling:
    """Assemble blocks, by their labels if those are the data's, and otherwise by position."""
    frames = [_by_label(block, None) for block in blocks if isinstance(block, pd.DataFrame)]
    labels = frames[0].index.append([frame.index for frame in frames[1:]]) if frames else None
    if len(frames) == len(blocks):
        blocks = frames
    arrays = [np.atleast_2d(np.asarray(block, dtype=float)) for block in blocks]
    if odd := [j for j, block in enumerate(arrays) if block.shape != (len(block), len(block))]:
        raise DataError(f"The blocks of cov at positions {listing(odd)} are not square.")
    matrix = sparse.block_diag(arrays, format="csr")
    if labels is None or index is None or len(labels) != matrix.shape[0] or not labels.is_unique:
        return Sampling(matrix, False)
    places = labels.get_indexer(index)
    if (places < 0).any() or not index.is_unique:
        return Sampling(matrix, False)
    return Sampling(matrix[places][:, places], True)


def _by_label(cov: Any, index: pd.Index | None) -> Any:
    if not isinstance(cov, pd.DataFrame) or cov.shape[0] != cov.shape[1]:
        return cov
    if cov.columns.is_unique and cov.index.is_unique and cov.columns.isin(cov.index).all():
        cov = cov[cov.index]
    if index is None or cov.index.equals(index):
        return cov
    if not cov.index.is_unique or not index.isin(cov.index).all():
        if len(cov) != len(index):
            return cov
        raise DataError(
            "The index of cov does not match that of the data. Give them the same index, or pass "
            "cov with .to_numpy() to match by position."
        )
    places = cov.index.get_indexer(index)
    return cov.iloc[places, places]


def check(
    cov: sparse.csr_matrix, names: pd.Index | Array, max_block: int
) -> sparse.csr_matrix | None:
    """The matrix made exactly symmetric, or None if it is diagonal. Its diagonal is positive."""
    cells = cov.tocoo()
    k = cov.shape[0]
    bad = np.isin(np.arange(k), cells.row[~np.isfinite(cells.data)])
    refuse(bad, names, "cov is missing or infinite", "Fill in those covariances.")
    if cov.nnz == k:
        return None
    scale = sparse.diags(cov.diagonal() ** -0.5)
    correlation = (scale @ cov @ scale).tocsr()
    gaps = abs(correlation - correlation.T).tocoo()
    bad = np.isin(np.arange(k), gaps.row[gaps.data > _ROUNDING])
    refuse(
        bad, names, "cov is not symmetric", "Give each covariance on both sides of the diagonal."
    )
    stacks = by_size(connected(k, [], cov))
    if stacks[-1].shape[1] > max_block:
        raise too_large(stacks[-1].shape[1], max_block)
    for rows in stacks:
        if len(singular := rows[np.linalg.eigvalsh(gather(correlation, rows))[:, 0] < _SINGULAR]):
            raise DataError(
                f"cov is not positive definite in the block of {name_rows(names[singular[0]])}. "
                "Its correlations are too strong or contradict each other: check them, or remove "
                "an effect that is a combination of the others."
            )
    return ((cov + cov.T) / 2).tocsr()
