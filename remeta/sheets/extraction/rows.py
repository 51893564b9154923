"""The columns of a sheet while they are converted, with a trace of each step in each row."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...choices import Step
from ...core.numerics.linalg import Array
from ...inputs.columns import as_numbers, refuse, rows_at
from ...messages import Option, Words
from ...record import record

# The columns with a row's effect and variance, where they do not follow from the measure's inputs.
OWN_EFFECT = ("own effect", "own var")
# The column with each row's steps, as a tuple.
_STEPS = "steps"


class RowData:
    """A sheet's `columns`, by the options that named them. Changes leave the originals alone."""

    def __init__(self, columns: Mapping[str, pd.Series], index: pd.Index) -> None:
        self.columns = dict(columns)
        self.index = index

    def __getitem__(self, name: str) -> Array:
        """Return a copy of a column as numbers; all NaN if the sheet lacks it."""
        if name not in self.columns:
            return np.full(len(self.index), np.nan)
        return as_numbers(self.columns[name], Option(name.split()[0]), self.index).copy()

    def put(self, name: str, rows: Array, values: Array | float) -> None:
        """Change a column in some rows. `values` has one for every row, or one for all."""
        header = self.columns[name].name if name in self.columns else None
        self.columns[name] = pd.Series(np.where(rows, values, self[name]), self.index, name=header)

    def has(self, *names: str) -> Array:
        """Return the rows that have a number in all these columns."""
        return ~np.isnan(np.sum([self[name] for name in names], axis=0))

    def words(self, name: str) -> Array:
        """Return a column of text in small letters, with blanks as empty text."""
        cells = self.columns[name].tolist() if name in self.columns else [""] * len(self.index)
        return np.array(["" if pd.isna(c) else str(c).strip().casefold() for c in cells], object)

    def refuse(self, bad: Array, problem: Words, remedy: Words = "Correct those studies.") -> None:
        """Raise if any row is `bad`."""
        refuse(bad, self.index, problem, remedy)

    def give_effect(self, rows: Array, effect: Array, var: Array) -> None:
        """Set the effect of some rows, on the scale of the model."""
        if rows.any():
            self.put(OWN_EFFECT[0], rows, effect)
            self.put(OWN_EFFECT[1], rows, var)

    @property
    def steps(self) -> list[tuple[Step, ...]]:
        """The steps that each row has been through."""
        return self.columns[_STEPS].tolist() if _STEPS in self.columns else [()] * len(self.index)

    def went_through(self, *steps: Step) -> Array:
        """Return the rows that have been through any of these steps."""
        return np.array([any(step in done for step in steps) for done in self.steps], dtype=bool)

    def mark(self, rows: Array, step: Step) -> None:
        """Add a step to some rows."""
        steps = [
            (*done, step) if chosen and step not in done else done
            for done, chosen in zip(self.steps, rows, strict=True)
        ]
        self.columns[_STEPS] = pd.Series(steps, self.index, dtype=object)

    def converted(self, rows: Array, step: Step, how: str, source: str | None = None) -> None:
        """Mark some rows with a step, and record it. `source` is the column that it drew on."""
        if not rows.any():
            return
        self.mark(rows, step)
        where = "every row" if rows.all() else rows_at(rows, self.index)
        start = f"From {self.columns[source].name!r}, in" if source else "In"
        record("converted", f"{start} {where}: {how}.", step=step)
