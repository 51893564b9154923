"""The declaration of the exact-likelihood model for counts."""

from __future__ import annotations

from typing import get_args

from ...choices import CountMeasure
from ...family import DEFAULT_MODEL, Family, ReviewRules, SheetRules, deferred

COUNTS = Family(
    name="exact",
    kind="counts",
    summary="random effects on the exact likelihood of counts, for rare events",
    model=deferred(__package__, "model.CountMetaRegression"),
    abilities=frozenset(
        {"moderators", "tau2", "study effects", "subsets", "likelihood", "posterior", "simulation"}
    ),
    costly=True,
    sheet=SheetRules(
        shared_options=("penalty", "tau2", "measure"),
        measures=get_args(CountMeasure),
        takes_raw_data=True,
    ),
    review=ReviewRules(
        pools_studies=True,
        takes_empirical_prior=True,
        checks_common_effect=True,
        usual_model=DEFAULT_MODEL,
        may_lack_limits=True,
        stand_ins=deferred(__package__, "stand_ins.stand_ins"),
    ),
)
