"""The files that a request asks for."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import diagnostics, graphics
from ..document.formats import as_csv
from ..document.writers import check_installed, written
from ..exceptions import PartialError
from ..graphics import plot_forest
from ..graphics.forest import check_length
from ..graphics.managed import unmanaged
from ..graphics.style import entitle
from ..inference.base import Draws
from ..messages import Spelling
from ..progress import working
from ..report.compose import compose
from ..report.context import ReportContext
from ..request import Request
from ..results.means_of_term import MarginalMeans
from ..results.protocols.fit import Fit
from ..results.protocols.study_rows import StudyRows
from .finished import Analysis

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By their options, the shared plots that need nothing but the results.
_PLAIN_PLOTS = {
    "funnel": "plot_funnel",
    "orchard": "plot_orchard",
    "caterpillar": "plot_caterpillar",
}


@unmanaged()
def files_of(analysis: Analysis, spell: Spelling, command: str | None = None) -> dict[str, bytes]:
    """Return the content of each requested plot and report, by file name. Nothing is written."""
    request = analysis.request
    if not (request.plots or request.tables or request.report):
        return {}
    finished = analysis.fitted()
    fit = Fit(finished.results)
    draws = Draws(request.reps, request.seed)
    files = {}
    for name, target in request.plots.items():
        with working(f"drawing {target}"):
            files[target] = _picture(
                _plot(name, fit, request, finished.means), target, request.title
            )
    for name, target in request.tables.items():
        table = fit.family.tables[name](fit.results, request)
        files[target] = as_csv(table).encode(errors="replace")
    if request.report:
        check_installed(Path(request.report).suffix)
        context = ReportContext(
            fit,
            finished.coefficients,
            draws,
            finished.posterior,
            coverage_reps=request.coverage_reps,
            spell=spell,
            means=finished.means,
            request=request,
        )
        title = request.title or (
            f"Meta-analysis of {analysis.name}" if analysis.name else "Meta-analysis"
        )
        document = compose(context, title, analysis.record.messages, command)
        with working("drawing the report's plots"):
            files[os.fspath(request.report)] = written(document, Path(request.report).suffix)
    return files


@unmanaged()
def files_without_a_fit(error: PartialError, request: Request) -> dict[str, bytes]:
    """Return the requested plots that can be drawn although there is no fit."""
    return {
        target: _picture(error.plots[name](), target, request.title)
        for name, target in request.plots.items()
        if name in error.plots
    }


def _plot(name: str, fit: Fit, request: Request, means: tuple[MarginalMeans, ...]) -> Figure:
    draws = Draws(request.reps, request.seed)
    if name == "funnel" and fit.family.funnel:
        return graphics.plot_funnel(fit.results, order=request.value("funnel_order"))
    if name == "orchard" and means:
        own_means = means[0]
        return graphics.plot_orchard(
            fit.results,
            own_means.columns,
            at=own_means.at,
            weights=own_means.weights,
            seed=draws.seed,
        )
    if name == "forest":
        return plot_forest(fit.results, **vars(draws))
    if name in fit.family.plots:
        return fit.family.plots[name](fit.results)
    if name in _PLAIN_PLOTS:
        return getattr(graphics, _PLAIN_PLOTS[name])(fit.results)
    check_length(len(StudyRows.of(fit).units().names))
    presentation = fit.presentation
    options: dict[str, Any] = {
        "method": fit.interval_method(None).name,
        "alpha": presentation.alpha,
        "seed": draws.seed,
    }
    if name == "cumulative":
        return plot_forest(diagnostics.cumulative(fit.results, presentation.order, **options))
    return plot_forest(diagnostics.leave_one_out(fit.results, **options))


def _picture(figure: Figure, name: str, title: str | None) -> bytes:
    if title:
        entitle(figure, title)
    picture = io.BytesIO()
    dpi = min(200, 30_000 / figure.get_figheight())
    figure.savefig(picture, format=Path(name).suffix[1:].lower(), dpi=dpi)
    return picture.getvalue()
