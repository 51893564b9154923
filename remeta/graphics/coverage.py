"""Coverage, from `calibrate` or from a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from ..exceptions import DataError, listing
from ..inputs.columns import named
from ..results import text
from . import style
from .style import GREY, PALE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SCENARIOS = {"lower": "lower limit", "estimate": "estimate", "upper": "upper limit"}


def plot_coverage(
    table: pd.DataFrame,
    x: str | None = None,
    *,
    alpha: float | None = None,
    legend: bool = True,
    ax: Axes | None = None,
) -> Figure:
    """Draw how often each method covers the truth, against the nominal level.

    Parameters
    ----------
    table : DataFrame
        From `calibrate`, which is drawn with bars of two Monte Carlo errors, or from
        ``simulation.run``, which gets a curve for each method.
    x : str, optional
        For a simulation, the setting along the axis; by default the one that varies.
    alpha : float, optional
        One minus the nominal level; by default that of the table.
    legend : bool
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not isinstance(table, pd.DataFrame) or not {"estimator", "method", "coverage"} <= set(table):
        raise DataError("plot_coverage needs the table from calibrate or from simulation.run.")
    nominal = 100 * (1 - (alpha or table.attrs.get("alpha", 0.05)))
    names = [text.analysis(*pair) for pair in zip(table["estimator"], table["method"], strict=True)]
    table = table.assign(analysis=names, coverage=100 * table["coverage"])
    ax = _scenarios(table, nominal, ax) if "scenario" in table else _curves(table, x, nominal, ax)
    if legend:
        style.legend(ax, 1 if "scenario" in table else 2)
    return style.whole(ax)


def _scenarios(table: pd.DataFrame, nominal: float, ax: Axes | None) -> Axes:
    table = table.dropna(subset="coverage")
    codes, names = pd.factorize(table["analysis"])
    ax = style.axes(ax, "Coverage (%)", "", (7.2, 1.6 + 0.42 * len(names)))
    for j, (scenario, part) in enumerate(table.assign(row=codes).groupby("scenario", sort=False)):
        label = f"τ² = {part['tau2'].iloc[0]:.3g} ({_SCENARIOS.get(str(scenario), str(scenario))})"
        look = {**style.series(j), "linestyle": "", "markersize": 4.5, "elinewidth": 1}
        ax.errorbar(
            part["coverage"],
            part["row"] + 0.24 * (j - 1),
            xerr=200 * part["mc_error"],
            label=label,
            **look,
        )
    for row in range(1, len(names)):
        ax.axhline(row - 0.5, color=PALE, linewidth=0.5)
    ax.axvline(nominal, color=GREY, linewidth=1)
    ax.set_yticks(range(len(names)), list(names), fontsize="small", **style.PLAIN)
    ax.set_ylim(len(names) - 0.5, -0.5)
    return ax


def _curves(table: pd.DataFrame, x: str | None, nominal: float, ax: Axes | None) -> Axes:
    settings = list(table.columns[: table.columns.get_loc("estimator")])
    varying = [name for name in settings if table[name].nunique() > 1]
    x = x or next(iter(varying), "tau2")
    named(table, x, "x")
    if table.duplicated([x, "analysis"]).any():
        raise DataError(
            f"Several settings vary ({listing(varying)}). Select rows in which only {x!r} does."
        )
    ax = style.axes(
        ax, {"tau2": "τ²", "k": "Number of studies"}.get(x, x), "Coverage (%)", (6.4, 5.2)
    )
    ax.axhline(nominal, color=GREY, linewidth=1)
    for j, (name, part) in enumerate(table.groupby("analysis", sort=False)):
        part = part.sort_values(x)
        ax.plot(
            part[x], part["coverage"], label=name, markersize=4, linewidth=1.2, **style.series(j)
        )
    return ax
