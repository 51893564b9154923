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
            *(
                text.number(v, r.ci_upper - r.estimate)
                for v in (r.estimate, r.ci_lower, r.ci_upper)
            ),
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


def coverage_sections(frame: pd.DataFrame) -> list[Section]:
    """The tables of `calibrate`, with a column for each scenario."""
    about, level = frame.attrs, text.level(frame.attrs["alpha"])
    header = [
        "",
        *(
            f"tau2 = {text.significant(t) if t else 0}"
            for t in frame.drop_duplicates("scenario")["tau2"]
        ),
        "worst",
    ]
    coefficient, new_study = [], []
    for pair, part in frame.groupby(["estimator", "method"], sort=False):
        name, first = text.analysis(*pair), part.iloc[0]
        cells = (
            f"{r.coverage:.1%} ({text.significant(r.median_width)})" for r in part.itertuples()
        )
        coefficient.append([name, *cells, f"{first['worst_coverage']:.1%}"])
        shares = [*part["prediction_coverage"], first["worst_prediction_coverage"]]
        if pd.notna(shares).all():
            new_study.append([name, *(f"{share:.1%}" for share in shares)])
    tables = {
        f"Coverage (median width) of {level} intervals for {about['coefficient']}": coefficient,
        f"Coverage of {level} prediction intervals": new_study,
    }
    return [Section(title, header, rows) for title, rows in tables.items() if rows]


def coverage_note(frame: pd.DataFrame) -> str:
    """What goes under that table."""
    return (
        f"Each column has {frame.attrs['reps']:,} samples from the fitted model: at the lower "
        "limit, the estimate and the upper limit of tau2. The worst is over "
        f"{len(frame.attrs['tau2_grid'])} values of tau2. Prediction is for a study with average "
        "moderators. The Monte Carlo error of a coverage is at most "
        f"{100 * frame['mc_error'].max():.2f} points."
    )
