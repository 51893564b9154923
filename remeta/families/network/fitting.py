"""From the sheet of a network to its results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import patsy

from ...effect_sizes.measures import MEASURES
from ...exceptions import DataError
from ...messages import Option
from ...request import Request
from ...results.base import MetaRegressionResults
from ...sheets.belonging import warn_of_outcomes
from ...sheets.empirical import with_prior
from ...sheets.fitting import as_requested, effects_of, estimator_of, scale_of
from ...sheets.sheet import Sheet
from . import sheet as network_sheet
from .arms import without_notes_on_zero_cells
from .model import NetworkMetaRegression
from .names import check_reportable
from .options import REPORTED, NetworkOptions

_ZERO_CELLS = ("correction", "add_to", "double_zero")
_CLUSTER = "(cluster)"


def usable_options(request: Request) -> set[str]:
    """Return the options that a network takes with the request's measure."""
    usable = {*request.family.model_options, *network_sheet.OPTIONS, "measure"}
    if request.family.sheet.takes_raw_data:
        return usable
    if request.measure in REPORTED:
        return usable | {"ci_alpha"}
    counts = request.measure and "events1" in MEASURES[request.measure].columns
    return usable | set(_ZERO_CELLS if counts else ())


def fit_network(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Build the network of these arms or contrasts, and fit it."""
    with sheet.advising():
        model = _presented(sheet, request)
        groups = {"groups": _CLUSTER} if request.cluster else None
        clusters = model._clusters(
            (request.cov_type or "cluster") if groups else "nonrobust", groups
        )
        return model._fit_by(estimator_of(with_prior(sheet, request)), clusters)


def fit_mantel_haenszel(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Build the network of these arms, and fit it without a continuity correction."""
    with sheet.advising():
        with without_notes_on_zero_cells():
            model = _presented(sheet, request)
        return model.fit_mantel_haenszel()


def _presented(sheet: Sheet, request: Request) -> NetworkMetaRegression:
    warn_of_outcomes(sheet)
    model = _build(sheet, request)
    if request.report:
        check_reportable(model.treatments)
    model._presentation = replace(
        as_requested(model._presentation, request),
        scale=scale_of(request, ratio=sheet.stated.ratio),
        better=request.own(NetworkOptions).better,
    )
    return model


def _build(sheet: Sheet, request: Request) -> NetworkMetaRegression:
    columns: dict[str, Any] = {
        role: column for role, column in sheet.columns.items() if role not in ("by", "cluster")
    }
    data = sheet.data
    if request.cluster:
        data = data.assign(**{_CLUSTER: sheet.columns["cluster"].array})
    options: dict[str, Any] = {
        "measure": request.measure,
        "reference": request.own(NetworkOptions).reference,
        "moderators": sheet.formula,
        "interactions": request.own(NetworkOptions).interactions or "shared",
        "components": request.own(NetworkOptions).components,
        "inactive": request.own(NetworkOptions).inactive,
        "eval_env": patsy.EvalEnvironment([{}]),
    }
    tolerance = request.own(NetworkOptions).tolerance
    if "treatment" in columns:
        if tolerance is not None:
            raise DataError(
                Option("tolerance"), " is for contrasts, and these are arms. Leave it out."
            )
        options |= {name: getattr(request, name) for name in _ZERO_CELLS if request.gives(name)}
        return NetworkMetaRegression.from_arms(data, **columns, **options)
    if request.measure in REPORTED:
        measure = MEASURES[request.measure]
        effects = effects_of(sheet, request, measure)
        columns = {role: column for role, column in columns.items() if role not in measure.columns}
        columns |= {name: effects[name] for name in ("effect", "var")}
    return NetworkMetaRegression.from_contrasts(data, **columns, **options, tolerance=tolerance)
