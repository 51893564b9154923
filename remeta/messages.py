"""Messages that hold the options they mention as data, so that each front end can spell them.

>>> advice = Message("Use ", Option("double_zero", "drop"), ".")
>>> str(advice)
"Use double_zero='drop'."
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

_SENTENCE_END = re.compile(r"(?<=[.?])(?= [A-Z])")


@dataclass(frozen=True)
class Option:
    """An option under its name in `remeta.fit_file`, and perhaps a value for it."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return f"{self.name}=" if self.value is None else f"{self.name}={self.value!r}"


@dataclass(frozen=True)
class ForModels:
    """Words for those who build models in Python, and what to say to those who give options."""

    words: str
    otherwise: Words = ""

    def __str__(self) -> str:
        return self.words


@dataclass(frozen=True)
class _ForTheUser:
    """Marks the sentence that it starts as advice. It has no words of its own."""

    def __str__(self) -> str:
        return ""


@dataclass(frozen=True, init=False)
class Message:
    """Text and options in a row. As a string it speaks to those who build models in Python."""

    parts: tuple[str | Option | ForModels | _ForTheUser, ...]

    def __init__(self, *words: Words) -> None:
        parts: list[str | Option | ForModels | _ForTheUser] = []
        for item in words:
            parts.extend(item.parts if isinstance(item, Message) else [item])
        object.__setattr__(self, "parts", tuple(part for part in parts if part != ""))

    def __str__(self) -> str:
        return "".join(map(str, self.parts))

    def __bool__(self) -> bool:
        return bool(self.parts)

    def for_options(self) -> Message:
        """Return the message as it reads for someone who gave options, and built no model."""
        return Message(
            *(
                Message(part.otherwise).for_options() if isinstance(part, ForModels) else part
                for part in self.parts
            )
        )

    @property
    def options(self) -> list[Option]:
        """The options that the message mentions."""
        return [part for part in self.for_options().parts if isinstance(part, Option)]


Words: TypeAlias = str | Option | ForModels | _ForTheUser | Message
# How a front end writes them.
Spelling: TypeAlias = Callable[[Words], str]


def joined(items: Iterable[Words], separator: str = " ") -> Message:
    """Join the items that are not empty into one message."""
    parts = [part for item in items if item for part in (separator, item)]
    return Message(*parts[1:])


def advice(*words: Words) -> Message:
    """Return sentences that tell the user what to do, and that no manuscript may hold."""
    return Message(*(Message(_ForTheUser(), sentence) for sentence in _sentences(Message(*words))))


def with_remedy_as_advice(error: Message) -> Message:
    """Return an error's message, with all that follows its first sentence marked as `advice`."""
    problem, *remedy = _sentences(error)
    return Message(problem, *map(advice, remedy))


def for_readers(words: Words) -> str:
    """Return a message without its `advice`, and without the sentences that name an option."""
    sentences = _sentences(Message(words).for_options())
    plain = (s for s in sentences if all(isinstance(part, str) for part in s.parts))
    return "".join(map(str, plain)).strip()


def _sentences(message: Message) -> list[Message]:
    """Cut a message after each full stop that a capital or an option follows."""
    sentences: list[list[Words]] = [[]]
    said = ""
    for part in message.parts:
        for piece in _SENTENCE_END.split(part) if isinstance(part, str) else [part]:
            starts = not isinstance(piece, str) or not piece.lstrip()[:1].islower()
            if starts and said.rstrip().endswith((".", "?")) and not said.endswith("al."):
                sentences.append([])
                said = ""
            sentences[-1].append(piece)
            said += str(piece)
    return [Message(*pieces) for pieces in sentences]


def in_python(words: Words) -> str:
    """Spell a message for those who build models."""
    return str(words)


def as_keywords(words: Words) -> str:
    """Spell a message for a caller of `remeta.fit_file`."""
    return str(Message(words).for_options())


# Advice that many messages give.
FIT = ForModels("fit()", Option("penalty", "reml"))
FIT_FIXED = ForModels("fit_fixed()", Option("penalty", "fixed"))
EXACT_MODEL = ForModels("CountMetaRegression", Option("model", "exact"))
MANTEL_HAENSZEL = ForModels("mantel_haenszel", Option("model", "mh"))
RIDGE_STRENGTH = ForModels("RidgePenalty(lam)", Option("lam"))
