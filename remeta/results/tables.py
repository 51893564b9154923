"""What a summary says. `summary` lays it out."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..core.estimate import Hypothesis
from ..inference import table
from ..inference.base import Draws
from . import hypotheses, text
from .prediction import Transform, back_transform
from .summary import Section, coefficient_section

HETEROGENEITY = ["estimate", "ci_lower", "ci_upper", "df", "pvalue"]
ZERO_NOTE = (
    "tau2 is estimated at 0, the edge of its range. That does not show that the effects are "
    "equal: see its upper limit."
)


def coefficients(
    results: Any, method: table.Method, alpha: float, draws: Draws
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


def sections(
    results: Any, method: str | None, alpha: float, transform: Transform | None, draws: Draws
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
    if transform is not None:
        name = getattr(transform, "__name__", "a function")
        notes.append(f"Coefficients and their limits are transformed by {name}; variances are not.")
    closing, remarks = results._closing(alpha)
    return found + closing, notes + remarks, frames


def heterogeneity_frame(rows: dict[str, Any]) -> pd.DataFrame:
    """A table of `HETEROGENEITY` from rows that may stop short."""
    padded = [[*row, *[np.nan] * (len(HETEROGENEITY) - len(row))] for row in rows.values()]
    return pd.DataFrame(padded, index=list(rows), columns=HETEROGENEITY)
