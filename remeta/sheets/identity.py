"""The identity of a sheet's rows, for merging, counting, leaving out and the risk of bias."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..inputs import identity
from ..reading.meanings import naming
from ..reading.table import CellTable

# Beyond so many rows, only equal labels are looked for.
_MOST_PARSED = 100_000


@dataclass(frozen=True)
class Identities:
    """Which study, outcome and time point each row of a sheet is of.

    They are decided for the sheet as it was read, so no choice among its rows changes them.

    Attributes
    ----------
    labels : ndarray
        The label of each row of the `table`; empty where it has none.
    inputs : collection of str
        The headers of the numbers that are analysed, such as person-time.
    subgroup : str or None
        The header of the subgroups.
    """

    table: CellTable
    labels: Array
    inputs: Collection[str] = ()
    subgroup: str | None = None

    def positions(self, rows: Array) -> Array:
        """Return where the rows with these numbers are, in each of the arrays here."""
        return np.searchsorted(self.table.rows, rows)

    @cached_property
    def names(self) -> Array:
        """The labels, with the year where that has a column of its own."""
        years = naming(self.table.columns, "year")
        if self.table.known or not years:
            return self.labels
        of_rows = _filled(self.table.words(years[0]), self.labels)
        return np.array([*map(identity.with_year, self.labels, of_rows)], dtype=object)

    @cached_property
    def studies(self) -> Array:
        """A key that only the rows of one study share; empty for a row without a name."""
        if self.table.known:
            # In an export a name is a study's identifier, and no name says which arm it is.
            return self.names
        return np.array([*map(identity.study_key, self.names)], dtype=object)

    @cached_property
    def may_repeat(self) -> bool:
        """Whether a study may have several rows. It is quick to tell for a million labels."""
        named = self.names[self.names != ""]
        if len(set(named)) < len(named):
            return True
        if len(named) > _MOST_PARSED:
            return False
        return len(set(self.studies[self.names != ""])) < len(named)

    @cached_property
    def occasions(self) -> Array:
        """Each row's outcome and time point as one text, from the columns that are headed so."""
        headers = [header for header in self.table.columns if header not in self.inputs]
        occasions = np.full(len(self.labels), "", dtype=object)
        for header in identity.occasion_headers(headers):
            words = _filled(self.table.words(header), self.studies)
            occasions += np.array([f"{word.casefold()}\n" for word in words], dtype=object)
        return occasions

    @cached_property
    def time_points(self) -> Array:
        """The time that a row's subgroup or label names, which may be a length of treatment."""
        subgroups = self.table.words(self.subgroup) if self.subgroup else [""] * len(self.labels)
        ends = (name[len(identity.study_in(name)) :] for name in self.names)
        pairs = zip(subgroups, ends, strict=True)
        return np.array(["".join(map(identity.time_point_in, pair)) for pair in pairs], object)


def _filled(cells: Array, groups: Array) -> Array:
    """Fill a group's rows with its value, if it has only one."""
    if (cells != "").all():
        return cells
    given = pd.Series(cells).mask(cells == "").groupby(groups)
    only = given.transform("first").where(given.transform("nunique") == 1).to_numpy(object)
    return np.where((cells == "") & pd.notna(only), only, cells)
