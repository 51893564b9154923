"""Plots of the deletion diagnostics, with a row for each study."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..core.normal.deletion import OUTLIER_LIMIT
from ..core.numerics.linalg import Array
from ..inputs.columns import named
from ..results.fitted import Results
from ..results.influence import Influence
from ..results.protocols.fit import Fit
from ..results.protocols.study_rows import StudyRows
from ..results.protocols.subsets import Subsets
from ..validation import choose
from . import style
from .style import BLUE, GREY, PALE, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

InfluenceMeasure = Literal[
    "cooks_d", "dffits", "hat_diag", "cov_ratio", "tau2_deleted", "q_deleted"
]
_MOST_NAMES = 200
_MEASURES: dict[InfluenceMeasure, str] = {
    "cooks_d": "Cook's distance",
    "dffits": "DFFITS",
    "hat_diag": "Leverage",
    "cov_ratio": "Covariance ratio",
    "tau2_deleted": "τ² without the study",
    "q_deleted": "Q without the study",
}


def _study_axes(labels: Iterable[object], xlabel: str, ax: Axes | None) -> Axes:
    from .figure import text_width

    names = [style.one_line(name) for name in labels]
    if len(names) > _MOST_NAMES:
        ax = style.axes(ax, xlabel, "Position of the study")
    else:
        size = (
            5.2 + max(text_width(name, 8) for name in names) / 72,
            1.3 + 0.19 * max(len(names), 5),
        )
        ax = style.axes(ax, xlabel, "", size)
        ax.set_yticks(range(len(names)), names, fontsize=8, **style.PLAIN)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return ax


def _mark_failures(ax: Axes, values: Array) -> None:
    for y in np.flatnonzero(np.isnan(values)).tolist():
        ax.text(
            0.99,
            y,
            "no fit without it",
            ha="right",
            va="center",
            color=GREY,
            fontsize=8,
            transform=ax.get_yaxis_transform(),
        )


def plot_residuals(res: Results, *, common_effect: bool = True, ax: Axes | None = None) -> Figure:
    """Draw the deleted studentised residuals. Those beyond 3 mark outliers.

    Parameters
    ----------
    res : RandomEffectsResults
    common_effect : bool
        Whether to add those of the common-effect fit, where a large tau2 cannot mask an outlier.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_residuals")
    fit.need("inverse variance", "plot_residuals")
    fit.weighted("plot_residuals")
    fit.need_independence("plot_residuals")
    residuals = Influence(fit).resid_studentized_external
    rows = np.arange(len(residuals))
    ax = _study_axes(fit.studies.names, "Deleted studentised residual", ax)
    ax.axvline(0, color=PALE, linewidth=0.8)
    ax.plot(residuals, rows, "o", color=BLUE, markersize=5, label="This fit", zorder=3)
    if common_effect and (fit.estimates_tau2 or fit.between > 0):
        other = fit.model.fit_fixed().get_influence().resid_studentized_external
        ax.hlines(rows, residuals, other, color=PALE, linewidth=0.8)
        ax.plot(
            other,
            rows,
            "^",
            color=RED,
            markerfacecolor="white",
            markersize=5,
            label="Common effect",
        )
    for limit, label in ((-OUTLIER_LIMIT, None), (OUTLIER_LIMIT, "Outlier limits")):
        ax.axvline(limit, color=GREY, linestyle="--", linewidth=0.8, label=label)
    _mark_failures(ax, residuals)
    style.legend(ax)
    return style.whole(ax)


def plot_influence(
    res: Results, measure: InfluenceMeasure = "cooks_d", *, ax: Axes | None = None
) -> Figure:
    """Draw one measure of each study's influence, and mark the outliers.

    Parameters
    ----------
    res : RandomEffectsResults
    measure : str
        ``"cooks_d"``, ``"dffits"``, ``"hat_diag"``, ``"cov_ratio"``, ``"tau2_deleted"`` or
        ``"q_deleted"``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_influence")
    measure = choose("measure", measure, _MEASURES)
    frame = Subsets.of(fit).influence("plot_influence").summary_frame()
    results = fit.results
    rows = np.arange(len(frame))
    values = named(frame, measure, "measure").to_numpy()
    outlier = np.array(frame.get("outlier", rows < 0))
    base = {"cov_ratio": 1, "tau2_deleted": results.tau2, "q_deleted": results.q}.get(measure, 0)
    ax = _study_axes(frame.index, _MEASURES[measure].replace("study", StudyRows.of(fit).unit), ax)
    ax.axvline(base, color=GREY, linewidth=0.8)
    ax.hlines(rows, base, values, color=GREY, linewidth=0.8)
    ax.plot(values[~outlier], rows[~outlier], "o", color=BLUE, markersize=5)
    if outlier.any():
        ax.plot(
            values[outlier],
            rows[outlier],
            "D",
            color=RED,
            markersize=6,
            label="Outlier: residual beyond 3",
        )
        style.legend(ax)
    _mark_failures(ax, values)
    return style.whole(ax)
