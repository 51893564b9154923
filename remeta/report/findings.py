"""The findings of a report: its tables and plots."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from .. import diagnostics, graphics
from ..document.blocks import Paragraph, Picture
from ..graphics.style import one_line
from ..results import text
from ..results.hypotheses import HypothesisTest
from ..results.protocols.predictions import Predictions
from ..results.protocols.prose import Prose, Sentence
from . import tables
from .context import Part, Provenance, ReportContext, call
from .moderators import forest_rows

_MOST_FOREST_ROWS = 150


def estimates(context: ReportContext, tests: dict[str, HypothesisTest]) -> Part:
    """Yield the tables of estimates, and all that goes with them."""
    yield from coefficients(context)
    yield from beside_estimates(context, tests)


def coefficients(context: ReportContext) -> Part:
    """Yield the table of coefficients, after what they stand for if that is on other scales."""
    contents = context.contents
    table = contents.chosen or contents.wald
    if contents.estimands:
        yield contents.estimands
    # Coefficients such as logits are not what a reader should quote.
    if contents.estimands or context.is_in_a_review:
        yield replace(table, title=f"Coefficients: {table.title}")
    else:
        yield replace(table, title=f"{table.title}: report this") if contents.chosen else table


def beside_estimates(context: ReportContext, tests: dict[str, HypothesisTest]) -> Part:
    """Yield the test of each term, and the summary's other tables with its notes."""
    fit = context.fit
    contents = context.contents
    if tests:
        yield tables.tests_table(tests)
    yield from (table for table in contents.others if table is not contents.estimands)
    if fit.scale.tested:
        nulls = fit.scale.null_coefficients(fit.studies.exog)
        for name, value in zip(fit.studies.xnames, nulls, strict=True):
            if value:
                hypothesis = f"{name} = {float(value)!r}"
                yield Provenance(f"res.test({hypothesis!r}, {context.coefficients.method.name!r})")
    yield from (Paragraph(context.spell(note), "footnote") for note in contents.notes)


def whole_fit(context: ReportContext) -> Part:
    """Yield the facts of the fit, and Wald's table if that is not the one to report."""
    contents = context.contents
    yield replace(contents.facts, title=context.fit.title)
    if contents.chosen:
        yield replace(contents.wald, title=f"{contents.wald.title}: for comparison")


def posterior(context: ReportContext) -> Part:
    """Yield the posterior under a user's prior."""
    if (result := context.posterior) is None:
        return
    (facts, *others), notes = result._tables(context.alpha, context.transform, context.names)
    yield replace(facts, title=f"Posterior of a random-effects {context.fit.analysis_name}")
    yield from others
    for name in result._tau_names:
        figure = graphics.plot_posterior(result, alpha=context.alpha, component=name)
        yield Picture(f"Prior and posterior of {name}", figure)
    yield from map(Paragraph, notes)
    arguments = [f"remeta.{result._prior!r}" if result._prior else "None"]
    if result._prior and result._prior is not result.tau_prior:
        arguments = [f"stats.{result.prior_name}"]
    normal = {name: f"norm({mean!r}, {sd!r})" for name, (mean, sd) in result.coef_prior.items()}
    if normal:
        arguments.append(
            "{" + ", ".join(f"{name!r}: stats.{law}" for name, law in normal.items()) + "}"
        )
    priors = [f"{'each ' * (len(result._tau_names) > 1)}τ the prior {result.prior_name}"]
    priors += [f"{name} the prior {law}" for name, law in normal.items()]
    flat = f", and the {'other ' * bool(normal)}coefficients a flat one" * (
        len(normal) < context.fit.p
    )
    yield Provenance(
        f"res.posterior({', '.join(arguments)}).summary({context.alpha!r})",
        Sentence(f"A Bayesian analysis gave {', '.join(priors)}, in SciPy's notation{flat}."),
    )


def forest(context: ReportContext) -> Part:
    """Yield the forest plot, unless it would be too long."""
    fit = context.fit
    if forest_rows(fit) <= _MOST_FOREST_ROWS:
        figure = graphics.plot_forest(
            fit.results, prediction=context.prediction, **vars(context.draws)
        )
        yield Picture("Forest plot", figure, wide=True, name="forest")
    yield from prediction(context)


def family_plots(context: ReportContext) -> Part:
    """Yield the plots that the fit's family declares."""
    for name, draw in context.fit.family.plots.items():
        yield Picture(text.sentence(name.replace("_", " ")), draw(context.fit.results), name=name)


def prediction(context: ReportContext) -> Iterator[Provenance]:
    """Yield how the prediction interval was computed, if one is shown."""
    fit = context.fit
    chosen = Predictions.of(fit).prediction_method(context.prediction, context.interval_method)
    if chosen and not fit.has_moderators:
        method, name = chosen
        how = f"the {name} one, on Student's t"
        if method.prediction:
            how = f"integrated over τ² under {Prose.of(fit).integrated_under()}"
            if not fit.estimate.known_variances:
                how += (
                    ". For this model that is remeta's own extension, and the simulations in its "
                    "documentation are the evidence"
                )
        yield Provenance(
            f"res.get_prediction(method={method.name!r}).conf_int({context.alpha!r}, obs=True)[0]",
            Sentence(f"The prediction interval is {how}."),
        )


def subgroups(context: ReportContext) -> Part:
    """Yield each subgroup's own fit, and the test between them."""
    if (by := context.fit.presentation.by) is None:
        return
    options: dict[str, Any] = {
        "method": context.interval_method.name,
        "alpha": context.alpha,
        "seed": context.draws.seed,
    }
    frame = diagnostics.subgroups(context.fit.results, by, transform=context.transform, **options)
    yield tables.refits_table(context.fit, "Subgroups", frame)
    yield from tables.failures(frame)
    test = frame.attrs["test"]
    yield Paragraph(f"Between subgroups: {text.chi2('Q', test.statistic, test.df, test.pvalue)}.")
    yield Provenance(
        call("subgroups", {"by": [*map(one_line, by)], **options}),
        Sentence("Subgroups were fitted apart and compared by a Wald test."),
    )
