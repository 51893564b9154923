"""What a summary says. `summary` lays it out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..core.estimate import Hypothesis
from ..effect_sizes.transforms import NaturalScale, Transform, natural_fits
from ..inference import table
from ..inference.base import Draws
from . import hypotheses, text
from .prediction import back_transform
from .summary import Section, coefficient_section
from .view import Results

HETEROGENEITY = ["estimate", "ci_lower", "ci_upper", "df", "pvalue"]
ZERO_NOTE = (
    "tau2 is estimated at 0, the edge of its range. That does not show that the effects are "
    "equal: see its upper limit."
)


def coefficients(
    results: Results, method: table.Method, alpha: float, draws: Draws
) -> tuple[pd.DataFrame, str]:
    """A table of the coefficients, and the symbol of its statistic."""
    table.tail_of(alpha, "two-sided")
    draws, rows = draws.frozen() if method.random else draws, np.eye(results._p)
    outcomes = [method.test(results._estimate, Hypothesis.single(row), draws=draws) for row in rows]
    tests = [hypotheses.report(result, "", "", "") for result in outcomes]
    limits = np.full((2, results._p, 1), np.nan)
    if method.limits is not None:
        limits = method.interval(results._estimate, rows, alpha, draws=draws)
    columns: dict[str, Any] = {
        "estimate": results.fe_params,
        "se": method.reported(results._estimate, rows)[1][:, 0] if method.scale else np.nan,
        "statistic": [test.statistic for test in tests],
        "df": [np.nan if test.df is None else float(test.df) for test in tests],
        "pvalue": [test.pvalue for test in tests],
        "ci_lower": limits[0, :, 0],
        "ci_upper": limits[1, :, 0],
    }
    if method.random:
        columns["mc_error"] = [test.mc_error for test in tests]
    return pd.DataFrame(columns, index=results.model._studies.xnames), tests[0].distribution


def fitted_values(
    results: Results, method: table.Method, alpha: float, transform: Transform, draws: Draws
) -> pd.DataFrame:
    """The fit at up to a dozen of the studies' distinct moderators, spread over its range."""
    studies = results.model._studies
    first = np.unique(studies.exog, axis=0, return_index=True)[1]
    first = first[np.argsort(results.fittedvalues[first], kind="stable")]
    first = first[np.unique(np.linspace(0, len(first) - 1, 12).round().astype(int))]
    values = (
        studies.moderators
        if studies.formula
        else pd.DataFrame(studies.exog, columns=studies.xnames)
    )
    names = [
        ", ".join(f"{k} = {v}" for k, v in row.items())
        for row in values.iloc[first].to_dict("records")
    ]
    method = method if method.limits else table.METHODS["wald"]
    limits = method.interval(results._estimate, studies.exog[first], alpha, draws=draws)[:, :, 0]
    columns = {
        "estimate": results.fittedvalues[first],
        "ci_lower": limits[0],
        "ci_upper": limits[1],
    }
    return back_transform(pd.DataFrame(columns, names), transform)


def sections(
    results: Results, method: str | None, alpha: float, transform: Transform | None, draws: Draws
) -> tuple[list[Section], list[str], list[pd.DataFrame]]:
    """The tables of a summary as text, its notes, and the first tables as frames."""
    studies, chosen = results.model._studies, results._method(method)
    dropped = studies.total - results.nobs
    facts = [
        ["Formula", studies.formula.text] if studies.formula else ["Response", studies.yname],
        ["Estimator", results.estimator],
        [
            "Effects" if results._view.shows_clusters else "Studies",
            f"{results.nobs}" + (f" of {studies.total} rows" if dropped else ""),
        ],
        [
            "Log-likelihood" + " (penalised)" * (results.llf != results._unpenalised),
            f"{results.llf:.4f}",
        ],
        ["AIC, BIC", f"{results.aic:.3f}, {results.bic:.3f}"],
    ]
    facts = facts[:3] if np.isnan(results.llf) else facts
    # A slope has no meaning on a scale such as a proportion's, so fitted values stand in for it.
    natural, transform = transform, transform if natural_fits(transform, studies.exog) else None
    found, frames, notes = [Section(results._title, [], facts)], [pd.DataFrame(facts)], []
    for shown in dict.fromkeys([table.METHODS["wald"], chosen]):
        frame, symbol = coefficients(results, shown, alpha, draws)
        frames.append(back_transform(frame, transform))
        title = results._wald_title() if shown.name == "wald" else text.sentence(shown.label)
        found.append(coefficient_section(title, frames[-1], symbol, alpha))
    if chosen.note:
        notes.append(chosen.note)
    elif chosen.refits:
        notes.append(
            f"The {chosen.label} tests and limits come from the {chosen.refits.upper()} fit, "
            "whichever estimator is named above."
        )
    if natural is not None and transform is None:
        frame = fitted_values(results, chosen, alpha, natural, draws)
        found.append(
            coefficient_section(f"Fitted values: {getattr(natural, 'label', '')}", frame, "", alpha)
        )
        notes.append("The coefficients stay on the scale of the model, where slopes add up.")
    elif isinstance(transform, NaturalScale):
        notes.append(
            f"Coefficients and their limits are on the scale of the {transform.label}; variances "
            "are not."
        )
    elif transform is not None:
        name = getattr(transform, "__name__", "a function")
        notes.append(f"Coefficients and their limits are transformed by {name}; variances are not.")
    closing, remarks = results._closing(alpha)
    return found + closing, notes + remarks, frames


def heterogeneity_frame(rows: dict[str, Any]) -> pd.DataFrame:
    """A table of `HETEROGENEITY` from rows that may stop short."""
    padded = [[*row, *[np.nan] * (len(HETEROGENEITY) - len(row))] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=HETEROGENEITY)


def heterogeneity_section(frame: pd.DataFrame, kind: str, alpha: float) -> Section:
    """A summary's table from such a frame."""

    def cells(name: str, percent: bool = False) -> list[str]:
        values = frame.loc[name, HETEROGENEITY[:3]]
        return [f"{v:.1%}" if percent and pd.notna(v) else text.number(v) for v in values]

    q, _, _, df, pvalue = frame.loc["q"]
    rows = [[name, *cells(name)] for name in ("tau2", "tau") if name in frame.index]
    rows.append(["I2", *cells("i2", True)])
    if pd.notna(frame["estimate"].get("r2")):
        rows.append(["R2", *cells("r2", True)])
    rows.append([f"Q ({df:.0f} df, p {text.equals_pvalue(pvalue)})", text.number(q), "", ""])
    header = ["", "estimate", f"[{alpha / 2:.6g}", f"{1 - alpha / 2:.10g}]"]
    return Section(f"Heterogeneity ({kind})", header, rows)
