"""The coverage table of docs/accuracy.md.

python benchmarks/accuracy.py [REPLICATES]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from matplotlib.path import Path
from scipy import special

import remeta

# Studies, sensitivity, specificity, tau of both logits, and their correlation.
DESIGNS = [
    (4, 0.8, 0.9, 0.8, -0.5),
    (6, 0.8, 0.9, 0.8, -0.5),
    (6, 0.95, 0.9, 1.2, -0.3),
    (10, 0.8, 0.9, 0.8, -0.5),
    (10, 0.7, 0.98, 0.3, 0.0),
    (20, 0.9, 0.8, 1.0, -0.7),
]


def true_logits(rng, count, sensitivity, specificity, tau, rho):
    centre = special.logit([sensitivity, specificity])
    return rng.multivariate_normal(centre, tau**2 * np.array([[1, rho], [rho, 1]]), count)


def tables(rng, k, *population):
    sizes = rng.integers([15, 30], [100, 300], (k, 2))
    right = rng.binomial(sizes, special.expit(true_logits(rng, k, *population)))
    return pd.DataFrame(np.c_[right, sizes - right], columns=["tp", "tn", "fn", "fp"])


def covers(design, seed):
    """A profile interval covers exactly where the ratio test accepts, which is quicker to ask."""
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    rng = np.random.default_rng(seed)
    model = remeta.AccuracyMetaRegression.from_formula("~ 1", tables(rng, *design))
    usual, ours = model.fit("ml"), model.fit()
    found = {}
    for j, side in enumerate(["sensitivity", "specificity"]):
        truth = np.eye(2)[[j]], [special.logit(design[1 + j])]
        found[f"{side}, ML Wald"] = usual.test(truth, "wald").pvalue > 0.05
        found[f"{side}, default"] = ours.lr_test(truth).pvalue > 0.05
    new = special.expit(true_logits(rng, 200, *design[1:]))
    for kind in ("textbook", "prediction"):
        found[kind] = Path(ours.region(kind).to_numpy()).contains_points(new).mean()
    return found


if __name__ == "__main__":
    reps = int(sys.argv[1]) if sys.argv[1:] else 1000
    for j, design in enumerate(DESIGNS):
        found = Parallel(-1)(delayed(covers)(design, (j, r)) for r in range(reps))
        shares = 100 * pd.DataFrame(found).astype(float).mean()
        print(design, shares.round(1).to_dict(), flush=True)
