"""The analyses that a review may choose where its plan leaves room: a prior, or another model."""

from __future__ import annotations

from ...family import FAMILIES, Occasion, StandIn
from ...request import Request
from ...sheets.empirical import prior_for
from ...sheets.sheet import Sheet
from ..plans.plan import PlannedAnalysis

_NO_PRIOR = "There is no empirical prior for this {}, so it has the reference prior."
_OF_NORMAL_EFFECTS = ("correction", "add_to", "double_zero", "weights", "cluster")


def offered(occasion: Occasion, request: Request, sheet: Sheet) -> list[StandIn]:
    """Return what the families offer in the place of the request's model, best first."""
    # Models of counts take neither an estimate nor a design effect.
    if not request.family.review.gives_way or request.mixed or request.icc:
        return []
    offers = (family.review.stand_ins for family in FAMILIES.values())
    return [stand_in for offer in offers if offer for stand_in in offer(occasion, request, sheet)]


def leaves_the_choice(task: PlannedAnalysis) -> bool:
    """Return whether the empirical approach is to choose the task's estimator."""
    request = task.request
    has_estimators = not request.family.sheet.revman_models
    return task.approach == "empirical" and request.penalty is None and has_estimators


def with_empirical_prior(sheet: Sheet, request: Request) -> StandIn:
    """Return the request's own model with the empirical prior, or with a note that it has none."""
    if not request.family.review.takes_empirical_prior or request.cluster:
        return StandIn({}, (_NO_PRIOR.format("model"),))
    if (prior := prior_for(sheet, request)) is None:
        return StandIn({}, (_NO_PRIOR.format("measure"),))
    return StandIn({"penalty": prior})


def for_sparse_counts(task: PlannedAnalysis, sheet: Sheet, prior: StandIn) -> list[StandIn]:
    """Return the models to try first, each with the `prior` if it takes one.

    There are none if the plan chose the normal model, or has options that only that one takes.
    """
    request = task.request
    is_normal = "inverse variance" in request.family.abilities
    if task.names_model or not is_normal or any(map(request.gives, _OF_NORMAL_EFFECTS)):
        return []
    return [
        other._replace(changes=prior.changes | other.changes, notes=other.notes + prior.notes)
        if FAMILIES[other.changes["model"]].review.takes_empirical_prior
        else other
        for other in offered("sparse counts", request, sheet)
    ]
