"""The one maximiser of the likelihoods that have no closed form.

A `LogLikelihood` is n functions of the same parameters: p coefficients in the basis of its design,
then M others, theta. Under a `Restriction` it gives a `Surface`, whose peaks Newton's method finds.
A new likelihood subclasses `FullLogLikelihood`, and gives its value and its gradient.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import linalg

from . import newton
from .design import DesignMatrix
from .linalg import Array
from .newton import Peaks
from .parameters import Parameter, held_values

Self = TypeVar("Self", bound="LogLikelihood")


class Restriction(NamedTuple):
    """Constraints on the coefficients, and values at which other parameters are held.

    ``rows @ beta == values``, (m, p) and (m, n); and theta where (n, M) `held` is not NaN.
    """

    rows: Array
    values: Array
    held: Array


class Surface(ABC):
    """The log-likelihoods of n restricted fits, in coordinates in which a move of 1 is large."""

    lower: Array
    upper: Array
    # Whether an evaluation takes so long that the Hessian should be updated, not taken afresh.
    costly = False
    # Whether `expand` is defined, so that no differences of the gradient are needed.
    has_curvature = False
    # As for a `LogLikelihood`.
    has_rival_peaks = True

    @abstractmethod
    def point(self, params: Array, outcomes: Array) -> Array:
        """The coordinates at or near `params`. `outcomes` says which function each row is for."""

    @abstractmethod
    def params(self, x: Array, outcomes: Array) -> Array:
        """Return the parameters at x."""

    @abstractmethod
    def evaluate(self, x: Array, outcomes: Array) -> tuple[Array, Array]:
        """Return the log-likelihood at each row of x, and its gradient in x."""

    @abstractmethod
    def starts(self, thorough: bool) -> Array:
        """Return (n, s, parameters) values to climb from; fewer unless `thorough`."""

    def expand(self, x: Array, outcomes: Array) -> tuple[Array, Array, Array]:
        """Return what `evaluate` does, and minus the Hessian."""
        raise NotImplementedError

    def error(self, x: Array, outcomes: Array) -> Array | float:
        """Return by how much the log-likelihood at each row of x may be off, beyond rounding."""
        return 0.0

    def climb(self, starts: Array) -> Peaks:
        """Climb from (n, s, parameters) starts to the n * s peaks above them."""
        n, count, size = starts.shape
        outcomes = np.repeat(np.arange(n), count)
        with np.errstate(all="ignore"):
            peaks = newton.maximize(
                lambda x, at: self.evaluate(x, outcomes[at]),
                self.point(starts.reshape(-1, size), outcomes),
                self.lower,
                self.upper,
                self.costly,
                lambda x, at: self.error(x, outcomes[at]),
                (lambda x, at: self.expand(x, outcomes[at])) if self.has_curvature else None,
            )
            return peaks._replace(x=self.params(peaks.x, outcomes))

    def maximum(self, thorough: bool, known: Array | None = None) -> Peaks:
        """The highest peak of each function, from `starts` and the (n, parameters) `known` ones."""
        starts = self.starts(thorough)
        if known is not None:
            starts = np.concatenate([known[:, None], starts], axis=1)
        return self.highest(self.climb(starts), starts.shape[1])

    def highest(self, peaks: Peaks, starts: int) -> Peaks:
        """Return the best of each run of `starts` searches."""
        return newton.highest(peaks, starts)


class LogLikelihood(ABC):
    """The penalised log-likelihoods of n data sets."""

    design: DesignMatrix
    n: int
    # Whether a lower peak can lie high enough to widen an interval.
    has_rival_peaks = True

    @property
    @abstractmethod
    def parameters(self) -> Sequence[Parameter]:
        """The description of each parameter in theta, which follows the coefficients."""

    @abstractmethod
    def take(self: Self, index: Array) -> Self:
        """Return the log-likelihoods of the data sets at `index`, which may repeat."""

    @abstractmethod
    def surface(self, restriction: Restriction) -> Surface:
        """Return the surface to maximise under a restriction."""

    def own_restriction(self) -> Restriction:
        """Return the restriction that holds only the parameters that the model itself holds."""
        held = np.tile(held_values(self.parameters), (self.n, 1))
        return Restriction(np.empty((0, self.design.p)), np.empty((0, 1)), held)

    def maximum(self, thorough: bool = True) -> Peaks:
        """Return the highest peak of each log-likelihood."""
        return self.surface(self.own_restriction()).maximum(thorough)

    def first_step(self, component: int, level: float) -> float:
        """Return about how far, on its scale, a parameter moves before the deviance is `level`."""
        return float(np.sqrt(2 * level / self.design.k))


class FullLogLikelihood(LogLikelihood):
    """A log-likelihood that is searched over the coefficients and theta together, (n, p + M)."""

    # A large change in one study's mean effect.
    effect_unit = 1.0
    # As for a `Surface`.
    costly = False

    @abstractmethod
    def evaluate(self, params: Array) -> tuple[Array, Array]:
        """The (n,) values and (n, p + M) gradients, with a row of `params` for each data set."""

    @abstractmethod
    def guess(self) -> Array:
        """Return rough estimates, to start the search from."""

    def error(self, params: Array) -> Array | float:
        """Return by how much each value of `evaluate` may be off, as a quadrature can be."""
        return 0.0

    def starts(self, surface: FullSurface, thorough: bool) -> Array:
        """The guess; if `thorough`, also with each free parameter of theta far up and far down."""
        guess = self.guess()
        outcomes = np.arange(self.n)
        x = surface.point(guess, outcomes)
        moves = np.eye(x.shape[1])[len(surface.directions) :] if thorough else x[:0]
        moved = [
            np.clip(x + move, surface.lower, surface.upper) for move in (*2 * moves, *-2 * moves)
        ]
        return np.stack([guess, *(surface.params(point, outcomes) for point in moved)], axis=1)

    def information(self, params: Array) -> Array:
        """Return minus the Hessian, (n, p + M, p + M), by differences of the gradient."""
        p = self.design.p
        size = params.shape[1]
        steps = np.full(params.shape, 1e-4 * self.effect_unit)
        for j, row in enumerate(self.parameters, p):
            steps[:, j] = 1e-4 * row.scale.slope(params[:, j])
            steps[params[:, j] + 2 * steps[:, j] > row.bounds[1], j] *= -1
        gradient = self.evaluate(params)[1]
        information = np.empty((self.n, size, size))
        for j, direction in enumerate(np.eye(size)):
            near, far = (self.evaluate(params + k * steps * direction)[1] for k in (1, 2))
            information[:, j] = (3 * gradient - 4 * near + far) / (2 * steps[:, j, None])
        return (information + information.transpose(0, 2, 1)) / 2

    def surface(self, restriction: Restriction) -> FullSurface:
        return FullSurface(self, restriction)


class FullSurface(Surface):
    """A surface over the coefficients, along `directions`, and each free parameter on its scale."""

    def __init__(self, likelihood: FullLogLikelihood, restriction: Restriction) -> None:
        design = likelihood.design
        self.likelihood = likelihood
        self.held = restriction.held
        self.costly = likelihood.costly
        self.has_rival_peaks = likelihood.has_rival_peaks
        self.origin = np.zeros((likelihood.n, design.p))
        self.directions = np.eye(design.p)
        if len(restriction.rows):
            rows, values = design.constraint(restriction.rows, restriction.values)
            self.origin += values.T @ rows
            self.directions = linalg.null_space(rows).T
        self.step = likelihood.effect_unit * np.sqrt(design.k)
        self.free = {
            j: row for j, row in enumerate(likelihood.parameters) if np.isnan(self.held[0, j])
        }
        ends = [(-np.inf, np.inf)] * len(self.directions) + [*map(_ends, self.free.values())]
        self.lower, self.upper = np.reshape(ends, (-1, 2)).T

    def nearest(self, coef: Array) -> Array:
        """Return the coefficients nearest to the (n, p) `coef` that the restriction allows."""
        return coef @ self.directions.T @ self.directions + self.origin

    def point(self, params: Array, outcomes: Array) -> Array:
        p = self.likelihood.design.p
        places = (
            row.scale.take(outcomes).forward(params[:, p + j]) for j, row in self.free.items()
        )
        return np.column_stack([params[:, :p] @ self.directions.T / self.step, *places])

    def params(self, x: Array, outcomes: Array) -> Array:
        count = len(self.directions)
        coef = self.origin[outcomes] + self.step * x[:, :count] @ self.directions
        theta = self.held[outcomes]
        for place, (j, row) in zip(x.T[count:], self.free.items(), strict=True):
            theta[:, j] = row.scale.take(outcomes).back(place)
        return np.column_stack([coef, theta])

    def evaluate(self, x: Array, outcomes: Array) -> tuple[Array, Array]:
        p = self.likelihood.design.p
        params = self.params(x, outcomes)
        loglike, gradient = self.likelihood.take(outcomes).evaluate(params)
        by_theta = (
            gradient[:, p + j] * row.scale.take(outcomes).slope(params[:, p + j])
            for j, row in self.free.items()
        )
        return loglike, np.column_stack(
            [self.step * gradient[:, :p] @ self.directions.T, *by_theta]
        )

    def error(self, x: Array, outcomes: Array) -> Array | float:
        return self.likelihood.error(self.params(x, outcomes))

    def starts(self, thorough: bool) -> Array:
        return self.likelihood.starts(self, thorough)


def _ends(row: Parameter) -> tuple[float, float]:
    """Return where a search stops on the scale: past the reach, so that an estimate there shows."""
    low, high = row.reach or row.bounds
    low = low if low == row.bounds[0] else low / 10
    high = high if high == row.bounds[1] else high * 10
    return row.scale.forward(np.array([low])).min(), row.scale.forward(np.array([high])).max()
