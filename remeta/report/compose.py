"""Put a report's parts together as a document."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..document.blocks import Block, Document, Paragraph, Section
from ..exceptions import listing, whole_lists
from ..graphics.managed import unmanaged
from ..messages import Words
from ..progress import working
from ..record import Record, recording
from ..results import text
from ..results.protocols.fit import Fit
from . import answer, findings
from .code import code_section
from .context import Provenance, ReportContext
from .methods import methods_section, versions_section
from .outline import Parts, outline_of


@unmanaged()
@whole_lists()
@text.in_print()
def compose(
    context: ReportContext, title: str, record: Iterable[Words] = (), command: str | None = None
) -> Document:
    """Return the report on a fit. A front end adds the `record` and its `command`."""
    outline = outline_of(context.fit)
    with recording() as caught:
        tests = answer.term_tests(context)
        first, *lead = outline.opening(context, tests)
        body = {
            "Results": list(findings.estimates(context, tests)),
            **_parts(outline.body, context),
        }
        appendix = _parts(outline.appendix, context)
    ran = [
        item
        for items in (body | appendix).values()
        for item in items
        if isinstance(item, Provenance)
    ]
    notes = [*record, *_unused_rows(context.fit), *Record(caught).messages]
    cautions = [Paragraph(note, "caution") for note in dict.fromkeys(map(context.spell, notes))]
    methods = methods_section(context, [item.sentence for item in ran if item.sentence])
    code = code_section(context, [item.code for item in ran if item.code], command)
    return Document(
        title,
        [Paragraph(first, "answer"), *map(Paragraph, lead), *cautions],
        [*_sections(body), methods],
        [*_sections(appendix), code, versions_section()],
    )


def _parts(parts: Parts, context: ReportContext) -> dict[str, list[Block | Provenance]]:
    items = {}
    for heading, part in parts.items():
        with working(f"the report: {heading.lower()}"):
            items[heading] = context.attempt(part)
    return items


def _sections(parts: dict[str, list[Block | Provenance]]) -> list[Section]:
    return [
        Section(heading, [item for item in items if not isinstance(item, Provenance)])
        for heading, items in parts.items()
        if items
    ]


def _unused_rows(fit: Fit) -> list[Words]:
    """Return a note on the rows that the fit leaves out, by name unless its record has them."""
    studies = fit.studies
    rows = np.setdiff1d(np.arange(studies.total), studies.rows)
    if not len(rows):
        return []
    if fit.presentation.record:
        return [f"The fit uses {len(studies.rows)} of {studies.total} rows."]
    names = rows if studies.index is None else studies.index[rows]
    return [f"The fit leaves out {len(rows)} of {studies.total} rows: {listing(names)}."]
