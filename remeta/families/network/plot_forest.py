"""Forest plots of a network: against one treatment, and direct beside indirect."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ...effect_sizes.scale import TransformChoice
from ...exceptions import DataError
from ...graphics.forest_page import Page
from ...graphics.forest_rows import ForestRows, ForestSettings, Heading, Row
from ...graphics.style import Axis, one_line
from ...messages import Option
from ...results import text
from ...results.fitted import Results
from ...results.presentation import ALPHA
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose
from .names import position_of
from .protocols import loops, network_fit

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
    for name, comparison in frame.xs(versus, level="versus").sort_values("estimate").iterrows():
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
    rows = []
    for _, pair in loops(fit, alpha).reset_index().iterrows():
        direct, indirect, network = (
            pair[[name, f"{name}_lower", f"{name}_upper"]].to_numpy(float)
            for name in ("direct", "indirect", "network")
        )
        rows += [
            Row("heading", one_line(f"{pair['treatment']} against {pair['versus']}")),
            Row("study", "Direct", direct, [f"{pair['studies']:.0f}", ""], pair["share"]),
            Row("filled", "Indirect", indirect, ["", ""], 1 - pair["share"]),
            Row("group", "Network", network, ["", text.pvalue(pair["pvalue"])]),
        ]
    if not rows:
        raise DataError("No pair has both direct and indirect evidence. Use plot_forest.")
    rows += [Row("note"), Row("note", "Wald CIs. p compares direct with indirect.")]
    axis = Axis(fit.scale.under(transform))
    headings = [Heading("Evidence"), Heading("Trials", "", "right"), Heading("p", "", "right")]
    measure = text.sentence(one_line(axis.scale.name or ""))
    page = Page(headings, axis, alpha, measure, axis.label("Effect"), 0.0, xlim, None, True, None)
    return page.draw(rows, ax)
