"""What a review does where its plan is silent, or where the data cannot bear what it asks."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..core.counts.estimate import NoVarianceError
from ..exceptions import DataError, collected_warnings
from ..inference.table import METHODS
from ..inputs.counts import NoEstimateError
from ..inputs.studies import TooFewError
from ..messages import Message, Option, Words
from ..models.table import MODELS
from ..results.views.view import View, view
from .plans.check import variant
from .plans.plan import Task, Written
from .request import Request
from .run import fit_only

ONE_STUDY = "There is one study, so this is its own result, and nothing is pooled."
_WITHOUT_DEPENDENCE = dict.fromkeys(("random", "structure", "rho", "cluster", "weights"), False)


class Settled(NamedTuple):
    """The request to run, a first fit by it, and why it differs from the plan's."""

    request: Request
    fit: View
    notes: list[Words]
    fell_back: bool = False


def settle(task: Task) -> Settled:
    """Choose the model and the method."""
    # The analysis itself gives the warnings.
    with collected_warnings():
        request, fit, notes, fell_back = _with_model(task)
        reason = request.method and METHODS[request.method].obstacle(fit.estimate)
        if reason and "method" in task.inherited:
            unused = Option("method", request.method)
            notes = [*notes, Message(unused, f" does not apply here: {reason}.")]
            request = replace(request, method=None)
        if request.method is None and _integrates(request, fit):
            request = replace(request, method="integrated")
    return Settled(request, fit, notes, fell_back)


def _integrates(request: Request, fit: View) -> bool:
    """The exact model keeps its profile, and another estimator its own usual method."""
    return (
        request.penalty in (None, "reml", "mean")
        and fit.estimate.has_satterthwaite
        and fit.integrates_unasked()
        and not METHODS["integrated"].obstacle(fit.estimate)
    )


def _tried(task: Task, changes: Written | None = None, *notes: Words) -> Settled:
    request = task.request
    if changes is not None:
        request = replace(
            variant(task, changes).request, arms=request.arms, by=request.by, order=request.order
        )
    return Settled(
        request, view(fit_only(task.file, replace(request, by=None)), "A review"), list(notes)
    )


def _with_model(task: Task) -> Settled:
    try:
        asked = _tried(task)
    except (TooFewError, NoVarianceError, NoEstimateError) as error:
        if instead := _one_study(task) or _mantel_haenszel(task):
            return instead
        raise error from None
    if asked.fit.results.nobs == 1:
        return Settled(replace(asked.request, by=None), asked.fit, [ONE_STUDY])
    if MODELS[task.request.model_name].raw and not _has_limits(asked.fit):
        return _mantel_haenszel(task) or asked
    return asked


def _has_limits(fit: View) -> bool:
    if fit.presentation.method not in (None, "profile") and not fit.estimate.unbounded()[0]:
        return True
    return bool(np.isfinite(fit.usual_method.interval(fit.estimate, np.eye(fit.p))).all())


def _one_study(task: Task) -> Settled | None:
    try:
        own = _tried(
            task, {"model": "random", "penalty": "fixed", **_WITHOUT_DEPENDENCE}, ONE_STUDY
        )
    except DataError:
        return None
    return (
        own._replace(request=replace(own.request, by=None)) if own.fit.results.nobs == 1 else None
    )


def has_mantel_haenszel(request: Request) -> bool:
    """Whether that model can take the place of the request's."""
    independent = request.model_name not in ("multilevel", "network")
    return independent and request.measure in MODELS["mh"].measures


def _mantel_haenszel(task: Task) -> Settled | None:
    """Without a correction if that has an estimate, and else with RevMan's."""
    request = task.request
    if not has_mantel_haenszel(request):
        return None
    said = (
        "Events are too few for the model that was asked for, so this is the Mantel-Haenszel "
        "estimate of a common effect"
    )
    attempts: list[tuple[Written, str]] = [
        ({"model": "mh", "penalty": False}, f"{said}."),
        (
            {"model": "mh", "penalty": "fixed"},
            f"{said}, with 0.5 added to every cell of a study with a zero cell.",
        ),
    ]
    for changes, note in attempts:
        try:
            return _tried(task, changes, note)._replace(fell_back=True)
        except DataError:
            continue
    return None
