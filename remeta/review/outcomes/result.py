"""What became of one outcome of a review."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...analysis.finished import Analysis
from ...choices import Status
from ...core.numerics.linalg import Array
from ...document.blocks import Drawing
from ...effect_sizes.measures import MEASURES
from ...messages import Message, Words
from ...record import Record
from ..plans.keys import OutcomeKeys, as_plan_keys
from ..plans.plan import Outcome
from .finding import EffectSummary
from .pooling import PooledRows
from .subgroups import Subgroups

PLAIN_ARMS = ("Intervention", "Control")
_REPORTED = ("ci", "ratio-ci", "p", "ratio-p", "o-e")


@dataclass(frozen=True)
class FurtherAnalysis:
    """A further analysis: its finding or why it has none, and what else is to be said of it."""

    finding: EffectSummary | Message
    notes: list[Words] = field(default_factory=list)

    def entries(self) -> dict[str, object]:
        """Return the analysis as entries of JSON, on the scale that is shown."""
        if isinstance(finding := self.finding, Message):
            return {"status": as_plan_keys(finding)}
        limits: dict[str, object] = dict(
            zip(("estimate", "ci_lower", "ci_upper"), finding.shown[:3], strict=True)
        )
        if finding.parts:
            limits = {
                "comparisons": {
                    part.part_name: FurtherAnalysis(part).entries() for part in finding.parts
                }
            }
        about = {
            "status": "ok" if finding.has_fit else finding.status,
            "studies": finding.studies,
            "measure": finding.scale.name,
            "analysis": finding.analysis,
        }
        return {**about, **limits, "pvalue": finding.pvalue, "i2": finding.i2}


@dataclass(frozen=True)
class OutcomeAnalysis:
    """The analysis of an outcome that did not fail, whether or not it has an estimate.

    Attributes
    ----------
    analysis : Analysis
        As ``remeta fit`` would have it, with the record of the data.
    notes : list
        Where it departs from the plan, or why it has no estimate.
    pooling : PooledRows or None
        None if it has no numbers.
    subgroups : Subgroups or None
        Their subtotals, if the pooling is plain.
    sensitivity : dict
        The analyses that the plan names.
    """

    analysis: Analysis
    finding: EffectSummary
    arms: tuple[str, str]
    notes: list[Words]
    pooling: PooledRows | None = None
    subgroups: Subgroups | None = None
    sensitivity: dict[str, FurtherAnalysis] = field(default_factory=dict)

    @property
    def compares(self) -> bool:
        """Whether the effect is of one arm against the other."""
        measure = self.analysis.request.measure
        if self.finding.estimand is not None:
            return self.finding.estimand.arms is not None
        if measure is None or measure in _REPORTED:
            return self.arms != PLAIN_ARMS
        return "2" in MEASURES[measure].inputs and "r" not in MEASURES[measure].columns


@dataclass(frozen=True)
class OutcomeResult:
    """One outcome of a review, with its analysis.

    `analysed` is the reason if the outcome failed. `judgements` are of its risk of bias.
    `plots` are those that could be drawn although it failed.
    """

    outcome: Outcome
    analysed: OutcomeAnalysis | Message
    judgements: pd.DataFrame | None
    plots: dict[str, Drawing] = field(default_factory=dict)

    @property
    def status(self) -> Status:
        """Whether the outcome was pooled, and if not, why."""
        return "failed" if isinstance(self.analysed, Message) else self.analysed.finding.status

    @property
    def record(self) -> Record:
        """What the outcome's analysis dropped, converted, guessed or doubted."""
        return Record() if isinstance(self.analysed, Message) else self.analysed.analysis.record

    @property
    def failures(self) -> list[Words]:
        """Why the outcome, or a sensitivity analysis that the plan names, has no result."""
        if isinstance(self.analysed, Message):
            return [self.analysed]
        return [
            Message(f"The sensitivity analysis {name!r} failed. ", check.finding)
            for name, check in self.analysed.sensitivity.items()
            if isinstance(check.finding, Message)
        ]

    @property
    def lines(self) -> list[OutcomeResult]:
        """The outcome's lines in a summary of findings: itself, or one for each estimand."""
        if isinstance(analysed := self.analysed, Message) or not analysed.finding.parts:
            return [self]
        return [
            replace(
                self,
                outcome=replace(
                    self.outcome, keys=self._keys_of(part, len(analysed.finding.parts))
                ),
                analysed=replace(analysed, finding=part, arms=part.estimand.arms or analysed.arms),
            )
            for part in analysed.finding.parts
            if part.estimand is not None
        ]

    def _keys_of(self, part: EffectSummary, count: int) -> OutcomeKeys:
        """Return the keys for one of `count` estimands, with the certainty that is its own."""
        keys = self.outcome.keys
        if part.has_own_evidence and count > 1:
            keys = replace(keys, certainty=None, participants=None)
        judged = keys.certainty_by_name
        certainty = next((judged[name] for name in part.names if name in judged), keys.certainty)
        reasons = []
        for reason in keys.reasons or ():
            name, _, words = reason.partition("=")
            if name in part.names or (name not in judged and certainty):
                reasons.append(words if name in part.names else reason)
        return replace(keys, certainty=certainty, reasons=reasons)

    @property
    def name(self) -> str:
        """The name of the outcome, with that of its estimand if it has several."""
        part_name = "" if isinstance(self.analysed, Message) else self.analysed.finding.part_name
        return f"{self.outcome.name}: {part_name}" if part_name else self.outcome.name

    @property
    def participants(self) -> float:
        """The number of participants: from the plan, or else from the sheet."""
        counted = (
            np.nan if isinstance(self.analysed, Message) else self.analysed.finding.participants
        )
        return self.outcome.keys.participants or counted

    @property
    def risks(self) -> tuple[float, Array]:
        """The risk without treatment, and the risk with treatment with its limits."""
        control, treated = self._unbounded_risks
        return control, treated.clip(0, 1)

    @property
    def has_cut_risk(self) -> bool:
        """Whether the risk with treatment, or one of its limits, would lie beyond 0 or 1."""
        treated = self._unbounded_risks[1]
        return bool(((treated < 0) | (treated > 1)).any())

    @property
    def _unbounded_risks(self) -> tuple[float, Array]:
        if isinstance(self.analysed, Message):
            return np.nan, np.full(3, np.nan)
        finding = self.analysed.finding
        keys = self.outcome.keys
        is_free = keys.risk_is == "event-free"
        observed = finding.control_risk
        control = keys.control_risk or (1 - observed if is_free else observed)
        of_event = 1 - control if is_free else control
        treated = finding.treated_risks(of_event)
        if (of_event == 0 and finding.scale.measure != "rd") or keys.leaves_event_open(
            finding.risk_measure
        ):
            treated = np.full(3, np.nan)
        return control, 1 - treated[[0, 2, 1]] if is_free else treated

    @property
    def risk_difference(self) -> Array:
        """The risk with treatment less that without, and its limits."""
        if isinstance(self.analysed, OutcomeAnalysis):
            finding = self.analysed.finding
            if finding.scale.measure == "rd" and finding.pooled is not None:
                of_event = finding.pooled.values[:3]
                is_free = self.outcome.keys.risk_is == "event-free"
                return -of_event[[0, 2, 1]] if is_free else of_event
        control, treated = self.risks
        return treated - control
