"""Plots of the likelihood and of the ridge's tuning."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from scipy import special

from ..core.estimate import Estimate, Hypothesis
from ..core.numerics.batches import block_width, blocks
from ..core.numerics.linalg import Array
from ..core.profiled import ProfiledEstimate
from ..exceptions import DataError
from ..inference import profile
from ..inference.base import Draws
from ..penalties import Penalties
from ..results import text
from ..results.fitted import Results
from ..results.protocols.contrasts import Contrasts
from ..results.protocols.fit import Fit
from ..results.protocols.refits import Refits
from ..validation import check_alpha
from . import style
from .style import BLUE, GREY, INK, RED

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_POINTS = 121


def plot_profile(
    res: Results,
    parameter: str | None = None,
    *,
    penalties: Penalties | None = None,
    alpha: float = 0.05,
    ax: Axes | None = None,
) -> Figure:
    """Draw the likelihood-ratio statistic against a parameter. The interval is where it is low.

    Parameters
    ----------
    res : results
    parameter : str, optional
        A coefficient, a contrast or ``"tau2"``; by default the last coefficient.
    penalties : list, optional
        One curve for each. By default ML, REML, the median penalty, and the fit's own.
    alpha : float
        Sets the horizontal line.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    facts = Fit.of(res, "plot_profile")
    facts.need_independence("plot_profile")
    cut = special.chdtri(1, check_alpha(alpha))
    model = facts.model
    null, wording = Contrasts.of(facts).hypothesis(parameter)
    if null.df > 1:
        raise DataError(f"Name one parameter to profile, not {wording!r}.")
    fits = Refits.of(facts).profiles(penalties)
    label = Contrasts.of(facts).subject(null).replace("tau2", "τ²", null.tau2 is not None)
    ax = style.axes(
        ax,
        label
        if null.tau2 is not None or facts.has_moderators
        else "Pooled effect, on the scale of the model",
        "Likelihood-ratio statistic",
    )
    top = 1.45 * cut
    spans = np.array([_span(fit, null, top) for fit in fits.values()])
    ends = spans[np.isfinite(spans)]
    if not len(ends) or not np.ptp(ends):
        raise DataError("The profile does not fall away, so it has no range to draw. Use a prior.")
    grid = np.linspace(ends.min(), ends.max(), _POINTS)
    if null.tau2 is not None and null.bounds[1] == np.inf:
        # The curve is steep near 0 and flat far out.
        unit = min(model.var.min(), ends.max())
        grid = unit * np.expm1(np.linspace(0, np.log1p(ends.max() / unit), _POINTS))
        knee = np.median(model.var) + max(fit.tau2[0] for fit in fits.values())
        if ends.max() > 15 * knee:
            _squeeze(ax, knee / 3, grid[0], grid[-1])
    for j, (name, fit) in enumerate(fits.items()):
        deviances = (_sketch if facts.family.costly else _deviances)(fit, null, grid)
        ax.plot(grid, deviances, label=text.estimator(name), **style.line(j))
    ax.axhline(cut, color=GREY, linewidth=0.8, label=f"{text.level(alpha)} cut-off")
    ax.set(xlim=(grid[0], grid[-1]), ylim=(0, top))
    style.legend(ax, 4 if len(fits) < 4 else 2)
    return style.whole(ax)


def _squeeze(ax: Axes, width: float, low: float, high: float) -> None:
    """An axis that is linear near 0 and logarithmic far out, with no corner in between."""
    ax.set_xscale("asinh", linear_width=width)
    powers = 10.0 ** np.arange(np.floor(np.log10(width)), np.log10(high))
    ticks: list[float] = []
    gap = (np.arcsinh(high / width) - np.arcsinh(low / width)) / 10
    for tick in (0, *powers, *3 * powers):
        if (
            low <= tick <= high
            and (np.abs(np.arcsinh(np.divide(ticks, width)) - np.arcsinh(tick / width)) > gap).all()
        ):
            ticks.append(tick)
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)


def _span(fit: Estimate, null: Hypothesis, level: float) -> Array:
    """Return where the statistic reaches `level`."""
    if null.tau2 is not None:
        return fit.tau2_limits(level, null.component).ravel()
    return profile.interval(fit, null.rows, special.ndtr(-(level**0.5)), Draws()).ravel()


def _sketch(fit: Estimate, null: Hypothesis, grid: Array) -> Array:
    """Return a smooth profile through a quarter of the points, for a model that is slow to fit."""
    from scipy.interpolate import CubicSpline

    places = np.arange(len(grid))
    known = cast(ProfiledEstimate, fit).curve(null, grid[::4])
    if not np.isfinite(known).all():
        return _deviances(fit, null, grid)
    return CubicSpline(places[::4], known)(places).clip(0)


def _deviances(fit: Estimate, null: Hypothesis, grid: Array) -> Array:
    if null.tau2 is not None:
        return np.concatenate([fit.deviance(replace(null, tau2=tau2)) for tau2 in grid])
    parts = (grid[part] for part in blocks(len(grid), block_width(fit.design.k)))
    return np.concatenate(
        [
            fit.take(np.zeros(len(v), dtype=int)).deviance(Hypothesis(null.rows, v[None]))
            for v in parts
        ]
    )


def plot_joint_region(
    res: Results, *, alpha: float | Sequence[float] = (0.5, 0.05), ax: Axes | None = None
) -> Figure:
    """Draw ``res.joint_region``, the confidence region for the mean effect and tau2.

    Parameters
    ----------
    res : RandomEffectsResults
        A likelihood fit without moderators.
    alpha : float or list of float
        One region for each.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = Fit.of(res, "plot_joint_region")
    fit.weighted("plot_joint_region")
    results = fit.results
    regions = {a: results.joint_region(a) for a in sorted(np.atleast_1d(alpha))}
    ax = style.axes(ax, f"Mean of {fit.studies.yname}", "τ²")
    for j, (a, region) in enumerate(regions.items()):
        ax.fill_betweenx(
            region["tau2"], region["lower"], region["upper"], color=BLUE, alpha=0.13, linewidth=0
        )
        outline = (
            np.append(region["lower"], region["upper"][::-1]),
            np.append(region["tau2"], region["tau2"][::-1]),
        )
        ax.plot(*outline, label=f"{text.level(a)} region", **{**style.line(j), "color": BLUE})
    ax.plot(*results.params, "o", color=INK, label="Estimate", clip_on=False)
    ax.set_ylim(bottom=0)
    style.legend(ax, 4)
    return style.whole(ax)


def _tuning_axes(res: Results, what: str, ylabel: str, ax: Axes | None) -> tuple[Fit, Array, Axes]:
    """Return the fit, the places of the candidates, and axes with the choice marked."""
    fit = Fit.of(res, what)
    if fit.weighted(what).tuning is None:
        raise DataError(f"{what} needs a tuned ridge. Fit it with fit_ridge().")
    tuning = fit.results.tuning
    by_lambda = tuning.parameter == "lambda"
    place = np.log1p if by_lambda else np.asarray
    ax = style.axes(ax, "log(1 + λ)" if by_lambda else "τ", ylabel)
    label = f"Chosen: {'λ' if by_lambda else 'τ'} = {tuning.choice:.3g}"
    ax.axvline(float(place(tuning.choice)), color=RED, linestyle="--", linewidth=1, label=label)
    return fit, place(tuning.candidates), ax


def plot_ridge_loss(res: Results, *, ax: Axes | None = None) -> Figure:
    """Draw the leave-one-out loss of each candidate of a tuned ridge.

    Parameters
    ----------
    res : RandomEffectsResults
        From ``fit_ridge``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, places, ax = _tuning_axes(res, "plot_ridge_loss", "Leave-one-out loss", ax)
    order = np.argsort(places)
    ax.plot(places[order], fit.results.tuning.losses[order], color=BLUE)
    style.legend(ax)
    return style.whole(ax)


def plot_ridge_path(
    res: Results, parameter: str | None = None, *, ax: Axes | None = None
) -> Figure:
    """Draw an estimate under each candidate of a tuned ridge.

    Parameters
    ----------
    res : RandomEffectsResults
        From ``fit_ridge``.
    parameter : str, optional
        A coefficient, ``"tau2"`` or ``"tau"``; by default the last coefficient.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit, places, ax = _tuning_axes(res, "plot_ridge_path", "", ax)
    order = np.argsort(places)
    model = fit.model
    tau2 = fit.results.tuning.tau2[order]
    if parameter in ("tau", "tau2") and parameter not in fit.studies.xnames:
        values, name = (tau2, "τ²") if parameter == "tau2" else (np.sqrt(tau2), "τ")
    else:
        contrast, name = Contrasts.of(fit).contrast(parameter)
        values = np.array([contrast.rows[0] @ model.fit_fixed(t).fe_params for t in tau2])
    ax.plot(places[order], values, color=BLUE)
    ax.set_ylabel(name, **style.PLAIN)
    style.legend(ax)
    return style.whole(ax)
