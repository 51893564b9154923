"""How well a row's numbers fit a total, or a pooled estimate, of other rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from scipy import special

from ..core.estimators import Fixed, Moments
from ..core.normal.problem import Problem
from ..core.numerics.design import DesignMatrix
from ..core.numerics.linalg import Array
from .cells import readings
from .combined import holds, pieces
from .meanings import meanings_of, ratio_of
from .table import CellTable

_SAMPLE = 200
# An interval's three columns stand within so many of each other.
_WINDOW = 4
_Z = 1.96


class Agreement(IntEnum):
    """How well a row's numbers agree with a total's, from the weakest finding to the strongest."""

    UNKNOWN = 0
    AGAINST = 1
    NEAR = 2
    EXACT = 3


class Roles(NamedTuple):
    """The headers that a user has named, which need not be guessed."""

    labels: str | None = None
    estimate: str | None = None
    se: str | None = None
    var: str | None = None


class Estimates(NamedTuple):
    """Each row's effect and standard error, on the scale where its interval is symmetric."""

    y: Array
    se: Array

    def fit(self, row: int, others: Array) -> Agreement:
        """Return how well a row fits as the others' pooled estimate: in value and precision."""
        usable = others[np.isfinite(self.y[others]) & (self.se[others] > 0)]
        y = self.y[usable]
        var = self.se[usable] ** 2
        if len(y) < 2 or not (np.isfinite(self.y[row]) and self.se[row] > 0):
            return Agreement.UNKNOWN
        problem = Problem.of(DesignMatrix(np.ones((len(y), 1))), y[:, None], var[:, None])
        common, random = (estimator.fit(problem) for estimator in (Fixed(), Moments("dl")))
        means, errors = np.transpose(
            [[fit.params.item(), fit.params_cov.item() ** 0.5] for fit in (common, random)]
        )
        gaps = np.abs(self.y[row] - means) / errors
        if ((gaps < 0.3) & (np.abs(np.log(self.se[row] / errors)) < 0.15)).any():
            return Agreement.EXACT
        df = len(y) - 1
        knapp_hartung = special.stdtrit(df, 0.975) / _Z * np.sqrt(random.fit.rss().item() / df)
        if self.se[row] > 1.4 * errors[1] * max(knapp_hartung, 1):
            return Agreement.AGAINST
        return (
            Agreement.NEAR
            if gaps.min() < 2.5 and self.se[row] > 0.6 * errors[0]
            else Agreement.UNKNOWN
        )


def sum_fit(counts: list[Array], row: int, others: Array) -> Agreement:
    """Return how well a row fits as the sum of the others."""
    filled = np.array([column for column in counts if column[row] > 0 and column[others].any()])
    if not len(filled) or not len(others):
        return Agreement.UNKNOWN
    filled_in = filled[:, row]
    sums = filled[:, others].sum(axis=1)
    if len(others) == 1:
        if (filled_in == sums).all():
            return Agreement.NEAR
    elif (filled_in == sums).sum() >= min(2, len(filled_in)):
        return Agreement.EXACT
    elif 2 * (np.abs(filled_in - sums) <= 0.15 * sums).sum() > len(filled_in):
        return Agreement.NEAR
    smaller = filled_in < filled[:, others].max(axis=1)
    return Agreement.AGAINST if 2 * smaller.sum() > len(filled_in) else Agreement.UNKNOWN


def mean_fit(columns: Iterable[Array], row: int, others: Array) -> Agreement:
    """Return whether a row holds the means of the others, up to rounding."""
    matches = []
    for column in columns:
        values = column[others][np.isfinite(column[others])]
        if np.isfinite(column[row]) and len(values) > 1 and np.ptp(values):
            decimals = len(f"{column[row]:.6f}".rstrip("0").partition(".")[2])
            matches.append(abs(values.mean() - column[row]) <= 0.51 * 10.0**-decimals)
    return Agreement.NEAR if len(matches) > 1 and all(matches) else Agreement.UNKNOWN


def numeric_columns(table: CellTable) -> dict[str, Array]:
    """Return the columns that start with numbers, unchecked."""
    return {
        name: table.numbers(name).astype(float)
        for name, cells in table.columns.items()
        if cells.dtype != object or any(map(readings, cells[:_SAMPLE]))
    }


@np.errstate(all="ignore")
def estimates_in(table: CellTable, roles: Roles) -> Estimates | None:
    """Return the rows' estimates, from columns with errors or limits, or from combined cells."""
    numbers = numeric_columns(table)
    names = list(numbers)
    for j, name in enumerate(names):
        said = meanings_of(name)
        is_se = name == roles.se or ("se" in said and roles.var is None)
        is_var = name == roles.var or ("variance" in said and roles.se is None)
        if (is_se or is_var) and (j or roles.estimate in numbers):
            y = numbers[roles.estimate if roles.estimate in numbers else names[j - 1]]
            if ratio_of(names[j - 1]) is None or "logarithm" in meanings_of(names[j - 1]):
                return Estimates(y, numbers[name] if is_se else np.sqrt(numbers[name]))
    for triple in _triples(table, list(numbers.values())):
        if (estimates := _from_limits(*triple)) is not None:
            return estimates
    return None


def _triples(table: CellTable, columns: list[Array]) -> Iterator[Sequence[Array]]:
    for cells in table.columns.values():
        if cells.dtype == object and holds(cells[:_SAMPLE], "interval"):
            written = (pieces(cell, "interval") or ("", "", "") for cell in cells)
            numbers = [
                [min(readings(p).values(), key=abs, default=np.nan) for p in row_pieces]
                for row_pieces in written
            ]
            yield list(np.transpose(numbers))
    fractions = [column for column in columns if (column[:_SAMPLE] % 1 > 0).any()]
    for j, estimate in enumerate(fractions):
        for k in range(max(j - _WINDOW, 0), min(j + _WINDOW, len(fractions) - 1)):
            if j not in (k, k + 1):
                yield estimate, fractions[k], fractions[k + 1]
        if 0 < j < len(fractions) - 1:
            yield estimate, fractions[j - 1], fractions[j + 1]


def _from_limits(estimate: Array, lower: Array, upper: Array) -> Estimates | None:
    known = np.isfinite(estimate + lower + upper)
    inside = (lower <= estimate) & (estimate <= upper) & (lower < upper)
    if known.sum() < 3 or inside[known].mean() < 0.8:
        return None
    scales = [np.array([estimate, lower, upper])]
    if (lower[known] > 0).all():
        scales.append(np.log(scales[0]))
    lopsided = [
        np.median((np.abs(2 * y - low - high) / (high - low))[inside]) for y, low, high in scales
    ]
    y, low, high = scales[int(np.argmin(lopsided))]
    return Estimates(y, (high - low) / (2 * _Z)) if min(lopsided) < 0.3 else None
