"""The record of an analysis: what it dropped, converted, guessed or doubted.

Code that has something to say calls `record` or `warn`. Inside `recording`, the note joins the
record of that analysis alone, whatever other threads do. Outside, it is issued as a Python warning.

>>> with recording() as notes:
...     record("dropped", "Dropped row 3.")
>>> Record(notes).as_json(str)
[{'kind': 'dropped', 'message': 'Dropped row 3.'}]
"""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from types import FrameType

from .choices import RecordKind, Step
from .exceptions import DataWarning, InferenceWarning, RemetaWarning
from .messages import Message, Spelling, Words

_PACKAGE = os.path.dirname(__file__) + os.sep


@dataclass(frozen=True)
class Note:
    """One entry of a record.

    Attributes
    ----------
    category : type
        The warning that a caller in Python gets for it.
    kind : {"dropped", "converted", "guessed", "caution"}
        What was done to the data; ``"caution"`` if nothing was.
    step : str or None
        A preparation of the data that the methods of a review must describe.
    incomplete_rows : tuple
        The labels of the rows that were dropped for missing values, if the note is about those.
    """

    message: Message
    category: type[RemetaWarning] = InferenceWarning
    kind: RecordKind = "caution"
    step: Step | None = None
    incomplete_rows: tuple[object, ...] = ()

    def __str__(self) -> str:
        return str(self.message)

    def as_warning(self) -> RemetaWarning:
        """Return the Python warning that says the same."""
        warning = self.category(self.message)
        warning.kind = self.kind
        warning.step = self.step
        return warning


class Record(tuple[Note, ...]):
    """The notes of one analysis, in order. Of notes with the same words, the first is kept."""

    def __new__(cls, notes: Iterable[Note] = ()) -> Record:  # noqa: D102
        distinct: dict[str, Note] = {}
        for note in notes:
            distinct.setdefault(str(note), note)
        return super().__new__(cls, distinct.values())

    @property
    def messages(self) -> list[Message]:
        """The words of each note."""
        return [note.message for note in self]

    def as_json(self, spell: Spelling) -> list[dict[str, str]]:
        """Return the kind and the words of each note, with options written by `spell`."""
        return [{"kind": note.kind, "message": spell(note.message)} for note in self]


_OPEN_RECORD: ContextVar[list[Note] | None] = ContextVar("open record", default=None)


@contextmanager
def recording() -> Iterator[list[Note]]:
    """Gather the notes that this thread makes within a block, and issue no warning for them."""
    notes: list[Note] = []
    token = _OPEN_RECORD.set(notes)
    try:
        yield notes
    finally:
        _OPEN_RECORD.reset(token)


def add_notes(notes: Iterable[Note]) -> None:
    """Add notes to the record that is open. If none is, issue them as warnings."""
    if (open_record := _OPEN_RECORD.get()) is not None:
        open_record.extend(notes)
        return
    level = 1
    frame: FrameType | None = sys._getframe()
    # A warning points at the first caller outside this package.
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    for note in notes:
        warnings.warn(note.as_warning(), stacklevel=level)


def warn(message: Words, category: type[RemetaWarning] = InferenceWarning) -> None:
    """Note that a result should not be taken at face value."""
    add_notes([Note(Message(message), category)])


def record(kind: RecordKind, *words: Words, step: Step | None = None) -> None:
    """Note what was done to the data, or what in them is in doubt."""
    add_notes([Note(Message(*words), DataWarning, kind, step)])
