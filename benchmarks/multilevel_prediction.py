"""The coverage of the multilevel model's plug-in prediction interval, in docs/dependent-effects.md.

python benchmarks/multilevel_prediction.py [REPLICATES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import stats

import remeta

SPECIES = 32
# By name, the share of two species' history that they have in common, by the level where they part.
TREES = {"two clades": [0, 0.8, 0.8, 0.8, 0.8, 1], "even tree": [0, 0.2, 0.4, 0.6, 0.8, 1]}
# The groups, or a tree; the variance of those, and that of the rows.
DESIGNS = [
    *(
        (groups, *pair)
        for groups in (5, 10, 30)
        for pair in ((0.1, 0.02), (0.02, 0.1), (0.01, 0.01))
    ),
    *((tree, *pair) for tree in TREES for pair in ((0.1, 0.02), (0.02, 0.1), (0.01, 0.01))),
]


def phylogeny(tree):
    species = np.arange(SPECIES)
    parted = np.ceil(np.log2((species[:, None] ^ species) + 1)).astype(int)
    return pd.DataFrame(np.array(TREES[tree])[-1 - parted])


def replicate(groups, between, within, seed):
    """Return the coverage and the half width on the df of the mean, and on the product's."""
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    rng = np.random.default_rng(seed)
    known = phylogeny(groups) if groups in TREES else None
    count = groups if known is None else SPECIES
    group = np.repeat(np.arange(count), rng.integers(1, 7, count) + (np.arange(count) < 2))
    effects = rng.multivariate_normal(np.zeros(count), np.eye(count) if known is None else known)
    var = rng.uniform(0.01, 0.1, len(group))
    y = rng.normal(between**0.5 * effects[group], np.sqrt(within + var))
    data = pd.DataFrame({"y": y, "var": var, "group": group, "row": range(len(y))})
    terms = [remeta.Random("group", correlation=known), "row"]
    res = remeta.from_formula("y ~ 1", data, var="var", random=terms).fit()
    mean, spread = res.params.iloc[0], np.sqrt(res.bse.iloc[0] ** 2 + res.tau2)
    of_mean = stats.t.isf(0.025, res.test("Intercept", "satterthwaite").df) * spread
    halves = np.array([of_mean, res.get_prediction().conf_int(obs=True)[0, 1] - mean])
    new = stats.norm(0, np.sqrt(between + within))
    return [*100 * (new.cdf(mean + halves) - new.cdf(mean - halves)), *halves / new.isf(0.025)]


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 1000
    for j, design in enumerate(DESIGNS):
        found = np.array(Parallel(-1)(delayed(replicate)(*design, (j, r)) for r in range(reps)))
        coverage, width = found[:, :2].mean(axis=0), np.median(found[:, 2:], axis=0)
        print(design, "coverage", coverage.round(1), "width", width.round(2), flush=True)
