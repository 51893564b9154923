"""The parts of a dose-response report, and its summary of findings."""

from __future__ import annotations

import numpy as np

from ...document.blocks import Paragraph, Picture, WordyTable
from ...family import SummaryLine
from ...graphics.forest import plot_forest
from ...graphics.style import one_line
from ...report import answer, findings
from ...report.context import Part, Provenance, ReportContext
from ...report.outline import USUAL_OUTLINE, Outline
from ...request import Request
from ...results import text
from ...results.figures import as_shown, with_limits
from ...results.hypotheses import HypothesisTest
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose, Sentence
from ...results.protocols.study_rows import StudyRows
from ...results.protocols.subsets import Subsets
from ...results.table import Table
from .plots import plot_dose_response
from .protocols import at_shown_doses, groups_of
from .table import DoseTable

_MOST_LEFT_OUT = 60


def by_dose(fit: Fit, request: Request) -> tuple[list[str], list[SummaryLine], str]:
    """Return the headings, lines and note of a table of the effect of each dose."""
    doses: DoseTable = fit.model._doses
    alpha, scale = fit.presentation.alpha, doses.scale
    curves = fit.results._shown_curves(fit.interval_method(None), alpha)
    sizes = fit.presentation.sizes
    lines = []
    for group, curve in curves.items():
        for dose, values in zip(curve.index, curve.to_numpy(), strict=True):
            name = f"{dose:g} against {doses.reference:g}" + f" ({group})" * bool(group)
            cells = [one_line(name), with_limits(values, scale)]
            if fit.estimates_tau2:
                known = np.isfinite(values).all()
                cells.append(" to ".join(as_shown(values, scale)[3:]) if known else "")
            people = np.nan if sizes is None else sizes.sum()
            lines.append(SummaryLine(name, cells, len(doses.names), people))
    level = text.level(alpha)
    header = [
        text.sentence(one_line(doses.dose_label)),
        f"{text.sentence(scale.name or '')} ({level} CI)",
        *[f"{level} prediction interval"] * fit.estimates_tau2,
    ]
    note = doses.outside(np.append(doses.shown_doses, doses.reference))
    return header, lines, note or f"The studies' doses run from {doses.span}."


def curve(context: ReportContext) -> Part:
    """Yield the dose-response plot, and the effect of some doses."""
    fit = context.fit
    doses: DoseTable = fit.model._doses
    figure = plot_dose_response(fit.results, alpha=context.alpha, prediction=context.prediction)
    yield Picture("Dose-response curve", figure, name="dose-response")
    moved = "Crosses mark the studies' reference doses, which are placed on the pooled curve."
    yield Paragraph(moved, "footnote")
    if doses.is_line and not context.is_in_a_review:
        header, lines, note = by_dose(fit, context.request)
        rows = [line.cells for line in lines]
        yield WordyTable("The effect of each dose", header, rows, (1.0,) * len(header))
        yield Paragraph(note, "footnote")
    arguments = f"{doses.shown_doses.tolist()}, {float(doses.reference)!r}"
    for at in groups_of(doses).values():
        yield Provenance(f"res.curve({arguments}, {context.interval_method.name!r}, at={at!r})")
    if not doses.is_line and fit.estimates_tau2:
        said = (
            "Prediction intervals use Student's t on Satterthwaite's degrees of freedom. For "
            "curves that is remeta's own extension, and the simulations in its documentation are "
            "the evidence."
        )
        yield Provenance("", Sentence(said))


def opening(context: ReportContext, tests: dict[str, HypothesisTest]) -> list[str]:
    """Return the sentences on a curve: its value at some doses, and its tests."""
    fit = context.fit
    doses: DoseTable = fit.model._doses
    lines = by_dose(fit, context.request)[1]
    estimates = "; ".join(f"{line.cells[1]} for {line.cells[0]}" for line in lines)
    said = (
        f"In {Prose.of(fit).size()}, the {doses.scale.name} ({text.level(context.alpha)} "
        f"CI) by {one_line(doses.dose_label)} was {estimates}. The test of any effect has p "
        f"{text.equals_pvalue(fit.results.effect_test().pvalue)}"
    )
    if len(doses.bends):
        pvalue = fit.results.nonlinearity_test().pvalue
        said += f", and that of non-linearity p {text.equals_pvalue(pvalue)}"
    return [f"{said}.", *answer.moderator_sentences(tests), *answer.closing(context)]


def slopes(context: ReportContext) -> Part:
    """Yield the forest plot of the studies' slopes."""
    context.need_few(len(context.fit.model._doses.names))
    figure = plot_forest(context.fit.results, alpha=context.alpha, prediction=context.prediction)
    yield Picture("Forest plot of the slopes", figure, wide=True, name="forest")
    said = (
        "This plot takes each study's trend as a straight line, whatever the pooled curve's shape."
    )
    yield Paragraph(said, "footnote")


def leave_one_out(context: ReportContext) -> Part:
    """Yield the curve without each study."""
    fit = context.fit
    units = StudyRows.of(fit).units()
    if not 3 < len(units.names) <= _MOST_LEFT_OUT or fit.moderator_terms:
        return
    estimands = at_shown_doses(fit)
    design = np.array([estimand.row for estimand in estimands])
    values = np.full((len(units.names), len(estimands)), np.nan)
    status = np.zeros(len(units.names), dtype=np.int8)
    for refit in Subsets.of(fit).each("leave_one_out", lambda i, j: units.codes[i] != j, status):
        values[refit[0]] = fit.model._doses.scale(design @ refit[1].params).T
    rows = [
        [one_line(name), *(text.formatted(value, ".3f") for value in line)]
        for name, line in zip(units.names, values, strict=True)
    ]
    yield Table("Without each study", ["", *(estimand.name for estimand in estimands)], rows)


LINE_OUTLINE = Outline(
    answer.opening,
    {"Dose-response curve": curve, **USUAL_OUTLINE.body},
    USUAL_OUTLINE.appendix,
)
CURVE_OUTLINE = Outline(
    opening,
    {"Dose-response curve": curve, "Forest plot": slopes},
    {"The whole fit": findings.whole_fit, "Leave-one-out": leave_one_out},
    leave_one_out,
)
