"""The empirical approach: a prior from published reviews, and a model that suits the counts."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...effect_sizes.cells import EXACT_MEASURES
from ...effect_sizes.scale import Scale
from ...models.table import MODELS
from ..empirical import prior_for
from ..plans.plan import Task, Written
from ..request import Request
from ..sheet import Sheet

# Up to this risk over all arms, the conditional binomial law of a risk ratio costs little width.
RARE = 0.2
_NO_LAW = "There is no empirical prior for this {}, so it has the reference prior."
_SPARSE = "The counts are too sparse for a normal model of the studies' effects, so this is"
_OF_NORMAL_EFFECTS = ("correction", "add_to", "double_zero", "weights", "cluster")


class Candidate(NamedTuple):
    """Changes to a request, and what is to be said of them.

    One that `needs_homogeneity` is passed over if the studies differ by more than chance.
    """

    changes: Written
    notes: list[str]
    needs_homogeneity: bool = False


def leaves_the_choice(task: Task) -> bool:
    """Return whether the empirical approach is to choose the task's estimator."""
    request = task.request
    return task.approach == "empirical" and request.penalty is None and request.model != "mh"


def as_asked(sheet: Sheet, request: Request, scale: Scale) -> Candidate:
    """Return the request's own model, with the empirical prior if there is one."""
    if request.model_name not in ("random", "exact", "network") or request.cluster:
        return Candidate({}, [_NO_LAW.format("model")])
    if (prior := prior_for(sheet, request, scale)) is None:
        return Candidate({}, [_NO_LAW.format("measure")])
    return Candidate({"penalty": prior}, [])


def for_sparse_counts(task: Task, sheet: Sheet, own: Candidate) -> list[Candidate]:
    """Return the models to try before its `own`, in order; none if the plan chose that one."""
    request = task.request
    if (
        task.names_model
        or request.model_name != "random"
        or any(map(request.gives, _OF_NORMAL_EFFECTS))
    ):
        return []
    measure = EXACT_MEASURES.get(request.measure or "", request.measure)
    candidates = []
    if measure in MODELS["exact"].measures and (measure != "rr" or _risk(sheet) <= RARE):
        changes = own.changes | {"model": "exact", "measure": measure}
        candidates.append(
            Candidate(changes, [f"{_SPARSE} from their exact likelihood.", *own.notes])
        )
    if measure in MODELS["mh"].measures:
        changes = {"model": "mh", "measure": measure}
        common = f"{_SPARSE} the Mantel-Haenszel estimate of a common effect"
        corrected = "with 0.5 added to every cell of a study with a zero cell"
        candidates += [
            Candidate(changes, [f"{common}."], needs_homogeneity=True),
            Candidate(changes | {"penalty": "fixed"}, [f"{common}, {corrected}."], True),
            Candidate(
                changes | {"penalty": "dl"},
                [f"{_SPARSE} Mantel-Haenszel's with random effects, {corrected}."],
            ),
        ]
    return candidates


def _risk(sheet: Sheet) -> float:
    events, sizes = (
        np.nansum([sheet.columns[stem + arm].to_numpy(float) for arm in "12"])
        for stem in ("events", "n")
    )
    return float(events / sizes)
