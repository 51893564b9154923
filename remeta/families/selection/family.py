"""The declaration of the selection model."""

from __future__ import annotations

from ...family import DEFAULT_MODEL, Family, SheetRules, deferred
from ...messages import ForModels, Message, Option
from .options import SelectionOptions

SELECTION = Family(
    name="selection",
    kind="selection",
    summary="a step-function selection model, which adjusts for publication bias",
    model=deferred(__package__, "model.SelectionMetaRegression"),
    options=SelectionOptions,
    abilities=frozenset(
        {"moderators", "tau2", "study effects", "subsets", "likelihood", "simulation"}
    ),
    refusal=Message(
        " is for a fit that takes the studies as they come. Use ",
        ForModels("it on res.unadjusted", Option("model", DEFAULT_MODEL)),
        ".",
    ),
    costly=True,
    sheet=SheetRules(
        columns=("var", "se"),
        shared_options=("penalty", "tau2"),
        refuses=("null",),
        default_penalty="median",
    ),
    outline=deferred(__package__, "outline.SELECTION_OUTLINE"),
)
