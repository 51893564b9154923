"""The one profiler: ratio tests and profile limits for any `LogLikelihood`."""

from __future__ import annotations

from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import linalg

from ..exceptions import DataError
from ..messages import FIT, ForModels, Message
from .estimate import Estimate, Hypothesis, ProfileLimits
from .numerics import profiling
from .numerics.linalg import Array
from .numerics.maximiser import FullLogLikelihood, LogLikelihood, Surface
from .numerics.newton import Peaks
from .numerics.parameters import held_values

Self = TypeVar("Self", bound="ProfiledEstimate")
_SIDES = np.array([-1.0, 1.0])


class ProfiledEstimate(Estimate):
    """A likelihood at `peaks`: a row of its parameters for each data set, which ends in theta.

    A `single` fit gets the thorough search, and warns; those of a simulation get fewer starts.
    """

    def __init__(self, likelihood: LogLikelihood, peaks: Array, single: bool = True) -> None:
        self.likelihood = likelihood
        self.design = likelihood.design
        self.peaks = peaks
        self.theta = peaks[:, peaks.shape[1] - len(likelihood.parameters) :]
        self.single = single
        self.converged = np.ones(len(peaks), dtype=bool)

    @cached_property
    def loglike(self) -> Array:
        """The penalised log-likelihood."""
        raise NotImplementedError

    @property
    def peak(self: Self) -> Self:
        return self

    def take(self: Self, index: Array) -> Self:
        return type(self)(self.likelihood.take(index), self.peaks[index], self.single)

    def direction(self, hypothesis: Hypothesis) -> Array:
        if hypothesis.tau2 is None:
            return super().direction(hypothesis)
        return np.sign(self.theta[:, hypothesis.component] - hypothesis.tau2)

    def deviance(self, hypothesis: Hypothesis) -> Array:
        restriction = self.likelihood.own_restriction()
        if hypothesis.tau2 is not None:
            parameter = self.likelihood.parameters[hypothesis.component]
            if parameter.held is not None:
                raise DataError(
                    f"This fit holds {parameter.name} fixed. To test it, ",
                    ForModels("fit it as a free parameter", Message("use ", FIT)),
                    ".",
                )
            restriction.held[:, hypothesis.component] = hypothesis.tau2
        restriction = restriction._replace(rows=hypothesis.rows, values=hypothesis.values)
        # In a simulation one start is enough, if there are no rival peaks.
        known = self.peaks if self.single or self.likelihood.has_rival_peaks else None
        null = self.likelihood.surface(restriction).maximum(self.single, known)
        return profiling.drop_to(self.loglike, null, self.single)

    def curve(self, hypothesis: Hypothesis, grid: Array) -> Array:
        """Return the deviance of a single fit at each value of one parameter, from few starts."""
        likelihood = self.likelihood.take(np.zeros(len(grid), dtype=int))
        restriction = likelihood.own_restriction()
        if hypothesis.tau2 is None:
            restriction = restriction._replace(rows=hypothesis.rows, values=grid[None])
        else:
            restriction.held[:, hypothesis.component] = grid
        null = likelihood.surface(restriction).maximum(False, self.peaks.repeat(len(grid), axis=0))
        return profiling.drop_to(self.loglike, null, single=False)

    @cached_property
    def all_peaks(self) -> Peaks:
        """Where each start of a single fit's thorough search ends."""
        surface = self.likelihood.surface(self.likelihood.own_restriction())
        return surface.climb(surface.starts(True))

    def _with_rivals(self: Self, level: float) -> Self:
        """Return a single fit at each of its peaks with a deviance below `level`, as outcomes."""
        if not self.likelihood.has_rival_peaks:
            return self
        if len((rivals := self.all_peaks).x) == 1:
            return self
        deviance = 2 * (self.loglike - rivals.height)
        peaks = np.vstack([self.peaks, rivals.x[(deviance > 1e-6) & (deviance < level)]])
        return type(self)(self.likelihood.take(np.zeros(len(peaks), dtype=int)), peaks)

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        alone = self.single and self.likelihood.n == 1
        rivals = self._with_rivals(level.max()) if alone else None
        limits = [
            self._row_limits(row, row_level, rivals)
            for row, row_level in zip(rows, level, strict=True)
        ]
        return ProfileLimits(np.stack(limits, axis=1))

    def _row_limits(self, row: Array, level: Array, rivals: ProfiledEstimate | None) -> Array:
        """Return the profile limits of one contrast.

        Each search starts from its own peak, or from the outermost of the `rivals`.
        """
        outcomes = np.tile(np.arange(self.likelihood.n), 2)
        source = rivals or self
        (centre,), (se,) = source.contrast(row[None])
        at = outcomes if rivals is None else np.array([centre.argmin(), centre.argmax()])

        def null(limits: Array, values: Array) -> Surface:
            likelihood = self.likelihood.take(outcomes[limits])
            restriction = likelihood.own_restriction()._replace(rows=row[None], values=values[None])
            return likelihood.surface(restriction)

        floor = (self.loglike - level / 2)[outcomes]
        return profiling.contrast_limits(
            null, centre[at], se[at], source.peaks[at], floor, level[outcomes], self.single
        )

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        """Return the limits of one parameter of theta, for a single fit."""
        parameter = self.likelihood.parameters[component]
        if parameter.held is not None:
            return np.tile(self.theta[:, component], (2, 1))
        rivals = self._with_rivals(level)
        estimates = rivals.theta[:, component]
        outermost = [estimates.argmin(), estimates.argmax()]
        centre = parameter.scale.forward(estimates[outermost])
        ends = parameter.scale.forward(np.array(parameter.reach or parameter.bounds))

        def value(at: Array, distance: Array) -> Array:
            return parameter.scale.back(np.clip(centre[at] + _SIDES[at] * distance, *ends))

        def null(at: Array, distance: Array) -> Surface:
            likelihood = self.likelihood.take(np.zeros_like(at))
            restriction = likelihood.own_restriction()
            restriction.held[:, component] = value(at, distance)
            return likelihood.surface(restriction)

        farthest = np.abs(ends - centre)
        distances = profiling.distances(
            null,
            start=rivals.peaks[outermost],
            guess=np.full(2, self.likelihood.first_step(component, level)),
            farthest=farthest,
            floor=np.tile(self.loglike - level / 2, 2),
            level=np.full(2, level),
            single=True,
        )
        limits = np.where(distances < farthest, value(np.arange(2), distances), parameter.bounds)
        return limits[:, None]


class FullEstimate(ProfiledEstimate):
    """The estimate of a `FullLogLikelihood`, whose theta starts with tau2.

    The covariance is from the observed information.
    """

    likelihood: FullLogLikelihood

    def __init__(self, likelihood: FullLogLikelihood, peaks: Array, single: bool = True) -> None:
        super().__init__(likelihood, peaks, single)
        p = self.design.p
        self.coef = peaks[:, :p].T
        self.tau2 = self.theta[:, 0]
        self.df_resid = np.full(len(peaks), self.design.k - p)
        information = likelihood.information(peaks)
        # On its boundary a parameter does not vary, and its curvature can have either sign.
        lower, upper = np.transpose([row.bounds for row in likelihood.parameters])
        still = np.zeros(peaks.shape, dtype=bool)
        still[:, p:] = (self.theta == lower) | (self.theta == upper)
        still[:, p:] |= ~np.isnan(held_values(likelihood.parameters))
        still[np.linalg.det(_without(information, still)) <= 0, p:] = True
        varies = ~still[:, :, None] & ~still[:, None]
        self.full_cov = np.where(varies, np.linalg.inv(_without(information, still)), 0)
        self.cov = self.full_cov[:, :p, :p].transpose(1, 2, 0)

    def cov_of_all(self) -> Array:
        """The covariance of a single fit's coefficients, as the user has them, and of theta."""
        transform = linalg.block_diag(self.design.transform, np.eye(self.theta.shape[1]))
        return transform @ self.full_cov[0] @ transform.T

    @cached_property
    def loglike(self) -> Array:
        return self.likelihood.evaluate(self.peaks)[0]


def _without(information: Array, still: Array) -> Array:
    """The (n, m, m) information, with the identity's rows and columns where (n, m) `still`."""
    return np.where(still[:, :, None] | still[:, None], np.eye(still.shape[1]), information)
