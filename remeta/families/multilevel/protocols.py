"""What the multilevel model can do for diagnostics, plots and reports."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from ...choices import PenaltyName
from ...core.groupings import is_within
from ...core.numerics.linalg import Array
from ...core.numerics.parameters import Kind
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...penalties import Penalty
from ...results import text
from ...results.protocols.fit import Fit
from ...results.protocols.predictions import Predictions
from ...results.protocols.prose import Prose, Sentence, cited
from ...results.protocols.refits import PENALTIES, PenalisedRefits
from ...results.protocols.simulator import Simulator
from ...results.protocols.study_rows import StudyRows
from ...results.protocols.subsets import Subsets
from .components import Component, slope_key
from .core import posterior
from .core.estimate import MultilevelEstimate, MultilevelSampler
from .core.likelihood import GeneralisedFit
from .core.terms import STRUCTURES, Term
from .export import MultilevelExport

_INTEGRATED: list[AnalysisChoice] = ["integrated"]
# For integrals that nobody has asked for.
_MOST_SECONDS = 10


def _estimate(fit: Fit) -> MultilevelEstimate:
    return cast(MultilevelEstimate, fit.estimate)


def _free(fit: Fit, kind: Kind) -> list[int]:
    """Return the positions in theta of the parameters of this kind that the model estimates."""
    theta = fit.parameters[fit.p :]
    return [j for j, row in enumerate(theta) if row.kind == kind and row.held is None]


class MultilevelRefits(PenalisedRefits):
    """Compares the penalties that apply, and Satterthwaite's t."""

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
            *_INTEGRATED * Predictions.of(self.fit).integrates_unasked(),
            "wald",
            self.fit.usual_method.name,
        ]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        if self.fit.estimate.clusters is not None:
            return None
        return [("reml", "wald"), ("reml", "satterthwaite"), *self._profiles()[1:]]


class MultilevelSubsets(Subsets):
    """Refits of a multilevel model. Subgroups are apart only if no random effect spans two."""

    def separates(self, codes: Array) -> bool:
        return self.fit.estimate.clusters is None and is_within(self.fit.model._linked, codes)


class MultilevelProse(Prose):
    """Describes the random terms, and gives each variance."""

    def size(self) -> str:
        clusters = StudyRows.of(self.fit).units().names
        return f"{len(self.fit.studies.y)} effects in {len(clusters)} clusters"

    def spread(self) -> list[str]:
        fit = self.fit
        lines = [
            f"{row.name.replace('tau2', 'τ²', 1).replace('rho[', 'ρ[', 1)} = {text.digits(value)}"
            for row, value in zip(fit.parameters[fit.p :], _estimate(fit).theta[0], strict=True)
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
        effects = "intercepts and slopes" if part.spec.intercept else "slopes"
        facts.append(f"{kind} {effects} for {', '.join(part.spec.slopes)}")
    elif part.spec.structure is not None:
        facts.append(f"{STRUCTURES[part.spec.structure].label} over {part.spec.by}")
    if part.term.known is not None:
        facts.append("with known correlations")
    return f"{part.name} ({'; '.join(facts)})"


def _shared_variance(term: Term, theta: Array, codes: Array) -> Array:
    """Return, for each cluster, the part of a term's covariance that is common to its levels."""
    covariance = term.covariance(theta)[0][0]
    common = max(covariance[np.triu_indices(term.size, 1)].mean(), 0)
    shared = np.empty(codes.max() + 1)
    for j in range(len(shared)):
        present = np.unique(term.levels[codes == j])
        # No more can be common than the variance of the levels' best mean.
        block = covariance[np.ix_(present, present)] + 1e-12 * (common + 1e-100) * np.eye(
            len(present)
        )
        shared[j] = common and min(common, 1 / np.linalg.solve(block, np.ones(len(present))).sum())
    return shared


class MultilevelSimulator(Simulator):
    """Draws all the random effects, and varies the first free variance."""

    def _varied(self) -> int:
        return next(iter(_free(self.fit, "variance")), 0)

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        if self.fit.results.cov_type != "nonrobust":
            raise DataError(
                f"{what} simulates the model itself. Refit without clusters or a ridge."
            )
        lower, upper = self.fit.results._limits(self._varied(), alpha / 2)
        return float(lower), float(_estimate(self.fit).theta[0, self._varied()]), float(upper)

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        theta = _estimate(fit).theta[0].copy()
        theta[self._varied()] = tau2
        return MultilevelSampler(
            fit.studies.exog, fit.results.fe_params, tau2, _estimate(fit).problem, theta
        )


class MultilevelPredictions(Predictions):
    """Predictions for a new study, which may have several variances that are slow to integrate."""

    textbook = "Satterthwaite"

    def integrates_unasked(self, count: int = 1) -> bool:
        return count * posterior.cost(_estimate(self.fit).problem) < _MOST_SECONDS

    @property
    def has_one_variance(self) -> bool:
        return all(len(term.variances) == 1 for term in _estimate(self.fit).problem.layout.terms)

    def loadings_at(self, values: Mapping[str, object]) -> Array:
        dependence = self.fit.model._dependence
        table = pd.DataFrame(index=range(len(self.fit.studies.y)))
        for _, spec in dependence.terms:
            for name in spec.slopes or ():
                table[name] = self.fit.studies.columns[slope_key(name)]
            if spec.by is not None:
                table[spec.by] = dependence.column(self.fit.studies, spec.by)
        table = table.assign(**cast(Any, values))
        return self.fit.results._loadings(table, len(table)).mean(axis=0)


class MultilevelRows(StudyRows):
    """The rows of a multilevel model, in their studies."""

    shows_clusters = True

    @property
    def cluster_column(self) -> str:
        model = self.fit.model
        if self.fit.results._clusters is None and model._study_name:
            return model._study_name
        return super().cluster_column

    def cluster_means(self, codes: Array) -> tuple[Array, Array]:
        # Only what varies within a cluster is noise about that cluster's own effect.
        theta = _estimate(self.fit).theta.copy()
        shared = np.zeros(codes.max() + 1)
        for term in _estimate(self.fit).problem.layout.terms:
            spans = is_within(codes, term.groups)
            if not is_within(term.linked, codes) or (spans and not term.levels.any()):
                theta[:, term.variances] = 0
            elif spans:
                shared += _shared_variance(term, _estimate(self.fit).theta, codes)
        weights = GeneralisedFit(_estimate(self.fit).problem, theta).weights[:, 0]
        totals = np.bincount(codes, weights)
        return np.bincount(codes, weights * self.fit.studies.y) / totals, 1 / totals - shared


PROTOCOLS = (
    MultilevelRefits,
    MultilevelSimulator,
    MultilevelSubsets,
    MultilevelPredictions,
    MultilevelRows,
    MultilevelProse,
    MultilevelExport,
)
