"""The penalised likelihood at given theta, with the coefficients profiled out.

With r the residuals, V = (X'WX)⁻¹ and G[j] the derivative of the covariance in theta[j]:

    score[j] = (r'W G[j] W r - tr(W G[j])) / 2,   information[j, k] = tr(W G[j] W G[k]) / 2.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ....core.numerics.design import DesignMatrix
from ....core.numerics.linalg import Array
from ....exceptions import DataError
from .layout import Layout
from .solver import flip, second_trace_change


@dataclass(frozen=True)
class MultilevelProblem:
    """The effects of n outcomes that share a design and random terms.

    n outcomes, as (n, K) residuals from the (n, p) coefficients `origin`, in the layout's order.
    The model's own parameters are where the (M,) `held` is NaN. Under a hypothesis, ``rows @ coef``
    has the (n, r) `values`.
    """

    design: DesignMatrix
    layout: Layout
    held: Array
    basis: Array
    y: Array
    origin: Array
    rows: Array | None = None
    values: Array | None = None

    @classmethod
    def of(cls, design: DesignMatrix, layout: Layout, held: Array, y: Array) -> MultilevelProblem:
        """Set up (K, n) effects."""
        basis = np.ascontiguousarray(design.basis[layout.order].T)
        y = y[layout.order].T
        origin = y @ basis.T
        return cls(design, layout, held, basis, y - origin @ basis, origin)

    def take(self, index: Array) -> MultilevelProblem:
        values = None if self.values is None else self.values[index]
        return MultilevelProblem(
            self.design,
            self.layout,
            self.held,
            self.basis,
            self.y[index],
            self.origin[index],
            self.rows,
            values,
        )

    def constrained(self, rows: Array, values: Array) -> MultilevelProblem:
        """Return the problem under ``rows @ beta == values``, with (r, n) values."""
        if not len(rows):
            return self
        rows, values = self.design.constraint(rows, values)
        return replace(self, rows=rows, values=np.broadcast_to(values.T, (len(self.y), len(rows))))


class GeneralisedFit:
    """Generalised least squares at (n, M) theta. It is also what a `Penalty` sees.

    Derivatives have the parameters first, (M, n), so that a penalty's arithmetic broadcasts.
    """

    def __init__(self, problem: MultilevelProblem, theta: Array) -> None:
        self.problem = problem
        self.theta = theta
        self.free = np.flatnonzero(np.isnan(problem.held))
        self.solver = problem.layout.at(theta)
        p = problem.design.p
        data = np.empty((len(theta), p + 1, problem.design.k))
        data[:, :p] = problem.basis
        data[:, p] = problem.y
        self.weighted = self.solver.solve(data)
        self._gram = self.weighted @ flip(data)
        self.inverse = np.linalg.inv(self._gram[:, :p, :p])
        shift = self.inverse @ self._gram[:, :p, p:]
        if problem.rows is not None and problem.values is not None:
            gap = (problem.values - problem.origin @ problem.rows.T)[
                :, :, None
            ] - problem.rows @ shift
            spread = self.inverse @ problem.rows.T
            shift = shift + spread @ np.linalg.solve(problem.rows @ spread, gap)
        self.coef = problem.origin + shift[:, :, 0]
        self.resid = problem.y - shift[:, :, 0] @ problem.basis
        # From here on the last of the weighted columns is the residual.
        self.weighted[:, p:] -= flip(shift) @ self.weighted[:, :p]
        self._traces: list[Array] = []

    def traces(self, order: int) -> Array:
        """Return one of the traces of `Solver.traces`."""
        if len(self._traces) <= order:
            self._traces = self.solver.traces(max(order, 1))
        return self._traces[order]

    @cached_property
    def forms(self) -> Array:
        """[X r]' W G[j] W [X r], shape (M, n, p + 1, p + 1); 0 where the model holds theta[j]."""
        forms = np.zeros((self.theta.shape[1], *self._gram.shape))
        left = set(self.free.tolist())
        n, q, k = self.weighted.shape
        for term, summing in self.problem.layout.by_cell:
            # All of a term's parameters share the cross products of its cells' sums.
            sums = (summing @ self.weighted.reshape(-1, k).T).reshape(term.count, term.size, n, q)
            sums = sums.transpose(2, 0, 1, 3).reshape(n, term.count, -1)
            products = (flip(sums) @ sums).reshape(n, term.size, q, term.size, q)
            for j, slope in zip(term.places.tolist(), term.covariance(self.theta)[1], strict=True):
                if j in left:
                    forms[j] = np.einsum("...ab,...aibj->...ij", slope, products)
                    left.remove(j)
        for j in left:
            forms[j] = self.solver.times(j, self.weighted) @ flip(self.weighted)
        return forms

    def rss(self) -> Array:
        return np.einsum("nk,nk->n", self.weighted[:, -1], self.resid)

    def loglike(self) -> Array:
        return -0.5 * (self.traces(0) + self.rss() + self.problem.design.k * np.log(2 * np.pi))

    def score(self) -> Array:
        return 0.5 * (self.forms[:, :, -1, -1] - self.traces(1).T)

    def _own(self, square: Array) -> Array:
        return square[:, self.free[:, None], self.free]

    def information(self) -> Array:
        """Return the expected information for the model's own parameters, (n, m, m)."""
        return self._own(self.traces(2)) / 2

    def restricted_information(self) -> Array:
        """Return the restricted information, which has P = W - WXVX'W in the place of W."""
        factor = self.weighted[:, :-1]
        moved = [self.solver.times(j, factor) for j in self.free.tolist()]
        return (
            self.information() + second_trace_change(self.solver, moved, factor, self.inverse) / 2
        )

    def log_det(self) -> Array:
        return np.linalg.slogdet(self._gram[:, :-1, :-1])[1] + self.problem.design.log_det_shift

    def log_det_slope(self) -> Array:
        return -np.einsum("nab,jnab->jn", self.inverse, self.forms[:, :, :-1, :-1])

    def log_information(self) -> Array:
        return np.linalg.slogdet(2 * self.information())[1]

    def log_information_slope(self) -> Array:
        layout = self.problem.layout
        held = self.problem.held
        linear = not any(
            t.form.heteroscedastic and held[t.correlations].any() for t in layout.terms
        )
        slope = np.zeros(self.theta.shape[::-1])
        if linear:
            third = self.traces(3)[:, self.free[:, None], self.free]
            return -np.einsum("njk,njkl->ln", np.linalg.inv(self.information()), third)
        # Under a held correlation the covariance bends with the variances. Take a difference.
        for j in self.free:
            step = 1e-4 * self.theta[:, j]
            up, down = (
                GeneralisedFit(
                    self.problem, self.theta + s * step[:, None] * (np.arange(layout.size) == j)
                )
                for s in (1, -1)
            )
            slope[j] = (up.log_information() - down.log_information()) / (2 * step)
        return slope

    # The rest serves the ridge and users' penalties, in a model with one free variance.

    @property
    def tau2(self) -> Array:
        return self.theta[:, self.free].sum(axis=1)

    def at(self, tau2: Array) -> GeneralisedFit:
        return GeneralisedFit(
            self.problem, np.where(np.isnan(self.problem.held), tau2[:, None], self.theta)
        )

    def smallest_variance(self) -> Array:
        return np.full(len(self.theta), self.problem.layout.var.min())

    @property
    def weights(self) -> Array:
        weights = self.solver.solve(np.ones((1, 1, self.problem.design.k)))
        return weights[:, 0, self.problem.layout.position].T

    def weight_sum(self, power: int = 1) -> Array:
        if power > 3:
            raise DataError("Here weight_sum goes up to the power 3.")
        return self.traces(power)[(slice(None), *[self.free[0]] * power)]

    def log_det_curvature(self) -> Array:
        return 2 * (self.information() - self.restricted_information())[:, 0, 0]


def scaled_inverse(matrices: Array) -> Array:
    """Return pseudo-inverses that do not depend on the parameters' units."""
    size = np.sqrt(np.abs(np.einsum("njj->nj", matrices)))
    scale = np.divide(1, size, out=np.zeros_like(size), where=size > 0)
    outer = scale[:, :, None] * scale[:, None]
    return np.linalg.pinv(matrices * outer, 1e-12, hermitian=True) * outer
