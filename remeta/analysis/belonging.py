"""Whether the rows of a sheet belong in one fit."""

from __future__ import annotations

import re

import pandas as pd

from ..exceptions import DataWarning, listing, warn
from ..inputs.columns import refuse
from ..messages import Message, Option
from .request import Request
from .sheet import Sheet

_OUTCOME = re.compile(
    r"(outcome|analysis|comparison|endpoint)[ _]?(number|name|group|id|no\.?)?", re.IGNORECASE
)


def check_together(sheet: Sheet, request: Request) -> None:
    """Refuse or warn if the rows look like several outcomes, or like dependent effects."""
    _refuse_means_among_counts(sheet)
    if not (request.cluster or request.random):
        _warn_of_outcomes(sheet)
        _warn_of_repeats(sheet)


def _header(sheet: Sheet, name: str) -> str | None:
    return next((header for header in sheet.table.columns if header.casefold() == name), None)


def _refuse_means_among_counts(sheet: Sheet) -> None:
    sd = sheet.table.known.get("sd1") or _header(sheet, "sd1")
    if sd and {"events1", "events2"} <= sheet.columns.keys():
        no_events = (sheet.columns["events1"] == 0) & (sheet.columns["events2"] == 0)
        refuse(
            no_events.to_numpy() & (sheet.table.numbers(sd) > 0),
            sheet.data.index,
            "There are means and no events, as for a continuous outcome,",
            Message(
                "Choose one outcome with ",
                Option("where"),
                ", or use ",
                Option("measure", "md"),
                ".",
            ),
        )


def _warn_of_outcomes(sheet: Sheet) -> None:
    for header in sheet.table.columns:
        if not _OUTCOME.fullmatch(header) or header in sheet.modelled:
            continue
        outcomes = [word for word in dict.fromkeys(sheet.table.words(header)) if word]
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


def _warn_of_repeats(sheet: Sheet) -> None:
    if not (header := sheet.headers.get("labels") or _header(sheet, "study")):
        return
    labels = pd.Series(sheet.table.words(header))
    if len(repeats := labels[labels.duplicated() & (labels != "")].unique()):
        message = Message(
            f"The labels {listing(repeats, 4)} repeat, but each row counts as an independent "
            "study. If they share participants, use ",
            Option("where"),
            ", ",
            Option("cluster"),
            " or ",
            Option("random"),
            ".",
        )
        warn(message, DataWarning)
