"""The keys that a plan has besides the options of an analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from ...choices import Better, Certainty
from ...exceptions import DataError
from ...messages import Message, Option, Words
from ..options import Options, choice, column, option
from ..request import ReadingOptions
from .toml import literal


@dataclass(frozen=True, kw_only=True)
class OutcomeKeys(Options):
    """An outcome."""

    name: str | None = option("its heading, which no other outcome may have")
    comparison: str | None = option("the comparison that it belongs to, in a review with several")
    better: Better | None = choice(Better, "which values are good, for the captions of plots")
    captions: Sequence[str] | None = option("other words for the two sides of its plot", "pair")
    control_risk: float | None = option(
        "the risk without treatment, as a proportion, if not the median of the control arms",
        "number",
    )
    participants: int | None = option("their number, if the sheet does not give it", "integer")
    certainty: Certainty | None = choice(Certainty, "your own judgement of the evidence")
    comments: str | None = option(
        "your words for the summary of findings", aliases=("comment", "note")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.control_risk is not None and not 0 < self.control_risk < 1:
            raise DataError(
                Option("control_risk"),
                f" is a proportion between 0 and 1, not {self.control_risk:g}. For 5 per 100, "
                "write 0.05.",
            )
        if self.participants is not None and self.participants < 1:
            raise DataError(Option("participants"), " must be 1 or more.")


@dataclass(frozen=True, kw_only=True)
class RiskOfBiasKeys(ReadingOptions):
    """The sheet with the risk of bias."""

    labels: str | None = column("the names of the studies")
    domains: Sequence[str] | None = option(
        "the columns of judgements, if not all that hold some", "several"
    )
    tool: str | None = option("the name of the tool, for the methods")


def key_of(name: str) -> str:
    """How a plan spells an option's name."""
    return name.replace("_", "-")


def as_plan_keys(words: Words) -> str:
    """Spell a message for the author of a plan."""

    def written(part: Option) -> str:
        key = key_of(part.name)
        return key if part.value is None else f"{key} = {literal(part.value)}"

    parts = Message(words).for_options().parts
    return "".join(written(part) if isinstance(part, Option) else str(part) for part in parts)
