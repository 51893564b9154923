"""The forest plot of a fit with several estimands: a panel for each, on its own scale."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..inference.base import quantile
from ..results.protocols.estimands import Estimand, estimate_each
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Prose
from ..results.protocols.study_rows import StudyRows
from .forest_page import Page, draw_stacked
from .forest_rows import ForestSettings, Heading, Row
from .style import Axis, one_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def plot_estimands(fit: Fit, settings: ForestSettings, digits: int | None) -> Figure:
    """Draw each estimand with the studies' own estimates of it."""
    method, alpha, prediction, draws, _ = settings
    panels = []
    for estimand, pooled, _ in estimate_each(fit, method, alpha, draws, prediction):
        rows = [
            *_studies(fit, estimand, alpha),
            Row("pooled", "Pooled", pooled.values[:3]),
            Row("note", Prose.of(fit).analysis(method)),
        ]
        if pooled.prediction:
            limits = np.append(np.nan, pooled.values[3:])
            rows.append(Row("prediction", f"Prediction interval ({pooled.prediction})", limits))
        name = one_line(estimand.name)
        page = Page(
            headings=[Heading("Study")],
            axis=Axis(estimand.scale),
            alpha=alpha,
            measure=name,
            xlabel=name,
            null=estimand.scale.null,
            xlim=None,
            digits=digits,
            weights=False,
            favours=None,
        )
        panels.append((page, rows))
    return draw_stacked(panels)


def _studies(fit: Fit, estimand: Estimand, alpha: float) -> list[Row]:
    if estimand.effects is None or estimand.var is None:
        return []
    half = quantile(alpha / 2) * np.sqrt(estimand.var)
    values = estimand.effects[:, None] + np.outer(half, [0, -1, 1])
    weights = 1 / estimand.var / np.sum(1 / estimand.var)
    names = StudyRows.of(fit).units().names
    rows = [
        Row("study", one_line(name), limits, weight=weight)
        for name, limits, weight in zip(names, values, weights, strict=True)
    ]
    return [*rows, Row("note")]
