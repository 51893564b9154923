"""The posterior of tau2, tabulated for a batch.

With P = W - WX(X'WX)⁻¹X'W, a flat prior on the coefficients, and the reference prior,

    p(tau2 | y) ∝ exp(restricted log-likelihood) · sqrt(tr P²).

Another prior takes the place of the root. It must have no bound but 0, since the rule needs a
smooth integrand, and it lowers the "smallest variance" below to its own 5% quantile.

The trapezoidal rule runs over x, where u = log(1 + tau2 / smallest variance) is
``width * log(1 + exp(x - exp(-x)))``. So the nodes are even in u, which follows a Cauchy tail as
well as a narrow peak, and crowd towards tau2 = 0, where the density does not vanish.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from ...penalties import MeanBiasPenalty
from ...priors.tau_prior import TauPrior
from ..estimate import Hypothesis
from ..numerics.batches import block_width
from ..numerics.linalg import Array, quadratic
from ..numerics.mixture import Mixture
from .likelihood import Profile
from .problem import Problem, WeightedFit

# The step in x. The rule's error falls like exp(-10 / step).
_STEP = 0.65
# Even the flattest posterior changes on this scale of u.
_WIDEST = 0.75
# Nodes go on until the log density has fallen this far.
DEPTH = 24.0
# The weights' Fourier coefficient at this frequency, in radians per node, shows a feature that the
# step is too long for. The error is about its 2.4th power.
_FREQUENCY = 2.6
_ROUGH = 3e-3
_SHORTEST_STEP = 0.003
_MOST_NODES_AT_ONCE = 24
# Where the map has brought tau2 to 1e-26 of its scale.
_LOWEST_X = -4.0

# tilt(fit, outcomes): the logarithm of a further factor in the integrand.
Tilt = Callable[[WeightedFit, Array], Array]


def restricted_loglike(fit: WeightedFit) -> Array:
    """Return the log-likelihood with the coefficients integrated out, up to a constant."""
    return fit.loglike() - 0.5 * fit.log_det()


class Nodes(NamedTuple):
    """Quadrature nodes for the posterior of tau2.

    N nodes for n outcomes: (N, n) log weights and tau2; (m, N, n) moments of m contrasts.
    """

    log_weights: Array
    tau2: Array
    mean: Array
    var: Array

    @property
    def weights(self) -> Array:
        weights = np.exp(self.log_weights - self.log_weights.max(axis=0))
        return weights / weights.sum(axis=0)

    def mixtures(self, new_study: bool = False) -> list[Mixture]:
        """Return the law of each contrast, or of a new study's true effect about it."""
        weights = self.weights
        extra = self.tau2 if new_study else 0.0
        return [
            Mixture(weights, m, np.sqrt(v + extra))
            for m, v in zip(self.mean, self.var, strict=True)
        ]


def tabulate(
    problem: Problem, rows: Array, depth: float = DEPTH, prior: TauPrior | None = None
) -> Iterator[tuple[Array, Nodes]]:
    """Yield groups of outcomes with their posteriors, and the moments of ``rows @ beta``."""
    return _Rule(problem, rows, problem, depth, None, prior).nodes()


def log_tail(
    problem: Problem, hypothesis: Hypothesis, side: Array, prior: TauPrior | None = None
) -> Array:
    """The unnormalised log mass beyond the null value: above it where `side` is 1, else below.

    A remote tail draws its mass from tau2 near the constrained fit, so it gets nodes of its own.
    """
    turned = hypothesis.rows @ problem.design.transform
    value = np.broadcast_to(hypothesis.values[0], side.shape)

    def tilt(fit: WeightedFit, at: Array) -> Array:
        z = ((turned @ fit.coef)[0] - value[at]) / np.sqrt(quadratic(turned, fit.cov)[0])
        return special.log_ndtr(side[at] * z)

    null = problem.constrained(*problem.design.constraint(hypothesis.rows, hypothesis.values))
    log_masses = np.empty(problem.n)
    for at, nodes in _Rule(problem, hypothesis.rows[:0], null, DEPTH, tilt, prior).nodes():
        log_masses[at] = special.logsumexp(nodes.log_weights, axis=0)
    return log_masses


class _Rule:
    """A quadrature rule that walks outwards from the peaks of the restricted likelihood."""

    def __init__(
        self,
        problem: Problem,
        rows: Array,
        guide: Problem,
        depth: float,
        tilt: Tilt | None,
        prior: TauPrior | None,
    ) -> None:
        self.problem = problem
        self.depth = depth
        self.tilt = tilt
        self.prior = prior
        self.unit = np.minimum(problem.min_var, prior._bulk[0]) if prior else problem.min_var
        self.turned = rows @ problem.design.transform
        first, last = _outer_peaks(Profile(guide, prior or MeanBiasPenalty()), depth)
        # The information for u is at most (K - p) / 2, but one dominant study makes it far less.
        information = problem.df_resid / 2
        if information.max() > 50:
            at_last = (last + problem.min_var) ** 2 * WeightedFit(problem, last).squared_trace()
            information = np.minimum(information, 50 + 2 * at_last)
        if prior:
            # That of a normal law of log tau2 with the same quantiles.
            information = information + (3.29 / np.ptp(np.log(prior._bulk))) ** 2
        self.width = np.minimum(information**-0.5, _WIDEST)
        self.first, self.last = (np.log1p(t / self.unit) / self.width for t in (first, last))

    def nodes(self) -> Iterator[tuple[Array, Nodes]]:
        """Yield outcomes' positions with their nodes. Those that need a shorter step come later."""
        at = np.arange(self.problem.n)
        step = _STEP
        while len(at):
            table = self._both_ways(at, step)
            weights = np.exp(table[0] - table[0].max(axis=0))
            phase = _FREQUENCY * np.arange(len(weights))
            wave = np.hypot(np.cos(phase) @ weights, np.sin(phase) @ weights)
            rough = (wave > _ROUGH * weights.sum(axis=0)) & (step > _SHORTEST_STEP)
            if len(smooth := np.flatnonzero(~rough)):
                table = _trimmed(table, smooth, weights[:, smooth] > np.exp(-self.depth))
                yield at[smooth], Nodes(table[0], table[1], *np.split(table[2:], 2))
            at = at[rough]
            step = step / 2

    def _blank(self, count: int, n: int) -> Array:
        """Nodes without weight. The first axis holds the fields of `Nodes`."""
        table = np.ones((2 + 2 * len(self.turned), count, n))
        table[0] = -np.inf
        return table

    def _both_ways(self, at: Array, step: float) -> Array:
        start = self.last[at]
        top = np.full(len(at), -np.inf)
        right = self._walk(at, start, step, top)
        left = self._walk(at, start - step, -step, top)
        return np.concatenate([*(part[:, ::-1] for part in left[::-1]), *right], axis=1)

    def _walk(self, at: Array, start: Array, step: float, top: Array) -> list[Array]:
        """Tables of nodes from `start` on. `top`, the highest log weight so far, is updated."""
        parts: list[Array] = []
        going = np.arange(len(at))
        done = 0
        cached = None
        while True:
            count = int(
                np.clip(block_width(self.problem.design.k) // len(going), 1, _MOST_NODES_AT_ONCE)
            )
            if cached is None:
                outcomes = np.tile(at[going], count)
                whole = len(going) == len(outcomes) == self.problem.n
                cached = self.problem if whole else self.problem.take(outcomes)
            x = start[going] + step * np.arange(done, done + count)[:, None]
            table = self._evaluate(cached, outcomes, x.ravel(), abs(step)).reshape(-1, *x.shape)
            if len(going) == len(at):
                parts.append(table)
            else:
                parts.append(self._blank(count, len(at)))
                parts[-1][:, :, going] = table
            done = done + count
            top[going] = np.maximum(top[going], table[0].max(axis=0))
            more = (table[0, -1] > top[going] - self.depth) | (
                (step < 0) & (x[-1] > self.first[at[going]])
            )
            if not more.any():
                return parts
            if more.mean() < 0.7:
                going = going[more]
                cached = None

    def _evaluate(self, problem: Problem, at: Array, x: Array, step: float) -> Array:
        fall = np.exp(-np.maximum(x, _LOWEST_X))
        inner = np.maximum(x, _LOWEST_X) - fall
        soft = np.maximum(inner, 0) + np.log1p(np.exp(-np.abs(inner)))
        u = self.width[at] * soft
        unit = self.unit[at]
        fit = WeightedFit(problem, unit * np.expm1(u))
        stretch = step * unit * self.width[at] * (1 + fall)
        height = restricted_loglike(fit) + np.log(stretch) + u + (inner - soft)
        if self.prior:
            height += self.prior._log_density_of_log(fit.tau2) - np.log(fit.tau2)
        else:
            height += np.log(fit.squared_trace()) / 2
        if self.tilt is not None:
            height += self.tilt(fit, at)
        height[x < _LOWEST_X] = -np.inf
        return np.vstack(
            [height, fit.tau2, self.turned @ fit.coef, quadratic(self.turned, fit.cov)]
        )


def _trimmed(table: Array, columns: Array, matters: Array) -> Array:
    """For some columns of a table, the shortest common window that holds what matters in each."""
    first = matters.argmax(axis=0)
    stop = len(matters) - matters[::-1].argmax(axis=0)
    count = (stop - first).max()
    rows = np.minimum(first, len(matters) - count) + np.arange(count)[:, None]
    return table.reshape(len(table), -1).take(rows * table.shape[2] + columns, axis=1)


def _outer_peaks(profile: Profile, depth: float) -> tuple[Array, Array]:
    """Return the first and last peaks of a penalised likelihood, among those that matter."""
    problem = profile.problem
    search, top = profile.search(tolerance=1e-4)
    peaks = search.peaks(profile.slope, top)
    if len(peaks.outcome) > problem.n:
        heights = search.evaluate(profile.height, peaks.target, peaks.outcome, peaks.tau2)
        best = np.full(problem.n, -np.inf)
        np.maximum.at(best, peaks.outcome, heights)
        peaks = peaks.take(heights > best[peaks.outcome] - 2 * depth)
    first, last = np.full((2, problem.n), np.nan)
    np.fmin.at(first, peaks.outcome, peaks.tau2)
    np.fmax.at(last, peaks.outcome, peaks.tau2)
    return first, last
