"""The sheet with the flow of records through a review, as PRISMA 2020 counts them."""

from __future__ import annotations

from typing import NamedTuple

from ...exceptions import DataError, listing, suggest
from ...graphics.flow_diagram import FlowBox, Phase
from ...reading.cochrane.download import FLOW_COLUMNS
from ...reading.table import CellTable
from .template import FLOW_STAGES
from .workbook import standard_name

# Each stage's count is the first of these less the others.
_BALANCES = {
    "Records screened": (("Records from databases", "Records from registers"), FLOW_STAGES[2:5]),
    "Reports sought": (("Records screened",), ("Records excluded",)),
    "Reports assessed": (("Reports sought",), ("Reports not retrieved",)),
    "Other reports assessed": (("Other reports sought",), ("Other reports not retrieved",)),
    "Reports of included studies": (
        ("Reports assessed", "Other reports assessed"),
        ("Reports excluded", "Other reports excluded"),
    ),
}


class Flow(NamedTuple):
    """A flow diagram by its last box, with `notes` on counts that do not add up."""

    last: FlowBox
    notes: list[str]


def read_flow(table: CellTable) -> Flow | None:
    """Return the diagram of a sheet of counts, or of a download's boxes; None if it is blank."""
    if set(FLOW_COLUMNS[:2]) <= table.columns.keys():
        return Flow(_of_boxes(table), [])
    counts = _Counts(table)
    return Flow(counts.diagram(), counts.imbalances()) if counts.by_stage else None


def _of_boxes(table: CellTable) -> FlowBox:
    """Return the first row's box. Each other row names the number of the box that it leads to."""
    blank = [""] * len(table.rows)
    columns = (table.words(name) if name in table.columns else blank for name in FLOW_COLUMNS)
    rows = list(zip(*columns, strict=True))

    def box(position: int) -> FlowBox:
        number, words, leaving, _ = rows[position]
        sources = (j for j in range(position + 1, len(rows)) if rows[j][3] == number)
        return FlowBox(
            words.replace(" | ", "\n"), leaving.replace(" | ", "\n"), (*map(box, sources),)
        )

    return box(0)


class _Counts:
    """The counts of each stage, each with its reason or its source, if it has one."""

    def __init__(self, table: CellTable) -> None:
        self.by_stage: dict[str, list[tuple[str, int]]] = {}
        stages, counts, details = map(table.header, ("Stage", "Count", "Detail"))
        if stages is None:
            raise DataError("The flow needs the columns Stage and Count, as in remeta template.")
        if counts is None:
            return
        for row, (typed, cell) in enumerate(
            zip(table.words(stages), table.words(counts), strict=True)
        ):
            if not cell:
                continue
            if (stage := standard_name(typed, FLOW_STAGES)) is None:
                raise DataError(
                    f"Row {table.rows[row]} has the stage {typed!r}.{suggest(typed, FLOW_STAGES)} "
                    f"The stages are {listing(FLOW_STAGES, 30)}."
                )
            if not (digits := cell.replace(",", "").replace(" ", "")).isdecimal():
                raise DataError(
                    f"The count in row {table.rows[row]} is {cell!r}. Give a whole number."
                )
            detail = table.words(details)[row] if details else ""
            self.by_stage.setdefault(stage, []).append((detail, int(digits)))

    def total(self, stages: tuple[str, ...]) -> int:
        return sum(count for stage in stages for _, count in self.by_stage.get(stage, ()))

    def words(self, *stages: str) -> str:
        lines = []
        for stage in (stage for stage in stages if stage in self.by_stage):
            name = stage.replace("Other reports", "Reports")
            lines.append(f"{name} (n = {self.total((stage,)):,})")
            lines += [f"• {detail} (n = {n:,})" for detail, n in self.by_stage[stage] if detail]
        return "\n".join(lines)

    def diagram(self) -> FlowBox:
        stages = FLOW_STAGES
        searched = [
            (stages[:2], stages[2:5]),
            *(((stages[j],), (stages[j + 1],)) for j in (5, 7, 9)),
        ]
        others = [((stages[11],), ()), *(((stages[j],), (stages[j + 1],)) for j in (12, 14))]
        ends: list[FlowBox] = []
        for strand in (searched, others):
            above: tuple[FlowBox, ...] = ()
            for position, (staying, leaving) in enumerate(strand):
                if self.words(*staying):
                    phase: Phase = "Screening" if position else "Identification"
                    above = (FlowBox(self.words(*staying), self.words(*leaving), above, phase),)
                elif self.words(*leaving):
                    raise DataError(f"The flow has no count for {staying[0]!r}. Fill it in.")
            ends += above
        if not (included := self.words(*stages[16:])):
            raise DataError(f"The flow has no count for {stages[16]!r}. Fill it in.")
        return FlowBox(included, "", tuple(ends), "Included")

    def imbalances(self) -> list[str]:
        return [
            f"In the flow, {stage!r} is {self.total((stage,)):,}, but the counts before it leave "
            f"{left:,}. Check them."
            for stage, (entering, leaving) in _BALANCES.items()
            if stage in self.by_stage
            and self.total(entering)
            and (left := self.total(entering) - self.total(leaving)) != self.total((stage,))
        ]
