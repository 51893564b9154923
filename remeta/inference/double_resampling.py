"""Double resampling around the DerSimonian-Laird fit (Zeng and Lin 2015).

The second layer is normal given tau2, so it is averaged exactly and only the first is drawn.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import scipy

from ..core.estimate import Hypothesis
from ..core.estimators import Moments, WeightedEstimate
from ..core.numerics.linalg import Array
from .base import Draws, TestResult, quantile, tail_probability
from .resampling import samples

REPS = 10_000


def _layers(estimate: WeightedEstimate, rows: Array, draws: Draws) -> Iterator[tuple[Array, Array]]:
    """Yield each outcome's (m,) estimates and their (m, reps) resampled standard errors."""
    dl = Moments("dl").fit(estimate.problem)
    rng = draws.generator()
    for j, centre in enumerate(dl.contrast(rows)[0].T):
        first = samples(dl.fit, j, draws.count(REPS), rng)
        yield centre, np.hstack([Moments("dl").fit(block).contrast(rows)[1] for block in first])


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, draws: Draws
) -> TestResult:
    """Test by the resampled mixture's tail. The statistic is the DerSimonian-Laird z."""
    value, se = Moments("dl").fit(estimate.problem).contrast(hypothesis.rows)
    gap = (value - hypothesis.values)[0]
    pvalue, spread = np.empty((2, len(gap)))
    for j, (_, errors) in enumerate(_layers(estimate, hypothesis.rows, draws)):
        tails = tail_probability(gap[j] / errors[0], alternative)
        pvalue[j] = tails.mean()
        spread[j] = tails.std(ddof=1)
    reps = draws.count(REPS)
    return TestResult(gap / se[0], pvalue, "resampled z", (), spread / np.sqrt(reps), reps)


def interval(estimate: WeightedEstimate, rows: Array, tail: float, draws: Draws) -> Array:
    """Return limits from the quantiles of the resampled mixture."""

    def half_width(errors: Array) -> float:
        low = quantile(tail) * errors.min() * 0.99
        high = quantile(tail) * errors.max() * 1.01
        return scipy.optimize.brentq(
            lambda h: tail_probability(h / errors, "larger").mean() - tail,
            low,
            high,
            xtol=1e-13 * low,
        )

    limits = []
    for centre, errors in _layers(estimate, rows, draws):
        half = np.array([half_width(row) for row in errors])
        limits.append([centre - half, centre + half])
    return np.stack(limits, axis=-1)
