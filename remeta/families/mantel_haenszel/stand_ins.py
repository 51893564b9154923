"""Where a review may use Mantel-Haenszel in the place of the model that its plan implies."""

from __future__ import annotations

from typing import get_args

from ...choices import MantelHaenszelMeasure
from ...effect_sizes.cells import EXACT_MEASURES
from ...family import Occasion, StandIn
from ...request import Request
from ...sheets.sheet import Sheet

_SPARSE = "The counts are too sparse for a normal model of the studies' effects, so this is"
_TOO_FEW = "Events are too few for the model that was asked for, so this is"
_COMMON = "the Mantel-Haenszel estimate of a common effect"
_RANDOM = "Mantel-Haenszel's with random effects"
_CORRECTED = "with 0.5 added to every cell of a study with a zero cell"


def stand_ins(occasion: Occasion, request: Request, sheet: Sheet) -> list[StandIn]:
    """Offer the estimate without a continuity correction first, and then RevMan's with one."""
    measure: str | None = request.measure
    if occasion == "sparse counts":
        measure = EXACT_MEASURES.get(measure or "", measure)
    if measure not in get_args(MantelHaenszelMeasure):
        return []
    model = {"model": "mh"}
    if occasion == "common effect":
        return [StandIn(model)]
    if occasion == "too few events":
        return [
            StandIn({**model, "penalty": False}, (f"{_TOO_FEW} {_COMMON}.",)),
            StandIn({**model, "penalty": "fixed"}, (f"{_TOO_FEW} {_COMMON}, {_CORRECTED}.",)),
        ]
    changes = {**model, "measure": measure}
    return [
        StandIn(changes, (f"{_SPARSE} {_COMMON}.",), needs_homogeneity=True),
        StandIn(
            changes | {"penalty": "fixed"},
            (f"{_SPARSE} {_COMMON}, {_CORRECTED}.",),
            needs_homogeneity=True,
        ),
        StandIn(changes | {"penalty": "dl"}, (f"{_SPARSE} {_RANDOM}, {_CORRECTED}.",)),
    ]
