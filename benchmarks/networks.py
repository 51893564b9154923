"""The evidence of docs/networks.md.

    python benchmarks/networks.py

For each network, `calibrate` simulates each treatment against the reference. A figure is the
coverage at the worst tau2 in its own interval, averaged over those comparisons.
"""

import json
import warnings
from pathlib import Path

import pandas as pd

import remeta

METHODS = [("dl", "wald"), ("reml", "wald"), ("median", "profile"), ("reml", "integrated")]
PUBLISHED = Path(__file__).parents[1] / "tests" / "reference" / "networks.json"


def networks():
    yield "smoking", remeta.datasets.load("smoking"), "or"
    yield "diabetes", remeta.datasets.load("diabetes"), "md"
    cases = json.loads(PUBLISHED.read_text())["cases"]
    for name in ("woods2010", "franchini2012", "gurusamy2011", "dogliotti2014"):
        yield name, pd.DataFrame(cases[name]["data"]), cases[name]["measure"]


def coverage(data, measure, reps=4000):
    model = remeta.NetworkMetaRegression.from_arms(
        data, study="study", treatment="treatment", measure=measure
    )
    res = model.fit()
    tables = (
        remeta.calibrate(
            res, reps, 22, coefficient=name, methods=METHODS, n_jobs=-1, progress=False
        )
        for name in res.fe_params.index
    )
    worst = 100 * pd.concat(tables).groupby(["estimator", "method"]).mean(numeric_only=True)
    figures = [
        *worst.worst_coverage[METHODS],
        *worst.worst_prediction_coverage[[METHODS[0], METHODS[-1]]],
    ]
    return [str(res.nobs), str(len(model.treatments)), *(f"{figure:.1f}" for figure in figures)]


if __name__ == "__main__":
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for name, data, measure in networks():
        print("|", " | ".join([name, *coverage(data, measure)]), "|", flush=True)
