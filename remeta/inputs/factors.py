"""The code of a formula's factors: the names in it, and its evaluation by patsy."""

from __future__ import annotations

import ast
import keyword
import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .. import limits
from ..exceptions import DataError
from ..messages import ForModels, Option
from .types import Data

_MOST_COEFFICIENTS: ContextVar[int | None] = ContextVar("most coefficients", default=None)

_Coded = type(patsy.builtins.C([]))


class Factor(patsy.EvalFactor):
    """A factor that keeps the user's wording as its name, whatever code stands for it.

    Its code sees a categorical column with all its categories, in their order. Only the result
    loses those that no study has, because each would be a column of zeros.
    """

    def __init__(self, factor: patsy.EvalFactor, code: str) -> None:
        super().__init__(code, factor.origin if code == factor.code else None)
        self.wording = factor.name()
        self.levels_known = False
        # Told how many columns the factor needs at least, before patsy builds them.
        self.on_size: Callable[[Factor, int], None] | None = None

    def name(self) -> str:
        """Return the factor as the user wrote it."""
        return self.wording

    def eval(self, memorize_state: Any, data: Data) -> Any:
        """Return the factor's values."""
        value = super().eval(memorize_state, data)
        if self.on_size is not None and not self.levels_known:
            self.on_size(self, _width(value))
        if isinstance(value, _Coded):
            return _Coded(self._used(value.data, value.levels), value.contrast, value.levels)
        return self._used(value, None)

    def _used(self, values: Any, levels: Any) -> Any:
        if not isinstance(getattr(values, "dtype", None), pd.CategoricalDtype):
            return values
        if self.levels_known or levels is not None:
            return pd.Series(values).astype(object)
        return pd.Series(values).cat.remove_unused_categories()


def _width(value: Any) -> int:
    cells = value.data if isinstance(value, _Coded) else value
    if np.ndim(cells) != 1:
        return np.shape(cells)[1] if np.ndim(cells) == 2 else 1
    if not isinstance(value, _Coded) and pd.api.types.is_numeric_dtype(
        getattr(cells, "dtype", object)
    ):
        return 1
    return max(pd.Series(cells).nunique() - 1, 1)


@contextmanager
def allowing_coefficients(count: int | None) -> Iterator[None]:
    """Let `count` replace ``limits.MAX_COEFFICIENTS`` within a block, in this thread alone."""
    token = _MOST_COEFFICIENTS.set(count)
    try:
        yield
    finally:
        _MOST_COEFFICIENTS.reset(token)


def check_size(rows: int, columns: int, cause: str) -> None:
    """Refuse a design beyond `limits`."""
    most = _MOST_COEFFICIENTS.get() or limits.MAX_COEFFICIENTS
    if columns > most:
        raise DataError(
            f"The design would have at least {columns:,} coefficients{cause}, beyond the limit of "
            f"{most:,}. A column that names the studies is no moderator: give "
            "it as ",
            Option("labels"),
            " or ",
            Option("random"),
            ". If the design is right, raise ",
            ForModels("remeta.limits.MAX_COEFFICIENTS", Option("max_coefficients")),
            ".",
        )
    if rows * columns > 1e6 * limits.MAX_DESIGN_MILLIONS:
        raise DataError(
            f"The design of {rows:,} by {columns:,}{cause} would take {8e-9 * rows * columns:.1f} "
            "GB. Simplify it, or if there is room raise remeta.limits.MAX_DESIGN_MILLIONS."
        )


def guard_size(terms: list[patsy.Term], rows: int) -> None:
    """Have the factors call `check_size` as soon as their levels are known."""
    widths: dict[Factor, int] = {}

    def record(factor: Factor, width: int) -> None:
        widths[factor] = width
        sizes = {term.name(): math.prod(widths.get(f, 1) for f in term.factors) for term in terms}
        check_size(rows, sum(sizes.values()), f", most for {max(sizes, key=sizes.__getitem__)!r}")

    for factor in patsy_factors(terms):
        factor.on_size = record


def describe(text: str, codes: Mapping[str, str]) -> patsy.ModelDesc:
    """Return the terms of a formula. `codes` replaces the code of some factors."""
    if not isinstance(text, str):
        raise DataError(f"The formula must be text, such as 'effect ~ 1', not {text!r}.")
    try:
        description = patsy.ModelDesc.from_formula(text)
    except (patsy.PatsyError, SyntaxError, AssertionError) as error:
        raise DataError(f"The formula {text!r} cannot be read. {error}") from error
    sides = description.lhs_termlist, description.rhs_termlist
    by_code = {
        f.code: Factor(f, codes.get(f.code, f.code)) for f in patsy_factors([*sides[0], *sides[1]])
    }
    return patsy.ModelDesc(
        *([patsy.Term([by_code[f.code] for f in term.factors]) for term in side] for side in sides)
    )


def patsy_factors(terms: list[patsy.Term]) -> list[Factor]:
    """Return the distinct factors of some terms."""
    return list(dict.fromkeys(factor for term in terms for factor in term.factors))


def syntax(code: str) -> ast.expr:
    """Return the tree of a factor."""
    try:
        return ast.parse(code, mode="eval").body
    except SyntaxError as error:
        remedy = "Write a name with spaces as Q('my name')."
        if word := next(filter(keyword.iskeyword, re.findall(r"\w+", code)), None):
            remedy = f"{word!r} is a keyword of Python, so write that column as Q({word!r})."
        raise DataError(f"{code!r} in the formula is not valid. {remedy}") from error


def roles(tree: ast.expr) -> dict[ast.AST, str]:
    """The nodes that stand "alone", are "called" or name a contrast, or are part of an "option"."""
    by_node: dict[ast.AST, str] = {tree: "alone"}
    for node in ast.walk(tree):
        if isinstance(node, ast.keyword):
            by_node.setdefault(node.value, "option")
        elif isinstance(node, ast.Call):
            by_node[node.func] = "called"
            if getattr(node.func, "id", "") == "C":
                by_node.update(dict.fromkeys(node.args[1:], "option"))
                contrasts = [
                    *node.args[1:2],
                    *(k.value for k in node.keywords if k.arg == "contrast"),
                ]
                by_node.update(
                    {
                        c: "called"
                        for c in contrasts
                        if getattr(c, "id", "") in patsy.builtins.__all__
                    }
                )
    return by_node


def names(tree: ast.expr) -> list[tuple[str, str]]:
    """Return the names in a factor, each with its role, or as "quoted" or an "argument"."""
    role = roles(tree)
    with_roles = []
    bound = set()
    for node in ast.walk(tree):
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("Q", "_Q"):
            with_roles += [
                (str(a.value), "quoted") for a in node.args[:1] if isinstance(a, ast.Constant)
            ]
        elif isinstance(node, ast.arg):
            bound.add(node.arg)
        elif isinstance(node, ast.Name):
            with_roles.append((node.id, role.get(node, "argument")))
            if isinstance(node.ctx, ast.Store):
                bound.add(node.id)
    return [pair for pair in with_roles if pair[0] not in bound]
