"""The evidence of docs/publication-bias.md.

    python benchmarks/publication_bias.py [NAME ...]

Each function below prints one of its tables.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import remeta


def rates(rng, k, tau2):
    time = rng.uniform(30, 600, k)
    effect = rng.normal(-1, tau2**0.5, k)
    return {
        "events1": rng.poisson(0.2 * time * np.exp(effect)),
        "time1": time,
        "events2": rng.poisson(0.2 * time),
        "time2": time,
    }


def single_rates(rng, k, tau2):
    time = rng.uniform(30, 600, k)
    return {"events": rng.poisson(0.1 * time * np.exp(rng.normal(0, tau2**0.5, k))), "time": time}


def risks(rng, k, tau2):
    n = rng.integers(30, 600, k)
    treated = special.expit(special.logit(0.2) + rng.normal(-1, tau2**0.5, k))
    return {"events1": rng.binomial(n, treated), "n1": n, "events2": rng.binomial(n, 0.2), "n2": n}


def false_alarms(reps=1000, k=20):
    """How often each test rejects at 10% when every study is published."""
    rng = np.random.default_rng(21)
    for measure, draw in {"or": risks, "irr": rates, "log-rate": single_rates}.items():
        for tau2 in (0, 0.05, 0.2):
            pvalues = []
            for _ in range(reps):
                res = remeta.fit_file(
                    pd.DataFrame(draw(rng, k, tau2)), measure=measure, penalty="fixed"
                )
                pvalues.append([remeta.egger_test(res).pvalue, remeta.asymmetry_test(res).pvalue])
            egger, suited = 100 * np.mean(np.array(pvalues) < 0.1, axis=0)
            yield {"measure": measure, "tau2": f"{tau2}", "Egger": egger, "suited": suited}


if __name__ == "__main__":
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for part in (false_alarms,):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            for j, row in enumerate(part()):
                table = pd.DataFrame([row]).round(1)
                print(table.to_string(index=False, header=not j, col_space=9), flush=True)
