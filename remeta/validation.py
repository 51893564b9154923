"""Checks of single arguments, which return the value or raise a `DataError` with the remedy."""

from __future__ import annotations

import numbers
from collections.abc import Collection
from typing import TypeVar, cast

from .exceptions import DataError, listing, plain, suggest
from .messages import Message, Option, Words
from .record import warn

Name = TypeVar("Name", bound=str)


def choose(what: str, value: object, choices: Collection[Name]) -> Name:
    """Return the choice that `value` names, whatever its case, or refuse it."""
    if isinstance(value, str) and value.lower() in choices:
        return cast(Name, value.lower())
    raise DataError(
        f"Unknown {what} {plain(value)!r}.{suggest(value, choices)} Choose from "
        f"{listing(choices, 30)}."
    )


def check_alpha(alpha: object) -> float:
    """Return `alpha` if it is a significance level."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise DataError(
            f"alpha must lie strictly between 0 and 1, not {plain(alpha)!r}. For a 95% interval "
            "use ",
            Option("alpha", 0.05),
            ".",
        )
    level = float(alpha)
    # A p-value that is passed as alpha is seldom round.
    if level >= 0.8 and level == round(level, 3):
        rest = round(1 - level, 3)
        said = f" gives {100 * rest:g}% intervals. If you meant {100 * level:g}%, use "
        warn(Message(Option("alpha", level), said, Option("alpha", rest), "."))
    return level


def check_count(what: Words, value: object, least: int = 1) -> int:
    """Return `value` if it is a whole number, `least` or more."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise DataError(what, f" must be a whole number of at least {least}, not {plain(value)!r}.")
    return int(value)


def check_variance(what: Words, value: object) -> float:
    """Return `value` if it is a finite number, zero or more."""
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < float("inf"):
        raise DataError(what, f" must be a finite number, zero or more, not {plain(value)!r}.")
    return float(value)
