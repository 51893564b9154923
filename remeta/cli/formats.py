"""Results as JSON, CSV and text."""

from __future__ import annotations

import json
import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..models import text
from ..models.summary import Section


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: Any) -> str:
    """Strict JSON at full precision. What is not a finite number is null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False) + "\n"


def as_csv(frame: pd.DataFrame) -> str:
    """CSV at full precision, in which no text can run as a formula."""
    safe = frame.apply(lambda column: column.map(text.spreadsheet)).rename(columns=text.spreadsheet)
    return safe.to_csv(index=False, lineterminator="\n")


def fit_record(res: Any, frame: pd.DataFrame, alpha: float, exp: bool) -> dict[str, Any]:
    """A fit and its `summary_frame`, for JSON."""

    def limits(table: pd.DataFrame) -> dict[Hashable, Any]:
        return dict(zip(table.index, table[["ci_lower", "ci_upper"]].to_numpy(), strict=True))

    method, coefficients = frame.attrs["method"], frame.iloc[: len(res.fe_params)]
    record = {
        "model": res.model._kind,
        "formula": res.model.formula,
        "estimator": res._short_name,
        "method": method,
        "bse_method": method if method.startswith("knapp-hartung") else "wald",
        "cov_type": res.cov_type,
        "alpha": alpha,
        "nobs": res.nobs,
        "params": res.params.to_dict(),
        "bse": frame["se"].fillna(res.bse).to_dict(),
        "pvalues": frame["pvalue"].to_dict(),
        "conf_int": limits(frame),
    }
    if "mc_error" in frame:
        record["mc_error"] = coefficients["mc_error"].to_dict()
    if exp:
        with np.errstate(over="ignore"):
            ratios = np.exp(coefficients[["estimate", "ci_lower", "ci_upper"]])
        record["exp"] = {"params": ratios["estimate"].to_dict(), "conf_int": limits(ratios)}
    if hasattr(res, "q"):
        record["tau2_method"] = (
            res._tau2_method if res._estimates_tau2 and res.cov_type != "cluster" else None
        )
    if getattr(res, "tuning", None):
        record["tuning"] = {res.tuning.parameter: res.tuning.choice}
    extras = ("tau2", "i2", "q", "q_pvalue", "rss", "rss_pvalue", "llf", "aic", "bic")
    return {**record, **{name: getattr(res, name) for name in extras if hasattr(res, name)}}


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
