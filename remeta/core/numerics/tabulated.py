"""Distributions on a fine grid, and Gauss rules for them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .linalg import Array


@dataclass(frozen=True)
class Tabulated:
    """A distribution as a table: the probability `below` each of the rising `edges`."""

    edges: Array
    below: Array

    @classmethod
    def of(cls, edges: Array, masses: Array) -> Tabulated:
        """Build the table from the masses between the edges, which need not sum to 1."""
        return cls(edges, np.append(0, masses.cumsum()) / masses.sum())

    def quantile(self, probability: float) -> float:
        return float(np.interp(probability, self.below, self.edges))

    def split(self, value: float) -> tuple[float, float]:
        """Return the probabilities below and above a value."""
        below = float(np.interp(value, self.edges, self.below))
        return below, 1 - below

    def density(self, values: Array) -> Array:
        middles = (self.edges[1:] + self.edges[:-1]) / 2
        heights = np.diff(self.below) / np.diff(self.edges)
        inside = (values >= self.edges[0]) & (values <= self.edges[-1])
        return np.interp(values, middles, heights) * inside

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        return np.interp(rng.random(n), self.below, self.edges)


def gauss_rule(places: Array, masses: Array, count: int) -> tuple[Array, Array]:
    """The nodes and weights that match most moments of these point masses, by Lanczos' method."""
    centre = np.average(places, weights=masses)
    span = np.ptp(places) or 1.0
    x = (places - centre) / span
    vectors = np.sqrt(masses / masses.sum())[None]
    for _ in range(count - 1):
        following = x * vectors[-1]
        # Once is not enough to keep them orthogonal.
        for _ in range(2):
            following -= (vectors @ following) @ vectors
        if (size := np.linalg.norm(following)) < 1e-10:
            break
        vectors = np.vstack([vectors, following / size])
    nodes, rotation = np.linalg.eigh(vectors * x @ vectors.T)
    return centre + span * nodes, rotation[0] ** 2


def resampled(log_weights: Array, n: int, rng: np.random.Generator) -> Array:
    """Return N positions in random order, each about as often as its weight says."""
    below = np.exp(log_weights - log_weights.max()).cumsum()
    return rng.permutation(np.searchsorted(below, (np.arange(n) + rng.random()) / n * below[-1]))
