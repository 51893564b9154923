"""How much each direct comparison contributes to each estimate of a network (Davies et al. 2022).

An estimate is a unit of flow from one treatment to the other. Each path takes the share that a
walker on that flow would give it, and divides that equally among its edges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...core.numerics.linalg import Array
from .rotation import Network
from .trials import RotatedRows

# Of a flow, or of the walkers who are still on their way.
_NEGLIGIBLE = 1e-13


class Edges(NamedTuple):
    """The (2, edges) treatments that trials compare, and each trial's (edges, trials) weight."""

    ends: Array
    weights: Array

    @classmethod
    def of(cls, network: Network, rows: RotatedRows, tau2: float) -> Edges:
        """Weight each pair of a trial so that, taken as independent, they give the same fit."""
        rotation = rows.rotation.weights
        laplacian = (
            rotation.T @ rotation.multiply(1 / (rows.columns["var"] + tau2)[:, None])
        ).tocsr()
        first, second = network.pairs
        ends, edge = np.unique(network.treatment[network.pairs], axis=1, return_inverse=True)
        weights = np.zeros((ends.shape[1], len(network.sizes)))
        weights[edge.ravel(), network.trial[first]] = -np.asarray(laplacian[first, second]).ravel()
        return cls(ends, weights)

    def contributions(self, pairs: Array) -> Array:
        """Return the (pairs, edges) shares for the estimates of these (pairs, 2) treatments."""
        first, second = self.ends
        count = int(self.ends.max()) + 1
        weight = self.weights.sum(axis=1)
        incidence = np.eye(count)[first] - np.eye(count)[second]
        potentials = np.linalg.pinv(incidence.T * weight @ incidence, 1e-12, hermitian=True)
        flows = weight[:, None] * (incidence @ potentials)
        return np.array([self._shares(flows[:, a] - flows[:, b], a, b, count) for a, b in pairs])

    def _shares(self, flow: Array, source: int, sink: int, count: int) -> Array:
        """Sum over the paths by their lengths before and after each edge, without listing them."""
        start, end = np.where(flow > 0, self.ends, self.ends[::-1])
        size = np.where((np.abs(flow) > _NEGLIGIBLE) & (start != sink), np.abs(flow), 0)
        chance = size / np.maximum(np.bincount(start, size, count), 1e-300)[start]
        steps = np.zeros((count, count))
        steps[start, end] = chance
        # The chance to be at each treatment after j steps, and to go on to the sink in j steps.
        before, after = [np.eye(1, count, source)[0]], [np.eye(1, count, sink)[0]]
        while before[-1].sum() > _NEGLIGIBLE and len(before) <= 20 * count:
            before.append(before[-1] @ steps)
            after.append(steps @ after[-1])
        lengths = np.add.outer(np.arange(len(before)), np.arange(len(before))) + 1
        through = np.transpose(before) @ (1 / lengths)
        return chance * np.einsum("ej,je->e", through[start], np.array(after)[:, end])

    @property
    def trial_shares(self) -> Array:
        """Each trial's share of each edge, (edges, trials)."""
        sizes = np.abs(self.weights)
        return sizes / sizes.sum(axis=1, keepdims=True)
