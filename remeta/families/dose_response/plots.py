"""The dose-response plot, and the forest plot of the slopes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...choices import MethodName
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale, TransformChoice
from ...exceptions import DataError
from ...graphics import style
from ...graphics.forest import plot_forest
from ...graphics.forest_rows import ForestSettings
from ...graphics.style import GREY, Axis, one_line
from ...inference.base import Draws
from ...results import text
from ...results.fitted import Results
from ...results.presentation import ALPHA, Presentation
from ...results.protocols.fit import Fit
from ..random_effects.model import RandomEffectsMetaRegression
from .protocols import groups_of
from .table import DoseStudies, DoseTable

if TYPE_CHECKING:
    from collections.abc import Mapping

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 81
# For a curve whose every limit is a search.
_SEARCHED_POINTS = 17


def plot_dose_response(
    res: Results,
    *,
    reference: float | None = None,
    at: Mapping[str, object] | None = None,
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    prediction: bool = True,
    studies: bool = True,
    xlim: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the pooled curve with its confidence band, and the studies' own effects.

    A study with another reference is moved by the curve's value there, which a cross marks. A
    circle's area follows its precision. Doses outside the data are hatched.

    Parameters
    ----------
    res : DoseResponseResults
    reference : float, optional
        By default the lowest dose.
    at : dict, optional
        Values of the moderators. By default each group of studies has a curve.
    method, alpha
        As in `DoseResponseResults.curve`.
    transform : callable or False, optional
        By default, logarithms are shown as ratios. False shows the scale of the model.
    prediction, studies : bool
        Whether to draw the prediction interval, and the studies.
    xlim : pair of float, optional
        The range of doses; by default that of the data.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_dose_response")
    if not isinstance(fit.studies, DoseStudies):
        raise DataError("plot_dose_response is for doses. Fit DoseResponseMetaRegression.")
    doses: DoseTable = fit.model._doses
    reference = doses.reference if reference is None else float(reference)
    alpha = fit.presentation.level(alpha)
    chosen = fit.interval_method(method)
    axis = Axis(doses.scale.under(transform))
    low, high = xlim or (min(doses.dose.min(), reference), max(doses.dose.max(), reference))
    count = _POINTS if doses.is_line or chosen.scale else _SEARCHED_POINTS
    grid = np.union1d(np.linspace(low, high, count), [np.clip(reference, low, high)])
    ylabel = f"{axis.label('Effect')} against {reference:g}"
    ax = style.axes(ax, text.sentence(one_line(doses.dose_label)), ylabel)
    groups = groups_of(doses) if at is None else {"": dict(at)}
    shown = []
    for j, (name, values) in enumerate(groups.items()):
        curve = fit.results._curve(grid, reference, values, chosen, alpha, Draws(seed=0))
        estimate, lower, upper, *new_study = axis(curve.to_numpy().T)
        look = style.line(j)
        level = text.level(alpha)
        ax.plot(grid, estimate, linewidth=2, label=one_line(name) or "Pooled", zorder=4, **look)
        band = f"{level} CI" if len(groups) == 1 else None
        ax.fill_between(
            grid, lower, upper, color=look["color"], alpha=0.16, linewidth=0, label=band
        )
        if prediction and fit.estimates_tau2 and len(groups) == 1:
            lines = ax.plot(grid, np.transpose(new_study), ":", color=look["color"], linewidth=1.2)
            lines[0].set_label(f"{level} prediction interval")
        shown += [estimate, lower, upper]
        if studies:
            shown.append(_draw_studies(ax, fit, axis, reference, values, j, len(groups) == 1))
    ax.axhline(float(axis(0.0)), color=GREY, linewidth=0.6, zorder=0)
    _hatch_outside(ax, doses, low, high)
    # A wide prediction interval may leave the plot.
    even = axis.even(np.concatenate(shown))
    bottom, top = even[np.isfinite(even)].min(), even[np.isfinite(even)].max()
    ax.set_ylim(*axis.uneven([bottom - 0.08 * (top - bottom), top + 0.08 * (top - bottom)]))
    ax.set_xlim(low - 0.02 * (high - low), high + 0.02 * (high - low))
    axis.apply(ax, "y")
    style.legend(ax, 4)
    return style.whole(ax)


def _draw_studies(
    ax: Axes,
    fit: Fit,
    axis: Axis,
    reference: float,
    at: Mapping[str, object] | None,
    series: int,
    is_alone: bool,
) -> Array:
    """Draw the studies that have these moderators, and return their heights."""
    doses: DoseTable = fit.model._doses
    members = np.ones(len(doses.names), dtype=bool)
    for name, value in (at or {}).items():
        members &= (doses.settings(None)[name] == value).to_numpy(bool)
    if not members.any():
        return np.empty(0)
    bases = doses.contrasts(doses.dose[doses.references], reference, at) @ fit.results.fe_params
    heights = axis(doses.rows.y + bases[doses.study])
    precision = 1 / np.concatenate([block.diagonal() for block in doses.blocks])
    areas = 6 + 130 * precision / precision.max()
    own = members[doses.study[doses.compared]]
    rows, starts = doses.compared[own], doses.references[members]
    colour = GREY if is_alone else style.series(series)["color"]
    ax.scatter(
        doses.dose[rows],
        heights[rows],
        areas[own],
        marker=style.series(series)["marker"],
        facecolors="none",
        edgecolors=colour,
        linewidths=0.7,
        label="Studies" if is_alone else None,
    )
    ax.plot(doses.dose[starts], heights[starts], "+", color=colour, markersize=5, zorder=5)
    return heights[rows]


def _hatch_outside(ax: Axes, doses: DoseTable, low: float, high: float) -> None:
    spans = [(a, b) for a, b in ((low, doses.dose.min()), (doses.dose.max(), high)) if a < b]
    for j, span in enumerate(spans):
        label = None if j else "Outside the data"
        ax.axvspan(*span, fill=False, hatch="//", edgecolor=style.PALE, linewidth=0, label=label)


def forest_of_slopes(fit: Fit, settings: ForestSettings) -> Figure:
    """Draw each study of a curve as a straight line's slope, with those pooled."""
    doses: DoseTable = fit.model._doses
    step = doses.round_step
    slopes, var = doses.slopes(doses.against_references(doses.dose) / step)
    model = RandomEffectsMetaRegression(slopes, var=var, labels=doses.names)
    scale = Scale(effect=doses.effect_per(step), transform=doses.scale.transform)
    model._presentation = Presentation(scale, alpha=settings.alpha)
    if not fit.estimates_tau2:
        return plot_forest(model.fit_fixed())
    return plot_forest(model.fit(), method="integrated", prediction=bool(settings.prediction))
