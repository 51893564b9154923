"""The parts of a report on a selection model."""

from __future__ import annotations

import numpy as np

from ... import graphics
from ...document.blocks import Paragraph, Picture
from ...report import answer, checks
from ...report.context import Part, Provenance, ReportContext, call
from ...report.outline import CHECKS, USUAL_OUTLINE, Outline
from ...results import text
from ...results.figures import with_limits
from ...results.hypotheses import HypothesisTest
from ...results.protocols.estimands import PooledEffect
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Sentence
from .plots import plot_selection, plot_selection_sensitivity
from .sensitivity import selection_sensitivity


def opening(context: ReportContext, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the usual opening, which here allows for selection, and the unadjusted estimate."""
    first, *rest = answer.opening(context, tests)
    sentences = [f"Allowing for selective publication: {text.within_sentence(first)}"]
    if not context.fit.has_moderators:
        plain = Fit(context.fit.results.unadjusted)
        pooled = PooledEffect.of(plain, plain.usual_method, context.alpha, context.draws, False)
        sentences.append(f"Without that, it is {with_limits(pooled.values, plain.scale)}.")
    return [*sentences, *rest]


def steps(context: ReportContext) -> Part:
    """Yield the plot of the fitted steps, and the estimate under assumed ratios."""
    results = context.fit.results
    yield Picture("Chance of publication", plot_selection(results), name="steps")
    frame = selection_sensitivity(results, alpha=context.alpha)
    figure = plot_selection_sensitivity(frame)
    yield Picture("The estimate under stronger selection", figure, name="sensitivity")
    if np.isnan(threshold := frame.attrs["threshold"]):
        yield Paragraph("The interval excludes no effect at every ratio down to 0.001.")
    elif threshold == 1:
        yield Paragraph("The interval includes no effect even without selection.")
    else:
        yield Paragraph(
            f"The interval includes no effect if results with p > {frame.attrs['step']:g} were "
            f"{threshold:.2g} times as likely to be published as the others."
        )
    yield Provenance(
        call("selection_sensitivity", {"alpha": context.alpha}),
        Sentence(
            "As a sensitivity analysis, the ratio of one step was held at values from 1 to 0.01."
        ),
    )


def funnel(context: ReportContext) -> Part:
    """Yield the funnel plot without a test: the test of no selection takes its place."""
    yield Picture("Funnel plot", graphics.plot_funnel(context.fit.results), name="funnel")


SELECTION_OUTLINE = Outline(
    opening,
    {"Selection": steps, **USUAL_OUTLINE.body, "Funnel plot": funnel},
    {**CHECKS, "Influence": checks.influence},
)
