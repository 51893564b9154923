"""The forest plot: one set of axes, with the intervals between two blocks of text."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..effect_sizes.measures import MEASURES
from ..effect_sizes.transforms import NaturalScale, Transform
from ..exceptions import DataError, check_alpha
from ..inference.base import Draws, Seed
from ..results import text
from ..results.view import Results, View, view
from . import forest_arms, forest_rows, style
from .forest_page import Heading, Page
from .forest_rows import Row
from .style import Scale

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# How to draw a table that was transformed when it was made.
_SHOWN_AS: dict[Any, Any] = {"ratio": np.exp}


def plot_forest(
    res: Results | pd.DataFrame,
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
    seed: Seed = None,
    ax: Axes | None = None,
    aggregate: bool | None = None,
    arms: Any = None,
    measure: str | None = None,
    favours: Any = None,
    test: bool = True,
) -> Figure:
    """Draw each study's effect and interval, with the pooled effect or the fitted values.

    Parameters
    ----------
    res : results or DataFrame
        A fit, or the table of `leave_one_out`, `cumulative` or `subgroups`.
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
    arms : dict or False, optional
        Each arm's name with its columns or values: ``(events, total)``, ``(mean, sd, total)``, or a
        dict by their headings. Events and totals are summed. A model of counts shows its own.
    measure : str, optional
        The heading of the estimates, such as "Risk ratio".
    favours : pair of str, optional
        Whom the left and the right of the axis favour.
    test : bool
        Whether to give the test of the overall effect.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if isinstance(res, pd.DataFrame):
        if any(
            option is not None for option in (method, columns, by, order, methods, arms, aggregate)
        ):
            raise DataError(
                "A table is drawn as it is. Give method and the like to the function that made it."
            )
        scale, alpha = (
            Scale(transform or _SHOWN_AS.get(res.attrs.get("scale"))),
            res.attrs.get("alpha", alpha),
        )
        rows, headings = (
            forest_rows.of_table(res, transform),
            [Heading(res.attrs.get("heading", ""))],
        )
        headings += [Heading(name, "", "right") for name in ("τ²", "I²", "p")]
        name = res.attrs.get("response", "")
        null = None if res.attrs.get("scale") == "other" and null == 0 else null
    else:
        fit, scale, alpha = view(res, "plot_forest"), Scale(transform), check_alpha(alpha)
        studies, draws, name = fit.studies, Draws(reps, seed).frozen(), fit.studies.yname
        if not isinstance(columns, dict):
            columns = {c: c for c in ([columns] if isinstance(columns, str) else columns or ())}
        extra = [studies.column(spec, "columns") for spec in columns.values()]
        rows = forest_rows.build(fit, method, alpha, extra, by, order, prediction, draws, aggregate)
        if test and not fit.has_moderators and (scale.has_null if null == 0 else null is not None):
            rows.append(forest_rows.overall_test(fit, method, null or 0.0, draws))
        if methods:
            rows += forest_rows.method_rows(fit, methods, coefficient, alpha, draws)
        headings = [Heading("Study"), *(Heading(style.one_line(c)) for c in columns)]
        if any(len(row.cells) > len(columns) for row in rows):
            headings.insert(1, Heading("Effects", "", "right"))
        headings = _with_arms(rows, headings, forest_arms.read(fit, arms), fit)
        if measure is None and fit.measure and (transform is None or scale.log):
            measure = MEASURES[fit.measure].name if scale.log else name
        null = None if null == 0 and fit.measure and not MEASURES[fit.measure].compares else null
    if measure is None and isinstance(transform, NaturalScale):
        measure = transform.label
    measure = text.sentence(style.one_line(measure or ""))
    if favours is not None:
        if isinstance(favours, str) or len(favours) != 2:
            raise DataError("favours takes two names: whom the left side favours, and the right.")
        favours = tuple(
            w if re.match("favou?rs", w, re.IGNORECASE) else f"Favours {w}"
            for w in map(style.one_line, favours)
        )
    null = None if null == 0 and not scale.has_null else null
    xlabel = (measure or scale.label(name)) if xlabel is None else xlabel
    return Page(headings, scale, alpha, measure, xlabel, null, xlim, digits, weights, favours).draw(
        rows, ax
    )


def _with_arms(
    rows: list[Row], headings: list[Heading], arms: list[forest_arms.Column], fit: View
) -> list[Heading]:
    """Add each arm's numbers to the rows, and their sums to the rows that pool."""
    for row in list(rows) if arms else ():
        if row.members is not None:
            single = row.kind in ("study", "filled") and len(row.members) == 1
            # Dependent effects may count a participant twice.
            sums = [c.total(row.members) if fit.clusters is None else "" for c in arms]
            cells = [c.cell(c.values[row.members[0]]) for c in arms] if single else sums
            row.cells = (row.cells or [""] * (len(headings) - 1)) + cells
            if row.kind == "pooled":
                rows.insert(
                    rows.index(row) + 1, Row("note", row.label.removeprefix("Pooled (")[:-1])
                )
                row.label = "Pooled"
    return headings + [column.heading for column in arms]
