"""The summary ROC plot."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...graphics import style
from ...graphics.style import GREY, one_line
from ...results import text
from ...results.fitted import Results
from ...results.presentation import ALPHA
from ...results.protocols.fit import Fit
from .protocols import settings_of
from .rows import HalfTables, counts_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_REGIONS = {"confidence": "--", "prediction": ":"}


def plot_sroc(
    res: Results, *, alpha: float = ALPHA, prediction: bool = True, ax: Axes | None = None
) -> Figure:
    """Draw the studies of a diagnostic test, with the summary point, its regions and the ROC curve.

    A circle's area follows its study's size. The curve spans the studies' specificities, and is
    left out if a variance is 0. Each level of a moderator has its own colour and marker.

    Parameters
    ----------
    res : AccuracyResults
    alpha : float
        One minus the level of the regions.
    prediction : bool
        Whether to draw the region for the true values in a new study.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_sroc")
    if not isinstance(fit.studies, HalfTables):
        raise DataError("plot_sroc is for diagnostic accuracy. Fit AccuracyMetaRegression.")
    alpha = fit.presentation.level(alpha)
    studies = fit.model._inputs
    correct, total = counts_of(studies)
    is_whole = total.all(axis=0)
    sensitivity, specificity = correct / np.maximum(total, 1)
    areas = 12 + 160 * total.sum(axis=0) / total.sum(axis=0).max()
    ax = style.axes(ax, "Specificity", "Sensitivity", (6.4, 4.4))
    groups = settings_of(fit.model)
    sd1, sd2 = np.sqrt(fit.results.params[-3:-1])
    keys: dict[str, dict[str, Any]] = {"Summary point": {"marker": "D", "linestyle": ""}}
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 181))
    for j, (name, rows) in enumerate(groups.items()):
        look = style.series(j)
        colour = look["color"]
        members = is_whole & (
            (studies.exog == rows[0, : fit.p // 2]).all(axis=1) | (len(groups) == 1)
        )
        label = one_line(name) if len(groups) > 1 else "Study"
        ax.scatter(
            specificity[members],
            sensitivity[members],
            areas[members],
            facecolors="none",
            marker=look["marker"],
            edgecolors=colour,
            linewidths=0.8,
            clip_on=False,
            label=label,
        )
        first, second = rows @ fit.results.fe_params
        ax.plot(
            *special.expit([second, first]),
            "D",
            color=colour,
            markeredgecolor="white",
            markersize=8,
            zorder=4,
            clip_on=False,
        )
        if sd1 * sd2 and members.any():
            # The curve ends where either the specificity or the sensitivity leaves the studies'.
            along = _logit_range(specificity[members])
            across = second - sd2 / sd1 * (_logit_range(sensitivity[members])[::-1] - first)
            logits = np.linspace(max(along[0], across[0]), min(along[1], across[1]), 200)
            ax.plot(
                *special.expit([logits, first - sd1 / sd2 * (logits - second)]),
                color=colour,
                linewidth=1.5,
            )
            keys["Summary curve"] = {"linestyle": "-"}
        for kind, line in _REGIONS.items():
            if kind == "prediction" and not (prediction and fit.estimates_tau2):
                continue
            # Extreme counts have no region.
            with contextlib.suppress(DataError):
                centre, root = fit.results._ellipse(rows, kind, alpha)
                y, x = special.expit(centre[:, None] + root @ [circle.real, circle.imag])
                ax.plot(x, y, color=colour, linestyle=line, linewidth=1.1)
                keys[f"{text.level(alpha)} {kind} region"] = {"linestyle": line}
    for words, look in keys.items():
        ax.plot([], [], color=GREY, label=words, **look)
    ax.plot([1, 0], [0, 1], color=GREY, linewidth=0.5, zorder=0)
    ax.set(xlim=(1, 0), ylim=(0, 1), aspect="equal")
    legend = ax.legend(loc="lower left", bbox_to_anchor=(1.03, 0), frameon=False, fontsize="small")
    for entry in legend.get_texts():
        entry.set(**style.PLAIN)
    return style.whole(ax)


def _logit_range(shares: Array) -> Array:
    return special.logit(np.clip([shares.min(), shares.max()], 1e-3, 1 - 1e-3))
