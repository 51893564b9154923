"""Check counts of events with their sizes or times."""

from __future__ import annotations

import numpy as np

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import MANTEL_HAENSZEL, Message, Option, Words
from .columns import refuse
from .types import Labels


class NoEstimateError(DataError):
    """The counts have no finite estimate."""


class NoEventsError(NoEstimateError):
    """None of so many `studies`, with so many `participants`, has an event."""

    studies = 0
    participants = np.nan


def check(columns: dict[str, Array], names: Labels) -> None:
    """Refuse impossible rows. `columns` holds each arm's events, then its size or time."""
    for name, values in columns.items():
        refuse(~np.isfinite(values), names, f"{name} is infinite", "Correct those studies.")
        refuse(values < 0, names, f"{name} is negative", "Correct those studies.")
        if not name.startswith("events"):
            refuse(values == 0, names, f"{name} is zero", "Remove studies with an empty arm.")
        if not name.startswith("time"):
            remedy = "This model needs the counts themselves, without a correction or adjustment."
            refuse(values != np.round(values), names, f"{name} is not a whole number", remedy)
    keys = list(columns)
    for events, size in zip(keys[::2], keys[1::2], strict=True):
        if size.startswith("n"):
            refuse(
                columns[events] > columns[size],
                names,
                f"{events} exceeds {size}",
                "Check for swapped columns.",
            )


def no_estimate(columns: dict[str, Array], moderated: bool = False) -> Words:
    """Return why these counts have no finite estimate, and what to use instead."""
    totals = [values.sum() for name, values in columns.items() if name.startswith("events")]
    if not any(totals):
        cause = "there are no events"
    elif not all(totals):
        cause = "all events fall in one arm"
    elif moderated:
        return (
            "No finite estimate exists: for some level or range of the moderators, the counts are "
            "all at one extreme. Merge that level with another, or remove the moderator."
        )
    else:
        cause = "every count is at the same extreme of its range"
    if len(totals) == 1:
        instead: Words = (
            "report the totals with an exact one-sided limit, or use the Freeman-Tukey proportion"
        )
    else:
        instead = Message(
            "pool a risk or rate difference, as by ",
            MANTEL_HAENSZEL,
            " with ",
            Option("measure", "rd"),
        )
    return Message(f"No finite estimate exists, because {cause}. Instead, ", instead, ".")
