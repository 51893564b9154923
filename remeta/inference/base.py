"""What the methods share: their result, their options, and tail probabilities."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from ..choices import Alternative
from ..core.numerics.linalg import Array
from ..exceptions import DataError
from ..validation import check_count, choose

Seed = int | np.random.Generator | None
_ALTERNATIVES: dict[str, Alternative] = {
    "two-sided": "two-sided",
    "larger": "larger",
    "smaller": "smaller",
    "greater": "larger",
    "less": "smaller",
}


@dataclass(frozen=True)
class TestResult:
    """The result of a test on each of n outcomes. `df` has as many entries as its law needs."""

    statistic: Array
    pvalue: Array
    distribution: str
    df: tuple[Array | int, ...] = ()
    mc_error: Array | None = None
    reps: int | None = None


# The released name.
Verdict = TestResult


class Screening(NamedTuple):
    """The (2, m, n) limits of m contrasts of n outcomes, and their two-sided p-values for 0."""

    limits: Array
    pvalues: Array


@dataclass(frozen=True)
class Draws:
    """How much to resample, and from which seed."""

    reps: int | None = None
    seed: Seed = None

    def count(self, default: int) -> int:
        return default if self.reps is None else check_count("reps", self.reps, 2)

    def generator(self) -> np.random.Generator:
        try:
            return np.random.default_rng(self.seed)
        except (TypeError, ValueError) as error:
            raise DataError(
                f"seed must be None, a whole number from 0, or a Generator, not {self.seed!r}."
            ) from error

    def frozen(self) -> Draws:
        """Return draws that repeat, so that a test and its interval see the same samples."""
        if isinstance(self.seed, int | np.integer):
            return self
        return Draws(self.reps, int(self.generator().integers(2**63)))


def as_alternative(alternative: str) -> Alternative:
    """Return the standard spelling of an alternative."""
    return _ALTERNATIVES[choose("alternative", alternative, _ALTERNATIVES)]


def extremity(signed: Array, alternative: str) -> Array:
    """Return a signed statistic, turned so that large values speak for the alternative."""
    if alternative == "two-sided":
        return np.abs(signed)
    return signed if alternative == "larger" else -signed


def tail_probability(signed: Array, alternative: str, df: Array | None = None) -> Array:
    """Return the p-value of a normal statistic, or of Student's t."""
    beyond = -extremity(signed, alternative)
    tail = special.ndtr(beyond) if df is None else special.stdtr(df, beyond)
    return 2 * tail if alternative == "two-sided" else tail


def quantile(tail: float, df: Array | None = None) -> Array:
    """Return the normal or t value with probability `tail` above it."""
    if df is None:
        return -special.ndtri(tail)
    distinct, position = np.unique(df.ravel(), return_inverse=True)
    return -special.stdtrit(distinct.astype(float), tail)[position].reshape(df.shape)


def count_extreme(observed: Array, resampled: Array) -> int:
    """Return how many resampled statistics reach the observed one, allowing for rounding."""
    return int(np.sum(resampled >= observed - 1e-8 * np.maximum(np.abs(observed), 1)))


def monte_carlo(statistic: Array, hits: Array, reps: int, name: str) -> TestResult:
    """Return the result when `hits` of `reps` random samples were as extreme as the data."""
    pvalue = (hits + 1) / (reps + 1)
    return TestResult(statistic, pvalue, name, (), np.sqrt(pvalue * (1 - pvalue) / reps), reps)
