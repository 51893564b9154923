"""A plan that has been checked against its sheets."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from ...choices import Approach
from ...exceptions import DataError
from ...messages import Message, Words
from ...reading.found import OpenFiles
from ...reading.table import CellTable
from ...record import Record
from ...request import Request
from ...sheets.sheet import Sheet
from .flow import Flow
from .keys import OutcomeKeys
from .risk_of_bias import RiskOfBias

# A plan as TOML has it, or one of its tables.
PlanTable: TypeAlias = dict[str, Any]


@dataclass(frozen=True)
class PlannedAnalysis:
    """One analysis, with the rows that it is of.

    Attributes
    ----------
    inherited : frozenset
        The options of the request that come from a level above, and may give way.
    sheet : Sheet or Message
        The rows, which were read when the plan was checked; or why they could not be.
    record : Record
        What their reading dropped, converted, guessed or doubted.
    names_model : bool
        Whether the plan chose the model, so that no approach may take another.
    """

    file: Path
    request: Request
    approach: Approach
    inherited: frozenset[str] = frozenset()
    sheet: Sheet | Message = field(default_factory=Message)
    record: Record = field(default_factory=Record)
    names_model: bool = False

    def rows(self) -> Sheet:
        """Return the sheet, or raise why it could not be read."""
        if isinstance(self.sheet, Message):
            raise DataError(self.sheet)
        return self.sheet


@dataclass(frozen=True)
class Outcome:
    """An outcome's analyses, and what the reviewer says of it.

    Attributes
    ----------
    alternatives : dict
        The main analysis under each other approach that applies.
    reports : CellTable or None
        The rows of an outcome whose results are words.
    whole : str
        For a subtotal that stands in the place of a total, the name of that outcome.
    """

    name: str
    keys: OutcomeKeys
    arms: tuple[str, str] | None
    main: PlannedAnalysis
    alternatives: dict[Approach, PlannedAnalysis] = field(default_factory=dict)
    sensitivity: dict[str, PlannedAnalysis] = field(default_factory=dict)
    notes: list[Words] = field(default_factory=list)
    reports: CellTable | None = None
    whole: str = ""

    @property
    def has_total(self) -> bool:
        """Whether the outcome's studies may be pooled."""
        return self.keys.pool != "none"

    @property
    def studies(self) -> dict[int, str]:
        """The name of the study in each of its rows, by their numbers in the sheet."""
        sheet = self.main.sheet
        if not isinstance(sheet, Sheet) or sheet.label is None:
            return {}
        rows = sheet.table.rows.tolist()
        return {row: name or f"row {row}" for row, name in zip(rows, sheet.names, strict=True)}


@dataclass(frozen=True)
class Draft:
    """A plan before it is checked. Its paths start at `folder`.

    `source` is the file that it was read or drawn up from, and `notes` say what that took.
    `cautions` are those that every reader of the report must see.
    """

    written: PlanTable
    folder: Path
    source: Path | None = None
    text: str = ""
    notes: list[str] = field(default_factory=list)
    files: OpenFiles = field(default_factory=OpenFiles)
    cautions: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Plan:
    """A plan that has been checked. `written` has it in its standard spelling, with whole paths.

    It `states_approach` unless it has the reference approach for want of any. The `cautions` are
    those of the `notes` that every reader of the report must see.
    """

    title: str
    outcomes: list[Outcome]
    risk_of_bias: RiskOfBias | None
    written: PlanTable
    source: Path | None
    notes: list[str]
    states_approach: bool
    characteristics: pd.DataFrame | None
    flow: Flow | None
    cautions: list[str]

    @property
    def all_notes(self) -> list[str]:
        """The notes on the source and on the risk of bias, which belong to no one outcome."""
        return [*self.notes, *(self.risk_of_bias.notes if self.risk_of_bias else ())]
