"""Put a report's parts together as a document."""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np

from ..exceptions import DataError, collected_warnings, listing, message_of, name_rows, require
from ..graphics.managed import unmanaged
from ..inputs.studies import Studies
from ..messages import Words
from ..progress import working
from . import answer, checks, findings
from .code import code_section
from .document import Block, Document, Paragraph, Section
from .methods import methods_section
from .subject import Part, Ran, Subject

# What follows the results, by heading. A part that yields nothing has no section.
_PARTS: dict[str, Callable[[Subject], Part]] = {
    "Posterior": findings.posterior,
    "Forest plot": findings.forest,
    "Moderators": findings.moderators,
    "Subgroups": findings.subgroups,
    "Leave-one-out": checks.leave_one_out,
    "Comparison of methods": checks.comparison,
    "Coverage on this design": checks.coverage,
    "Profile likelihood": checks.profile,
    "Funnel plot": checks.funnel,
    "Influence": checks.influence,
}


@unmanaged()
def compose(
    subject: Subject, title: str, record: Iterable[Words] = (), command: str | None = None
) -> Document:
    """The report. A front end adds the `record` of its warnings, and its `command`."""
    require("jinja2", "report")
    require("matplotlib", "report")
    with collected_warnings() as caught:
        tests = answer.term_tests(subject)
        first, *lead = answer.opening(subject, tests)
        parts = {"Results": list(findings.estimates(subject, tests))}
        for heading, part in _PARTS.items():
            with working(f"the report: {heading.lower()}"):
                parts[heading] = _attempt(part, subject)
    sections = [
        Section(heading, [item for item in items if not isinstance(item, Ran)])
        for heading, items in parts.items()
        if items
    ]
    ran = [item for items in parts.values() for item in items if isinstance(item, Ran)]
    sections.append(methods_section(subject, [item.sentence for item in ran if item.sentence]))
    sections.append(code_section(subject, [item.code for item in ran], command))
    notes = [*record]
    notes += [*_unused(subject.fit.studies, notes), *map(message_of, caught)]
    return Document(title, first, lead, list(dict.fromkeys(map(subject.spell, notes))), sections)


def _attempt(part: Callable[[Subject], Part], subject: Subject) -> list[Block | Ran]:
    items: list[Block | Ran] = []
    try:
        for item in part(subject):
            items.append(item)
    except DataError as error:
        items.append(Paragraph(f"Not shown: {subject.spell(error.message)}"))
    return items


def _unused(studies: Studies, said: list[Words]) -> list[Words]:
    rows = np.setdiff1d(np.arange(studies.total), studies.rows)
    if not len(rows):
        return []
    names = rows if studies.index is None else studies.index[rows]
    if any(name_rows(names) in str(note) for note in said):
        return [f"The fit uses {len(studies.rows)} of {studies.total} rows."]
    return [f"The fit leaves out {len(rows)} of {studies.total} rows: {listing(names)}."]
