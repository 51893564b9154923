"""The opening of a report: what was found, in sentences to quote."""

from __future__ import annotations

import numpy as np

from ..effect_sizes.scale import Scale
from ..inference.table import METHODS
from ..results import text
from ..results.figures import as_shown, with_limits
from ..results.hypotheses import HypothesisTest
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.estimands import PooledEffect, estimate_each
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Prose
from .context import ReportContext


def term_tests(context: ReportContext) -> dict[str, HypothesisTest]:
    """Return the joint test of each moderator, by the report's method where that can."""
    fit = context.fit
    methods = context.coefficients.method, fit.usual_method, METHODS["wald"]
    tests = {}
    for term in fit.moderator_terms:
        null = Contrasts.of(fit).hypothesis(term)[0]
        method = next(method for method in methods if not method.obstacle(fit.estimate, null))
        tests[term] = fit.results.test(term, method.name, **vars(context.draws))
    return tests


def opening(context: ReportContext, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the sentence to quote, then the prediction interval, then which interval to report."""
    fit = context.fit
    prose = Prose.of(fit)
    size = prose.size()
    if not np.isnan(i2 := prose.quoted_i2()):
        size += f"; {'residual I²' if fit.has_moderators else 'I²'} {i2:.0%}"
    if not fit.has_moderators:
        return [*_pooled(context, size), *closing(context)]
    terms = "; ".join(_moderator(context, term, test) for term, test in tests.items())
    return [
        f"Meta-regression of {fit.scale.name or fit.studies.yname} ({size}): {terms}.",
        *closing(context),
    ]


def each_estimand(context: ReportContext, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the opening for a fit with several estimands, each on its own scale."""
    fit = context.fit
    results = estimate_each(fit, context.interval_method, context.alpha, context.draws, False)
    estimates = "; ".join(
        f"{_in_a_sentence(estimand.name)} {with_limits(pooled.values, estimand.scale)}"
        for estimand, pooled, _ in results
    )
    return [
        f"Estimates with {text.level(context.alpha)} CIs from {Prose.of(fit).size()}: {estimates}.",
        *moderator_sentences(tests),
        *closing(context),
    ]


def _in_a_sentence(name: str) -> str:
    """Return a name with a small first letter, unless it starts with an abbreviation."""
    return name if name[:2].isupper() else text.within_sentence(name)


def moderator_sentences(tests: dict[str, HypothesisTest]) -> list[str]:
    """Return a sentence with the p-value of each moderator."""
    return [
        f"The moderator {term} has p {text.equals_pvalue(test.pvalue)}."
        for term, test in tests.items()
    ]


def closing(context: ReportContext) -> list[str]:
    """Return which rows were analysed, and which interval to report."""
    method = context.interval_method
    advice = f"Report the {method.label} interval."
    if method.name != "wald":
        advice += " The Wald one in the appendix takes the heterogeneity as known."
    return [*filter(None, [subset_of(context.fit)]), advice]


def subset_of(fit: Fit) -> str:
    """Return which of a sheet's rows were analysed, if not all."""
    conditions = "; ".join(fit.presentation.subset)
    return conditions and f"This is the subset of rows with {conditions}."


def _pooled(context: ReportContext, size: str) -> list[str]:
    fit = context.fit
    level = text.level(context.alpha)
    pooled = PooledEffect.of(
        fit, context.interval_method, context.alpha, context.draws, context.prediction
    )
    estimate, lower, upper, *new_study = as_shown(pooled.values, fit.scale)
    name, unit = name_and_unit(fit.scale)
    sentences = [f"{text.sentence(name)} {estimate}{unit} ({level} CI {lower} to {upper}; {size})."]
    if new_study:
        sentences.append(
            f"The {level} prediction interval ({pooled.prediction}) for the true effect in a new "
            f"study is {new_study[0]} to {new_study[1]}{unit}."
        )
    return sentences


def name_and_unit(scale: Scale) -> tuple[str, str]:
    """Return what goes before an estimate and after it, as in "proportion 13 per 100"."""
    name = scale.name or ("pooled ratio" if scale.is_ratio else "pooled effect")
    if scale.natural and scale.natural.per != 1 and not scale.label:
        return scale.natural.name, scale.natural.unit
    return name, ""


def _moderator(context: ReportContext, term: str, test: HypothesisTest) -> str:
    fit = context.fit
    pvalue = f"p {text.equals_pvalue(test.pvalue)}"
    null = Contrasts.of(fit).hypothesis(term)[0]
    if null.df > 1:
        return f"{term}, {pvalue}"
    limits = context.interval_method.interval(
        fit.estimate, null.rows, context.alpha, draws=context.draws
    )
    scale = fit.scale if fit.scale.is_ratio else Scale()
    estimate, lower, upper = as_shown(np.append(null.rows @ fit.results.fe_params, limits), scale)
    kind = "ratio per unit" if scale.is_ratio else "coefficient"
    interval = f"{text.level(context.alpha)} CI {lower} to {upper}"
    return f"{Contrasts.of(fit).subject(null)} has a {kind} of {estimate} ({interval}), {pvalue}"
