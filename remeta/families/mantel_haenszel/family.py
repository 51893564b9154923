"""The declaration of the Mantel-Haenszel model."""

from __future__ import annotations

from typing import get_args

from ...choices import MantelHaenszelMeasure, RevManModel
from ...family import DEFAULT_MODEL, Family, ReviewRules, SheetRules, deferred

MANTEL_HAENSZEL = Family(
    name="mh",
    kind="mantel-haenszel",
    summary="the Mantel-Haenszel estimate of a common effect, from counts",
    model=deferred(__package__, "model.MantelHaenszel"),
    abilities=frozenset({"study effects", "subsets"}),
    sheet=SheetRules(
        shared_options=("penalty", "measure"),
        measures=get_args(MantelHaenszelMeasure),
        takes_raw_data=True,
        revman_models=get_args(RevManModel),
    ),
    review=ReviewRules(
        pools_studies=True,
        usual_model=DEFAULT_MODEL,
        serves_one_study=True,
        stand_ins=deferred(__package__, "stand_ins.stand_ins"),
    ),
)
