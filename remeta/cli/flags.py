"""How the command line spells an option."""

from __future__ import annotations

import re
import shlex

from ..messages import Message, Option, Words


def flag(name: str) -> str:
    """Return the flag of the option with this name."""
    return "--" + name.replace("_", "-")


def as_flags(words: Words) -> str:
    """Spell a message for a user of the command line."""
    parts = Message(words).for_options().parts
    return "".join(_typed(part) if isinstance(part, Option) else str(part) for part in parts)


def _typed(option: Option) -> str:
    if option.value is None or option.value is True:
        return flag(option.name)
    values = option.value if isinstance(option.value, list | tuple) else [option.value]
    return " ".join([flag(option.name), *(_quoted(str(value)) for value in values)])


def _quoted(value: str) -> str:
    """Quote a value for a shell, in double quotes where possible: Windows knows no others."""
    if shlex.quote(value) == value or re.search(r"""[$`"\\]|!(?!=)""", value):
        return shlex.quote(value)
    return f'"{value}"'
