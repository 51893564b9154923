"""The summary of findings: as Cochrane's table, and as a frame."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...document.blocks import Block, Paragraph, Section, WordyTable
from ...graphics.style import minus, one_line
from ...messages import Message, Words
from ...results import text
from ...results.table import Table
from ..outcomes.checks import FurtherAnalyses
from ..outcomes.finding import EffectSummary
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
_GRADES = {"high": 4, "moderate": 3, "low": 2, "very low": 1}
_WIDTHS = (1.25, 1.2, 1.55, 1.45, 1.1, 1.0, 1.4)


def findings_frame(results: list[OutcomeResult]) -> pd.DataFrame:
    """Return a row for each outcome, or for each comparison of a network, on the natural scale."""
    rows = []
    for result in _lines(results):
        row: dict[str, object] = {
            "outcome": result.outcome.name,
            "certainty": result.outcome.keys.certainty or "",
            "note": _comments(result, named=True),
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
    for result in _lines(results):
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
    return Table("Findings", ["", "studies", "measure", f"estimate ({_level(results)})"], rows)


def _level(results: list[OutcomeResult]) -> str:
    """Return "95% CI" or the like; just "CI" if the outcomes have different levels."""
    findings = (r.analysed.finding for r in results if isinstance(r.analysed, OutcomeAnalysis))
    levels = {text.level(finding.alpha) for finding in findings if finding.has_fit}
    return f"{levels.pop()} CI" if len(levels) == 1 else "CI"


def _lines(results: list[OutcomeResult]) -> list[OutcomeResult]:
    return [line for result in results for line in result.lines]


def _comments(result: OutcomeResult, named: bool = False) -> str:
    """Return the reviewer's words, and then what a reader of the numbers must know."""
    analysed = result.analysed
    if isinstance(analysed, Message):
        ours: list[Words] = [Message("Not analysed. ", analysed)]
    elif (estimand := analysed.finding.estimand) is None:
        ours = analysed.notes
    elif estimand.direct_trials is None:
        ours = [f"{estimand.name}."] * named + analysed.notes
    else:
        direct = text.count(estimand.direct_trials, "direct trial", "direct trials")
        subject = analysed.finding.part_name if named else "Network estimate"
        ours = [f"{subject}, with {direct}.", *analysed.notes]
    return " ".join(filter(None, [result.outcome.keys.comments, *map(as_plan_keys, ours)]))


def summary_section(results: list[OutcomeResult]) -> Section:
    """Return the summary of findings, with a table for each comparison."""
    results = _lines(results)
    comparisons: dict[str | None, list[OutcomeResult]] = {}
    for result in results:
        comparisons.setdefault(result.outcome.keys.comparison, []).append(result)
    blocks: list[Block] = [_table(name, members) for name, members in comparisons.items()]
    return Section(
        "Summary of findings", [*blocks, Paragraph(_footnote(results), "footnote")], "findings"
    )


def _table(comparison: str | None, results: list[OutcomeResult]) -> WordyTable:
    analysed = [
        result.analysed for result in results if isinstance(result.analysed, OutcomeAnalysis)
    ]
    pairs = {outcome.arms for outcome in analysed if outcome.compares}
    treated, control = pairs.pop() if len(pairs) == 1 else ("the intervention", "the control")
    level = _level(results)
    header = [
        "Outcome",
        f"Risk with {control}",
        f"Risk with {treated} ({level})",
        f"Relative effect ({level})",
        "Participants (studies)",
        "Certainty (GRADE)",
        "Comments",
    ]
    title = f"Summary of findings: {comparison}" if comparison else "Summary of findings"
    # The names of published outcomes often run to a sentence.
    names = np.clip(max(len(result.name) for result in results) / 30, _WIDTHS[0], 2.4)
    widths = (float(names), *_WIDTHS[1:])
    return WordyTable(title, header, [_row(result) for result in results], widths)


def _row(result: OutcomeResult) -> list[str]:
    certainty = "Not rated"
    if grade := result.outcome.keys.certainty:
        certainty = "⊕" * _GRADES[grade] + "⊖" * (4 - _GRADES[grade]) + f"\n{text.sentence(grade)}"
    if isinstance(result.analysed, Message):
        return [
            result.outcome.name,
            "",
            "",
            "",
            "",
            certainty,
            "Not analysed: its section says why.",
        ]
    finding = result.analysed.finding
    studies = text.count(finding.studies, "study", "studies")
    size = studies if np.isnan(result.participants) else f"{result.participants:,.0f}\n({studies})"
    if finding.status == "not reported":
        size = ""
    effect = wording.with_limits(finding, "\n")
    if finding.pooled is not None:
        effect = f"{wording.abbreviation(finding)} {effect}"
    control, (treated, lower, upper) = result.risks
    if not np.isnan(treated):
        with_it = (
            f"{wording.per(treated, 1000)} per 1,000\n({wording.per(lower, 1000)} to "
            f"{wording.per(upper, 1000)})"
        )
        cells = [f"{wording.per(control, 1000)} per 1,000", with_it, effect]
    elif finding.scale.is_ratio or finding.pooled is None or not result.analysed.compares:
        cells = ["", "", effect]
    else:
        cells = [_control_means(finding), effect, ""]
    return [result.name, *cells, size, certainty, _comments(result)]


def _control_means(finding: EffectSummary) -> str:
    """Return the range of the control means, unless they are on different scales."""
    if finding.scale.measure != "md" or (means := finding.controls.get("Mean")) is None:
        return ""
    ends = dict.fromkeys(minus(text.significant(end)) for end in (means.min(), means.max()))
    return f"Mean {' to '.join(ends)}"


def _footnote(results: list[OutcomeResult]) -> str:
    findings = [
        result.analysed.finding
        for result in results
        if isinstance(result.analysed, OutcomeAnalysis)
    ]
    names = {
        wording.abbreviation(finding): wording.measure_of(finding)
        for finding in findings
        if finding.has_fit
    }
    short = [f"{short}: {name}" for short, name in names.items() if short != text.sentence(name)]
    said = ["; ".join(["CI: confidence interval", *short]) + "."]
    with_risks = [result for result in results if not np.isnan(result.risks[1][0])]
    assumed = {result.outcome.name: 0 for result in with_risks if result.outcome.keys.control_risk}
    if any(result.outcome.name not in assumed for result in with_risks):
        said.append("The risk with the control is the median of the studies' control arms.")
    if assumed:
        said.append(
            f"For {text.enumeration(assumed)}, the risk with the control is the authors' "
            "assumption."
        )
    if with_risks:
        said.append(
            "The risk with the intervention and its CI follow from that risk and the pooled effect."
        )
    return " ".join([*said, "The certainty is the authors' own judgement."])
