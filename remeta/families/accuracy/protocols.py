"""What diagnostics, plots and reports ask of a fit of diagnostic accuracy."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from ...core.estimate import Hypothesis
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...effect_sizes.transforms import NaturalScale
from ...inference.analyses import AnalysisChoice
from ...inputs.studies import Clusters
from ...inputs.types import Column, Constraints
from ...results import text
from ...results.protocols.contrasts import Contrasts
from ...results.protocols.estimands import Estimand
from ...results.protocols.export import Export, Recipe
from ...results.protocols.fit import Fit
from ...results.protocols.predictions import Predictions
from ...results.protocols.prose import Prose, Sentence, cited
from ...results.protocols.refits import Refits
from ...results.protocols.study_rows import StudyRows
from .indices import INDICES
from .rows import SIDES, HalfTables, counts_of, on_both_sides

if TYPE_CHECKING:
    from .model import AccuracyMetaRegression

# With more distinct values of the moderators, results are given at their means.
_MOST_SETTINGS = 6
SCALES = {
    side: Scale("logit", NaturalScale("logit"), None, f"logit {side}", side) for side in SIDES
}


def settings_of(model: AccuracyMetaRegression) -> dict[str, Array]:
    """Return the two rows of the design for each group of studies. A sole group has no name."""
    studies = model._inputs
    if not studies.moderator_terms:
        return {"": model._rows_at(None)}
    first = np.sort(np.unique(studies.exog, axis=0, return_index=True)[1])
    if len(first) > _MOST_SETTINGS:
        return {"at the moderators' means": model._rows_at(None)}
    values = studies.moderators.iloc[first].to_dict("records")
    names = (
        ", ".join(v if isinstance(v, str) else f"{name} = {v}" for name, v in row.items())
        for row in values
    )
    return dict(zip(names, on_both_sides(studies.exog[first]).transpose(1, 0, 2), strict=True))


def both_sides(fit: Fit) -> list[Estimand]:
    """Return the sensitivity and the specificity of each group of studies.

    A sensitivity counts the participants with the condition, and a specificity those without.
    """
    studies = fit.model._inputs
    total = counts_of(studies)[1]
    groups = settings_of(fit.model)
    estimands = []
    for name, rows in groups.items():
        members = (studies.exog == rows[0, : fit.p // 2]).all(axis=1) | (len(groups) == 1)
        estimands += [
            Estimand(
                side.capitalize() + f" ({name})" * bool(name),
                row,
                SCALES[side],
                studies=int(np.count_nonzero(sizes)),
                participants=float(sizes.sum()),
            )
            for side, row, sizes in zip(SIDES, rows, total[:, members], strict=True)
        ]
    return estimands


class AccuracyRows(StudyRows):
    """The rows are halves of tables, and a study's two are left out together."""

    def units(self, cluster: Column | None = None) -> Clusters:
        if cluster is not None:
            return super().units(cluster)
        rows = cast(HalfTables, self.fit.studies)
        return Clusters(rows.study, list(rows.studies.names))


class AccuracyContrasts(Contrasts):
    """A moderator's name stands for its effect on both sides. The default is the sensitivity."""

    def hypothesis(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        rows = cast(HalfTables, self.fit.studies)
        if isinstance(spec, str) and spec in rows.moderator_terms:
            matrix = rows.on_either_side(spec)
            spec = matrix, np.zeros(len(matrix))
        return super().hypothesis(rows.xnames[self.fit.p // 2 - 1] if spec is None else spec)


class AccuracyPredictions(Predictions):
    """A new study has two variances, and so a region in the place of an interval."""

    @property
    def has_one_variance(self) -> bool:
        return False

    def loadings_at(self, values: Mapping[str, object]) -> Array:
        return np.full(2, 0.5)


class AccuracyRefits(Refits):
    """Has Wald's and the profile's inference, under the fit's own penalty."""

    def analyses(self) -> list[AnalysisChoice]:
        return ["wald", "profile"]


class AccuracyProse(Prose):
    """Describes the model, and says that its penalty is our own extension."""

    def spread(self) -> list[str]:
        first, second, rho = map(text.digits, self.fit.results.params[-3:])
        return [f"τ² = {first} and {second}, ρ = {rho}"]

    def quoted_i2(self) -> float:
        return np.nan

    def estimation(self) -> list[Sentence]:
        model = self.fit.model
        if not self.fit.estimates_tau2:
            return [
                Sentence("A common sensitivity and specificity were fitted to the binomial counts.")
            ]
        how = "bivariate normal" if model.structure == "un" else "normal and independent"
        words = (
            "True positives and true negatives were binomial, with no continuity correction, and "
            f"their logits {how} between studies"
        )
        fitted = "The likelihood was maximised by adaptive quadrature"
        if model._estimation == "reml":
            fitted += (
                ", with a penalty that lessens the bias of the variances. For this model that is "
                "remeta's own extension, and the simulations in its documentation are the evidence"
            )
        return [cited(words, "Chu and Cole 2006"), Sentence(f"{fitted}.")]

    def variance_limits(self) -> list[Sentence]:
        said = "The intervals for the variances are from the profile likelihood."
        return [Sentence(said)] if self.fit.estimates_tau2 else []


class AccuracyExport(Export):
    """Exports the indices of accuracy, and repeats the fit from the studies' tables."""

    attributes = ()

    def entries(self) -> dict[str, object]:
        results = self.fit.results
        method = "wald" if self.fit.interval_method(None).name != "profile" else "profile"
        return {
            "accuracy": [
                {
                    "group": name,
                    "index": index,
                    "estimate": value,
                    "ci_lower": low,
                    "ci_upper": high,
                }
                for name, rows in settings_of(self.fit.model).items()
                for index, (value, low, high) in zip(
                    INDICES,
                    results._indices(rows, method, self.fit.presentation.alpha),
                    strict=True,
                )
            ]
        }

    def recipe(self) -> Recipe:
        model = self.fit.model
        studies = model._inputs
        columns: dict[str, ArrayLike] = {**studies.columns, "labels": [*map(str, studies.names)]}
        is_common = model._estimation == "fixed"
        return Recipe(
            columns=columns,
            model_arguments=[
                *(f"{name}={name}" for name in columns),
                f"structure={model.structure!r}",
            ],
            fit_method="fit_fixed" if is_common else "fit",
            fit_arguments=[] if is_common else [repr(model._estimation)],
            builder="from_formula",
            formula=model.formula,
            table=dict(studies.moderators.items()),
        )


PROTOCOLS = (
    AccuracyRows,
    AccuracyContrasts,
    AccuracyPredictions,
    AccuracyRefits,
    AccuracyProse,
    AccuracyExport,
)
