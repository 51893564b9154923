"""The funnel plot."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np

from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale, TransformChoice
from ..exceptions import DataError
from ..inference.base import quantile
from ..results import text
from ..results.fitted import Results
from ..results.presentation import ALPHA
from ..results.protocols.fit import Fit
from ..validation import check_alpha, choose
from . import style
from .style import BLUE, INK, RED, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CONTOURS = {0.01: "#E9E9E9", 0.05: "#C9C9C9", 0.1: "white"}


class FunnelPoints(NamedTuple):
    """Effects less their own pooled ones, with their standard errors, and the name of the axis."""

    centred: Array
    se: Array
    label: str


def plot_funnel(
    res: Results,
    *,
    contours: bool = True,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    xlabel: str | None = None,
    ax: Axes | None = None,
    order: Sequence[str] | None = None,
    yaxis: Literal["se", "precision"] = "se",
) -> Figure:
    """Draw effects against their standard errors. With moderators, it draws the residuals.

    Parameters
    ----------
    res : results
        Studies that `trim_and_fill` has added are drawn hollow.
    contours : bool
        Whether to shade where a study's own two-sided p-value is 0.01 to 0.05, and 0.05 to 0.1.
        Residuals get no contours.
    alpha : float
        For the funnel around the estimate, which shows sampling error alone.
    transform : callable or False, optional
        As in `plot_forest`.
    xlabel : str, optional
    ax : matplotlib.axes.Axes, optional
    order : list of str
        For a network, its treatments from the oldest to the newest. Each trial's newer treatment
        is set against its older, less their pooled direct estimate. Treatments that are not
        listed count as the newest, and pairs of those are left out.
    yaxis : {"se", "precision"}
        The precision is one over the standard error.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_funnel")
    points = fit.family.funnel(fit, order) if fit.family.funnel else None
    if points is None:
        fit.need("study effects", "plot_funnel")
        if order is not None:
            raise DataError("order is for a network. Leave it out.")
    alpha = check_alpha(fit.presentation.level(alpha))
    z = quantile(alpha / 2)
    results = fit.results
    moderated = fit.has_moderators
    name = fit.studies.yname
    se = np.sqrt(results.model.var) if points is None else points.se
    shown = fit.scale.under(transform)
    if moderated:
        # Of residuals, only ratios mean something on another axis.
        shown = Scale(transform=np.exp if shown.is_ratio else None)
    axis = Axis(shown)
    y, centre = (results.resid, 0.0) if moderated else (results.endog, results.fittedvalues[0])
    if points is not None:
        y, xlabel = points.centred, xlabel or points.label
    is_precision = choose("yaxis", yaxis, ("se", "precision")) == "precision"
    ylabel = "Precision (1 / standard error)" if is_precision else "Standard error"
    ax = style.axes(ax, xlabel or axis.label(f"residual of {name}" if moderated else name), ylabel)
    # The standard errors along the lines, and where they and the studies are drawn.
    depth = np.linspace(0, 1.06 * se.max(), 50)
    levels, heights, ylim = depth, se, (depth[-1], 0.0)
    reach = np.array([min(y.min(), centre - z * depth[-1]), max(y.max(), centre + z * depth[-1])])
    if is_precision:
        depth = np.geomspace(se.min() / 1.06, 100 * se.max(), 300)
        levels, heights, ylim = 1 / depth, 1 / se, (0.0, 1 / depth[0])
    real = len(y) - fit.studies.n_filled
    ax.plot(
        axis(y[:real]),
        heights[:real],
        "o",
        color=BLUE,
        markeredgecolor="white",
        markeredgewidth=0.5,
        label="Study",
        zorder=3,
    )
    if real < len(y):
        ax.plot(
            axis(y[real:]),
            heights[real:],
            "s",
            color=RED,
            markerfacecolor="white",
            label="Filled",
            zorder=3,
        )
    ax.axvline(
        float(axis(centre)),
        color=INK,
        linewidth=0.9,
        label="Fitted value" if moderated else "Estimate",
    )
    for side, label in ((-z, None), (z, f"{text.level(alpha)} pseudo-confidence limits")):
        ax.plot(
            axis(centre + side * depth),
            levels,
            color=INK,
            linestyle="--",
            linewidth=0.9,
            label=label,
        )
    if contours and not moderated and shown.null == 0:
        for (level, colour), label in zip(
            _CONTOURS.items(), ("0.01 < p < 0.05", "0.05 < p < 0.1", None), strict=True
        ):
            half = quantile(level / 2) * depth
            ax.fill_betweenx(
                levels, axis(-half), axis(half), color=colour, linewidth=0, label=label, zorder=0
            )
    ax.set(xlim=np.sort(axis(reach + np.ptp(reach) * np.array([-0.05, 0.05]))), ylim=ylim)
    axis.apply(ax, "x")
    style.legend(ax)
    return style.whole(ax)
