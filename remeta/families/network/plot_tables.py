"""A network's league table and its ranks, as pictures."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from ...choices import Better, MethodName
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import TransformChoice
from ...graphics import style
from ...graphics.style import BLUE, GREY, INK, PLAIN, RED
from ...inference.base import Seed
from ...results import text
from ...results.credible import PriorChoice
from ...results.figures import as_shown
from ...results.fitted import Results
from ...results.presentation import ALPHA
from ...results.protocols.prose import Prose
from .names import check_count_of
from .protocols import network_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In points.
_FONT = 8.0
_CELL_HEIGHT = 30.0
_LEAST_WIDTH = 330.0
# With more treatments, the probabilities of the ranks are shades.
_MOST_BARS = 14


def plot_league(
    res: Results,
    *,
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    better: Better | None = None,
    at: Mapping[str, object] | None = None,
    seed: Seed = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw each row's treatment against each column's; by P-score, if `better` is known.

    The shade of a cell follows its estimate. It is bold if its interval excludes no effect.

    Parameters
    ----------
    res : NetworkResults
    method, alpha, transform, seed
        As in `plot_forest`.
    better, at
        As in ``res.ranking``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    from matplotlib.colors import LinearSegmentedColormap

    from ...graphics.figure import new_figure, text_width

    fit = network_fit(res, "plot_league")
    scale = fit.scale.under(transform)
    names = fit.model.treatments
    _check_size("A picture of the league table", names, "league_table()")
    if better or fit.presentation.better:
        names = list(fit.results.ranking(better, at=at).index)
    frame = fit.results.comparisons(method, alpha, prediction=False, at=at, seed=seed)
    count = len(names)
    estimates = np.full((count, count), np.nan)
    cells = {}
    for (treatment, versus), values in zip(frame.index, frame.to_numpy(float)[:, :3], strict=True):
        place = names.index(treatment), names.index(versus)
        estimates[place] = values[0]
        if np.isnan(values[0]):
            continue
        estimate, lower, upper = as_shown(values, scale)
        cells[place] = f"{estimate}\n{lower} to {upper}", values[1] * values[2] > 0
    for j, name in enumerate(names):
        cells[j, j] = textwrap.fill(style.one_line(name), 16, break_long_words=False), True
    lines = {line for words, _ in cells.values() for line in words.splitlines()}
    width = max(count * (max(text_width(line, _FONT, True) for line in lines) + 8), _LEAST_WIDTH)
    most_lines = max(words.count("\n") + 1 for words, _ in cells.values())
    height = count * max(_CELL_HEIGHT, 1.3 * _FONT * most_lines + 6)
    how = Prose.of(fit).analysis(fit.method(frame.attrs["method"]))
    key = textwrap.fill(
        f"{style.Axis(scale).label('Effect')} of the row against the column, with "
        f"{text.level(frame.attrs['alpha'])} CIs ({how}). Blue is higher and orange lower; "
        "bold CIs exclude no effect.",
        int(width / 4.6),
    )
    below = 12 + 1.25 * _FONT * len(key.splitlines())
    if ax is None:
        size = np.array([width + 8, height + below + 4])
        box = np.array([4, below, width, height]) / np.tile(size, 2)
        ax = new_figure((size[0] / 72, size[1] / 72), None).add_axes(tuple(box))
    reach = 1.7 * np.nanmax(np.abs(estimates)) or 1
    shades = LinearSegmentedColormap.from_list("league", [RED, "white", BLUE]).with_extremes(
        bad="#E8E8E8"
    )
    ax.pcolormesh(estimates, cmap=shades, vmin=-reach, vmax=reach, edgecolors="white", linewidth=1)
    ax.set(xlim=(0, count), ylim=(count, 0))
    ax.set_axis_off()
    for (row, column), (words, bold) in cells.items():
        weight = "bold" if bold else "normal"
        font = {"fontsize": _FONT, "fontweight": weight, "color": INK, **PLAIN}
        ax.text(column + 0.5, row + 0.5, words, ha="center", va="center", **font)
    font = {"fontsize": _FONT, "color": GREY, "va": "top", **PLAIN}
    ax.annotate(key, (0, 0), (0, -5), "axes fraction", "offset points", **font)
    return style.whole(ax)


def plot_rankogram(
    res: Results,
    *,
    better: Better | None = None,
    tau_prior: PriorChoice | None = None,
    at: Mapping[str, object] | None = None,
    seed: Seed = 0,
    ax: Axes | None = None,
) -> Figure:
    """Draw the probability of each rank as bars, with a row for each treatment.

    Parameters
    ----------
    res : NetworkResults
    better, tau_prior, at, seed
        As in ``res.rank_probabilities``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    from ...graphics.figure import text_width

    fit = network_fit(res, "plot_rankogram")
    _check_size("A plot of the ranks", fit.model.treatments, "rank_probabilities()")
    frame = fit.results.rank_probabilities(better, tau_prior, at=at, seed=seed)
    shares = frame.to_numpy()
    count = len(frame)
    names = [style.one_line(name) for name in frame.index]
    best = better or fit.presentation.better or "higher"
    if count > _MOST_BARS:
        return _shaded_ranks(shares, names, best, ax)
    size = (
        max(text_width(name, 9) for name in names) / 72 + max(0.33 * count, 3.6) + 0.4,
        0.8 + max(0.38 * count, 2.2),
    )
    ax = style.axes(ax, f"Rank, if {best} is better; probabilities in %", "", size)
    ranks = np.arange(1, count + 1)
    for row, probabilities in enumerate(shares):
        floor = count - 1 - row
        heights = 0.66 * probabilities / shares.max()
        ax.bar(ranks, heights, 0.8, floor, color=BLUE)
        ax.axhline(floor, color=GREY, linewidth=0.5)
        for rank in np.flatnonzero(probabilities >= 0.005):
            place = (ranks[rank], floor + heights[rank] + 0.02)
            ax.text(
                *place, f"{100 * probabilities[rank]:.0f}", ha="center", va="bottom", fontsize=8
            )
    ax.set_yticks(count - ranks + 0.3, names, fontsize=9, **PLAIN)
    ax.set(xticks=ranks, xlim=(0.4, count + 0.6), ylim=(0, count))
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    return style.whole(ax)


def _shaded_ranks(shares: Array, names: list[str], best: str, ax: Axes | None) -> Figure:
    """Draw the probabilities of many ranks as a grid of shades."""
    count = len(names)
    label = f"Rank, if {best} is better. The darkest shade is a probability of {shares.max():.0%}"
    ax = style.axes(ax, label, "", (6.8, 0.8 + 0.125 * count))
    edges = np.arange(count + 1) + 0.5
    for row, probabilities in enumerate(shares / shares.max(), 1):
        likely = np.flatnonzero(probabilities > 0.01)
        colours = [(0.0, 0.45, 0.7, float(share)) for share in probabilities[likely]]
        ax.broken_barh([(edges[j], 1) for j in likely], (row - 0.5, 1), facecolors=colours)
    ax.set_yticks(
        edges[:-1] + 0.5,
        [textwrap.shorten(name, 40, placeholder="…") for name in names],
        fontsize=8,
        **PLAIN,
    )
    ax.set(xlim=(0.5, count + 0.5), ylim=(count + 0.5, 0.5))
    ax.tick_params(axis="y", length=0)
    return style.whole(ax)


def _check_size(what: str, treatments: list[str], table: str) -> None:
    what += f" for {len(treatments)} treatments"
    check_count_of(what, len(treatments), "MAX_PLOTTED_TREATMENTS", f"Use the table of {table}.")
