"""The columns of a forest plot: their widths, and their text wrapped to fit a page."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from ..core.numerics.linalg import Array
from .forest_canvas import FONT, MARGIN, ROW
from .forest_rows import Heading, Row
from .paper import widest_figure, wrapped

# From words, their size and whether they are bold, to their width.
Measurer: TypeAlias = Callable[[str, float, bool], float]
BOLD = ("heading", "pooled")
# In points.
PRINTED_WIDTH = widest_figure(FONT) - 2 * MARGIN - 1
_PRINTED_GAP = 6.0
_PRINTED_ROW = 13.0
_LEAST_PANEL = 100.0
_GOOD_PANEL = 170.0
_LEAST_LABEL = 80.0
_MOST_LABEL = 230.0
# A cut may move by so many rows, to fall between subgroups.
_SLACK = 7


class TextColumn(NamedTuple):
    """A column of a forest plot, with a cell for each row."""

    heading: Heading
    cells: list[str]


@dataclass(frozen=True)
class ForestTable:
    """The text of a forest plot. The first `left` of its `columns` stand left of the panel.

    `gap`, `panel` and `row_height` are in points. `lines` has, for each row as it was given, its
    line from 1, since wrapping adds rows.
    """

    rows: list[Row]
    columns: list[TextColumn]
    left: int
    measure: Measurer
    lines: list[int]
    gap: float = 14.0
    panel: float = 230.0
    row_height: float = ROW

    @property
    def shared(self) -> dict[str, list[int]]:
        """The columns under each heading that stands above others."""
        names = [column.heading.above for column in self.columns]
        return {name: [j for j, n in enumerate(names) if n == name] for name in names if name}

    def _cell_widths(self) -> Array:
        """Return the width of every cell, by column and line, from that of the headings."""
        bold = [True, *(row.kind in BOLD for row in self.rows)]
        return np.array(
            [
                [
                    self.measure(c, FONT, b)
                    for c, b in zip([heading.name, *cells], bold, strict=True)
                ]
                for heading, cells in self.columns
            ]
        )

    def widths(self) -> Array:
        """Return each column's width. A label without cells may run on under the next columns."""
        table = self._cell_widths()
        widths = table.max(axis=1)
        for above, members in self.shared.items():
            needed = max(self.measure(line, FONT, True) for line in above.split("\n"))
            lack = needed - (widths[members] + self.gap).sum() + self.gap
            widths[members] += max(lack, 0) / len(members)
        own_width = table[0, [True, *(bool(row.cells) for row in self.rows)]].max()
        widths[0] = max(own_width, widths[0] - (widths[1 : self.left] + self.gap).sum())
        return widths

    def for_print(self, reserved: float) -> ForestTable:
        """Return the table wrapped to the width of a page, less what is `reserved` on its right."""
        tight = replace(self, gap=_PRINTED_GAP, row_height=_PRINTED_ROW)._with_wrapped_headings()
        widths = tight.widths()
        free = PRINTED_WIDTH - reserved - (widths[1:] + tight.gap).sum() - tight.gap
        label = min(widths[0], float(np.clip(free - _GOOD_PANEL, _LEAST_LABEL, _MOST_LABEL)))
        tight = tight._with_wrapped_labels(label, (widths[1 : self.left] + tight.gap).sum())
        return replace(tight, panel=float(np.clip(free - tight.widths()[0], _LEAST_PANEL, 260)))

    def _with_wrapped_headings(self) -> ForestTable:
        widths = self._cell_widths().max(axis=1) + self.gap
        width_of = partial(self._width, bold=True)
        lines = {
            above: "\n".join(wrapped(above, max(widths[members].sum() - self.gap, 85), width_of))
            for above, members in self.shared.items()
        }
        columns = [
            TextColumn(heading._replace(above=lines.get(heading.above, "")), cells)
            for heading, cells in self.columns
        ]
        return replace(self, columns=columns)

    def _width(self, words: str, bold: bool) -> float:
        return self.measure(words, FONT, bold)

    def _with_wrapped_labels(self, room: float, beside: float) -> ForestTable:
        """Continue long labels on rows of their own. One without cells gets the room `beside`."""
        rows: list[Row] = []
        cells: list[list[str]] = []
        lines = []
        for j, row in enumerate(self.rows):
            width_of = partial(self._width, bold=row.kind in BOLD)
            first, *rest = wrapped(row.label, room + beside * (not row.cells), width_of)
            lines.append(len(rows) + 1)
            rows += [
                row,
                *(Row("heading" if row.kind in BOLD else "more", words) for words in rest),
            ]
            cells.append([first, *(column.cells[j] for column in self.columns[1:])])
            cells += [[words, *[""] * (len(self.columns) - 1)] for words in rest]
        columns = [
            TextColumn(column.heading, list(of_column))
            for column, of_column in zip(self.columns, zip(*cells, strict=True), strict=True)
        ]
        return replace(self, rows=rows, columns=columns, lines=lines)

    def pieces(self, most: int) -> list[list[int]]:
        """Divide the rows evenly into pieces of about `most` at most; between subgroups if it can.

        A piece that starts within a subgroup repeats its heading.
        """
        count = len(self.rows)
        pieces = -(-count // most)
        cuts = [0]
        for j in range(1, pieces):
            near = j * count // pieces
            reach = range(max(near - _SLACK, cuts[-1] + 1), min(near + _SLACK + 1, count))
            starts = sorted(
                filter(self._may_start, reach),
                key=lambda i: (self.rows[i].kind != "heading", abs(i - near)),
            )
            cuts.append(starts[0] if starts else near)
        ends = zip(cuts, [*cuts[1:], count], strict=True)
        return [[*self._heading_over(start), *range(start, stop)] for start, stop in ends]

    def _heading_over(self, i: int) -> list[int]:
        """Return the lines of the heading that a study stands under; none for any other row."""
        above = [j for j in range(i) if self.rows[j].kind == "heading"]
        if self.rows[i].kind != "study" or not above:
            return []
        first = above[-1]
        while first - 1 in above:
            first -= 1
        return [*range(first, above[-1] + 1)]

    def _may_start(self, i: int) -> bool:
        return self.rows[i].kind in ("study", "heading") and self.rows[i - 1].kind != "heading"
