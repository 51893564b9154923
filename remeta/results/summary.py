"""Summaries in statsmodels' two styles, with users' text escaped in every format."""

from __future__ import annotations

import csv
import html
import io
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd
from statsmodels.iolib import summary, summary2
from statsmodels.iolib.table import SimpleTable

from . import text

_WIDTH = 78


@dataclass(frozen=True)
class Section:
    """A titled table of text. The first cell of each row names it."""

    title: str
    header: list[str]
    rows: list[list[str]]

    @property
    def lines(self) -> list[list[str]]:
        """The header, if there is one, and the rows."""
        return [self.header, *self.rows] if self.header else self.rows

    def as_text(self) -> str:
        """Return aligned columns."""
        widths = [max(map(len, column)) for column in zip(*self.lines, strict=True)]
        spare = max(_WIDTH - sum(widths), 2 * (len(widths) - 1))
        gap, rest = divmod(spare, len(widths) - 1)
        lines = [
            row[0].ljust(widths[0] + rest)
            + "".join(cell.rjust(w + gap) for cell, w in zip(row[1:], widths[1:], strict=True))
            for row in self.lines
        ]
        width = len(lines[0])
        if self.header:
            lines.insert(1, "-" * width)
        return "\n".join([self.title, "=" * width, *(line.rstrip() for line in lines)])

    def as_html(self) -> str:
        """Return an HTML table."""

        def row(cells: list[str], tag: str) -> str:
            first, *others = map(html.escape, cells)
            return f"<tr><th>{first}</th>{''.join(f'<{tag}>{c}</{tag}>' for c in others)}</tr>"

        head = f"<thead>{row(self.header, 'th')}</thead>\n" if self.header else ""
        body = "\n".join(row(cells, "td") for cells in self.rows)
        caption = f"<caption>{html.escape(self.title)}</caption>"
        return f'<table class="simpletable">\n{caption}\n{head}<tbody>\n{body}\n</tbody>\n</table>'

    def as_latex(self) -> str:
        """Return a LaTeX tabular."""
        count = len(self.rows[0])
        lines = [" & ".join(map(text.latex, row)) + r" \\" for row in self.lines]
        return "\n".join(
            [
                rf"\begin{{center}}\begin{{tabular}}{{l{'r' * (count - 1)}}}",
                rf"\multicolumn{{{count}}}{{l}}{{\textbf{{{text.latex(self.title)}}}}} \\ \hline",
                *lines,
                r"\hline\end{tabular}\end{center}",
            ]
        )

    def as_csv(self) -> str:
        """Return comma-separated values."""
        return _csv([[self.title], *self.lines])


def _csv(rows: list[list[str]]) -> str:
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(text.spreadsheet, row) for row in rows)
    return out.getvalue()


def coefficient_section(title: str, frame: pd.DataFrame, symbol: str, alpha: float) -> Section:
    """A table from `summary_frame`, without its empty columns."""
    formats = {
        "estimate": ("estimate", text.number),
        "se": ("std err", text.number),
        "statistic": (symbol, lambda value: "" if pd.isna(value) else f"{value:.3f}"),
        "df": ("df", lambda value: "" if pd.isna(value) else f"{value:.4g}"),
        "pvalue": ("p", text.pvalue),
        "mc_error": ("MC error", text.number),
        "ci_lower": (f"[{alpha / 2:.6g}", text.number),
        "ci_upper": (f"{1 - alpha / 2:.10g}]", text.number),
    }
    shown = [name for name in formats if name in frame and frame[name].notna().any()]
    rows = []
    for key, row in frame.iterrows():
        # Digits follow the precision of each row.
        margin = min(row["estimate"] - row["ci_lower"], row["ci_upper"] - row["estimate"])
        scaled = ("estimate", "se", "ci_lower", "ci_upper")
        cells = (
            text.number(row[c], margin) if c in scaled else formats[c][1](row[c]) for c in shown
        )
        rows.append([str(key), *cells])
    return Section(title, ["", *(formats[name][0] for name in shown)], rows)


class _Table(SimpleTable):
    """One of ``summary().tables``."""

    def __init__(self, section: Section) -> None:
        super().__init__(section.rows, section.header or None, title=section.title)
        self.section = section

    def as_html(self, **_: Any) -> str:
        return self.section.as_html()

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        return self.section.as_latex()

    def as_csv(self, **_: Any) -> str:
        return self.section.as_csv()


class _Rendering:
    """statsmodels escapes neither HTML nor all of LaTeX, so both styles render through this."""

    sections: list[Section]
    notes: list[str]

    def _notes(self) -> list[str]:
        return self.notes

    def as_text(self) -> str:
        """Return plain text."""
        notes = [textwrap.fill(note, _WIDTH, break_on_hyphens=False) for note in self._notes()]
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
        return "\n".join([*parts, _csv([[note] for note in self._notes()])])

    def __repr__(self) -> str:
        return self.as_text()


class Summary(_Rendering, summary.Summary):
    """What ``summary()`` returns."""

    def __init__(self, sections: list[Section], notes: list[str]) -> None:
        summary.Summary.__init__(self)
        self.sections, self.notes = sections, notes
        self.tables = [_Table(section) for section in sections]

    def _notes(self) -> list[str]:
        return self.notes + (self.extra_txt or "").splitlines()


class Summary2(_Rendering, summary2.Summary):
    """What ``summary2()`` returns: its `tables` are DataFrames."""

    def __init__(self, sections: list[Section], notes: list[str], tables: list[Any]) -> None:
        summary2.Summary.__init__(self)
        self.sections, self.notes = sections, notes
        for table in tables:
            self.add_df(table)

    def _notes(self) -> list[str]:
        return self.notes + self.extra_txt
