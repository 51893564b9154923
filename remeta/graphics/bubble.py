"""The bubble plot: effects against a moderator, with the fit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..choices import MethodName, PredictionName
from ..core.numerics.linalg import Array
from ..effect_sizes.scale import TransformChoice
from ..exceptions import DataError, listing, suggest
from ..inference.base import Draws, Seed
from ..inference.table import Method
from ..inputs.grid import is_factor
from ..inputs.new_data import design_rows
from ..inputs.studies import Studies
from ..inputs.types import Column
from ..results import text
from ..results.fitted import Results
from ..results.prediction import Prediction
from ..results.presentation import ALPHA
from ..results.protocols.fit import Fit
from ..results.protocols.predictions import Predictions
from ..results.protocols.prose import Prose
from . import style
from .style import BLUE, GREY, INK, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_PLACES = np.array([0, 9, 19, 30, 40, 50, 59])
_MOST_GROUPS = 8


def _band(line: Array, at: Array, limits: Array) -> Array:
    """Return a confidence band along a line.

    Limits along a line from those `at` some places. Their squared gaps are nearly a parabola.
    """
    from scipy.interpolate import CubicSpline

    if len(at) == len(line):
        return limits
    if not np.isfinite(limits).all():
        return np.full((len(line), 2), np.nan)
    squares = CubicSpline(at, (limits - line[at, None]) ** 2)(np.arange(len(line)))
    return line[:, None] + np.sqrt(squares.clip(0)) * [-1, 1]


def plot_bubble(
    res: Results,
    moderator: str | None = None,
    *,
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    prediction: bool | PredictionName = True,
    seed: Seed = None,
    ax: Axes | None = None,
    by: Column | None = None,
) -> Figure:
    """Draw effects against a moderator, with the fit and its confidence and prediction bands.

    A bubble's area follows its weight. The fit is averaged over the studies' other moderators.
    With a random slope or a variance for each level, the prediction band has the variance at each
    value, and the area follows the precision.

    Parameters
    ----------
    res : results
    moderator : str, optional
        A column that the formula uses, or a column of ``exog``; by default the first.
    method, alpha, transform, prediction, seed
        As in `plot_forest`.
    ax : matplotlib.axes.Axes, optional
    by : str or array_like, optional
        Groups, each with its own colour. If they are a moderator, each also has its own fit, over
        the range of its effects.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_bubble")
    fit.need("study effects", "plot_bubble")
    axis = Axis(fit.scale.under(transform))
    alpha = fit.presentation.level(alpha)
    studies = fit.studies
    chosen = fit.interval_method(None) if method is None else fit.method(method)
    is_moderator = isinstance(by, str) and studies.formula is not None and by in studies.moderators
    if moderator is None and is_moderator:
        moderator = next((str(name) for name in studies.moderators if name != by), None)
    name, column = _moderator(studies, moderator)
    groups = _groups(studies, by, name)
    drawing = _Bubbles(
        fit, style.axes(ax, name, axis.label(studies.yname)), axis, name, column, chosen, alpha
    )
    if not is_moderator:
        drawing.draw_fit(np.ones(len(column), dtype=bool), {}, None, prediction, seed)
    for j, (level, members) in enumerate(groups.items()):
        if is_moderator:
            drawing.draw_fit(members, {str(by): level}, j, prediction, seed, len(groups))
        is_named = isinstance(by, str) and not isinstance(level, str)
        label = f"{by!s} = {level}" if is_named else str(level)
        drawing.draw_effects(members, None if by is None else j, style.one_line(label))
    axis.apply(drawing.ax, "y")
    style.legend(drawing.ax, 2 if by is None else 3)
    return style.whole(drawing.ax)


def _groups(studies: Studies, by: Column | None, moderator: str) -> dict[object, Array]:
    """Return which effects each group has."""
    if by is None:
        return {"": np.ones(len(studies.y), dtype=bool)}
    codes, levels = pd.factorize(studies.complete_column(by, "by"), sort=True)
    if len(levels) > _MOST_GROUPS or (isinstance(by, str) and by == moderator):
        raise DataError(
            f"by needs another column than the axis has, with up to {_MOST_GROUPS} groups. Use "
            "one such, or plot_orchard."
        )
    return {level: codes == j for j, level in enumerate(levels)}


@dataclass(frozen=True)
class _Bubbles:
    """The axes of a bubble plot, with the moderator that runs along them."""

    fit: Fit
    ax: Axes
    axis: Axis
    name: str
    column: pd.Series
    method: Method
    alpha: float

    @cached_property
    def is_numeric(self) -> bool:
        """Whether the moderator has a line, and not levels."""
        return (
            pd.api.types.is_numeric_dtype(self.column)
            and not is_factor(self.fit.studies, self.name)
            and self.column.nunique() > 2
        )

    def _bands(
        self, values: list[Any], held: dict[str, object], prediction: bool | str, seed: Seed
    ) -> tuple[Array, dict[str, Array]]:
        """Return the fit at these values, and its intervals by their names."""
        fit, alpha = self.fit, self.alpha
        rows = _rows(fit.studies, self.name, values, held)
        # Where limits are slow to find, those of a straight line are taken at a few places.
        is_straight = np.allclose(np.diff(rows, 2, axis=0), 0, atol=1e-9 * np.abs(rows).max())
        is_sparse = fit.family.costly and self.is_numeric and is_straight
        at = _FEW_PLACES if is_sparse else np.arange(len(rows))
        line = rows @ np.asarray(fit.results.fe_params)
        mean = fit.results.get_prediction(rows[at], False, method=self.method.name, seed=seed)
        how = Prose.of(fit).robustly(self.method.label)
        bands = {f"{text.level(alpha)} CI ({how})": mean.conf_int(alpha)}
        predictions = Predictions.of(fit)
        if choice := predictions.new_study_method(prediction, self.method):
            loadings = np.array(
                [predictions.loadings_at({self.name: values[j], **held}) for j in at]
            )
            new = Prediction(
                fit.estimate, rows[at], loadings, None, choice[0].name, "t", None, Draws(seed=seed)
            )
            bands[f"Prediction interval ({choice[1]})"] = new.conf_int(alpha, obs=True)
        return self.axis(line), {k: self.axis(_band(line, at, band)) for k, band in bands.items()}

    def draw_fit(
        self,
        members: Array,
        held: dict[str, object],
        series: int | None,
        prediction: bool | str,
        seed: Seed,
        count: int = 1,
    ) -> None:
        """Draw the fit where other moderators are `held`: alone, or as one of `count` series."""
        ax, own = self.ax, self.column[members]
        levels = list(pd.factorize(self.column, sort=True)[1])
        values = list(np.linspace(own.min(), own.max(), 60)) if self.is_numeric else levels
        mean, bands = self._bands(values, held, prediction, seed)
        colours = (INK, BLUE, GREY) if series is None else (style.series(series)["color"],) * 3
        # The first series explains the marks for all.
        labels = ["" if series else label for label in ("Fit", *bands)]
        confidence, *wider = bands.values()
        if self.is_numeric:
            marker = "" if np.ptp(values) else "D"
            ax.plot(values, mean, color=colours[0], marker=marker, label=labels[0])
            ax.fill_between(
                values, *confidence.T, label=labels[1], color=colours[1], alpha=0.18, linewidth=0
            )
            for band in wider:
                lines = ax.plot(values, band, color=colours[2], linestyle="--", linewidth=1)
                lines[0].set_label(labels[2])
            return
        places = np.arange(len(levels)) + 0.18 + 0.3 * (series or 0) / count
        ax.plot(places, mean, "D", color=colours[0], label=labels[0], zorder=4)
        for j, band in enumerate(bands.values(), 1):
            width = 4 if j == 1 else 1
            ax.vlines(
                places, *band.T, color=colours[j], linewidth=width, label=labels[j], zorder=4 - j
            )
        names = [style.one_line(level) for level in levels]
        crowded = len(names) * max(map(len, names)) > 55
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        ax.set_xticks(range(len(levels)), names, **tilt, **style.PLAIN)
        ax.set_xlim(-0.6, len(levels) - 0.4)

    def draw_effects(self, members: Array, series: int | None, label: str) -> None:
        """Draw a group's effects in the colour of its `series`, or all effects without one."""
        fit, column = self.fit, self.column
        if self.is_numeric:
            x = column.to_numpy(float)
        else:
            codes = pd.factorize(column, sort=True)[0]
            within = column.groupby(codes).cumcount().to_numpy() / np.bincount(codes)[codes]
            x = codes - 0.3 + 0.3 * within
        weights = fit.weights if Predictions.of(fit).has_one_variance else 1 / fit.model.var
        area = np.maximum(min(260, 6000 / fit.results.nobs) * weights / weights.max(), 6)
        pairs = zip(fit.studies.y, fit.model.var[:, None], strict=True)
        heights = self.axis([self.axis.scale.at_own_size(y, var) for y, var in pairs])
        look = {"color": INK, "marker": "o"} if series is None else style.series(series)
        marks: dict[str, Any] = {
            "facecolor": (1, 1, 1, 0.6),
            "edgecolor": look["color"],
            "marker": look["marker"],
        }
        self.ax.scatter(
            x[members], heights[members], area[members], linewidth=0.8, zorder=3, **marks
        )
        if series is not None:
            self.ax.scatter([], [], 40, label=label.lstrip("_"), **marks)


def _moderator(studies: Studies, name: str | None) -> tuple[str, pd.Series]:
    if studies.formula is None:
        table = pd.DataFrame(studies.exog, columns=studies.xnames).loc[
            :, np.ptp(studies.exog, axis=0) > 0
        ]
    else:
        table = studies.moderators
    if table.columns.empty:
        raise DataError(
            "plot_bubble needs a model with a moderator. Use plot_forest or plot_funnel."
        )
    if name is not None and name not in table:
        raise DataError(
            f"{name!r} is not a moderator.{suggest(name, table)} The model has {listing(table)}."
        )
    name = table.columns[0] if name is None else name
    return name, table[name]


def _rows(studies: Studies, name: str, values: Any, held: dict[str, object]) -> Array:
    """Return the mean row of the design with the moderator set to each value."""
    if studies.formula is None:
        rows = np.tile(studies.exog.mean(axis=0), (len(values), 1))
        rows[:, studies.xnames.index(name)] = values
        return rows
    frame = studies.moderators.assign(**held)  # type: ignore[arg-type]
    frame = frame if frame.shape[1] > 1 else frame.iloc[:1]
    return np.array(
        [design_rows(studies, frame.assign(**{name: v}))[0].mean(axis=0) for v in values]
    )
