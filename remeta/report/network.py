"""The parts of a report on a network."""

from __future__ import annotations

from .. import graphics
from ..graphics.style import one_line
from ..models.network.view import network_view
from ..results import text
from ..results.figures import with_limits
from ..results.hypotheses import HypothesisTest
from ..results.pooled import Comparisons
from ..results.views.prose import Prose, Sentence, cited
from . import answer
from .document import Paragraph, Picture, WordyTable
from .subject import Part, Ran, Subject

# With more treatments, a league table does not fit a page as text.
_MOST_COLUMNS = 6


def opening(subject: Subject, tests: dict[str, HypothesisTest]) -> list[str]:
    """Each treatment against the reference, and then whether the network is consistent."""
    fit = network_view(subject.fit.results, "A report")
    method = subject.interval_method
    prose = Prose.of(fit)
    each = Comparisons.of(fit).each(method, subject.alpha, subject.draws, prediction=False)
    effects = (f"{with_limits(own.pooled.values, fit.scale)} for {own.arms[0]}" for own in each)
    size = prose.size()
    if fit.results.df_resid:
        size += f"; I² {fit.results.i2:.0%}"
    where = ", at the moderators' means," if fit.moderated else ""
    sentences = [
        f"Against {fit.model.reference}{where} the {fit.scale.name or 'effect'} "
        f"({text.level(subject.alpha)} CI) was {text.enumeration(effects)} ({size})."
    ]
    sentences += [
        f"The moderator {term} has p {text.equals_pvalue(test.pvalue)}."
        for term, test in tests.items()
    ]
    return [*sentences, *answer.closing(subject)]


def graph(subject: Subject) -> Part:
    """The treatments and their trials."""
    yield Picture(
        "The network of trials", graphics.plot_network(subject.fit.results), name="network"
    )


def forest(subject: Subject) -> Part:
    """Each treatment against the reference."""
    fit = subject.fit
    figure = graphics.plot_forest(fit.results, prediction=subject.prediction, **vars(subject.draws))
    yield Picture("Forest plot", figure, wide=True, name="forest")
    method = subject.interval_method.name
    frame = fit.results.comparisons(method, prediction=subject.prediction, **vars(subject.draws))
    how = {"integrated": f"integrated over τ² under {Prose.of(fit).integrated_under()}"}.get(
        frame.attrs["prediction"], "the textbook ones, on Student's t"
    )
    yield Ran(
        f"res.comparisons({method!r}, {subject.alpha!r}, prediction={subject.prediction}, "
        f"seed={subject.draws.seed!r})",
        frame.attrs["prediction"] and Sentence(f"The prediction intervals are {how}."),
    )


def league(subject: Subject) -> Part:
    """Every comparison: as text if that fits, and else as a picture."""
    fit = subject.fit
    seed = subject.draws.seed
    if len(fit.model.treatments) > _MOST_COLUMNS:
        figure = graphics.plot_league(fit.results, seed=seed)
        yield Picture("League table", figure, wide=True, name="league")
        return
    frame = fit.results.league_table(transform=fit.scale.transform, column="text", seed=seed)
    title = (
        f"League table: the {fit.scale.name or 'effect'} of each row against each column "
        f"({text.level(subject.alpha)} CI)"
    )
    rows = [
        [one_line(name), *(cell.replace(" (", "\n(") for cell in cells)]
        for name, cells in zip(frame.index, frame.to_numpy(), strict=True)
    ]
    yield WordyTable(title, ["", *map(one_line, frame.columns)], rows, (1.0,) * (len(rows) + 1))


def ranks(subject: Subject) -> Part:
    """The rankogram."""
    fit = subject.fit
    better = fit.presentation.better or "higher"
    yield Ran(
        f"res.ranking({better!r})",
        cited(
            f"Treatments were ranked by P-scores, with {better} values as better",
            "Rücker and Schwarzer 2015",
        ),
    )
    yield Picture("Probability of each rank", graphics.plot_rankogram(fit.results), name="ranks")
    yield Paragraph("Ranks say nothing of the size of a difference: read them with the limits.")
    source = (
        f"the posterior under {Prose.of(fit).integrated_under()}"
        if fit.estimates_tau2
        else "the estimates"
    )
    yield Ran(
        f"res.rank_probabilities({better!r})",
        Sentence(f"Rank probabilities are from 100,000 independent draws from {source}."),
    )


def split(subject: Subject) -> Part:
    """The two kinds of evidence on each pair."""
    fit = network_view(subject.fit.results, "A report")
    if fit.results.df_resid:
        yield Ran(
            "res.q_decomposition()",
            cited("Cochran's Q was divided within and between designs", "Krahn et al. 2013"),
        )
    if not fit.splits:
        return
    if fit.loops(subject.alpha).empty:
        yield Paragraph("No pair has both kinds of evidence, so consistency cannot be checked.")
        return
    figure = graphics.plot_split(fit.results)
    yield Picture("Direct beside indirect evidence", figure, wide=True, name="split")
    yield Ran(
        f"res.split({subject.alpha!r}).dropna()",
        cited(
            "Direct and indirect evidence were compared by back-calculation", "König et al. 2013"
        ),
    )
