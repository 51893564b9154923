"""The evidence for the penalties that remeta carries beyond their papers.

    python benchmarks/extensions.py [multilevel] [counts]

Each prints a table of docs/dependent-effects.md or docs/binary-outcomes.md, in a few minutes.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import remeta
from remeta.core.counts.estimate import fit_each
from remeta.core.counts.laws import Hypergeometric
from remeta.core.estimate import Hypothesis
from remeta.core.estimators import NAMED
from remeta.core.numerics.design import Design
from remeta.inference.table import METHODS
from remeta.results.views.refits import Refits
from remeta.results.views.view import view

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
        res = remeta.from_formula("y ~ 1", data, var="v", random="a/b").fit()
        sampler = Refits.of(view(res, "The simulation")).sampler(0.1)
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


def counts(reps=5000):
    """Arms of 50 to 300; log odds ratios N(-1, 0.3); baseline log odds with an SD of 0.5."""
    rng, mean, tau2 = np.random.default_rng(14), -1.0, 0.3
    for k, risk in ((5, 0.1), (10, 0.02), (30, 0.01)):
        n, base = (
            rng.integers(50, 301, (reps, k)).astype(float),
            rng.normal(special.logit(risk), 0.5, (reps, k)),
        )
        a, c = (
            rng.binomial(n.astype(int), special.expit(base + shift)).astype(float)
            for shift in (rng.normal(mean, tau2**0.5, n.shape), 0)
        )
        design, row = Design(np.ones((k, 1))), {"studies": k, "risk": 100 * risk}
        effects = remeta.effect_sizes.log_odds_ratio(a.ravel(), n.ravel(), c.ravel(), n.ravel())
        limits = remeta.fit_many(
            *(effects[name].to_numpy().reshape(reps, k).T for name in effects)
        ).ci[:, 0]
        row["normal"] = 100 * np.mean((limits[:, 0] < mean) & (mean < limits[:, 1]))
        law = Hypergeometric.of(*(values[:, :, None] for values in (a, n, c, n)))
        for penalty in PENALTIES:
            ((at, fit),) = fit_each(design, law, NAMED[penalty])
            row |= {
                penalty: 100 * covered(fit, "profile", mean).mean(),
                f"{penalty} low": 100 * (fit.tau2 < tau2).mean(),
                f"{penalty} fits": len(at),
            }
        yield row


if __name__ == "__main__":
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for part in (multilevel, counts):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            print(pd.DataFrame(part()).round(1).to_string(index=False))
