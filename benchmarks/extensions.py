"""The evidence for the penalties that remeta carries beyond their papers.

    python benchmarks/extensions.py [multilevel] [counts]

Each prints a table of docs/dependent-effects.md or docs/binary-outcomes.md, in a few minutes.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import remeta
from remeta.core.estimate import Hypothesis
from remeta.core.estimators import NAMED
from remeta.inference.table import METHODS
from remeta.results.view import view

PENALTIES = ("ml", "reml", "median")


def covered(fit, method, truth):
    return METHODS[method].test(fit, Hypothesis.single(np.ones(1), truth)).pvalue > 0.05


def multilevel(reps=4000):
    """Clusters of 2 to 6 effects with variances from 0.02 to 0.2; components of 0.1 and 0.05."""
    rng = np.random.default_rng(13)
    for clusters in (5, 10, 20):
        cluster = np.repeat(np.arange(clusters), rng.integers(2, 7, clusters))
        data = pd.DataFrame({"a": cluster, "b": range(len(cluster)), "y": 0.0})
        data["v"] = rng.uniform(0.02, 0.2, len(data))
        sampler = view(remeta.from_formula("y ~ 1", data, var="v", random="a/b").fit(), "").sampler(
            0.1
        )
        sampler.theta[1] = 0.05
        sample = sampler.draw(rng, reps)
        for penalty in PENALTIES:
            ((at, fit),) = sampler.fits(NAMED[penalty], sample)
            low = 100 * (fit.theta < sampler.theta).mean(axis=0)
            coverage = {
                m: 100 * covered(fit, m, 0).mean() for m in ("wald", "satterthwaite", "profile")
            }
            yield {
                "clusters": clusters,
                "penalty": penalty,
                "fits": len(at),
                "outer low": low[0],
                "inner low": low[1],
                **coverage,
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for part in (multilevel,):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            print(pd.DataFrame(part()).round(1).to_string(index=False))
