"""How often the scan for Skovgaard's limits stops short of the outermost accepted value.

    python benchmarks/skovgaard.py

It simulates hard sets (2 to 14 studies, up to two outliers, variances that span up to four orders
of magnitude) and tests a fine grid of values beyond each limit. It takes about five minutes.
"""

import numpy as np

from remeta.core.estimate import Hypothesis
from remeta.core.estimators import NAMED
from remeta.core.normal.problem import Problem
from remeta.core.numerics.design import DesignMatrix
from remeta.inference import skovgaard
from remeta.inference.base import Draws, quantile

SETS = 2000
# Beyond the limit, in asinh(standard errors from the estimate).
GRID = np.append(np.arange(0.01, 2, 0.01), np.arange(2, 6, 0.05))


def short_limits(rng, k, span):
    var = 10 ** rng.uniform(-span, 0, (k, SETS))
    y = rng.normal(0, np.sqrt(var + rng.choice([0, 0.01, 0.3], SETS)))
    y[:2] += rng.normal(0, 3, (2, SETS)) * (rng.random((2, SETS)) < 0.3)
    fit, row = NAMED["ml"].fit(Problem.of(DesignMatrix(np.ones((k, 1))), y, var)), np.ones((1, 1))
    (centre,), (se,) = fit.contrast(row)
    count = 0
    for side, (limit,) in zip((-1, 1), skovgaard.interval(fit, row, 0.025, Draws()), strict=True):
        start, missed = np.arcsinh(side * (limit - centre) / se), np.zeros(SETS, dtype=bool)
        for step in GRID:
            null = Hypothesis.single(row[0], centre + side * se * np.sinh(start + step))
            missed |= np.abs(skovgaard.corrected_root(fit, null).statistic) <= quantile(0.025)
        count += missed.sum()
    return count


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    counts = [short_limits(rng, k, span) for k in range(2, 15) for span in (1, 2, 4)]
    print(f"{sum(counts)} of {2 * SETS * len(counts):,} limits fall short")
