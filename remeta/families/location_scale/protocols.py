"""What diagnostics, plots and reports ask of a location-scale fit."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...choices import PenaltyName
from ...core.numerics.linalg import Array
from ...inference.analyses import AnalysisChoice
from ...inputs.new_data import design_rows
from ...penalties import Penalty
from ...results import text
from ...results.protocols.export import Export, Recipe
from ...results.protocols.predictions import Predictions
from ...results.protocols.prose import Prose, Sentence, cited
from ...results.protocols.refits import PenalisedRefits


class ScalePredictions(Predictions):
    """A new study's variance follows from its moderators."""

    @property
    def has_one_variance(self) -> bool:
        return not np.ptp(self.fit.model._scale.exog, axis=0).any()

    def loadings_at(self, values: Mapping[str, object]) -> Array:
        scale = self.fit.model._scale
        own = {name: value for name, value in values.items() if name in scale.moderators}
        return design_rows(scale, scale.moderators.assign(**own))[0].mean(axis=0)


class ScaleRefits(PenalisedRefits):
    """Compares the two penalties that apply."""

    def usual_penalties(self) -> list[PenaltyName | Penalty]:
        return ["ml", "reml"]

    def analyses(self) -> list[AnalysisChoice]:
        return [("ml", "wald"), ("reml", "wald"), ("ml", "profile"), ("reml", "profile")]


class ScaleProse(Prose):
    """Describes the model of the variance."""

    def spread(self) -> list[str]:
        variances = self.fit.estimate.between_at(self.fit.model._scale.exog)
        span = f"τ² from {text.digits(variances.min())} to {text.digits(variances.max())}"
        return [span, self._q_test()]

    def estimation(self) -> list[Sentence]:
        terms = text.enumeration(self.fit.model._scale.moderator_terms) or "no moderator"
        said = f"The logarithm of the between-study variance τ² was linear in {terms}"
        by = f", and the model was fitted by {self.fit.results.estimator}."
        return [cited(said, "Viechtbauer and López-López 2022", by)]

    def variance_limits(self) -> list[Sentence]:
        return [Sentence("The coefficients of the variance have profile-likelihood intervals.")]


class ScaleExport(Export):
    """Adds the coefficients of the scale."""

    def entries(self) -> dict[str, object]:
        frame = self.fit.results.scale_frame(self.fit.presentation.alpha)
        return super().entries() | {"scale_coefficients": frame.to_dict("index")}

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        fit = self.fit
        columns = {f"z{j}": column for j, column in enumerate(fit.model._scale.exog.T)}
        mean = {f"x{j}": column for j, column in enumerate(fit.studies.exog.T)}
        formulas = f"effect ~ 0 + {' + '.join(mean)}", f"~ 0 + {' + '.join(columns)}"
        table: dict[Hashable, ArrayLike] = {"effect": fit.studies.y}
        table.update((mean | columns).items())
        parts: list[Any] = [fit.studies, fit.model._scale]
        pair = [part.formula for part in parts]
        if all(f and set(f.namespace) <= {"np", "rcs"} and not f.codes for f in pair):
            table = {name: part.frame[name] for part in parts for name in part.formula.variables}
            formulas = pair[0].text, pair[1].text
        return replace(
            recipe,
            model_arguments=[*recipe.model_arguments, f"scale={formulas[1]!r}"],
            builder="from_formula",
            formula=formulas[0],
            table=table,
        )


PROTOCOLS = (ScalePredictions, ScaleRefits, ScaleProse, ScaleExport)
