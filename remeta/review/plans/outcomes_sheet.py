"""The template's sheet of outcomes, and which of its rows describes which result."""

from __future__ import annotations

import re
from collections import Counter
from itertools import zip_longest
from typing import NamedTuple

from ...exceptions import DataError, listing, suggest
from ...reading.cells import readings
from ...request import all_options, family_options
from .plan import PlanTable
from .template import OUTCOME_COLUMNS, OUTCOMES, PROTOCOL_METHODS, REVIEW
from .workbook import Workbook, standard_name

_SWITCH = {"yes": True, "y": True, "true": True, "x": True, "1": True}
_SWITCH |= {"no": False, "n": False, "false": False, "0": False}
# These are judged for one result, and hold for no other.
_OF_ONE_RESULT = ("certainty", "reasons", "control-risk", "comments")


class Result(NamedTuple):
    """What a review pools: an outcome in one comparison at one time. Those two may be blank."""

    outcome: str
    comparison: str
    time_point: str


class Description(NamedTuple):
    """The keys of a result, and the position of its row on the sheet, if it `is_listed` there."""

    keys: PlanTable
    position: int
    is_listed: bool = True


class Descriptions:
    """The rows of the sheet of outcomes, as keys of a plan."""

    def __init__(self, book: Workbook, settings: dict[str, str]) -> None:
        self.notes = book.notes
        self.settings = settings
        self.rows = [_keys(cells) for cells in _cells(book)]
        for result, count in Counter(map(_folded_result, self.rows)).items():
            if count > 1 or not result.outcome:
                raise DataError(
                    f"On the sheet {OUTCOMES!r}, each row needs an outcome of its own, and one has "
                    f"{result.outcome!r}. Correct it, or give each its Comparison or Follow-up."
                )

    @property
    def names(self) -> list[str]:
        """The names of the outcomes."""
        return [row["name"] for row in self.rows]

    def of_each(self, entered: list[Result]) -> dict[Result, Description]:
        """Describe the `entered` results, and those on the sheet for which no study is entered."""
        positions = {result: self._position(result) for result in entered}
        users = Counter(positions.values())
        described = {}
        for result, position in positions.items():
            if position is None:
                keys = self._completed({"name": result.outcome}, result)
                described[result] = Description(keys, len(self.rows), is_listed=False)
                continue
            keys = row = self.rows[position]
            if users[position] > 1 and _folded_result(row) != _folded(result):
                keys = {key: value for key, value in row.items() if key not in _OF_ONE_RESULT}
                self._note_shared(row)
            described[result] = Description(self._completed(keys, result), position)
        for position, row in enumerate(self.rows):
            if position not in users:
                result = Result(row["name"], row.get("comparison", ""), row.get("follow-up", ""))
                described[result] = Description(row, position)
        return described

    def _position(self, result: Result) -> int | None:
        """Return the row that agrees best with a result. One of another comparison never does."""
        wanted = _folded(result)
        scores = {
            position: (
                row.time_point == wanted.time_point,
                not row.time_point,
                row.comparison == wanted.comparison,
            )
            for position, row in enumerate(map(_folded_result, self.rows))
            if row.outcome == wanted.outcome
            and (not wanted.comparison or row.comparison in ("", wanted.comparison))
        }
        best = [position for position, score in scores.items() if score == max(scores.values())]
        if len(best) > 1:
            raise DataError(
                f"{result.outcome!r} has several rows on the sheet {OUTCOMES!r}, and some of its "
                "studies fit none better than another. Give those studies the Comparison, and as "
                "their Time point the Follow-up, of one of those rows."
            )
        return best[0] if best else None

    def _note_shared(self, row: PlanTable) -> None:
        withheld = [
            name for name, key in OUTCOME_COLUMNS.items() if key in _OF_ONE_RESULT and key in row
        ]
        note = (
            f"{row['name']!r} has several comparisons or time points, and its {listing(withheld)} "
            f"can hold for one alone. Give each its own row on the sheet {OUTCOMES!r}, with its "
            "Comparison, and its Time point as the Follow-up."
        )
        if withheld:
            self._note(note)

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)

    def _completed(self, keys: PlanTable, result: Result) -> PlanTable:
        """Add what the result's own rows say, and the settings of the whole review."""
        own_rows = {"comparison": result.comparison, "follow-up": result.time_point}
        keys = keys | {key: cell for key, cell in own_rows.items() if cell}
        if "Method" in self.settings:
            keys.setdefault("method", self.settings["Method"])
        if typed := keys.pop("method", None):
            if method := standard_name(typed, PROTOCOL_METHODS):
                keys["method"] = method
            else:
                self._note(
                    f"The 'Method' {typed!r} is not known, and is not used."
                    f"{suggest(typed, PROTOCOL_METHODS)} Choose from "
                    f"{listing(PROTOCOL_METHODS, 20)}."
                )
        if "outcome-type" in keys and "comparison-type" not in keys:
            if "Comparison type" in self.settings:
                return keys | {"comparison-type": self.settings["Comparison type"]}
            self.notes.append(
                f"The Outcome type of {keys['name']!r} is not used, because the surveys behind the "
                f"priors also need a Comparison type. Give one on the sheet {REVIEW!r}."
            )
            del keys["outcome-type"]
        return keys


def _folded(result: Result) -> Result:
    return Result(*(cell.casefold() for cell in result))


def _folded_result(row: PlanTable) -> Result:
    return _folded(Result(*(row.get(key, "") for key in ("name", "comparison", "follow-up"))))


def _cells(book: Workbook) -> list[dict[str, str]]:
    """Return the filled cells of each row, by the template's names for their columns."""
    typed, *rows = book.lines(OUTCOMES) or [[]]
    # A header may go on in brackets, as in "Reasons (for the certainty)".
    header = [standard_name(name.partition("(")[0], OUTCOME_COLUMNS) or name for name in typed]
    if repeats := [name for name, count in Counter(header).items() if name and count > 1]:
        raise DataError(f"The sheet {OUTCOMES!r} has {listing(repeats)} twice. Keep one.")
    strays = [cell for row in rows for name, cell in zip_longest(header, row) if cell and not name]
    book.note_unused(OUTCOMES, "cells without a header", strays)
    if unknown := [name for name in header if name and name not in OUTCOME_COLUMNS]:
        raise DataError(
            f"The sheet {OUTCOMES!r} has the column "
            f"{unknown[0]!r}.{suggest(unknown[0], OUTCOME_COLUMNS)} It takes "
            f"{listing(OUTCOME_COLUMNS, 20)}."
        )
    return [{n: cell for n, cell in zip(header, row, strict=False) if n and cell} for row in rows]


def _keys(cells: dict[str, str]) -> PlanTable:
    keys: PlanTable = {OUTCOME_COLUMNS[name]: cell for name, cell in cells.items()}
    numeric = {row.name.replace("_", "-") for row in all_options() if row.spec.form == "number"}
    for key in keys.keys() & {"control-risk", *numeric}:
        keys[key] = next(iter(readings(keys[key]).values()), keys[key])
    for key in keys.keys() & {row.name for row in family_options().values() if row.spec.choices}:
        keys[key] = keys[key].casefold()
    if reasons := keys.get("reasons"):
        keys["reasons"] = [
            part.strip() for part in re.split(r"[;\n](?![^(]*\))", reasons) if part.strip()
        ]
    if chosen := keys.get("in-summary"):
        if chosen.casefold() not in _SWITCH:
            raise DataError(
                f"On the sheet {OUTCOMES!r}, In summary is {chosen!r}. Write yes or no."
            )
        keys["in-summary"] = _SWITCH[chosen.casefold()]
    for key in {"risk-is", "outcome-type", "comparison-type"} & keys.keys():
        keys[key] = "-".join(keys[key].casefold().split())
    return keys
