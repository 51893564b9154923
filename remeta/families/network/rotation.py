r"""A network of trials, rotated into independent rows of the main model.

A trial with m arms has m − 1 contrasts ``C s`` of its arms' scores. If every comparison has the
variance tau2, their random effects have the covariance ``tau2 C C' / 2``. With ``C C' = 2 I`` that
is ``tau2 I`` in any rotation, and one rotation makes the sampling covariance diagonal too.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from ...core.numerics.linalg import Array


class Rotation(NamedTuple):
    """The (rows, arms) weights of each rotated row, its sampling variance, and its trial."""

    weights: sparse.csr_matrix
    var: Array
    trial: Array


def _starts(sizes: Array) -> Array:
    return np.cumsum(sizes) - sizes


def pairs_of(sizes: Array) -> Array:
    """Return the (2, pairs) positions of every two arms of a trial, trial by trial."""
    counts = sizes * (sizes - 1) // 2
    pairs = np.empty((2, counts.sum()), dtype=int)
    for m in np.unique(sizes):
        within = np.array(np.triu_indices(m, 1))
        places = _starts(counts)[sizes == m, None] + np.arange(within.shape[1])
        pairs[:, places] = _starts(sizes)[sizes == m, None] + within[:, None]
    return pairs


@dataclass(frozen=True)
class Network:
    """The arms of a network's trials.

    Arms in the order of their `trial` and then of their `treatment`, both coded 0, 1, ...
    Only differences of `score` within a trial matter. `pair_var` holds their sampling variances, in
    the order of `pairs`. `participants` is NaN where it is not known.
    """

    trial: Array
    treatment: Array
    score: Array
    participants: Array
    pair_var: Array

    @cached_property
    def sizes(self) -> Array:
        """The number of arms of each trial."""
        return np.bincount(self.trial)

    @cached_property
    def pairs(self) -> Array:
        """The (2, pairs) arms that are compared directly."""
        return pairs_of(self.sizes)

    def take(self, keep: Array) -> Network:
        """Return the trials in a mask. The treatments keep their codes."""
        arms = keep[self.trial]
        return Network(
            (np.cumsum(keep) - 1)[self.trial[arms]],
            self.treatment[arms],
            self.score[arms],
            self.participants[arms],
            self.pair_var[arms[self.pairs[0]]],
        )

    def per_comparison(self, values: Array | float, count: int) -> Array:
        """The sum of a value of the `pairs`, for each two of `count` treatments: upper triangle."""
        totals = np.zeros((count, count))
        np.add.at(totals, tuple(self.treatment[self.pairs]), values)
        return totals

    def direct_trials(self, count: int) -> Array:
        """Return the number of trials that compare each two of `count` treatments."""
        upper = self.per_comparison(1.0, count).astype(int)
        return upper + upper.T

    @cached_property
    def splittable(self) -> Array:
        """For each two treatments, whether some trials compare them, and others connect them."""
        first, second = self.treatment[self.pairs]
        trial = self.trial[self.pairs[0]]
        direct = np.triu(self.direct_trials(self.treatment.max() + 1))
        is_joined = np.zeros(direct.shape, dtype=bool)
        for a, b in np.argwhere(direct):
            own_pairs = np.isin(trial, trial[(first == a) & (second == b)])
            rest = direct.copy()
            np.subtract.at(rest, (first[own_pairs], second[own_pairs]), 1)
            piece = csgraph.connected_components(sparse.csr_matrix(rest), directed=False)[1]
            is_joined[a, b] = is_joined[b, a] = piece[a] == piece[b]
        return is_joined

    def designs(self) -> Array:
        """Return a code for each trial, which trials of the same treatments share."""
        codes: dict[bytes, int] = {}
        arms = np.split(self.treatment, _starts(self.sizes)[1:])
        return np.array([codes.setdefault(treatments.tobytes(), len(codes)) for treatments in arms])

    def _by_size(self) -> Iterator[tuple[Array, Array]]:
        """Yield, for the n trials of m arms, the (n, m) arms and (n, m, m) variances of pairs."""
        size_of_pair = self.sizes[self.trial[self.pairs[0]]]
        for m in np.unique(self.sizes):
            arms = _starts(self.sizes)[self.sizes == m, None] + np.arange(m)
            first, second = np.triu_indices(m, 1)
            variances = np.zeros((len(arms), m, m))
            variances[:, first, second] = self.pair_var[size_of_pair == m].reshape(len(arms), -1)
            yield arms, variances + variances.transpose(0, 2, 1)

    def rotation(self, rank: Array) -> Rotation:
        """The rows, in the order of each trial's `rank`. A variance may be negative in bad data."""
        weights = []
        variances = []
        trials = []
        for arms, pair_var in self._by_size():
            n, m = arms.shape
            contrasts = np.sqrt(2) * linalg.helmert(m) if m > 2 else np.array([[1.0, -1.0]])
            var, axes = np.linalg.eigh(-contrasts @ pair_var @ contrasts.T / 2)
            rotated = axes.transpose(0, 2, 1) @ contrasts
            columns = np.repeat(arms, m - 1, axis=0)
            weights.append(
                sparse.csr_matrix(
                    (rotated.ravel(), columns.ravel(), m * np.arange(n * (m - 1) + 1)),
                    shape=(n * (m - 1), len(self.trial)),
                )
            )
            variances.append(var.ravel())
            trials.append(self.trial[columns[:, 0]])
        trial = np.concatenate(trials)
        order = np.argsort(rank[trial], kind="stable")
        stacked = sparse.vstack(weights, format="csr")
        return Rotation(stacked[order], np.concatenate(variances)[order], trial[order])
