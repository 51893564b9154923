"""One method's tests and limits for each coefficient."""

from __future__ import annotations

from contextlib import nullcontext
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..core.estimate import Estimate, Hypothesis
from ..core.numerics.linalg import Array
from ..inference.base import Draws
from ..inference.table import Method
from ..record import recording
from ..validation import check_alpha
from . import hypotheses, text
from .table import Table


@dataclass(frozen=True)
class Coefficients:
    """Each coefficient's estimate, test and interval, by one method.

    `frame` has the columns of ``summary_frame``, on the scale of the model.
    """

    frame: pd.DataFrame
    method: Method
    alpha: float
    draws: Draws
    # What the statistic is, such as "t".
    symbol: str

    @classmethod
    def of(
        cls,
        estimate: Estimate,
        values: pd.Series,
        method: Method,
        alpha: float,
        draws: Draws,
        nulls: Array,
    ) -> Coefficients:
        """Bound each of the coefficients `values`, and test those that have one of `nulls`."""
        check_alpha(alpha)
        draws = draws.frozen() if method.random else draws
        rows = np.eye(len(values))
        outcomes = []
        for row, value, null in zip(rows, values, nulls, strict=True):
            # A test that is not shown gives only its degrees of freedom, so its notes are dropped.
            with recording() if np.isnan(null) else nullcontext():
                tested = next(filter(np.isfinite, (null, value, 0.0)))
                outcomes.append(method.test(estimate, Hypothesis.single(row, tested), draws=draws))
        tests = [hypotheses.report(outcome, "", "", "") for outcome in outcomes]
        limits = np.full((2, len(rows), 1), np.nan)
        if method.limits is not None:
            limits = method.interval(estimate, rows, alpha, draws=draws)
        columns: dict[str, object] = {
            "estimate": values.to_numpy(),
            "se": method.reported(estimate, rows)[1][:, 0] if method.scale else np.nan,
            "statistic": [test.statistic for test in tests],
            "df": np.array([test.df for test in tests], dtype=float),
            "pvalue": [test.pvalue for test in tests],
            "ci_lower": limits[0, :, 0],
            "ci_upper": limits[1, :, 0],
        }
        if method.random:
            columns["mc_error"] = [test.mc_error for test in tests]
        frame = pd.DataFrame(columns, values.index)
        return cls(frame, method, alpha, draws, tests[0].distribution).without_tests(nulls)

    def without_tests(self, nulls: Array) -> Coefficients:
        """Blank the tests whose null is NaN: nobody asks whether a prevalence is 50%."""
        if not np.isnan(nulls).any():
            return self
        frame = self.frame.copy()
        frame.loc[
            np.isnan(nulls),
            frame.columns.intersection(
                ["statistic", "pvalue", "mc_error", *([] if self.symbol == "t" else ["df"])]
            ),
        ] = np.nan
        return replace(self, frame=frame)


def coefficient_table(title: str, frame: pd.DataFrame, symbol: str, alpha: float) -> Table:
    """Return a frame of estimates and intervals as a table, without its empty columns."""
    lower, upper = text.limit_headings(alpha)
    headings = {
        "estimate": "estimate",
        "se": "std err",
        "statistic": symbol,
        "df": "df",
        "pvalue": "p",
        "mc_error": "MC error",
        "ci_lower": lower,
        "ci_upper": upper,
    }
    shown = [name for name in headings if name in frame and frame[name].notna().any()]
    rows = [[str(key), *(_cell(row, name) for name in shown)] for key, row in frame.iterrows()]
    return Table(title, ["", *(headings[name] for name in shown)], rows)


def _cell(row: pd.Series, name: str) -> text.Number:
    if name == "pvalue":
        return text.pvalue(row[name])
    if name == "mc_error":
        return text.number(row[name])
    if name in ("statistic", "df"):
        return text.formatted(row[name], ".4g" if name == "df" else ".3f")
    # Digits follow the precision of each row.
    margin = text.margin_of(row["estimate"], row["ci_lower"], row["ci_upper"])
    return text.number(row[name], margin)
