r"""The likelihood of effects that were published with a chance that depends on their p-value.

A study in interval j has the relative chance δⱼ, with δ₀ = 1. If Bᵢⱼ is the chance that study i
falls in interval j (Hedges 1992; Vevea and Hedges 1995),

    ℓ = Σᵢ [log N(yᵢ; xᵢ'β, vᵢ + tau2) + log δ(i) − log Σⱼ δⱼ Bᵢⱼ].

A penalised fit adds the main model's penalty on tau2, and ½ Σⱼ log(δⱼ / Σδ), which keeps the ratios
finite. Parameters are the coefficients of the design's basis, tau2, and the free ratios.
"""

from __future__ import annotations

import copy

import numpy as np
from scipy import special

from ...core.normal import moments
from ...core.normal.problem import Problem, WeightedFit
from ...core.numerics.linalg import Array
from ...core.numerics.maximiser import FullLogLikelihood, FullSurface, Restriction
from ...core.numerics.newton import Peaks
from ...core.numerics.parameters import Log, Parameter
from ...penalties import NoPenalty, Penalty
from .steps import Steps

# A ratio beyond this, or below its inverse, is no estimate.
LARGEST_RATIO = 1e6
# Of the studies' own spread. The same for tau2.
_LARGEST_TAU2 = 1e6


class SelectionLikelihood(FullLogLikelihood):
    """The selection model's log-likelihood for n outcomes, which share their variances.

    The (n, J) `ratios` are held, and NaN where they are free. `tau2` may be held too.
    """

    def __init__(
        self,
        problem: Problem,
        steps: Steps,
        ratios: Array,
        penalty: Penalty,
        tau2: float | None = None,
    ) -> None:
        self.problem = problem
        self.steps = steps
        self.penalty = penalty
        self.tau2 = tau2
        self.design = problem.design
        self.n = problem.n
        self.var = problem.var[:, 0]
        self.effects = problem.effects.T
        self.ratios = np.broadcast_to(ratios, (self.n, len(steps.pvalues)))
        self.free = np.flatnonzero(np.isnan(self.ratios[0]))
        intervals = steps.interval(self.effects / np.sqrt(self.var))
        self.counts = (intervals[:, :, None] == np.arange(len(steps.pvalues) + 1)).sum(axis=1)
        self.is_penalised = type(penalty) is not NoPenalty
        self.effect_unit = float(np.sqrt(max(np.mean(problem.y**2), np.median(self.var))))
        self._cuts = np.multiply.outer(steps.cuts, np.sqrt(self.var))[:, None]
        self._spread = moments.estimate(problem, "dl") if problem.df_resid[0] else 0 * problem.count
        unit = self.design.k / np.sum(1 / self.var)
        reach = (1 / LARGEST_RATIO, LARGEST_RATIO)
        self._parameters = [
            Parameter.variance("tau2", unit, _LARGEST_TAU2 * self.effect_unit**2, tau2),
            *(Parameter(f"ratio{j + 1}", "factor", (0.0, np.inf), Log(), reach) for j in self.free),
        ]
        # Of the `problem`, for each data set.
        self._outcomes = np.arange(self.n)

    @property
    def parameters(self) -> list[Parameter]:
        return self._parameters

    def take(self, index: Array) -> SelectionLikelihood:
        some = copy.copy(self)
        some.n = len(index)
        for name in ("effects", "ratios", "counts", "_outcomes"):
            setattr(some, name, getattr(self, name)[index])
        return some

    def all_ratios(self, params: Array) -> Array:
        """Return the ratios δ₀, ..., δ_J, shape (n, J + 1)."""
        delta = np.ones(self.counts.shape)
        delta[:, 1:] = self.ratios
        delta[:, 1 + self.free] = params[:, self.design.p + 1 :]
        return delta

    def _weighted(self, tau2: Array) -> WeightedFit:
        return WeightedFit(self.problem.take(self._outcomes), tau2)

    def evaluate(self, params: Array) -> tuple[Array, Array]:
        p = self.design.p
        mean = params[:, :p] @ self.design.basis.T
        tau2 = params[:, p]
        delta = self.all_ratios(params)
        total = self.var + tau2[:, None]
        sd = np.sqrt(total)
        resid = (self.effects - mean) / sd

        # The chance of publication is the last stretch's, and each step down times the mass below.
        cuts = (self._cuts - mean) / sd
        below = special.ndtr(cuts)
        chances = delta[:, self.steps.stretches].T[:, :, None]
        falls = chances[:-1] - chances[1:]
        published = chances[-1] + (falls * below).sum(axis=0)
        pull = falls * np.exp(-0.5 * cuts**2) / (np.sqrt(2 * np.pi) * published)

        loglike = (self.counts * np.log(delta)).sum(axis=1)
        loglike -= (0.5 * resid**2 + np.log(np.sqrt(2 * np.pi) * sd * published)).sum(axis=1)
        by_mean = (resid + pull.sum(axis=0)) / sd
        by_tau2 = 0.5 * ((resid**2 - 1 + (pull * cuts).sum(axis=0)) / total).sum(axis=1)
        cumulative = np.zeros((len(cuts) + 2, self.n))
        cumulative[1:-1] = (below / published).sum(axis=2)
        cumulative[-1] = (1 / published).sum(axis=1)
        by_delta = self.counts / delta - np.diff(cumulative, axis=0).T @ self.steps.membership

        if self.is_penalised and self.tau2 is None:
            fit = self._weighted(tau2)
            with np.errstate(divide="ignore"):
                loglike += self.penalty.value(fit)
                by_tau2 += self.penalty.derivative(fit)
        if self.is_penalised and len(self.free):
            summed = delta.sum(axis=1, keepdims=True)
            loglike += 0.5 * np.log(delta / summed).sum(axis=1)
            by_delta += 0.5 * (1 / delta - delta.shape[1] / summed)
        gradient = np.column_stack(
            [by_mean @ self.design.basis, by_tau2, by_delta[:, 1 + self.free]]
        )
        return loglike, gradient

    def is_within_reach(self, params: Array) -> Array:
        """Return whether each row is an estimate, and not the end of a search that ran away."""
        lower, upper = np.transpose([row.reach for row in self.parameters])
        theta = params[:, self.design.p :]
        return ((lower <= theta) & (theta < upper)).all(axis=1)

    def rises_far_out(self) -> Array:
        """Return whether each penalised likelihood grows without bound, far from its peaks.

        Let tau and the ratios between the cuts grow together. The effects there tend to a uniform
        law. Each study beyond the cuts takes a factor 1 / tau, the penalty on the ratios takes its
        root for each interval out there, and the penalty on tau2 may give more than that back.
        """
        is_outer = np.isin(np.arange(self.counts.shape[1]), self.steps.stretches[[0, -1]])
        can_grow = np.isin(np.arange(len(is_outer)), 1 + self.free) & ~is_outer
        if self.tau2 is not None or not can_grow.any():
            return np.zeros(self.n, dtype=bool)
        far = np.full(self.n, _LARGEST_TAU2 * self.effect_unit**2)
        given_back = 2 * far * self.penalty.derivative(self._weighted(far))
        return given_back > self.counts[:, ~can_grow].sum(axis=1) + np.sum(~can_grow) / 2 - 1e-3

    def surface(self, restriction: Restriction) -> FullSurface:
        return _Surface(self, restriction)

    def _start(self, tau2: Array, ratio: float) -> Array:
        return np.column_stack(
            [self._weighted(tau2).coef.T, tau2, np.full((self.n, len(self.free)), ratio)]
        )

    def guess(self) -> Array:
        return self._start(self._spread[self._outcomes], 1.0)

    def starts(self, surface: FullSurface, thorough: bool) -> Array:
        """Return the values to climb from.

        One peak may lie at tau2 = 0 with a small ratio, and one where selection is mild.
        """
        spread = self._spread[self._outcomes]
        guess = self.guess()
        shift = (surface.nearest(guess[:, : self.design.p]) - guess[:, : self.design.p]) ** 2
        spread = spread + shift.sum(axis=1) / self.design.k
        pairs = [(spread, 1.0), (0 * spread, 0.1)]
        if thorough:
            far = 4 * spread + self.effect_unit**2
            pairs += [(0 * spread, 3.0), (far, 0.1), (far, 3.0)]
        return np.stack([self._start(tau2, ratio) for tau2, ratio in pairs], axis=1)


class _Surface(FullSurface):
    """A surface on which a peak outranks the end of a search, if the likelihood rises far out."""

    likelihood: SelectionLikelihood

    def highest(self, peaks: Peaks, starts: int) -> Peaks:
        ran_away = ~self.likelihood.is_within_reach(peaks.x).reshape(-1, starts)
        if ran_away.any():
            has_peak = self.likelihood.rises_far_out() & ~ran_away.all(axis=1)
            passed_over = (ran_away & has_peak[:, None]).ravel()
            peaks = peaks._replace(height=np.where(passed_over, -np.inf, peaks.height))
        return super().highest(peaks, starts)
