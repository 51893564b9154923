"""The paired forest plot: each study's sensitivity beside its specificity."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...core.numerics.linalg import Array
from ...graphics.forest import check_length
from ...graphics.forest_rows import ForestSettings
from ...graphics.style import BLUE, GREY, INK, PLAIN, one_line
from ...results import text
from ...results.figures import as_shown
from ...results.protocols.estimands import estimate_each
from ...results.protocols.fit import Fit
from .indices import exact_limits
from .protocols import SCALES, settings_of
from .rows import CELLS, SIDES, counts_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# In points.
_FONT = 8.0
_ROW = 12.5
_WIDTH = 572.0
_COUNTS_AT = (136, 166, 196, 228)
_NUMBERS_AT = (326, 498)
_PANELS_AT = (331, 503)
_PANEL = 62.0
_LETTERS = 23


class PairedRow(NamedTuple):
    """A line of the plot: its label, its counts, and the (2, 3) proportions with their limits."""

    label: str
    counts: tuple[str, ...] = ()
    values: Array | None = None
    intervals: tuple[str, ...] = ()
    is_summary: bool = False


def _wrapped(row: PairedRow) -> list[PairedRow]:
    first, *rest = textwrap.wrap(row.label, _LETTERS if row.counts else 2 * _LETTERS) or [""]
    return [
        row._replace(label=first),
        *(PairedRow(line, is_summary=row.is_summary) for line in rest),
    ]


def paired_rows(fit: Fit, settings: ForestSettings) -> list[PairedRow]:
    """Return the studies, each group of them followed by its summary."""
    studies = fit.model._inputs
    check_length(len(studies.y))
    correct, total = counts_of(studies)
    own_values = exact_limits(correct, total, settings.alpha).transpose(2, 1, 0)
    results = iter(estimate_each(fit, settings.method, settings.alpha, settings.draws, False))
    groups = settings_of(fit.model)
    sequence = studies.order(fit.presentation.order)
    rows = []
    for name, design in groups.items():
        is_member = (studies.exog == design[0, : fit.p // 2]).all(axis=1) | (len(groups) == 1)
        rows += [PairedRow(one_line(name), is_summary=True)] * (len(groups) > 1)
        for i in sequence[is_member[sequence]]:
            present = dict(zip(CELLS, total[[0, 1, 0, 1], i] > 0, strict=True))
            counts = tuple(f"{studies.columns[cell][i]:.0f}" * int(present[cell]) for cell in CELLS)
            intervals = tuple(
                "" if np.isnan(v[0]) else "{:.2f} [{:.2f}, {:.2f}]".format(*v)
                for v in own_values[i]
            )
            rows.append(PairedRow(one_line(studies.names[i]), counts, own_values[i], intervals))
        pooled = {side: next(results).pooled.values for side in SIDES}
        shown = tuple("{} [{}, {}]".format(*as_shown(pooled[side], SCALES[side])) for side in SIDES)
        values = np.array([SCALES[side](pooled[side]) for side in SIDES])
        label = "Summary" + f" {name}" * (len(groups) == 1 and bool(name))
        rows.append(PairedRow(label, (), values, shown, is_summary=True))
    return [line for row in rows for line in _wrapped(row)]


def draw_paired(rows: list[PairedRow], alpha: float) -> Figure:
    """Draw these lines under their headings, with the two panels side by side."""
    from ...graphics.figure import new_figure

    body = _ROW * (len(rows) + 0.5)
    height = body + 3.4 * _ROW + 18
    figure = new_figure((_WIDTH / 72, height / 72), None)
    figure.set_layout_engine("none")

    def write(x: float, line: float, words: str, align: str = "right", bold: bool = False) -> None:
        look = {
            "fontsize": _FONT,
            "fontweight": "bold" if bold else "normal",
            "color": INK,
            **PLAIN,
        }
        if words:
            figure.text(
                x / _WIDTH,
                (18 + body - _ROW * (line - 0.5)) / height,
                words,
                ha=align,
                va="center",
                **look,
            )

    write(2, -0.2, "Study", "left", bold=True)
    for x, name in zip(_COUNTS_AT, CELLS, strict=True):
        write(x, -0.2, name.upper(), bold=True)
    for line, row in enumerate(rows, 1):
        write(2, line, row.label, "left", row.is_summary)
        for x, words in (
            *zip(_COUNTS_AT, row.counts, strict=False),
            *zip(_NUMBERS_AT, row.intervals, strict=False),
        ):
            write(x, line, words)
    for j, side in enumerate(SIDES):
        write(_NUMBERS_AT[j], -1.2, side.capitalize(), bold=True)
        write(_NUMBERS_AT[j], -0.2, f"[{text.level(alpha)} CI]", bold=True)
        ax = figure.add_axes((_PANELS_AT[j] / _WIDTH, 18 / height, _PANEL / _WIDTH, body / height))
        ax.set(xlim=(0, 1), ylim=(len(rows) + 1, 0.5), yticks=[])
        ax.set_xticks([0, 0.5, 1], ["0", "0.5", "1"], fontsize=_FONT)
        ax.spines[["top", "left", "right"]].set_visible(False)
        ax.vlines([0, 0.5, 1], 0.5, len(rows) + 1, colors=GREY, linewidths=0.4, linestyles=":")
        drawn = [
            (line, *row.values[j], row.is_summary)
            for line, row in enumerate(rows, 1)
            if row.values is not None
        ]
        y, centre, lower, upper, is_summary = np.array(drawn).reshape(-1, 5).T
        is_study = is_summary == 0
        ax.hlines(y[is_study], lower[is_study], upper[is_study], colors=INK, linewidths=0.9)
        ax.plot(centre[is_study], y[is_study], "s", color=INK, markersize=3.5, clip_on=False)
        for i in np.flatnonzero(~is_study):
            corners = [lower[i], centre[i], upper[i], centre[i]], y[i] + np.array([0, -0.4, 0, 0.4])
            ax.fill(*corners, color=BLUE, clip_on=False)
    return figure


def paired_forest(fit: Fit, settings: ForestSettings) -> Figure:
    """Return the whole plot. A study's own limits are Clopper and Pearson's."""
    return draw_paired(paired_rows(fit, settings), settings.alpha)
