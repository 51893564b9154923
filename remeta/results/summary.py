"""Summaries in statsmodels' two styles."""

from __future__ import annotations

import html
import textwrap
from typing import Any

from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from . import text
from .table import WIDTH, Table, as_csv


class _SimpleTable(SimpleTable):
    """One of ``summary().tables``."""

    def __init__(self, section: Table) -> None:
        super().__init__(section.rows, section.header or None, title=section.title)
        self.section = section

    def as_html(self, **_: object) -> str:
        return self.section.as_html()

    def as_latex_tabular(self, center: bool = True, **_: object) -> str:
        return self.section.as_latex()

    def as_csv(self, **_: object) -> str:
        return self.section.as_csv()


class _Rendering:
    """Renders both styles of summary, because statsmodels escapes neither HTML nor all of LaTeX."""

    sections: list[Table]
    notes: list[str]

    def _notes(self) -> list[str]:
        return self.notes

    def as_text(self) -> str:
        """Return plain text."""
        notes = [textwrap.fill(note, WIDTH, break_on_hyphens=False) for note in self._notes()]
        return "\n\n".join([section.as_text() for section in self.sections] + notes)

    def as_html(self) -> str:
        """Return HTML."""
        notes = [f"<p>{html.escape(note)}</p>" for note in self._notes()]
        return "\n".join([section.as_html() for section in self.sections] + notes)

    def as_latex(self, label: str = "") -> str:
        """Return LaTeX."""
        parts = [section.as_latex() for section in self.sections]
        mark = [rf"\label{{{label}}}"] if label else []
        return "\n\n".join(mark + parts + [text.latex(note) for note in self._notes()])

    def as_csv(self) -> str:
        """Return comma-separated values."""
        parts = [section.as_csv() for section in self.sections]
        return "\n".join([*parts, as_csv([[note] for note in self._notes()])])

    def __repr__(self) -> str:
        return self.as_text()


class Summary(_Rendering, summary.Summary):
    """The summary of a fit, which prints as text and converts to HTML, LaTeX or CSV."""

    def __init__(self, sections: list[Table], notes: list[str]) -> None:
        summary.Summary.__init__(self)
        self.sections = sections
        self.notes = notes
        self.tables = [_SimpleTable(section) for section in sections]

    def _notes(self) -> list[str]:
        return self.notes + (self.extra_txt or "").splitlines()


class Summary2(_Rendering, summary2.Summary):
    """What ``summary2()`` returns: its `tables` are DataFrames."""

    def __init__(self, sections: list[Table], notes: list[str], tables: list[Any]) -> None:
        summary2.Summary.__init__(self)
        self.sections = sections
        self.notes = notes
        for table in tables:
            self.add_df(table)

    def _notes(self) -> list[str]:
        return self.notes + self.extra_txt
