"""The rows of a fit: which belong to one study or cluster, and which a plot can draw."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...inputs.studies import Clusters
from ...inputs.types import Column
from .fit import FitProtocol


class StudyRows(FitProtocol):
    """How a fit's rows make up studies. By default each row is one."""

    # Whether a forest plot heads the rows by their clusters.
    shows_clusters: ClassVar[bool] = False

    @property
    def cluster_column(self) -> str:
        """What the clusters are, as a heading."""
        return "Cluster"

    @property
    def unit(self) -> str:
        """The word for what is left out at a time: "study" or "cluster"."""
        return "cluster" if self.fit.clusters else "study"

    @property
    def shown(self) -> Array:
        """Which studies have an effect of their own to draw."""
        return np.ones(len(self.fit.studies.y), dtype=bool)

    def units(self, cluster: Column | None = None) -> Clusters:
        """What is left out or added at a time: a user's clusters, the fit's, or single studies."""
        if cluster is not None:
            codes, names = pd.factorize(self.fit.model._column(cluster, "cluster"))
            return Clusters(codes, list(names))
        return self.fit.clusters or Clusters(
            np.arange(len(self.fit.studies.y)), self.fit.studies.names
        )

    def cluster_means(self, codes: Array) -> tuple[Array, Array]:
        """Return the pooled effect of each cluster, and its variance."""
        weights = self.fit.weights
        totals = np.bincount(codes, weights)
        return np.bincount(codes, weights * self.fit.studies.y) / totals, 1 / totals
