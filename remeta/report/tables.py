"""The frames of tests, refits, comparisons and simulations, as tables to show."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..document.blocks import Paragraph
from ..graphics.style import one_line
from ..results import text
from ..results.figures import decimals_of, figure
from ..results.hypotheses import HypothesisTest
from ..results.protocols.fit import Fit
from ..results.table import Table


def _estimate_cells(row: pd.Series, is_ratio: bool, as_in_text: bool = False) -> list[str]:
    """Return the estimate and its limits to common digits, then the p-value and tau2."""
    margin = text.margin_of(row["estimate"], row["ci_lower"], row["ci_upper"])
    values = np.array([row[name] for name in ("estimate", "ci_lower", "ci_upper")], dtype=float)
    cells: list[str] = [text.number(value, margin) for value in values]
    is_extreme = is_ratio and (values[1] < 0.01 or values[2] > 100)
    if (as_in_text or is_extreme) and not np.isnan(values).any():
        decimals = decimals_of(values, is_ratio)
        cells = [text.Number(figure(value, decimals, is_ratio), value) for value in values]
    return [*cells, text.pvalue(row["pvalue"]), text.number(row["tau2"])]


def tests_table(tests: dict[str, HypothesisTest]) -> Table:
    """Return the test of each term."""
    rows = [
        [
            term,
            test.method,
            text.Number(f"{test.distribution} = {text.fixed(test.statistic, 2)}", test.statistic),
            "" if test.df is None else ", ".join(f"{df:.4g}" for df in np.atleast_1d(test.df)),
            text.pvalue(test.pvalue),
        ]
        for term, test in tests.items()
    ]
    return Table("Test of each term", ["", "method", "statistic", "df", "p"], rows)


def refits_table(fit: Fit, title: str, frame: pd.DataFrame, as_in_text: bool = False) -> Table:
    """Return the table of `leave_one_out` or `subgroups`, perhaps rounded as running text is."""
    header = [
        "",
        "rows" if fit.clusters else "studies",
        "estimate",
        *text.limit_headings(fit.presentation.alpha),
        "p",
        "τ²",
        "I²",
    ]
    rows = [
        [
            one_line(label),
            "" if pd.isna(row["nobs"]) else text.fixed(row["nobs"], 0),
            *_estimate_cells(row, frame.attrs.get("scale") == "ratio", as_in_text),
            text.formatted(row["i2"], ".0%"),
        ]
        for label, row in frame.iterrows()
    ]
    if fit.has_moderators:
        title += f" for {frame.attrs['coefficient']}"
    return _without_empty(Table(f"{title} ({frame.attrs['wording']})", header, rows), frame)


def failures(frame: pd.DataFrame) -> list[Paragraph]:
    """Return a paragraph for each refit that failed, or that fell back to another fit."""
    statuses = frame["status"].items()
    return [
        Paragraph(f"{one_line(label)}: {status}.") for label, status in statuses if status != "ok"
    ]


def influence_table(title: str, frame: pd.DataFrame) -> Table:
    """Return the main measures of ``get_influence``."""
    headings = {
        "student_resid": "residual",
        "hat_diag": "leverage",
        "cooks_d": "Cook's D",
        "tau2_deleted": "tau2 without it",
    }
    shown = [name for name in headings if name in frame]
    rows = [
        [
            one_line(label),
            *(text.number(row[name]) for name in shown),
            "outlier" if row.get("outlier") else "" if row["status"] == "ok" else row["status"],
        ]
        for label, row in frame.iterrows()
    ]
    return Table(title, ["", *(headings[name] for name in shown), ""], rows)


def comparison_table(frame: pd.DataFrame, alpha: float, hypothesis: str | None = None) -> Table:
    """Return the table of `compare_methods`, perhaps with other words for its `hypothesis`."""
    rows = [
        [
            text.analysis(row["estimator"], row["method"]),
            *_estimate_cells(row, frame.attrs.get("scale") == "ratio"),
        ]
        for _, row in frame.iterrows()
    ]
    title = (
        f"Test of {hypothesis or frame.attrs['hypothesis']} ({frame.attrs['alternative']}), with "
        f"{text.level(alpha)} CIs"
    )
    if frame["pvalue"].isna().all():
        title = f"{text.level(alpha)} CIs by each method"
    return _without_empty(
        Table(title, ["", "estimate", "lower", "upper", "p", "tau2"], rows), frame
    )


def _without_empty(table: Table, frame: pd.DataFrame) -> Table:
    """Return the table without its column of p-values, if there are none."""
    if frame["pvalue"].notna().any():
        return table
    j = table.header.index("p")
    header, *rows = ([*row[:j], *row[j + 1 :]] for row in (table.header, *table.rows))
    return Table(table.title, header, rows)


def coverage_tables(frame: pd.DataFrame, coefficient: str | None = None) -> list[Table]:
    """Return the tables of `calibrate`, with a column for each scenario."""
    scenarios = frame.drop_duplicates("scenario")["tau2"]
    header = [
        "",
        *(f"tau2 = {text.significant(tau2) if tau2 else 0}" for tau2 in scenarios),
        "worst",
    ]
    of_mean = []
    of_new_study = []
    for _, part in frame.groupby(["estimator", "method"], sort=False):
        first = part.iloc[0]
        name = text.analysis(first["estimator"], first["method"])
        cells = (
            text.Number(f"{share:.1%} ({text.significant(width)})", share)
            for share, width in zip(part["coverage"], part["median_width"], strict=True)
        )
        if part["coverage"].notna().any():
            of_mean.append([name, *cells, text.formatted(first["worst_coverage"], ".1%")])
        shares = [*part["prediction_coverage"], first["worst_prediction_coverage"]]
        if pd.notna(shares).all():
            of_new_study.append([name, *(text.formatted(share, ".1%") for share in shares)])
    level = text.level(frame.attrs["alpha"])
    coefficient = coefficient or frame.attrs["coefficient"]
    tables = [
        Table(f"Coverage (median width) of {level} intervals for {coefficient}", header, of_mean),
        Table(f"Coverage of {level} prediction intervals", header, of_new_study),
    ]
    return [table for table in tables if table.rows]


def coverage_note(frame: pd.DataFrame) -> str:
    """Return the note that goes under the tables of coverage."""
    return (
        f"Each column has {frame.attrs['reps']:,} samples from the fitted model: at the lower "
        "limit, the estimate and the upper limit of tau2. The worst is over "
        f"{len(frame.attrs['tau2_grid'])} values of tau2. Prediction is for "
        f"{frame.attrs['new_study']}. The Monte Carlo error of a coverage is at most "
        f"{100 * frame['mc_error'].max():.2f} points, and for prediction "
        f"{100 * frame['prediction_mc_error'].max():.2f}."
    )
