"""The files that a request asks for."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .. import diagnostics
from ..analysis.finished import Analysis
from ..graphics import plot_forest
from ..graphics.managed import unmanaged
from ..inference.base import Draws
from ..messages import Spelling
from ..results.views.view import View, view
from .as_html import as_html
from .compose import compose
from .subject import Subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@unmanaged()
def files_of(analysis: Analysis, spell: Spelling, command: str | None = None) -> dict[str, bytes]:
    """The content of each, by its name. Nothing is written until all of them are ready."""
    request = analysis.request
    if not (request.plots or request.report):
        return {}
    finished = analysis.fitted()
    fit = view(finished.results, "A plot")
    draws = Draws(request.reps, request.seed)
    files = {
        target: _picture(_plot(name, fit, draws), target) for name, target in request.plots.items()
    }
    if request.report:
        subject = Subject(fit, finished.coefficients, draws, finished.posterior, spell=spell)
        title = f"Meta-analysis of {analysis.name}" if analysis.name else "Meta-analysis"
        document = compose(subject, title, analysis.warnings, command)
        files[os.fspath(request.report)] = as_html(document).encode()
    return files


def _plot(name: str, fit: View, draws: Draws) -> Figure:
    if name == "forest":
        return plot_forest(fit.results, **vars(draws))
    own = fit.presentation
    options: dict[str, Any] = {
        "method": fit.interval_method(None).name,
        "alpha": own.alpha,
        "seed": draws.seed,
    }
    if name == "cumulative":
        return plot_forest(diagnostics.cumulative(fit.results, own.order, **options))
    return plot_forest(diagnostics.leave_one_out(fit.results, **options))


def _picture(figure: Figure, name: str) -> bytes:
    picture = io.BytesIO()
    dpi = min(200, 30_000 / figure.get_figheight())
    figure.savefig(picture, format=Path(name).suffix[1:].lower(), dpi=dpi)
    return picture.getvalue()
