"""A plan that has been checked against its sheets."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

from ...messages import Words
from ..request import Request
from .keys import OutcomeKeys
from .risk_of_bias import RiskOfBias

# A plan as TOML has it, or one of its tables.
Written: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class Task:
    """One analysis. The options in `inherited` come from a level above, and may give way."""

    file: Path
    request: Request
    inherited: frozenset[str] = frozenset()


@dataclass(frozen=True)
class Outcome:
    """An outcome's analyses, and what the reviewer says of it.

    `studies` has the name of the study in each of its rows, by their numbers in the sheet.
    """

    name: str
    keys: OutcomeKeys
    arms: tuple[str, str] | None
    main: Task
    sensitivity: dict[str, Task] = field(default_factory=dict)
    studies: dict[int, str] = field(default_factory=dict)
    notes: list[Words] = field(default_factory=list)


@dataclass(frozen=True)
class Draft:
    """A plan before it is checked. Its paths start at `folder`.

    `source` is the file that it was read or drawn up from, and `notes` say what that took.
    """

    written: Written
    folder: Path
    source: Path | None = None
    text: str = ""
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """`written` is the plan in its standard spelling, with whole paths."""

    title: str
    outcomes: list[Outcome]
    risk_of_bias: RiskOfBias | None
    written: Written
    source: Path | None
    notes: list[str]
