"""Choose the cheapest way to store the covariance of the rows."""

from __future__ import annotations

import itertools
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ....core.groupings import connected, is_within
from ....core.numerics.linalg import Array
from ....exceptions import DataError
from ....messages import Option
from .blocks import Blocks, by_size, gather
from .crossed import Crossed
from .nested import Nested
from .terms import Term

# Dense linear algebra does about this many operations while NumPy touches one number.
_BLAS_SPEED = 30


def too_large(size: int, limit: int) -> DataError:
    """Return the error for a dense block beyond the limit."""
    return DataError(
        f"This needs a dense matrix of about {size:,} by {size:,}, beyond ",
        Option("max_block", limit),
        f". Each copy takes {8 * size**2 / 1e9:.2g} GB, and a fit holds several for each variance. "
        "Raise ",
        Option("max_block"),
        " if there is room, or simplify the dependence.",
    )


class _Plan(NamedTuple):
    """How a covariance is split among the solvers.

    `labels` names the blocks of the `inner` terms, or is None if those are nested intercepts.
    """

    work: float
    largest: int
    inner: list[Term]
    crossed: list[Term]
    labels: Array | None


class Layout:
    """The terms and the sampling covariance, which is `var` alone if `cov` is None.

    Solvers take their rows in `order`. `work` is the cost of one, in about the cost of one row.
    """

    def __init__(
        self, terms: list[Term], var: Array, cov: sparse.csr_matrix | None, max_block: int
    ) -> None:
        self.terms = terms
        self.var = var
        self.cov = cov
        self.max_block = max_block
        self.size = sum(len(term.places) for term in terms)
        self._centred: dict[tuple[int, ...], Layout] = {}
        plan = self._choose()
        self.work = plan.work
        rest: Nested | Blocks
        if plan.labels is None:
            self.order = np.lexsort([np.arange(len(var)), *(term.groups for term in plan.inner)])
            rest = Nested([term.take(self.order) for term in plan.inner], var[self.order])
        else:
            stacks = by_size(plan.labels)
            self.order = np.concatenate([rows.ravel() for rows in stacks])
            rest = Blocks(plan.inner, var, cov, stacks)
        crossed = [term.take(self.order) for term in plan.crossed]
        self.at = (Crossed(crossed, rest) if crossed else rest).at

    def _choose(self) -> _Plan:
        plans = [self._plan(self.terms)]
        if plans[0].labels is not None:
            fixed = [term for term in self.terms if not term.is_intercept]
            plain = [term for term in self.terms if term.is_intercept and term.known is None]
            choices = [[t for t in plain if is_within(t.groups, outer.groups)] for outer in plain]
            plans += [self._plan(fixed + choice) for choice in [[], *choices]]
        if not (allowed := [plan for plan in plans if plan.largest <= self.max_block]):
            raise too_large(min(plan.largest for plan in plans), self.max_block)
        return min(allowed, key=lambda plan: plan.work)

    def _plan(self, inner: list[Term]) -> _Plan:
        k = len(self.var)
        inner = sorted(inner, key=lambda term: -term.count)
        crossed = [term for term in self.terms if not any(term is other for other in inner)]
        plain = self.cov is None and all(term.is_intercept and term.known is None for term in inner)
        labels = None
        work = float(k)
        largest = 1
        if not (plain and all(is_within(a.groups, b.groups) for a, b in itertools.pairwise(inner))):
            labels = connected(k, [term.linked for term in inner], self.cov)
            sizes = np.bincount(labels).astype(float)
            work = float(sizes**2 @ (1 + sizes / _BLAS_SPEED))
            largest = int(sizes.max())
        if q := sum(term.count for term in crossed):
            work += q * (k + q) * (1 + q / _BLAS_SPEED / 4)
            largest = max(largest, q, int(np.sqrt(q * k / 4)))
        return _Plan(work, largest, inner, crossed, labels)

    @cached_property
    def position(self) -> Array:
        """Where a solver has each row."""
        return np.argsort(self.order)

    @cached_property
    def is_variance(self) -> Array:
        return np.arange(self.size) < sum(len(term.variances) for term in self.terms)

    @cached_property
    def units(self) -> Array:
        """For each variance, where it starts to matter: the variance of a typical group's mean."""
        units = np.ones(self.size)
        for term in self.terms:
            if term.covariates is not None:
                precisions = (np.bincount(term.groups, x**2 / self.var) for x in term.covariates.T)
                units[term.variances] = [
                    1 / np.median(precision[precision > 0]) for precision in precisions
                ]
                continue
            precision = np.bincount(term.cells if term.size < 100 else term.groups, 1 / self.var)
            units[term.variances] = 1 / np.median(precision[precision > 0])
        return units

    @cached_property
    def shares(self) -> Array:
        """The weight of each of `linear` in a row's variance, averaged over the rows."""
        shares = np.zeros(self.size)
        for term in self.terms:
            if term.covariates is not None:
                shares[term.places] = term.loadings(term.covariates).mean(axis=0)
            elif len(term.variances) > 1:
                shares[term.variances] = np.bincount(term.levels) / len(self.var)
            else:
                shares[term.variances] = 1
        return shares

    def linear(self, theta: Array) -> Array:
        """Return (n, M) theta with covariances for the slopes' correlations, so that all add."""
        linear = theta.copy()
        for term in self.terms:
            if term.covariates is not None and len(term.correlations):
                a, b = np.triu_indices(term.size, 1)
                linear[:, term.correlations] = term.covariance(theta)[0][:, a, b]
        return linear

    def linear_slopes(self, theta: Array) -> Array:
        """Return the (n, M, M) derivatives of `linear`, with those in each of theta last."""
        slopes = np.tile(np.eye(self.size), (len(theta), 1, 1))
        for term in self.terms:
            if term.covariates is not None and len(term.correlations):
                a, b = np.triu_indices(term.size, 1)
                for j, slope in zip(term.places, term.covariance(theta)[1], strict=True):
                    slopes[:, term.correlations, j] = slope[:, a, b]
        return slopes

    def centred(self, held: Array) -> tuple[Layout, list[tuple[Term, Array]]]:
        """An equivalent layout with centred covariates, and the terms that moved, with their means.

        An intercept far from the data is all but determined by the slopes, which a search cannot
        follow. It can move where none of its own parameters is `held`.
        """
        moved = [
            (term, term.covariates.mean(axis=0))
            for term in self.terms
            if term.covariates is not None
            and term.has_intercept
            and term.structure == "un"
            and np.isnan(held[[term.variances[0], *term.correlations[: term.size - 1]]]).all()
        ]
        if not moved:
            return self, moved
        key = tuple(int(term.variances[0]) for term, _ in moved)
        if key not in self._centred:
            shifted = {
                id(term): replace(term, covariates=term.covariates - np.append(0, mean[1:]))
                for term, mean in moved
            }
            terms = [shifted.get(id(term), term) for term in self.terms]
            self._centred[key] = Layout(terms, self.var, self.cov, self.max_block)
        return self._centred[key], moved

    @cached_property
    def by_cell(self) -> list[tuple[Term, sparse.csr_matrix]]:
        """Each term with levels and independent groups, and what sums a solver's rows by cell."""
        return [
            (term, term.design[self.order].T.tocsr())
            for term in self.terms
            if term.size > 1 and term.known is None and term.count * term.size <= 4 * len(self.var)
        ]

    def dense(self, theta: Array, rows: Array) -> Array:
        """Return the covariance of some rows, at one (M,) theta."""
        if len(rows) > self.max_block:
            raise too_large(len(rows), self.max_block)
        total = np.diag(self.var[rows]) if self.cov is None else self.cov[rows][:, rows].toarray()
        for term in self.terms:
            term_part = term.expand(term.covariance(theta[None])[0], rows[None])
            total += term.link(term.groups[rows]) * term_part[0, 0]
        return total

    def sampling_rows(self, rows: slice) -> Array:
        """Return some rows of the sampling covariance."""
        whole = sparse.diags(self.var, format="csr") if self.cov is None else self.cov
        return whole[rows].toarray()

    def draw(self, theta: Array, rng: np.random.Generator, n: int) -> Array:
        """Draw random effects plus sampling errors, (K, n)."""
        draws = rng.standard_normal((len(self.var), n))
        if self.cov is None:
            draws *= np.sqrt(self.var)[:, None]
        else:
            for rows in by_size(connected(len(self.var), [], self.cov)):
                draws[rows] = np.linalg.cholesky(gather(self.cov, rows)) @ draws[rows]
        for term in self.terms:
            effects = _root(term.covariance(theta[None])[0][0]) @ rng.standard_normal(
                (term.count, term.size, n)
            )
            if term.known is not None:
                effects = np.tensordot(_root(term.known), effects, 1)
            draws += term.design @ effects.reshape(-1, n)
        return draws


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))
