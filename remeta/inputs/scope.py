"""Find what each name in a formula refers to: a column, or something of the caller's."""

from __future__ import annotations

import ast
import builtins
import copy
import re
import types
from typing import Any, cast

import numpy as np
import pandas as pd
import patsy

from ..exceptions import DataError
from . import factors
from .columns import align, labelled, named
from .formula import Formula
from .splines import rcs

# R's functions for formulas, and what takes their place.
_FROM_R = {
    "factor": "C(x) for a factor",
    "relevel": "C(x, Treatment('level')) to choose the reference level",
    "ordered": "C(x, Poly) for an ordered factor",
    "poly": "x + I(x**2) for a polynomial",
    "ns": "rcs(x, 3) or cr(x, df=3, constraints='center') for a natural spline",
    "ifelse": "np.where(condition, a, b)",
    "c": "a list, as in [1, 2]",
}


def parse(
    text: str, frame: pd.DataFrame, environment: patsy.EvalEnvironment, response: bool
) -> tuple[Formula, dict[str, Any]]:
    """Read a formula. Also returns the caller's arrays that act as columns of `frame`."""
    _refuse_dotted(text, frame, environment)
    description = factors.describe(text, {})
    if description.lhs_termlist and not response:
        raise DataError(f"The counts are the response, so write {text!r} without one, as in '~ 1'.")
    if len(description.lhs_termlist) != response:
        raise DataError(f"The formula {text!r} needs one response, as in 'effect ~ 1'.")
    scope = _Scope(Formula(text, [], {}, []), frame, environment)
    trees = []
    for side in (description.lhs_termlist, description.rhs_termlist):
        for factor in factors.patsy_factors(side):
            trees.append((factor.code, scope.read(factor.code, side is description.rhs_termlist)))
    for code, tree in trees:
        scope.unshadow(tree)
        if (rewritten := ast.unparse(tree)) != ast.unparse(factors.syntax(code)):
            scope.formula.codes[code] = rewritten
    return scope.formula, scope.borrowed


class _Scope(ast.NodeTransformer):
    """Fills in a `Formula`, and evaluates at once what it takes from objects such as ``D.x``."""

    def __init__(
        self, formula: Formula, frame: pd.DataFrame, environment: patsy.EvalEnvironment
    ) -> None:
        self.formula = formula
        self.frame = frame
        self.outside = environment.namespace
        self.borrowed: dict[str, Any] = {}
        self.roles: dict[ast.AST, str] = {}

    def read(self, code: str, moderator: bool) -> ast.expr:
        """Record the names of a factor, and return its tree."""
        tree = factors.syntax(code)
        formula = self.formula
        self.roles = factors.roles(tree)
        tree = self.visit(tree)
        for name, role in factors.names(tree):
            if role != "called" and name in self.frame.columns:
                named(self.frame, name, "the formula")
            elif role == "called" or name not in self.borrowed:
                value = (
                    formula.namespace[name]
                    if name in formula.namespace
                    else self._look_up(name, role)
                )
                if not self._take(name, name, value, role):
                    continue
            for group in (formula.variables, formula.moderators)[: 1 + moderator]:
                if name not in group:
                    group.append(name)
        return tree

    def unshadow(self, tree: ast.expr) -> None:
        """Rename the functions and contrasts that a column of the same name would hide."""
        for node, role in factors.roles(tree).items():
            if (
                role == "called"
                and isinstance(node, ast.Name)
                and node.id in self.formula.variables
            ):
                space = self.formula.namespace
                provided = getattr(patsy.builtins, node.id, getattr(builtins, node.id, None))
                space[f"_{node.id}"] = space.get(node.id, provided)
                node.id = f"_{node.id}"

    def visit(self, node: ast.AST) -> Any:
        if not isinstance(node, ast.expr) or not self._is_lookup(node):
            return self.generic_visit(node)
        text = ast.unparse(node)
        alias = f"_value{len(self.formula.namespace)}"
        try:
            value = eval(text, {"np": np}, self.outside)
        except Exception as error:
            raise DataError(f"{text} in the formula cannot be evaluated: {error!r}.") from error
        if self._take(text, alias, value, self.roles.get(node, "argument")):
            return factors.syntax(f"Q({text!r})")
        return factors.syntax(alias)

    def _is_lookup(self, node: ast.expr) -> bool:
        """Return whether attributes, items and methods lead here from an object of the caller's."""
        root = node
        while isinstance(root, ast.Attribute | ast.Subscript | ast.Call):
            root = root.func if isinstance(root, ast.Call) else root.value
        if root is node or not isinstance(root, ast.Name) or self.roles.get(node) == "called":
            return False
        value = self.outside.get(root.id)
        if value is None or callable(value) or isinstance(value, types.ModuleType):
            return False
        return all(
            name not in self.frame.columns
            and (name == "np" or name in self.outside or hasattr(builtins, name))
            and not self._is_column(self.outside.get(name), self.roles.get(node, role))
            for name, role in factors.names(node)
        )

    def _take(self, text: str, alias: str, value: Any, role: str) -> bool:
        """Keep a value of the caller's, and return whether it is a column."""
        if self._is_column(value, role):
            self.borrowed[text] = align(value, self.frame.index, len(self.frame), text)
            return True
        whole = isinstance(value, pd.DataFrame) and len(value) == len(self.frame)
        if whole and role != "option" and not value.index.equals(self.frame.index):
            raise DataError(
                f"The rows of {text} in the formula are not those of the data, or not in their "
                "order. Put its columns into the data, and name them."
            )
        if value is not None:
            mutable = list | dict | set | np.ndarray | pd.Series | pd.DataFrame
            self.formula.namespace[alias] = (
                copy.copy(value) if isinstance(value, mutable) else value
            )
        return False

    def _look_up(self, name: str, role: str) -> Any:
        """Return the caller's value for a name, or None if patsy or Python provides it."""
        value = self.outside.get(name, {"np": np, "rcs": rcs}.get(name))
        provided = name in patsy.builtins.__all__ or hasattr(builtins, name)
        if role in ("alone", "quoted"):
            if not self._is_column(value, role):
                named(self.frame, name, "the formula")
        elif value is None or (role == "called" and not callable(value)):
            if not provided and role == "called":
                raise DataError(
                    f"The formula calls {name!r}, which is not defined. {_instead(name)}"
                )
            if not provided:
                named(self.frame, name, "the formula")
            return None
        return value

    def _is_column(self, value: Any, role: str) -> bool:
        if role in ("option", "called") or isinstance(value, types.ModuleType):
            return False
        if isinstance(value := labelled(value), pd.Series):
            return True
        listed = np.ndarray | list | pd.Index | pd.api.extensions.ExtensionArray
        return (
            isinstance(value, listed)
            and np.ndim(cast(Any, value)) == 1
            and len(value) == len(self.frame)
        )


def _refuse_dotted(text: str, frame: pd.DataFrame, environment: patsy.EvalEnvironment) -> None:
    """Refuse a name with a dot, which R allows, but which Python reads as an attribute."""
    code = re.sub(r"'[^']*'|\"[^\"]*\"", "", text)
    for match in re.finditer(r"(?<![\w.])([^\W\d]\w*)(?:\.\w+)+", code):
        if match[0] == "as.factor":
            raise DataError(f"The formula calls 'as.factor', which is R's. {_instead('factor')}")
        is_callers = match[1] not in frame.columns and match[1] in environment.namespace
        if match[0] in frame.columns and not is_callers:
            raise DataError(
                f"A formula reads the dot in {match[0]!r} as Python does. Write Q({match[0]!r}) "
                "for that column."
            )


def _instead(function: str) -> str:
    """Return what to write for a function that a formula does not know."""
    if function in _FROM_R:
        return f"Write {_FROM_R[function]}."
    if hasattr(np, function):
        return f"Try np.{function}."
    return "Define it where you build the model, or compute the column first."
