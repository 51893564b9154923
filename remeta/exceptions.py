"""Errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import importlib
import numbers
import os
import sys
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType, ModuleType
from typing import Any, TypeVar, cast

from .choices import RecordKind, Step
from .messages import Message, Option, Words

Name = TypeVar("Name", bound=str)
Item = TypeVar("Item")
# What metafor, meta and RevMan call things, whose spelling is no guide to our names for them.
_ELSEWHERE = {
    **dict.fromkeys(("knha", "hksj", "hk", "hakn", "kh"), "knapp-hartung"),
    **dict.fromkeys(("adhoc", "mkh"), "knapp-hartung-truncated"),
    **dict.fromkeys(("z", "classic"), "wald"),
    **dict.fromkeys(("fe", "ee", "ce", "common"), "fixed"),
    **dict.fromkeys(("lrt", "pl"), "profile"),
    "permutest": "permutation",
    "eb": "pm",
}
_PACKAGE = os.path.dirname(__file__) + os.sep


class _Spoken(Exception):
    """Keeps its `Message`, whose text is the exception's."""

    def __init__(self, *words: Words) -> None:
        self.message = Message(*words)
        super().__init__(str(self.message))

    @property
    def options(self) -> list[Option]:
        """The options that the message mentions, each with a ``name`` and perhaps a ``value``."""
        return self.message.options


class DataError(_Spoken, ValueError):
    """The data or an argument cannot be used. The message names the remedy."""


class RowError(DataError):
    """Some rows cannot be used. It has their `labels`, or else their `numbers` in the file."""

    def __init__(
        self, *words: Words, labels: Iterable[object] = (), numbers: Iterable[int] = ()
    ) -> None:
        super().__init__(*words)
        self.labels = list(labels)
        self.numbers = list(numbers)


class RemetaWarning(_Spoken, UserWarning):
    """Base class of every warning that remeta gives.

    Attributes
    ----------
    kind : {"dropped", "converted", "guessed", "caution"}
        What was done to the data; ``"caution"`` if nothing was.
    """

    kind: RecordKind = "caution"
    # A preparation of the data that a review's methods must describe.
    step: Step | None = None


class DataWarning(RemetaWarning):
    """Rows were dropped or adjusted, or a column looks misread."""


class InferenceWarning(RemetaWarning):
    """A result was computed, but should not be taken at face value."""


class MissingGlyphWarning(InferenceWarning):
    """No installed font has some character of a plot."""


def warn(
    message: Words,
    category: type[RemetaWarning] = InferenceWarning,
    kind: RecordKind = "caution",
    step: Step | None = None,
) -> None:
    """Warn, pointing at the first caller outside this package."""
    level = 1
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    warning = category(message)
    warning.kind = kind
    warning.step = step
    warnings.warn(warning, stacklevel=level)


def record(kind: RecordKind, *words: Words, step: Step | None = None) -> None:
    """Say what was done to the data, or what is in doubt. An analysis lists all of these."""
    warn(Message(*words), DataWarning, kind, step)


def plain(value: object) -> object:
    """A value without NumPy's types, whose names would show in a message."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        return str(value) if cast(Any, value).dtype.kind in "mM" else cast(Any, value).item()
    return value


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Hold back the warnings of a block. The list is filled when the block ends."""
    collected: list[Warning] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RemetaWarning)
        try:
            yield collected
        finally:
            collected.extend(cast(Warning, item.message) for item in caught)


def repeat(collected: Iterable[Warning]) -> None:
    """Give warnings that were held back."""
    for warning in collected:
        warnings.warn(warning, stacklevel=2)


def message_of(problem: Exception) -> Message:
    """What an error or a warning says, also if it is another library's."""
    return problem.message if isinstance(problem, _Spoken) else Message(str(problem))


def attempt(work: Callable[[], Item]) -> Item | Message:
    """Return the result of a part of a long run, or the reason why it has none."""
    try:
        return work()
    except (DataError, OSError) as error:
        return message_of(error)
    except (ImportError, MemoryError):
        raise
    except Exception as error:
        return Message(
            f"remeta met an error that it does not foresee ({type(error).__name__}: {error})."
        )


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join items for a message, quoting text and cutting a long list short."""
    items = list(items)
    shown = ", ".join(repr(str(i)) if isinstance(i, str) else str(plain(i)) for i in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def name_rows(labels: Iterable[object]) -> str:
    """Word a list of row labels."""
    labels = list(labels)
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels)}"


def name_trials(names: Iterable[object]) -> str:
    """Word a list of trials."""
    names = list(dict.fromkeys(names))
    return f"{'trial' if len(names) == 1 else 'trials'} {listing(names)}"


def nearest(name: object, known: Iterable[Item]) -> Item | None:
    """The nearest of the known names, if one is close."""
    folded = {str(k).casefold(): k for k in known}
    if (ours := _ELSEWHERE.get(str(name).casefold())) in folded:
        return folded[ours]
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    return folded[near[0]] if near else None


def suggest(name: object, known: Iterable[object]) -> str:
    """Word that."""
    near = nearest(name, known)
    return "" if near is None else f" Did you mean {plain(near)!r}?"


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


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, which comes with remeta's '{extra}' extra. "
            f'In the folder that holds remeta\'s source, run: pip install ".[{extra}]"'
        ) from error
