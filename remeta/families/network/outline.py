"""The parts of a report on a network."""

from __future__ import annotations

from ... import graphics
from ...document.blocks import Paragraph, Picture, WordyTable
from ...graphics.style import one_line
from ...report import answer, checks, findings
from ...report.context import Part, Provenance, ReportContext
from ...report.outline import CHECKS, Outline
from ...results import text
from ...results.figures import with_limits
from ...results.hypotheses import HypothesisTest
from ...results.protocols.estimands import estimate_each
from ...results.protocols.prose import Prose, Sentence, cited
from .plot_forest import plot_split
from .plot_graph import plot_network
from .plot_tables import plot_league, plot_rankogram
from .protocols import can_split, loops, network_fit, rows_of

# With more treatments, a league table does not fit a page as text.
_MOST_COLUMNS = 6


def opening(context: ReportContext, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the opening sentences: each treatment against the reference, and any moderators."""
    fit = network_fit(context.fit.results, "A report")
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
    return [*sentences, *answer.moderator_sentences(tests), *answer.closing(context)]


def graph(context: ReportContext) -> Part:
    """Yield the network graph."""
    yield Picture("The network of trials", plot_network(context.fit.results), name="network")


def forest(context: ReportContext) -> Part:
    """Yield the forest plot of each treatment against the reference."""
    fit = context.fit
    figure = graphics.plot_forest(fit.results, prediction=context.prediction, **vars(context.draws))
    yield Picture("Forest plot", figure, wide=True, name="forest")
    method = context.interval_method.name
    frame = fit.results.comparisons(method, prediction=context.prediction, **vars(context.draws))
    how = {"integrated": f"integrated over τ² under {Prose.of(fit).integrated_under()}"}.get(
        frame.attrs["prediction"], "the textbook ones, on Student's t"
    )
    yield Provenance(
        f"res.comparisons({method!r}, {context.alpha!r}, prediction={context.prediction}, "
        f"seed={context.draws.seed!r})",
        frame.attrs["prediction"] and Sentence(f"The prediction intervals are {how}."),
    )


def league(context: ReportContext) -> Part:
    """Yield the league table: as text if that fits the page, and else as a picture."""
    fit = context.fit
    seed = context.draws.seed
    if len(fit.model.treatments) > _MOST_COLUMNS:
        figure = plot_league(fit.results, seed=seed)
        yield Picture("League table", figure, wide=True, name="league")
        return
    frame = fit.results.league_table(transform=fit.scale.transform, column="text", seed=seed)
    title = (
        f"League table: the {fit.scale.name or 'effect'} of each row against each column "
        f"({text.level(context.alpha)} CI)"
    )
    rows = [
        [one_line(name), *(cell.replace(" (", "\n(") for cell in cells)]
        for name, cells in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    yield WordyTable(title, ["", *map(one_line, frame.columns)], rows, (1.0,) * (len(rows) + 1))


def ranks(context: ReportContext) -> Part:
    """Yield the rankogram, with how the ranks were found."""
    fit = context.fit
    better = fit.presentation.better or "higher"
    yield Provenance(
        f"res.ranking({better!r})",
        cited(
            f"Treatments were ranked by P-scores, with {better} values as better",
            "Rücker and Schwarzer 2015",
        ),
    )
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


def split(context: ReportContext) -> Part:
    """Yield the plot of direct beside indirect evidence."""
    fit = network_fit(context.fit.results, "A report")
    if fit.results.df_resid:
        yield Provenance(
            "res.q_decomposition()",
            cited("Cochran's Q was divided within and between designs", "Krahn et al. 2013"),
        )
    if not can_split(fit):
        return
    if loops(fit, context.alpha).empty:
        yield Paragraph("No pair has both kinds of evidence, so consistency cannot be checked.")
        return
    figure = plot_split(fit.results)
    yield Picture("Direct beside indirect evidence", figure, wide=True, name="split")
    yield Provenance(
        f"res.split({context.alpha!r}).dropna()",
        cited(
            "Direct and indirect evidence were compared by back-calculation", "König et al. 2013"
        ),
    )


NETWORK_OUTLINE = Outline(
    opening,
    {
        "Posterior": findings.posterior,
        "The network": graph,
        "Forest plot": forest,
        "League table": league,
        "Ranks": ranks,
        "Direct and indirect evidence": split,
    },
    {**CHECKS, "Influence": checks.influence},
)
