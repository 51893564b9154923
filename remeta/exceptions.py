"""Errors and warnings, and the helpers that word them."""

from __future__ import annotations

import difflib
import importlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from types import ModuleType
from typing import TYPE_CHECKING, Any, TypeVar, cast

from .choices import RecordKind, Step
from .messages import Message, Option, Words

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


_MOST_IN_A_REPORT = 1000
_LEAST_LISTED = ContextVar("least listed", default=0)


if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _WithMessage(Exception):
    """An exception that keeps its `Message`, so that each front end can spell the options."""

    def __init__(self, *words: Words) -> None:
        self.message = Message(*words)
        super().__init__(str(self.message))

    @property
    def options(self) -> list[Option]:
        """The options that the message mentions, each with a ``name`` and perhaps a ``value``."""
        return self.message.options


class DataError(_WithMessage, ValueError):
    """The data or an argument cannot be used. The message names the remedy."""


class PartialError(DataError):
    """There is no fit, but some `plots` need none. They go by the options that ask for them."""

    plots: Mapping[str, Callable[[], Figure]] = {}


class RowError(DataError):
    """Some rows cannot be used. The error has their `labels`, or else their `numbers`."""

    def __init__(
        self, *words: Words, labels: Iterable[object] = (), numbers: Iterable[int] = ()
    ) -> None:
        super().__init__(*words)
        self.labels = list(labels)
        self.numbers = list(numbers)


class NoVarianceError(DataError):
    """The data have no estimate of tau2, for this `reason`. The message adds the `remedy`."""

    def __init__(self, reason: str, remedy: Words) -> None:
        self.reason = reason
        self.remedy = remedy
        super().__init__(reason, " ", remedy)

    def __reduce__(self) -> tuple[object, ...]:
        return NoVarianceError, (self.reason, self.remedy)


class RemetaWarning(_WithMessage, UserWarning):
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


def plain(value: object) -> object:
    """Return a value without NumPy's types, whose names would show in a message."""
    if isinstance(value, tuple):
        return tuple(map(plain, value))
    if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        return str(value) if cast(Any, value).dtype.kind in "mM" else cast(Any, value).item()
    return value


def message_of(problem: Exception) -> Message:
    """Return what an error or a warning says, also if it is another library's."""
    return problem.message if isinstance(problem, _WithMessage) else Message(str(problem))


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


@contextmanager
def whole_lists(wanted: bool = True) -> Iterator[None]:
    """Keep the lists in messages whole within a block, since a report must name every study."""
    token = _LEAST_LISTED.set(_MOST_IN_A_REPORT if wanted else _LEAST_LISTED.get())
    try:
        yield
    finally:
        _LEAST_LISTED.reset(token)


def listing(items: Iterable[object], most: int = 10) -> str:
    """Join items for a message, quoting text and cutting a long list short."""
    items = list(items)
    most = max(most, _LEAST_LISTED.get())
    shown = ", ".join(repr(str(i)) if isinstance(i, str) else str(plain(i)) for i in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def name_rows(labels: Iterable[object]) -> str:
    """Return row labels for a message, such as "rows 3, 5"."""
    labels = list(labels)
    return f"{'row' if len(labels) == 1 else 'rows'} {listing(labels)}"


def name_trials(names: Iterable[object]) -> str:
    """Return names of trials for a message, such as "trials 'A', 'B'"."""
    names = list(dict.fromkeys(names))
    return f"{'trial' if len(names) == 1 else 'trials'} {listing(names)}"


def nearest(name: object, known: Iterable[Item]) -> Item | None:
    """Return the nearest of the known names, if one is close."""
    folded = {str(k).casefold(): k for k in known}
    if (ours := _ELSEWHERE.get(str(name).casefold())) in folded:
        return folded[ours]
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    return folded[near[0]] if near else None


def suggest(name: object, known: Iterable[object]) -> str:
    """Return " Did you mean ...?" with the nearest known name; empty if none is close."""
    near = nearest(name, known)
    return "" if near is None else f" Did you mean {plain(near)!r}?"


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module.split('.')[0]}, which comes with remeta's '{extra}' extra. "
            f'In the folder that holds remeta\'s source, run: pip install ".[{extra}]"'
        ) from error
