"""From the sheet of a network to its results."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import patsy

from ..effect_sizes.measures import MEASURES
from ..models.network.model import NetworkMetaRegression
from ..models.table import MODELS
from ..results.base import MetaRegressionResults
from . import network_sheet
from .belonging import warn_of_outcomes
from .empirical import with_prior
from .fitting import effects_of, estimator_of, scale_of
from .request import Request
from .sheet import Sheet

_ZERO_CELLS = ("correction", "add_to", "double_zero")
_CLUSTER = "(cluster)"


def usable_options(request: Request) -> set[str]:
    """Those that a network takes."""
    model = MODELS["network"]
    usable = {*model.columns, *model.options, *network_sheet.OPTIONS, "measure"}
    if request.measure in network_sheet.REPORTED:
        return usable | {"ci_alpha"}
    counts = request.measure and "events1" in MEASURES[request.measure].columns
    return usable | set(_ZERO_CELLS if counts else ())


def fit_network(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Build the network of these arms or contrasts, and fit it."""
    with sheet.advising():
        warn_of_outcomes(sheet)
        model = _build(sheet, request)
        favours = request.favours
        model._presentation = replace(
            model._presentation,
            scale=scale_of(request, ratio=sheet.stated.ratio),
            favours=(favours[0], favours[1]) if favours else None,
            method=request.method,
            alpha=request.alpha,
            prediction=request.prediction,
            subset=tuple(request.where),
            title=request.title,
            better=request.better,
        )
        groups = {"groups": _CLUSTER} if request.cluster else None
        clusters = model._clusters("cluster" if groups else "nonrobust", groups)
        return model._fit_by(
            estimator_of(with_prior(sheet, request, model._presentation.scale)), clusters
        )


def _build(sheet: Sheet, request: Request) -> NetworkMetaRegression:
    columns: dict[str, Any] = {
        role: own for role, own in sheet.columns.items() if role not in ("by", "cluster")
    }
    data = sheet.data
    if request.cluster:
        data = data.assign(**{_CLUSTER: sheet.columns["cluster"].array})
    options: dict[str, Any] = {
        "measure": request.measure,
        "reference": request.reference,
        "moderators": sheet.formula,
        "interactions": request.interactions or "shared",
        "eval_env": patsy.EvalEnvironment([{}]),
    }
    if "treatment" in columns:
        options |= {name: getattr(request, name) for name in _ZERO_CELLS if request.gives(name)}
        return NetworkMetaRegression.from_arms(data, **columns, **options)
    if request.measure in network_sheet.REPORTED:
        measure = MEASURES[request.measure]
        effects = effects_of(sheet, request, measure)
        columns = {role: own for role, own in columns.items() if role not in measure.columns}
        columns |= {name: effects[name] for name in ("effect", "var")}
    return NetworkMetaRegression.from_contrasts(data, **columns, **options)
