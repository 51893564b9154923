"""Formulas, through patsy."""

from __future__ import annotations

import ast
import builtins
import copy
import importlib
import types
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import patsy
from pandas.api.types import is_bool_dtype, is_integer_dtype, is_numeric_dtype

from ..core.linalg import Array
from ..exceptions import DataError, DataWarning, listing, warn
from .columns import align, as_frame, as_numbers, is_number, named, rows_at

_KEEP_NAN = patsy.NAAction(NA_types=[])


@dataclass(frozen=True)
class Reference:
    """A module or function that a saved formula uses, imported only when it is needed."""

    module: str
    name: str = ""

    def load(self) -> Any:
        """Import it."""
        found = importlib.import_module(self.module)
        for part in filter(None, self.name.split(".")):
            found = getattr(found, part)
        return found


@dataclass
class Formula:
    """A formula, the columns that it reads, and the caller's names that it needs."""

    text: str
    variables: list[str]
    namespace: dict[str, Any]
    moderators: list[str]
    terms: dict[str, tuple[int, int]] = field(default_factory=dict)
    info: Any = None

    def __deepcopy__(self, memo: dict[int, Any]) -> Formula:
        # patsy's design cannot be copied, and nothing here changes once it is built.
        return self

    @staticmethod
    def names_in(code: str) -> set[str]:
        """The names that one factor mentions."""
        return {name for name, _ in _names(code)}

    def evaluate(self, frame: pd.DataFrame, labels: Any) -> tuple[Any, Any]:
        """The response and design matrices of a frame without missing values."""
        data = {name: _plain(frame[name], trim=True) for name in self.variables}
        description = _describe(self.text)
        bare = {factor.code for term in description.rhs_termlist for factor in term.factors}
        for name in data:
            if bare & _spellings(name):
                _warn_if_numbers(data[name], name, labels)
            if description.lhs_termlist[0].name() in _spellings(name):
                as_numbers(data[name], f"The response {name!r}", labels)
        try:
            names = {
                k: v.load() if isinstance(v, Reference) else v for k, v in self.namespace.items()
            }
            with np.errstate(all="ignore"):
                y, exog = patsy.dmatrices(
                    description, data, patsy.EvalEnvironment([names]), _KEEP_NAN
                )
        except (patsy.PatsyError, ImportError, AttributeError, TypeError, ValueError) as error:
            raise DataError(f"The formula {self.text!r} cannot be evaluated. {error}") from error
        if any(factor.type != "numerical" for factor in y.design_info.factor_infos.values()):
            raise DataError(f"The response of {self.text!r} must be numbers, not categories.")
        self.info = exog.design_info
        self.terms = {k: (s.start, s.stop) for k, s in self.info.term_name_slices.items()}
        return y, exog

    def design(self, data: Any) -> tuple[Array, pd.Index]:
        """The design matrix for new data. Incomplete rows are NaN."""
        if isinstance(data, pd.Series):
            data = data.to_frame() if data.name in self.moderators else data.to_frame().T
        elif isinstance(data, dict) and all(np.ndim(v) == 0 for v in data.values()):
            data = pd.DataFrame([data])
        frame = as_frame(data)
        columns = {name: named(frame, name, "the formula") for name in self.moderators}
        complete = ~frame[self.moderators].isna().to_numpy(dtype=bool).any(axis=1)
        matrix = np.full((len(frame), len(self.info.column_names)), np.nan)
        if not complete.all():
            warn(
                f"No prediction for {rows_at(~complete, frame.index)}: missing values.", DataWarning
            )
        if complete.any():
            plain = {name: _plain(column[complete], trim=False) for name, column in columns.items()}
            table = pd.DataFrame(plain, index=pd.RangeIndex(complete.sum()))
            try:
                matrix[complete] = patsy.build_design_matrices([self.info], table, _KEEP_NAN)[0]
            except patsy.PatsyError as error:
                raise DataError(f"The new data do not fit the formula. {error}") from error
        return matrix, frame.index


def parse(text: str, frame: pd.DataFrame, environment: Any) -> tuple[Formula, dict[str, Any]]:
    """Find what a formula refers to. Also returns the caller's arrays that act as columns."""
    description = _describe(text)
    if len(description.lhs_termlist) != 1:
        raise DataError(f"The formula {text!r} needs one response, as in 'effect ~ 1'.")
    formula, borrowed = Formula(text, [], {}, []), {}
    for position, term in enumerate(description.lhs_termlist + description.rhs_termlist):
        for factor in term.factors:
            for name, role in _names(factor.code):
                if role != "called" and name in frame.columns:
                    named(frame, name, "the formula")
                else:
                    value = _look_up(name, role, frame, environment)
                    if not _is_column(value, len(frame), role):
                        if value is not None:
                            formula.namespace[name] = value
                        continue
                    borrowed[name] = align(value, frame.index, len(frame), name)
                for group in (formula.variables, formula.moderators)[: 2 if position else 1]:
                    if name not in group:
                        group.append(name)
    return formula, borrowed


def _describe(text: str) -> Any:
    if not isinstance(text, str):
        raise DataError(f"The formula must be text, such as 'effect ~ 1', not {text!r}.")
    try:
        return patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        raise DataError(f"The formula {text!r} cannot be read. {error}") from error


def _spellings(name: str) -> set[str]:
    return {name, f"Q({name!r})", f'Q("{name}")'}


def _names(code: str) -> list[tuple[str, str]]:
    """The names in a factor, each "alone", "quoted", "called", an "option" or an "argument"."""
    try:
        tree = ast.parse(code, mode="eval").body
    except SyntaxError as error:
        raise DataError(
            f"{code!r} in the formula is not valid. Write a name with spaces as Q('my name')."
        ) from error
    roles = {id(tree): "alone"}
    found, bound = [], set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call):
            roles[id(node.func)] = "called"
            first = node.args[0] if node.args else None
            if getattr(node.func, "id", "") == "Q" and isinstance(first, ast.Constant):
                found.append((str(first.value), "quoted"))
        elif isinstance(node, ast.keyword):
            roles[id(node.value)] = "option"
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
        elif isinstance(node, ast.Name):
            found.append((node.id, roles.get(id(node), "argument")))
            if isinstance(node.ctx, ast.Store):
                bound.add(node.id)
    return [(name, role) for name, role in found if name not in bound]


def _look_up(name: str, role: str, frame: pd.DataFrame, environment: Any) -> Any:
    """The caller's value for a name, or None if patsy or Python provides it."""
    value = environment.namespace.get(name, np if name == "np" else None)
    provided = name in patsy.builtins.__all__ or hasattr(builtins, name)
    if role in ("alone", "quoted"):
        if not _is_column(value, len(frame), role):
            named(frame, name, "the formula")
    elif value is None or (role == "called" and not callable(value)):
        if not provided and role == "called":
            raise DataError(f"The formula calls {name!r}, which is not defined. Try np.{name}.")
        if not provided:
            named(frame, name, "the formula")
        return None
    return copy.copy(value) if isinstance(value, list | dict | np.ndarray) else value


def _is_column(value: Any, count: int, role: str) -> bool:
    if role == "option" or isinstance(value, types.ModuleType):
        return False
    if isinstance(value, pd.Series):
        return True
    return isinstance(value, np.ndarray | list) and np.ndim(value) == 1 and len(value) == count


def _plain(column: pd.Series, trim: bool) -> pd.Series:
    """A complete column in a type that patsy reads as it should."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype):
        if trim:
            return column.cat.remove_unused_categories()
        column = column.astype(object)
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


def _warn_if_numbers(column: pd.Series, name: str, labels: Any) -> None:
    if column.dtype != object:
        return
    text = np.array([not _reads_as_number(cell) for cell in column.to_numpy()])
    if text.mean() < 0.5:
        cause = "its numbers are stored as text"
        if text.any():
            cause = f"of {listing(column[text].unique(), 3)} in {rows_at(text, labels)}"
        warn(
            f"Column {name!r} looks numeric but is treated as categories, because {cause}. "
            f"Convert it with pandas.to_numeric, or write C({name}) if categories are meant.",
            DataWarning,
        )


def _reads_as_number(cell: Any) -> bool:
    try:
        float(str(cell).replace(",", "."))
    except ValueError:
        return False
    return True
