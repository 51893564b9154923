"""What the models for counts can do for diagnostics, plots and reports."""

from __future__ import annotations

from typing import Any

from ...core.counts.estimate import CountEstimate, CountSampler
from ...core.counts.laws import MEASURES
from ...core.estimate import Estimate
from ...core.estimators import Estimator
from ...core.numerics.linalg import Array
from ...core.sampler import Sampler
from ...results.view import Recipe, Results, View, cite, penalised_profiles

_PENALTIES = ("ml", "reml", "median")


class RawCountsView(View):
    """A model whose studies hold counts, and that has a `measure`."""

    can_refit = True

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.measure, self.raw = self.model.measure, self.studies.columns

    def record(self) -> dict[str, Any]:
        return {"measure": self.measure} | self._attributes(
            "tau2", "i2", "q", "q_pvalue", "n_uninformative"
        )

    def cautions(self) -> list[str]:
        """What a summary and a report should say."""
        if not (count := self.results.n_uninformative):
            return []
        subject = "1 study adds" if count == 1 else f"{count} studies add"
        return [f"{subject} nothing, having no events, or only events, in both arms."]

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        recipe.model_arguments.append(f"measure={self.measure!r}")
        recipe.has_response = False
        return recipe


class CountView(RawCountsView):
    """The view of `CountResults`."""

    estimate: CountEstimate
    costly = True

    @property
    def estimator(self) -> Estimator:
        return self.estimate.estimator

    @property
    def shown(self) -> Array:
        return self.estimate.problem.law.informative[0]

    def analyses(self) -> list[Any]:
        pairs = [
            (name, method) for name in ("fixed", *_PENALTIES) for method in ("wald", "profile")
        ]
        return [*pairs, "wald", "profile"]

    def main_analyses(self) -> list[Any] | None:
        return [("ml", "wald"), *((name, "profile") for name in _PENALTIES)]

    def refit(self, estimator: Estimator) -> Estimate:
        if estimator == self.estimator:
            return self.estimate
        return self.model._fit_by(estimator)._results._estimate

    def profiles(self, penalties: Any) -> dict[str, Estimate]:
        return penalised_profiles(self, penalties)

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        lower, upper = self.results.tau2_conf_int(alpha)
        return lower, self.between, upper

    def sampler(self, tau2: float) -> Sampler:
        return CountSampler(
            self.studies.exog, self.results.fe_params, tau2, self.estimate.problem.law
        )

    def cautions(self) -> list[str]:
        own = "On counts this penalty is remeta's own extension."
        return super().cautions() + [own] * (self.name in ("reml", "median"))

    def estimation(self) -> list[str]:
        how = f"estimated by {self.results.estimator}{cite(self.estimator.source)}"
        return [
            f"The counts entered by their {MEASURES[self.model.measure].likelihood} likelihood "
            "(Stijnen et al. 2010), without a continuity correction.",
            "The between-study variance τ² was "
            f"{how if self.estimates_tau2 else f'fixed at {self.between:.4g}'}.",
            *self.cautions(),
            "The simulations in its documentation are the evidence."
            * (self.name in ("reml", "median")),
        ]
