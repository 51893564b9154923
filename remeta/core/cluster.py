"""The CR2 cluster-robust covariance, with its small-sample degrees of freedom.

Bell and McCaffrey (2002); Tipton and Pustejovsky (2015). The working model is the fitted one.
"""

from __future__ import annotations

import numpy as np

from .estimators import WeightedEstimate
from .linalg import Array


class ClusteredEstimate(WeightedEstimate):
    """A single fit whose covariance allows any dependence within `groups`, coded 0, 1, ..."""

    def __init__(self, fit: WeightedEstimate, groups: Array) -> None:
        super().__init__(fit.problem, fit.estimator, fit.tau2, fit.penalty, fit.at_peak, fit.tuning)
        self.clusters = self.groups = groups
        self.default_method = "wald"
        basis, weights = self.design.basis, self.fit.weights[:, 0]
        bread = self.fit.inverse[:, :, 0]
        # Row i is the adjusted influence of study i's residual on the coefficients.
        influence = (basis * weights[:, None]) @ bread
        order = np.argsort(self.groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(self.groups[order])) + 1):
            influence[rows] = _adjustment(basis[rows], weights[rows], bread) @ influence[rows]
        scores = self._by_cluster(influence * self.fit.resid)
        self.cov, self._influence = (scores.T @ scores)[:, :, None], influence

    def _by_cluster(self, values: Array) -> Array:
        totals = np.zeros((self.groups.max() + 1, *values.shape[1:]))
        np.add.at(totals, self.groups, values)
        return totals

    def _hotelling_df(self, rows: Array) -> float:
        """The degrees of freedom of the Wishart distribution that matches two moments.

        NaN if no residual carries information on some combination of the rows.
        """
        m = len(rows)
        turned = self.design.constraint(rows, np.zeros((m, 1)))[0]
        influence = self._influence @ turned.T
        root = np.linalg.cholesky(self.fit.inverse[:, :, 0])
        # Clusters i and j have score covariance own[i] (if i == j) - shared[i] @ shared[j].T.
        own = self._by_cluster(influence[:, :, None] * (influence / self.fit.weights)[:, None])
        shared = self._by_cluster(influence[:, :, None] * (self.design.basis @ root)[:, None])
        overlap = shared @ shared.transpose(0, 2, 1)
        spectrum, vectors = np.linalg.eigh((own - overlap).sum(axis=0))
        if spectrum[0] <= 1e-10 * np.linalg.norm(turned @ root, -2) ** 2:
            return np.nan
        whiten = (vectors / np.sqrt(spectrum)).T
        own, overlap, shared = whiten @ own @ whiten.T, whiten @ overlap @ whiten.T, whiten @ shared

        def variance(blocks: Array) -> float:
            return np.einsum("jst,jts->", blocks, blocks) + (np.einsum("jss->j", blocks) ** 2).sum()

        moment = np.einsum("jsa,jtb->satb", shared, shared)
        all_pairs = np.einsum("satb,tasb->", moment, moment) + (moment**2).sum()
        return m * (m + 1) / (all_pairs - variance(overlap) + variance(own - overlap))

    def wald_df(self, rows: Array) -> Array:
        return np.array([[self._hotelling_df(row[None]) if row.any() else np.inf] for row in rows])

    def joint_df(self, rows: Array) -> tuple[Array, float]:
        df = self._hotelling_df(rows)
        return np.array([df - len(rows) + 1]), (df - len(rows) + 1) / df


def _adjustment(basis: Array, weights: Array, bread: Array) -> Array:
    """The matrix that makes one cluster's residuals unbiased for their working covariance."""
    scaled = basis * np.sqrt(weights)[:, None]
    spectrum, vectors = np.linalg.eigh(np.eye(len(weights)) - scaled @ bread @ scaled.T)
    # A cluster with a coefficient of its own has residuals that are exactly 0 in that direction.
    keep = spectrum > 1e-10
    if not keep.any():
        return np.zeros((len(weights), len(weights)))
    factor = vectors[:, keep] * np.sqrt(spectrum[keep]) / weights[:, None]
    directions, singular, _ = np.linalg.svd(factor, full_matrices=False)
    directions = directions / np.sqrt(weights)[:, None]
    return (directions / singular) @ directions.T
