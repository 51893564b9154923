"""Fit outcomes that may lack studies, keeping the unfit ones away from the rest."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..estimators import Estimator, WeightedEstimate
from ..numerics.design import AliasedError, DesignMatrix
from ..numerics.linalg import Array, invert
from .problem import Problem

# Outside this range the third power of a weight is no longer a floating-point number.
SMALLEST_VARIANCE = 1e-60
LARGEST_VARIANCE = 1e60
LARGEST_EFFECT = 1e40
STATUS = (
    "ok",
    "too few studies",
    "a coefficient cannot be estimated from these studies",
    "a variance is zero, negative or out of range",
    "an effect is infinite or out of range",
    "the penalised likelihood has no finite maximum",
    "the ridge cannot be tuned: a coefficient rests on one study",
    "the model cannot be estimated from these studies",
)
OK, TOO_FEW, ALIASED, BAD_VARIANCE, BAD_EFFECT, NO_MAXIMUM, NOT_TUNABLE, NO_FIT = range(len(STATUS))
# A variance inflation beyond this would cost the shared basis its eighth digit.
_MOST_INFLATION = 2e3


def fit_each(
    design: DesignMatrix, y: Array, var: Array, estimator: Estimator, status: Array, spare: int = 0
) -> Iterator[tuple[Array, WeightedEstimate]]:
    """Yield (positions, estimate) for the columns of (K, n) arrays that can be fitted.

    NaN marks a missing study. For every other column, the reason is written into `status`.
    `spare` is how many studies beyond p the caller needs, whatever the estimator does.
    """
    for index, problem in _problems(design, y, var, max(spare, estimator.spare), status):
        estimate = estimator.fit(problem)
        failed = np.isnan(estimate.tau2)
        if failed.any():
            status[index[failed]] = NOT_TUNABLE if estimator.cross_validates else NO_MAXIMUM
            if failed.all():
                continue
            index = index[~failed]
            estimate = estimate.take(np.flatnonzero(~failed))
        yield index, estimate


def _problems(
    design: DesignMatrix, y: Array, var: Array, spare: int, status: Array
) -> Iterator[tuple[Array, Problem]]:
    complete = (
        var.min() >= SMALLEST_VARIANCE
        and var.max() <= LARGEST_VARIANCE
        and y.min() >= -LARGEST_EFFECT
        and y.max() <= LARGEST_EFFECT
    )
    if complete and design.k < design.p + spare:
        status[:] = TOO_FEW
    if not complete:
        present = ~(np.isnan(y) | np.isnan(var))
        status[present.sum(axis=0) < design.p + spare] = TOO_FEW
        status[(present & (np.abs(y) > LARGEST_EFFECT)).any(axis=0)] = BAD_EFFECT
        out_of_range = (var < SMALLEST_VARIANCE) | (var > LARGEST_VARIANCE)
        status[(present & out_of_range).any(axis=0)] = BAD_VARIANCE
        var = np.where(present, var, np.inf)

    shared = status == OK
    with np.errstate(all="ignore"):
        if design.p > 1:
            shared &= _well_conditioned(design, 1 / var)
        if not complete:
            shared &= _well_conditioned(design, present.astype(float))
    if shared.all():
        yield np.arange(len(shared)), Problem.of(design, y, var)
        return
    index = np.flatnonzero(shared)
    if len(index):
        yield index, Problem.of(design, y.take(index, axis=1), var.take(index, axis=1))
    for j in np.flatnonzero(~shared & (status == OK)):
        try:
            reduced = DesignMatrix(design.exog * (var[:, [j]] < np.inf), var[:, j])
        except AliasedError:
            status[j] = ALIASED
        else:
            reduced.exog = design.exog
            yield np.array([j]), Problem.of(reduced, y[:, [j]], var[:, [j]])


def _well_conditioned(design: DesignMatrix, weights: Array) -> Array:
    gram = design.gram(weights)
    inverse, pivots = invert(gram)
    inflation = np.abs(np.einsum("iin,iin->in", gram, inverse)).max(axis=0)
    # A column that is only rounding noise in these studies shows no inflation, but a tiny pivot.
    return (inflation < _MOST_INFLATION) & (pivots.min(axis=0) > 1e-14 * weights.max(axis=0))
