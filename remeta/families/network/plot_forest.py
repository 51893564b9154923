"""Forest plots of a network: against one treatment, and direct beside indirect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...effect_sizes.scale import TransformChoice
from ...graphics.forest_rows import ForestRows, ForestSettings, Heading, Row
from ...graphics.style import one_line
from ...messages import Option
from ...results import text
from ...results.fitted import Results
from ...results.presentation import ALPHA
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose
from .forests import page_for, split_rows
from .names import check_count_of, position_of
from .protocols import network_fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def against_one_treatment(fit: Fit, settings: ForestSettings) -> ForestRows:
    """Return a row for each other treatment, in the order of their estimates."""
    method, alpha, prediction, draws, reference = settings
    treatments = fit.model.treatments
    chosen = fit.model.reference if reference is None else reference
    versus = treatments[position_of(chosen, treatments, Option("reference"))]
    frame = fit.results.comparisons(method.name, alpha, prediction=prediction, **vars(draws))
    new_trial = frame.attrs["prediction"]
    rows = []
    for name, comparison in (
        frame.xs(versus, level="versus")
        .dropna(subset="estimate")
        .sort_values("estimate")
        .iterrows()
    ):
        values = comparison[["estimate", "ci_lower", "ci_upper"]].to_numpy(float)
        rows.append(Row("refit", one_line(name), values, [f"{comparison['studies']:.0f}"]))
        if new_trial:
            limits = np.array([np.nan, comparison["pi_lower"], comparison["pi_upper"]])
            rows.append(Row("prediction", "    in a new trial", limits))
    prose = Prose.of(fit)
    notes = [f"{text.sentence(prose.size())} ({prose.analysis(method)})"]
    if new_trial:
        notes.append(f"Prediction intervals: {new_trial}")
    if fit.moderator_terms:
        notes.append("At the means of the moderators")
    if fit.results.df_resid:
        notes.append(f"Heterogeneity: {prose.spread()[0]}")
    rows += [Row("note"), *(Row("note", note) for note in notes)]
    return ForestRows(
        rows, [Heading(f"Against {one_line(versus)}"), Heading("Direct trials", "", "right")]
    )


def plot_split(
    res: Results,
    *,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    xlim: tuple[float, float] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the direct, indirect and network estimates of each pair that has both kinds of evidence.

    Parameters
    ----------
    res : NetworkResults
    alpha, transform, xlim, ax
        As in `plot_forest`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    fit = network_fit(res, "plot_split")
    alpha = fit.presentation.level(alpha)
    rows, headings = split_rows(fit, alpha)
    count = sum(row.kind == "heading" for row in rows)
    what = f"A plot of {count} splits"
    check_count_of(what, count, "MAX_PLOTTED_TREATMENTS", "Use the table of split(), or a report.")
    return page_for(headings, fit.scale.under(transform), alpha, xlim).draw(rows, ax)
