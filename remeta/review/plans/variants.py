"""An outcome's analysis with some of its options changed."""

from __future__ import annotations

from dataclasses import replace

from ...request import Request
from .plan import PlannedAnalysis, PlanTable
from .tables import handed_down, options_in

# An analysis with another model or estimator does not take these over.
_OF_THE_MODEL = ("penalty", "lam", "tau2", "method", "prediction")
# Nor does any take these.
_OF_THE_MAIN = (
    "arms",
    "by",
    "order",
    "test",
    "alternative",
    "tau_prior",
    "coef_prior",
    "means",
    "at",
    "average",
)


def variant(main: PlannedAnalysis, changes: PlanTable) -> PlannedAnalysis:
    """Return the task with these changes. It keeps its rows, until they are read again."""
    request = main.request
    dropped = set(_OF_THE_MAIN)
    if changes.get("model", request.model) != request.model or "penalty" in changes:
        dropped |= set(_OF_THE_MODEL)
    above = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in request.as_dict().items()
        if value is not None and name not in dropped
    }
    options, inherited = handed_down(above, options_in(changes))
    file = changes.get("file", main.file)
    return replace(
        main,
        file=file,
        request=Request.of(**options),
        inherited=inherited,
        names_model=main.names_model or "model" in changes,
    )
