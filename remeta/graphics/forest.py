"""The forest plot: one set of axes, with the intervals between two blocks of text."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
import pandas as pd

from .. import limits
from ..choices import MethodName, PredictionName
from ..effect_sizes.scale import Scale, TransformChoice
from ..exceptions import DataError
from ..inference.analyses import AnalysisChoices
from ..inference.base import Draws, Seed
from ..inputs import judgements
from ..inputs.types import Column, Constraints
from ..messages import ForModels, Option
from ..progress import working
from ..results import text
from ..results.fitted import Results
from ..results.presentation import ALPHA, NULL, Caption, Default
from ..results.protocols.fit import Fit
from ..results.protocols.study_rows import StudyRows
from ..validation import check_alpha
from . import forest_arms, forest_rows, style
from .forest_arms import ArmsChoice
from .forest_estimands import plot_estimands
from .forest_page import Page
from .forest_rows import ForestSettings, Heading, Row
from .risk_of_bias import by_study
from .style import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_forest(
    res: Results | pd.DataFrame,
    *,
    method: MethodName | None = None,
    alpha: float = ALPHA,
    transform: TransformChoice = None,
    columns: str | Sequence[str] | Mapping[str, Column] | None = None,
    by: Column | Literal[False] | None = None,
    order: Column | None = None,
    methods: bool | AnalysisChoices | None = None,
    coefficient: Constraints | None = None,
    weights: bool = True,
    prediction: bool | PredictionName = True,
    null: float | None = NULL,
    xlim: tuple[float, float] | None = None,
    xlabel: str | None = None,
    digits: int | None = None,
    reps: int | None = None,
    seed: Seed = None,
    ax: Axes | None = None,
    aggregate: bool | None = None,
    arms: ArmsChoice = None,
    measure: str | None = None,
    favours: Sequence[str] | None = None,
    test: bool = True,
    risk_of_bias: pd.DataFrame | None = None,
    reference: str | int | None = None,
) -> Figure:
    """Draw each study's effect and interval, with the pooled effect or the fitted values.

    A fit from `fit_file` brings its own scale, arms, subgroups and other options as defaults.

    Parameters
    ----------
    res : results or DataFrame
        A fit, or the table of `leave_one_out`, `cumulative` or `subgroups`.
    method : str, optional
        For the diamonds; by default the small-sample method of ``summary``.
    alpha : float
        One minus the confidence level.
    transform : callable or False, optional
        A back-transform; ``numpy.exp`` gives a log axis. False shows the scale of the model.
    columns : list or dict, optional
        More columns of text: their names, or headings with a name or values for each.
    by : str, array_like or False, optional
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
        dict by their headings. Events and totals are summed. By default the fit's own.
    measure : str, optional
        The heading of the estimates, such as "Risk ratio".
    favours : pair of str, optional
        Whom the left and the right of the axis favour.
    test : bool
        Whether to give the test of the overall effect.
    risk_of_bias : DataFrame, optional
        Judgements to mark beside the studies, indexed by their names, as in `plot_risk_of_bias`.
    reference : str, optional
        For a network, whose rows are treatments: the one that they are drawn against.

    Returns
    -------
    matplotlib.figure.Figure
    """
    of_studies = (columns, by, order, methods, arms, aggregate, risk_of_bias)
    if isinstance(res, pd.DataFrame):
        if any(option is not None for option in (method, reference, *of_studies)):
            raise DataError(
                "A table is drawn as it is. Give method and the like to the function that made it."
            )
        rows = forest_rows.of_table(res, transform)
        scale = _with_null(_scale_of_table(res, transform), null)
        alpha = res.attrs.get("alpha", alpha)
        response = res.attrs.get("response", "")
        headings = [Heading(res.attrs.get("heading", ""))]
        headings += [
            Heading(name, "", "right")
            for name in ("τ²", "I²", "p" if res["pvalue"].notna().any() else "")
        ]
        favours = res.attrs.get("favours") if favours is None else favours
    elif (fit := Fit.of(res, "plot_forest")).family.estimands:
        if any(option is not None and option is not False for option in of_studies):
            fit.refuse("That option of plot_forest")
        alpha = check_alpha(fit.presentation.level(alpha))
        chosen = fit.interval_method(None) if method is None else fit.method(method)
        settings = ForestSettings(chosen, alpha, prediction, Draws(reps, seed), reference)
        if fit.family.forest is None:
            of_one_panel = (transform, xlim, xlabel, ax, measure, favours, reference)
            if any(option is not None for option in of_one_panel) or null is not NULL:
                raise DataError(
                    "This fit has a panel for each estimand, on its own scale. Leave out the "
                    "options for one axis, such as transform, xlim and ax."
                )
            if fit.family.forest_figure:
                return fit.family.forest_figure(fit, settings)
            return plot_estimands(fit, settings, digits)
        scale = _with_null(fit.scale.under(transform), null)
        response = "Effect"
        rows, headings = fit.family.forest(fit, settings)
        favours = fit.presentation.favours if favours is None else favours
    else:
        if reference is not None:
            raise DataError("reference is for a network. Leave it out.")
        scale = _with_null(fit.scale.under(transform), null)
        presentation = fit.presentation
        if (
            aggregate is False
            or fit.clusters is None
            or (aggregate is None and not StudyRows.of(fit).shows_clusters)
        ):
            check_length(len(fit.studies.y))
        alpha = check_alpha(presentation.level(alpha))
        response = fit.studies.yname
        draws = Draws(reps, seed).frozen()
        chosen = fit.interval_method(None) if method is None else fit.method(method)
        if not isinstance(columns, Mapping):
            columns = {c: c for c in ([columns] if isinstance(columns, str) else columns or ())}
        rows = forest_rows.build(
            fit,
            chosen,
            alpha,
            columns=[fit.studies.column(spec, "columns") for spec in columns.values()],
            by=None if by is False else presentation.by if by is None else by,
            order=presentation.order if order is None else order,
            prediction=prediction,
            draws=draws,
            aggregate=aggregate,
        )
        for row in rows:
            if row.kind in ("study", "group") and row.values is not None:
                row.values = scale.at_own_size(row.values, fit.model.var[row.members])
        if test and not fit.has_moderators and scale.null is not None:
            rows.append(forest_rows.overall_test(fit, chosen, scale, draws))
        if methods:
            rows += forest_rows.method_rows(fit, methods, coefficient, alpha, draws)
        headings = [Heading("Study"), *(Heading(style.one_line(name)) for name in columns)]
        if any(len(row.cells) > len(columns) for row in rows):
            headings.insert(1, Heading("Effects", "", "right"))
        of_arms = forest_arms.as_columns(forest_arms.resolve(fit, arms), presentation.controls)
        headings = _with_arms(rows, headings, of_arms, fit)
        favours = presentation.favours if favours is None else favours
    check_length(sum(row.kind in ("study", "refit") for row in rows))
    axis = Axis(scale)
    measure = text.sentence(style.one_line((scale.name if measure is None else measure) or ""))
    page = Page(
        headings=headings,
        axis=axis,
        alpha=alpha,
        measure=measure,
        xlabel=(measure or axis.label(response)) if xlabel is None else xlabel,
        null=scale.null,
        xlim=xlim,
        digits=digits,
        weights=weights,
        favours=None if favours is None else captions(favours),
        judgements=None if risk_of_bias is None else _judged(rows, risk_of_bias),
    )
    with working("laying out the forest plot"):
        return page.draw(rows, ax)


def check_length(count: int) -> None:
    """Refuse a plot that nobody could read, and that would take minutes to draw."""
    if count > limits.MAX_FOREST_ROWS:
        raise DataError(
            f"A forest plot of {count:,} rows is beyond the limit of {limits.MAX_FOREST_ROWS:,} "
            "(remeta.limits.MAX_FOREST_ROWS). Plot some of the studies, or use ",
            ForModels("plot_orchard", Option("orchard")),
            " or ",
            ForModels("plot_funnel", Option("funnel")),
            ".",
        )


def _with_null(scale: Scale, null: float | None) -> Scale:
    if isinstance(null, Default) or (null == 0 and scale.null is None):
        return scale
    return replace(scale, null=null)


def _scale_of_table(frame: pd.DataFrame, transform: TransformChoice) -> Scale:
    """The scale of the fit behind a table, unless the table was transformed when it was made."""
    fit_scale = (
        Scale.from_dict(frame.attrs["effect_scale"]) if "effect_scale" in frame.attrs else Scale()
    )
    if frame.attrs["scale"] == "other":
        return Scale(null=None, effect=fit_scale.name if fit_scale.natural else None)
    if frame.attrs["scale"] == "ratio":
        return fit_scale if fit_scale.is_ratio else fit_scale.under(np.exp)
    return fit_scale.under(transform)


def _judged(rows: list[Row], risk_of_bias: pd.DataFrame) -> pd.DataFrame:
    """Return the judgements of the studies, indexed by their lines in the plot."""
    lines = {line: row.label for line, row in enumerate(rows, 1) if row.kind == "study"}
    by_row = judgements.of_studies(by_study(risk_of_bias), pd.Index(lines.values()))
    return by_row.set_axis(list(lines))


def captions(favours: Sequence[str]) -> tuple[str, str]:
    """Return the words under the two sides of the axis."""
    if isinstance(favours, str) or len(favours) != 2:
        raise DataError("favours takes two names: whom the left side favours, and the right.")

    def caption(name: str) -> str:
        whole = isinstance(name, Caption) or re.match(r"\s*favou?rs", str(name), re.IGNORECASE)
        return style.one_line(name if whole else f"Favours {name}")

    return caption(favours[0]), caption(favours[1])


def _with_arms(
    rows: list[Row], headings: list[Heading], arms: list[forest_arms.ArmColumn], fit: Fit
) -> list[Heading]:
    """Add each arm's numbers to the rows, and their sums to the rows that pool."""
    for row in rows if arms else ():
        if row.members is None:
            continue
        if row.kind in ("study", "filled") and len(row.members) == 1:
            cells = [column.cell(column.values[row.members[0]]) for column in arms]
        else:
            # Dependent effects may count a participant twice.
            cells = [column.total(row.members) if fit.clusters is None else "" for column in arms]
        row.cells = (row.cells or [""] * (len(headings) - 1)) + cells
    for j, row in enumerate(rows):
        # The method follows the label where there is room, and else has its own line.
        if row.kind == "pooled" and row.remark:
            if arms:
                rows.insert(j + 1, Row("note", row.remark))
            else:
                row.label += f" ({row.remark})"
    return headings + [column.heading for column in arms]
