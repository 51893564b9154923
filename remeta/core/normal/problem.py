"""A batch of meta-regressions, and its weighted fit at given values of tau2."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.design import DesignMatrix
from ..numerics.linalg import Array, apply, dot, invert, product, restricted, trace


@dataclass(frozen=True)
class Problem:
    """The effects and variances of n outcomes that share a design.

    Attributes
    ----------
    y : (K, n)
        The effects less ``basis @ origin``, so that a large mean costs no digits.
    var : (K, n)
        Within-study variances. A study that is left out has infinite variance: weight zero.
    origin : (p, n)
    count, min_var : (n,)
        The number of studies present, and their smallest variance.
    present : (K, n) or None
        None when no study is left out.
    rows : (m, p) or None
        A constraint: the coefficients may not move from `origin` along these rows.
    """

    design: DesignMatrix
    y: Array
    var: Array
    origin: Array
    count: Array
    min_var: Array
    present: Array | None = None
    rows: Array | None = None

    @classmethod
    def of(cls, design: DesignMatrix, y: Array, var: Array) -> Problem:
        """Set up effects and variances that broadcast to (K, n)."""
        if y.shape != var.shape:
            y, var = (np.ascontiguousarray(a) for a in np.broadcast_arrays(y, var))
        basis = design.basis
        if var.max() < np.inf:
            origin = np.dot(basis.T, y)
            count = np.full(y.shape[1], design.k)
            return cls(design, y - np.dot(basis, origin), var, origin, count, var.min(axis=0))
        present = var < np.inf
        y = np.where(present, y, 0.0)
        origin = apply(invert(design.gram(present.astype(float)))[0], np.dot(basis.T, y))
        centred = (y - np.dot(basis, origin)) * present
        return cls(design, centred, var, origin, present.sum(axis=0), var.min(axis=0), present)

    @property
    def n(self) -> int:
        return self.y.shape[1]

    @property
    def df_resid(self) -> Array:
        return self.count - self.design.p

    @property
    def effects(self) -> Array:
        """The effects as they were given."""
        return self.y + np.dot(self.design.basis, self.origin)

    def masked(self, values: Array, fill: float = 0.0) -> Array:
        """(K, n) values, with `fill` for the studies that are left out."""
        return values if self.present is None else np.where(self.present, values, fill)

    def take(self, index: Array) -> Problem:
        """Return the outcomes at `index`, which may repeat."""
        return Problem(
            self.design,
            self.y.take(index, axis=1),
            self.var.take(index, axis=1),
            self.origin.take(index, axis=1),
            self.count[index],
            self.min_var[index],
            None if self.present is None else self.present.take(index, axis=1),
            self.rows,
        )

    def constrained(self, rows: Array, values: Array) -> Problem:
        """Return the problem under ``rows @ coef == values``, from `DesignMatrix.constraint`."""
        move = np.dot(rows.T, values - np.dot(rows, self.origin))
        y = self.masked(self.y - np.dot(self.design.basis, move))
        origin = self.origin + move
        return Problem(
            self.design, y, self.var, origin, self.count, self.min_var, self.present, rows
        )


class LeastSquares:
    """The fit of a `Problem` with given (K, n) weights.

    Attributes
    ----------
    inverse : (p, p, n)
        The inverse of X'WX for the whole design, even under a constraint.
    cov : (p, p, n)
        The same, for the directions in which the coefficients are free.
    resid, weighted_resid : (K, n)
    """

    def __init__(self, problem: Problem, weights: Array) -> None:
        self.problem = problem
        self.weights = weights
        design = problem.design
        self._powers = {1: weights}
        self._grams = {1: design.gram(weights)}
        self.inverse, self._pivots = invert(self._grams[1])
        self.cov = self.inverse
        if problem.rows is not None:
            self.cov = self.inverse - restricted(self.inverse, problem.rows)
        work = weights * problem.y
        self.shift = apply(self.cov, np.dot(design.basis.T, work))
        fitted = np.dot(design.basis, self.shift)
        self.resid = np.subtract(problem.y, fitted, out=fitted)
        self.weighted_resid = np.multiply(weights, self.resid, out=work)

    @property
    def coef(self) -> Array:
        """The (p, n) coefficients of the design's basis."""
        return self.problem.origin + self.shift

    def power(self, k: int) -> Array:
        """Return the weights to the power k."""
        if k not in self._powers:
            self._powers[k] = self.power(k - 1) * self.weights
        return self._powers[k]

    def weight_sum(self, power: int = 1) -> Array:
        """Return the sum of the weights to a power."""
        if power > 2:
            return dot(self.power(power - 1), self.weights)
        return np.dot(self.problem.design.ones, self.power(power))

    def gram(self, power: int = 1) -> Array:
        """Return X' W^power X."""
        if power not in self._grams:
            self._grams[power] = self.problem.design.gram(self.power(power))
        return self._grams[power]

    def rss(self) -> Array:
        """Return the weighted residual sum of squares."""
        return dot(self.weighted_resid, self.resid)

    def log_det(self) -> Array:
        """Return log det X'WX, for the user's X."""
        return np.log(self._pivots).sum(axis=0) + self.problem.design.log_det_shift

    def log_det_slope(self) -> Array:
        return -trace(self.inverse, self.gram(2))

    def log_det_curvature(self) -> Array:
        ratio = product(self.inverse, self.gram(2))
        return 2 * trace(self.inverse, self.gram(3)) - trace(ratio, ratio)

    def log_information(self) -> Array:
        return np.log(self.weight_sum(2))

    def log_information_slope(self) -> Array:
        return -2 * self.weight_sum(3) / self.weight_sum(2)

    def residual_trace(self) -> Array:
        """Return the trace of W - WX (X'WX)^-1 X'W."""
        return self.weight_sum() + self.log_det_slope()

    def squared_trace(self) -> Array:
        """Return the trace of P², where P = W - WX (X'WX)^-1 X'W."""
        # One dominant study cancels in the difference. The trace of P bounds what is left.
        first = np.maximum(self.residual_trace(), 1e-15 * self.weight_sum()) ** 2
        return np.clip(
            self.weight_sum(2) - self.log_det_curvature(), first / self.problem.df_resid, first
        )

    def spread(self, variances: Array) -> Array:
        """Return X'W diag(variances) WX."""
        return self.problem.design.gram(self.power(2) * self.problem.masked(variances))

    def sandwich(self, variances: Array) -> Array:
        """Return the covariance of the coefficients if the effects have these (K, n) variances."""
        return product(product(self.inverse, self.spread(variances)), self.inverse)


class WeightedFit(LeastSquares):
    """The fit with weights ``1 / (var + tau2)``, and the likelihood there."""

    def __init__(self, problem: Problem, tau2: Array) -> None:
        self.tau2 = tau2
        total = problem.var + tau2
        super().__init__(problem, np.divide(1.0, total, out=total))

    def at(self, tau2: Array) -> WeightedFit:
        return WeightedFit(self.problem, tau2)

    def smallest_variance(self) -> Array:
        return self.problem.min_var

    def log_weights(self) -> Array:
        """Return the sum of the logarithms of the weights."""
        weights = self.problem.masked(self.weights, 1.0)
        try:
            # Logarithms are slow, and the product of a few dozen weights mostly fits in a float.
            with np.errstate(over="raise", under="raise"):
                return np.log(weights.prod(axis=0))
        except FloatingPointError:
            return np.dot(self.problem.design.ones, np.log(weights))

    def loglike(self) -> Array:
        """Return the unpenalised log-likelihood."""
        return 0.5 * (self.log_weights() - self.rss() - np.log(2 * np.pi) * self.problem.count)

    def score(self) -> Array:
        """Return the derivative of the unpenalised log-likelihood in tau2."""
        return 0.5 * (dot(self.weighted_resid, self.weighted_resid) - self.weight_sum())

    def cross_information(self) -> Array:
        """Return X'W²r, the observed information between the coefficients and tau2."""
        return np.dot(self.problem.design.basis.T, self.weights * self.weighted_resid)

    def tau2_information(self) -> Array:
        """Return the observed information for tau2 with the coefficients held fixed."""
        return dot(self.weights, self.weighted_resid**2) - 0.5 * self.weight_sum(2)

    def profile_information(self) -> Array:
        """Return the observed information for tau2 with the free coefficients profiled out."""
        cross = self.cross_information()
        return self.tau2_information() - dot(cross, apply(self.cov, cross))
