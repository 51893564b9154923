"""The evidence for the penalties and the integrals that remeta carries beyond their papers.

    python benchmarks/extensions.py [NAME ...]

The names are multilevel, counts, multilevel_predictions and counts_predictions. Each prints a table
of docs/dependent-effects.md or docs/binary-outcomes.md, in a few minutes.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import remeta
from remeta.core.estimate import Hypothesis
from remeta.core.estimators import NAMED
from remeta.core.numerics.design import DesignMatrix
from remeta.families.counts.core.estimate import fit_each
from remeta.families.counts.core.laws import Hypergeometric
from remeta.inference.table import METHODS
from remeta.results.protocols.fit import Fit
from remeta.results.protocols.simulator import Simulator

PENALTIES = ("ml", "reml", "median")


def covered(fit, method, truth):
    return METHODS[method].test(fit, Hypothesis.single(np.ones(1), truth)).pvalue > 0.05


def three_levels(rng, clusters, outer, inner):
    cluster = np.repeat(np.arange(clusters), rng.integers(2, 7, clusters))
    data = pd.DataFrame({"a": cluster, "b": range(len(cluster)), "y": 0.0})
    data["v"] = rng.uniform(0.02, 0.2, len(data))
    res = remeta.from_formula("y ~ 1", data, var="v", random="a/b").fit()
    sampler = Simulator.of(Fit.of(res, "The simulation")).sampler(outer)
    sampler.theta[1] = inner
    return sampler


def trials(rng, reps, k, risk, mean, tau2):
    """The events of both arms, and their common size."""
    n = rng.integers(50, 301, (reps, k)).astype(float)
    base = rng.normal(special.logit(risk), 0.5, (reps, k))
    a, c = (
        rng.binomial(n.astype(int), special.expit(base + shift)).astype(float)
        for shift in (rng.normal(mean, tau2**0.5, n.shape), 0)
    )
    return a, c, n


def multilevel(reps=4000):
    """Clusters of 2 to 6 effects with variances from 0.02 to 0.2; components of 0.1 and 0.05."""
    rng = np.random.default_rng(13)
    for clusters in (5, 10, 20):
        sampler = three_levels(rng, clusters, 0.1, 0.05)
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
        a, c, n = trials(rng, reps, k, risk, mean, tau2)
        design, row = DesignMatrix(np.ones((k, 1))), {"studies": k, "risk": 100 * risk}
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


def predictions(fit, mean, between):
    """The coverage of a new effect by both intervals, and of the mean by the integrated one."""
    row = np.ones((1, 1))
    found = {"fits": len(fit.tau2), "unbounded": int(fit.unbounded().sum())}
    for method in ("wald", "integrated"):
        below = special.ndtr((METHODS[method].predict(fit, row, 0.025)[:, 0] - mean) / between**0.5)
        chance = below[1] - below[0]
        found[method] = 100 * np.nanmean(chance)
        found[f"{method} error"] = 100 * np.nanstd(chance) / len(chance) ** 0.5
    return found | {"mean": 100 * covered(fit, "integrated", mean).mean()}


def multilevel_predictions(reps=2000):
    """The same designs, with several pairs of components."""
    rng = np.random.default_rng(15)
    for clusters, outer, inner in (
        (4, 0.1, 0.05),
        (5, 0.3, 0.01),
        (10, 0.1, 0.05),
        (10, 0.02, 0.02),
        (20, 0.1, 0.05),
        (20, 0.02, 0.02),
    ):
        sampler = three_levels(rng, clusters, outer, inner)
        ((_, fit),) = sampler.fits(NAMED["reml"], sampler.draw(rng, reps))
        design = {"clusters": clusters, "outer": f"{outer}", "inner": f"{inner}"}
        yield design | predictions(fit, 0, outer + inner)


def counts_predictions(reps=2050):
    """The same trials, with several values of tau2."""
    rng = np.random.default_rng(16)
    for k, risk, tau2 in (
        (4, 0.1, 1.0),
        (5, 0.1, 0.3),
        (10, 0.02, 0.3),
        (10, 0.05, 1.0),
        (30, 0.01, 0.3),
    ):
        a, c, n = trials(rng, reps, k, risk, -1.0, tau2)
        law = Hypergeometric.of(*(values[:, :, None] for values in (a, n, c, n)))
        ((_, fit),) = fit_each(DesignMatrix(np.ones((k, 1))), law, NAMED["reml"])
        yield {"studies": k, "risk": 100 * risk, "tau2": tau2} | predictions(fit, -1.0, tau2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for part in (multilevel, counts, multilevel_predictions, counts_predictions):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            for j, row in enumerate(part()):
                table = pd.DataFrame([row]).round(1)
                print(table.to_string(index=False, header=not j, col_space=9), flush=True)
