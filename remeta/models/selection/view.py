"""What the selection model can do for diagnostics, plots and reports."""

from __future__ import annotations

import itertools
from dataclasses import asdict
from typing import NoReturn

import numpy as np

from ...choices import MethodName, PenaltyName
from ...core.sampler import Sampler
from ...core.selection.estimate import SelectionEstimate, SelectionSampler
from ...exceptions import DataError
from ...inference.analyses import AnalysisChoice
from ...inference.table import Method
from ...messages import ForModels, Option
from ...penalties import NoPenalty, Penalty
from ...results import text
from ...results.fitted import Results
from ...results.views.export import Export, Recipe
from ...results.views.prose import Prose, Sentence
from ...results.views.refits import PENALTIES, PenalisedRefits
from ...results.views.view import View, view


class SelectionProse(Prose):
    """With the steps, and what the adjustment rests on."""

    fit: SelectionView

    def analysis(self, method: Method) -> str:
        """The estimator and a method, and that they allow for selection."""
        return f"selection model, {super().analysis(method)}"

    def pvalues(self) -> str:
        """Which they are."""
        direction = self.fit.model.direction
        sided = f"one-sided p for {direction} effects"
        return "two-sided p" if direction == "two-sided" else sided

    def cautions(self) -> list[str]:
        """What a summary and a report should say."""
        likelihood = self.fit.estimate.likelihood
        cautions = ["The adjustment holds only if publication depends on p in these steps."]
        if likelihood.is_penalised and len(likelihood.free):
            cautions.append("The penalty on the ratios is remeta's own extension.")
            if not likelihood.counts.all():
                cautions.append("An interval has no studies, so the ratios rest on that penalty.")
        return cautions

    def estimation(self) -> list[Sentence]:
        """The assumptions and the estimator."""
        return [*self.assumptions(), self._tau2_estimation(self.fit.results.estimator)]

    def assumptions(self) -> list[Sentence]:
        """The steps, the ratios and their penalty."""
        model = self.fit.model
        likelihood = self.fit.estimate.likelihood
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


class _Refits(PenalisedRefits):
    fit: SelectionView

    def _estimable(self) -> list[PenaltyName]:
        """Maximum likelihood has no estimate with an empty interval."""
        likelihood = self.fit.estimate.likelihood
        empty = len(likelihood.free) and not likelihood.counts.all()
        return [name for name in PENALTIES if name != "ml" or not empty]

    def analyses(self) -> list[AnalysisChoice]:
        methods: list[MethodName] = ["wald", "profile"]
        return [*itertools.product(PENALTIES, methods), *methods]

    def main_analyses(self) -> list[AnalysisChoice] | None:
        return [(name, "profile") for name in self._estimable()]

    def usual_penalties(self) -> list[PenaltyName | Penalty]:
        own = self.fit.estimator.as_penalty()
        return [*self._estimable(), *([] if own is None else [own])]

    def sampler(self, tau2: float) -> Sampler:
        fit = self.fit
        likelihood = fit.estimate.likelihood
        return SelectionSampler(
            fit.studies.exog,
            fit.results.fe_params,
            tau2,
            fit.model.var,
            likelihood.steps,
            likelihood.all_ratios(fit.estimate.peaks)[0],
            likelihood.ratios[0],
            fit.model.penalty,
        )


class _Export(Export):
    def entries(self) -> dict[str, object]:
        fit = self.fit
        results = fit.results
        alpha = fit.presentation.alpha
        plain = view(results.unadjusted, "An analysis")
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


class SelectionView(View):
    """The view of `SelectionResults`."""

    jobs = (_Refits, SelectionProse, _Export)
    costly = True
    estimate: SelectionEstimate

    def refuse(self, what: str) -> NoReturn:
        """Point to the fit without selection."""
        raise DataError(
            f"{what} is for a fit that takes the studies as they come. Use ",
            ForModels("it on res.unadjusted", Option("model", "random")),
            ".",
        )


def selection_view(res: Results, what: str) -> SelectionView:
    """The view of a selection model's results, for the function called `what`."""
    if not isinstance(fit := view(res, what), SelectionView):
        raise DataError(f"{what} is for a selection model. Fit one with SelectionMetaRegression.")
    return fit
