"""The parts of a report on diagnostic accuracy, and its summary of findings."""

from __future__ import annotations

import contextlib

import numpy as np
from scipy import special

from ...diagnostics.asymmetry import FEW
from ...document.blocks import Paragraph, Picture, WordyTable
from ...exceptions import DataError
from ...family import SummaryLine
from ...graphics.forest_rows import ForestSettings
from ...graphics.style import minus, one_line
from ...inference.base import Draws
from ...report import answer, findings
from ...report.context import Part, Provenance, ReportContext
from ...report.outline import Outline
from ...request import Request
from ...results import text
from ...results.figures import with_limits
from ...results.protocols.estimands import estimate_each
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Sentence, cited
from ...results.table import Table
from .options import AccuracyOptions
from .plot_forest import draw_paired, paired_rows
from .plot_sroc import plot_sroc
from .protocols import SCALES, settings_of
from .rows import SIDES, counts_of

_ROWS_ON_A_PAGE = 40
_MOST_LEFT_OUT = 60
# For each side, its correct results and its wrong ones.
_RESULTS = (("True positives", "False negatives"), ("True negatives", "False positives"))


def _prevalences(fit: Fit, request: Request) -> tuple[list[float], str]:
    """Return the prevalences to show, and where they are from."""
    if given := request.own(AccuracyOptions).prevalence:
        return np.atleast_1d(given).tolist(), "The prevalence is the authors' assumption."
    total = counts_of(fit.model._inputs)[1]
    whole = total[:, total.all(axis=0)]
    if not whole.size:
        return [], "No study gives a prevalence."
    said = "The prevalence is the studies' median, which a case-control design would distort."
    return [float(np.median(whole[0] / whole.sum(axis=0)))], said


def _percent(prevalence: float) -> str:
    return f"{text.digits(100 * prevalence)}%"


def per_thousand_tested(fit: Fit, request: Request) -> tuple[list[str], list[SummaryLine], str]:
    """Return the headings, lines and note of a table of the results of 1,000 people."""
    prevalences, note = _prevalences(fit, request)
    alpha = fit.presentation.alpha
    results = estimate_each(fit, fit.interval_method(None), alpha, Draws(seed=0), False)
    lines = []
    for position, (estimand, pooled, _) in enumerate(results):
        # Each group has its sensitivity, and then its specificity.
        side = position % 2
        right = estimand.scale(pooled.values)
        cells = [
            f"{estimand.name}\n{with_limits(pooled.values, estimand.scale)}",
            "\n".join(_RESULTS[side]),
        ]
        for prevalence in prevalences:
            people = round(1000 * (1 - prevalence if side else prevalence))
            correct = np.round(people * right)
            counts = correct, people - correct[[0, 2, 1]]
            cells.append("\n".join("{:,.0f} ({:,.0f} to {:,.0f})".format(*n) for n in counts))
        lines.append(
            SummaryLine(estimand.name, cells, estimand.studies or 0, estimand.participants)
        )
    level = f"({text.level(alpha)} CI)"
    per = (f"Per 1,000 tested, at a prevalence of {_percent(p)} {level}" for p in prevalences)
    return [f"Summary {level}", "Result", *per], lines, note


def consequences(context: ReportContext) -> Part:
    """Yield the results per 1,000 tested, and the predictive values."""
    fit = context.fit
    header, lines, note = per_thousand_tested(fit, context.request)
    if not context.is_in_a_review:
        yield WordyTable(
            "Results among 1,000 people",
            header,
            [line.cells for line in lines],
            (1.0,) * len(header),
        )
    method = "profile" if context.interval_method.name == "profile" else "wald"
    rows = []
    for name, design in settings_of(fit.model).items():
        with np.errstate(divide="ignore"):
            positive, negative = np.log(fit.results._indices(design, method, context.alpha)[2:4])
        for prevalence in _prevalences(fit, context.request)[0]:
            odds = special.logit(prevalence)
            values = (with_limits(v, SCALES[SIDES[0]]) for v in (odds + positive, -odds - negative))
            rows.append([", ".join(filter(None, [one_line(name), _percent(prevalence)])), *values])
    if rows:
        title = f"Predictive values ({text.level(context.alpha)} CI)"
        yield Table(title, ["Prevalence", "Positive", "Negative"], rows)
    yield Paragraph(note, "footnote")


def forest(context: ReportContext) -> Part:
    """Yield the paired forest plot, in pieces that fit a page."""
    context.need_few()
    settings = ForestSettings(context.interval_method, context.alpha, False, context.draws, None)
    rows = paired_rows(context.fit, settings)
    pieces = -(-len(rows) // _ROWS_ON_A_PAGE)
    for j in range(pieces):
        figure = draw_paired(
            rows[j * len(rows) // pieces : (j + 1) * len(rows) // pieces], context.alpha
        )
        title, name = (
            "Paired forest plot" + ", continued" * bool(j),
            "forest" + f"-{j + 1}" * bool(j),
        )
        yield Picture(title, figure, wide=True, name=name)
    yield Provenance("", Sentence("The studies' own intervals are exact."))


def sroc(context: ReportContext) -> Part:
    """Yield the summary ROC plot, and the parameters of its curve."""
    fit = context.fit
    yield Picture("Summary ROC plot", plot_sroc(fit.results, alpha=context.alpha), name="sroc")
    if not fit.estimates_tau2:
        return
    yield Provenance(
        "",
        cited("The summary ROC curve and the regions follow from the model", "Harbord et al. 2007"),
    )
    widened = (
        "The prediction region was widened for the uncertainty of the variances. That is remeta's "
        "own extension, and the simulations in its documentation are the evidence."
    )
    yield Provenance("", Sentence(widened))
    if not fit.moderator_terms:
        # Without both variances there is no curve.
        with contextlib.suppress(DataError):
            rows = [[str(name), text.number(value)] for name, value in fit.results.hsroc().items()]
            yield Table("Parameters of the hierarchical ROC model", ["", "estimate"], rows)


def moderators(context: ReportContext) -> Part:
    """Yield the ratio test of each moderator, on each side by itself."""
    rows = []
    for term in context.fit.moderator_terms:
        for side in SIDES:
            test = context.fit.results.lr_test(f"{side}:{term}")
            cells = [text.fixed(test.statistic, 2), f"{test.df:g}", text.pvalue(test.pvalue)]
            rows.append([one_line(f"{term}, on the {side}"), *cells])
            yield Provenance(f"res.lr_test({f'{side}:{term}'!r})")
    if rows:
        yield Table("Likelihood-ratio tests on each side", ["", "χ²", "df", "p"], rows)


def small_studies(context: ReportContext) -> Part:
    """Yield Deeks's test, if there are ten studies."""
    if context.fit.results.nobs < FEW:
        return
    test = context.fit.results.deeks_test()
    yield Paragraph(
        f"Asymmetry by Deeks's test: t = {minus(text.fixed(test.statistic, 2))} on {test.df} df, p "
        f"{text.equals_pvalue(test.pvalue)}. It has little power where studies differ much."
    )
    yield Provenance(
        "res.deeks_test()",
        cited("Small-study effects were tested by Deeks's regression", "Deeks et al. 2005"),
    )


def leave_one_out(context: ReportContext) -> Part:
    """Yield the summary sensitivity and specificity without each study."""
    fit = context.fit
    if not 3 < fit.results.nobs <= _MOST_LEFT_OUT or fit.moderator_terms:
        return
    frame = fit.results.leave_one_out()
    rows = [
        [one_line(name), *(text.formatted(v, ".3f") for v in values)]
        for name, *values in frame.itertuples(name=None)
    ]
    yield Table("Without each study", ["", *map(str.capitalize, SIDES)], rows)
    yield Provenance("res.leave_one_out()")


ACCURACY_OUTLINE = Outline(
    answer.each_estimand,
    {
        "Forest plot": forest,
        "Summary ROC plot": sroc,
        "Moderators": moderators,
        "What a result means": consequences,
        "Small studies": small_studies,
    },
    {"The whole fit": findings.whole_fit, "Leave-one-out": leave_one_out},
    leave_one_out,
)
