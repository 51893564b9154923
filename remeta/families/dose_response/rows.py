"""A user's rows of doses, grouped by study and checked."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...core.numerics.linalg import Array
from ...exceptions import DataError, RowError, listing
from ...inputs import scope
from ...inputs import studies as inputs
from ...inputs.columns import as_frame, as_numbers, named, refuse, resolve
from ...inputs.studies import RowSelection, Studies
from ...inputs.types import Column, Data
from ...messages import Message, Option, Words
from ...record import record
from .categories import RULE, doses_of

_REFERENCE = re.compile(
    r"(?:1(?:[.,]0*)?\s*)?[(\[]?\s*ref(?:eren(?:ce|t))?(?: group| category)?\.?\s*[)\]]?",
    re.IGNORECASE,
)


def says_reference(cell: object) -> bool:
    """Return whether a cell marks the reference group, as "ref" and "1.00 (reference)" do."""
    return isinstance(cell, str) and bool(_REFERENCE.fullmatch(cell.strip()))


def _without_marks(values: pd.Series) -> pd.Series:
    if values.dtype.kind in "fiub":
        return values
    cells = values.astype(object)
    if not (marked := cells.map(says_reference).astype(bool)).any():
        return values
    cells = cells.mask(marked)
    numbers = pd.to_numeric(cells, errors="coerce")
    return cells.where(numbers.isna(), numbers)


def name_studies(names: pd.Index) -> str:
    """Return studies for a message, each once."""
    distinct = list(dict.fromkeys(names))
    return f"{'study' if len(distinct) == 1 else 'studies'} {listing(distinct, 20)}"


def of_whole_studies(column: pd.Series, names: pd.Index, what: Words) -> pd.Series:
    """Return a column with a study's one value in all its rows, or refuse one that varies."""
    filled = column.groupby(names.to_numpy()).transform("first")
    if (differs := (column.notna() & (column != filled)).to_numpy(bool)).any():
        raise DataError(
            what, f" differs within {name_studies(names[differs])}. Give each study one value."
        )
    return filled


@dataclass(frozen=True)
class DoseRows:
    """Rows of doses. `frame` has the user's columns, with the dose as a number.

    `names` has each row's study, and `columns` the numbers that were read for it.
    """

    terms: str
    frame: pd.DataFrame
    names: pd.Index
    dose_name: str
    columns: dict[str, Array]
    selection: RowSelection
    # Sentences for a report's methods.
    preparation: tuple[str, ...] = ()

    @classmethod
    def read(
        cls,
        terms: str,
        data: Data,
        study: Column,
        dose: str,
        specs: Mapping[str, Column],
        selection: RowSelection,
    ) -> DoseRows:
        """Read the chosen rows. `terms` is the right side of a formula, with its tilde."""
        source = as_frame(data)
        kept = inputs.positions_of(selection.subset, source)

        def column(spec: Column, what: str) -> pd.Series:
            return pd.Series(resolve(spec, source, what)).iloc[kept].reset_index(drop=True)

        ids = column(study, "study")
        remedy = "Name it in each of its rows."
        refuse(ids.isna().to_numpy(), source.index[kept], "The study is missing", remedy)
        names = pd.Index(ids.astype(object))
        if selection.labels is not None:
            labels = of_whole_studies(column(selection.labels, "labels"), names, "labels")
            names = _told_apart(labels.astype(object).fillna(ids), names)
        if not isinstance(dose, str) or dose not in source:
            raise DataError(
                "Name the column of the doses, which the formula uses, with ",
                Option("dose"),
                f". The columns are {listing(source.columns, 20)}.",
            )
        frame = source.take(kept).reset_index(drop=True)
        doses, has_categories = doses_of(named(frame, dose, "dose"), pd.factorize(names)[0], names)
        frame[dose] = doses
        formula = scope.parse(terms, frame, selection.environment, False)[0]
        if dose not in formula.moderators:
            raise DataError(
                f"The formula does not use {dose!r}. Add it, or name the doses' column with ",
                Option("dose"),
                ".",
            )
        for name in set(formula.moderators) - {dose}:
            what = f"The moderator {name!r}"
            frame[name] = of_whole_studies(named(frame, name, "the formula"), names, what)
        columns = {
            role: as_numbers(_without_marks(column(spec, role)), Option(role), names)
            for role, spec in specs.items()
        }
        selection = selection._replace(labels=None, subset=None)
        rows = cls(terms, frame, names, dose, columns, selection, (RULE,) * has_categories)
        for role, values in {"dose": doses, **columns}.items():
            rows.refuse(np.isinf(values), Message(Option(role), " is infinite"), "Correct it.")
        return rows

    @property
    def study(self) -> Array:
        """Each row's study, as a code in order of appearance."""
        return pd.factorize(self.names)[0]

    @property
    def dose(self) -> Array:
        """Each row's dose."""
        return self.frame[self.dose_name].to_numpy(float)

    def total(self, values: Array) -> Array:
        """Return, in each row, its study's sum of the values."""
        study = self.study
        return np.bincount(study, values)[study]

    def response(self, code: str) -> Array:
        """Return the left side of a formula, with NaN where a cell is blank or says "ref"."""
        formula = scope.parse(f"{code} ~ 1", self.frame, self.selection.environment, True)[0]
        cells = {
            name: as_numbers(
                _without_marks(named(self.frame, name, "the formula")), repr(name), self.names
            )
            for name in formula.variables
        }
        return np.array(formula.evaluate(pd.DataFrame(cells), self.names)[0])[:, 0]

    def refuse(self, bad: Array, problem: Words, remedy: Words) -> None:
        """Raise if any row is `bad`, and name the studies."""
        if bad.any():
            names = self.names[bad]
            raise RowError(problem, f" in {name_studies(names)}. ", remedy, labels=names)

    def adding(self, **columns: Array) -> DoseRows:
        """Return the rows with further columns."""
        return replace(self, columns=self.columns | columns)

    def take(self, rows: Array) -> DoseRows:
        """Return some of the rows, by a mask or by positions."""
        return replace(
            self,
            frame=self.frame.iloc[rows].reset_index(drop=True),
            names=self.names[rows],
            columns={role: values[rows] for role, values in self.columns.items()},
        )

    def without(self, lacking: Array, what: str) -> DoseRows:
        """Leave out the rows that lack something, or refuse them if the user asked for that."""
        if not lacking.any():
            return self
        if self.selection.missing == "raise" or lacking.all():
            self.refuse(lacking, f"There is no {what}", "Fill it in, or leave out those rows.")
        count = f"{lacking.sum()} row{'s' * int(lacking.sum() > 1)}"
        record("dropped", f"Dropped {count} of {name_studies(self.names[lacking])}: no {what}.")
        return self.take(~lacking)

    def with_moderators(self) -> DoseRows:
        """Leave out the studies that lack a moderator."""
        rows = self
        formula = scope.parse(self.terms, self.frame, self.selection.environment, False)[0]
        for name in filter(self.dose_name.__ne__, formula.moderators):
            rows = rows.without(rows.frame[name].isna().to_numpy(), f"value of {name!r}")
        return rows

    def in_order(self, is_reference: Array) -> DoseRows:
        """Sort each study's rows by dose, its reference first. Leave out those with one dose."""
        rows = self.take(np.lexsort([self.dose, ~is_reference, self.study]))
        first = np.searchsorted(rows.study, rows.study)
        return rows.without(rows.total(rows.dose != rows.dose[first]) == 0, "second dose")

    def by_study(self) -> list[Array]:
        """Return the positions of each study's rows, once they are `in_order`."""
        return np.split(np.arange(len(self.names)), np.flatnonzero(np.diff(self.study)) + 1)

    def evaluated(self, effects: Array, yname: str) -> Studies:
        """Return the rows with the design of the formula, before any reference is subtracted."""
        columns = {**self.columns, "study": self.study}
        chosen = self.selection._replace(labels=self.names, missing="raise")
        studies = inputs.from_formula(self.terms, self.frame, {}, chosen, response=False)
        return replace(studies, y=effects, yname=yname, columns=columns)


def _told_apart(labels: pd.Series, ids: pd.Index) -> pd.Index:
    """Return the labels, with its own identifier after each that several studies have."""
    shared = pd.Series(ids).groupby(labels.to_numpy()).transform("nunique") > 1
    return pd.Index(labels.mask(shared, labels.astype(str) + " (" + ids.astype(str) + ")"))
