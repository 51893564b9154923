"""The checks of a report: how far its findings can be trusted."""

from __future__ import annotations

from typing import Any

import pandas as pd

from .. import diagnostics, graphics
from ..diagnostics.asymmetry import FEW
from ..diagnostics.small_studies import suitable_test
from ..document.blocks import Paragraph, Picture
from ..graphics.style import minus
from ..inference.analyses import USUAL
from ..results import text
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.prose import Sentence, cited
from ..results.protocols.refits import Refits
from ..results.protocols.study_rows import StudyRows
from ..results.protocols.subsets import Subsets
from ..simulation import calibrate
from . import tables
from .context import Part, Provenance, ReportContext, call

_REPS = 2000
# For a model whose every fit is a numerical search.
_COSTLY_REPS = 100
# With more, each refit gets Wald's interval, and no method that resamples is compared.
_MANY_COEFFICIENTS = 12
# A plot with more rows does not fit a page.
_ROWS_ON_A_PAGE = 45


def without_each(
    context: ReportContext, trials: list[str] | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Return the refits without each study or cluster, and the options that gave them.

    If a study has several rows, `trials` names the study of each.
    """
    fit = context.fit
    context.need_few()
    method = context.interval_method
    slow = (
        method.random
        or fit.p > _MANY_COEFFICIENTS
        or fit.estimator.cross_validates
        or (fit.family.costly and len(StudyRows.of(fit).units().names) > 40)
    )
    options: dict[str, Any] = {"method": "wald" if slow else method.name, "alpha": context.alpha}
    frame = diagnostics.leave_one_out(
        fit.results, cluster=trials, transform=context.transform, **options
    )
    return frame, options


def _is_plotted(context: ReportContext, frame: pd.DataFrame) -> bool:
    """Return whether a table of refits gets a plot. A long one does for a single estimand."""
    return len(frame) <= _ROWS_ON_A_PAGE or not context.fit.family.estimands


def leave_one_out(context: ReportContext) -> Part:
    """Yield the table and the plot of the estimate without each study."""
    frame, options = without_each(context)
    yield tables.refits_table(context.fit, f"Without each {StudyRows.of(context.fit).unit}", frame)
    if frame["estimate"].notna().any() and _is_plotted(context, frame):
        yield Picture("Leave-one-out estimates", graphics.plot_forest(frame), wide=True)
    yield from tables.failures(frame)
    yield Provenance(call("leave_one_out", options))


def comparison(context: ReportContext) -> Part:
    """Yield the table that compares estimators and methods."""
    fit = context.fit
    options: dict[str, Any] = {"alpha": context.alpha, **vars(context.draws)}
    if fit.p > _MANY_COEFFICIENTS and (main := Refits.of(fit).main_analyses()):
        options["methods"] = main
    frame = diagnostics.compare_methods(fit.results, transform=context.transform, **options)
    pooled = f"the pooled effect = {float(fit.scale(fit.scale.tested or 0)):.6g}"
    hypothesis = None if fit.has_moderators else pooled
    if fit.family.estimands:
        hypothesis = f"no effect for {Contrasts.of(fit).contrast(None)[1]}"
    yield tables.comparison_table(frame, context.alpha, hypothesis)
    yield Paragraph(
        "Choose a method before seeing this table. It shows how much the conclusion rests on that "
        "choice."
    )
    if context.transform is not None:
        yield Paragraph("Estimates and intervals are transformed, as in the results.")
    yield Provenance(
        call("compare_methods", options),
        Sentence("Other estimators and methods were compared as a sensitivity analysis."),
    )


def coverage(context: ReportContext) -> Part:
    """Yield the tables and the plot of simulated coverage."""
    fit = context.fit
    if context.coverage_reps == 0:
        return
    context.need_few()
    reps = context.coverage_reps or (_COSTLY_REPS if fit.family.costly else _REPS)
    options: dict[str, Any] = {"reps": reps, "seed": context.draws.seed, "alpha": context.alpha}
    if fit.estimator.cross_validates:
        options["methods"] = USUAL
    frame = calibrate(fit.results, progress=False, **options)
    yield from tables.coverage_tables(frame, None if fit.has_moderators else "the pooled effect")
    yield Picture("Coverage of each method", graphics.plot_coverage(frame))
    if fit.estimator.cross_validates:
        yield Paragraph(
            "The tuned ridge is slow to simulate and is left out. calibrate(res) includes it."
        )
    yield Paragraph(tables.coverage_note(frame))
    yield Provenance(
        call("calibrate", options),
        Sentence("The coverage of their intervals was simulated from the fitted model."),
    )


def profile(context: ReportContext) -> Part:
    """Yield the profiles of one coefficient and of the first variance."""
    fit = context.fit
    if fit.family.costly:
        context.need_few()
    coefficient = Contrasts.of(fit).contrast(None)[1] if fit.has_moderators else "the pooled effect"
    for name in (None, *(row.name for row in fit.parameters[fit.p :][:1])):
        figure = graphics.plot_profile(fit.results, name, alpha=context.alpha)
        yield Picture(f"Profile of {name or coefficient}", figure)


def funnel(context: ReportContext) -> Part:
    """Yield the funnel plot and the test that suits the measure, if there are ten studies."""
    fit = context.fit
    if len(StudyRows.of(fit).units().names) < FEW:
        return
    yield Picture("Funnel plot", graphics.plot_funnel(fit.results), name="funnel")
    test, name, sentence, needs_arms = suitable_test(fit)
    yield Paragraph(
        f"Asymmetry by {name}: t = {minus(text.fixed(test.statistic, 2))} on {test.df:.4g} df, p "
        f"{text.equals_pvalue(test.pvalue)}. Asymmetry has other causes than publication bias, "
        "and symmetry does not rule it out."
    )
    # The script's fit knows its arms only if it is made from them.
    from_arms = needs_arms and fit.estimate.has_satterthwaite
    yield Provenance("" if from_arms else call("asymmetry_test", {}), sentence)


def funnel_of_few(context: ReportContext) -> Part:
    """Yield the funnel plot without a test, if there are fewer than ten studies."""
    fit = context.fit
    if len(StudyRows.of(fit).units().names) < FEW:
        yield Picture("Funnel plot", graphics.plot_funnel(fit.results))
        units = "clusters" if fit.clusters else "studies"
        yield Paragraph(f"With fewer than ten {units}, asymmetry is not tested.")


def influence(context: ReportContext) -> Part:
    """Yield the table and a plot of each study's influence."""
    results = context.fit.results
    context.need_few()
    frame = Subsets.of(context.fit).influence("Influence").summary_frame()
    unit = StudyRows.of(context.fit).unit
    yield tables.influence_table(f"Leaving out each {unit}", frame)
    if "outlier" in frame:
        yield Picture("Deleted studentised residuals", graphics.plot_residuals(results))
        said = "Studies with a deleted studentised residual beyond 3 were flagged as outliers"
    else:
        if _is_plotted(context, frame):
            yield Picture("Cook's distances", graphics.plot_influence(results))
        said = f"Influence was measured by Cook's distance, leaving out each {unit}"
    yield Provenance(
        "res.get_influence().summary_frame()", cited(said, "Viechtbauer and Cheung 2010")
    )
