"""The table that sets further analyses of an outcome beside its main one."""

from __future__ import annotations

from ...document.blocks import WordyTable
from ...messages import Message
from ...results import text
from ..outcomes.finding import EffectSummary
from ..outcomes.result import FurtherAnalysis
from . import wording


def findings_table(
    title: str, main: EffectSummary, *analyses: dict[str, FurtherAnalysis]
) -> WordyTable:
    """Return a row for each analysis. One with another measure or level than `main` names it."""
    rows = []
    for name, finding in _by_comparison([item for named in analyses for item in named.items()]):
        if isinstance(finding, Message):
            rows.append([name, "", "", "No result", "", ""])
            continue
        effect = wording.with_limits(finding)
        if wording.abbreviation(finding) != wording.abbreviation(main):
            effect = f"{wording.abbreviation(finding)} {effect}"
        if finding.alpha != main.alpha:
            effect += f", at {text.level(finding.alpha)}"
        rows.append(
            [
                name,
                finding.analysis,
                str(finding.studies),
                effect,
                text.pvalue(finding.pvalue),
                text.formatted(finding.i2, ".0%"),
            ]
        )
    header = [
        "Analysis",
        "Method",
        "Studies",
        f"{wording.abbreviation(main)} ({text.level(main.alpha)} CI)",
        "p",
        "I²",
    ]
    return WordyTable(title, header, rows, (2.6, 2.6, 0.85, 2.3, 0.9, 0.7))


def _by_comparison(
    checks: list[tuple[str, FurtherAnalysis]],
) -> list[tuple[str, EffectSummary | Message]]:
    """Return the findings by name. Those on one comparison of a network stand together."""
    groups: dict[str, list[tuple[str, EffectSummary | Message]]] = {}
    for name, check in checks:
        if isinstance(finding := check.finding, Message) or not finding.parts:
            groups.setdefault("", []).append((name, finding))
            continue
        for part in finding.parts:
            groups.setdefault(part.part_name, []).append((f"{part.part_name}: {name}", part))
    return [row for group in groups.values() for row in group]
