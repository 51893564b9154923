"""Where a review may use the exact model in the place of the one that its plan implies."""

from __future__ import annotations

from typing import get_args

import numpy as np

from ...choices import CountMeasure
from ...effect_sizes.cells import EXACT_MEASURES
from ...family import Occasion, StandIn
from ...request import Request
from ...sheets.sheet import Sheet

# Up to this risk over all arms, the conditional binomial law of a risk ratio costs little width.
RARE = 0.2
_NOTE = (
    "The counts are too sparse for a normal model of the studies' effects, so this is from their "
    "exact likelihood."
)


def stand_ins(occasion: Occasion, request: Request, sheet: Sheet) -> list[StandIn]:
    """Offer the exact likelihood for sparse counts, if it has the request's measure."""
    measure = EXACT_MEASURES.get(request.measure or "", request.measure)
    if occasion != "sparse counts" or measure not in get_args(CountMeasure):
        return []
    if measure == "rr" and not _overall_risk(sheet) <= RARE:
        return []
    return [StandIn({"model": "exact", "measure": measure}, (_NOTE,))]


def _overall_risk(sheet: Sheet) -> float:
    events, sizes = (
        np.nansum([sheet.columns[stem + arm].to_numpy(float) for arm in "12"])
        for stem in ("events", "n")
    )
    return float(events / sizes)
