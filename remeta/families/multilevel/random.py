"""Random terms as users write them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from ...choices import StructureName
from ...exceptions import DataError, listing
from ...inputs.columns import labelled
from ...validation import choose
from .core.terms import STRUCTURES

Held: TypeAlias = float | Sequence[float | None] | Mapping[Any, float | None] | pd.Series | None


@dataclass(frozen=True, eq=False)
class Random:
    """A random term of `MultilevelMetaRegression`.

    Parameters
    ----------
    group : str
        The column of the groups. ``"a/b"`` is a term for ``a`` and one for ``b`` within it.
    by : str, optional
        A column whose levels, such as outcomes, arms or times, each get an effect in every group.
        They are taken in sorted order, or in that of a categorical.
    structure : str, optional
        How those effects covary. ``"un"`` (the default) and ``"diag"`` have a variance for each
        level, with any correlations or none. ``"cs"`` has one variance and one correlation,
        ``"ar"`` a correlation that falls with the lag, and ``"car"`` with the distance between
        numeric levels. ``"hcs"`` and ``"har"`` are ``"cs"`` and ``"ar"`` with a variance for each
        level.
    correlation : DataFrame, optional
        A known correlation between the groups, such as a phylogeny's, labelled by them.
    variance, rho : float or list, optional
        Values to hold fixed: one for all, or one for each, with None where it is free. The
        correlations of ``"un"`` run over the pairs (1, 2), (1, 3), ..., (2, 3), ...
    slopes : str or list of str, optional
        Numeric columns, in the place of `by`. Each group then has its own intercept and its own
        slope for each, in that order, and `structure` is ``"un"`` or ``"diag"``. Put them in the
        formula too, or their mean slopes are 0.
    intercept : bool
        False leaves the intercept out of a term with `slopes`, so that all groups agree where
        those columns are 0. The formula's form of it is ``"0 + x | group"``.
    """

    group: str
    by: str | None = None
    structure: StructureName | None = None
    correlation: pd.DataFrame | None = None
    variance: Held = None
    rho: Held = None
    slopes: str | Sequence[str] | None = None
    intercept: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.group, str) or not isinstance(self.by, str | None):
            raise DataError(
                "group and by must be names of columns, as in Random('trial', by='outcome')."
            )
        if not self.intercept and self.slopes is None:
            raise DataError("A term without an intercept needs slopes=.")
        if self.slopes is not None:
            object.__setattr__(self, "slopes", _slopes(self))
            structure = choose("structure for slopes", self.structure or "un", ("un", "diag"))
            object.__setattr__(self, "structure", structure)
        elif self.by is not None:
            object.__setattr__(
                self, "structure", choose("structure", self.structure or "un", STRUCTURES)
            )
        elif self.structure is not None or self.rho is not None:
            raise DataError(
                "structure and rho describe the levels within a group. Name them with by=, or "
                "give slopes=."
            )
        if self.correlation is not None:
            object.__setattr__(
                self, "correlation", _checked(labelled(self.correlation), self.group)
            )


Terms: TypeAlias = str | Random | Sequence[str | Random]


def _slopes(term: Random) -> tuple[str, ...]:
    names = (term.slopes,) if isinstance(term.slopes, str) else term.slopes
    valid = isinstance(names, list | tuple) and names and all(isinstance(n, str) for n in names)
    if not valid or len({*(names or ()), "Intercept"}) <= len(names or ()):
        raise DataError("slopes must name different columns, as in Random('study', slopes='dose').")
    if term.by is not None:
        raise DataError("A term has either levels (by=) or slopes. Make two terms of it.")
    return tuple(names or ())


class WrittenSlopes(NamedTuple):
    """The columns before the bar of a term, and whether it has an intercept."""

    slopes: list[str]
    intercept: bool


def slopes_in(left: str) -> WrittenSlopes | None:
    """Read "1 + x + z" or "0 + x", as it stands before the bar; None if it is no sum."""
    parts = [part.strip() for part in re.sub(r"-\s*1\b", "+ 0", left).strip("~(+ ").split("+")]
    if len(parts) < 2:
        return None
    return WrittenSlopes([part for part in parts if part not in ("0", "1")], "0" not in parts)


def _checked(matrix: Any, group: str) -> pd.DataFrame:
    what = f"The correlation of {group!r}"
    if not isinstance(matrix, pd.DataFrame):
        raise DataError(f"{what} must be a DataFrame with the groups as its index and its columns.")
    if not matrix.index.is_unique or sorted(map(str, matrix.columns)) != sorted(
        map(str, matrix.index)
    ):
        raise DataError(f"{what} needs each group once in its index, and once in its columns.")
    matrix = matrix.rename(columns=str)[list(map(str, matrix.index))]
    values = matrix.apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if (bad := ~(np.abs(values - values.T) <= 1e-8).all(axis=1)).any():
        raise DataError(
            f"{what} is not symmetric, or not a number, for {listing(matrix.index[bad])}. Correct "
            "it."
        )
    if (bad := np.abs(values.diagonal() - 1) > 1e-8).any():
        raise DataError(
            f"{what} is not 1 on the diagonal for {listing(matrix.index[bad])}. Divide a "
            "covariance by the standard deviations of its row and column."
        )
    if np.linalg.eigvalsh(values)[0] < -1e-8:
        raise DataError(f"{what} is not positive semi-definite. Check it, and any rounding of it.")
    return pd.DataFrame((values + values.T) / 2, matrix.index, matrix.index)


def expand(random: Any, columns: Collection[Any]) -> list[tuple[tuple[str, ...], Random]]:
    """A term for each level of nesting, with the columns whose combinations are its groups."""
    listed = [random] if isinstance(random, str | Random) else random
    if not isinstance(listed, list | tuple) or not listed:
        raise DataError(
            "random must be a term such as 'district/school', a Random, or a list of them, not "
            f"{random!r}."
        )
    expanded: list[tuple[tuple[str, ...], Random]] = []
    for term in (item if isinstance(item, Random) else Random(item) for item in listed):
        if term.group not in columns and "|" in term.group:
            left, _, group = term.group.rpartition("|")
            if (written := slopes_in(left)) is None:
                raise DataError(
                    f"For {term.group!r}, write the group alone, or Random('trial', by='outcome'); "
                    "or for slopes, '1 + x | group'."
                )
            term = replace(term, group=group.strip(") "), **written._asdict())
        path = (
            [term.group]
            if term.group in columns
            else [part.strip() for part in term.group.split("/")]
        )
        if len(path) > 1 and (term.by is not None or term.slopes or term.correlation is not None):
            raise DataError(
                f"With by, slopes or correlation, a term has one group. List the levels of "
                f"{term.group!r} "
                "apart."
            )
        held = (
            [term.variance]
            if len(path) == 1
            else fixed_values(term.variance, path, f"variance of {term.group!r}")
        )
        for depth, variance in enumerate(held, 1):
            expanded.append(
                (
                    tuple(path[:depth]),
                    replace(term, group="/".join(path[:depth]), variance=variance),
                )
            )
    return expanded


def fixed_values(given: Held, names: list[Any], what: str) -> list[float]:
    """Return a value for each name at which to hold it, or NaN where it is free."""
    if isinstance(given, pd.Series | dict):
        given = dict(given.items())
        if unknown := [key for key in given if key not in names]:
            raise DataError(
                f"The {what} is given for {listing(unknown)}, but has {listing(names)}."
            )
        given = [given.get(name) for name in names]
    try:
        return np.broadcast_to(np.array(given, dtype=float), len(names)).tolist()
    except (TypeError, ValueError):
        raise DataError(
            f"The {what} must be one number, or {len(names)} with None for a free one, not "
            f"{given!r}."
        ) from None
