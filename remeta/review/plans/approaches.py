"""What an approach to a review stands for, in the options of an analysis."""

from __future__ import annotations

from dataclasses import replace
from typing import get_args

from ...analysis.checks import idle_options
from ...choices import Approach
from ...request import Request
from ...sheets import exports
from .plan import PlanTable

APPROACHES: tuple[Approach, ...] = get_args(Approach)
_DEFAULTS = {"shared_control": "merge", "natural": True}
# One who chooses a model or an estimator does not get the rest of the published method with it.
_OF_THE_METHOD = ("model", "penalty", "method")
# A study without events says nothing of a ratio. Nor does one with only events, in Peto's method.
_DOUBLE_ZERO = {
    "or": "drop-no-events",
    "rr": "drop-no-events",
    "irr": "drop-no-events",
    "peto": "drop",
}


def defaults_under(
    approach: Approach, top: PlanTable, outcome_keys: PlanTable, published: PlanTable
) -> PlanTable:
    """Return the options that the `outcome_keys` are laid over.

    `top` has those at the top of the plan, and `published` those of the source's own analysis.
    """
    if approach != "published":
        return _DEFAULTS | top
    if any((top | outcome_keys).get(name) for name in ("model", "penalty")):
        published = {name: value for name, value in published.items() if name not in _OF_THE_METHOD}
    # Every written plan of another approach has shared-control at its top.
    return _DEFAULTS | published | top | {"shared_control": "keep"}


def with_rules_for_studies(request: Request, approach: Approach) -> Request:
    """Return the request with the approach's rules for a study's own effect, where it has none."""
    rules: PlanTable = {}
    if request.measure in _DOUBLE_ZERO:
        rules["double_zero"] = _DOUBLE_ZERO[request.measure]
    if approach == "published":
        rules |= exports.revman_options(request.measure, request.family)
    rules = {
        name: rule for name, rule in rules.items() if name == "measure" or not request.gives(name)
    }
    ruled = replace(request, **rules)
    idle: PlanTable = dict.fromkeys(rules.keys() & idle_options(ruled))
    return replace(ruled, **idle) if idle else ruled
