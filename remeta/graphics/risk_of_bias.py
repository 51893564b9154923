"""The risk of bias, as traffic lights and as bars."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from ..inputs.judgements import judgement_in, standardised
from ..reading.meanings import label_header
from ..validation import choose
from . import marks, style
from .style import GREY, PLAIN, one_line

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# In inches.
_ROW = 0.24
_LETTER = 0.08


def plot_risk_of_bias(
    judgements: pd.DataFrame,
    kind: Literal["lights", "bars"] = "lights",
    *,
    ax: Axes | None = None,
    tool: str | None = None,
) -> Figure:
    """Draw each study's judgements as traffic lights, or each domain's shares as bars.

    Parameters
    ----------
    judgements : DataFrame
        A row for each study and a column for each domain, in the words of RoB 2, RoB 1 or ROBINS-I.
        The studies' names are its index, or one of its columns.
    kind : {"lights", "bars"}
        The bars count each study once.
    ax : matplotlib.axes.Axes, optional
    tool : {"RoB 2", "RoB 1", "ROBINS-I", "ROBINS-E"}, optional
        It settles what ``S`` and ``-`` mean, if the other judgements do not.

    Returns
    -------
    matplotlib.figure.Figure
    """
    draw = _lights if choose("kind", kind, ("lights", "bars")) == "lights" else _bars
    ax = draw(by_study(judgements, tool), ax)
    ax.tick_params(axis="y", length=0)
    return style.whole(ax)


def by_study(table: pd.DataFrame, tool: str | None = None) -> pd.DataFrame:
    """Return a user's judgements under their standard names, with the studies as the index."""
    if isinstance(table, pd.DataFrame) and table.shape[1] > 1:
        headers = [*map(str, table.columns)]
        header = label_header(headers)
        first = table.iloc[:, 0]
        if header is None and first.is_unique and first.map(judgement_in).isna().all():
            header = headers[0] if table.index.dtype.kind in "iu" else None
        if header is not None:
            table = table.set_index(table.columns[headers.index(header)])
    return standardised(table, tool, may_guess=True)


def _lights(judgements: pd.DataFrame, ax: Axes | None) -> Axes:
    count, domains = judgements.shape
    names = [textwrap.fill(one_line(study), 44) for study in judgements.index]
    row = max(_ROW, 0.15 * max(name.count("\n") + 1 for name in names))
    headings = [textwrap.fill(one_line(domain), 22) for domain in judgements.columns]
    lines = max(heading.count("\n") + 1 for heading in headings)
    longest = max(len(line) for heading in headings for line in heading.split("\n"))
    size = (
        _LETTER * min(max(map(len, names)), 44) + max(0.34, 0.17 * lines) * domains + 2.0,
        row * max(count, 5) + _LETTER * longest + 0.3,
    )
    ax = style.axes(ax, "", "", size)
    y, x = np.indices(judgements.shape).reshape(2, -1)
    marks.draw_marks(ax, x, y, judgements.to_numpy().ravel(), 13.5)
    ax.set(xlim=(-0.6, domains - 0.4), ylim=(max(count, 5) - 0.4, -0.6))
    ax.xaxis.tick_top()
    ax.set_xticks(range(domains), headings, rotation=90, fontsize=9, **PLAIN)
    ax.set_yticks(range(count), names, fontsize=9, **PLAIN)
    ax.tick_params(axis="x", length=0)
    ax.spines[:].set_visible(False)
    for judgement in marks.present(judgements.to_numpy().ravel()):
        colour = marks.look_of(judgement).colour
        ax.scatter(
            [], [], 90, colour, edgecolors=GREY, linewidths=0.4, label=marks.legend_entry(judgement)
        )
    ax.legend(loc="upper left", bbox_to_anchor=(1.02, 1), frameon=False, fontsize=9)
    return ax


def _bars(judgements: pd.DataFrame, ax: Axes | None) -> Axes:
    names = [textwrap.fill(one_line(domain), 36) for domain in judgements.columns]
    lines = max(name.count("\n") + 1 for name in names)
    ax = style.axes(
        ax, "Share of the studies", "", (6.8, max(0.34, 0.17 * lines) * len(names) + 1.1)
    )
    places = np.arange(len(names))
    start = np.zeros(len(names))
    for judgement in marks.present(judgements.to_numpy().ravel()):
        look = marks.look_of(judgement)
        shares = (judgements == judgement).mean().to_numpy()
        ax.barh(
            places,
            shares,
            0.75,
            start,
            color=look.colour,
            edgecolor=GREY,
            linewidth=0.4,
            label=marks.legend_entry(judgement),
        )
        for place in places[shares > 0.02]:
            ax.text(
                start[place] + shares[place] / 2,
                place,
                look.symbol,
                ha="center",
                va="center_baseline",
                color=look.ink,
                fontweight="bold",
                **PLAIN,
            )
        start = start + shares
    ax.set(xlim=(0, 1), ylim=(len(names) - 0.5, -0.5))
    ax.set_yticks(places, names, fontsize=9, **PLAIN)
    ticks = np.linspace(0, 1, 5)
    ax.set_xticks(ticks, [f"{tick:.0%}" for tick in ticks], fontsize=9)
    style.legend(ax)
    return ax
