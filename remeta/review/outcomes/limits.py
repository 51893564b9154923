"""Which method gives an outcome's confidence limits, where its plan is silent or does not apply."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...inference.table import METHODS
from ...messages import Message, Option, Words
from ...request import Request
from ...results.base import MetaRegressionResults
from ...results.protocols.fit import Fit
from ...results.protocols.predictions import Predictions


def with_method(
    results: MetaRegressionResults, request: Request, may_give_way: bool
) -> tuple[Request, list[Words]]:
    """Settle the method, which the results then carry. Return the request with it, and any note.

    A method that `may_give_way` is dropped if it does not apply to this fit.
    """
    fit = Fit(results)
    method = request.method
    notes: list[Words] = []
    if method and may_give_way and (reason := METHODS[method].obstacle(fit.estimate)):
        notes.append(Message(Option("method", method), f" does not apply here: {reason}."))
        method = None
    if method is None and _integrates(request, fit):
        method = "integrated"
    if method == request.method:
        return request, notes
    fit.model._presentation = replace(fit.presentation, method=method)
    return replace(request, method=method), notes


def _integrates(request: Request, fit: Fit) -> bool:
    """Return whether the limits are to be integrated over tau.

    Without a prior, the exact model keeps its profile, and an estimator its own usual method.
    """
    by_reml = request.penalty in (None, "reml", "mean") and fit.estimate.has_satterthwaite
    wanted = fit.estimate.tau_prior is not None or (
        by_reml and Predictions.of(fit).integrates_unasked()
    )
    return wanted and not METHODS["integrated"].obstacle(fit.estimate)


def has_limits(fit: Fit) -> bool:
    """Return whether a model of counts has finite confidence limits."""
    if fit.estimate.tau_prior:
        return True
    if fit.presentation.method not in (None, "profile") and not fit.estimate.improper()[0]:
        return True
    return bool(np.isfinite(fit.usual_method.interval(fit.estimate, np.eye(fit.p))).all())
