"""The likelihood-ratio test between two multilevel models."""

from __future__ import annotations

from typing import cast

import numpy as np
from scipy import linalg, sparse, special

from ...core.groupings import is_within
from ...core.numerics.linalg import Array
from ...core.numerics.maximiser import Restriction
from ...core.numerics.profiling import drop_to
from ...exceptions import DataError
from ...inference.table import METHODS
from ...penalties import MeanBiasPenalty, NoPenalty
from ...results.protocols.fit import Fit
from .core.estimate import MultilevelEstimate
from .core.layout import Layout
from .core.likelihood import MultilevelProblem
from .core.search import MultilevelLikelihood
from .core.terms import Term

_NOT_NESTED = "The fits are not nested. Call this on the larger, with the smaller."


def ratio_test(full: Fit, restricted: Fit) -> tuple[float, float, int]:
    """Return the statistic, p-value and df of nested fits, both under the larger's penalty."""
    estimate = cast(MultilevelEstimate, full.estimate)
    METHODS["profile"].check(estimate)
    problem = estimate.problem
    design = estimate.design
    layout = estimate.problem.layout
    ours, theirs = (
        sparse.diags(m.var) if getattr(m, "cov", None) is None else m.cov
        for m in (full.model, restricted.model)
    )
    same_cov = (
        ours.shape == theirs.shape
        and abs((ours - theirs).tocsr()).max() <= 1e-12 * layout.var.max()
    )
    if (
        not (restricted.family is full.family or "inverse variance" in restricted.family.abilities)
        or not same_cov
        or not full.model._same_effects(restricted.model)
    ):
        raise DataError(
            "compare_lr_test needs two fits to the same effects and sampling covariance. "
            "Check whether missing values dropped rows from only one of them."
        )
    if not design.spans(restricted.studies.exog):
        raise DataError(_NOT_NESTED)
    outside = linalg.null_space(restricted.estimate.design.basis.T @ design.basis, rcond=1e-6)
    rows = outside.T @ design.basis.T @ design.exog
    terms, held = _terms(restricted)
    matches = _matches(layout.terms, problem.held, terms, held)
    df = len(rows) + int(np.isnan(problem.held).sum() - np.isnan(held).sum())
    if df < 1:
        raise DataError(
            "The two fits have equally many parameters, so there is nothing to test."
            if df == 0
            else _NOT_NESTED
        )
    null_held = _as_held(layout, problem.held, held, matches)
    if null_held is not None:
        null = problem
    elif type(estimate.penalty) in (NoPenalty, MeanBiasPenalty):
        smaller = Layout(terms, layout.var, layout.cov, layout.max_block)
        null = MultilevelProblem.of(design, smaller, held, full.studies.y[:, None])
        null_held = held
    else:
        raise DataError("This penalty differs between these structures. Compare their 'reml' fits.")
    restriction = Restriction(rows, np.zeros((len(rows), 1)), null_held[None])
    peak = MultilevelLikelihood(null, estimate.penalty).surface(restriction).maximum(thorough=True)
    statistic = float(drop_to(estimate.loglike, peak, single=True)[0])
    pvalue = special.chdtrc(df, statistic)
    if (
        null is problem
        and df == len(rows) + 1
        and (null_held[np.isnan(problem.held) & layout.is_variance] == 0).any()
    ):
        # Half of the time the estimate of that variance is on the boundary and adds nothing.
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else statistic < 1e-9)) / 2
    return statistic, float(pvalue), df


def _terms(fit: Fit) -> tuple[list[Term], Array]:
    """Return a fit's terms and held values. The main model has one term, for the rows."""
    if isinstance(fit.estimate, MultilevelEstimate):
        return fit.model._layout.terms, fit.model._problem.held
    rows = np.arange(len(fit.studies.y))
    term = Term(rows, 0 * rows, np.zeros(1), "diag", None, np.arange(1), np.arange(0))
    held = np.array([np.nan if fit.estimates_tau2 else fit.results.tau2])
    return ([], held[:0]) if held[0] == 0 else ([term], held)


def _same(a: Array, b: Array) -> bool:
    return is_within(a, b) and is_within(b, a)


def _among(large: Term, small: Term) -> list[int] | None:
    """Which of one term's intercept and slopes the other has; None if it has other effects."""
    if large.covariates is None or small.levels.any():
        return None
    if small.covariates is None:
        return [0] if large.has_intercept else None
    equal = (large.covariates[:, :, None] == small.covariates[:, None]).all(axis=0)
    return equal.argmax(axis=0).tolist() if equal.any(axis=0).all() else None


def _contains(large: Term, small: Term) -> bool:
    if (large.known is None) != (small.known is None):
        return False
    if large.known is not None and not np.array_equal(large.known, small.known):  # type: ignore[arg-type]
        return False
    if large.covariates is not None or small.covariates is not None:
        related = small.size == 1 or small.structure in (large.structure, *large.form.contains)
        return _same(large.groups, small.groups) and related and _among(large, small) is not None
    if small.size == 1 and large.size > 1:
        # A correlation of 1 gives an effect for each group, and of 0 one for each of its levels.
        by_group = _same(large.groups, small.groups) and len(large.correlations) > 0
        return by_group or _same(large.cells, small.groups)
    related = small.structure in (large.structure, *large.form.contains) or large.size <= 2
    return _same(large.groups, small.groups) and _same(large.levels, small.levels) and related


def _matches(
    large: list[Term], large_held: Array, small: list[Term], small_held: Array
) -> list[tuple[Term, Term]]:
    """Return each of the smaller model's terms with one of the larger's that contains it."""
    matches: list[tuple[Term, Term]] = []
    for term in small:
        options = [
            t
            for t in large
            if _contains(t, term) and (t.size > 1 or not any(t is a for a, _ in matches))
        ]
        if not options:
            raise DataError(_NOT_NESTED)
        matches.append((min(options, key=lambda t: t.size), term))
    for term in large:
        large_values = large_held[term.places]
        pairs = [b for a, b in matches if a is term]
        if np.isnan(large_values).all():
            continue
        # What the larger model holds, the smaller must hold too.
        other = np.where(np.isin(term.places, term.variances), 0, large_values)
        if pairs:
            other = (
                small_held[pairs[0].places]
                if len(pairs[0].places) == len(large_values)
                else large_values * np.nan
            )
        if ((large_values != other) & ~np.isnan(large_values)).any():
            raise DataError(_NOT_NESTED)
    return matches


def _as_held(
    layout: Layout, large_held: Array, held: Array, matches: list[tuple[Term, Term]]
) -> Array | None:
    """Return the smaller model as values to hold in the larger, if it can be written so."""
    null_held = np.where(np.isnan(large_held), 0.0, large_held)
    for large, small in matches:
        if large.structure == "diag" and (among := _among(large, small)):
            null_held[large.variances[among]] = held[small.variances]
            continue
        if (large.size, large.structure) != (small.size, small.structure):
            return None
        null_held[large.places] = held[small.places]
    return null_held
