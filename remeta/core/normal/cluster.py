"""Cluster-robust covariances, with their small-sample degrees of freedom.

CR2 is that of Bell and McCaffrey (2002) and Tipton and Pustejovsky (2015), with the fitted model as
the working one. CR1 is metafor's: the plain sandwich times n / (n - p), on n - p degrees of freedom
for n clusters.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..estimate import Estimate
from ..estimators import WeightedEstimate
from ..numerics.design import DesignMatrix
from ..numerics.linalg import Array


class Sandwich:
    """The cluster-robust covariance of one fit.

    `weighted` is WX, and ``working(rows)`` a cluster's working covariance.
    """

    def __init__(
        self,
        design: DesignMatrix,
        weighted: Array,
        bread: Array,
        resid: Array,
        groups: Array,
        working: Callable[[Array], Array],
        correction: str = "CR2",
    ) -> None:
        self.correction = correction
        self.design = design
        self.groups = groups
        self._bread = bread
        # Row i is the adjusted influence of study i's residual on the coefficients.
        self._influence = weighted @ bread
        plain = self._by_cluster(self._influence * resid[:, None])
        self._covariance = np.empty_like(self._influence)
        alone = []
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            working_cov = working(rows)
            adjustment, lone = _adjustment(design.basis[rows], working_cov, bread)
            self._influence[rows] = adjustment @ self._influence[rows]
            alone.append(lone)
            self._covariance[rows] = working_cov @ self._influence[rows]
        # The directions of the coefficients that only one cluster informs.
        self._alone = np.hstack(alone)
        scores = self._by_cluster(self._influence * resid[:, None])
        self.cov = scores.T @ scores
        self.spare_clusters = len(scores) - design.p
        if correction == "CR1":
            self.cov = plain.T @ plain * len(scores) / self.spare_clusters

    def _by_cluster(self, values: Array) -> Array:
        totals = np.zeros((self.groups.max() + 1, *values.shape[1:]))
        np.add.at(totals, self.groups, values)
        return totals

    def hotelling_df(self, rows: Array) -> float:
        """Return the degrees of freedom of the Wishart distribution that matches two moments.

        NaN if some combination of the rows cannot be estimated without one of the clusters. That
        cluster's error then leaves no trace in the residuals, whatever others may lend to it.
        """
        m = len(rows)
        turned = self.design.constraint(rows, np.zeros((m, 1)))[0]
        influence = self._influence @ turned.T
        root = np.linalg.cholesky(self._bread)
        if (1e-6 * np.linalg.norm(turned @ root, axis=1) < np.abs(turned @ self._alone).T).any():
            return np.nan
        if self.correction == "CR1":
            return float(self.spare_clusters)
        # Clusters i and j have score covariance own[i] (if i == j) - shared[i] @ shared[j].T.
        by_cluster = self._by_cluster(
            influence[:, :, None] * (self._covariance @ turned.T)[:, None]
        )
        shared = self._by_cluster(influence[:, :, None] * (self.design.basis @ root)[:, None])
        overlap = shared @ shared.transpose(0, 2, 1)
        spectrum, vectors = np.linalg.eigh((by_cluster - overlap).sum(axis=0))
        if spectrum[0] <= 1e-10 * np.linalg.norm(turned @ root, -2) ** 2:
            return np.nan
        whiten = (vectors / np.sqrt(spectrum)).T
        by_cluster = whiten @ by_cluster @ whiten.T
        overlap = whiten @ overlap @ whiten.T
        shared = whiten @ shared

        def variance(blocks: Array) -> float:
            return np.einsum("jst,jts->", blocks, blocks) + (np.einsum("jss->j", blocks) ** 2).sum()

        moment = np.einsum("jsa,jtb->satb", shared, shared)
        all_pairs = np.einsum("satb,tasb->", moment, moment) + (moment**2).sum()
        return m * (m + 1) / (all_pairs - variance(overlap) + variance(by_cluster - overlap))


class Robust(Estimate):
    """An estimate whose covariance allows any dependence within its `clusters`."""

    def _use(self, sandwich: Sandwich) -> None:
        self._sandwich = sandwich
        self.clusters = sandwich.groups
        self.default_method = "wald"
        self.cov = sandwich.cov[:, :, None]

    def wald_df(self, rows: Array) -> Array:
        return np.array(
            [[self._sandwich.hotelling_df(row[None]) if row.any() else np.inf] for row in rows]
        )

    def satterthwaite_df(self, rows: Array) -> Array:
        return self.wald_df(rows)

    def joint_df(self, rows: Array) -> tuple[Array, float]:
        df = self._sandwich.hotelling_df(rows)
        if self._sandwich.correction == "CR1":
            return np.array([df]), 1.0
        return np.array([df - len(rows) + 1]), (df - len(rows) + 1) / df


class ClusteredEstimate(Robust, WeightedEstimate):
    """A single fit of the main model, with clusters `groups`, coded 0, 1, ..."""

    def __init__(self, fit: WeightedEstimate, groups: Array, correction: str = "CR2") -> None:
        super().__init__(fit.problem, fit.estimator, fit.tau2, fit.penalty, fit.at_peak, fit.tuning)
        weights = self.fit.weights[:, 0]
        bread = self.fit.inverse[:, :, 0]
        resid = self.fit.resid[:, 0]
        weighted = self.design.basis * weights[:, None]
        self._use(
            Sandwich(
                self.design,
                weighted,
                bread,
                resid,
                groups,
                lambda rows: np.diag(1 / weights[rows]),
                correction,
            )
        )


def _adjustment(basis: Array, working: Array, bread: Array) -> tuple[Array, Array]:
    """Return the matrix that makes one cluster's residuals unbiased for their working covariance.

    Also the directions of the coefficients that are the cluster's own, in standard errors.
    """
    root = np.linalg.cholesky(working)
    scaled = np.linalg.solve(root, basis)
    spectrum, vectors = np.linalg.eigh(np.eye(len(root)) - scaled @ bread @ scaled.T)
    # A cluster with a coefficient of its own has residuals that are exactly 0 in that direction.
    keep = spectrum > 1e-10
    lone = bread @ scaled.T @ vectors[:, ~keep]
    if not keep.any():
        return np.zeros_like(root), lone
    factor = root.T @ root @ vectors[:, keep] * np.sqrt(spectrum[keep])
    directions, singular, _ = np.linalg.svd(factor, full_matrices=False)
    directions = root @ directions
    return (directions / singular) @ directions.T, lone
