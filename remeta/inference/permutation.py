"""Permutation tests of the Wald statistic (Follmann and Proschan 1999; Higgins and Thompson 2004).

Signs are flipped when there are no moderators. Otherwise the rows of the design are shuffled,
which is done by shuffling the studies against a fixed design.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..core.estimate import Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.normal.screening import fit_each
from ..core.numerics.batches import block_width, blocks
from ..core.numerics.design import DesignMatrix
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import Message, Option
from ..record import warn
from .base import Draws, TestResult, count_extreme, extremity, monte_carlo

REPS = 9_999


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, draws: Draws
) -> TestResult:
    """Test by the share of rearrangements as extreme as the data; of all, if there are few."""
    if estimate.problem.present is not None:
        raise DataError(
            "A permutation test needs every study. Use ", Option("method", "bootstrap"), "."
        )
    design = estimate.design
    reps = draws.count(REPS)
    rng = draws.generator()
    shuffle = design.has_moderators
    if tests_level(design, hypothesis):
        warn(
            Message(
                "Shuffling the moderators leaves the overall level in place, so it cannot test an "
                "intercept, and that p-value means little. Use ",
                Option("method", "bootstrap"),
                " for it.",
            )
        )
    groups = np.unique(design.exog, axis=0, return_inverse=True)[1].ravel()
    total = _arrangements(groups, reps) if shuffle else 2 ** min(design.k, 64)
    exact = total <= reps
    count = total if exact else reps
    orders = _all_orders(groups) if shuffle and exact else None

    def rearranged(y: Array, var: Array, part: slice) -> tuple[Array, Array]:
        width = part.stop - part.start
        if not shuffle:
            if exact:
                flips = (np.arange(part.start, part.stop) >> np.arange(design.k)[:, None]) & 1
            else:
                flips = rng.integers(2, size=(design.k, width))
            return y[:, None] * (1 - 2 * flips), np.repeat(var[:, None], width, axis=1)
        order = rng.random((design.k, width)).argsort(axis=0) if orders is None else orders[:, part]
        return y[order], var[order]

    def statistic(fit: WeightedEstimate, null: Hypothesis) -> Array:
        return np.sqrt(fit.distance(null)) * (fit.direction(null) if null.df == 1 else 1)

    observed = statistic(estimate, hypothesis)
    centred = Hypothesis(hypothesis.rows, np.zeros((hypothesis.df, 1)))
    effects = (
        estimate.problem.effects - design.exog @ np.linalg.pinv(hypothesis.rows) @ hypothesis.values
    )
    hits = np.zeros(len(observed))
    for j, target in enumerate(extremity(observed, alternative)):
        for part in blocks(count, block_width(design.k)):
            y, var = rearranged(effects[:, j], estimate.problem.var[:, j], part)
            status = np.zeros(y.shape[1], dtype=np.int8)
            for _, fit in fit_each(design, y, var, estimate.estimator, status):
                hits[j] += count_extreme(target, extremity(statistic(fit, centred), alternative))
            # A rearrangement that cannot be fitted counts against significance.
            hits[j] += np.count_nonzero(status)

    shown, name = (observed, "permuted z") if hypothesis.df == 1 else (observed**2, "permuted chi2")
    if exact:
        return TestResult(shown, hits / total, name, (), 0 * hits, total)
    return monte_carlo(shown, hits, reps, name)


def tests_level(design: DesignMatrix, hypothesis: Hypothesis) -> bool:
    """Whether rows are shuffled although a constant in every effect would change what is tested."""
    if not design.has_moderators:
        return False
    ones = design.ones[:, None]
    rows = design.constraint(hypothesis.rows, hypothesis.values)[0]
    return design.spans(ones) and np.abs(rows @ design.basis.T @ ones).max() > 1e-7 * design.k**0.5


def _arrangements(groups: Array, limit: int) -> int:
    """Return the number of distinct orders of the rows, or some number above `limit`."""
    total = 1
    placed = 0
    for size in np.bincount(groups).tolist():
        placed += size
        total *= math.comb(placed, min(size, placed - size, 64))
        if total > limit:
            break
    return total


def _all_orders(groups: Array) -> Array:
    """Return each way to deal the studies to the groups of equal rows, (K, arrangements)."""

    def deal(studies: tuple[int, ...], sizes: list[int]) -> Iterator[tuple[int, ...]]:
        if len(sizes) == 1:
            yield studies
            return
        for hand in combinations(studies, sizes[0]):
            for rest in deal(tuple(s for s in studies if s not in hand), sizes[1:]):
                yield hand + rest

    dealt = np.array(list(deal(tuple(range(len(groups))), np.bincount(groups).tolist()))).T
    orders = np.empty_like(dealt)
    orders[np.argsort(groups, kind="stable")] = dealt
    return orders
