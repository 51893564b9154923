"""Put a review's parts together as a document."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from ...document.blocks import Block, Document, Paragraph, Section, WordyTable
from ...graphics.managed import unmanaged
from ...report.methods import versions_section
from ...results import text
from ..outcomes.checks import FurtherAnalyses
from ..outcomes.result import OutcomeResult
from ..plans.plan import Plan
from .conclusions import dependence_on_approach
from .findings_table import summary_section
from .methods import methods_section, record_section
from .outcome import Chapter
from .studies import judgements_section, risk_of_bias_section, studies_sections

# From so many outcomes, the report has a table of contents.
_LONG = 10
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
    notes = list(plan.cautions)
    if failed:
        notes.insert(0, f"This review is not complete: see {text.enumeration(failed)}.")
    sections = [
        summary_section(results),
        *studies_sections(plan),
        *_by_comparison(results, chapters),
    ]
    appendix = [*_for_the_authors(plan, results, chapters), record_section(plan, results)]
    if plan.risk_of_bias is not None:
        sections.append(risk_of_bias_section(plan.risk_of_bias))
        appendix.append(judgements_section(plan.risk_of_bias))
    appendix += [chapter.appendix for chapter in chapters if chapter.appendix]
    return Document(
        plan.title,
        [
            *(Paragraph(note, "caution") for note in notes),
            *dependence_on_approach(results, further),
        ],
        [*sections, methods_section(plan, results, further, chapters)],
        [*appendix, versions_section()],
        is_long=len(results) >= _LONG,
    )


def _for_the_authors(
    plan: Plan, results: list[OutcomeResult], chapters: list[Chapter]
) -> Iterator[Section]:
    """Yield the section with what the authors should check or could change, if there is any."""
    blocks: list[Block] = [Paragraph(note) for note in plan.all_notes if note not in plan.cautions]
    holders: dict[str, list[str]] = {}
    for result, chapter in zip(results, chapters, strict=True):
        for words in dict.fromkeys(chapter.advice):
            holders.setdefault(words, []).append(result.outcome.name)
    if holders:
        rows = [["; ".join(names), words] for words, names in holders.items()]
        blocks.append(WordyTable("Advice on the outcomes", ["Outcome", "Advice"], rows, (1, 2.5)))
    if blocks:
        yield Section("Notes for the authors", blocks, "notes")


def for_word(document: Document, chapters: list[Chapter]) -> Document:
    """Return the report without so many diagnostic tables that Word would be slow to open it."""
    diagnostics = {id(chapter.appendix) for chapter in chapters if chapter.appendix}
    if len(diagnostics) <= _MOST_DIAGNOSTICS:
        return document
    said = "The diagnostics of each outcome are in report.html, so that this file opens promptly."
    others = [section for section in document.appendix if id(section) not in diagnostics]
    return replace(document, appendix=[*others, Section("Diagnostics", [Paragraph(said)])])


def _by_comparison(results: list[OutcomeResult], chapters: list[Chapter]) -> Iterator[Section]:
    comparisons: dict[str | None, list[Section]] = {}
    for result, chapter in zip(results, chapters, strict=True):
        comparisons.setdefault(result.outcome.keys.comparison, []).append(chapter.section)
    for name, sections in comparisons.items():
        yield from sections if name is None else [Section(name, [], parts=sections)]
