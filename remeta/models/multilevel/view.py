"""What the multilevel model can do for diagnostics, plots and reports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from ...choices import PenaltyName
from ...core.multilevel import posterior
from ...core.multilevel.estimate import MultilevelEstimate, MultilevelSampler
from ...core.multilevel.likelihood import Fit
from ...core.multilevel.terms import STRUCTURES, Term, is_within
from ...core.numerics.linalg import Array
from ...core.numerics.parameters import Kind
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...inputs.dependence import Component, slope_key
from ...penalties import Penalty
from ...results.fitted import Results
from ...results.views.prose import Prose, Sentence, cited
from ...results.views.refits import PENALTIES, PenalisedRefits
from ...results.views.subsets import Subsets
from ...results.views.view import View
from .export import MultilevelExport

_INTEGRATED: list[AnalysisChoice] = ["integrated"]
# For integrals that nobody has asked for.
_MOST_SECONDS = 10


def _free(fit: View, kind: Kind) -> list[int]:
    """The positions in theta of the parameters of this kind that the model estimates."""
    theta = fit.parameters[fit.p :]
    return [j for j, row in enumerate(theta) if row.kind == kind and row.held is None]


class _Refits(PenalisedRefits):
    fit: MultilevelView

    def usual_penalties(self) -> list[PenaltyName | Penalty]:
        return ["ml", "reml"] if _free(self.fit, "correlation") else [*PENALTIES]

    def _profiles(self) -> list[AnalysisChoice]:
        return [(name, "profile") for name in self.usual_penalties()]

    def analyses(self) -> list[AnalysisChoice]:
        return [
            ("ml", "wald"),
            ("reml", "wald"),
            ("reml", "t"),
            ("reml", "satterthwaite"),
            *self._profiles(),
            *_INTEGRATED * self.fit.integrates_unasked(),
            "wald",
            self.fit.usual_method.name,
        ]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        if self.fit.estimate.clusters is not None:
            return None
        return [("reml", "wald"), ("reml", "satterthwaite"), *self._profiles()[1:]]

    def _varied(self) -> int:
        return next(iter(_free(self.fit, "variance")), 0)

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        if self.fit.results.cov_type != "nonrobust":
            raise DataError(
                f"{what} simulates the model itself. Refit without clusters or a ridge."
            )
        lower, upper = self.fit.results._limits(self._varied(), alpha / 2)
        return float(lower), float(self.fit.estimate.theta[0, self._varied()]), float(upper)

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        theta = fit.estimate.theta[0].copy()
        theta[self._varied()] = tau2
        return MultilevelSampler(
            fit.studies.exog, fit.results.fe_params, tau2, fit.estimate.problem, theta
        )


class _Subsets(Subsets):
    def separates(self, codes: Array) -> bool:
        return self.fit.estimate.clusters is None and is_within(self.fit.model._linked, codes)


class _Prose(Prose):
    fit: MultilevelView

    def size(self) -> str:
        return f"{len(self.fit.studies.y)} effects in {len(self.fit.units().names)} clusters"

    def spread(self) -> list[str]:
        fit = self.fit
        lines = [
            f"{row.name.replace('tau2', 'τ²', 1).replace('rho[', 'ρ[', 1)} = {value:.3g}"
            for row, value in zip(fit.parameters[fit.p :], fit.estimate.theta[0], strict=True)
        ]
        return [f"I² = {fit.results.i2:.0%}", *lines, self._q_test()]

    def estimation(self) -> list[Sentence]:
        fit = self.fit
        terms = ", ".join(map(_term_in_words, fit.model._components.parts))
        sentences = [Sentence(f"There were random effects for {terms}.")]
        if fit.model.cov is not None:
            sentences.append(
                Sentence("Sampling errors were correlated, with a covariance taken as known.")
            )
        if held := [
            f"{row.name} at {row.held:.4g}" for row in fit.parameters if row.held is not None
        ]:
            sentences.append(Sentence(f"We held {', '.join(held)}."))
        estimated = f"The variance parameters were estimated by {fit.results.estimator}"
        sentences.append(cited(estimated, fit.estimator.source))
        if fit.name == "median" and len(_free(fit, "variance")) > 1:
            sentences.append(
                Sentence(
                    "That paper has one variance. Using the determinant of the information for "
                    "several is remeta's own extension; the simulations in its documentation are "
                    "the evidence."
                )
            )
        return sentences

    def variance_limits(self) -> list[Sentence]:
        if self.fit.results.cov_type != "nonrobust":
            return []
        return [Sentence("Their intervals are from the profile likelihood.")]


def _term_in_words(part: Component) -> str:
    facts = [f"{part.term.count} groups"]
    if part.spec.slopes is not None:
        kind = "correlated" if part.spec.structure == "un" else "independent"
        facts.append(f"{kind} intercepts and slopes for {', '.join(part.spec.slopes)}")
    elif part.spec.structure is not None:
        facts.append(f"{STRUCTURES[part.spec.structure].label} over {part.spec.by}")
    if part.term.known is not None:
        facts.append("with known correlations")
    return f"{part.name} ({'; '.join(facts)})"


def _shared_variance(term: Term, theta: Array, codes: Array) -> Array:
    """For each cluster, the part of a term's covariance that is common to its levels."""
    covariance = term.covariance(theta)[0][0]
    common = max(covariance[np.triu_indices(term.size, 1)].mean(), 0)
    shared = np.empty(codes.max() + 1)
    for j in range(len(shared)):
        own = np.unique(term.levels[codes == j])
        # No more can be common than the variance of the levels' best mean.
        block = covariance[np.ix_(own, own)] + 1e-12 * (common + 1e-100) * np.eye(len(own))
        shared[j] = common and min(common, 1 / np.linalg.solve(block, np.ones(len(own))).sum())
    return shared


class MultilevelView(View):
    """The view of `MultilevelResults`."""

    estimate: MultilevelEstimate
    jobs = (_Refits, _Subsets, _Prose, MultilevelExport)
    costly = True
    shows_clusters = True
    textbook = "Satterthwaite"

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.clusters = self.clusters or self.model._outermost()
        if results._clusters is None and self.model._dependence.terms[0][0]:
            self.cluster_column = self.model._components.parts[0].name

    def integrates_unasked(self, count: int = 1) -> bool:
        return count * posterior.cost(self.estimate.problem) < _MOST_SECONDS

    @property
    def has_one_variance(self) -> bool:
        return all(len(term.variances) == 1 for term in self.estimate.problem.layout.terms)

    def loadings_at(self, values: Mapping[str, object]) -> Array:
        dependence = self.model._dependence
        table = pd.DataFrame(index=range(len(self.studies.y)))
        for _, spec in dependence.terms:
            for name in spec.slopes or ():
                table[name] = self.studies.columns[slope_key(name)]
            if spec.by is not None:
                table[spec.by] = dependence.column(self.studies, spec.by)
        table = table.assign(**cast(Any, values))
        return self.results._loadings(table, len(table)).mean(axis=0)

    def cluster_means(self, codes: Array) -> tuple[Array, Array]:
        # Only what varies within a cluster is noise about that cluster's own effect.
        theta = self.estimate.theta.copy()
        shared = np.zeros(codes.max() + 1)
        for term in self.estimate.problem.layout.terms:
            spans = is_within(codes, term.groups)
            if not is_within(term.linked, codes) or (spans and not term.levels.any()):
                theta[:, term.variances] = 0
            elif spans:
                shared += _shared_variance(term, self.estimate.theta, codes)
        weights = Fit(self.estimate.problem, theta).weights[:, 0]
        totals = np.bincount(codes, weights)
        return np.bincount(codes, weights * self.studies.y) / totals, 1 / totals - shared
