"""The further analyses that an outcome is held against."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ...analysis.finished import Analysis
from ...choices import Approach
from ...exceptions import attempt, whole_lists
from ...inputs.judgements import at_high_risk, of_studies
from ...messages import Message, Words
from ...record import Record, recording
from ...request import Request
from ..plans.approaches import APPROACHES
from ..plans.plan import Outcome, PlannedAnalysis, PlanTable
from ..plans.variants import variant
from . import stand_ins
from .assumptions import checks_of_assumptions
from .finding import EffectSummary
from .pooling import pool
from .result import FurtherAnalysis, OutcomeResult

WITHOUT_HIGH_RISK = "Without studies at high risk of bias"
# What other programs do by default.
_USUAL: dict[str, PlanTable] = {
    "DerSimonian-Laird with a Wald CI": {"penalty": "dl", "method": "wald"},
    "REML with a Wald CI": {"penalty": "reml", "method": "wald"},
}


@dataclass(frozen=True)
class FurtherAnalyses:
    """The `sensitivity` analyses, the `usual` methods of other programs, and the `approaches`."""

    sensitivity: dict[str, FurtherAnalysis] = field(default_factory=dict)
    usual: dict[str, FurtherAnalysis] = field(default_factory=dict)
    approaches: dict[Approach, FurtherAnalysis] = field(default_factory=dict)

    @property
    def approaches_differ(self) -> bool:
        """Whether the approaches have different methods. An outcome's own method outranks them."""
        findings = [other.finding for other in self.approaches.values()]
        return len({f.analysis if isinstance(f, EffectSummary) else "" for f in findings}) > 1


@whole_lists()
def check(task: PlannedAnalysis, main: Analysis, has_total: bool = True) -> FurtherAnalysis:
    """Run a further analysis. Its notes are what the `main` one has not said already."""
    notes: list[Words] = []

    def finding() -> EffectSummary:
        with recording() as caught:
            pooling = pool(task, has_total)
        with recording():
            summary = EffectSummary.of(pooling)
        said = set(map(str, main.record))
        notes.extend(pooling.notes)
        notes.extend(
            note.message
            for note in Record(caught)
            if str(note) not in said and not (note.step or note.incomplete_rows)
        )
        return summary

    return FurtherAnalysis(attempt(finding), notes)


def checks_of(result: OutcomeResult) -> FurtherAnalyses:
    """Run what the report shows beside an outcome, although the plan does not name it."""
    outcome = result.outcome
    if isinstance(analysed := result.analysed, Message) or not analysed.finding.has_fit:
        return FurtherAnalyses()
    main = analysed.analysis
    finding = analysed.finding
    approaches: dict[Approach, FurtherAnalysis] = {outcome.main.approach: FurtherAnalysis(finding)}
    for approach, task in outcome.alternatives.items():
        # The prior is all that these two differ in, and one study has no use for it.
        twin = approaches.get("empirical" if approach == "reference" else "reference")
        if twin and approach != "published" and _is_single(twin):
            approaches[approach] = twin
        else:
            approaches[approach] = check(task, main, outcome.has_total)
    approaches = {name: approaches[name] for name in APPROACHES if name in approaches}
    tasks = checks_of_assumptions(outcome.main)
    if finding.status != "single" and not analysed.sensitivity:
        tasks = _default_sensitivity(outcome, main.request, result.judgements) | tasks
    sensitivity = analysed.sensitivity | {
        name: FurtherAnalysis(task) if isinstance(task, Message) else check(task, main)
        for name, task in tasks.items()
    }
    if finding.status == "single":
        return FurtherAnalyses(sensitivity, {}, approaches)
    usual = {}
    model = main.request.family.review.usual_model
    if model and (finding.pooled or finding.parts):
        usual = {
            name: check(variant(outcome.main, {"model": model, **keys}), main)
            for name, keys in _USUAL.items()
        }
    return FurtherAnalyses(sensitivity, usual, approaches)


def _is_single(other: FurtherAnalysis) -> bool:
    return isinstance(other.finding, EffectSummary) and other.finding.status == "single"


def _default_sensitivity(
    outcome: Outcome, request: Request, judgements: pd.DataFrame | None
) -> dict[str, PlannedAnalysis | Message]:
    tasks: dict[str, PlannedAnalysis | Message] = {}
    has_usual_weights = not (request.cluster or request.weights)
    if (
        request.family.review.checks_common_effect
        and has_usual_weights
        and request.penalty != "fixed"
    ):
        offers = stand_ins.offered("common effect", request, outcome.main.rows())
        common = offers[0].changes if offers and not request.formula else {"penalty": "fixed"}
        tasks["Common effect"] = variant(outcome.main, common)
    if judgements is not None and (studies := outcome.studies):
        high = at_high_risk(of_studies(judgements, pd.Index(studies.values()))).to_numpy()
        if high.all():
            tasks[WITHOUT_HIGH_RISK] = Message("Every study is at high risk, so none is left.")
        elif high.any():
            sheet = outcome.main.rows()
            kept = sheet.take(np.isin(sheet.table.rows, np.array(list(studies))[~high]))
            tasks[WITHOUT_HIGH_RISK] = replace(variant(outcome.main, {}), sheet=kept)
    return tasks
