"""The data exports of Cochrane's RevMan 5 and RevMan Web."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import listing, name_rows
from ..record import record
from .cochrane.download import is_yes
from .table import CellTable
from .total_numbers import Agreement, Roles, estimates_in

# fmt: off
_FIVE = {
    "labels": "Name", "events1": "Events 1", "n1": "Total 1", "events2": "Events 2",
    "n2": "Total 2", "mean1": "Mean 1", "sd1": "SD 1", "mean2": "Mean 2", "sd2": "SD 2",
    "estimate": "Effect Estimate", "lower": "CI Start", "upper": "CI End",
    "arm1": "Group Label 1", "arm2": "Group Label 2",
    "left": "Left Graph Label", "right": "Right Graph Label",
}
_WEB = {
    "labels": "Study", "events1": "Experimental cases", "n1": "Experimental N",
    "events2": "Control cases", "n2": "Control N", "mean1": "Experimental mean",
    "sd1": "Experimental SD", "mean2": "Control mean", "sd2": "Control SD",
    "estimate": "Mean", "lower": "CI start", "upper": "CI end",
}
# fmt: on
SWAP = "Swap event and non-event"
# The column of a RevMan 5 file's data that are words, and no numbers.
TEXT = "Other data"
# Only the row of an outcome or a subgroup fills these.
_OF_HEADINGS = (
    "Data Type",
    "Statistical Method",
    "Effect Measure",
    "Analysis Model",
    "Q",
    "Z",
    "df",
)


def known_columns(table: CellTable) -> dict[str, str]:
    """Return the header behind each input, if the table is a RevMan export."""
    headers = {name.casefold(): name for name in table.columns}
    names = {}
    if {"comparison number", "outcome number", "name"} <= headers.keys():
        names = _FIVE
    elif {"analysis number", "study"} <= headers.keys() and headers.keys() & {
        "experimental n",
        "giv mean",
    }:
        names = _WEB
    return {
        key: headers[name.casefold()] for key, name in names.items() if name.casefold() in headers
    }


def is_web_export(table: CellTable) -> bool:
    """Return whether the table has the data rows of RevMan Web, which are all studies."""
    return table.known.get("labels", "").casefold() == "study"


def recognise(table: CellTable) -> CellTable:
    """An export's studies, with the headers of its arms. Any other table is returned as it is."""
    table = replace(table, known=known_columns(table))
    if table.known.get("labels", "").casefold() != "name":
        return table
    return _studies(table, {name.casefold(): name for name in table.columns})


def _studies(table: CellTable, headers: dict[str, str]) -> CellTable:
    """Leave out RevMan 5's headings, and hand their names down to the studies."""
    blank = np.full(len(table.rows), "", dtype=object)

    def words(name: str) -> Array:
        return table.words(headers[name.casefold()]) if name.casefold() in headers else blank

    names = words("Name")
    outcome = words("Outcome Number")
    subgroup = words("Subgroup Number")
    outcomes = words("Comparison Number") + "." + outcome
    blocks = outcomes + "." + subgroup
    first = np.append(True, blocks[1:] != blocks[:-1])
    heading = np.isin(outcome, ("0", "")) | (
        first & np.any([words(c) != "" for c in _OF_HEADINGS], axis=0)
    )
    if "n1" in table.known and "n2" in table.known:
        # Without those columns, a heading still shows by its totals.
        sizes = pd.Series(table.numbers(table.known["n1"]) + table.numbers(table.known["n2"]))
        heading |= (
            first
            & (2 * sizes == sizes.groupby(blocks).transform("sum")).to_numpy()
            & (sizes.groupby(blocks).transform("size") > 1).to_numpy()
        )
    heading |= _pool_their_blocks(table, blocks, first & ~heading)
    grouped = ~np.isin(subgroup, ("0", ""))
    heading |= ~grouped & first & pd.Series(grouped).groupby(outcomes).transform("any").to_numpy()
    if not heading.any() or heading.all():
        return table

    def handed_down(values: Array, source: Array, key: Array) -> Array:
        handed_down = (
            pd.Series(values).where(source & (values != "")).groupby(key).transform("first")
        )
        return handed_down.astype(object).where(handed_down.notna(), "").to_numpy()

    columns = dict(table.columns)
    for name in (
        "Data Type",
        "Effect Measure",
        SWAP,
        *(_FIVE[key] for key in ("arm1", "arm2", "left", "right")),
    ):
        if name.casefold() in headers:
            columns[headers[name.casefold()]] = handed_down(words(name), heading, outcomes)
    columns.setdefault("Outcome", handed_down(names, heading & ~grouped, outcomes))
    if grouped.any():
        columns.setdefault("Subgroup", handed_down(names, heading & grouped, blocks))
    record(
        "dropped",
        f"This is a RevMan 5 export. Left out {name_rows(table.rows[heading].tolist())} "
        f"({listing(names[heading], 3)}), which are headings with totals, not studies.",
    )
    return replace(table, columns=columns).take(~heading)


def _pool_their_blocks(table: CellTable, blocks: Array, candidates: Array) -> Array:
    """Return which of the first rows of blocks hold the pooled estimate of the rest."""
    pools = np.zeros(len(blocks), dtype=bool)
    if not candidates.any():
        return pools
    limits = {
        header: table.columns[header]
        for key in ("estimate", "lower", "upper")
        if (header := table.known.get(key))
    }
    estimates = estimates_in(replace(table, columns=limits) if len(limits) == 3 else table, Roles())
    weight = table.header("Weight")
    for row in np.flatnonzero(candidates).tolist():
        others = np.flatnonzero(blocks == blocks[row])[1:]
        if weight and len(others):
            weights = table.numbers(weight)
            pools[row] = abs(weights[row] - np.nansum(weights[others])) < 0.5 < weights[row]
        if estimates is not None and len(others):
            alone = len(others) == 1 and estimates.y[row] == estimates.y[others[0]]
            pools[row] |= alone or estimates.fit(row, others) >= Agreement.NEAR
    return pools


def swapped(table: CellTable) -> CellTable:
    """Put non-events in the place of events, for the outcomes that RevMan 5 analyses so."""
    header = table.header(SWAP)
    if header is None or not {"events1", "n1", "events2", "n2"} <= table.known.keys():
        return table
    swap = np.array([is_yes(word) for word in table.words(header)])
    if not swap.any():
        return table
    columns = dict(table.columns)
    for arm in "12":
        events, n = (table.known[f"{stem}{arm}"] for stem in ("events", "n"))
        others = table.numbers(n) - table.numbers(events)
        columns[events] = np.where(swap & np.isfinite(others), others, table.columns[events])
    record(
        "converted",
        f"The export says {SWAP!r} for {name_rows(table.rows[swap].tolist())}, so those without "
        "an event count as the events there, as in RevMan.",
    )
    return replace(table, columns=columns)


def applies_to(table: CellTable, subgroups: bool, or_else_all: bool = True) -> Array:
    """Return the rows that RevMan Web uses for `subgroups`, or else for the overall estimate."""
    header = table.header("Applicability") if table.known else None
    if header is None:
        return np.ones(len(table.rows), dtype=bool)
    other = "OVERALL_ONLY" if subgroups else "SUBGROUP_ONLY"
    applies = np.array([word.upper().replace(" ", "_") != other for word in table.words(header)])
    return ~applies if or_else_all and not applies.any() else applies


def applicable(table: CellTable, subgroups: bool) -> CellTable:
    """Keep the rows that count for the total or the subgroups, and record the others."""
    if (applies := applies_to(table, subgroups)).all():
        return table
    record_unused(table, ~applies, subgroups)
    return table.take(applies)


def record_unused(table: CellTable, unused: Array, subgroups: bool) -> None:
    """Say which rows do not count."""
    where, only = (
        ("the subgroups", "the overall estimate")
        if subgroups
        else ("the overall estimate", "subgroups")
    )
    record(
        "dropped",
        f"Left {name_rows(table.rows[unused].tolist())} out of {where}: by the export's "
        f"'Applicability' they are for {only} only.",
    )


def names_subgroups(table: CellTable, header: str | None) -> bool:
    """Return whether a header is that of the subgroups, by their names or their numbers."""
    return header is not None and header in map(table.header, ("Subgroup", "Subgroup number"))
