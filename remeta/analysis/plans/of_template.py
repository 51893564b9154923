"""Draw up the plan of a workbook in our template. No cell ever becomes a formula."""

from __future__ import annotations

from collections import Counter
from pathlib import Path

import numpy as np

from ...exceptions import DataError, listing, name_rows, suggest
from ...reading.cells import as_text, readings
from ...reading.found import FileOptions, OpenFiles, TableOptions
from ...reading.table import Table
from .plan import Draft, Written
from .template import EXAMPLE, KINDS, OUTCOME_COLUMNS, OUTCOMES, REVIEW, RISK_OF_BIAS, Kind

_OPTIONAL = ("se", "median", "quartiles")


def is_template(titles: list[str]) -> bool:
    """By the names of its sheets."""
    return OUTCOMES in titles and any(title in KINDS for title in titles)


def draft(file: Path, titles: list[str], files: OpenFiles) -> Draft:
    """Return the plan of a workbook whose sheets have these `titles`."""
    notes = []
    settings = {}
    if REVIEW in titles:
        settings = {
            row[0]: row[1] for row in _lines(files, file, REVIEW) if len(row) > 1 and row[1]
        }
    described = _described(files, file)
    outcomes = []
    examples = []
    for title in (title for title in titles if title in KINDS):
        if (table := _table(files, file, title)) is None:
            continue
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
                    f"the defaults.{suggest(name, [own['name'] for own in described.values()])}"
                )
            outcomes.append(_outcome(described.get(key, {"name": name}), title, rows))
    if not outcomes:
        raise DataError(f"{file.name} has no studies. Enter them on the sheets {listing(KINDS)}.")
    entered = Counter(outcome["name"].casefold() for outcome in outcomes)
    if empty := [own["name"] for key, own in described.items() if key not in entered]:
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
    written: Written = {
        "title": settings.get("Title", f"Review of {file.name}"),
        "file": file,
        **({"approach": settings["Approach"]} if "Approach" in settings else {}),
        "labels": "Study",
        "arms": [settings.get(arm, arm) for arm in ("Intervention", "Control")],
        "outcome": outcomes,
    }
    if RISK_OF_BIAS in titles and _table(files, file, RISK_OF_BIAS):
        written["risk-of-bias"] = {"sheet": RISK_OF_BIAS}
    return Draft(written, file.parent, file, notes=notes, files=files)


def _lines(files: OpenFiles, file: Path, title: str) -> list[list[str]]:
    return [[*map(as_text, row)] for row in files.grid(file, FileOptions(title)).rows.values()]


def _table(files: OpenFiles, file: Path, title: str) -> Table | None:
    """None for a sheet with only its header."""
    if len(files.grid(file, FileOptions(title)).rows) < 2:
        return None
    return files.table(file, FileOptions(title), TableOptions()).table


def _words(table: Table, name: str, title: str) -> np.ndarray:
    if (header := table.header(name)) is None:
        raise DataError(
            f"On the sheet {title!r}, the column {name!r} is missing or "
            f"empty.{suggest(name, table.columns)} Fill it in, under that header."
        )
    return table.words(header)


def _described(files: OpenFiles, file: Path) -> dict[str, Written]:
    """The keys of each outcome on the sheet of outcomes, by its name in small letters."""
    header, *rows = _lines(files, file, OUTCOMES)
    if unknown := [name for name in header if name and name not in OUTCOME_COLUMNS]:
        raise DataError(
            f"The sheet {OUTCOMES!r} has the column "
            f"{unknown[0]!r}.{suggest(unknown[0], OUTCOME_COLUMNS)} It takes "
            f"{listing(OUTCOME_COLUMNS)}."
        )
    described: dict[str, Written] = {}
    for row in rows:
        keys: Written = {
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


def _outcome(described: Written, title: str, rows: Table) -> Written:
    kind = KINDS[title]
    outcome = {
        "name": described["name"],
        "sheet": title,
        "where": [f"Outcome={described['name']}"],
        **described,
    }
    chosen = described.get("measure", next(iter(kind.measures))).casefold()
    measures = {name.casefold(): measure for name, measure in kind.measures.items()}
    measures |= {measure: measure for measure in kind.measures.values()}
    if title == "Estimates":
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


def _has(rows: Table, header: str) -> bool:
    return header in rows.columns and bool((rows.words(header) != "").any())


def _inputs(kind: Kind, rows: Table) -> Written:
    """The columns in use. Means and deviations are needed only where nothing stands in."""
    inputs: Written = {}
    for option, header in kind.inputs.items():
        name, _, end = option.partition(" ")
        stem = name.rstrip("12")
        if (
            stem in _OPTIONAL or (stem in ("mean", "sd") and header not in rows.columns)
        ) and not _has(rows, header):
            continue
        inputs[name] = [*inputs.get(name, []), header] if end else header
    return inputs
