"""The declaration of the multilevel model."""

from __future__ import annotations

from ...family import Family, ReviewRules, SheetRules, deferred
from .options import MultilevelOptions

MULTILEVEL = Family(
    name="multilevel",
    kind="multilevel",
    summary="multilevel and multivariate models, for several effects from each study",
    model=deferred(__package__, "model.MultilevelMetaRegression"),
    options=MultilevelOptions,
    chosen_by=("random", "rho"),
    abilities=frozenset(
        {
            "moderators",
            "tau2",
            "study effects",
            "egger",
            "subsets",
            "likelihood",
            "satterthwaite",
            "posterior",
            "simulation",
        }
    ),
    has_dependent_effects=True,
    costly=True,
    sheet=SheetRules(
        columns=("var", "se", "cluster"),
        shared_options=("penalty",),
        grouping_headers=deferred(__package__, "sheet.grouping_headers"),
        model_arguments=deferred(__package__, "sheet.model_arguments"),
        assumption=deferred(__package__, "sheet.assumption"),
    ),
    review=ReviewRules(gives_way=False),
)
