"""A filled template: its sheets and settings in any letter case, and what of them is not used."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from pathlib import Path

from ...exceptions import DataError, listing, suggest
from ...reading.cells import as_text
from ...reading.found import FileOptions, OpenFiles, TableOptions
from ...reading.grid import EmptyError
from ...reading.table import CellTable
from .template import FLOW, HELP, KINDS, LISTS, OUTCOMES, REVIEW, RISK_OF_BIAS, SETTINGS, STUDIES

_SHEETS = (HELP, REVIEW, OUTCOMES, *KINDS, RISK_OF_BIAS, STUDIES, FLOW, LISTS)


def standard_name(typed: str, names: Iterable[str]) -> str | None:
    """Return the one of our `names` that was typed, whatever its case and punctuation."""
    return next((name for name in names if _letters(name) == _letters(typed)), None)


def _letters(name: str) -> str:
    return re.sub(r"[\s,_\-\N{EN DASH}\N{MINUS SIGN}]", "", name).casefold()


def standard_titles(titles: list[str]) -> dict[str, str]:
    """Return a workbook's own title for each of the template's sheets that it has."""
    by_setting: dict[str, str] = {}
    for title in titles:
        if (name := standard_name(title, _SHEETS)) and (name not in by_setting or name == title):
            by_setting[name] = title
    return by_setting


class Workbook:
    """A filled template.

    Its sheets go by the template's names. `notes` gathers what is filled in and not used.
    """

    def __init__(self, file: Path, titles: list[str], files: OpenFiles) -> None:
        self.file = file
        self.files = files
        self.titles = standard_titles(titles)
        self.notes: list[str] = []
        others = [title for title in titles if title not in self.titles.values()]
        if unread := [title for title in others if self._lines(title)]:
            self.notes.append(
                f"These sheets are not read: {listing(unread, 50)}. To use their rows, move them "
                f"to one of {listing([*KINDS, RISK_OF_BIAS])}."
            )

    def _lines(self, title: str) -> list[list[str]]:
        try:
            grid = self.files.grid(self.file, FileOptions(title))
        except EmptyError:
            return []
        return [[*map(as_text, row)] for row in grid.rows.values()]

    def lines(self, name: str) -> list[list[str]]:
        """Return the filled rows of a sheet, as text."""
        return self._lines(self.titles[name]) if name in self.titles else []

    def table(self, name: str) -> CellTable | None:
        """Return a sheet's table; None if it is absent, or has only its header."""
        if len(self.lines(name)) < 2:
            return None
        return self.files.table(self.file, FileOptions(self.titles[name]), TableOptions()).table

    def settings(self) -> dict[str, str]:
        """Return the settings that have a value, by the template's names for them."""
        settings: dict[str, str] = {}
        for typed, value, *rest in ([*row, ""] for row in self.lines(REVIEW)):
            name = standard_name(typed, SETTINGS)
            if name == "Setting" and value.casefold() == "value":
                continue
            if name is None:
                self.notes.append(
                    f"On the sheet {REVIEW!r}, {typed or value or ' '.join(rest).strip()!r} is no "
                    f"setting, and is not used.{suggest(typed, SETTINGS)} The settings are "
                    f"{listing(SETTINGS)}. Other options go into the plan that is written."
                )
            elif value and settings.setdefault(name, value) != value:
                raise DataError(f"On the sheet {REVIEW!r}, {name!r} has two values. Keep one.")
            else:
                self.note_unused(REVIEW, "cells", [cell for cell in rest if cell])
        return settings

    def note_unused(self, name: str, what: str, unused: Collection[str]) -> None:
        """Name the columns or cells of a sheet that are filled in and not used."""
        if unused:
            title = self.titles[name]
            said = f"On the sheet {title!r}, these {what} are not used: {listing(unused, 50)}."
            self.notes.append(said)
