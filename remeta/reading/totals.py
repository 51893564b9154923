"""Rows that are no studies. A label is weighed with the numbers beside it."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, name_rows
from ..inputs.identity import is_dated
from ..messages import Option
from ..record import record
from .cells import as_text, readings
from .meanings import label_header
from .revman import is_web_export
from .sums import count_columns, summing_rows
from .table import CellTable
from .total_labels import Claim, claims_of
from .total_numbers import Agreement, Roles, estimates_in, mean_fit, numeric_columns, sum_fit

_SAMPLE = 1000
# So many rows with a word of totals are the levels of something, unless their sums say otherwise.
_MOST_WEIGHED = 300


class TotalRows(NamedTuple):
    """Which rows of a table are totals, and by position the reasons to doubt some others."""

    label: str | None
    is_total: Array
    doubts: list[tuple[int, str]]

    def without(self, table: CellTable, wanted: Array) -> CellTable:
        """Return the `wanted` rows of the table, less its totals, and record what was left out."""
        for row, reason in self.doubts:
            if wanted[row] and self.label is not None:
                _doubt(table, self.label, row, reason)
        total = self.is_total[wanted]
        if not wanted.all():
            table = table.take(wanted)
        return _left_out(table, self.label, total) if total.any() else table


def find_totals(table: CellTable, roles: Roles) -> TotalRows:
    """Weigh every row of a table, to find those that are totals or pooled estimates."""
    label = roles.labels or table.known.get("labels") or _label_column(table)
    doubts = []
    claims = _claims(table, label)
    if is_web_export(table):
        # RevMan Web exports no totals, and a trial that equals the sum of others is still a trial.
        return TotalRows(label, claims == Claim.CERTAIN, [])
    counts = count_columns(table)
    total = claims == Claim.CERTAIN
    doubtful = np.flatnonzero((claims > Claim.NONE) & ~total).tolist()
    kept = []
    if len(doubtful) <= _MOST_WEIGHED and (len(doubtful) or len(claims) <= _SAMPLE):
        numbers = _Numbers(table, roles, counts, claims)
        for row in doubtful:
            total[row] = _is_total(
                Claim(claims[row]), numbers.agreement(row), row == len(claims) - 1
            )
        kept = [row for row in doubtful if claims[row] == Claim.PLAIN and not total[row]]
        if claims[-1] == Claim.NONE and label is not None and numbers.ends_in_pooled_estimate():
            total[-1] = table.words(label)[-1] == ""
            if not total[-1]:
                doubts.append((len(claims) - 1, "has the pooled estimate of the others"))
    while (~total).sum() > 2:
        of_studies = [values[~total] for values in counts] if total.any() else counts
        sums = np.flatnonzero(~total)[summing_rows(of_studies)]
        is_study = _named_like_studies(table, label, sums) & (claims[sums] == Claim.NONE)
        if is_study.all():
            doubts += [(row, "has the sums of the rows beside it") for row in sums.tolist()]
            break
        total[sums[~is_study]] = True
    # A label that repeats is the name of an outcome.
    if len(kept := [row for row in kept if not total[row]]) == 1:
        doubts.append((kept[0], "is labelled like a total, but neither sums nor pools the others"))
    return TotalRows(label, total, doubts)


def _named_like_studies(table: CellTable, label: str | None, rows: Array) -> Array:
    """Whether each label has a year, or is another row's but for a number or a last letter."""
    if label is None or not len(rows):
        return np.zeros(len(rows), dtype=bool)
    names = table.words(label)
    forms = np.array([re.sub(r"\d+| [A-Z]$", "#", name) for name in names], dtype=object)
    others = set(np.delete(forms, rows)) - {""}
    return np.array([is_dated(names[row]) or forms[row] in others for row in rows])


def _is_total(claim: Claim, agreement: Agreement, last: bool) -> bool:
    if claim == Claim.PLAIN:
        return agreement != Agreement.AGAINST
    return agreement == Agreement.EXACT or (
        claim == Claim.HINT and last and agreement == Agreement.NEAR
    )


class _Numbers:
    """Compares a row with all the studies, and with those just above or below it."""

    def __init__(self, table: CellTable, roles: Roles, counts: list[Array], claims: Array) -> None:
        self.columns = list(numeric_columns(table).values())
        self.counts = counts
        self.estimates = estimates_in(table, roles)
        self.is_study = claims < Claim.PLAIN

    def agreement(self, row: int) -> Agreement:
        rows = np.arange(len(self.is_study))
        studies = rows[self.is_study & (rows != row)]
        breaks = rows[~self.is_study]
        start = breaks[breaks < row].max(initial=-1)
        stop = breaks[breaks > row].min(initial=len(rows))
        findings = [Agreement.UNKNOWN]
        for others in (studies, rows[start + 1 : row], rows[row + 1 : stop]):
            findings += [sum_fit(self.counts, row, others), mean_fit(self.columns, row, others)]
            if self.estimates is not None:
                findings.append(self.estimates.fit(row, others))
        return max(findings)

    def ends_in_pooled_estimate(self) -> bool:
        """Return whether the last row is the others' pooled estimate, and no count denies it."""
        last = len(self.is_study) - 1
        others = np.flatnonzero(self.is_study[:last])
        return (
            self.estimates is not None
            and len(others) > 2
            and self.estimates.fit(last, others) == Agreement.EXACT
            and sum_fit(self.counts, last, others) != Agreement.AGAINST
        )


def _doubt(table: CellTable, label: str, row: int, reason: str) -> None:
    name = table.words(label)[row]
    is_alone = (table.words(label) == name).sum() == 1
    record(
        "guessed",
        f"Row {table.rows[row]} ({name!r}) {reason}. It was kept as a study. If it is none, use ",
        Option("where", f"{label}!={name}" if is_alone else f"row!={table.rows[row]}"),
        ".",
    )


def _left_out(table: CellTable, label: str | None, total: Array) -> CellTable:
    keep = Option("totals", "keep")
    if total.all():
        raise DataError("Every row is labelled as a total. If they are studies, use ", keep, ".")
    names = "" if label is None else f" ({listing(map(as_text, table.columns[label][total]), 3)})"
    record(
        "dropped",
        f"Left out {name_rows(table.rows[total].tolist())}{names} as a total, not a study: such a "
        "row is labelled so, or sums or pools the rows beside it. To keep it, use ",
        keep,
        ".",
    )
    return table.take(~total)


def _is_text(cell: object) -> bool:
    return isinstance(cell, str) and cell != "" and not readings(cell)


def _label_column(table: CellTable) -> str | None:
    """Return the column of labels: by its header, or else the first of mostly distinct words."""
    named = label_header(table.columns)
    for name in [*filter(None, [named]), *table.columns]:
        cells = table.columns[name]
        if cells.dtype != object:
            continue
        some = [cell for cell in (*cells[:_SAMPLE], *cells[_SAMPLE:][-_SAMPLE:]) if cell != ""]
        if any(map(_is_text, some)) and (name == named or 2 * len(set(some)) >= len(some)):
            return name
    return None


def _claims(table: CellTable, label: str | None) -> Array:
    """Return what the label says, or in a row without one, another cell."""
    words = [cells for cells in table.columns.values() if cells.dtype == object]
    if label is None or table.columns[label].dtype != object:
        claims = claims_of(words[0]) if words else np.zeros(len(table.rows), dtype=np.int8)
        blank = np.isnan(table.numbers(label)) if label else np.mean(claims > 0) < 0.5
        return np.where(blank, claims, 0)
    claims = claims_of(table.columns[label])
    if (blank := table.columns[label] == "").any():
        for cells in words:
            claims[blank] = np.maximum(claims[blank], claims_of(cells[blank]))
    return claims
