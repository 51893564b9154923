"""The parts of a network's report that give its results."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ... import limits
from ...document.blocks import Paragraph, Picture, WordyTable
from ...graphics.forest_rows import ForestRows, ForestSettings
from ...graphics.style import one_line
from ...messages import ForModels, Message, Option
from ...report import answer
from ...report.context import Part, Provenance, ReportContext
from ...results import text
from ...results.figures import with_limits
from ...results.hypotheses import HypothesisTest
from ...results.protocols.estimands import estimate_each
from ...results.protocols.predictions import Predictions
from ...results.protocols.prose import Prose, Sentence, cited
from ...results.table import Table
from .forests import page_for
from .names import check_reportable
from .plot_forest import against_one_treatment
from .plot_tables import plot_rankogram
from .protocols import can_split, loops, network_fit, rows_of

# A league table is continued after so many columns.
_MOST_COLUMNS = 6
# More effects than this are left to the forest plot.
_MOST_QUOTED = 12


def in_pieces(
    context: ReportContext, forest: ForestRows, title: str, name: str
) -> Iterator[Picture]:
    """Yield a forest plot as figures that each fit a page."""
    page = page_for(forest.headings, context.fit.scale, context.alpha)
    for j, figure in enumerate(page.in_pieces(forest.rows) or [page.draw(forest.rows, None)], 1):
        words, stem = (f"{title}, continued", f"{name}-{j}") if j > 1 else (title, name)
        yield Picture(words, figure, wide=True, name=stem)


def opening(context: ReportContext, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the opening sentences: each treatment against the reference, and any moderators."""
    fit = network_fit(context.fit.results, "A report")
    check_reportable(fit.model.treatments)
    method = context.interval_method
    prose = Prose.of(fit)
    each = estimate_each(fit, method, context.alpha, context.draws, prediction=False)
    effects = (
        f"{with_limits(result.pooled.values, fit.scale)} for {treatment}"
        for result, treatment in zip(each, rows_of(fit).layout.others, strict=True)
    )
    size = prose.size()
    if fit.results.df_resid:
        size += f"; I² {fit.results.i2:.0%}"
    where = ", at the moderators' means," if fit.moderator_terms else ""
    sentences = [
        f"Against {fit.model.reference}{where} the {fit.scale.name or 'effect'} "
        f"({text.level(context.alpha)} CI) was {text.enumeration(effects)} ({size})."
    ]
    if len(each) > _MOST_QUOTED:
        clear = sum(result.pooled.values[1] * result.pooled.values[2] > 0 for result in each)
        sentences = [
            f"Of {len(each)} treatments, {clear} had a {text.level(context.alpha)} CI against "
            f"{fit.model.reference}{where} that excludes no effect ({size})."
        ]
    if can_split(fit) and (differs := loops(fit, context.alpha)["pvalue"] < 0.05).any():
        pairs = f"{differs.sum()} of {text.count(len(differs), 'comparison', 'comparisons')}"
        sentences[0] += f" Direct and indirect evidence differ at p < 0.05 in {pairs} with both."
    return [*sentences, *answer.moderator_sentences(tests), *answer.closing(context)]


def forest(context: ReportContext) -> Part:
    """Yield the forest plot of each treatment against the reference."""
    fit = context.fit
    method = context.interval_method
    settings = ForestSettings(method, context.alpha, context.prediction, context.draws, None)
    yield from in_pieces(context, against_one_treatment(fit, settings), "Forest plot", "forest")
    if apart := sorted(
        {*fit.model.treatments} - {fit.model.reference, *rows_of(fit).layout.others}
    ):
        yield Paragraph(f"No component joins {text.enumeration(apart)} to {fit.model.reference}.")
    sentence = None
    if chosen := Predictions.of(fit).prediction_method(context.prediction, method):
        how = f"integrated over τ² under {Prose.of(fit).integrated_under()}"
        how = how if chosen[0].prediction else "the textbook ones, on Student's t"
        sentence = Sentence(f"The prediction intervals are {how}.")
    yield Provenance(
        f"res.comparisons({method.name!r}, {context.alpha!r}, prediction={context.prediction}, "
        f"seed={context.draws.seed!r})",
        sentence,
    )


def components(context: ReportContext) -> Part:
    """Yield the test of additivity, if the treatments are sums of components."""
    if not context.fit.model.components:
        return
    test = context.fit.results.additivity_test()
    if not test.df:
        yield Paragraph("The trials cannot show whether the components add up. That is assumed.")
        return
    figures = text.chi2("difference in Q", test.statistic, test.df, test.pvalue)
    verdict = "speak against" if test.pvalue < 0.05 else "do not speak against"
    yield Paragraph(f"The trials {verdict} the components adding up ({figures}).")
    yield Provenance("res.additivity_test()", Sentence("Additivity was tested by the rise in Q."))


def league(context: ReportContext) -> Part:
    """Yield the league table, with the direct estimates above its diagonal where there are any."""
    fit = context.fit
    direct = can_split(fit)
    frame = fit.results.league_table(
        transform=fit.scale.transform, column="text", seed=context.draws.seed, direct=direct
    )
    name = fit.scale.name or ("ratio" if fit.scale.is_ratio else "effect")
    title = (
        f"League table: the {name} of each row against each column ({text.level(context.alpha)} CI)"
    )
    key = ("Network estimates lie below the diagonal, and direct ones, with Wald CIs, above it.",)
    for j, columns in enumerate(np.array_split(range(len(frame)), -(-len(frame) // _MOST_COLUMNS))):
        block = frame.iloc[:, columns]
        rows = [
            [
                one_line(row),
                *("—" if row == c else cell.replace(" (", "\n(") for c, cell in cells.items()),
            ]
            for row, cells in block.iterrows()
            if any(cells) or row in block
        ]
        header = ["", *map(one_line, block.columns)]
        yield WordyTable(
            title + ", continued" * bool(j), header, rows, (1.0,) * len(header), key * direct
        )


def ranks(context: ReportContext) -> Part:
    """Yield the ranks and how they were found, once it is stated which values are better."""
    fit = context.fit
    if rows_of(fit).layout.groups.any():
        return
    if (better := fit.presentation.better) is None:
        how = ForModels("plot_rankogram(res, better='lower')", Option("better", "lower"))
        said = "The treatments are not ranked, since it is not stated which values are better. Use "
        yield Paragraph(context.spell(Message(said, how, ".")))
        return
    yield Provenance(
        f"res.ranking({better!r})",
        cited(
            f"Treatments were ranked by P-scores, with {better} values as better",
            "Rücker and Schwarzer 2015",
        ),
    )
    if len(fit.model.treatments) > limits.MAX_PLOTTED_TREATMENTS:
        scores = fit.results.ranking()["pscore"]
        yield Table(
            "Ranks", ["", "P-score"], [[one_line(n), f"{s:.3f}"] for n, s in scores.items()]
        )
        return
    yield Picture("Probability of each rank", plot_rankogram(fit.results), name="ranks")
    yield Paragraph(
        "Ranks say nothing of the size of a difference: read them with the confidence intervals."
    )
    source = (
        f"the posterior under {Prose.of(fit).integrated_under()}"
        if fit.estimates_tau2
        else "the estimates"
    )
    yield Provenance(
        f"res.rank_probabilities({better!r})",
        Sentence(f"Rank probabilities are from 100,000 independent draws from {source}."),
    )
