"""What the models for counts can do for diagnostics, plots and reports."""

from __future__ import annotations

import itertools

from ...choices import EstimatorName, MethodName
from ...core.numerics.linalg import Array
from ...core.sampler import Sampler
from ...inference.analyses import AnalysisChoice
from ...inference.table import Method
from ...results.protocols.export import Export, Recipe
from ...results.protocols.posteriors import Posteriors
from ...results.protocols.predictions import Predictions
from ...results.protocols.prose import Prose, Sentence, cited
from ...results.protocols.refits import PENALTIES, PenalisedRefits
from ...results.protocols.simulator import Simulator
from ...results.protocols.study_rows import StudyRows
from .core.estimate import TOO_FEW_EVENTS, CountSampler
from .core.laws import MEASURES


class RawCountsProse(Prose):
    """The words for a model that is fitted to counts, which may have uninformative studies."""

    def cautions(self) -> list[str]:
        """Return the cautions that a summary and a report should give."""
        if not (count := self.fit.results.n_uninformative):
            return []
        subject = "1 study adds" if count == 1 else f"{count} studies add"
        return [f"{subject} nothing, having no events, or only events, in both arms."]

    def on_uninformative(self) -> list[Sentence]:
        """Return what the methods say of those studies, in words that suit any number of them."""
        said = "A study with no events, or only events, in both arms adds nothing to the estimate."
        return [Sentence(said)] if self.fit.results.n_uninformative else []


class RawCountsExport(Export):
    """Exports the measure and the counts of a model that is fitted to counts."""

    attributes = (*Export.attributes, "n_uninformative")

    def entries(self) -> dict[str, object]:
        return {"measure": self.fit.model.measure} | super().entries()

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        recipe.model_arguments.append(f"measure={self.fit.model.measure!r}")
        recipe.has_response = False
        return recipe


class CountProse(RawCountsProse):
    """The words for the exact model: its likelihood, and where remeta extends the papers."""

    @property
    def _is_extension(self) -> bool:
        return self.fit.name in ("reml", "median")

    def analysis(self, method: Method) -> str:
        return f"{super().analysis(method)}, exact counts"

    def cautions(self) -> list[str]:
        return super().cautions() + self._on_the_fit()

    def _on_the_fit(self) -> list[str]:
        cautions = []
        if self.fit.estimate.improper()[0] and self.fit.estimates_tau2:
            cautions.append(f"The counts may not bound tau2, or the effect: {TOO_FEW_EVENTS}.")
        if self._is_extension:
            cautions.append("On counts this penalty is remeta's own extension.")
        return cautions

    def estimation(self) -> list[Sentence]:
        law = MEASURES[self.fit.model.measure].likelihood
        sentences = [
            cited(
                f"The counts entered by their {law} likelihood",
                "Stijnen et al. 2010",
                ", without a continuity correction.",
            ),
            self._tau2_estimation(self.fit.results.estimator),
            *self.on_uninformative(),
            *map(Sentence, self._on_the_fit()),
        ]
        if self._is_extension:
            sentences.append(Sentence("The simulations in its documentation are the evidence."))
        return sentences


class CountRefits(PenalisedRefits):
    """Compares the penalties, with Wald and profile intervals."""

    def analyses(self) -> list[AnalysisChoice]:
        estimators: list[EstimatorName] = ["fixed", *PENALTIES]
        methods: list[MethodName] = ["wald", "profile"]
        return [*itertools.product(estimators, methods), *methods, "integrated"]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        return [("ml", "wald"), *((name, "profile") for name in PENALTIES)]


class CountSimulator(Simulator):
    """Draws counts with the margins of the studies."""

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        return CountSampler(fit.studies.exog, fit.results.fe_params, tau2, fit.model._problem.law)


class CountRows(StudyRows):
    """The studies of the exact model. One whose margins fix its count has no effect to draw."""

    @property
    def shown(self) -> Array:
        return self.fit.model._problem.law.informative[0]


class CountPosteriors(Posteriors):
    """The posterior of the exact model, which exists even where tau2 has no estimate."""

    def need_posterior(self, proper_prior: bool) -> None:
        """Accept every fit, also the common-effect one."""


class CountPredictions(Predictions):
    """Gives no default prediction interval where the counts do not bound tau2."""

    def new_study_method(self, choice: bool | str, method: Method) -> tuple[Method, str] | None:
        # The textbook interval would hide that tau2 has no bound.
        if (
            choice is True
            and not self.fit.presentation.prediction
            and self.fit.estimate.improper()[0]
        ):
            return None
        return super().new_study_method(choice, method)


PROTOCOLS = (
    CountRefits,
    CountSimulator,
    CountRows,
    CountPosteriors,
    CountPredictions,
    CountProse,
    RawCountsExport,
)
