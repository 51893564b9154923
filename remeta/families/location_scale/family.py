"""The declaration of the location-scale model."""

from __future__ import annotations

from ...family import Family, ReviewRules, SheetRules, deferred
from ...messages import ForModels, Message, Option
from .options import ScaleOptions

LOCATION_SCALE = Family(
    name="location-scale",
    kind="location-scale",
    summary="the random-effects model with moderators of the between-study variance",
    model=deferred(__package__, "model.LocationScaleMetaRegression"),
    options=ScaleOptions,
    chosen_by=("scale",),
    abilities=frozenset({"moderators", "study effects", "subsets", "likelihood"}),
    refusal=Message(
        " is for a model with one between-study variance. Leave out ",
        ForModels("scale=", Option("scale")),
        ".",
    ),
    costly=True,
    sheet=SheetRules(
        columns=("var", "se"),
        shared_options=("penalty",),
        grouping_headers=deferred(__package__, "sheet.grouping_headers"),
        model_arguments=deferred(__package__, "sheet.model_arguments"),
    ),
    review=ReviewRules(gives_way=False),
)
