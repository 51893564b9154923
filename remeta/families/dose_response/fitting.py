"""From a sheet of doses to its results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError
from ...inputs.columns import refuse
from ...messages import Message, Option
from ...record import record
from ...request import Request
from ...results.base import MetaRegressionResults
from ...sheets import names
from ...sheets.belonging import warn_of_outcomes
from ...sheets.fitting import as_requested, estimator_of
from ...sheets.sheet import Sheet
from .family import DOSE_CURVE
from .model import DoseResponseMetaRegression
from .options import DoseOptions
from .ratios import design_code

_OF_RATIOS = ("design", "covariance", "rho", "ci_alpha", "controls", "se", "lower", "upper")
_RESPONSE = "log_ratio"
_STUDY = "(study)"


def fit_doses(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Build the model of these doses, and fit it."""
    options = request.own(DoseOptions)
    with sheet.advising():
        warn_of_outcomes(sheet)
        model = _build(sheet, request)
        reference = np.nan if options.reference_dose is None else options.reference_dose
        shown = (reference, *np.atleast_1d(options.doses or ()).tolist())
        header = sheet.headers["dose"]
        model._doses = doses = replace(
            model._doses,
            shown=shown,
            dose_header="" if header.casefold() == "dose" else header,
            effect=_effect(sheet, request, model),
        )
        if request.exp and not doses.is_log:
            raise DataError(Option("exp"), " is for logarithms. Leave it out.")
        effect = doses.slope_name if doses.is_line else doses.effect
        scale = replace(model._presentation.scale, effect=effect)
        by, order = (
            _of_each_study(sheet.columns[role], doses.rows.frame)
            if role in sheet.columns and doses.is_line
            else None
            for role in ("by", "order")
        )
        model._presentation = replace(
            as_requested(model._presentation, request),
            scale=scale.under(doses.scale.transform if doses.is_line else None),
            by=by,
            order=order,
        )
        return model._fit_by(estimator_of(request))


def _of_each_study(column: pd.Series, frame: pd.DataFrame | None) -> Any:
    """Return a column's value for each study that is in the model's `frame`."""
    assert frame is not None
    return column.groupby(level=0).first()[frame[_STUDY].unique()].array


def _effect(sheet: Sheet, request: Request, model: DoseResponseMetaRegression) -> str:
    """Return what the effects are, by the request or else by their header."""
    doses = model._doses
    if request.effect_name:
        return "log " * doses.is_log + request.effect_name
    if doses.builder == "from_arms":
        return doses.effect
    if request.measure and not MEASURES[request.measure].log:
        raise DataError(Option("measure", request.measure), " is for arms. Leave it out.")
    if request.measure:
        return MEASURES[request.measure].label
    return f"log {sheet.stated.ratio}" if sheet.stated.ratio else doses.effect


def _terms(sheet: Sheet, request: Request) -> tuple[str, str]:
    """Return the right side of the formula, and what it calls the dose."""
    options = request.own(DoseOptions)
    header = sheet.headers["dose"]
    aliases = ("dose", names.identifier(header).casefold())
    if used := [name for name in sheet.variables if name.casefold() in aliases]:
        for name in filter(request.gives, ("shape", "knots", "increment")):
            raise DataError(Option(name), " is for a formula without the dose. Leave out one.")
        if len(used) > 1:
            raise DataError(f"The formula has both {used[0]!r} and {used[1]!r}. Use one of them.")
        return sheet.formula, used[0]
    is_curved = options.knots or request.family is DOSE_CURVE
    shape = options.shape or ("spline" if is_curved else "line")
    for name, needed in (("knots", "spline"), ("increment", "line")):
        if request.gives(name) and shape != needed:
            raise DataError(Option(name), " goes with ", Option("shape", needed), ".")
    if options.increment is not None and not 0 < options.increment < np.inf:
        raise DataError(Option("increment"), " must be above 0.")
    knots = np.atleast_1d(options.knots or 3).tolist()
    curve = {
        "line": f"I(dose / {options.increment:.12g})" if options.increment else "dose",
        "quadratic": "(dose + I(dose**2))",
        "spline": f"rcs(dose, {knots if knots[1:] else format(knots[0], 'g')})",
    }[shape]
    moderators = sheet.formula.removeprefix("~").strip()
    return f"~ {curve}" + f" * ({moderators})" * (moderators not in ("", "1")), "dose"


def _build(sheet: Sheet, request: Request) -> DoseResponseMetaRegression:
    columns: dict[str, Any] = {role: column.to_numpy() for role, column in sheet.columns.items()}
    terms, dose = _terms(sheet, request)
    data = sheet.data.assign(**{dose: columns["dose"], _STUDY: columns["study"]})
    shared: dict[str, Any] = {
        "study": _STUDY,
        "dose": dose,
        "labels": columns.get("labels"),
        "structure": request.value("structure") or "un",
        "eval_env": patsy.EvalEnvironment([{}]),
    }
    if not columns.keys() & {"effect", "estimate"}:
        for name in filter(request.gives, _OF_RATIOS):
            raise DataError(Option(name), " is for reported ratios, and these are arms.")
        arms = {
            role: columns[role] for role in columns.keys() & {"events", "n", "time", "mean", "sd"}
        }
        measure: Any = request.measure or "md"
        return DoseResponseMetaRegression.from_arms(
            terms, data, measure=measure, own_sd=request.gives("own_sd"), **arms, **shared
        )
    if "estimate" in columns:
        ratios = columns["estimate"].astype(float)
        refuse(ratios <= 0, sheet.data.index, "A ratio is not above 0", "Correct it.")
        columns["effect"] = np.log(ratios)
    ci_alpha = request.ci_alpha or sheet.stated.ci_alpha or 0.05
    if request.ci_alpha is None and ci_alpha != 0.05:
        record("guessed", f"The limits were read at {1 - ci_alpha:.0%}, as their header says.")
    sizes, design = _sizes_and_design(columns, request)
    return DoseResponseMetaRegression.from_formula(
        f"{_RESPONSE} {terms}",
        data.assign(**{_RESPONSE: columns["effect"]}),
        **{role: columns[role] for role in columns.keys() & {"se", "lower", "upper", "cases"}},
        n=sizes,
        design=design,
        covariance=request.own(DoseOptions).covariance or "greenland-longnecker",
        rho=request.value("rho"),
        ci_alpha=ci_alpha,
        **shared,
    )


def _sizes_and_design(columns: dict[str, Any], request: Request) -> tuple[Any, Any]:
    """Return each row's size or person-time, and its design, which a column may imply."""
    blank = np.full(len(columns["study"]), np.nan)
    cases, controls, n, time = (
        columns.get(role, blank).astype(float) for role in ("cases", "controls", "n", "time")
    )
    labels = pd.Index(columns["study"])
    design = columns.get("design", np.full(len(blank), request.own(DoseOptions).design))
    if "design" not in columns and not request.gives("design"):
        # Person-time is of rates, and controls are of a case-control study.
        design = np.where(~np.isnan(time), "ir", np.where(np.isnan(controls), None, "cc"))  # type: ignore[call-overload]
    codes = pd.Series([*map(design_code, design)], labels).groupby(level=0).transform("first")
    is_rate = codes.to_numpy() == design_code("ir")
    refuse(
        ~is_rate & (np.abs(cases + controls - n) > 0.5),
        labels,
        Message("The cases and controls do not add up to ", Option("n")),
        "Correct them.",
    )
    people = np.where(np.isnan(n), cases + controls, n)
    # With a column of person-time, a size is not taken for it.
    return np.where(is_rate, time if "time" in columns else n, people), design
