"""A table as a summary or a report shows it, with users' text escaped in every format."""

from __future__ import annotations

import csv
import html
import io
from dataclasses import dataclass

from . import text

WIDTH = 78


@dataclass(frozen=True)
class Table:
    """A titled table of text, as summaries and reports show it.

    The first cell of each row names it. A cell with a number is a `text.Number`.
    """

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
        room = max(WIDTH - sum(widths), 2 * (len(widths) - 1))
        gap, rest = divmod(room, len(widths) - 1)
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
        return as_csv([[self.title], *self.lines])


def as_csv(rows: list[list[str]]) -> str:
    """Return rows of cells as comma-separated values."""
    out = io.StringIO()
    csv.writer(out, lineterminator="\n").writerows(map(text.spreadsheet, row) for row in rows)
    return out.getvalue()
