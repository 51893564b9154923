"""Draw up the plan of a workbook in our template. No cell ever becomes a formula."""

from __future__ import annotations

from collections import Counter
from itertools import zip_longest
from pathlib import Path

import numpy as np

from ...exceptions import DataError, listing, name_rows, suggest
from ...reading.cells import readings
from ...reading.found import OpenFiles
from ...reading.table import CellTable
from ...sheets.names import find
from .plan import Draft, PlanTable
from .template import EXAMPLE, KINDS, OUTCOME_COLUMNS, OUTCOMES, RISK_OF_BIAS, SheetKind
from .workbook import Workbook, standard_name, standard_titles

_OPTIONAL = ("se", "median", "quartiles")


def is_template(titles: list[str]) -> bool:
    """Return whether a workbook is a template, by the names of its sheets."""
    names = standard_titles(titles)
    return OUTCOMES in names and any(name in KINDS for name in names)


def draft(file: Path, titles: list[str], files: OpenFiles) -> Draft:
    """Return the plan of a workbook whose sheets have these `titles`."""
    book = Workbook(file, titles, files)
    notes = book.notes
    settings = book.settings()
    described = _described(book)
    outcomes = []
    examples = []
    for kind, title in book.titles.items():
        if kind not in KINDS or (table := book.table(kind)) is None:
            continue
        book.note_unused(kind, "columns", _unused_columns(KINDS[kind], table))
        names = _words(table, "Outcome", title)
        if (blank := names == "").any():
            raise DataError(
                f"On the sheet {title!r}, Outcome is empty in "
                f"{name_rows(table.rows[blank].tolist())}. Name the outcome in every row."
            )
        if any(study.startswith(f"{EXAMPLE} trial") for study in _words(table, "Study", title)):
            examples.append(title)
        folded = np.array([name.casefold() for name in names])
        for key in dict.fromkeys(folded.tolist()):
            rows = table.take(folded == key)
            name = names[folded == key][0]
            if key not in described:
                notes.append(
                    f"{name!r} on the sheet {title!r} is not on the sheet {OUTCOMES!r}, so it has "
                    f"the defaults.{suggest(name, [keys['name'] for keys in described.values()])}"
                )
            outcomes.append(_outcome(described.get(key, {"name": name}), kind, title, rows))
    if not outcomes:
        raise DataError(f"{file.name} has no studies. Enter them on the sheets {listing(KINDS)}.")
    entered = Counter(outcome["name"].casefold() for outcome in outcomes)
    if empty := [keys["name"] for key, keys in described.items() if key not in entered]:
        notes.append(f"No sheet has a study for {listing(empty, 50)}.")
    if examples:
        notes.append(
            f"The made-up example rows on the sheets {listing(examples)} are in these results. "
            "Delete them."
        )
    order = {key: position for position, key in enumerate(described)}
    outcomes.sort(key=lambda outcome: order.get(outcome["name"].casefold(), len(order)))
    for outcome in outcomes:
        if entered[outcome["name"].casefold()] > 1:
            outcome["name"] += f" ({outcome['sheet']})"
    written: PlanTable = {
        "title": settings.get("Title", f"Review of {file.name}"),
        "file": file,
        **({"approach": settings["Approach"]} if "Approach" in settings else {}),
        "labels": "Study",
        "arms": [settings.get(arm, arm) for arm in ("Intervention", "Control")],
        "outcome": outcomes,
    }
    if book.table(RISK_OF_BIAS):
        tool = {"tool": settings["Risk of bias tool"]} if "Risk of bias tool" in settings else {}
        written["risk-of-bias"] = {"sheet": book.titles[RISK_OF_BIAS], **tool}
    return Draft(written, file.parent, file, notes=notes, files=files)


def _unused_columns(kind: SheetKind, table: CellTable) -> list[str]:
    ours = ("Outcome", "Study", "Subgroup", *kind.inputs.values())
    used = {find(name, table.columns) for name in ours}
    return [header for header in table.columns if header not in used and _has(table, header)]


def _words(table: CellTable, name: str, title: str) -> np.ndarray:
    if (header := table.header(name)) is None:
        raise DataError(
            f"On the sheet {title!r}, the column {name!r} is missing or "
            f"empty.{suggest(name, table.columns)} Fill it in, under that header."
        )
    return table.words(header)


def _described(book: Workbook) -> dict[str, PlanTable]:
    """Return the keys of each outcome on the sheet of outcomes, by its name in small letters."""
    typed, *rows = book.lines(OUTCOMES) or [[]]
    header = [standard_name(name, OUTCOME_COLUMNS) or name for name in typed]
    if repeats := [name for name, count in Counter(header).items() if name and count > 1]:
        raise DataError(f"The sheet {OUTCOMES!r} has {listing(repeats)} twice. Keep one.")
    strays = [cell for row in rows for name, cell in zip_longest(header, row) if cell and not name]
    book.note_unused(OUTCOMES, "cells without a header", strays)
    if unknown := [name for name in header if name and name not in OUTCOME_COLUMNS]:
        raise DataError(
            f"The sheet {OUTCOMES!r} has the column "
            f"{unknown[0]!r}.{suggest(unknown[0], OUTCOME_COLUMNS)} It takes "
            f"{listing(OUTCOME_COLUMNS)}."
        )
    described: dict[str, PlanTable] = {}
    for row in rows:
        keys: PlanTable = {
            OUTCOME_COLUMNS[name]: cell
            for name, cell in zip(header, row, strict=False)
            if name and cell
        }
        if (name := keys.get("name", "")).casefold() in described or not name:
            raise DataError(
                f"On the sheet {OUTCOMES!r}, each row needs an outcome of its own, and one has "
                f"{name!r}. Correct it."
            )
        if "control-risk" in keys:
            keys["control-risk"] = next(
                iter(readings(keys["control-risk"]).values()), keys["control-risk"]
            )
        described[name.casefold()] = keys
    return described


def _outcome(described: PlanTable, sheet: str, title: str, rows: CellTable) -> PlanTable:
    """Return an outcome's keys. `sheet` is the template's name for the one with this `title`."""
    kind = KINDS[sheet]
    outcome = {
        "name": described["name"],
        "sheet": title,
        "where": [f"Outcome={described['name']}"],
        **described,
    }
    chosen = described.get("measure", next(iter(kind.measures))).casefold()
    measures = {name.casefold(): measure for name, measure in kind.measures.items()}
    measures |= {measure: measure for measure in kind.measures.values()}
    if sheet == "Estimates":
        # A reported estimate may be of any measure.
        measures[chosen] = measures.get(chosen, "ratio-ci" if "ratio" in chosen else "ci")
        outcome["effect-name"] = chosen.removeprefix("other ")
    if chosen not in measures:
        raise DataError(
            f"{described['name']!r} is on the sheet {title!r}, so its measure cannot be "
            f"{chosen!r}. On the sheet {OUTCOMES!r}, choose from {listing(kind.measures)}."
        )
    outcome["measure"] = measures[chosen]
    if _has(rows, "Subgroup"):
        outcome["by"] = "Subgroup"
    return outcome | _inputs(kind, rows)


def _has(rows: CellTable, name: str) -> bool:
    header = find(name, rows.columns)
    return header is not None and bool((rows.words(header) != "").any())


def _inputs(kind: SheetKind, rows: CellTable) -> PlanTable:
    """Return the columns in use. Means and deviations are needed only where nothing stands in."""
    inputs: PlanTable = {}
    for option, header in kind.inputs.items():
        name, _, end = option.partition(" ")
        stem = name.rstrip("12")
        if (
            stem in _OPTIONAL or (stem in ("mean", "sd") and not find(header, rows.columns))
        ) and not _has(rows, header):
            continue
        inputs[name] = [*inputs.get(name, []), header] if end else header
    return inputs
