"""Draw up the plan of a workbook in our template. No cell ever becomes a formula."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

from ...exceptions import DataError, listing, name_rows, suggest
from ...reading.found import OpenFiles
from ...reading.table import CellTable
from .outcomes_sheet import Descriptions, Result
from .plan import Draft, PlanTable
from .study_sheets import StudySheet, keys_for, poolable_together
from .template import DIVISIONS, EXAMPLE, FLOW, KINDS, OUTCOMES, RISK_OF_BIAS, STUDIES
from .workbook import Workbook, standard_titles

# The rows of each result, on each of its sheets.
Entered = dict[Result, list[StudySheet]]


def is_template(titles: list[str]) -> bool:
    """Return whether a workbook is a template, by the names of its sheets."""
    names = standard_titles(titles)
    return OUTCOMES in names and any(name in KINDS for name in names)


def draft(file: Path, titles: list[str], files: OpenFiles) -> Draft:
    """Return the plan of a workbook whose sheets have these `titles`."""
    book = Workbook(file, titles, files)
    settings = book.settings()
    descriptions = Descriptions(book, settings)
    sheets = [
        StudySheet(KINDS[name], name, title, table)
        for name, title in book.titles.items()
        if name in KINDS and (table := book.table(name)) is not None
    ]
    if not sheets:
        raise DataError(f"{file.name} has no studies. Enter them on the sheets {listing(KINDS)}.")
    for sheet in sheets:
        book.note_unused(sheet.name, "columns", sheet.unused_columns())
    written: PlanTable = {
        "title": settings.get("Title", f"Review of {file.name}"),
        "file": file,
        **{
            key.lower(): settings[key]
            for key in ("Approach", "Population", "Setting")
            if key in settings
        },
        "labels": "Study",
        "arms": [settings.get(arm, arm) for arm in ("Intervention", "Control")],
        "outcome": _outcomes(_entered(sheets), descriptions, book.notes),
    }
    if book.table(RISK_OF_BIAS):
        tool = {"tool": settings["Risk of bias tool"]} if "Risk of bias tool" in settings else {}
        written["risk-of-bias"] = {"sheet": book.titles[RISK_OF_BIAS], **tool}
    # A blank sheet of the flow has the names of the stages alone.
    for name, first_column in ((STUDIES, 0), (FLOW, 1)):
        if any(any(row[first_column:]) for row in book.lines(name)[1:]):
            written[name.lower()] = {"sheet": book.titles[name]}
    cautions = []
    if examples := [
        sheet.title
        for sheet in sheets
        if any(study.startswith(f"{EXAMPLE} trial") for study in _words(sheet, "Study"))
    ]:
        cautions.append(
            f"The made-up example rows on the sheets {listing(examples)} are in these results. "
            "Delete them."
        )
    return Draft(written, file.parent, file, notes=book.notes, files=files, cautions=cautions)


def _words(sheet: StudySheet, name: str) -> list[str]:
    table: CellTable = sheet.table
    if (header := table.header(name)) is None:
        raise DataError(
            f"On the sheet {sheet.title!r}, the column {name!r} is missing or "
            f"empty.{suggest(name, table.columns)} Fill it in, under that header."
        )
    words: list[str] = table.words(header).tolist()
    return words


def _entered(sheets: list[StudySheet]) -> Entered:
    """Group the rows by outcome, comparison and time point, each in any letter case."""
    entered: Entered = {}
    spelt: dict[str, str] = {}
    for sheet in sheets:
        names = _words(sheet, "Outcome")
        if blank := [
            row for row, name in zip(sheet.table.rows.tolist(), names, strict=True) if not name
        ]:
            raise DataError(
                f"On the sheet {sheet.title!r}, Outcome is empty in {name_rows(blank)}. "
                "Name the outcome in every row."
            )
        results = [
            Result(*(spelt.setdefault(cell.casefold(), cell) for cell in cells))
            for cells in zip(names, *map(sheet.words, DIVISIONS), strict=True)
        ]
        for result in dict.fromkeys(results):
            entered.setdefault(result, []).append(sheet.take([r == result for r in results]))
    return entered


def _outcomes(entered: Entered, descriptions: Descriptions, notes: list[str]) -> list[PlanTable]:
    """Return the keys of every result, in the order of the sheet of outcomes."""
    placed = []
    for result, described in descriptions.of_each(list(entered)).items():
        keys = described.keys
        if result not in entered:
            placed.append((described.position, result, _unreported(keys)))
            continue
        if not described.is_listed:
            notes.append(
                f"{result.outcome!r} on the sheet {entered[result][0].title!r} is not on the sheet "
                f"{OUTCOMES!r}, so it has the defaults."
                + suggest(result.outcome, descriptions.names)
            )
        groups = poolable_together(entered[result], keys.get("measure"))
        if len(groups) > 1:
            notes.append(
                f"{result.outcome!r} is on the sheets {listing(g[0].title for g in groups)}, which "
                f"are pooled apart. To pool them as one, give it a Measure that suits them all."
            )
        for sheets in groups:
            outcome: PlanTable = keys_for(sheets, keys) | {
                "where": _conditions(result, sheets, entered)
            }
            if len(groups) > 1:
                outcome["name"] += f" ({sheets[0].title})"
            placed.append((described.position, result, outcome))
    placed.sort(key=lambda entry: entry[0])
    if empty := [keys["name"] for _, result, keys in placed if result not in entered]:
        notes.append(f"No sheet has a study for {listing(empty, 50)}.")
    outcomes = [keys | _arms(keys.get("comparison", "")) for _, _, keys in placed]
    _tell_apart(outcomes)
    return outcomes


def _unreported(keys: PlanTable) -> PlanTable:
    of_analysis = ("measure", "method", "missing-sd", "outcome-type", "comparison-type")
    return {key: value for key, value in keys.items() if key not in of_analysis} | {"data": "none"}


def _conditions(result: Result, sheets: list[StudySheet], entered: Entered) -> list[str]:
    """Return the conditions that choose a result's rows. An empty value chooses blank cells."""
    conditions = [f"Outcome={result.outcome}"]
    namesakes = [other for other in entered if other.outcome == result.outcome]
    for position, name in enumerate(DIVISIONS, 1):
        headers = (sheet.header(name) for sheet in sheets)
        if (header := next(filter(None, headers), None)) and any(r[position] for r in namesakes):
            conditions.append(f"{header}={result[position]}")
    return conditions


def _arms(comparison: str) -> PlanTable:
    """Return the two arms that a comparison such as "A vs B" names."""
    arms = re.split(r"\s+(?:vs?\.?|versus|compared (?:with|to))\s+", comparison, flags=re.I)
    return {"arms": arms} if len(arms) == 2 and arms[0] != arms[1] else {}


def _tell_apart(outcomes: list[PlanTable]) -> None:
    """Add the follow-up, and then the comparison, to the names that several outcomes have."""
    names = [outcome["name"] for outcome in outcomes]
    for key in ("follow-up", "comparison"):
        values = [(outcome["name"], outcome.get(key)) for outcome in outcomes]
        counts = Counter(name for name, _ in set(values))
        for outcome, name in zip(outcomes, names, strict=True):
            if counts[outcome["name"]] > 1 and outcome.get(key):
                outcome["name"] += f" ({outcome[key]})"
                outcome["heading"] = name
