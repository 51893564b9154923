"""The evidence of docs/publication-bias.md.

    python benchmarks/publication_bias.py [NAME ...]

Each function below prints one of its tables.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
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


def step(ratio):
    return lambda pvalue: np.where(pvalue <= 0.025, 1, ratio)


# The chance of publication, by the one-sided p-value.
SELECTION = {
    "none": step(1),
    "step to 0.3": step(0.3),
    "step to 0.05": step(0.05),
    "exp(-5 p)": lambda pvalue: np.exp(-5 * pvalue),
}


def published(rng, k, chance, mean, tau2):
    var = rng.uniform(0.01, 0.2, 200 * k)
    y = rng.normal(mean, np.sqrt(var + tau2))
    keep = np.flatnonzero(rng.random(len(y)) < chance(special.ndtr(-y / var**0.5)))[:k]
    return y[keep], var[keep]


def covers(k, selection, tau2, seed, mean=0.2):
    """Whether each method's 95% interval has the mean; NaN where it has no estimate."""
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    y, var = published(np.random.default_rng(seed), k, SELECTION[selection], mean, tau2)
    plain = remeta.RandomEffectsMetaRegression(y, var=var).fit("median")
    chosen = remeta.pet_peese(plain).query("chosen").iloc[0]
    found = {
        "ignoring it": plain.lr_test(([1], mean)).pvalue > 0.05,
        "PET-PEESE": chosen.ci_lower < mean < chosen.ci_upper,
    }
    models = {penalty: (penalty, [0.025]) for penalty in ("ml", "reml", "median")}
    for name, (penalty, steps) in {**models, "four": ("median", [0.025, 0.1, 0.25, 0.5])}.items():
        try:
            res = remeta.SelectionMetaRegression(y, var=var, steps=steps).fit(penalty)
            found[name] = res.lr_test(([1], mean)).pvalue > 0.05
        except remeta.DataError:
            found[name] = np.nan
    return found


def coverage(reps=1000):
    """Of the mean: with one step at 0.025, and by the median penalty with four."""
    designs = [(k, name, 0.04) for name in SELECTION for k in (6, 15, 40)]
    for k, selection, tau2 in [*designs, (15, "step to 0.3", 0), (15, "step to 0.3", 0.25)]:
        tasks = (delayed(covers)(k, selection, tau2, (23, k, j)) for j in range(reps))
        table = pd.DataFrame(Parallel(-1)(tasks)).astype(float)
        shares = 100 * table.mean()
        names = {"selection": selection, "studies": k, "tau2": f"{tau2}"}
        yield {**names, **shares, **(100 * table[["ml", "four"]].isna().mean()).add_prefix("no ")}


if __name__ == "__main__":
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for part in (false_alarms, coverage):
        if not sys.argv[1:] or part.__name__ in sys.argv[1:]:
            for j, row in enumerate(part()):
                table = pd.DataFrame([row]).round(1)
                print(table.to_string(index=False, header=not j, col_space=9), flush=True)
