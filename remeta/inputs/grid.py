"""The reference grid: the rows of the design at which marginal means stand."""

from __future__ import annotations

import itertools
import re
from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias, cast

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, suggest
from ..messages import Option
from ..validation import choose
from .columns import is_number
from .new_data import design_rows
from .studies import Studies

Term: TypeAlias = str | Sequence[str] | None
At: TypeAlias = Mapping[str, object] | ArrayLike | None
# Along a number, the quantiles at which the means stand unless a user says where.
_QUANTILES = (0, 0.25, 0.5, 0.75, 1)


def is_factor(studies: Studies, name: str) -> bool:
    """Return whether the formula turns this column into categories."""
    if studies.formula is None:
        return False
    factors = studies.design_info().factor_infos.items()
    return any(
        info.type == "categorical" and name in _columns_in(studies, factor.code)
        for factor, info in factors
    )


def _columns_in(studies: Studies, code: str) -> list[str]:
    assert studies.formula is not None
    names = studies.formula.names_in(code)
    return [name for name in studies.formula.moderators if name in names]


def factors_of(studies: Studies) -> list[str]:
    """Return the moderators that have levels, and no mean."""

    def has_levels(name: str) -> bool:
        column = studies.moderators[name]
        if is_factor(studies, name):
            return not _is_split_number(studies, name)
        return column.dtype.kind not in "fiumM" and not all(map(is_number, column))

    return list(filter(has_levels, studies.formula.moderators)) if studies.formula else []


class ReferenceGrid(NamedTuple):
    """The cells of marginal means: a row of the design for each, and which studies lie in it.

    `values` has what each cell's moderators are set to, where that is one value.
    """

    cells: pd.Index
    rows: Array
    members: Array
    values: list[dict[str, object]]


def columns_of(studies: Studies, term: Term) -> list[str]:
    """Return the moderators that a user means: by their names, by a term, or as in "a:b"."""
    if studies.formula is None:
        raise DataError("Marginal means need a formula. Fit the model with from_formula.")
    known = studies.formula.moderators
    terms = {known.name(): known for known in studies.design_info().terms}
    columns = []
    for given in [term] if isinstance(term, str) else term or ():
        whole = given in known or given in terms
        for part in [given] if whole else map(str.strip, re.split("[:*+,]", str(given))):
            if part in known:
                columns.append(part)
            elif part in terms:
                codes = (factor.code for factor in terms[part].factors)
                columns += [name for code in codes for name in _columns_in(studies, code)]
            elif part != "1":
                raise DataError(
                    f"{part!r} is not a moderator of this model.{suggest(part, known)} "
                    + (f"Use one of {listing(known)}." if known else "Leave out the term.")
                )
    return list(dict.fromkeys(columns))


class _Axes:
    """The values that each moderator takes, and how those of the others are averaged."""

    def __init__(self, studies: Studies, focus: list[str], at: At, proportional: bool) -> None:
        self.studies = studies
        self.frame = studies.moderators
        self.proportional = proportional
        self.factors = factors_of(studies)
        if at is not None and not isinstance(at, Mapping):
            if len(focus) != 1:
                raise DataError(Option("at"), " takes a dict of moderators and their values.")
            at = {focus[0]: at}
        self.at = dict(at or {})
        for name in self.at.keys() - set(self.frame):
            raise DataError(
                f"{name!r} in ",
                Option("at"),
                f" is not a moderator.{suggest(name, self.frame)} Use {listing(self.frame)}.",
            )
        self.values = {name: self._values(name, name in focus) for name in map(str, self.frame)}

    def _levels(self, name: str) -> list[Hashable]:
        """Return the levels that the studies have, in the order of the formula's contrasts."""
        present = list(pd.factorize(self.frame[name], sort=True)[1])
        for factor, info in self.studies.design_info().factor_infos.items():
            is_alone = _columns_in(self.studies, factor.code) == [name]
            if is_alone and info.categories and set(info.categories) == set(present):
                return list(info.categories)
        return present

    def _values(self, name: str, in_focus: bool) -> list[Hashable]:
        column = self.frame[name]
        if name not in self.at:
            if name in self.factors:
                return self._levels(name)
            if not in_focus:
                return [column.mean()]
            few = column.nunique() <= len(_QUANTILES)
            return sorted(set(column if few else column.quantile(list(_QUANTILES))))
        given: Any = self.at[name]
        values = list(dict.fromkeys(given if np.ndim(given) else [given]))
        if not values or pd.isna(values).any():
            raise DataError(Option("at"), f" needs values for {name!r}, and none may be missing.")
        levels = self._levels(name) if name in self.factors else values
        if unknown := [value for value in values if value not in levels]:
            raise DataError(
                f"The mean at {name} = {listing(unknown)} cannot be estimated: no study has that "
                f"level. Use {listing(levels, 20)}."
            )
        return values

    def average_over(self, names: list[str]) -> tuple[list[tuple[Hashable, ...]], Array]:
        """Return every combination of these moderators' values that counts, with its weight."""
        combinations = list(itertools.product(*(self.values[name] for name in names)))
        weights = np.ones(len(combinations))
        if self.proportional and (counted := [n for n in names if n in self.factors]):
            chosen = np.ones(len(self.frame), dtype=bool)
            for name in set(self.factors) & self.at.keys():
                if len(self.values[name]) > 1:
                    chosen &= self.frame[name].isin(self.values[name]).to_numpy()
            varied = [name for name in counted if len(self.values[name]) > 1]
            counts = Counter(zip(*(self.frame[name][chosen] for name in varied), strict=True))
            places = [names.index(name) for name in varied]
            if varied:
                weights = np.array([counts[tuple(c[j] for j in places)] for c in combinations])
        used = np.flatnonzero(weights)
        return [combinations[j] for j in used], weights[used] / weights.sum()


def _is_split_number(studies: Studies, name: str) -> bool:
    """Return whether a number is cut into categories, as by I(x > 3), so that any value will do."""
    present = studies.moderators[name].nunique()
    return pd.api.types.is_numeric_dtype(studies.moderators[name]) and all(
        len(info.categories) < present
        for factor, info in studies.design_info().factor_infos.items()
        if info.categories and name in _columns_in(studies, factor.code)
    )


def reference_grid(studies: Studies, term: Term, at: At, weights: str) -> ReferenceGrid:
    """Return the cells of `term`, each averaged over the other moderators."""
    focus = columns_of(studies, term)
    proportional = choose("weights", weights, ("equal", "proportional")) == "proportional"
    axes = _Axes(studies, focus, at, proportional)
    cells = list(itertools.product(*(axes.values[name] for name in focus)))
    info = studies.design_info()
    rows = np.empty((len(cells), len(studies.xnames)))
    # A term sees only its own moderators, so the grid of all of them is never built.
    means: dict[tuple[str, ...], Array] = {}
    for model_term, span in info.term_slices.items():
        used = {name for factor in model_term.factors for name in _columns_in(studies, factor.code)}
        others = tuple(name for name in axes.frame if name in used and name not in focus)
        if others not in means:
            means[others] = _averaged(axes, focus, cells, list(others))
        rows[:, span] = means[others][:, span]
    index = pd.Index(["Overall"])
    if focus:
        index = pd.MultiIndex.from_tuples(cells, names=focus)
        index = index if len(focus) > 1 else index.get_level_values(0)
    if not (finite := np.asarray(np.isfinite(rows).all(axis=1))).all():
        raise DataError(
            f"The mean at {listing(index[~finite])} cannot be estimated: the formula has no finite "
            "value there. Give other values with ",
            Option("at"),
            ".",
        )
    members = np.ones((len(cells), len(studies.y)), dtype=bool)
    for j, name in enumerate(focus):
        if name in axes.factors:
            column = axes.frame[name].to_numpy(object)
            members &= np.array([column == cell[j] for cell in cells])
    single: dict[str, object] = {
        name: levels[0] for name, levels in axes.values.items() if len(levels) == 1
    }
    return ReferenceGrid(
        index, rows, members, [single | dict(zip(focus, c, strict=True)) for c in cells]
    )


def _averaged(
    axes: _Axes, focus: list[str], cells: list[tuple[Hashable, ...]], others: list[str]
) -> Array:
    """Return each cell's mean row over `others`. The rest stand at their first value."""
    combinations, weights = axes.average_over(others)
    table = pd.DataFrame(
        [(*cell, *combination) for cell in cells for combination in combinations],
        columns=[*focus, *others],
    )
    rest = {name: levels[0] for name, levels in axes.values.items() if name not in table}
    table = table.assign(**cast(Any, rest))
    with np.errstate(all="ignore"):
        try:
            rows = design_rows(axes.studies, table)[0]
        except DataError as error:
            if not isinstance(error.__cause__, patsy.PatsyError | NotImplementedError):
                raise
            raise _not_estimable(axes.studies, table, error) from None
    return weights @ rows.reshape(len(cells), len(weights), -1)


def _not_estimable(studies: Studies, table: pd.DataFrame, error: DataError) -> DataError:
    """Name the first cell that the formula does not take."""
    for j in range(len(table)):
        try:
            design_rows(studies, table.iloc[[j]])
        except DataError:
            cell = ", ".join(f"{name} = {value}" for name, value in table.iloc[j].items())
            return DataError(
                f"The mean at {cell} cannot be estimated: no study has that combination, or it "
                "lies beyond a spline's knots. Give other values with ",
                Option("at"),
                ".",
            )
    return error
