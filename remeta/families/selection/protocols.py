"""What the selection model can do for diagnostics, plots and reports."""

from __future__ import annotations

import itertools
from dataclasses import asdict
from typing import cast

import numpy as np

from ...choices import MethodName, PenaltyName
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...inference.table import Method
from ...penalties import NoPenalty, Penalty
from ...results import text
from ...results.fitted import Results
from ...results.protocols.export import Export, Recipe
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose, Sentence
from ...results.protocols.refits import PENALTIES, PenalisedRefits
from ...results.protocols.simulator import Simulator
from .estimate import SelectionEstimate, SelectionSampler


def selection_fit(res: Results, what: str) -> Fit:
    """Return the facts of a selection model's results, or refuse the function called `what`."""
    if not isinstance((fit := Fit.of(res, what)).estimate, SelectionEstimate):
        raise DataError(f"{what} is for a selection model. Fit one with SelectionMetaRegression.")
    return fit


def estimate_of(fit: Fit) -> SelectionEstimate:
    """Return the estimate of a fit that is known to be of this family."""
    return cast(SelectionEstimate, fit.estimate)


class SelectionProse(Prose):
    """The words for a selection model: its steps, and what the adjustment rests on."""

    def analysis(self, method: Method) -> str:
        """Return the estimator and a method, and that they allow for selection."""
        return f"selection model, {super().analysis(method)}"

    def pvalues(self) -> str:
        """Return which p-values the steps apply to, such as "two-sided p"."""
        direction = self.fit.model.direction
        sided = f"one-sided p for {direction} effects"
        return "two-sided p" if direction == "two-sided" else sided

    def cautions(self) -> list[str]:
        """Return the cautions that a summary and a report should give."""
        likelihood = estimate_of(self.fit).likelihood
        cautions = ["The adjustment holds only if publication depends on p in these steps."]
        if likelihood.is_penalised and len(likelihood.free):
            cautions.append("The penalty on the ratios is remeta's own extension.")
            if not likelihood.counts.all():
                cautions.append("An interval has no studies, so the ratios rest on that penalty.")
        return cautions

    def estimation(self) -> list[Sentence]:
        """Return the assumptions and the estimator."""
        return [*self.assumptions(), self._tau2_estimation(self.fit.results.estimator)]

    def assumptions(self) -> list[Sentence]:
        """Return the steps, the ratios and their penalty."""
        model = self.fit.model
        likelihood = estimate_of(self.fit).likelihood
        steps = text.enumeration(f"{step:g}" for step in model.steps)
        ratios = ("estimated" if np.isnan(r) else f"held at {r:g}" for r in likelihood.ratios[0])
        sentences = [
            Sentence(
                f"The chance of publication was a step function of the {self.pvalues()}, changing "
                f"at {steps} (Hedges 1992; Vevea and Hedges 1995). Relative to the smallest "
                f"p-values it was {text.enumeration(ratios)}.",
                ("Hedges 1992", "Vevea and Hedges 1995"),
            ),
        ]
        if likelihood.is_penalised:
            what = "Penalising this likelihood, in τ² and in the ratios,"
            sentences.append(
                Sentence(
                    f"{what if len(likelihood.free) else 'Penalising this likelihood'} is remeta's "
                    "own extension, and the simulations in its documentation are the evidence."
                )
            )
        return sentences


class SelectionRefits(PenalisedRefits):
    """Compares the penalties that have an estimate."""

    def _estimable(self) -> list[PenaltyName]:
        """Return the penalties that have an estimate: not "ml" if an interval is empty."""
        likelihood = estimate_of(self.fit).likelihood
        empty = len(likelihood.free) and not likelihood.counts.all()
        return [name for name in PENALTIES if name != "ml" or not empty]

    def analyses(self) -> list[AnalysisChoice]:
        methods: list[MethodName] = ["wald", "profile"]
        return [*itertools.product(PENALTIES, methods), *methods]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        return [(name, "profile") for name in self._estimable()]

    def usual_penalties(self) -> list[PenaltyName | Penalty]:
        in_use = self.fit.estimator.as_penalty()
        return [*self._estimable(), *([] if in_use is None else [in_use])]


class SelectionExport(Export):
    """Adds the steps, the ratios and the fit without selection."""

    def entries(self) -> dict[str, object]:
        fit = self.fit
        results = fit.results
        alpha = fit.presentation.alpha
        plain = Fit(results.unadjusted)
        unadjusted = results.unadjusted.summary_frame(alpha, plain.usual_method.name)
        entries = {
            **super().entries(),
            "steps": fit.model.steps,
            "direction": fit.model.direction,
            "ratios": np.asarray(results.ratios),
            "intervals": results.intervals(alpha).to_dict("index"),
            "unadjusted": unadjusted[["estimate", "ci_lower", "ci_upper", "pvalue"]].to_dict(
                "index"
            ),
        }
        if len(fit.parameters) > fit.p + 1:
            entries["selection_test"] = asdict(results.selection_test())
        return entries

    def recipe(self) -> Recipe:
        recipe = super().recipe()
        model = self.fit.model
        recipe.model_arguments += [f"steps={model.steps!r}", f"direction={model.direction!r}"]
        if not np.isnan(model._ratios).all():
            held = [None if np.isnan(ratio) else ratio for ratio in model._ratios.tolist()]
            recipe.model_arguments.append(f"ratios={held!r}")
        if not self.fit.estimates_tau2 and type(model.penalty) is NoPenalty:
            recipe.model_arguments.append("penalty='ml'")
        return recipe


class SelectionSimulator(Simulator):
    """Draws studies until as many as in the data are published."""

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        likelihood = estimate_of(fit).likelihood
        return SelectionSampler(
            fit.studies.exog,
            fit.results.fe_params,
            tau2,
            fit.model.var,
            likelihood.steps,
            likelihood.all_ratios(estimate_of(fit).peaks)[0],
            likelihood.ratios[0],
            fit.model.penalty,
        )


PROTOCOLS = (SelectionRefits, SelectionSimulator, SelectionProse, SelectionExport)
