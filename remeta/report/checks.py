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
from ..results.protocols.study_rows import StudyRows
from ..results.protocols.subsets import Subsets
from ..simulation import calibrate
from . import tables
from .subject import Part, Ran, Subject, call

_REPS = 2000
# For a model whose every fit is a numerical search.
_COSTLY_REPS = 100


def without_each(
    subject: Subject, trials: list[str] | None = None
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The refits without each study or cluster, and the options that gave them.

    If a study has several rows, `trials` names the study of each.
    """
    fit = subject.fit
    subject.need_few()
    method = subject.interval_method
    slow = (
        method.random
        or fit.estimator.cross_validates
        or (fit.family.costly and len(StudyRows.of(fit).units().names) > 40)
    )
    options: dict[str, Any] = {"method": "wald" if slow else method.name, "alpha": subject.alpha}
    frame = diagnostics.leave_one_out(
        fit.results, cluster=trials, transform=subject.transform, **options
    )
    return frame, options


def leave_one_out(subject: Subject) -> Part:
    """Those as a table and a plot."""
    frame, options = without_each(subject)
    yield tables.refits_table(subject.fit, f"Without each {StudyRows.of(subject.fit).unit}", frame)
    if frame["estimate"].notna().any():
        yield Picture("Leave-one-out estimates", graphics.plot_forest(frame), wide=True)
    yield from tables.failures(frame)
    yield Ran(call("leave_one_out", options))


def comparison(subject: Subject) -> Part:
    """The table of methods."""
    fit = subject.fit
    options: dict[str, Any] = {"alpha": subject.alpha, **vars(subject.draws)}
    frame = diagnostics.compare_methods(fit.results, transform=subject.transform, **options)
    pooled = f"the pooled effect = {float(fit.scale(fit.scale.tested or 0)):.6g}"
    yield tables.comparison_table(frame, subject.alpha, None if fit.has_moderators else pooled)
    yield Paragraph(
        "Choose a method before seeing this table. It shows how much the conclusion rests on that "
        "choice."
    )
    if subject.transform is not None:
        yield Paragraph("Estimates and limits are transformed, as in the results.")
    yield Ran(
        call("compare_methods", options),
        Sentence("Other estimators and methods were compared as a sensitivity analysis."),
    )


def coverage(subject: Subject) -> Part:
    """The simulated coverage."""
    fit = subject.fit
    if subject.coverage_reps == 0:
        return
    subject.need_few()
    reps = subject.coverage_reps or (_COSTLY_REPS if fit.family.costly else _REPS)
    options: dict[str, Any] = {"reps": reps, "seed": subject.draws.seed, "alpha": subject.alpha}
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
    yield Ran(
        call("calibrate", options),
        Sentence("The coverage of their intervals was simulated from the fitted model."),
    )


def profile(subject: Subject) -> Part:
    """The profiles of one coefficient and of the first variance."""
    fit = subject.fit
    if fit.family.costly:
        subject.need_few()
    coefficient = Contrasts.of(fit).contrast(None)[1] if fit.has_moderators else "the pooled effect"
    for name in (None, *(row.name for row in fit.parameters[fit.p :][:1])):
        figure = graphics.plot_profile(fit.results, name, alpha=subject.alpha)
        yield Picture(f"Profile of {name or coefficient}", figure)


def funnel(subject: Subject) -> Part:
    """From ten studies, the funnel plot and the test that suits the measure."""
    fit = subject.fit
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
    yield Ran("" if from_arms else call("asymmetry_test", {}), sentence)


def funnel_of_few(subject: Subject) -> Part:
    """With fewer, the plot alone."""
    fit = subject.fit
    if len(StudyRows.of(fit).units().names) < FEW:
        yield Picture("Funnel plot", graphics.plot_funnel(fit.results))
        units = "clusters" if fit.clusters else "studies"
        yield Paragraph(f"With fewer than ten {units}, asymmetry is not tested.")


def influence(subject: Subject) -> Part:
    """The deletion diagnostics."""
    results = subject.fit.results
    subject.need_few()
    frame = Subsets.of(subject.fit).influence("Influence").summary_frame()
    unit = StudyRows.of(subject.fit).unit
    yield tables.influence_table(f"Leaving out each {unit}", frame)
    if "outlier" in frame:
        yield Picture("Deleted studentised residuals", graphics.plot_residuals(results))
        said = "Studies with a deleted studentised residual beyond 3 were flagged as outliers"
    else:
        yield Picture("Cook's distances", graphics.plot_influence(results))
        said = f"Influence was measured by Cook's distance, leaving out each {unit}"
    yield Ran("res.get_influence().summary_frame()", cited(said, "Viechtbauer and Cheung 2010"))
