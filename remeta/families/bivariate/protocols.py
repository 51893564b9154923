"""What reports and exports say of the bivariate-likelihood model."""

from __future__ import annotations

import numpy as np

from ...results import text
from ...results.protocols.export import Export, Recipe
from ...results.protocols.prose import Prose


class BivariateProse(Prose):
    """Cites the paper, and gives the model's own measure of heterogeneity."""

    source = "Almalik et al. 2021"

    def spread(self) -> list[str]:
        results = self.fit.results
        return [f"τ² = {text.digits(results.tau2)}, σ² = {text.digits(results.sigma2)}"]

    def quoted_i2(self) -> float:
        return np.nan


class BivariateExport(Export):
    """Exports the model's own attributes and options."""

    attributes = ("tau2",)

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        if self.fit.model.jacobian:
            recipe.model_arguments.append("jacobian=True")
        return recipe
