"""The tables of `compare_methods` and `calibrate`, as text."""

from __future__ import annotations

import pandas as pd

from ..results import text
from ..results.summary import Section


def comparison_section(frame: pd.DataFrame, alpha: float) -> Section:
    """The table of `compare_methods`."""
    rows = [
        [
            text.analysis(r.estimator, r.method),
            *map(text.number, (r.estimate, r.ci_lower, r.ci_upper)),
            text.pvalue(r.pvalue),
            text.number(r.tau2),
        ]
        for r in frame.itertuples()
    ]
    title = (
        f"Test of {frame.attrs['hypothesis']} ({frame.attrs['alternative']}), with "
        f"{text.level(alpha)} limits"
    )
    return Section(title, ["", "estimate", "lower", "upper", "p", "tau2"], rows)


def coverage_section(frame: pd.DataFrame) -> Section:
    """The table of `calibrate`, with a column for each scenario."""
    scenarios = frame.drop_duplicates("scenario")
    rows = [
        [
            text.analysis(*pair),
            *(f"{r.coverage:.1%} ({r.median_width:#.3g})" for r in part.itertuples()),
        ]
        for pair, part in frame.groupby(["estimator", "method"], sort=False)
    ]
    about = frame.attrs
    title = (
        f"Coverage (median width) of {text.level(about['alpha'])} intervals for "
        f"{about['coefficient']}"
    )
    return Section(title, ["", *(f"tau2 = {tau2:.3g}" for tau2 in scenarios["tau2"])], rows)


def coverage_note(frame: pd.DataFrame) -> str:
    """What goes under that table."""
    return (
        f"Each column has {frame.attrs['reps']:,} samples from the fitted model: at the lower "
        "limit, "
        "the estimate and the upper limit of tau2. The Monte Carlo error of a coverage is at most "
        f"{100 * frame['mc_error'].max():.2f} points."
    )
