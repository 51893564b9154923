"""Scatter plots of the studies: against their precision, and against a moderator."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..choices import MethodName, PredictionName
from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale, TransformChoice
from ..exceptions import DataError, listing, suggest
from ..inference.base import Draws, Seed, quantile
from ..inputs.grid import is_factor
from ..inputs.new_data import design_rows
from ..inputs.studies import Studies
from ..results import text
from ..results.fitted import Results
from ..results.prediction import Prediction
from ..results.presentation import ALPHA
from ..results.protocols.fit import Fit
from ..results.protocols.predictions import Predictions
from ..results.protocols.prose import Prose
from ..validation import check_alpha
from . import style
from .style import BLUE, GREY, INK, RED, Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FEW_PLACES = np.array([0, 9, 19, 30, 40, 50, 59])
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
    ax = style.axes(
        ax, xlabel or axis.label(f"residual of {name}" if moderated else name), "Standard error"
    )
    depth = np.linspace(0, 1.06 * se.max(), 50)
    reach = np.array([min(y.min(), centre - z * depth[-1]), max(y.max(), centre + z * depth[-1])])
    real = len(y) - fit.studies.n_filled
    ax.plot(
        axis(y[:real]),
        se[:real],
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
            se[real:],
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
            depth,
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
                depth, axis(-half), axis(half), color=colour, linewidth=0, label=label, zorder=0
            )
    ax.set(xlim=np.sort(axis(reach + np.ptp(reach) * np.array([-0.05, 0.05]))), ylim=(depth[-1], 0))
    axis.apply(ax, "x")
    style.legend(ax)
    return style.whole(ax)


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

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_bubble")
    fit.need("study effects", "plot_bubble")
    axis = Axis(fit.scale.under(transform))
    alpha = fit.presentation.level(alpha)
    results = fit.results
    studies = fit.studies
    chosen = fit.interval_method(None) if method is None else fit.method(method)
    name, column = _moderator(studies, moderator)
    numeric = (
        pd.api.types.is_numeric_dtype(column)
        and not is_factor(studies, name)
        and column.nunique() > 2
    )
    codes, levels = pd.factorize(column, sort=True)
    values = np.linspace(column.min(), column.max(), 60) if numeric else list(levels)
    rows = _rows(studies, name, values)
    # Where limits are slow to find, those of a straight line are taken at a few places.
    straight = numeric and np.allclose(np.diff(rows, 2, axis=0), 0, atol=1e-9 * np.abs(rows).max())
    at = _FEW_PLACES if fit.family.costly and straight else np.arange(len(rows))
    line = rows @ np.asarray(results.fe_params)
    predicted = results.get_prediction(rows[at], False, method=chosen.name, seed=seed)
    how = Prose.of(fit).robustly(chosen.label)
    bands = {f"{text.level(alpha)} CI ({how})": axis(_band(line, at, predicted.conf_int(alpha)))}
    if prediction_choice := Predictions.of(fit).new_study_method(prediction, chosen):
        loadings = np.array([Predictions.of(fit).loadings_at({name: values[j]}) for j in at])
        new = Prediction(
            fit.estimate,
            rows[at],
            loadings,
            None,
            prediction_choice[0].name,
            "t",
            None,
            Draws(seed=seed),
        )
        bands[f"Prediction interval ({prediction_choice[1]})"] = axis(
            _band(line, at, new.conf_int(alpha, obs=True))
        )
    ax = style.axes(ax, name, axis.label(studies.yname))
    mean = axis(line)
    if numeric:
        x = column.to_numpy(float)
        ax.plot(values, mean, color=INK, label="Fit")
        (label, band), *wider = bands.items()
        ax.fill_between(values, *band.T, label=label, color=BLUE, alpha=0.18, linewidth=0)
        for label, band in wider:
            ax.plot(values, band, color=GREY, linestyle="--", linewidth=1)[0].set_label(label)
    else:
        x = (
            codes
            - 0.3
            + 0.3 * column.groupby(codes).cumcount().to_numpy() / np.bincount(codes)[codes]
        )
        places = np.arange(len(levels)) + 0.18
        ax.plot(places, mean, "D", color=INK, label="Fit", zorder=4)
        for j, (label, band) in enumerate(bands.items()):
            ax.vlines(
                places,
                *band.T,
                color=(BLUE, GREY)[j],
                linewidth=(4, 1)[j],
                label=label,
                zorder=3 - j,
            )
        names = [style.one_line(level) for level in levels]
        crowded = len(names) * max(map(len, names)) > 55
        tilt: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
        ax.set_xticks(range(len(levels)), names, **tilt, **style.PLAIN)
        ax.set_xlim(-0.6, len(levels) - 0.4)
    weights = fit.weights if Predictions.of(fit).has_one_variance else 1 / results.model.var
    area = np.maximum(min(260, 6000 / results.nobs) * weights / weights.max(), 6)
    ax.scatter(
        x,
        axis(
            [
                axis.scale.at_own_size(y, var)
                for y, var in zip(results.endog, results.model.var[:, None], strict=True)
            ]
        ),
        area,
        facecolor=(1, 1, 1, 0.6),
        edgecolor=INK,
        linewidth=0.8,
        zorder=3,
    )
    axis.apply(ax, "y")
    style.legend(ax, 2)
    return style.whole(ax)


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


def _rows(studies: Studies, name: str, values: Any) -> Array:
    """Return the mean row of the design with the moderator set to each value."""
    if studies.formula is None:
        rows = np.tile(studies.exog.mean(axis=0), (len(values), 1))
        rows[:, studies.xnames.index(name)] = values
        return rows
    frame = studies.moderators
    frame = frame if frame.shape[1] > 1 else frame.iloc[:1]
    return np.array(
        [design_rows(studies, frame.assign(**{name: v}))[0].mean(axis=0) for v in values]
    )
