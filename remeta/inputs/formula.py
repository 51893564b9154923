"""Formulas, through patsy."""

from __future__ import annotations

import importlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from ..exceptions import DataError, listing
from ..messages import ForModels
from ..record import record
from . import factors
from .columns import as_numbers, is_number, rows_at
from .types import Labels

# The name of a reference to an object that has none.
UNNAMED = "<unnamed>"
KEEP_NAN = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Reference:
    """A module or function that a saved formula uses, imported only when it is needed."""

    module: str
    name: str = ""

    def load(self) -> Any:
        """Import the module or function."""
        if self.name == UNNAMED:
            raise DataError(
                "The saved file lacks a value that the formula takes from outside the data. "
                "Fit the model again, or pass the design matrix itself with transform=False."
            )
        target = importlib.import_module(self.module)
        for part in filter(None, self.name.split(".")):
            target = getattr(target, part)
        # center, bs and their like go by the name of the class that they wrap.
        if isinstance(target, type) and hasattr(target, "memorize_chunk"):
            return patsy.stateful_transform(target)
        return target


@dataclass
class Formula:
    """A formula, the columns that it reads, and the caller's names that it needs."""

    text: str
    variables: list[str]
    namespace: dict[str, Any]
    moderators: list[str]
    terms: dict[str, tuple[int, int]] = field(default_factory=dict)
    info: Any = None
    # The code that stands for a factor, where that is not the user's wording.
    codes: dict[str, str] = field(default_factory=dict)

    def __deepcopy__(self, memo: dict[int, Any]) -> Formula:
        # patsy's design cannot be copied, and nothing here changes once it is built.
        return self

    @staticmethod
    def names_in(code: str) -> set[str]:
        """Return the names that one factor mentions."""
        return {name for name, _ in factors.names(factors.syntax(code))}

    def evaluate(self, frame: pd.DataFrame, labels: Labels) -> tuple[Any, Any]:
        """Return the response and design matrices of a frame without missing values."""
        data = {name: plain_column(frame[name]) for name in self.variables}
        description = factors.describe(self.text, self.codes)
        if not self.terms:
            factors.guard_size(description.rhs_termlist, len(frame))
        bare = {factor.code for term in description.rhs_termlist for factor in term.factors}
        for name in data:
            if bare & _spellings(name):
                _warn_if_numbers(data[name], name, labels)
            if any(term.name() in _spellings(name) for term in description.lhs_termlist):
                as_numbers(data[name], f"The response {name!r}", labels)
        try:
            names = {
                k: v.load() if isinstance(v, Reference) else v for k, v in self.namespace.items()
            }
            with np.errstate(all="ignore"):
                y, exog = _matrices(description, data, names, len(frame))
        except DataError:
            raise
        except (
            patsy.PatsyError,
            ImportError,
            AttributeError,
            TypeError,
            ValueError,
            KeyError,
        ) as error:
            if isinstance(error.__cause__, DataError):
                raise error.__cause__ from None
            raise DataError(f"The formula {self.text!r} cannot be evaluated. {error}") from error
        if any(factor.type != "numerical" for factor in y.design_info.factor_infos.values()):
            raise DataError(f"The response of {self.text!r} must be numbers, not categories.")
        self.info = exog.design_info
        for factor in factors.patsy_factors(description.rhs_termlist):
            factor.levels_known = True
        self.terms = {k: (s.start, s.stop) for k, s in self.info.term_name_slices.items()}
        return y, exog


def _matrices(
    description: patsy.ModelDesc, data: dict[str, Any], names: dict[str, Any], rows: int
) -> Any:
    """Return the response and the design. A formula without a response gets zeros for one."""
    if not description.lhs_termlist:
        zeros = patsy.Term([patsy.LookupFactor("(none)")])
        description = patsy.ModelDesc([zeros], description.rhs_termlist)
        data = {**data, "(none)": np.zeros(rows)}
    return patsy.dmatrices(description, data, patsy.EvalEnvironment([names]), KEEP_NAN)


def _spellings(name: str) -> set[str]:
    return {name, f"Q({name!r})", f'Q("{name}")'}


def _warn_if_numbers(column: pd.Series, name: str, labels: Labels) -> None:
    if column.dtype != object:
        return
    text = np.array([not _reads_as_number(cell) for cell in column.to_numpy()])
    if text.mean() < 0.5:
        cause = "its numbers are stored as text"
        if text.any():
            cause = f"of {listing(column[text].unique(), 3)} in {rows_at(text, labels)}"
        record(
            "guessed",
            f"Column {name!r} looks numeric but is treated as categories, because {cause}. ",
            ForModels("Convert it with pandas.to_numeric", "Correct it"),
            f", or write C({name}) if categories are meant.",
        )


def _reads_as_number(cell: Any) -> bool:
    try:
        float(str(cell).replace(",", "."))
    except ValueError:
        return False
    return True


def plain_column(
    column: pd.Series,
) -> pd.Series:
    """Return a complete column in a type that patsy reads as it should."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column
    if is_bool_dtype(column.dtype):
        return column.astype(bool)
    if is_numeric_dtype(column.dtype):
        # A year squared overflows a short integer.
        return column.astype(np.int64 if is_integer_dtype(column.dtype) else float)
    if column.dtype.kind in "mM":
        return column
    column = column.astype(object)
    if all(map(is_number, column.to_numpy())):
        return pd.to_numeric(column)
    return column.infer_objects() if isinstance(column.iloc[0], bool) else column
