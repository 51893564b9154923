"""What a forest plot says, row by row."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd

from ..choices import MethodName
from ..core.numerics.linalg import Array
from ..diagnostics.comparison import compare_methods
from ..diagnostics.subsets import NO_TAU2, each_subgroup, grouping
from ..effect_sizes.scale import Scale, TransformChoice
from ..exceptions import DataError
from ..inference.analyses import AnalysisChoices
from ..inference.base import Draws, quantile
from ..inference.table import Method
from ..inputs.types import Column, Constraints
from ..results import text
from ..results.hypotheses import HypothesisTest
from ..results.protocols.fit import Fit
from ..results.protocols.predictions import Predictions
from ..results.protocols.prose import Prose
from ..results.protocols.refits import Refits
from ..results.protocols.study_rows import StudyRows
from ..results.protocols.subsets import Subsets
from .scene import Align
from .style import minus, one_line

# A multilevel model with this many rows is drawn by its clusters.
_MOST_ROWS = 100


@dataclass(eq=False)
class Row:
    """One line of a forest plot.

    `values` and `fitted` are (estimate, lower, upper) on the scale of the model.
    `kind` is "study", "filled", "pooled", "group", "prediction", "method", "heading" or "note".
    """

    kind: str
    label: str = ""
    values: Array | None = None
    cells: list[str] = field(default_factory=list)
    weight: float | None = None
    fitted: Array | None = None
    # The studies that it shows or pools.
    members: Array | None = None
    # How it was pooled.
    remark: str = ""


class Heading(NamedTuple):
    """A column's heading, the heading that it shares with its neighbours, and its alignment."""

    name: str
    above: str = ""
    align: Align = "left"


class ForestSettings(NamedTuple):
    """The arguments of `plot_forest` that a family's own rows may follow."""

    method: Method
    alpha: float
    prediction: bool | str
    draws: Draws
    reference: str | int | None


class ForestRows(NamedTuple):
    """The rows of a forest plot, with headings for their labels and their cells."""

    rows: list[Row]
    headings: list[Heading]


def build(
    fit: Fit,
    chosen: Method,
    alpha: float,
    columns: list[pd.Series],
    by: Column | None,
    order: Column | None,
    prediction: bool | str,
    draws: Draws,
    aggregate: bool | None,
) -> list[Row]:
    """Return the rows of a fit's forest plot: the studies, subtotals, total and notes."""
    results = fit.results
    studies = fit.studies
    prose = Prose.of(fit)
    moderated = fit.has_moderators
    predicted = results.get_prediction(method=chosen.name, **vars(draws))
    fitted = np.column_stack([predicted.predicted_mean, predicted.conf_int(alpha)])
    name = prose.analysis(chosen)

    rows = _studies(fit, alpha, columns, fitted if moderated else None)
    sequence = studies.order(order)
    if aggregate is None:
        aggregate = StudyRows.of(fit).shows_clusters and len(rows) >= _MOST_ROWS and by is None
    if aggregate:
        if fit.clusters is None or by is not None:
            raise DataError("aggregate is for a multilevel or cluster-robust fit, without by.")
        rows = _aggregated(fit, rows, sequence, alpha)
    elif by is None and StudyRows.of(fit).shows_clusters:
        rows = _by_cluster(fit, rows, sequence)
    elif by is None:
        rows = [rows[i] for i in sequence]
    else:
        rows = _grouped(fit, rows, sequence, by, fitted, chosen.name, alpha, draws)
    if moderated:
        rows.append(Row("note"))
        if not aggregate:
            rows.append(Row("note", f"Diamonds: fitted values ({name})"))
    elif results.nobs > 1:
        rows += [
            Row("note"),
            Row("pooled", "Pooled", fitted[0], weight=1.0, members=sequence, remark=name),
        ]
        if prediction_choice := Predictions.of(fit).prediction_method(prediction, chosen):
            new = results.get_prediction(method=prediction_choice[0].name, **vars(draws))
            limits = np.append(np.nan, new.conf_int(alpha, obs=True)[0])
            rows.append(Row("prediction", f"Prediction interval ({prediction_choice[1]})", limits))
    if results.df_resid:
        first, *more = prose.spread()
        heading = "Residual heterogeneity" if moderated else "Heterogeneity"
        rows += [Row("note", words) for words in (f"{heading}: {first}", *more)]
    if studies.total > results.nobs:
        rows.append(Row("note", f"The fit uses {results.nobs} of {studies.total} rows"))
    return rows


def _studies(fit: Fit, alpha: float, columns: list[pd.Series], fitted: Array | None) -> list[Row]:
    results = fit.results
    studies = fit.studies
    half = quantile(alpha / 2) * np.sqrt(results.model.var)
    values = results.endog[:, None] + np.outer(half, [0, -1, 1])
    weights = fit.weights / fit.weights.sum()
    real = results.nobs - studies.n_filled
    shown = StudyRows.of(fit).shown
    cells = [[_cell(value) for value in column] for column in columns]
    return [
        Row(
            "study" if i < real else "filled",
            label,
            values[i] if shown[i] else None,
            [c[i] for c in cells],
            weights[i],
            None if fitted is None else fitted[i],
            np.array([i]),
        )
        for i, label in enumerate(map(one_line, studies.names))
    ]


def _members(fit: Fit, sequence: Array) -> list[tuple[int, Array]]:
    """Return each cluster with its rows, in the order of their first."""
    codes = StudyRows.of(fit).units().codes[sequence]
    return [(j, sequence[codes == j]) for j in pd.unique(codes)]


def _cluster_name(fit: Fit, j: int) -> str:
    name = StudyRows.of(fit).units().names[j]
    return one_line(
        name if isinstance(name, str) else f"{StudyRows.of(fit).cluster_column} {one_line(name)}"
    )


def _by_cluster(fit: Fit, studies: list[Row], sequence: Array) -> list[Row]:
    rows = []
    for j, members in _members(fit, sequence):
        rows += [Row("heading", _cluster_name(fit, j)), *(studies[i] for i in members)]
    return rows


def _aggregated(fit: Fit, studies: list[Row], sequence: Array, alpha: float) -> list[Row]:
    """Return a row for each cluster. It shows the cells that its rows agree on."""
    means, variances = StudyRows.of(fit).cluster_means(StudyRows.of(fit).units().codes)
    values = means[:, None] + np.outer(quantile(alpha / 2) * variances**0.5, [0, -1, 1])
    rows = []
    for j, members in _members(fit, sequence):
        columns = zip(*(studies[i].cells for i in members), strict=True)
        cells = [str(len(members)), *(c[0] if len(set(c)) == 1 else "various" for c in columns)]
        weight = sum(studies[i].weight or 0 for i in members)
        rows.append(Row("study", _cluster_name(fit, j), values[j], cells, weight, members=members))
    return rows


def _cell(value: Any) -> str:
    if pd.isna(value):
        return ""
    return minus(f"{value:.6g}") if isinstance(value, float) else one_line(value)


def _grouped(
    fit: Fit,
    studies: list[Row],
    sequence: Array,
    by: Column,
    fitted: Array,
    method: MethodName,
    alpha: float,
    draws: Draws,
) -> list[Row]:
    results = fit.results
    (codes, levels) = grouping(fit, by)
    moderated = fit.has_moderators
    pools = not moderated and Subsets.of(fit).separates(codes)
    if pools:
        subtotals = each_subgroup(fit, by, (results.exog[:1], 0), method, alpha, draws.seed)
    rows = []
    for j, level in enumerate(levels):
        members = sequence[codes[sequence] == j]
        if j > 0:
            rows.append(Row("note"))
        rows += [
            Row("heading", one_line(level)),
            *(studies[i] for i in members),
        ]
        weight = sum(studies[i].weight or 0 for i in members)
        if pools:
            subgroup = subtotals.iloc[j]
            values = subgroup[["estimate", "ci_lower", "ci_upper"]].to_numpy(float)
            subtotal = None if np.isnan(values[0]) else values
            rows.append(Row("group", "Subtotal", subtotal, weight=weight, members=members))
            rows.append(Row("note", _spread_of(fit, subgroup)))
        elif moderated and (results.exog[members] == results.exog[members[0]]).all():
            rows.append(
                Row("group", "Fitted value", fitted[members[0]], weight=weight, members=members)
            )
            for i in members:
                studies[i].fitted = None
    if filled := [studies[i] for i in sequence if codes[i] < 0]:
        rows += [Row("note"), Row("heading", "Filled, in no subgroup"), *filled]
    if pools:
        test = subtotals.attrs.get("test")
        words = between_in_words(test) if test else "not estimable"
        rows += [Row("note"), Row("note", f"Between subgroups: {words}")]
    return rows


def between_in_words(test: HypothesisTest) -> str:
    """Return a test between subgroups, with the share of its Q that is beyond chance."""
    df = cast(float, test.df)
    i2 = 1 - df / max(test.statistic, df)
    return f"{text.chi2('Q', test.statistic, df, test.pvalue)}; I² = {i2:.0%}"


def _spread_of(fit: Fit, subgroup: pd.Series) -> str:
    if subgroup["status"] == NO_TAU2:
        return "Common effect, Wald: too few studies for τ²"
    if subgroup["status"] != "ok":
        return text.sentence(subgroup["status"])
    parts = [f"τ² = {text.digits(subgroup['tau2'])}"] if fit.estimates_tau2 else []
    if pd.notna(subgroup["i2"]):
        parts.append(f"I² = {subgroup['i2']:.0%}")
    return ", ".join(parts)


def overall_test(fit: Fit, method: Method, scale: Scale, draws: Draws) -> Row:
    """Return the test that goes with the diamond."""
    null = scale.null or 0.0
    test = fit.results.test((fit.studies.exog[:1], null), method.name, **vars(draws))
    against = (
        f" against {float(scale(null)):.6g}"
        if null or Scale.of(fit.scale.measure).null is None
        else ""
    )
    words = worded_test(test.distribution, test.statistic, cast(float, test.df), test.pvalue)
    return Row("note", f"Test of the overall effect{against}: {words}")


def worded_test(distribution: str, statistic: float, df: float | None, pvalue: float) -> str:
    """Return a test as a plot has it, such as "t = 2.10, 4 df, p = 0.104"."""
    words = f"{distribution.replace('chi2', 'χ²')} = {minus(text.fixed(statistic, 2))}"
    words += "" if df is None or np.isnan(df) else f", {text.digits(df)} df"
    return f"{words}, p {text.equals_pvalue(pvalue)}"


def of_table(frame: pd.DataFrame, transform: TransformChoice) -> list[Row]:
    """Return a row for each refit in a table of `leave_one_out`, `cumulative` or `subgroups`."""
    if "overall" not in frame.attrs:
        raise DataError(
            "plot_forest needs a fit, or the table of leave_one_out, cumulative or subgroups."
        )
    if frame.attrs["scale"] and transform:
        raise DataError("This table is transformed already. Leave out transform.")

    def row(kind: str, label: object, refit: pd.Series | Mapping[str, float]) -> Row:
        values = np.array(
            [refit[name] for name in ("estimate", "ci_lower", "ci_upper")], dtype=float
        )
        tau2, i2 = text.digits(refit["tau2"]), text.formatted(refit["i2"], ".0%")
        cells: list[str] = [tau2, i2, text.pvalue(refit["pvalue"])]
        with np.errstate(divide="ignore"):
            values = np.log(values) if frame.attrs["scale"] == "ratio" else values
        return Row(kind, one_line(label), None if np.isnan(values[0]) else values, cells)

    rows = [row("refit", label, refit) for label, refit in frame.iterrows()]
    return [
        *rows,
        Row("note"),
        row("pooled", "All studies", frame.attrs["overall"]),
        Row("note", frame.attrs["wording"]),
    ]


def method_rows(
    fit: Fit,
    methods: Literal[True] | AnalysisChoices,
    coefficient: Constraints | None,
    alpha: float,
    draws: Draws,
) -> list[Row]:
    """Return one interval for each estimator and method."""
    analyses = Refits.of(fit).main_analyses() if methods is True else methods
    comparison = compare_methods(
        fit.results, coefficient, methods=analyses, alpha=alpha, **vars(draws)
    )
    name = comparison.attrs["subject"]
    heading = f"{name}, by method" if fit.p > 1 else "By method"
    rows = [
        Row("note"),
        Row("heading", Prose.of(fit).robustly(heading)),
    ]
    for r in comparison.to_dict("records"):
        rows.append(
            Row(
                "method",
                text.analysis(r["estimator"], r["method"]),
                np.array([r["estimate"], r["ci_lower"], r["ci_upper"]]),
            )
        )
    return rows
