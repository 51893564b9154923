"""Files of format 1 lack a formula's ``levels=`` if that was a pandas object. Work it out again."""

from __future__ import annotations

import ast
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..exceptions import DataError
from . import factors
from .formula import UNNAMED, Reference
from .studies import Studies

_MOST_TRIES = 500


def recover(studies: Studies) -> None:
    """Put back an order of the levels that gives the saved design, if there is one."""
    if (formula := studies.formula) is None:
        return
    lost = {
        k: v for k, v in formula.namespace.items() if isinstance(v, Reference) and v.name == UNNAMED
    }
    orders = {}
    for factor in (
        factors.patsy_factors(factors.describe(formula.text, {}).rhs_termlist) if lost else ()
    ):
        call = factors.syntax(factor.code)
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "C" and call.args:
            columns = [name for name, _ in factors.names(call.args[0]) if name in formula.variables]
            for option in [*call.args[2:], *(k.value for k in call.keywords if k.arg == "levels")]:
                if ast.unparse(option) in lost and len(columns) == 1:
                    orders[ast.unparse(option)] = list(_orders(studies, factor.code, columns[0]))
    if not lost or orders.keys() != lost.keys():
        return
    for choice in itertools.islice(itertools.product(*orders.values()), _MOST_TRIES):
        formula.namespace.update(zip(orders, choice, strict=True))
        try:
            studies.design_info()
        except DataError:
            continue
        return
    formula.namespace.update(lost)


def _orders(studies: Studies, factor: str, name: str) -> Iterator[list[Any]]:
    column = studies.column(name, "the formula")
    levels = list(pd.unique(column))
    positions = [j for j, xname in enumerate(studies.xnames) if factor in xname]
    # Most contrasts name each level but one, in order.
    labels = [
        studies.xnames[j].partition(factor)[2].partition("]:")[0].removesuffix("]")
        for j in positions
    ]
    spelt = {
        f"[{prefix}{level}": level for level in levels for prefix in ("", "T.", "S.", "H.", "D.")
    }
    named = list(dict.fromkeys(spelt[label] for label in labels if label in spelt))
    rest = [level for level in levels if level not in named]
    for place in range(len(named) + 1):
        yield [*named[:place], *rest, *named[place:]]
    # Polynomial contrasts name none, but their first column rises with the levels.
    for j in positions[:1]:
        yield sorted(
            levels, key=lambda level: np.mean(studies.exog[(column == level).to_numpy(), j])
        )
