"""What the random-effects model can do for diagnostics, plots and reports."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...core.estimate import Estimate
from ...core.estimators import Estimator, Fixed, WeightedEstimate
from ...core.normal import moments
from ...core.normal.cluster import ClusteredEstimate
from ...core.normal.deletion import Membership, refit_subsets
from ...core.numerics.linalg import Array
from ...core.sampler import NormalSampler, Sampler
from ...exceptions import DataError
from ...inference.analyses import USUAL
from ...messages import Option
from ...results.view import Recipe, Results, Spread, View, cite, penalised_profiles
from .influence import Influence

_EVERY = {
    "fixed": ("wald",),
    "dl": ("wald", "knapp-hartung", "double-resampling", "permutation"),
    **dict.fromkeys(("pm", "he", "sj", "hs"), ("wald", "knapp-hartung")),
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


class RandomEffectsView(View):
    """The view of `RandomEffectsResults`."""

    estimate: WeightedEstimate
    can_refit = True

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.n_filled = results.n_filled

    @property
    def estimator(self) -> Estimator:
        return self.estimate.estimator

    def weighted(self, what: str) -> WeightedEstimate:
        if not self.estimate.known_variances:
            raise DataError(
                f"{what} is for the usual weights. Refit without ", Option("weights"), "."
            )
        return self.estimate

    @property
    def _is_plain(self) -> bool:
        """Whether the batched engine can repeat this fit."""
        return self.clusters is None and self.estimate.known_variances

    def main_analyses(self) -> list[Any] | None:
        return [*USUAL, "integrated"] if self._is_plain else None

    def analyses(self) -> list[Any]:
        if not self.estimate.known_variances:
            return ["wald", "t"]
        pairs = [(name, method) for name, methods in _EVERY.items() for method in methods]
        return [*pairs, "wald", self.estimate.default_method, "integrated"]

    def refit(self, estimator: Estimator) -> Estimate:
        if estimator == self.estimator:
            return self.estimate
        fit, clusters = self.model._estimate(estimator), self.estimate.clusters
        return fit if clusters is None else ClusteredEstimate(fit, clusters)

    def profiles(self, penalties: Any) -> dict[str, Estimate]:
        self.weighted("plot_profile")
        return penalised_profiles(self, penalties)

    def subsets(
        self, what: str, keep: Membership, status: Array, spare: int = 0, common: bool = False
    ) -> Iterator[tuple[Array, Estimate, Spread]]:
        if not self._is_plain:
            yield from super().subsets(what, keep, status, spare, common)
            return
        whole = self.estimate
        if common and not whole.holds_tau2:
            whole = Fixed().fit(whole.problem)
        for at, refit in refit_subsets(whole, self.studies.y, keep, status, spare):
            q, df = moments.common_effect(refit.problem).rss(), refit.df_resid
            with np.errstate(all="ignore"):
                i2 = refit.tau2 / (refit.tau2 + moments.typical_variance(refit.problem))
                i2 = np.maximum(1 - df / q, 0) if self.results._is_common_effect else i2
            i2 = np.where(df > 0, i2, np.nan)
            yield at, refit, Spread(refit.tau2, q * (df > 0), i2, refit.problem.count)

    def influence(self, what: str, cluster: Any = None) -> Any:
        if cluster is None and self._is_plain:
            return Influence(self)
        return super().influence(what, cluster)

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        self.weighted(what)
        self.need_independence("Simulating from a fit")
        lower, upper = self.results.tau2_conf_int(alpha)
        return lower, self.between, upper

    def sampler(self, tau2: float) -> Sampler:
        return NormalSampler(self.studies.exog, self.results.fe_params, tau2, self.model.var)

    def filled(self, effects: Array, var: Array) -> Any:
        model = self.model._from_studies(
            self.studies.filled(effects, var, self.model.var), **self.model._options()
        )
        refit = model._fit_by(self.estimator)
        refit._results.n_filled = len(effects)
        return refit

    @property
    def _tau2_method(self) -> str | None:
        has_limits = self.estimates_tau2 and self.estimate.clusters is None
        return self.results._tau2_method if has_limits else None

    def record(self) -> dict[str, Any]:
        record: dict[str, Any] = {"tau2_method": self._tau2_method}
        if tuning := self.results.tuning:
            record["tuning"] = {tuning.parameter: tuning.choice}
        return record | self._attributes("tau2", "i2", "q", "q_pvalue")

    def estimation(self) -> list[str]:
        res, tuning = self.results, self.results.tuning
        by = res.estimator if self.estimator.as_penalty() else f"the {res.estimator} method"
        if tuning is not None:
            by = (
                f"ridge-penalised likelihood, with {tuning.parameter} = {tuning.choice:.4g} "
                "chosen by leave-one-out cross-validation"
            )
        how = f"estimated by {by}{cite(self.estimator.source)}"
        how = how if self.estimates_tau2 else f"fixed at {res.tau2:.4g}"
        sentences = [f"The between-study variance τ² was {how}."]
        if res.cov_type == "sandwich":
            sentences.append("Standard errors are from the sandwich covariance.")
        if not self.estimate.known_variances:
            sentences.append(
                "Studies had prespecified weights, which the standard errors allow for."
            )
        if self.n_filled:
            sentences.append(
                f"Of the studies, {self.n_filled} were imputed by trim and fill (Duval and "
                "Tweedie 2000)."
            )
        return sentences

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        if "weights" in recipe.columns:
            recipe.model_arguments.remove("weights=weights")
            recipe.fit_arguments.append("weights=weights")
        return recipe

    def variance_limits(self) -> str:
        if self._tau2_method == "q-profile":
            return "The interval for τ² is from the Q-profile (Viechtbauer 2007)."
        return super().variance_limits() if self._tau2_method else ""
