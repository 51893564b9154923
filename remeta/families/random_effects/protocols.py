"""What the random-effects model can do for diagnostics, plots and reports."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...choices import EstimatorName, MethodName
from ...core.estimate import Estimate
from ...core.estimators import Fixed, WeightedEstimate
from ...core.heterogeneity import i2_from_q, i2_from_tau2
from ...core.normal import moments
from ...core.normal.deletion import Membership, refit_subsets
from ...core.numerics.linalg import Array
from ...core.sampler import NormalSampler, Sampler
from ...inference.analyses import USUAL, AnalysisChoice
from ...inputs.types import Column
from ...penalties import Penalties
from ...results.influence import ClusterInfluence, Influence, Refit, Spread
from ...results.protocols.export import Export, Recipe
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose, Sentence, cited
from ...results.protocols.refits import PenalisedRefits
from ...results.protocols.simulator import Simulator
from ...results.protocols.subsets import Subsets

_MOMENT_METHODS: tuple[MethodName, ...] = ("wald", "knapp-hartung")
_EVERY: dict[EstimatorName, tuple[MethodName, ...]] = {
    "fixed": ("wald",),
    "dl": (*_MOMENT_METHODS, "double-resampling", "permutation"),
    "pm": _MOMENT_METHODS,
    "he": _MOMENT_METHODS,
    "sj": _MOMENT_METHODS,
    "hs": _MOMENT_METHODS,
    "ml": ("wald", "profile", "skovgaard", "bartlett", "noma"),
    "reml": (
        "wald",
        "t",
        "knapp-hartung",
        "knapp-hartung-truncated",
        "satterthwaite",
        "profile",
        "bootstrap",
    ),
    "median": ("wald", "profile"),
    "ridge": ("wald",),
}


def _is_plain(fit: Fit) -> bool:
    """Return whether the batched engine can repeat this fit."""
    return fit.clusters is None and fit.estimate.known_variances


def _tau2_method(fit: Fit) -> str | None:
    return fit.results._tau2_method if fit.estimates_tau2 and fit.clusters is None else None


class RandomEffectsRefits(PenalisedRefits):
    """Refits of the random-effects model, by every estimator and method."""

    def analyses(self) -> list[AnalysisChoice]:
        if not self.fit.estimate.known_variances:
            return ["wald", "t"]
        pairs = [(name, method) for name, methods in _EVERY.items() for method in methods]
        return [*pairs, "wald", self.fit.usual_method.name, ("reml", "integrated"), "integrated"]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        return [*USUAL, "integrated"] if _is_plain(self.fit) else None

    def profiles(self, penalties: Penalties | None) -> dict[str, Estimate]:
        self.fit.weighted("plot_profile")
        return super().profiles(penalties)


class RandomEffectsSubsets(Subsets):
    """Refits of the random-effects model to some of its studies, in batches where possible."""

    def each(
        self, what: str, keep: Membership, status: Array, spare: int = 0, common: bool = False
    ) -> Iterator[Refit]:
        if not _is_plain(self.fit):
            yield from super().each(what, keep, status, spare, common)
            return
        whole = self.fit.weighted(what)
        if common and not whole.holds_tau2:
            whole = Fixed().fit(whole.problem)
        for at, refit in refit_subsets(whole, self.fit.studies.y, keep, status, spare):
            yield Refit(at, refit, self._spread(refit))

    @np.errstate(all="ignore")
    def _spread(self, refit: WeightedEstimate) -> Spread:
        q = moments.common_effect(refit.problem).rss()
        df = refit.df_resid
        if self.fit.results._is_common_effect:
            i2 = i2_from_q(q, df)
        else:
            i2 = i2_from_tau2(refit.tau2, moments.typical_variance(refit.problem))
        return Spread(
            refit.tau2, np.where(df > 0, q, 0), np.where(df > 0, i2, np.nan), refit.problem.count
        )

    def influence(self, what: str, cluster: Column | None = None) -> Influence | ClusterInfluence:
        if cluster is None and _is_plain(self.fit):
            return Influence(self.fit)
        return super().influence(what, cluster)


class RandomEffectsProse(Prose):
    """The words for the random-effects model, also for a ridge, weights or filled studies."""

    def estimation(self) -> list[Sentence]:
        fit = self.fit
        by = fit.results.estimator
        if tuning := fit.results.tuning:
            by = (
                f"ridge-penalised likelihood, with {tuning.parameter} = {tuning.choice:.4g} "
                "chosen by leave-one-out cross-validation"
            )
        elif fit.estimator.as_penalty() is None:
            by = f"the {by} method"
        sentences = [self._tau2_estimation(by)]
        if fit.results.cov_type == "sandwich":
            sentences.append(Sentence("Standard errors are from the sandwich covariance."))
        if not fit.estimate.known_variances:
            sentences.append(
                Sentence("Studies had prespecified weights, which the standard errors allow for.")
            )
        if count := fit.studies.n_filled:
            imputed = f"Of the studies, {count} were imputed by trim and fill"
            sentences.append(cited(imputed, "Duval and Tweedie 2000"))
        return sentences

    def variance_limits(self) -> list[Sentence]:
        method = _tau2_method(self.fit)
        if method == "q-profile":
            return [cited("The interval for τ² is from the Q-profile", "Viechtbauer 2007")]
        return super().variance_limits() if method else []


class RandomEffectsExport(Export):
    """Exports the random-effects model, with the ridge's tuning and the user's weights."""

    def entries(self) -> dict[str, object]:
        entries: dict[str, object] = {"tau2_method": _tau2_method(self.fit)}
        if tuning := self.fit.results.tuning:
            entries["tuning"] = {tuning.parameter: tuning.choice}
        return entries | super().entries()

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        if "weights" in recipe.columns:
            recipe.model_arguments.remove("weights=weights")
            recipe.fit_arguments.append("weights=weights")
        return recipe


class RandomEffectsSimulator(Simulator):
    """Draws normal effects with the variances of the studies."""

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        self.fit.weighted(what)
        self.fit.need_independence("Simulating from a fit")
        return super().variance_range(what, alpha)

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        return NormalSampler(fit.studies.exog, fit.results.fe_params, tau2, fit.model.var)


PROTOCOLS = (
    RandomEffectsRefits,
    RandomEffectsSimulator,
    RandomEffectsSubsets,
    RandomEffectsProse,
    RandomEffectsExport,
)
