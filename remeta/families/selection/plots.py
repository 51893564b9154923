"""Plots of selection: the fitted steps, and the estimate under stronger and stronger selection."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...effect_sizes.scale import Scale, TransformChoice
from ...exceptions import DataError
from ...graphics import style
from ...graphics.style import BLUE, GREY, INK, RED, Axis
from ...results import text
from ...results.fitted import Results
from ...results.presentation import ALPHA
from .protocols import SelectionProse, estimate_of, selection_fit
from .sensitivity import selection_sensitivity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_RATIO = Axis(Scale(transform=np.exp))
# On the scale of the axis. Ticks that are nearer would overlap.
_TICK_GAP = 0.062


def plot_selection(res: Results, *, alpha: float = ALPHA, ax: Axes | None = None) -> Figure:
    """Draw the relative chance of publication against the p-value, with its profile limits.

    Parameters
    ----------
    res : SelectionResults
    alpha : float
        One minus the confidence level.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = selection_fit(res, "plot_selection")
    alpha = fit.presentation.level(alpha)
    frame = fit.results.intervals(alpha)
    steps = estimate_of(fit).likelihood.steps
    xlabel = f"{text.sentence(SelectionProse(fit).pvalues())} (root scale)"
    ax = style.axes(ax, xlabel, "Relative chance of publication")
    values = frame[["ratio", "ci_lower", "ci_upper"]].to_numpy()
    drawn = values[(values > 0) & (values < np.inf)]
    ends = drawn.min() / 2, drawn.max() * 1.5
    edges = np.sqrt([0, *steps.pvalues, 1])
    x = edges.repeat(2)[1:-1]
    ratio, lower, upper = values.clip(*ends).repeat(2, axis=0).T
    if np.isfinite(lower).any():
        label = f"{text.level(alpha)} CI"
        ax.fill_between(x, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label=label)
    ax.plot(x, ratio, color=BLUE, linewidth=2, label="Ratio")
    ax.axhline(1, color=GREY, linewidth=0.8, linestyle=":")
    pvalues = steps.pvalue(fit.studies.y / np.sqrt(fit.model.var))
    rug = np.full(len(pvalues), 0.025)
    ax.plot(pvalues**0.5, rug, "|", color=INK, transform=ax.get_xaxis_transform(), label="Studies")
    ticks: list[float] = []
    for tick in (*steps.pvalues, 0, 1, 0.5, 0.25, 0.1, 0.005):
        if all(abs(tick**0.5 - other**0.5) > _TICK_GAP for other in ticks):
            ticks.append(tick)
    ax.set_xticks(np.sqrt(ticks), [f"{tick:g}" for tick in ticks])
    ax.set(xlim=(0, 1), ylim=ends)
    _RATIO.apply(ax, "y")
    style.legend(ax)
    return style.whole(ax)


def plot_selection_sensitivity(
    res: Results | pd.DataFrame, *, transform: TransformChoice = None, ax: Axes | None = None
) -> Figure:
    """Draw the estimate and its limits as the ratio falls, and where they first include no effect.

    Parameters
    ----------
    res : results or DataFrame
        A fit, or the table of `selection_sensitivity`.
    transform : callable or False, optional
        As in `plot_forest`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    frame = res if isinstance(res, pd.DataFrame) else selection_sensitivity(res)
    if "threshold" not in frame.attrs:
        raise DataError("That table is not from selection_sensitivity. Give that one, or a fit.")
    about = frame.attrs
    frame = frame.sort_index(ascending=False)
    axis = Axis(Scale.from_dict(about["effect_scale"]).under(transform))
    favoured = {"two-sided": "two-sided"}.get(
        about["direction"], f"for {about['direction']} effects"
    )
    xlabel = f"Relative chance of publication if p > {about['step']:g} ({favoured})"
    ax = style.axes(ax, xlabel, axis.label(about["response"]))
    ratios = frame.index.to_numpy()
    estimate, lower, upper = axis(frame[["estimate", "ci_lower", "ci_upper"]].to_numpy()).T
    label = f"{text.level(about['alpha'])} CI"
    ax.fill_between(ratios, lower, upper, color=BLUE, alpha=0.18, linewidth=0, label=label)
    ax.plot(ratios, estimate, "o-", color=BLUE, markersize=3, label="Estimate")
    ax.axhline(float(axis(0.0)), color=INK, linewidth=0.8, linestyle=":")
    if ratios.min() <= (threshold := about["threshold"]) < 1:
        label = f"Includes no effect from {threshold:.2g}"
        ax.axvline(threshold, color=RED, linestyle="--", linewidth=1, label=label)
    ax.set_xlim(ratios.min() / 1.1, ratios.max() * 1.1)
    _RATIO.apply(ax, "x")
    ax.invert_xaxis()
    axis.apply(ax, "y")
    style.legend(ax)
    return style.whole(ax)
