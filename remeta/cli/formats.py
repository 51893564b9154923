"""Results as JSON, CSV and text."""

from __future__ import annotations

import json
import math
from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from ..effect_sizes.transforms import NaturalScale, natural_fits
from ..inference.base import Draws
from ..models.random_effects.posterior import Posterior
from ..results import text
from ..results.prediction import back_transform
from ..results.tables import fitted_values
from ..results.view import Results, View, view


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


def _limits(table: pd.DataFrame) -> dict[Hashable, Any]:
    return dict(zip(table.index, table[["ci_lower", "ci_upper"]].to_numpy(), strict=True))


def fit_record(res: Results, frame: pd.DataFrame, alpha: float, exp: bool) -> dict[str, Any]:
    """A fit and its `summary_frame`, for JSON."""
    fit = view(res, "The command line")
    method, coefficients = frame.attrs["method"], frame.iloc[: len(res.fe_params)]
    record = {
        "model": fit.kind,
        "formula": res.model.formula,
        "estimator": fit.name,
        "method": method,
        "bse_method": method if method.startswith("knapp-hartung") else "wald",
        "cov_type": res.cov_type,
        "alpha": alpha,
        "nobs": res.nobs,
        "params": res.params.to_dict(),
        "bse": frame["se"].fillna(res.bse).to_dict(),
        "pvalues": frame["pvalue"].to_dict(),
        "conf_int": _limits(frame),
    }
    if "mc_error" in frame:
        record["mc_error"] = coefficients["mc_error"].to_dict()
    if exp:
        with np.errstate(over="ignore"):
            ratios = np.exp(coefficients[["estimate", "ci_lower", "ci_upper"]])
        record["exp"] = {"params": ratios["estimate"].to_dict(), "conf_int": _limits(ratios)}
    return record | fit.record() | {"llf": res.llf, "aic": res.aic, "bic": res.bic}


def posterior_record(posterior: Posterior, res: Results, alpha: float) -> dict[str, Any]:
    """A posterior, for JSON."""
    frame = posterior.summary_frame(alpha)
    record = {
        "tau_prior": posterior.prior_name,
        "params": frame["estimate"].to_dict(),
        "pvalues": frame["pvalue"].to_dict(),
        "conf_int": _limits(frame),
    }
    if not view(res, "--tau-prior").has_moderators:
        record["prediction_interval"] = posterior.get_prediction().conf_int(alpha, obs=True)[0]
    return record


def fitted(fit: View, scale: NaturalScale, args: Namespace) -> pd.DataFrame:
    """Fitted values on the natural scale, where slopes have none."""
    return fitted_values(
        fit.results, fit.method(args.method), args.alpha, scale, Draws(args.reps, args.seed)
    )


def natural_record(
    fit: View, frame: pd.DataFrame, scale: NaturalScale, args: Namespace
) -> dict[str, Any]:
    """The coefficients of a `summary_frame`, or else fitted values, on the natural scale."""
    direct = natural_fits(scale, fit.studies.exog)
    shown = back_transform(frame.iloc[: fit.p], scale) if direct else fitted(fit, scale, args)
    record = {
        "name": scale.label,
        "per": scale.per,
        "params" if direct else "fitted": shown["estimate"].to_dict(),
    }
    return record | {"conf_int": _limits(shown)}
