"""The parametric bootstrap of the penalised likelihood ratio, from the constrained fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..core.estimate import Hypothesis
from ..core.estimators import Likelihood, WeightedEstimate
from ..core.numerics.linalg import Array
from .base import Draws, TestResult, count_extreme, extremity, monte_carlo
from .resampling import samples

REPS = 9_999


def test(
    estimate: WeightedEstimate, hypothesis: Hypothesis, alternative: str, draws: Draws
) -> TestResult:
    """Test by the share of bootstrap samples whose statistic reaches that of the data."""

    def measure(fit: WeightedEstimate, null: Hypothesis) -> Array:
        root = np.sqrt(fit.deviance(null))
        if alternative == "two-sided":
            return root
        return extremity(fit.direction(null) * root, alternative)

    peak = estimate.peak
    reps = draws.count(REPS)
    rng = draws.generator()
    estimator = Likelihood(peak.profile.penalty)
    null = peak.under(hypothesis)
    observed = measure(peak, hypothesis)
    values = np.broadcast_to(hypothesis.values, (len(hypothesis.rows), len(observed)))
    hits = np.zeros(len(observed))
    for j in range(len(observed)):
        of_outcome = replace(hypothesis, values=values[:, [j]])
        for block in samples(null, j, reps, rng):
            hits[j] += count_extreme(observed[j], measure(estimator.fit(block), of_outcome))
    return monte_carlo(peak.drop_to(null), hits, reps, "resampled chi2")
