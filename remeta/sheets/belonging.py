"""Whether the rows of a sheet belong in one fit."""

from __future__ import annotations

import re

import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataWarning, listing
from ..inputs.columns import refuse
from ..inputs.identity import spelling_key
from ..messages import Message, Option
from ..reading.meanings import naming
from ..record import record, warn
from ..request import Request
from .sheet import Sheet

_OUTCOME = re.compile(
    r"(outcome|analysis|comparison|endpoint)[ _.]?(number|name|group|id|no\.?|variable|measure)?",
    re.IGNORECASE,
)


_ARM = re.compile(r"[-\d.,]+ ?(?:[/(±]|of )")


def check_together(sheet: Sheet, request: Request, recurring: list[str]) -> None:
    """Refuse or warn if the rows look like several outcomes, or like dependent effects.

    The `recurring` studies have the same people in several rows, whatever their labels.
    """
    _refuse_means_among_counts(sheet)
    if not request.has_dependent_effects:
        warn_of_outcomes(sheet)
        _warn_of_repeats(sheet, request, recurring)
        _warn_of_treatments(sheet)


def _refuse_means_among_counts(sheet: Sheet) -> None:
    sd = sheet.table.known.get("sd1") or sheet.table.header("sd1")
    if sd and {"events1", "events2"} <= sheet.columns.keys():
        no_events = (sheet.columns["events1"] == 0) & (sheet.columns["events2"] == 0)
        refuse(
            no_events.to_numpy() & (sheet.table.numbers(sd) > 0),
            sheet.data.index if "labels" in sheet.headers else pd.Index(sheet.table.rows),
            "There are means and no events, as for a continuous outcome,",
            Message(
                "Choose one outcome with ",
                Option("where"),
                ", or use ",
                Option("measure", "md"),
                ".",
            ),
        )


def warn_of_outcomes(sheet: Sheet) -> None:
    """Warn if a column says that the rows are of several."""
    for header in sheet.table.columns:
        if not _OUTCOME.fullmatch(header) or header in sheet.modelled:
            continue
        # Conditions ignore the case too.
        words = dict.fromkeys(sheet.table.words(header))
        outcomes = list({word.casefold(): word for word in words if word}.values())
        if len(outcomes) > 1:
            message = Message(
                f"This fit pools several outcomes: {header!r} has {listing(outcomes, 4)}. Choose "
                "one, as in ",
                Option("where", f"{header}={outcomes[0]}"),
                ", or use ",
                Option("by"),
                ".",
            )
            warn(message, DataWarning)
            return


def _warn_of_repeats(sheet: Sheet, request: Request, recurring: list[str]) -> None:
    if sheet.label is None or not sheet.identities.may_repeat:
        return
    labels = pd.Series(sheet.names)
    if sheet.controls is not None:
        # Rows with one control arm have been dealt with.
        labels = labels[~pd.Series(sheet.controls).duplicated()]
    again = labels.map(spelling_key).duplicated() & (labels != "")
    if repeats := list(dict.fromkeys([*labels[again], *recurring])):
        remedy = Message(Option("where"), " to keep one row of each.")
        if "study effects" in request.family.abilities:
            remedy = Message(
                Option("where"), ", ", Option("cluster"), " or ", Option("random"), "."
            )
        message = Message(
            f"The labels {listing(repeats, 4)} repeat, but each row counts as an independent "
            "study. If they share participants, use ",
            remedy,
        )
        warn(message, DataWarning)


def _warn_of_treatments(sheet: Sheet) -> None:
    table = sheet.table
    headers = [*naming(table.columns, "treatment"), *naming(table.columns, "comparator")]
    headers = [header for header in headers if _holds_names(table.words(header))]
    if not headers or {*headers} & {*sheet.modelled, *sheet.headers.values()}:
        return
    cells = pd.DataFrame({header: table.words(header) for header in headers})
    cells = cells[(cells != "").all(axis=1)]
    if cells.empty:
        return
    pairs = cells[~cells.apply(lambda column: column.str.casefold()).duplicated()]
    if len(pairs) > 1:
        shown = listing((" vs ".join(pair) for pair in pairs.to_numpy()), 4)
        header = next(header for header in headers if pairs[header].nunique() > 1)
        record(
            "caution",
            f"The rows compare different treatments ({shown}), but this fit pools them as one "
            "comparison. Choose one, as in ",
            Option("where", f"{header}={pairs[header].iloc[0]}"),
            ", or use ",
            Option("by", header),
            ". To compare them all takes a network model: use ",
            Option("model", "network"),
            ".",
        )


def _holds_names(words: Array) -> bool:
    """Return whether a column names treatments, and does not hold an arm's numbers."""
    return all(re.search(r"[^\W\d]", word) and not _ARM.match(word) for word in set(words) if word)
