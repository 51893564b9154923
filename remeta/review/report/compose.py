"""Put a review's parts together as a document."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ... import graphics
from ...document.blocks import Block, Document, Paragraph, Picture, Section, WordyTable
from ...graphics.managed import unmanaged
from ...graphics.style import one_line
from ...report.methods import versions_section
from ...results import text
from ..outcomes.checks import FurtherAnalyses
from ..outcomes.result import OutcomeResult
from ..plans.plan import Plan
from ..plans.risk_of_bias import RiskOfBias
from .conclusions import dependence_on_approach
from .methods import methods_section
from .outcome import Chapter
from .summary import summary_section

# From so many outcomes, the report has a table of contents.
_LONG = 10
_MOST_NOTES = 6
_MOST_DIAGNOSTICS = 100


@unmanaged()
@text.in_print()
def compose(
    plan: Plan,
    results: list[OutcomeResult],
    further: list[FurtherAnalyses],
    chapters: list[Chapter],
) -> Document:
    """Return the report. `further` and `chapters` have one entry for each of the `results`."""
    failed = [
        result.outcome.name
        for result, chapter in zip(results, chapters, strict=True)
        if result.failures or chapter.failure
    ]
    notes = list(plan.notes)
    remarks = []
    if len(notes) > _MOST_NOTES:
        remarks = [Section("Notes on the source", [*map(Paragraph, notes[1:])], "notes")]
        notes[1:] = [f"There are {len(notes) - 1} more notes on the source, after the methods."]
    if failed:
        notes.insert(0, f"This review is not complete: see {text.enumeration(failed)}.")
    sections = [summary_section(results), *_by_comparison(results, chapters)]
    appendix = [chapter.appendix for chapter in chapters if chapter.appendix]
    if plan.risk_of_bias is not None:
        sections.append(_risk_of_bias(plan.risk_of_bias))
        appendix.append(_judgements(plan.risk_of_bias))
    return Document(
        plan.title,
        [
            *(Paragraph(note, "caution") for note in notes),
            *dependence_on_approach(results, further),
        ],
        [*sections, methods_section(plan, results, further, chapters), *remarks],
        [*appendix, versions_section()],
        is_long=len(results) >= _LONG,
    )


def for_word(document: Document, chapters: list[Chapter]) -> Document:
    """Return the report without so many diagnostic tables that Word would be slow to open it."""
    diagnostics = {id(chapter.appendix) for chapter in chapters if chapter.appendix}
    if len(diagnostics) <= _MOST_DIAGNOSTICS:
        return document
    said = "The diagnostics of each outcome are in report.html, so that this file opens promptly."
    others = [section for section in document.appendix if id(section) not in diagnostics]
    return replace(document, appendix=[Section("Diagnostics", [Paragraph(said)]), *others])


def _by_comparison(results: list[OutcomeResult], chapters: list[Chapter]) -> Iterator[Section]:
    comparisons: dict[str | None, list[Section]] = {}
    for result, chapter in zip(results, chapters, strict=True):
        comparisons.setdefault(result.outcome.keys.comparison, []).append(chapter.section)
    for name, sections in comparisons.items():
        yield from sections if name is None else [Section(name, [], parts=sections)]


def _risk_of_bias(risk: RiskOfBias) -> Section:
    judgements = risk.labelled
    blocks: list[Block] = [Paragraph(note, "caution") for note in risk.notes]
    lights = graphics.plot_risk_of_bias(judgements)
    bars = graphics.plot_risk_of_bias(judgements, "bars")
    blocks += [
        Picture("Risk of bias in each study", lights, name="risk-of-bias-lights").drawn(),
        Picture(
            "Risk of bias in each domain, as shares of the studies", bars, name="risk-of-bias-bars"
        ).drawn(),
    ]
    return Section("Risk of bias", blocks, "risk-of-bias")


def _judgements(risk: RiskOfBias) -> Section:
    """Return the judgements as a table, for those who cannot use the figures."""
    judgements = risk.labelled
    header = ["Study", *map(one_line, judgements.columns)]
    rows = [[one_line(study), *cells] for study, *cells in judgements.itertuples(name=None)]
    title = "Judgements of the risk of bias"
    return Section(title, [WordyTable(title, header, rows, (1.2, *[1] * judgements.shape[1]))])
