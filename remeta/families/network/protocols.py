"""What a network can do for diagnostics, plots and reports. All of it goes by whole trials."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd

from ...core.estimate import Hypothesis
from ...core.estimators import Fixed
from ...core.normal import screening
from ...core.normal.deletion import Membership
from ...core.normal.problem import Problem
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inputs.studies import Clusters
from ...inputs.types import Column, Constraints
from ...results import text
from ...results.fitted import Results
from ...results.influence import ClusterInfluence, Refit
from ...results.presentation import arms_of
from ...results.protocols.contrasts import Contrasts
from ...results.protocols.estimands import Estimand
from ...results.protocols.export import Recipe
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Sentence, cited
from ...results.protocols.study_rows import StudyRows
from ...results.protocols.subsets import Subsets
from ..random_effects import protocols as main
from .estimators import NetworkSampler
from .rotation import Network
from .trials import RotatedRows


def network_fit(res: Results, what: str) -> Fit:
    """Return the facts of a network's results, or refuse the function called `what`."""
    if not isinstance((fit := Fit.of(res, what)).studies, RotatedRows):
        raise DataError(f"{what} is for a network. Fit one with NetworkMetaRegression.")
    return fit


def rows_of(fit: Fit) -> RotatedRows:
    """Return the rows of a fit that is known to be of a network."""
    return cast(RotatedRows, fit.studies)


def can_split(fit: Fit) -> bool:
    """Return whether a network's evidence can be split into direct and indirect."""
    return not fit.moderator_terms and fit.clusters is None and not fit.model.components


def loops(fit: Fit, alpha: float) -> pd.DataFrame:
    """Return the rows of ``split`` with both kinds of evidence, with each pair once."""
    frame = fit.results.split(alpha)
    order = [*rows_of(fit).layout.others, fit.model.reference]
    once = [order.index(first) < order.index(second) for first, second in frame.index]
    return frame[frame["pvalue"].notna() & np.array(once)]


class NetworkSubsets(main.RandomEffectsSubsets):
    """Leaves out whole trials, also where a treatment is lost with them."""

    def each(
        self, what: str, keep: Membership, status: Array, spare: int = 0, common: bool = False
    ) -> Iterator[Refit]:
        trial = rows_of(self.fit).trial
        first_rows = np.unique(trial, return_index=True)[1][:, None]
        refits = itertools.chain(
            super().each(what, keep, status, spare, common),
            self._incomplete(keep, status, spare, common),
        )
        for at, estimate, spread in refits:
            yield Refit(at, estimate, spread._replace(nobs=keep(first_rows, at).sum(axis=0)))

    def _incomplete(
        self, keep: Membership, status: Array, spare: int, common: bool
    ) -> Iterator[Refit]:
        """The subsets that lack some treatments, but still have the contrast that is followed."""
        fit = self.fit
        if self.contrast is None or fit.clusters is not None:
            return
        estimator = Fixed() if common and fit.estimates_tau2 else fit.estimator
        rows = fit.studies
        for j in np.flatnonzero(np.isin(status, (screening.ALIASED, screening.TOO_FEW))):
            inside = keep(np.arange(len(rows.y)), np.array(j))
            var = fit.model.var[inside]
            if (design := DesignMatrix.estimating(self.contrast, rows.exog[inside], var)) is None:
                status[j] = screening.ALIASED
            elif design.k < design.p + max(spare, estimator.spare):
                status[j] = screening.TOO_FEW
            else:
                status[j] = screening.OK
                refit = estimator.fit(Problem.of(design, rows.y[inside, None], var[:, None]))
                yield Refit(np.array([j]), refit, self._spread(refit))

    def influence(self, what: str, cluster: Column | None = None) -> ClusterInfluence:
        return cast(ClusterInfluence, Subsets.influence(self, what, cluster))


class NetworkProse(main.RandomEffectsProse):
    """Counts trials and treatments, and states the model's assumptions."""

    def size(self) -> str:
        trials = text.count(self.fit.results.nobs, "trial", "trials")
        return f"{trials} of {len(self.fit.model.treatments)} treatments"

    def estimation(self) -> list[Sentence]:
        model = cited(
            "The model assumes consistency and one between-study variance for all comparisons, "
            "and allows exactly for the correlation within trials of several arms",
            "Rücker 2012",
        )
        sentences = [model, *super().estimation()]
        if self.fit.model.components:
            inactive = f", with {self.fit.model.inactive} inactive" * bool(self.fit.model.inactive)
            said = f"The effect of a treatment is the sum of those of its components{inactive}"
            sentences.insert(1, cited(said, "Rücker et al. 2020"))
        if self.fit.moderator_terms:
            slopes = "its own slopes" if rows_of(self.fit).layout.separate else "the same slopes"
            reference = self.fit.model.reference
            sentences.append(Sentence(f"Each treatment's effect against {reference} has {slopes}."))
        if self.fit.estimates_tau2:
            sentences.append(
                Sentence(
                    "Applying methods for few studies to a network is remeta's own extension, and "
                    "the simulations in its documentation are the evidence."
                )
            )
        return sentences


class NetworkExport(main.RandomEffectsExport):
    """Adds the comparisons, the ranking and the checks of consistency."""

    def entries(self) -> dict[str, object]:
        fit = self.fit
        results = fit.results
        tables = {
            "comparisons": results.comparisons(seed=0),
            "ranking": pd.DataFrame() if rows_of(fit).layout.groups.any() else results.ranking(),
            "q_decomposition": results.q_decomposition().rename_axis("part"),
        }
        if can_split(fit):
            tables["split"] = results.split()
        tests = {}
        if fit.clusters is None:
            tests["inconsistency_test"] = vars(results.inconsistency_test())
        if fit.model.components:
            tests["additivity_test"] = vars(results.additivity_test())
        if not fit.moderator_terms:
            tables["q_by_design"] = results.q_by_design()
        return {
            **super().entries(),
            **tests,
            "treatments": fit.model.treatments,
            "reference": fit.model.reference,
            "better": fit.presentation.better or "higher",
            **{name: frame.reset_index().to_dict("records") for name, frame in tables.items()},
        }

    def recipe(self) -> Recipe:
        """Repeat the fit from each trial's pairs, which hold whatever was done to the arms."""
        fit = self.fit
        recipe = super().recipe()
        network = fit.model._network
        trials = rows_of(fit).trials
        first, second = network.pairs
        trial = network.trial[first]
        names = np.array(fit.model.treatments, dtype=object)[network.treatment]
        recipe.table = {name: column.iloc[trial] for name, column in trials.moderators.items()}
        recipe.columns = {
            "study": [str(name) for name in trials.names[trial]],
            "treatment1": names[first],
            "treatment2": names[second],
            "effect": network.score[first] - network.score[second],
            "var": network.pair_var,
        }
        recipe.builder = "from_contrasts"
        recipe.model_arguments = [f"{name}={name}" for name in recipe.columns]
        recipe.model_arguments += self._coding()
        if fit.moderator_terms:
            recipe.model_arguments += [
                f"moderators={fit.model.formula!r}",
                f"interactions={fit.model.interactions!r}",
            ]
        if fit.estimate.clusters is not None:
            first_rows = np.unique(rows_of(fit).trial, return_index=True)[1]
            recipe.columns["groups"] = fit.estimate.clusters[first_rows]
        return recipe

    def _coding(self) -> list[str]:
        """Return the arguments that say which coefficients the model has."""
        values = {
            name: getattr(self.fit.model, name) for name in ("reference", "components", "inactive")
        }
        return [f"{name}={value!r}" for name, value in values.items() if value is not None]


class NetworkSimulator(main.RandomEffectsSimulator):
    """Draws the trials' contrasts, and predicts a new trial of one comparison."""

    new_study = "a new trial of the same comparison"

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        return NetworkSampler(fit.studies.exog, fit.results.fe_params, tau2, fit.model.var)


class NetworkRows(StudyRows):
    """The rows of a network, in which a trial has one for each of its arms but one."""

    def units(self, cluster: Column | None = None) -> Clusters:
        if cluster is not None or self.fit.clusters:
            return super().units(cluster)
        rows = rows_of(self.fit)
        return Clusters(rows.trial, list(rows.trials.names))


class NetworkContrasts(Contrasts):
    """Hypotheses on a network, which are about treatments against the reference."""

    def hypothesis(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        """Return a hypothesis; by default, that the last treatment or component has no effect."""
        last = rows_of(self.fit).layout.coefficients[-1]
        return super().hypothesis(last if spec is None else spec)

    def subject(self, hypothesis: Hypothesis) -> str:
        """Return what a hypothesis is about. A treatment is named with the reference."""
        name = super().subject(hypothesis)
        return (
            f"{name} against {self.fit.model.reference}"
            if name in self.fit.model.treatments and not self.fit.model.components
            else name
        )


def against_the_reference(fit: Fit) -> list[Estimand]:
    """Return a network's estimands: each treatment against the reference, at moderators' means."""
    network: Network = fit.model._network
    layout = rows_of(fit).layout
    direct = network.direct_trials(len(layout.treatments))[layout.reference]
    on_reference = network.treatment == layout.reference
    in_pairs = network.participants[network.pairs].sum(axis=0)
    people = network.per_comparison(in_pairs, len(layout.treatments))
    people = (people + people.T)[layout.reference]
    control = arms_of({name: column[on_reference] for name, column in fit.model._reported.items()})
    return [
        Estimand(
            f"{name} against {fit.model.reference}",
            row,
            fit.scale,
            arms=(name, fit.model.reference),
            studies=int(direct[layout.treatments.index(name)]),
            control=control.get("", {}),
            participants=float(people[layout.treatments.index(name)]),
        )
        for name, row in zip(layout.others, fit.model._new_rows(None)[0], strict=True)
    ]


PROTOCOLS = (
    main.RandomEffectsRefits,
    NetworkSimulator,
    NetworkSubsets,
    NetworkRows,
    NetworkContrasts,
    NetworkProse,
    NetworkExport,
)
