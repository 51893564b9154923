"""Hypotheses as users write them, and the result of testing one."""

from __future__ import annotations

import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from ..core.estimate import Hypothesis
from ..core.numerics.linalg import Array
from ..core.numerics.parameters import Parameter
from ..exceptions import DataError, listing, suggest
from ..inference.base import TestResult
from ..inputs.columns import align, by_name
from ..inputs.types import Constraints
from . import text


@dataclass(frozen=True, repr=False)
class HypothesisTest:
    """The result of a test.

    Attributes
    ----------
    statistic, pvalue : float
    df : float, tuple or None
        Degrees of freedom: a pair for F, None where the reference distribution has none.
    distribution : str
        What `statistic` is, such as "chi2", "r*" or "t".
    hypothesis, method, alternative : str
    mc_error : float or None
        For resampling, the standard error of `pvalue`; 0 for an exact permutation test.
    reps : int or None
        For resampling, the number of samples.
    note : str
        What the method used, if that is not the fit's own estimate and penalty.
    """

    statistic: float
    pvalue: float
    df: float | tuple[float, ...] | None
    distribution: str
    hypothesis: str
    method: str
    alternative: str = "two-sided"
    mc_error: float | None = None
    reps: int | None = None
    note: str = field(default="", kw_only=True)

    def __repr__(self) -> str:
        parts = [f"{self.distribution} = {text.number(self.statistic)}"]
        if self.df is not None:
            parts.append("df = " + ", ".join(f"{d:.4g}" for d in np.atleast_1d(self.df)))
        parts.append("p " + text.equals_pvalue(self.pvalue))
        if self.mc_error is not None:
            error = f"Monte Carlo error {self.mc_error:.2g}" if self.mc_error else "exact"
            parts.append(f"{error} from {self.reps} samples")
        return (
            f"Test: {self.method}\nNull hypothesis: {self.hypothesis}\n"
            f"Alternative: {self.alternative}\n{', '.join(parts)}"
            + (self.note and f"\n{textwrap.fill(self.note, 78)}")
        )


def report(result: TestResult, hypothesis: str, method: str, alternative: str) -> HypothesisTest:
    """Return a test on a single fit as a `HypothesisTest`."""
    df = tuple(np.ravel(d)[0].item() for d in result.df)
    return HypothesisTest(
        float(result.statistic[0]),
        float(result.pvalue[0]),
        df if len(df) > 1 else next(iter(df), None),
        result.distribution,
        hypothesis,
        method,
        alternative,
        None if result.mc_error is None else float(result.mc_error[0]),
        result.reps,
    )


def constraints(spec: Constraints, model: Any) -> tuple[Array, Array]:
    """Read a hypothesis as ``R @ params == q``."""
    return read(spec, model.exog_names, model._design.p, model._studies.terms)


def read(
    spec: Any, names: list[str], p: int, terms: dict[str, tuple[int, int]]
) -> tuple[Array, Array]:
    """Read constraints on parameters with these `names`, of which the first p are coefficients."""
    if isinstance(spec, str):
        key = spec.strip()
        span = (names.index(key), names.index(key) + 1) if key in names else terms.get(key)
        if span is None and len(recoded := _terms_of_column(key, terms)) == 1:
            span = terms[recoded[0]]
        if span is not None:
            return np.eye(len(names))[slice(*span)], np.zeros(span[1] - span[0])
    elif isinstance(spec, list | tuple) and spec and all(isinstance(item, str) for item in spec):
        matrices, values = zip(*(read(item, names, p, terms) for item in spec), strict=True)
        return np.vstack(matrices), np.concatenate(values)
    if isinstance(spec, str | dict):
        try:
            parsed = patsy.DesignInfo(names).linear_constraint(spec)
        except (patsy.PatsyError, ValueError) as error:
            word = re.split("[=,]", str(spec))[0].strip()
            raise DataError(
                f"The hypothesis {spec!r} cannot be read.{suggest(word, [*names, *terms])} "
                f"Name a term, or write a linear constraint on {listing(names, 20)}."
            ) from error
        return parsed.coefs, parsed.constants[:, 0]

    value: Any
    matrix, value = spec if isinstance(spec, tuple) and len(spec) == 2 else (spec, 0.0)
    if isinstance(matrix, pd.DataFrame) and isinstance(value, pd.Series):
        value = align(value, matrix.index, len(matrix), "q")
    matrix = by_name(matrix, names, "R")
    try:
        matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
        value = np.broadcast_to(np.asarray(value, dtype=float).ravel(), len(matrix))
        valid = matrix.ndim == 2 and matrix.shape[1] in (p, len(names)) and not np.isscalar(spec)
    except (TypeError, ValueError):
        valid = False
    if not valid or not np.isfinite(matrix).all() or not np.isfinite(value).all():
        raise DataError(
            f"A hypothesis is a name, a constraint, or (R, q) with a column of R for each of "
            f"{listing(names[:p], 20)} and a value of q for each row."
        )
    return np.pad(matrix, ((0, 0), (0, len(names) - matrix.shape[1]))), value


def _terms_of_column(column: str, terms: Iterable[str]) -> list[str]:
    """The terms that only recode a column, such as ``C(type, Treatment('p'))`` or ``bs(x, 3)``."""
    name = rf"(?:{re.escape(column)}|Q\((['\"]){re.escape(column)}\1\))"
    recoded = re.compile(rf"(?:(?:C|bs|cr|cc)\()?{name}(?:\)|,(?:[^()]|\([^()]*\))*\))?")
    return [term for term in terms if recoded.fullmatch(term)]


def parse(spec: Constraints, model: Any) -> tuple[Hypothesis, str]:
    """Read a user's hypothesis, and return it with its wording."""
    return convert(*constraints(spec, model), model._parameters)


def convert(matrix: Array, values: Array, parameters: list[Parameter]) -> tuple[Hypothesis, str]:
    """Return the hypothesis ``R @ params == q`` in the form that the methods take."""
    names = [row.name for row in parameters]
    p = sum(row.kind == "coefficient" for row in parameters)
    wording = ", ".join(
        f"{combination(row, names)} = {value + 0:.6g}"
        for row, value in zip(matrix, values, strict=True)
    )
    scaled = matrix / np.maximum(np.abs(matrix).max(axis=0, initial=0), 1e-300)
    if not len(matrix) or np.linalg.matrix_rank(scaled) < len(matrix):
        raise DataError(
            f"The constraints in {wording!r} repeat or contradict each other. Drop one."
        )
    on_variance = matrix[:, p:].any(axis=1)
    null = Hypothesis(matrix[~on_variance, :p], values[~on_variance, None])
    if not on_variance.any():
        return null, wording
    j, *others = np.flatnonzero(matrix[:, p:].any(axis=0)).tolist()
    parameter = parameters[p + j]
    if others or not parameter.testable or matrix[on_variance, :p].any():
        several = sum(row.testable for row in parameters[p:]) > 1
        subject = f"one parameter such as {names[p]}" if several else names[p]
        raise DataError(
            f"{wording!r} cannot be tested: a constraint is either on the coefficients or on "
            f"{subject} alone, as in 'x = 0, {names[p]} = 0.1'."
        )
    value = float((values[on_variance] / matrix[on_variance, p + j])[0])
    low, high = parameter.bounds
    if not low <= value <= high:
        rule = f"It lies between {low:.4g} and {high:.4g}, not outside"
        if high == np.inf:
            rule = f"A {parameter.kind} cannot be negative"
        raise DataError(f"{rule}, as in {wording!r}.")
    return replace(null, tau2=value, component=j, bounds=parameter.bounds), wording


def combination(row: Array, names: list[str]) -> str:
    """Return a weighted sum of parameters, in words."""
    parts = [
        ("- " if weight < 0 else "+ ")
        + ("" if abs(weight) == 1 else f"{abs(weight):.6g} * ")
        + name
        for weight, name in zip(row, names, strict=True)
        if weight
    ]
    return " ".join(parts).removeprefix("+ ") or "0"
