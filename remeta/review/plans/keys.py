"""The keys that a plan has besides the options of an analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, cast, get_args

from ...choices import Approach, Better, Certainty, RiskKind
from ...exceptions import DataError
from ...messages import Message, Option, Words
from ...options import Options, choice, column, option
from ...request import ReadingOptions
from ...sheets.named_effect import RiskMeasure
from ...validation import choose
from .toml import literal


@dataclass(frozen=True, kw_only=True)
class OutcomeKeys(Options):
    """An outcome of a plan."""

    name: str | None = option("its heading, which no other outcome may have")
    comparison: str | None = option("the comparison that it belongs to, in a review with several")
    heading: str | None = option("its name in the summary of findings, if not the whole")
    population: str | None = option("who took part, for the summary of findings")
    setting: str | None = option("where the trials took place, for the summary of findings")
    follow_up: str | None = option('when it was measured, such as "12 months"')
    unit: str | None = option('the unit or the scale of its means, such as "days"')
    in_summary: bool | None = option("whether the summary of findings has it", "switch")
    reasons: Sequence[str] | None = option(
        "the reasons for its certainty, each a footnote of the summary of findings", "several"
    )
    risk_is: RiskKind | None = choice(
        RiskKind, "whether its risks are of the event, or of being free of it, as survival is"
    )
    left_out: Sequence[str] | None = option(
        "the studies that cannot be used, each with the reason", "several"
    )
    better: Better | None = choice(Better, "which values are good, for the captions of plots")
    captions: Sequence[str] | None = option("other words for the two sides of its plot", "pair")
    control_risk: float | None = option(
        "the risk without treatment, as a proportion, if not the median of the control arms",
        "number",
    )
    participants: int | None = option("their number, if the sheet does not give it", "integer")
    certainty: Certainty | None = choice(Certainty, "your own judgement of the evidence")
    certainties: Sequence[str] | None = option(
        "the certainty of each result of an outcome with several, as NAME=LEVEL", "several"
    )
    comments: str | None = option(
        "your words for the summary of findings", aliases=("comment", "note")
    )

    approach: Approach | None = choice(Approach, "how it is pooled, where no other key says")
    pool: Literal["all", "none"] | None = choice(
        Literal["all", "none"], "none shows the studies without a total"
    )
    data: Literal["numbers", "text", "none"] | None = choice(
        Literal["numbers", "text", "none"], "text for results in words; none if no study has it"
    )
    analysis: str | None = option('its number in the source, such as "1.2"')
    subgroup: str | None = option("the subgroup of that analysis whose subtotal it is")
    subgroup_test: Literal["on", "off"] | None = choice(
        Literal["on", "off"], "whether the published review tests between its subgroups"
    )
    published_from: Literal["settings", "weights"] | None = choice(
        Literal["settings", "weights"], "whether the published method is stated, or inferred"
    )
    published_total: Sequence[float] | None = option(
        "the total and its CI as they were printed, to check against", "numbers"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.published_total is not None and len(self.published_total) != 3:
            raise DataError(
                Option("published_total"), " takes an estimate and its two confidence limits."
            )
        if self.control_risk is not None and not 0 < self.control_risk < 1:
            raise DataError(
                Option("control_risk"),
                f" is a proportion between 0 and 1, not {self.control_risk:g}. For 5 per 100, "
                "write 0.05.",
            )
        if self.participants is not None and self.participants < 1:
            raise DataError(Option("participants"), " must be 1 or more.")
        for level in self.certainty_by_name.values():
            choose("certainty", level, get_args(Certainty))

    @property
    def certainty_by_name(self) -> dict[str, Certainty]:
        """The `certainties`, by the name of each result."""
        pairs = (entry.rpartition("=") for entry in self.certainties or ())
        return {name.strip(): cast(Certainty, level.strip().lower()) for name, _, level in pairs}

    def leaves_event_open(self, measure: RiskMeasure | None) -> bool:
        """Return whether "higher is better" could be said of survival, or of a hazard ratio."""
        return measure == "hr" and self.better == "higher" and self.risk_is is None


@dataclass(frozen=True, kw_only=True)
class RiskOfBiasKeys(ReadingOptions):
    """The sheet with the risk of bias."""

    labels: str | None = column("the names of the studies")
    domains: Sequence[str] | None = option(
        "the columns of judgements, if not all that hold some", "several"
    )
    tool: str | None = option("the name of the tool, for the methods and for what S and - mean")
    in_rows: bool | None = option("take the judgements from each outcome's own rows", "switch")


def key_of(name: str) -> str:
    """Return an option's name as a plan spells it."""
    return name.replace("_", "-")


def as_plan_keys(words: Words) -> str:
    """Spell a message for the author of a plan."""

    def written(part: Option) -> str:
        key = key_of(part.name)
        return key if part.value is None else f"{key} = {literal(part.value)}"

    parts = Message(words).for_options().parts
    return "".join(written(part) if isinstance(part, Option) else str(part) for part in parts)
