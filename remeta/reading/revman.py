"""The data exports of Cochrane's RevMan 5 and RevMan Web."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataWarning, listing, name_rows, warn
from .table import Table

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


def known_columns(table: Table) -> dict[str, str]:
    """If the table is an export, the header behind each input."""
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


def recognise(table: Table) -> Table:
    """An export's studies, with the headers of its arms. Any other table is returned as it is."""
    table = replace(table, known=known_columns(table))
    if table.known.get("labels", "").casefold() != "name":
        return table
    return _studies(table, {name.casefold(): name for name in table.columns})


def _studies(table: Table, headers: dict[str, str]) -> Table:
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
    grouped = ~np.isin(subgroup, ("0", ""))
    heading |= ~grouped & first & pd.Series(grouped).groupby(outcomes).transform("any").to_numpy()
    if not heading.any() or heading.all():
        return table

    def handed_down(values: Array, source: Array, key: Array) -> Array:
        found = pd.Series(values).where(source & (values != "")).groupby(key).transform("first")
        return found.astype(object).where(found.notna(), "").to_numpy()

    columns = dict(table.columns)
    for name in (
        "Data Type",
        "Effect Measure",
        *(_FIVE[key] for key in ("arm1", "arm2", "left", "right")),
    ):
        if name.casefold() in headers:
            columns[headers[name.casefold()]] = handed_down(words(name), heading, outcomes)
    columns.setdefault("Outcome", handed_down(names, heading & ~grouped, outcomes))
    if grouped.any():
        columns.setdefault("Subgroup", handed_down(names, heading & grouped, blocks))
    warn(
        f"This is a RevMan 5 export. Left out {name_rows(table.rows[heading].tolist())} "
        f"({listing(names[heading], 3)}), which are headings with totals, not studies.",
        DataWarning,
    )
    return replace(table, columns=columns).take(~heading)
