"""What ties the rows of a multilevel model together: its random terms and sampling covariance."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy import sparse

from ...core.numerics.linalg import Array
from ...exceptions import DataError, RowError, listing
from ...inputs.columns import align, as_numbers, named, refuse, variance_column
from ...inputs.covariance_rows import warn_if_across
from ...inputs.plain import dump_index, load_index
from ...inputs.studies import Studies
from ...inputs.types import Column
from ...messages import ForModels, Option
from ...record import record
from . import sampling
from .core.terms import STRUCTURES, Term
from .random import Random, expand, fixed_values
from .studies import likeliest_study


class Component(NamedTuple):
    """A random term with its name, and the labels of its groups and levels."""

    name: str
    term: Term
    groups: pd.Index
    levels: pd.Index | None
    spec: Random


class Components(NamedTuple):
    """A model's random terms, with each parameter's name and its held value, or NaN."""

    parts: list[Component]
    names: list[str]
    held: Array


def _key(column: str) -> str:
    return f"group {column}"


def slope_key(column: str) -> str:
    """Return the key under which the studies hold the column of a random slope."""
    return f"slope {column}"


@dataclass(frozen=True)
class Dependence:
    """The random terms and sampling covariance, as the user gave them.

    `terms` are from `expand`; one without columns has a group for each row.
    The studies hold each grouping column as codes, and `levels` says what they stand for.
    """

    terms: list[tuple[tuple[str, ...], Random]]
    levels: dict[str, pd.Index]
    cov: sparse.csr_matrix | None
    # The column of the studies, if the user has named it.
    study: str | None = None

    @classmethod
    def read(
        cls,
        random: Any,
        var: Column | None,
        se: Column | None,
        cov: Any,
        table: pd.DataFrame | None,
        index: pd.Index | None,
        total: int,
        study: str | None = None,
    ) -> tuple[Dependence, dict[str, Any]]:
        """Read a user's arguments. Also return the columns that the studies must carry."""
        if (cov is None) == (var is None and se is None):
            raise DataError(
                "Give exactly one of var (variances), se (standard errors) and cov (a covariance "
                "matrix)."
            )
        if random is None and cov is None:
            raise DataError(
                "Give the random terms, as in ",
                Option("random", "district/school"),
                ", or ",
                ForModels("cov=", Option("rho")),
                ". For independent effects use ",
                ForModels("remeta.from_formula", Option("model", "random")),
                ".",
            )
        matrix, by_label = (None, True) if cov is None else sampling.read(cov, table, index, total)
        columns = variance_column(var, se) if matrix is None else {"var": matrix.diagonal()}
        terms: list[tuple[tuple[str, ...], Random]] = (
            [((), Random("rows"))]
            if random is None
            else expand(random, [] if table is None else table.columns)
        )
        levels = {}
        ordered = {term.by for _, term in terms}
        lagged = {term.by for _, term in terms if term.structure in ("ar", "har")}
        if not isinstance(study, str | None):
            raise DataError("study must be the name of a column.")
        used = [*(c for path, term in terms for c in (*path, term.by)), study]
        is_term = any(study == term.group for _, term in terms)
        for name in dict.fromkeys(c for c in used[: len(used) - is_term] if c is not None):
            column = align(
                named(table, name, "study" if name == study else "random"), index, total, "groups"
            )
            if isinstance(column.dtype, pd.CategoricalDtype):
                codes = column.cat.codes.to_numpy()
                levels[name] = column.cat.categories
                levels[name] = pd.CategoricalIndex(levels[name], levels[name])
            else:
                codes, levels[name] = pd.factorize(column, sort=name in ordered)
                if name in lagged:
                    codes, levels[name] = _in_natural_order(codes, levels[name])
            columns[_key(name)] = np.where(codes < 0, np.nan, codes)
        for name in dict.fromkeys(name for _, term in terms for name in term.slopes or ()):
            column = align(named(table, name, "slopes"), index, total, "groups")
            columns[slope_key(name)] = _slope_values(column, name)
        if matrix is not None and not by_label:
            outer = {
                path[0]: pd.factorize(columns[_key(path[0])], use_na_sentinel=False)[0]
                for path, _ in terms
                if path
            }
            warn_if_across(matrix, outer, pd.RangeIndex(total) if index is None else index)
        return cls(terms, levels, matrix, study), columns

    def take(self, rows: Array) -> Dependence:
        """Return the dependence of some of the rows."""
        return self if self.cov is None else replace(self, cov=self.cov[rows][:, rows])

    def kept(self, studies: Studies) -> tuple[Studies, Dependence]:
        """Return the dependence of the kept rows. Only a categorical keeps absent levels."""
        columns = dict(studies.columns)
        levels = dict(self.levels)
        for name in {term.by for _, term in self.terms if term.by is not None}:
            if not isinstance(levels[name], pd.CategoricalIndex):
                used, codes = np.unique(columns[_key(name)].astype(int), return_inverse=True)
                columns[_key(name)] = codes.astype(float)
                levels[name] = levels[name][used]
        return replace(studies, columns=columns), replace(self.take(studies.rows), levels=levels)

    def column(self, studies: Studies, name: str) -> pd.Series:
        """Return a grouping column, as it was given."""
        return pd.Series(self.levels[name][studies.columns[_key(name)].astype(int)], name=name)

    def study_path(self, studies: Studies) -> tuple[str, ...]:
        """Return the columns whose combinations are the studies; none if no term groups rows."""
        if self.study is not None:
            paths = (path for path, term in self.terms if term.group == self.study)
            return next(paths, (self.study,))
        outer = {path[0]: self.groups(studies, path[:1])[0] for path, _ in self.terms if path}
        correlated = [term.group for _, term in self.terms if term.correlation is not None]
        return tuple(filter(None, [likeliest_study(outer, correlated)]))

    def components(self, studies: Studies) -> Components:
        """Return the terms on these studies. Variances come before correlations."""
        parts: list[Component] = []
        variances: dict[str, float] = {}
        correlations: dict[str, float] = {}
        for path, spec in self.terms:
            groups, labels = self.groups(studies, path)
            codes, times, levels = self._levels(studies, spec)
            name = spec.group
            if spec.correlation is not None and sum(s.group == name for _, s in self.terms) > 1:
                name += " (correlated)"
            name += "_" * sum(part.name.rstrip("_") == name for part in parts)
            term_variances, rho = _parameters(name if path else "", spec, levels)
            places = (
                len(before) + np.arange(len(new))
                for before, new in ((variances, term_variances), (correlations, rho))
            )
            term = Term(
                groups,
                codes,
                times,
                "diag" if len(times) == 1 else spec.structure or "diag",
                _known(spec, labels),
                next(places),
                next(places),
                _covariates(studies, spec),
            )
            parts.append(Component(name, term, labels, levels, spec))
            _check(parts[-1], np.array(list(term_variances.values())), np.array(list(rho.values())))
            variances = variances | term_variances
            correlations = correlations | rho
        parts = [
            p._replace(term=replace(p.term, correlations=p.term.correlations + len(variances)))
            for p in parts
        ]
        held = variances | correlations
        return Components(parts, list(held), np.array(list(held.values())))

    def groups(self, studies: Studies, path: tuple[str, ...]) -> tuple[Array, pd.Index]:
        """Code groups in order of appearance. An inner label is a new group in each outer one."""
        if not path:
            return np.arange(len(studies.y)), pd.Index(studies.names)
        codes = [studies.columns[_key(name)].astype(int) for name in path]
        groups = np.zeros(len(studies.y), dtype=int)
        for name, column_codes in zip(path, codes, strict=True):
            groups = pd.factorize(groups * len(self.levels[name]) + column_codes)[0]
        first = np.flatnonzero(np.diff(np.maximum.accumulate(groups), prepend=-1))
        if len(path) == 1:
            return groups, self.levels[path[0]][codes[0][first]].rename(path[0])
        levels: list[Any] = [self.levels[name] for name in path]
        return groups, pd.MultiIndex(
            levels,
            cast(Any, [level_codes[first] for level_codes in codes]),
            names=path,
            verify_integrity=False,
        )

    def _levels(self, studies: Studies, spec: Random) -> tuple[Array, Array, pd.Index | None]:
        if spec.slopes is not None:
            names = pd.Index(["Intercept"] * spec.intercept + [*spec.slopes], name="effect")
            return np.zeros(len(studies.y), dtype=int), np.zeros(len(names)), names
        if spec.by is None:
            return np.zeros(len(studies.y), dtype=int), np.zeros(1), None
        used, codes = np.unique(studies.columns[_key(spec.by)].astype(int), return_inverse=True)
        levels = pd.Index(list(self.levels[spec.by][used]), name=spec.by)
        times = used.astype(float)
        if STRUCTURES[spec.structure or "un"].correlation == "time":
            if levels.dtype.kind not in "fiu" or not np.isfinite(levels).all():
                raise DataError(
                    f"Structure 'car' needs finite numbers in {spec.by!r}. Convert it, or use 'ar'."
                )
            times = levels.to_numpy(float)
            if len(times) > 1 and not 0.01 <= np.ptp(times) / (len(times) - 1) <= 1e8:
                raise DataError(
                    f"rho is the correlation at a distance of 1 in {spec.by!r}, which is far from "
                    "its steps. Use another unit of time."
                )
        return codes, times, levels

    def plain(self) -> dict[str, Any]:
        """Return the dependence as plain data, for a saved file."""
        terms = []
        for path, term in self.terms:
            known = term.correlation
            stored = None if known is None else (dump_index(known.index), known.to_numpy().tolist())
            held = {name: _plain(getattr(term, name)) for name in ("variance", "rho")}
            terms.append((path, {**vars(term), "correlation": stored, **held}))
        cells = None if self.cov is None else self.cov.tocoo()
        return {
            "terms": terms,
            "study": self.study,
            "levels": {name: dump_index(index) for name, index in self.levels.items()},
            "cov": None
            if cells is None
            else [a.tolist() for a in (cells.data, cells.row, cells.col)],
        }

    @classmethod
    def from_plain(cls, state: dict[str, Any]) -> Dependence:
        """Rebuild the dependence from the plain data of `plain`."""
        terms = []
        for path, term in state["terms"]:
            if (known := term["correlation"]) is not None:
                known = pd.DataFrame(known[1], load_index(known[0]), load_index(known[0]))
            terms.append((tuple(path), Random(**{**term, "correlation": known})))
        levels: dict[str, Any] = {
            name: load_index(index) for name, index in state["levels"].items()
        }
        cells = state["cov"]
        cov = cells and sparse.csr_matrix((cells[0], (cells[1], cells[2])))
        return cls(terms, levels, cov, state.get("study"))


def _in_natural_order(codes: Array, levels: pd.Index) -> tuple[Array, pd.Index]:
    """Order text by its numbers, so that "week 2" comes before "week 12"."""
    if not all(isinstance(level, str) for level in levels):
        return codes, levels
    parts = [re.split(r"((?:(?<![^\s(=])-)?\d+(?:\.\d+)?)", level) for level in levels]
    keys = [
        [float(part) if j % 2 else part.strip().casefold() for j, part in enumerate(component)]
        for component in parts
    ]
    order = sorted(range(len(levels)), key=keys.__getitem__)
    if len({tuple(key[::2]) for key in keys}) > 1 and len(levels) > 2:
        record(
            "guessed",
            f"The times were taken in the order {listing(levels[order])}. For another order, give "
            "them as numbers, or as a Categorical.",
        )
    return np.append(np.argsort(order), -1)[codes], levels[order]


def _slope_values(column: pd.Series, name: str) -> Array:
    if pd.api.types.infer_dtype(column) == "boolean":
        column = column.astype("boolean").astype("Float64")
    try:
        values = as_numbers(column, f"The slope's column {name!r}", column.index)
    except RowError as error:
        raise DataError(error.message, " Categories go before the bar alone, or in by=.") from None
    refuse(np.isinf(values), column.index, f"{name!r} is infinite", "Correct those cells.")
    return values


def _covariates(studies: Studies, spec: Random) -> Array | None:
    if spec.slopes is None:
        return None
    columns = {name: studies.columns[slope_key(name)] for name in spec.slopes}
    ones = [np.ones(len(studies.y))] * spec.intercept
    varies = np.ptp if spec.intercept else np.any
    if constant := [name for name, values in columns.items() if not varies(values)]:
        raise DataError(f"{listing(constant)} is the same in every row, so it has no slope.")
    return np.column_stack([*ones, *columns.values()])


def _plain(held: Any) -> Any:
    if isinstance(held, pd.Series | dict):
        return {key: _plain(value) for key, value in held.items()}
    return None if held is None else np.array(held, dtype=float).tolist()


def _parameters(
    name: str, spec: Random, levels: pd.Index | None
) -> tuple[dict[str, float], dict[str, float]]:
    """Return a term's variances and its correlations, by name, with their held values."""
    form = STRUCTURES[spec.structure or "diag"]
    listed = [] if levels is None else list(levels)
    variance_levels = listed if form.heteroscedastic and listed else [None]
    pairs = (
        {"each": list(itertools.combinations(listed, 2)), "none": []}.get(form.correlation, [None])
        if listed
        else []
    )
    if spec.rho is not None and form.correlation == "none":
        raise DataError(
            f"Structure {spec.structure!r} has no correlation. Leave out rho, or use 'hcs'."
        )
    variances = (
        [f"tau2[{name}]" if level is None else f"tau2[{name}:{level}]" for level in variance_levels]
        if name
        else ["tau2"]
    )
    correlations = [
        f"rho[{name}]" if pair is None else f"rho[{name}:{pair[0]},{pair[1]}]" for pair in pairs
    ]
    return (
        dict(
            zip(
                variances,
                fixed_values(spec.variance, variance_levels, f"variance of {name!r}"),
                strict=True,
            )
        ),
        dict(zip(correlations, fixed_values(spec.rho, pairs, f"rho of {name!r}"), strict=True)),
    )


def _known(spec: Random, groups: pd.Index) -> Array | None:
    if spec.correlation is None:
        return None
    places = spec.correlation.index.astype(object).get_indexer(groups.astype(object))
    if (places < 0).any():
        raise DataError(
            f"The correlation of {spec.group!r} lacks the groups {listing(groups[places < 0])}. "
            "Add them, match their spelling and type, or leave out their rows."
        )
    return spec.correlation.to_numpy()[np.ix_(places, places)]


def _check(part: Component, variances: Array, rho: Array) -> None:
    term = part.term
    spec = part.spec
    if term.count == 1 and np.isnan(variances).any():
        raise DataError(
            f"The term {spec.group!r} has only one level, so its variance cannot be estimated. "
            "Remove it."
        )
    if spec.by is not None and term.size == 1:
        raise DataError(
            f"{spec.by!r} has only one level, so there is nothing to covary. Leave out by."
        )
    if (variances < 0).any() or np.isinf(variances).any():
        raise DataError(f"The variance of {spec.group!r} must be finite, and zero or more.")
    if (rho < term.lowest_correlation).any() or (rho > 1).any():
        raise DataError(
            f"rho of {spec.group!r} must lie between {term.lowest_correlation:.4g} and 1."
        )
    if term.form.correlation == "each" and spec.slopes is None:
        present = np.zeros((term.count, term.size))
        present[term.groups, term.levels] = 1
        meet = present.T @ (present if term.known is None else np.abs(term.known) @ present)
        a, b = np.triu_indices(term.size, 1)
        if (
            len(never := np.flatnonzero((meet[a, b] == 0) & np.isnan(rho)))
            and part.levels is not None
        ):
            pairs = listing((part.levels[a[j]], part.levels[b[j]]) for j in never)
            raise DataError(
                f"The levels {pairs} of {spec.by!r} never meet in one {spec.group!r}, so their "
                "correlation cannot be estimated. ",
                ForModels("Hold it with rho=, or use", "Use"),
                " a simpler structure, such as ",
                Option("structure", "cs"),
                ".",
            )
