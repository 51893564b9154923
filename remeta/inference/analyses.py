"""An estimator together with a method, applied to many outcomes at once."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from ..choices import EstimatorName, MethodName
from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import Estimator, as_estimator
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..messages import RIDGE_STRENGTH, Option
from ..penalties import Penalty
from ..priors.tau_prior import prior_of
from .base import Draws
from .table import Method, lookup, tail_of

# A method for the fit's own estimator, or an estimator with a method.
AnalysisChoice: TypeAlias = MethodName | tuple[EstimatorName | Penalty | None, MethodName]
AnalysisChoices: TypeAlias = MethodName | Sequence[AnalysisChoice]

# The usual intervals, and the remedies for few studies that need no resampling.
USUAL: tuple[AnalysisChoice, ...] = (
    ("dl", "wald"),
    ("reml", "wald"),
    ("reml", "knapp-hartung"),
    ("ml", "profile"),
    ("reml", "profile"),
    ("median", "profile"),
    ("ml", "bartlett"),
    ("ml", "skovgaard"),
)


class EstimatorAndMethod(NamedTuple):
    """One way to get from data to an interval."""

    estimator: Estimator
    method: Method


def as_analysis(spec: AnalysisChoice, default: Estimator | str) -> EstimatorAndMethod:
    """Read (estimator, method), or a method alone, which then goes with the `default` estimator."""
    pair = (default, spec) if isinstance(spec, str) else spec
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise DataError(
            f"Give a method's name, or a pair such as ('reml', 'profile'), not {spec!r}."
        )
    estimator, name = pair
    method = name if isinstance(name, Method) else lookup(name)
    # A method that integrates does so under the estimator's prior, if it has one.
    keeps_own = method.prediction and prior_of(getattr(estimator, "penalty", estimator))
    return EstimatorAndMethod(
        as_estimator(estimator if keeps_own else method.refits or estimator), method
    )


def as_analyses(specs: AnalysisChoices, default: Estimator | str) -> list[EstimatorAndMethod]:
    """Read a list of methods or (estimator, method) pairs, and drop repeats."""
    listed = [as_analysis(spec, default) for spec in ([specs] if isinstance(specs, str) else specs)]
    if not listed:
        raise DataError("Name at least one method.")
    return [analysis for j, analysis in enumerate(listed) if analysis not in listed[:j]]


def check_batched(estimator: Estimator, method: Method) -> None:
    """Refuse what works on one fit but not on many at once."""
    if estimator.cross_validates and method.name == "profile":
        raise DataError(
            "A tuned ridge has another penalty in every fit, so it has no batched profile. Use ",
            Option("method", "wald"),
            ", or ",
            RIDGE_STRENGTH,
            ".",
        )


class ContrastInference(NamedTuple):
    """What a method reports on m contrasts of n outcomes. Each is (m, n)."""

    estimate: Array
    se: Array
    pvalue: Array
    ci_lower: Array
    ci_upper: Array


def infer_contrasts(
    estimate: Estimate,
    method: Method,
    rows: Array,
    alpha: float,
    draws: Draws | None = None,
) -> ContrastInference:
    """Return the estimate of each ``row @ beta``, the test that it is 0, and its interval."""
    if method.screen is not None:
        method.check(estimate, interval=True)
        (lower, upper), pvalues = method.screen(estimate, rows, tail_of(alpha, "two-sided"))
    else:
        lower, upper = method.interval(estimate, rows, alpha, draws=draws)
        tests = (method.test(estimate, Hypothesis.single(row), draws=draws) for row in rows)
        pvalues = np.array([test.pvalue for test in tests])
    return ContrastInference(*method.reported(estimate, rows), pvalues, lower, upper)
