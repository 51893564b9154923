"""Many outcomes that share their studies and design."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import EstimatorName, MethodName
from ..core.numerics.batches import blocks
from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing
from ..inputs import studies as inputs
from ..inputs.columns import align, as_numbers, labelled
from ..penalties import Penalty
from .job import BatchJob, task_width
from .parallel import run_tasks
from .results import BatchResults, assemble


def fit_many(
    y: ArrayLike,
    var: ArrayLike,
    exog: ArrayLike | None = None,
    *,
    penalty: EstimatorName | Penalty | None = "reml",
    method: MethodName = "wald",
    alpha: float = 0.05,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> BatchResults:
    """Fit one meta-regression for each column of `y`.

    Parameters
    ----------
    y : array_like, shape (studies, outcomes)
        The effects. NaN marks a study that is missing from an outcome. A memory-mapped array
        is read in blocks.
    var : array_like, shape (studies, outcomes) or (studies,)
        Their variances; one vector is shared by all outcomes.
    exog : array_like, shape (studies, p), optional
        The design matrix, used as it is. By default an intercept.
    penalty : str, Penalty or None
        Any penalty of ``fit``; a moment estimator (``"dl"``, ``"pm"``, ``"he"``, ``"sj"``,
        ``"hs"``); ``"fixed"``; ``"ridge"`` or ``"ridge-tau"``.
    method : str
        For `pvalues` and `ci`: any method that does not resample.
    alpha : float
        One minus the confidence level.
    n_jobs : int or None
        The number of joblib workers; -1 for all. Results do not depend on it.
    progress : bool, optional
        Whether to show a bar. By default it appears after three seconds.

    Returns
    -------
    BatchResults
        An outcome that cannot be fitted is NaN, with the reason in ``status``.

    Examples
    --------
    >>> res = fit_many([[1.0, 2.0], [3.0, 2.0]], [0.5, 0.5])
    >>> res.tau2.round(6)
    array([1.5, 0. ])
    """
    job = BatchJob.of(penalty, method, alpha)
    y, var, exog = _labelled(y, var, exog)
    if np.ndim(y) != 2 or not np.size(y):
        raise DataError(
            f"y must be studies by outcomes, but its shape is {np.shape(y)}. "
            "For one outcome, use y[:, None] or RandomEffectsMetaRegression."
        )
    k, n = np.shape(y)
    index = next(
        (
            a.index
            for a in (y, var, exog)
            if isinstance(a, pd.Series | pd.DataFrame) and len(a) == k
        ),
        None,
    )
    outcomes: pd.Index = (
        y.columns if isinstance(y, pd.DataFrame) else pd.RangeIndex(n, name="outcome")
    )
    if (
        isinstance(var, pd.DataFrame)
        and isinstance(y, pd.DataFrame)
        and not var.columns.equals(outcomes)
    ):
        if not var.columns.is_unique or not outcomes.isin(var.columns).all():
            raise DataError(
                f"var lacks the columns {listing(outcomes.difference(var.columns))} of y, or "
                "repeats one. Give both the same columns, or pass var.to_numpy() to match by "
                "position."
            )
        var = var[outcomes]
    effects = _matrix(y, index, k, "y")
    variances = _matrix(var, index, k, "var")
    if variances.shape not in ((k, n), (k, 1)):
        raise DataError(
            f"var must have the shape of y, {(k, n)}, or ({k},), not {variances.shape}."
        )
    studies = inputs.from_arrays(
        pd.Series(np.zeros(k), index=index) if index is not None else np.zeros(k),
        exog,
        {},
        None,
        "raise",
    )
    studies.design()

    parts = blocks(n, task_width(k))

    def tasks() -> Iterator[tuple[Array, ...]]:
        for part in parts:
            part_var = variances if variances.shape[1] == 1 else variances[:, part]
            yield studies.exog, _read(effects[:, part]), _read(part_var)

    fitted = run_tasks(job.fit, tasks(), len(parts), n_jobs, progress)
    return assemble(job, zip(parts, fitted, strict=True), studies.xnames, outcomes)


def _labelled(y: Any, var: Any, exog: Any) -> tuple[Any, Any, Any]:
    """The inputs as pandas or NumPy, once named dimensions and rows of Series agree with y's."""
    dims: Any = getattr(y, "dims", ())
    if len(dims) == 2 and hasattr(var, "dims"):
        if set(var.dims) == set(dims):
            var = var.transpose(*dims)
        elif dims[1] in var.dims[:1] or dims[0] in var.dims[1:]:
            raise DataError(f"var has the dimensions {var.dims}, but y has {dims}. Rename them.")
    if len(dims) == 2 and dims[0] in getattr(exog, "dims", ()):
        exog = exog.transpose(dims[0], ...)
    if all(isinstance(a, list | tuple) and set(map(type, a)) == {pd.Series} for a in (y, var)):
        y, var = (pd.DataFrame(labelled(a), columns=a[0].index) for a in (y, var))
    return labelled(y), labelled(var), labelled(exog)


def _matrix(values: Any, index: pd.Index | None, k: int, what: str) -> Array:
    """Return a numeric array with studies in its rows. A numeric array is not copied."""
    values = align(values, index, k, what)
    if values.ndim == 1:
        return as_numbers(values, what, index)[:, None]
    matrix = np.asarray(values)
    if matrix.dtype.kind in "fiu" or matrix.ndim > 2:
        return matrix
    names = getattr(values, "columns", range(matrix.shape[1]))
    columns = zip(names, matrix.T, strict=True)
    return np.column_stack(
        [as_numbers(c, f"Column {name!r} of {what}", index) for name, c in columns]
    )


def _read(block: Array) -> Array:
    # A copy, so that a worker never needs the file behind a memory map.
    return np.array(block, dtype=float, order="C")
