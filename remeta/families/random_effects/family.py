"""The declaration of the random-effects model."""

from __future__ import annotations

from typing import get_args

from ...family import DEFAULT_MODEL, Ability, Family, ReviewRules, SheetRules, deferred

RANDOM_EFFECTS = Family(
    name=DEFAULT_MODEL,
    kind="random-effects",
    summary="random-effects meta-analysis and meta-regression of independent studies",
    model=deferred(__package__, "model.RandomEffectsMetaRegression"),
    abilities=frozenset(get_args(Ability)),
    sheet=SheetRules(
        columns=("var", "se", "cluster", "weights"), shared_options=("penalty", "lam", "tau2")
    ),
    review=ReviewRules(
        pools_studies=True,
        takes_empirical_prior=True,
        checks_common_effect=True,
        usual_model=DEFAULT_MODEL,
    ),
)
