"""The types of what users pass and get back."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike


class OtherTable(Protocol):
    """A table of another library: a DataFrame of polars, or a Dataset of xarray."""

    def head(self) -> object:
        """Return the table's first rows."""


class Sparse(Protocol):
    """A sparse matrix or array of SciPy."""

    def tocsr(self) -> object:
        """Return the matrix in compressed sparse row format."""


Data: TypeAlias = pd.DataFrame | Mapping[str, ArrayLike] | OtherTable
# The name of a column, or a value for each study.
Column: TypeAlias = str | ArrayLike | pd.api.extensions.ExtensionArray
# Moderators of new studies.
NewData: TypeAlias = Data | ArrayLike
# A name, constraints in words, or (R, q).
Constraints: TypeAlias = (
    str | Sequence[str] | Mapping[str, float] | tuple[ArrayLike, ArrayLike] | ArrayLike
)
# What messages call the rows; None if they are counted from 0.
Labels: TypeAlias = pd.Index | np.ndarray | None
# A matrix, dense or sparse, or its blocks along the diagonal.
Covariance: TypeAlias = ArrayLike | Sequence[ArrayLike] | Sparse
Environment: TypeAlias = int | patsy.EvalEnvironment
FilePath: TypeAlias = str | os.PathLike[str]

if TYPE_CHECKING:
    # As in statsmodels, results are pandas objects if the studies have labels, and otherwise
    # arrays. That is known only at run time, so a checker lets them be used as either.
    class Vector(pd.Series[float], np.ndarray[Any, np.dtype[np.float64]]):  # type: ignore[misc]
        """A Series, or an array if the studies have no labels."""

    class Matrix(pd.DataFrame, np.ndarray[Any, np.dtype[np.float64]]):  # type: ignore[misc]
        """A DataFrame, or an array if the studies have no labels."""

else:
    Vector = pd.Series | np.ndarray
    Matrix = pd.DataFrame | np.ndarray
