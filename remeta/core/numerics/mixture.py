"""Finite mixtures of normal distributions: their tails and quantiles."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from .batches import block_width, blocks
from .linalg import Array, dot

# Halley's method triples the correct digits, so a step this short leaves under 1e-8.
_LAST_STEP = 2e-3
_MOST_STEPS = 100


@dataclass(frozen=True)
class Mixture:
    """Mixtures of normal distributions.

    n mixtures of N components. Each array is (N, n), and the weights sum to 1.
    """

    weights: Array
    mean: Array
    sd: Array

    @classmethod
    def joined(cls, mixtures: list[Mixture]) -> Mixture:
        """Return the mixtures of several sets as one set, in order."""
        if len(mixtures) == 1:
            return mixtures[0]
        return cls(
            *map(np.hstack, zip(*((m.weights, m.mean, m.sd) for m in mixtures), strict=True))
        )

    def __neg__(self) -> Mixture:
        return Mixture(self.weights, -self.mean, self.sd)

    def take(self, index: int) -> Mixture:
        """Return one of the mixtures."""
        return Mixture(*(a[:, [index]] for a in (self.weights, self.mean, self.sd)))

    def lower(self, tail: float) -> Array:
        """Return the value with probability `tail` below it."""
        return -(-self).upper(tail)

    def above(self, value: Array | float) -> Array:
        """Return the probability above a value."""
        return dot(self.weights, special.ndtr((self.mean - value) / self.sd))

    def limits(self, tail: float, df: Array | float = np.inf) -> Array:
        """The (2, n) quantiles with `tail` beyond each. Student's t on `df` gives a first guess."""
        return np.array([-(-self).upper(tail, df), self.upper(tail, df)])

    def upper(self, tail: float, df: Array | float = np.inf) -> Array:
        """Return the value with probability `tail` above it.

        Halley's method runs on the logarithm of that probability against the asinh of the value,
        where even Cauchy's tail is a straight line.
        """
        distinct, position = np.unique(df, return_inverse=True)
        guess = -special.stdtrit(np.minimum(distinct, 1e6), tail)[position.ravel()]
        x = np.arcsinh(guess) + np.zeros(self.mean.shape[1])
        sections = [
            Mixture(self.weights[:, part], self.mean[:, part], self.sd[:, part])._upper(
                tail, x[part]
            )
            for part in blocks(len(x), block_width(4 * len(self.mean)))
        ]
        return np.concatenate(sections)

    def _upper(self, tail: float, x: Array) -> Array:
        centre = dot(self.weights, self.mean)
        scale = dot(self.weights, self.sd**-2.0) ** -0.5
        low, high = np.full((2, len(x)), [[-np.inf], [np.inf]])
        weights = self.weights
        rate = scale / self.sd
        offset = (self.mean - centre) / self.sd
        at = np.arange(len(x))
        # Every second component is enough for the first step.
        step = _halley(2 * weights[::2], offset[::2], rate[::2], x, tail)[1]
        x = x + np.where(np.abs(step) < 1, step, 0)
        for _ in range(_MOST_STEPS):
            here = x[at]
            excess, step = _halley(weights, offset, rate, here, tail)
            low[at], high[at] = np.where(excess > 0, [here, high[at]], [low[at], here])
            inside = (here + step >= low[at]) & (here + step <= high[at]) & (np.abs(step) < 3)
            fallback = np.clip((low[at] + high[at]) / 2, here - 1, here + 1)
            x[at] = np.where(inside, here + step, fallback)
            going = ~(inside & (np.abs(step) < _LAST_STEP) & (np.abs(excess) < 10 * _LAST_STEP))
            if not going.any():
                break
            if not going.all():
                at = at[going]
                weights = weights[:, going]
                offset = offset[:, going]
                rate = rate[:, going]
        return centre + scale * np.sinh(x)


@np.errstate(all="ignore")
def _halley(
    weights: Array, offset: Array, rate: Array, x: Array, tail: float
) -> tuple[Array, Array]:
    """The logarithm of the probability above sinh(x) over `tail`, and the step that zeroes it."""
    z = offset - rate * np.sinh(x)
    above = dot(weights, special.ndtr(z))
    density = np.exp(-0.5 * z * z) * weights * rate
    factor = np.cosh(x) / (np.sqrt(2 * np.pi) * above)
    slope = -density.sum(axis=0) * factor
    bend = slope * (np.tanh(x) - slope) - dot(density, z * rate) * np.cosh(x) * factor
    excess = np.log(above / tail)
    return excess, -excess / slope / np.clip(1 - excess * bend / (2 * slope**2), 0.5, 2)
