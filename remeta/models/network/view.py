"""What a network can do for diagnostics, plots and reports. All of it goes by whole trials."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd

from ...core.estimate import Hypothesis
from ...core.estimators import Fixed
from ...core.network import Network
from ...core.normal import screening
from ...core.normal.deletion import Membership
from ...core.normal.problem import Problem
from ...core.numerics.design import Design
from ...core.numerics.linalg import Array
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inference.base import Draws
from ...inference.table import Method
from ...inputs.studies import Clusters
from ...inputs.types import Column, Constraints
from ...results import text
from ...results.fitted import Results
from ...results.influence import ClusterInfluence, Refit
from ...results.pooled import Comparison, Comparisons, Pooled
from ...results.presentation import arms_of
from ...results.views.export import Recipe
from ...results.views.prose import Sentence, cited
from ...results.views.subsets import Subsets
from ...results.views.view import View, view
from ..random_effects import view as main
from .estimators import NetworkSampler
from .trials import RotatedRows


class _Refits(main.RandomEffectsRefits):
    new_study = "a new trial of the same comparison"

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        return NetworkSampler(fit.studies.exog, fit.results.fe_params, tau2, fit.model.var)


class _Subsets(main.RandomEffectsSubsets):
    fit: NetworkView

    def each(
        self, what: str, keep: Membership, status: Array, spare: int = 0, common: bool = False
    ) -> Iterator[Refit]:
        trial = self.fit.studies.trial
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
            if (design := Design.estimating(self.contrast, rows.exog[inside], var)) is None:
                status[j] = screening.ALIASED
            elif design.k < design.p + max(spare, estimator.spare):
                status[j] = screening.TOO_FEW
            else:
                status[j] = screening.OK
                refit = estimator.fit(Problem.of(design, rows.y[inside, None], var[:, None]))
                yield Refit(np.array([j]), refit, self._spread(refit))

    def influence(self, what: str, cluster: Column | None = None) -> ClusterInfluence:
        return cast(ClusterInfluence, Subsets.influence(self, what, cluster))


class _Prose(main.RandomEffectsProse):
    fit: NetworkView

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
        if self.fit.moderated:
            own = "its own slopes" if self.fit.studies.layout.separate else "the same slopes"
            reference = self.fit.model.reference
            sentences.append(Sentence(f"Each treatment's effect against {reference} has {own}."))
        if self.fit.estimates_tau2:
            sentences.append(
                Sentence(
                    "Applying methods for few studies to a network is remeta's own extension, and "
                    "the simulations in its documentation are the evidence."
                )
            )
        return sentences


class _Export(main.RandomEffectsExport):
    fit: NetworkView

    def entries(self) -> dict[str, object]:
        fit = self.fit
        results = fit.results
        tables = {
            "comparisons": results.comparisons(seed=0),
            "ranking": results.ranking(),
            "q_decomposition": results.q_decomposition().rename_axis("part"),
        }
        if fit.splits:
            tables["split"] = results.split()
        return {
            **super().entries(),
            "treatments": fit.model.treatments,
            "reference": fit.model.reference,
            "better": fit.presentation.better or "higher",
            **{name: frame.reset_index().to_dict("records") for name, frame in tables.items()},
        }

    def recipe(self) -> Recipe:
        """By all the pairs of each trial, which hold whatever was done to the arms."""
        fit = self.fit
        recipe = super().recipe()
        network = fit.network
        trials = fit.studies.trials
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
        recipe.model_arguments.append(f"reference={fit.model.reference!r}")
        if fit.moderated:
            recipe.model_arguments += [
                f"moderators={fit.model.formula!r}",
                f"interactions={fit.model.interactions!r}",
            ]
        if fit.estimate.clusters is not None:
            first_rows = np.unique(fit.studies.trial, return_index=True)[1]
            recipe.columns["groups"] = fit.estimate.clusters[first_rows]
        return recipe


class _Comparisons(Comparisons):
    fit: NetworkView

    def each(
        self, method: Method, alpha: float, draws: Draws, prediction: bool = True
    ) -> list[Comparison]:
        """Each treatment against the reference, at the moderators' means."""
        fit = self.fit
        layout = fit.studies.layout
        direct = fit.network.direct_trials(len(layout.treatments))[layout.reference]
        on_reference = fit.network.treatment == layout.reference
        control = arms_of({k: own[on_reference] for k, own in fit.model._reported.items()})
        rows = fit.model._new_rows(None)[0]
        return [
            Comparison(
                (name, fit.model.reference),
                int(direct[layout.treatments.index(name)]),
                Pooled.of(fit, method, alpha, draws, prediction, row),
                fit.results.test((row, 0), method.name, **vars(draws)).pvalue,
                control.get("", {}),
            )
            for name, row in zip(layout.others, rows, strict=True)
        ]


class NetworkView(View):
    """The view of `NetworkResults`."""

    jobs = (_Refits, _Subsets, _Prose, _Export, _Comparisons)
    studies: RotatedRows

    def __init__(self, results: Results) -> None:
        super().__init__(results)
        self.network: Network = self.model._network
        # There is never one pooled effect.
        self.has_moderators = True
        self.moderated = bool(self.studies.moderator_terms)
        self.splits = not self.moderated and self.clusters is None

    def units(self, cluster: Column | None = None) -> Clusters:
        """Trials, unless there are clusters of them."""
        if cluster is not None or self.clusters:
            return super().units(cluster)
        return Clusters(self.studies.trial, list(self.studies.trials.names))

    def hypothesis(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        """By default, that the last treatment equals the reference."""
        return super().hypothesis(self.studies.layout.others[-1] if spec is None else spec)

    def subject(self, hypothesis: Hypothesis) -> str:
        """A treatment's coefficient is named with the reference."""
        name = super().subject(hypothesis)
        return f"{name} against {self.model.reference}" if name in self.model.treatments else name

    def need_studies(self, what: str) -> None:
        """Refuse: a trial has several contrasts, of different treatments."""
        raise DataError(
            f"{what} needs one effect of one comparison from each study, which a network does not "
            "have. Use comparisons(), split() or get_influence(), or fit the trials of one "
            "comparison alone."
        )

    def loops(self, alpha: float) -> pd.DataFrame:
        """The rows of ``split`` with both kinds of evidence: each pair once, the reference last."""
        frame = self.results.split(alpha)
        order = [*self.studies.layout.others, self.model.reference]
        once = [order.index(first) < order.index(second) for first, second in frame.index]
        return frame[frame["pvalue"].notna() & np.array(once)]


def network_view(res: Results, what: str) -> NetworkView:
    """The view of a network's results, for the function called `what`."""
    if not isinstance(fit := view(res, what), NetworkView):
        raise DataError(f"{what} is for a network. Fit one with NetworkMetaRegression.")
    return fit
