"""Sampling covariances for effects that share participants."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing
from ..inputs.columns import align, is_number
from ..inputs.covariance_rows import RowCovariance
from .inputs import Inputs


def _column(given: Inputs, values: Any, what: str) -> pd.Series:
    if isinstance(values, str):
        raise DataError(f"{what} must be values. Pass the column itself: data[{values!r}].")
    return pd.Series(align(values, given.labels, len(given.index), what)).reset_index(drop=True)


def _pairs(given: Inputs, cluster: Any, what: str) -> tuple[Array, Array]:
    """Return every pair of different rows in one cluster. A row without a cluster is in none."""
    codes = pd.factorize(_column(given, cluster, what))[0]
    given.refuse(
        (codes < 0) & np.isfinite(given.columns["var"]),
        f"{what} is missing",
        "Fill it in, or drop those rows.",
    )
    rows = np.flatnonzero(codes >= 0)
    member = sparse.csr_matrix(
        (np.ones(len(rows)), (rows, codes[rows])), (len(codes), codes.max() + 1)
    )
    pairs = (member @ member.T).tocoo()
    return pairs.row[pairs.row != pairs.col], pairs.col[pairs.row != pairs.col]


def _matrix(var: Array, a: Array, b: Array, values: Array) -> sparse.csr_matrix:
    rows = np.arange(len(var))
    return sparse.csr_matrix((np.append(var, values), (np.append(rows, a), np.append(rows, b))))


def covariance(
    var: ArrayLike,
    cluster: ArrayLike,
    rho: float | pd.DataFrame | None = None,
    *,
    outcome: ArrayLike | None = None,
    time: ArrayLike | None = None,
    phi: float | None = None,
) -> sparse.csr_matrix:
    """Return the sampling covariance under an assumed correlation within each cluster.

    Two rows of a cluster have the correlation ``rho * phi ** abs(time difference)``. `rho` counts
    as 1 between rows of the same `outcome`.

    Parameters
    ----------
    var : array_like
        The sampling variances.
    cluster : array_like
        The sample of participants behind each row.
    rho : float or DataFrame, optional
        The correlation between two effects, or with `outcome` a matrix labelled by the outcomes.
        With `time` alone, leave it out.
    outcome : array_like, optional
        What each row measures.
    time : array_like, optional
        When it was measured.
    phi : float, optional
        With `time`: the correlation at a distance of 1.

    Returns
    -------
    scipy.sparse.csr_matrix
        For ``cov=``. Built from Series, it follows their rows if the table is sorted or filtered.

    Examples
    --------
    >>> covariance([1, 4, 1], ["a", "a", "b"], 0.5).toarray().tolist()
    [[1.0, 1.0, 0.0], [1.0, 4.0, 0.0], [0.0, 0.0, 1.0]]
    """
    given = Inputs(var=var, **({} if time is None else {"time": time}))
    given.positive("var")
    if (time is None) != (phi is None) or (rho is None and (time is None or outcome is not None)):
        raise DataError(
            "Give rho; or time with phi, the correlation at a distance of 1; or all three."
        )
    a, b = _pairs(given, cluster, "cluster")
    correlation = np.ones(len(a)) if rho is None else _between_outcomes(given, rho, outcome, a, b)
    if phi is not None:
        if not is_number(phi) or not 0 <= phi < 1:
            raise DataError(f"phi must be at least 0 and below 1, not {phi!r}.")
        correlation = correlation * phi ** np.abs(
            given.columns["time"][a] - given.columns["time"][b]
        )
    twins = np.isin(np.arange(len(given.index)), a[correlation == 1])
    given.refuse(
        twins,
        "A cluster repeats an outcome at one time",
        "Tell the rows apart by outcome or time, or give rho alone.",
    )
    sd = np.sqrt(given.columns["var"])
    matrix = _matrix(given.columns["var"], a, b, correlation * sd[a] * sd[b])
    return RowCovariance.of(matrix, [var, cluster, outcome, time])


def _between_outcomes(given: Inputs, rho: Any, outcome: Any, a: Array, b: Array) -> Array:
    if not isinstance(rho, pd.DataFrame) and not (is_number(rho) and -1 < rho < 1):
        raise DataError(
            f"rho must lie strictly between -1 and 1, or be a DataFrame of outcomes, not {rho!r}."
        )
    if outcome is None:
        if isinstance(rho, pd.DataFrame):
            raise DataError("A matrix of correlations needs outcome=, to say which row is which.")
        return np.full(len(a), float(rho))
    codes, names = pd.factorize(_column(given, outcome, "outcome"))
    given.refuse(codes < 0, "outcome is missing", "Fill it in, or drop those rows.")
    if not isinstance(rho, pd.DataFrame):
        return np.where(codes[a] == codes[b], 1.0, rho)
    if lacking := [name for name in names if name not in rho.index or name not in rho.columns]:
        raise DataError(
            f"rho lacks the outcomes {listing(lacking)}. Add them to its index and columns."
        )
    return rho.loc[list(names), list(names)].to_numpy(float)[codes[a], codes[b]]


def shared_control(var: ArrayLike, cluster: ArrayLike, control_var: ArrayLike) -> sparse.csr_matrix:
    """Return the sampling covariance of comparisons that share a control arm.

    Two of them covary by the control arm's own part of their variance.

    Parameters
    ----------
    var : array_like
        The variances of the comparisons.
    cluster : array_like
        The control arm of each row, such as the trial.
    control_var : array_like
        That part: ``sd2**2 / n2`` for a mean difference, ``1/events2 - 1/n2`` for a log risk ratio,
        ``1/events2 + 1/(n2 - events2)`` for a log odds ratio, and about ``1/n2`` for a standardised
        difference. Include any continuity correction.

    Returns
    -------
    scipy.sparse.csr_matrix
        For ``cov=``. Built from Series, it follows their rows if the table is sorted or filtered.
    """
    given = Inputs(var=var, control_var=control_var)
    given.positive("var", "control_var")
    inputs = [var, cluster, control_var]
    var, shared = given
    given.refuse(
        shared >= var, "control_var is not below var", "It is the control arm's part of var."
    )
    a, b = _pairs(given, cluster, "cluster")
    differs = np.isin(np.arange(len(var)), a[np.abs(shared[a] - shared[b]) > 1e-6 * shared[a]])
    given.refuse(
        differs,
        "control_var differs within a cluster",
        "Give each control arm one value, with one continuity correction.",
    )
    return RowCovariance.of(_matrix(var, a, b, (shared[a] + shared[b]) / 2), inputs)
