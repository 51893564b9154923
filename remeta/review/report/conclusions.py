"""Whether a review's conclusions depend on its approach."""

from __future__ import annotations

from ...document.blocks import Block, Paragraph, WordyTable
from ...results import text
from ..outcomes.checks import FurtherAnalyses
from ..outcomes.finding import EffectSummary
from ..outcomes.result import OutcomeResult
from . import wording

# More outcomes than this are listed in a table, not in a sentence.
_MOST_NAMED = 4


def _conclusion(finding: EffectSummary) -> int | None:
    """Return 1 or -1 if the interval lies above or below no effect, else 0; None without a null."""
    if finding.pooled is None or (null := finding.scale.null) is None:
        return None
    lower, upper = finding.pooled.values[1:3]
    return int(lower > null) - int(upper < null)


def _by_approach(
    result: OutcomeResult, further: FurtherAnalyses
) -> dict[str, dict[str, EffectSummary]]:
    """Return, for the outcome or each of its estimands, the finding of each approach."""
    lines: dict[str, dict[str, EffectSummary]] = {}
    for approach, check in further.approaches.items():
        if isinstance(whole := check.finding, EffectSummary):
            for finding in whole.parts or [whole]:
                name = (
                    f"{result.outcome.name}: {finding.part_name}"
                    if finding.part_name
                    else result.outcome.name
                )
                if _conclusion(finding) is not None:
                    lines.setdefault(name, {})[approach] = finding
    return {name: findings for name, findings in lines.items() if len(findings) > 1}


def dependence_on_approach(
    results: list[OutcomeResult], further: list[FurtherAnalyses]
) -> list[Block]:
    """Return, for the first page, in how many outcomes the approaches disagree, and in which."""
    compared = {
        name: findings
        for result, checks in zip(results, further, strict=True)
        if checks.approaches_differ or result.status == "single"
        for name, findings in _by_approach(result, checks).items()
    }
    if not compared:
        return []
    approaches = list(
        dict.fromkeys(name for by_approach in compared.values() for name in by_approach)
    )
    differing = {k: v for k, v in compared.items() if len(set(map(_conclusion, v.values()))) > 1}
    outcomes = text.count(len(compared), "outcome", "outcomes")
    said = f"The conclusion depends on the approach in {len(differing)} of {outcomes}"
    meaning = (
        f"The conclusion is whether the confidence interval excludes no effect, and the approaches "
        f"are {text.enumeration(approaches)}."
    )
    if len(differing) <= _MOST_NAMED:
        which = f": {text.enumeration(differing)}" if differing else ""
        return [Paragraph(f"{said}{which}. {meaning}")]
    rows = [
        [
            name,
            *(
                _cell(by_approach[approach]) if approach in by_approach else ""
                for approach in approaches
            ),
        ]
        for name, by_approach in differing.items()
    ]
    header = ["Outcome", *map(text.sentence, approaches)]
    title = "Outcomes whose conclusion depends on the approach"
    table = WordyTable(title, header, rows, (1.7, *[1] * len(approaches)))
    return [Paragraph(f"{said}, which the first table lists. {meaning}"), table]


def _cell(finding: EffectSummary) -> str:
    return f"{wording.abbreviation(finding)} {wording.with_limits(finding)}"
