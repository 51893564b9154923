"""What reports and exports say of the variance-stabilised model."""

from __future__ import annotations

import numpy as np

from ...results.protocols.export import Export
from ...results.protocols.prose import Prose


class StabilizedProse(Prose):
    """Cites the paper, and gives the model's own measure of heterogeneity."""

    source = "Malloy et al. 2011"

    def spread(self) -> list[str]:
        return [self._q_test("RSS")]

    def quoted_i2(self) -> float:
        return np.nan


class StabilizedExport(Export):
    """Exports the model's own attributes and options."""

    attributes = ("rss", "rss_pvalue")
