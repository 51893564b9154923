"""The parts of a report on moderators, and on more effects than a forest plot can show."""

from __future__ import annotations

import numpy as np

from .. import graphics
from ..document.blocks import Paragraph, Picture
from ..inputs.grid import factors_of
from ..results.means_of_term import MarginalMeans
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Sentence
from ..results.protocols.study_rows import StudyRows
from .context import MOST_STUDIES, Part, Provenance, ReportContext

_MANY_EFFECTS = 100


def forest_rows(fit: Fit) -> int:
    """Return how many rows the forest plot of a fit would have."""
    return (
        len(StudyRows.of(fit).units().names)
        if StudyRows.of(fit).shows_clusters
        else len(fit.studies.y)
    )


def _orchard(
    context: ReportContext, columns: list[str] | None, means: MarginalMeans | None = None
) -> Picture:
    figure = graphics.plot_orchard(
        context.fit.results,
        columns,
        at=means.at if means else None,
        weights=means.weights if means else "equal",
        transform=context.fit.scale.transform or False,
        prediction=context.prediction,
        seed=context.draws.seed,
    )
    name = f"Orchard plot for {', '.join(columns)}" if columns else "Orchard plot"
    return Picture(name, figure, wide=True)


def many_effects(context: ReportContext) -> Part:
    """Yield orchard and caterpillar plots, if there are over 100 effects."""
    fit = context.fit
    if len(fit.studies.y) <= _MANY_EFFECTS:
        return
    if not fit.has_moderators:
        yield _orchard(context, None)
    figure = graphics.plot_caterpillar(
        fit.results,
        transform=fit.scale.transform or False,
        prediction=context.prediction,
        seed=context.draws.seed,
    )
    yield Picture("Caterpillar plot", figure, name="caterpillar")


def means(context: ReportContext) -> Part:
    """Yield the marginal means that were asked for."""
    for term in context.means:
        yield from term.tables()
        if set(term.columns) <= set(factors_of(context.fit.studies)):
            yield _orchard(context, term.columns, term)
        method = term.frame.attrs["method"]
        code = (
            f"res.marginal_means({term.columns!r}, at={term.at!r}, weights={term.weights!r}, "
            f"method={method!r}, alpha={context.alpha!r}, prediction=True)"
        )
        words = (
            f"Marginal means by {term.name} average over the other factors with {term.weights} "
            "weights, and hold other numbers at their means"
        )
        if term.at:
            words += ", except for " + "; ".join(f"{name} at {v}" for name, v in term.at.items())
        if term.differences is not None:
            words += "; the tests of their differences were adjusted by Holm's method"
        yield Provenance(code, Sentence(f"{words}."))
    if any(term.frame.attrs["prediction"] for term in context.means):
        yield Paragraph(
            "“New” is the prediction interval for a new study's true effect.", "footnote"
        )


def each(context: ReportContext) -> Part:
    """A bubble plot for each moderator, or with many effects an orchard plot for each factor."""
    fit = context.fit
    studies = fit.studies
    if not fit.has_moderators:
        return
    names = [name for name, x in zip(studies.xnames, studies.exog.T, strict=True) if np.ptp(x)]
    # A band of profile limits takes 120 searches, which are slow where fits are.
    slow = fit.family.costly and len(studies.y) > MOST_STUDIES
    for name in studies.formula.moderators if studies.formula else names:
        if name in factors_of(studies) and any(term.columns == [name] for term in context.means):
            continue
        if name in factors_of(studies) and len(studies.y) > _MANY_EFFECTS:
            yield _orchard(context, [name])
            continue
        figure = graphics.plot_bubble(
            fit.results,
            name,
            method="wald" if slow else None,
            prediction=context.prediction,
            seed=context.draws.seed,
        )
        yield Picture(f"Bubble plot for {name}", figure)
