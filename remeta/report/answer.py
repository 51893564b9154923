"""The opening of a report: what was found, in sentences to quote."""

from __future__ import annotations

import numpy as np

from ..effect_sizes.scale import Scale
from ..inference.table import METHODS
from ..results import text
from ..results.figures import as_shown, with_limits
from ..results.hypotheses import HypothesisTest
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.estimands import Pooled, estimate_each
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Prose
from .subject import Subject


def term_tests(subject: Subject) -> dict[str, HypothesisTest]:
    """The joint test of each moderator, by the report's method where that can."""
    fit = subject.fit
    methods = subject.coefficients.method, fit.usual_method, METHODS["wald"]
    tests = {}
    for term in fit.moderator_terms:
        null = Contrasts.of(fit).hypothesis(term)[0]
        method = next(method for method in methods if not method.obstacle(fit.estimate, null))
        tests[term] = fit.results.test(term, method.name, **vars(subject.draws))
    return tests


def opening(subject: Subject, tests: dict[str, HypothesisTest]) -> list[str]:
    """The sentence to quote, then the prediction interval, then which interval to report."""
    fit = subject.fit
    prose = Prose.of(fit)
    size = prose.size()
    if not np.isnan(i2 := prose.quoted_i2()):
        size += f"; {'residual I²' if fit.has_moderators else 'I²'} {i2:.0%}"
    if not fit.has_moderators:
        return [*_pooled(subject, size), *closing(subject)]
    terms = "; ".join(_moderator(subject, term, test) for term, test in tests.items())
    return [
        f"Meta-regression of {fit.scale.name or fit.studies.yname} ({size}): {terms}.",
        *closing(subject),
    ]


def each_estimand(subject: Subject, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the opening for a fit with several estimands, each on its own scale."""
    fit = subject.fit
    results = estimate_each(fit, subject.interval_method, subject.alpha, subject.draws, False)
    estimates = "; ".join(
        f"{text.within_sentence(estimand.name)} {with_limits(pooled.values, estimand.scale)}"
        for estimand, pooled, _ in results
    )
    return [
        f"Estimates with {text.level(subject.alpha)} CIs from {Prose.of(fit).size()}: {estimates}.",
        *moderator_sentences(tests),
        *closing(subject),
    ]


def moderator_sentences(tests: dict[str, HypothesisTest]) -> list[str]:
    """Return a sentence with the p-value of each moderator."""
    return [
        f"The moderator {term} has p {text.equals_pvalue(test.pvalue)}."
        for term, test in tests.items()
    ]


def closing(subject: Subject) -> list[str]:
    """Which rows were analysed, and which interval to report."""
    method = subject.interval_method
    advice = f"Report the {method.label} interval."
    if method.name != "wald":
        advice += " The Wald one in the appendix takes the heterogeneity as known."
    return [*filter(None, [subset_of(subject.fit)]), advice]


def subset_of(fit: Fit) -> str:
    """Which of a sheet's rows were analysed, if not all."""
    conditions = "; ".join(fit.presentation.subset)
    return conditions and f"This is the subset of rows with {conditions}."


def _pooled(subject: Subject, size: str) -> list[str]:
    fit = subject.fit
    level = text.level(subject.alpha)
    pooled = Pooled.of(
        fit, subject.interval_method, subject.alpha, subject.draws, subject.prediction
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
    """What goes before an estimate and after it, as in "proportion 13 per 100"."""
    name = scale.name or ("pooled ratio" if scale.is_ratio else "pooled effect")
    if scale.natural and scale.natural.per != 1 and not scale.label:
        return scale.natural.name, scale.natural.unit
    return name, ""


def _moderator(subject: Subject, term: str, test: HypothesisTest) -> str:
    fit = subject.fit
    pvalue = f"p {text.equals_pvalue(test.pvalue)}"
    null = Contrasts.of(fit).hypothesis(term)[0]
    if null.df > 1:
        return f"{term}, {pvalue}"
    limits = subject.interval_method.interval(
        fit.estimate, null.rows, subject.alpha, draws=subject.draws
    )
    scale = fit.scale if fit.scale.is_ratio else Scale()
    estimate, lower, upper = as_shown(np.append(null.rows @ fit.results.fe_params, limits), scale)
    kind = "ratio per unit" if scale.is_ratio else "coefficient"
    interval = f"{text.level(subject.alpha)} CI {lower} to {upper}"
    return f"{Contrasts.of(fit).subject(null)} has a {kind} of {estimate} ({interval}), {pvalue}"
