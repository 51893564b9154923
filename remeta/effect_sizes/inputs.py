"""The aligned and checked inputs of an effect size."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..inputs.columns import align, as_numbers, labelled, refuse
from ..messages import Words

_CORRECT = "Correct or remove those studies."


class Inputs:
    """The checked inputs of an effect measure: named columns of equal length, in order."""

    def __init__(self, **given: Any) -> None:
        given = {name: labelled(values) for name, values in given.items()}
        indexes = (v.index for v in given.values() if isinstance(v, pd.Series))
        index = next(indexes, None)
        lengths = [len(v) for v in given.values() if np.ndim(v)]
        count = len(index) if index is not None else next(iter(lengths), 1)
        self.labels = index
        self.index = pd.RangeIndex(count) if index is None else index
        self.columns: dict[str, Array] = {}
        for name, values in given.items():
            if isinstance(values, str):
                raise DataError(
                    f"{name} must be numbers. Pass the column itself: data[{values!r}]."
                )
            values = values if np.ndim(values) else [values] * count
            self.columns[name] = as_numbers(align(values, index, count, name), name, self.index)
            self.refuse(np.isinf(self.columns[name]), f"{name} is infinite")

    def __iter__(self) -> Iterator[Array]:
        return iter(self.columns.values())

    def refuse(self, bad: Array, problem: str, remedy: Words = _CORRECT) -> None:
        """Raise if any row is `bad`."""
        refuse(bad, self.index, problem, remedy)

    def at_least(self, least: float, *names: str) -> None:
        """Refuse smaller values in these columns."""
        for name in names:
            problem = "is negative" if least == 0 else f"is too small (below {least:g})"
            self.refuse(self.columns[name] < least, f"{name} {problem}")

    def positive(self, *names: str, remedy: Words = _CORRECT) -> None:
        """Refuse values of zero or less in these columns."""
        for name in names:
            self.refuse(self.columns[name] <= 0, f"{name} is zero or negative", remedy)

    def correlation(self, name: str) -> None:
        """Refuse values that a correlation cannot take."""
        self.refuse(np.abs(self.columns[name]) >= 1, f"{name} is not strictly between -1 and 1")

    def result(self, effect: Array, var: Array, **more: Array) -> pd.DataFrame:
        """Return the table of effects. A study that lacks any input is missing throughout."""
        frame = pd.DataFrame({"effect": effect, "var": var, **more}, index=self.index)
        frame.loc[np.isnan(sum(self) + effect)] = np.nan
        return frame
