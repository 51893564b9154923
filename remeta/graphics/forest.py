"""The forest plot: one set of axes, with the intervals between two blocks of text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.linalg import Array
from ..effect_sizes import inverse_arcsine, inverse_logit
from ..exceptions import DataError, check_alpha, check_count
from ..inference.base import Draws
from ..results import text
from ..results.prediction import Transform
from ..results.view import view
from . import forest_rows, style
from .forest_rows import Row
from .style import BLUE, GREY, INK, PALE, PLAIN, RED, Scale

# In points.
_FONT, _ROW, _GAP, _PANEL, _MARGIN, _BELOW = 9.0, 15.5, 14.0, 250.0, 8.0, 40.0
_BOLD = ("heading", "pooled")


def plot_forest(
    res: Any,
    *,
    method: str | None = None,
    alpha: float = 0.05,
    transform: Transform | None = None,
    columns: Any = None,
    by: Any = None,
    order: Any = None,
    methods: Any = None,
    coefficient: Any = None,
    weights: bool = True,
    prediction: bool | str = True,
    null: float | None = 0.0,
    xlim: tuple[float, float] | None = None,
    xlabel: str | None = None,
    digits: int | None = None,
    reps: int | None = None,
    seed: Any = None,
    ax: Any = None,
    aggregate: bool | None = None,
) -> Any:
    """Draw each study's effect and interval, with the pooled effect or the fitted values.

    Parameters
    ----------
    res : results
    method : str, optional
        For the diamonds; by default the small-sample method of ``summary``.
    alpha : float
        One minus the confidence level.
    transform : callable, optional
        A back-transform. ``numpy.exp`` gives a log axis.
    columns : list or dict, optional
        More columns of text: their names, or headings with a name or values for each.
    by : str or array_like, optional
        Subgroups, each with its own diamond.
    order : str or array_like, optional
        A column, or values, to sort the studies by.
    methods : True or list, optional
        Add one row per method: the usual ones, or a list as in `compare_methods`.
    coefficient : str, optional
        What those rows show; by default the last coefficient.
    weights : bool
        Whether to show the weights.
    prediction : bool or {"integrated", "textbook"}
        The prediction interval. True draws the integrated one where that applies.
    null : float or None
        Where to draw the reference line, on the scale of the model. Proportions have none at 0.
    xlim : pair of float, optional
        The range of the axis, as shown. An interval that leaves it ends in an arrow.
    xlabel : str, optional
    digits : int, optional
        Decimals in the text; by default enough for the intervals.
    reps, seed : int, optional
        For resampling methods.
    ax : matplotlib.axes.Axes, optional
        Axes for the whole plot, text included, which shrinks if it must. By default a new figure
        of the right size.
    aggregate : bool, optional
        For dependent effects: one row for each cluster, with the pooled effect of its rows. By
        default a multilevel model gets that from 100 rows up.

    Returns
    -------
    matplotlib.figure.Figure
    """
    from .figure import text_width

    fit, scale, alpha = view(res, "plot_forest"), Scale(transform), check_alpha(alpha)
    studies, draws = fit.studies, Draws(reps, seed).frozen()
    if not isinstance(columns, dict):
        columns = {
            name: name for name in ([columns] if isinstance(columns, str) else columns or ())
        }
    extra = [studies.column(spec, "columns") for spec in columns.values()]
    rows = forest_rows.build(fit, method, alpha, extra, by, order, prediction, draws, aggregate)
    if methods:
        rows += forest_rows.method_rows(fit, methods, coefficient, alpha, draws)
    if null == 0 and transform in (inverse_logit, inverse_arcsine):
        null = None
    low, high = _range(rows, scale, null, xlim)

    if any(row.kind == "study" and len(row.cells) > len(columns) for row in rows):
        columns = {"Effects": None, **columns}
    left = [["Study", *(row.label for row in rows)]]
    for j, heading in enumerate(columns):
        left.append([style.one_line(heading), *(row.cells[j] if row.cells else "" for row in rows)])
    right = _numbers(rows, scale, alpha, digits, weights)
    bold = [True, *(row.kind in _BOLD for row in rows)]
    table = [
        [text_width(c, _FONT, b) for c, b in zip(column, bold, strict=True)]
        for column in left + right
    ]
    widths = _widths(np.array(table), rows, len(left))
    edges = np.cumsum([0, *(np.insert(widths, len(left), _PANEL) + _GAP)])
    width, height = edges[-1] - _GAP, _ROW * (len(rows) + 1.7)

    ax, shrink = _canvas(ax, width, height)
    start = edges[len(left)]
    per_point = (high - low) / _PANEL
    ax.set(xscale="log" if scale.log else "linear", ylim=(len(rows) + 0.7, -0.7), yticks=[])
    ax.set_xlim(scale.uneven([low - start * per_point, low + (width - start) * per_point]))
    places = [*edges[: len(left)], *(edges[len(left) + 2 :] - _GAP)]
    font = {
        "fontsize": _FONT * shrink,
        "va": "center",
        "transform": ax.get_yaxis_transform(),
        **PLAIN,
    }
    for j, (place, column) in enumerate(zip(places, left + right, strict=True)):
        for y, words in enumerate(column):
            if words:
                ha, weight = "left" if j < len(left) else "right", "bold" if bold[y] else "normal"
                ax.text(place / width, y, words, ha=ha, fontweight=weight, color=INK, **font)
    ax.axhline(0.5, color=INK, linewidth=0.8)

    panel = _Panel(ax, scale, low, high, shrink)
    heaviest = max(row.weight or 0 for row in rows if row.kind in ("study", "filled"))
    for y, row in enumerate(rows, 1):
        panel.draw(row, y, heaviest)
        if y % 2 == 0 and row.kind in ("study", "filled"):
            ax.axhspan(y - 0.5, y + 0.5, color="#F4F4F4", linewidth=0, zorder=0)
    if null is not None and low <= scale.even(scale(null)) <= high:
        ax.plot(
            scale([null, null]),
            [0.5, len(rows) + 0.7],
            color=GREY,
            linewidth=0.8,
            linestyle=":",
            zorder=1,
        )
    ends = scale.uneven([low, high])
    ax.spines[["top", "left", "right"]].set_visible(False)
    ax.spines["bottom"].set_bounds(*ends)
    ax.set_xticks(*scale.ticks(*ends), fontsize=_FONT * shrink)
    ax.set_xticks([], minor=True)
    ax.grid(False)
    label = scale.label(studies.yname) if xlabel is None else xlabel
    ax.set_xlabel(label, x=(start + _PANEL / 2) / width, fontsize=_FONT * shrink, **PLAIN)
    return style.whole(ax)


def _canvas(ax: Any, width: float, height: float) -> tuple[Any, float]:
    """The axes, and the factor by which everything must shrink to fit them."""
    from .figure import new_figure

    if ax is not None:
        box = ax.get_window_extent()
        return ax, min(
            1, *(72 / ax.figure.dpi * np.array([box.width / width, box.height / height]))
        )
    size = np.array([width + 2 * _MARGIN, height + _MARGIN + _BELOW])
    figure = new_figure((size[0] / 72, size[1] / 72), None)
    figure.set_layout_engine("none")
    left, bottom, wide, tall = np.array([_MARGIN, _BELOW, width, height]) / np.tile(size, 2)
    return figure.add_axes((left, bottom, wide, tall)), 1.0


def _widths(table: Array, rows: list[Row], count: int) -> Array:
    """The width of each column. A label may run on under the `count` left columns, if empty."""
    widths = table.max(axis=1)
    if count > 1:
        own = table[0, [True, *(bool(row.cells) for row in rows)]].max()
        widths[0] = max(own, widths[0] - (widths[1:count] + _GAP).sum())
    return widths


def _numbers(
    rows: list[Row], scale: Scale, alpha: float, digits: int | None, weights: bool
) -> list[list[str]]:
    """The columns on the right, each with its heading."""
    if digits is None:
        with np.errstate(invalid="ignore"):
            typical = np.median(
                [
                    np.ptp(scale(row.values[1:]))
                    for row in rows
                    if row.kind == "study" and row.values is not None
                ]
            )
        digits = int(np.clip(1 - np.floor(np.log10(typical)), 2, 12)) if 0 < typical < np.inf else 2
    check_count("digits", digits, 0)

    def number(value: float) -> str:
        if scale.log and value < 0.5 * 10.0**-digits:
            return f"<{10.0**-digits:.{digits}f}"
        return style.minus(f"{value:.{digits}f}" if abs(value) < 1e9 else f"{value:.3g}")

    def interval(values: Array | None) -> str:
        if values is None:
            return ""
        centre, limits = scale(values[0]), np.sort(scale(values[1:]))
        parts = [] if np.isnan(centre) else [number(float(centre))]
        return " ".join(
            parts
            + ([] if np.isnan(limits).any() else [f"[{number(limits[0])}, {number(limits[1])}]"])
        )

    columns = [[f"Estimate [{text.level(alpha)} CI]", *(interval(row.values) for row in rows)]]
    if any(row.fitted is not None for row in rows):
        columns.append(
            [f"Fitted [{text.level(alpha)} CI]", *(interval(row.fitted) for row in rows)]
        )
    if weights:
        columns.append(
            ["Weight", *("" if row.weight is None else f"{row.weight:.1%}" for row in rows)]
        )
    return columns


def _range(rows: list[Row], scale: Scale, null: float | None, xlim: Any) -> tuple[float, float]:
    """The ends of the axis on its even scale. A few very wide intervals do not squeeze the rest."""
    if xlim is not None:
        if np.shape(xlim) != (2,) or not (0 if scale.log else -np.inf) < xlim[0] < xlim[1] < np.inf:
            raise DataError(f"xlim must be (low, high), and positive on a log axis, not {xlim!r}.")
        return float(scale.even(xlim[0])), float(scale.even(xlim[1]))
    values = np.array([v for row in rows for v in (row.values, row.fitted) if v is not None])
    values = values if scale.log else scale(values)
    centres = np.append(values[:, 0], [] if null is None else scale.even(scale(null)))
    studies = values[: sum(row.kind == "study" for row in rows)]
    reach = max(
        np.nanmax(centres) - np.nanmin(centres),
        2 * np.nanmedian(np.abs(studies[:, 2] - studies[:, 1])),
    )
    everything = np.append(values, centres).clip(
        np.nanmin(centres) - reach, np.nanmax(centres) + reach
    )
    low, high = np.nanmin(everything), np.nanmax(everything)
    if scale.log and max(-low, high) > 40:
        raise DataError(
            "These effects are too large to be logarithms of ratios. Leave out transform."
        )
    return low - 0.03 * (high - low), high + 0.03 * (high - low)


@dataclass(frozen=True)
class _Panel:
    """The middle of the plot, from `low` to `high` on the even scale."""

    ax: Any
    scale: Scale
    low: float
    high: float
    shrink: float

    def draw(self, row: Row, y: int, heaviest: float) -> None:
        if row.fitted is not None:
            self._diamond(
                row.fitted, y, 0.3, facecolor=PALE, edgecolor=GREY, zorder=1.5, gid="fitted"
            )
        if row.values is None:
            return
        if row.kind in ("pooled", "group"):
            face = BLUE if row.kind == "pooled" else "white"
            self._diamond(
                row.values, y, 0.36, facecolor=face, edgecolor=BLUE, zorder=3, gid=row.kind
            )
            return
        colour, thickness = {"prediction": (RED, 3.0), "method": (BLUE, 1.2)}.get(
            row.kind, (INK, 1.0)
        )
        centre, *limits = self._clipped(row.values, y, colour)
        self.ax.plot(
            limits, [y, y], color=colour, linewidth=thickness * self.shrink, solid_capstyle="butt"
        )
        if centre == self.scale(row.values[0]):
            size = (
                4.5
                if row.weight is None
                else max(9.5 * np.sqrt(max(row.weight, 0) / heaviest), 2.0)
            )
            face, marker = (
                "white" if row.kind == "filled" else colour,
                "o" if row.weight is None else "s",
            )
            self.ax.plot(
                centre, y, marker, color=colour, markerfacecolor=face, markersize=size * self.shrink
            )

    def _clipped(self, values: Array, y: int, colour: str) -> Array:
        """Shown values within the axis, with an arrow at each end that they pass."""
        shown, (low, high) = self.scale(values), self.scale.uneven([self.low, self.high])
        for end, marker, beyond in ((low, "<", shown < low), (high, ">", shown > high)):
            if beyond.any():
                self.ax.plot(
                    end, y, marker, color=colour, markersize=5 * self.shrink, zorder=4, gid="arrow"
                )
        return shown.clip(low, high)

    def _diamond(self, values: Array, y: int, half: float, **look: Any) -> None:
        centre, lower, upper = self._clipped(values, y, look["edgecolor"])
        self.ax.fill(
            [lower, centre, upper, centre], [y, y - half, y, y + half], linewidth=0.8, **look
        )
