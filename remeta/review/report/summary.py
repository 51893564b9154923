"""The summary of findings: as frames, and in brief for the console."""

from __future__ import annotations

import pandas as pd

from ...graphics.style import one_line
from ...messages import Message, Words
from ...results import text
from ...results.table import Table
from ..outcomes.checks import FurtherAnalyses
from ..outcomes.result import OutcomeAnalysis, OutcomeResult
from ..plans.keys import as_plan_keys
from . import wording

_LIMITS = ["estimate", "ci_lower", "ci_upper", "pi_lower", "pi_upper"]
_RISKS = ["treated_risk", "treated_risk_lower", "treated_risk_upper"]
_DIFFERENCES = ["risk_difference", "risk_difference_lower", "risk_difference_upper"]
COLUMNS = [
    "outcome",
    "studies",
    "participants",
    "measure",
    *_LIMITS,
    "i2",
    "control_risk",
    *_RISKS,
    "certainty",
    "note",
    "analysis",
    "subgroup",
    "approach",
    *_DIFFERENCES,
    "status",
]


def findings_frame(results: list[OutcomeResult]) -> pd.DataFrame:
    """Return a row for each outcome, or for each comparison of a network, on the natural scale."""
    rows = []
    for result in lines_of(results):
        row: dict[str, object] = {
            "outcome": result.outcome.name,
            "certainty": result.outcome.keys.certainty or "",
            "note": _comments(result),
            "analysis": result.outcome.keys.analysis or "",
            "subgroup": result.outcome.keys.subgroup or "",
            "approach": result.outcome.main.approach,
            "status": result.status,
        }
        if isinstance(analysed := result.analysed, OutcomeAnalysis):
            finding = analysed.finding
            control, treated = result.risks
            numbers = [*finding.shown, *treated, *result.risk_difference]
            row |= dict(zip([*_LIMITS, *_RISKS, *_DIFFERENCES], numbers, strict=True))
            row |= {
                "studies": finding.studies,
                "participants": result.participants,
                "measure": finding.scale.name or "",
                "i2": finding.i2,
                "control_risk": control,
            }
        rows.append(row)
    return pd.DataFrame(rows, columns=COLUMNS).astype({"studies": "Int64", "participants": "Int64"})


def approaches_frame(results: list[OutcomeResult], further: list[FurtherAnalyses]) -> pd.DataFrame:
    """Return a row for each outcome under each approach that gives it an estimate."""
    rows = []
    for result, checks in zip(results, further, strict=True):
        name = result.outcome.name
        for approach, check in checks.approaches.items():
            if isinstance(check.finding, Message):
                continue
            rows += [
                [
                    f"{name}: {finding.part_name}" if finding.part_name else name,
                    approach,
                    *finding.shown[:3],
                ]
                for finding in check.finding.parts or [check.finding]
                if finding.pooled is not None
            ]
    return pd.DataFrame(rows, columns=["outcome", "approach", *_LIMITS[:3]])


def overview(results: list[OutcomeResult]) -> Table:
    """Return the findings in brief, as a table to print."""
    rows = []
    for result in lines_of(results):
        cells = ["", "", "not analysed"]
        if isinstance(result.analysed, OutcomeAnalysis):
            finding = result.analysed.finding
            cells = [
                str(finding.studies),
                wording.abbreviation(finding) if finding.has_fit else "",
                wording.with_limits(finding),
            ]
        rows.append(
            [
                one_line(result.name),
                *(cell.replace("\N{MINUS SIGN}", "-") for cell in cells),
            ]
        )
    return Table(
        "Findings", ["", "studies", "measure", f"estimate ({level_of_all(results)})"], rows
    )


def level_of_all(results: list[OutcomeResult]) -> str:
    """Return "95% CI" or the like; just "CI" if the outcomes have different levels."""
    findings = (r.analysed.finding for r in results if isinstance(r.analysed, OutcomeAnalysis))
    levels = {text.level(finding.alpha) for finding in findings if finding.has_fit}
    return f"{levels.pop()} CI" if len(levels) == 1 else "CI"


def lines_of(results: list[OutcomeResult]) -> list[OutcomeResult]:
    """Return a line for each outcome, or for each of its estimands."""
    return [line for result in results for line in result.lines]


def _comments(result: OutcomeResult) -> str:
    """Return the reviewer's words, and then what a user of the numbers must know."""
    analysed = result.analysed
    if isinstance(analysed, Message):
        ours: list[Words] = [Message("Not analysed. ", analysed)]
    elif (estimand := analysed.finding.estimand) is None:
        ours = analysed.notes
    elif estimand.direct_trials is None:
        ours = [f"{estimand.name}.", *analysed.notes]
    else:
        direct = text.count(estimand.direct_trials, "direct trial", "direct trials")
        ours = [f"{estimand.name}, with {direct}.", *analysed.notes]
    return " ".join(filter(None, [result.outcome.keys.comments, *map(as_plan_keys, ours)]))
