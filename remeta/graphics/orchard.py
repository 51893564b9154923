"""Plots for more effects than a forest plot can show: the orchard and the caterpillar."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import Averaging, MeasureName, MethodName, PredictionName
from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale, TransformChoice
from ..effect_sizes.transforms import NaturalScale
from ..exceptions import DataError, listing
from ..inference.base import Draws, Seed, quantile
from ..inputs.grid import At, ReferenceGrid, Term, columns_of, factors_of
from ..messages import Option
from ..results import means, text
from ..results.figures import decimals_of, with_limits
from ..results.fitted import Results
from ..results.presentation import ALPHA
from ..results.protocols.estimands import PooledEffect
from ..results.protocols.fit import Fit
from ..results.protocols.prose import Prose
from ..results.protocols.study_rows import StudyRows
from ..validation import check_alpha
from . import style
from .style import BLUE, GREY, INK, PLAIN, RED, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = (BLUE, "#E69F00", "#009E73", "#CC79A7", "#56B4E9", RED)
# More marks are drawn as a picture within a vector file, which keeps it small.
_MOST_VECTORS = 1500
_MOST_LEVELS = 60
_FEW_EFFECTS = 8
# A circle stops growing at so many times the median precision.
_MOST_PRECISE = 4


def _natural(fit: Fit, transform: TransformChoice) -> Scale:
    """Return the fit's own scale, or else its measure's natural one."""
    scale = fit.scale.under(transform)
    # The way back from Freeman and Tukey's scale needs the studies' sizes.
    if transform is None and scale.transform is None and scale.measure not in (None, "ft"):
        return replace(
            scale.under(NaturalScale(cast(MeasureName, scale.measure))), label=scale.label
        )
    return scale


def _swarm(x: Array) -> Array:
    """Return offsets within ±1 that follow the density of x, and part neighbours without chance."""
    if not np.ptp(x):
        density = np.ones(len(x))
    else:
        from scipy.ndimage import gaussian_filter1d

        counts, edges = np.histogram(x, 256)
        spread = np.subtract(*np.percentile(x, [75, 25])) or np.std(x)
        width = max(0.7 * spread * len(x) ** -0.2 / (edges[1] - edges[0]), 1)
        smooth = gaussian_filter1d(counts.astype(float), width, mode="constant")
        density = np.interp(x, (edges[1:] + edges[:-1]) / 2, smooth / smooth.max())
    golden = (np.argsort(np.argsort(x)) * (np.sqrt(5) - 1) / 2 + 0.5) % 1
    offsets = (2 * golden - 1) * density * min(0.4 + len(x) / 30, 1)
    if len(x) > _FEW_EFFECTS:
        return offsets
    # A few would hide under the bar of the mean.
    return np.where(offsets > 0, 0.45, -0.45) + 0.5 * offsets


def plot_orchard(
    res: Results,
    term: Term = None,
    *,
    at: At = None,
    weights: Averaging = "equal",
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    prediction: bool | PredictionName = True,
    xlabel: str | None = None,
    xlim: tuple[float, float] | None = None,
    seed: Seed = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw each level's effects as a swarm, under its marginal mean and both of its intervals.

    A circle's area follows its precision, one over the standard error. The idea is that of
    Nakagawa et al., in Research Synthesis Methods (doi:10.1002/jrsm.1424).

    Parameters
    ----------
    res : results
    term : str or list of str, optional
        One or more factors; by default the model's first, or all effects together if it has none.
        A number may be among them if `at` has its values. Each effect is drawn at the nearest.
    at, weights
        As in ``res.marginal_means``.
    method, alpha, prediction, seed
        As in `plot_forest`.
    transform : callable or False, optional
        By default the natural scale, if the fit knows its measure. False is that of the model.
    xlabel : str, optional
    xlim : pair of float, optional
        The range of the axis, as shown. The plot says how many effects lie beyond it.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_orchard")
    fit.need("study effects", "plot_orchard")
    frame, members = _levels(fit, term, at, weights, method, alpha, prediction, Draws(seed=seed))
    axis = Axis(_natural(fit, transform))
    count = len(frame)
    size = (7.6, 1.45 + max(min(0.85, 14 / count), 0.42) * max(count, 2.2))
    ax = style.axes(ax, xlabel or axis.label(fit.studies.yname), "", size)
    x = _shown_effects(fit, axis)
    own = fit.model.var**-0.5
    ceiling = float(f"{_MOST_PRECISE * np.median(own):.1g}")
    precision = np.minimum(own, ceiling)
    busiest = members.sum(axis=1).max()
    largest = np.clip(9000 / busiest**0.85, 30, 230)
    scale = largest / np.percentile(precision, 98)
    for row, inside in enumerate(members & StudyRows.of(fit).shown):
        if inside.any():
            ax.scatter(
                x[inside],
                row + 0.42 * _swarm(axis.even(x[inside])),
                np.clip(scale * precision[inside], 1.5, 4 * largest),
                color=_COLOURS[row % len(_COLOURS)],
                alpha=float(np.clip(8 / busiest**0.5, 0.25, 0.55)),
                linewidths=0,
                rasterized=len(x) > _MOST_VECTORS,
            )
    _means(ax, fit, frame, axis)
    for value in _round_values(precision):
        label = f"1/SE {'≥' if value >= ceiling else '='} {value:g}"
        ax.scatter([], [], scale * value, GREY, alpha=0.5, linewidths=0, label=label)
    names = [textwrap.fill(style.one_line(name), 24) for name in _names(fit, frame.index)]
    ax.set_yticks(range(count), names, **PLAIN)
    ax.set_ylim(count - 0.45, -0.55)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    _finish(ax, axis, xlim, x[members.any(axis=0) & StudyRows.of(fit).shown])
    return style.whole(ax)


def _levels(
    fit: Fit,
    term: Term,
    at: At,
    weights: str,
    method: str | None,
    alpha: float,
    prediction: bool | str,
    draws: Draws,
) -> tuple[pd.DataFrame, Array]:
    """Return the means, and which effects belong to each."""
    studies = fit.studies
    if studies.formula is None and not fit.has_moderators and term is None:
        everything = np.ones((1, len(studies.y)), dtype=bool)
        grid = ReferenceGrid(pd.Index(["Overall"]), studies.exog[:1], everything, [{}])
    else:
        factors = factors_of(studies)
        columns = columns_of(studies, factors[:1] if term is None else term)
        if isinstance(at, Mapping):
            # Several values of a number each get their rows.
            varied = (name for name, values in at.items() if np.ndim(cast(ArrayLike, values)))
            columns += [name for name in varied if name not in (*factors, *columns)]
        numbers = [name for name in columns if name not in factors]
        if lacking := [
            n for n in numbers if at is None or (isinstance(at, Mapping) and n not in at)
        ]:
            raise DataError(
                f"{listing(lacking)} is a number, and has no levels. Use plot_bubble, or give its "
                "values with ",
                Option("at"),
                ".",
            )
        grid = means.grid_of(fit, columns, at, weights, "plot_orchard")
        for name in numbers:
            places = np.array([values[name] for values in grid.values], dtype=float)
            gaps = np.abs(places[:, None] - studies.moderators[name].to_numpy(float))
            is_nearest = places[:, None] == places[gaps.argmin(axis=0)]
            grid = grid._replace(members=grid.members & is_nearest)
    if len(grid.rows) > _MOST_LEVELS:
        raise DataError(
            f"{len(grid.rows)} levels are too many to read. Name at most {_MOST_LEVELS} with at=."
        )
    return means.marginal_means(fit, grid, method, alpha, prediction, draws), grid.members


def _names(fit: Fit, cells: pd.Index) -> list[str]:
    """Return the label of each row, in which a number has the name of its moderator."""
    factors = [None, *factors_of(fit.studies)]
    return [
        ", ".join(
            f"{name} = " * (name not in factors) + means.label_of(part)
            for name, part in zip(cells.names, cell if cells.nlevels > 1 else [cell], strict=True)
        )
        for cell in cells
    ]


def _shown_effects(fit: Fit, axis: Axis, offset: Array | float = 0.0) -> Array:
    effects = fit.studies.y + offset
    if axis.scale.measure == "ft":
        pairs = zip(effects, fit.model.var[:, None], strict=True)
        effects = np.array([axis.scale.at_own_size(y, var) for y, var in pairs])
    return axis(effects)


def _round_values(precision: Array) -> list[float]:
    return sorted({float(f"{value:.1g}") for value in np.percentile(precision, [10, 100])})


def _means(ax: Axes, fit: Fit, frame: pd.DataFrame, axis: Axis) -> None:
    from matplotlib.patheffects import withStroke

    values = frame[["estimate", "ci_lower", "ci_upper", "pi_lower", "pi_upper"]].to_numpy()
    # An infinite limit is only written.
    shown = axis(np.where(np.isinf(values), np.nan, values))
    rows = np.arange(len(frame))
    halo = [withStroke(linewidth=3, foreground="white")]
    how = Prose.of(fit).robustly(fit.method(frame.attrs["method"]).label)
    level = text.level(frame.attrs["alpha"])
    ax.plot(shown[:, 0], rows, "o", color=INK, markerfacecolor="white", zorder=6, label="Mean")
    ax.hlines(
        rows, shown[:, 1], shown[:, 2], INK, linewidth=4, zorder=5, label=f"{level} CI ({how})"
    )
    if name := frame.attrs["prediction"]:
        label = f"Prediction interval ({name})"
        ax.hlines(
            rows,
            shown[:, 3],
            shown[:, 4],
            INK,
            linewidth=1.2,
            path_effects=halo,
            zorder=4,
            label=label,
        )
    each = [decimals_of(line, axis.log) for line in np.sort(axis(values[:, :3]))[:, [1, 0, 2]]]
    decimals = int(np.ceil(np.median(each)))
    for row, level_values, studies, effects in zip(
        rows, values, frame["studies"], frame["effects"], strict=True
    ):
        size = text.count(studies, "study", "studies")
        if fit.clusters:
            size = f"{text.count(effects, 'effect', 'effects')}, {size}"
        words = f"{with_limits(level_values, axis.scale, decimals)}\n{size}"
        ax.text(
            1.01, int(row), words, va="center", fontsize=8.5, transform=ax.get_yaxis_transform()
        )


def _finish(ax: Axes, axis: Axis, xlim: tuple[float, float] | None, x: Array) -> None:
    if axis.scale.null is not None:
        ax.axvline(float(axis(axis.scale.null)), color=GREY, linestyle=":", linewidth=0.9, zorder=0)
    if axis.log:
        ax.set_xscale("log")
    if xlim is not None:
        ax.set_xlim(xlim)
        if beyond := int(np.sum((x < min(xlim)) | (x > max(xlim)))):
            ax.set_xlabel(f"{ax.get_xlabel()} ({beyond:,} beyond the axis)", **PLAIN)
    axis.apply(ax, "x")
    style.legend(ax, 2)


def plot_caterpillar(
    res: Results,
    *,
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    prediction: bool | PredictionName = True,
    xlabel: str | None = None,
    xlim: tuple[float, float] | None = None,
    seed: Seed = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw every effect with its interval, in the order of their size, above the pooled effect.

    Parameters
    ----------
    res : results
        With moderators there is no pooled effect, and the effects stand alone.
    method, alpha, transform, prediction, xlabel, xlim, seed, ax
        As in `plot_orchard`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_caterpillar")
    fit.need("study effects", "plot_caterpillar")
    alpha = check_alpha(fit.presentation.level(alpha))
    axis = Axis(_natural(fit, transform))
    half = quantile(alpha / 2) * np.sqrt(fit.model.var)
    order = np.flatnonzero(StudyRows.of(fit).shown)[
        np.argsort(fit.studies.y[StudyRows.of(fit).shown], kind="stable")
    ]
    x, lower, upper = (_shown_effects(fit, axis, side * half)[order] for side in (0, -1, 1))
    count = len(order)
    ranks = np.arange(1, count + 1)
    ylabel = f"{count:,} effects, in order"
    ax = style.axes(ax, xlabel or axis.label(fit.studies.yname), ylabel, (6.4, 5.2))
    many = count > _MOST_VECTORS
    width = float(np.clip(170 / count, 0.25, 1.2))
    label = f"Effects, with {text.level(alpha)} CI"
    ax.hlines(ranks, lower, upper, "#8FBEDB", linewidth=width, rasterized=many, label=label)
    ax.plot(x, ranks, "o", color=BLUE, markersize=max(3 * width, 1), mew=0, rasterized=many)
    if not fit.has_moderators:
        chosen = fit.interval_method(None) if method is None else fit.method(method)
        pooled = PooledEffect.of(fit, chosen, alpha, Draws(seed=seed), prediction)
        centre, low, high, *new_study = axis(pooled.values)
        y = -0.05 * count
        corners = y + 0.022 * count * np.array([0, 1, 0, -1])
        label = f"Pooled: {with_limits(pooled.values, axis.scale)}"
        ax.fill([low, centre, high, centre], corners, color=INK, zorder=4, label=label)
        if new_study:
            label = f"Prediction interval ({pooled.prediction})"
            ax.plot(new_study, [y, y], color=RED, linewidth=2, solid_capstyle="butt", label=label)
    ax.set_yticks([])
    _finish(ax, axis, xlim, x)
    return style.whole(ax)
