"""Refit the empirical prior for risk ratios, and score the methods on reviews that it has not seen.

    python benchmarks/priors.py FOLDER

The folder is that of cochrane.py. Without it, nothing is run.

The law of log tau² is fitted by maximum marginal likelihood, each review with the same weight. For
scoring, the reviews are dealt into five parts, and each part is scored with the law of the others.
"""

import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import remeta

PARTS = 5
DRAWS = 4
LEAST_TO_SCORE = 12
LOG_TAU2 = np.linspace(-16, 6, 177)
MEASURES = {"or": "or", "rr": "rr", "smd-revman": "smd"}
CELLS = [("or", 2), ("or", 3), ("or", 5), ("rr", 2), ("rr", 3), ("rr", 5), ("smd", 2), ("smd", 5)]
# None stands for the empirical prior.
METHODS = {
    "REML, Wald": ("reml", "wald"),
    "Knapp–Hartung": ("reml", "knapp-hartung"),
    "Median penalty, profile": ("median", "profile"),
    "Reference prior, integrated": ("reml", "integrated"),
    "**Empirical prior, integrated**": (None, "integrated"),
    "Empirical prior, profile": (None, "profile"),
}
NEW_STUDY = ["REML, Wald", "Reference prior, integrated", "**Empirical prior, integrated**"]


class Analysis(NamedTuple):
    review: int
    measure: str
    effect: np.ndarray
    var: np.ndarray


def pooled_analyses(files):
    """Those that their authors pooled, with each trial's first row. Repeats count once."""
    found = {}
    for number, file in enumerate(files):
        review = remeta.run_review(file, approach="published", progress=False)
        for results in review.results.values():
            if not (measure := MEASURES.get(results.effect_scale.measure)):
                continue
            keep = (np.asarray(results.weights) > 0) & ~results.labels.duplicated()
            effect, var = results.endog[keep], results.model.var[keep]
            if len(effect) > 1:
                key = np.sort(effect).round(6).tobytes()
                found.setdefault(key, Analysis(number, measure, effect, var))
    return list(found.values())


def restricted_loglike(analysis):
    """On the grid of log tau²."""
    w = 1 / (analysis.var[:, None] + np.exp(LOG_TAU2))
    resid = analysis.effect[:, None] - analysis.effect @ w / w.sum(axis=0)
    return ((np.log(w) - w * resid**2).sum(axis=0) - np.log(w.sum(axis=0))) / 2


def fitted_law(analyses):
    """The mean and the standard deviation of log tau²."""
    loglikes = np.array([restricted_loglike(own) for own in analyses])
    reviews = pd.Series([own.review for own in analyses])
    weights = 1 / reviews.map(reviews.value_counts()).to_numpy()

    def loss(law):
        masses = special.log_softmax(stats.norm.logpdf(LOG_TAU2, law[0], np.exp(law[1])))
        return -weights @ special.logsumexp(loglikes + masses, axis=1)

    mean, log_sd = optimize.minimize(loss, [-3, 0.5], method="Nelder-Mead").x
    return mean, np.exp(log_sd)


def priors_for(analyses, part):
    mean, sd = fitted_law([a for a in analyses if a.measure == "rr" and a.review % PARTS != part])
    own = remeta.TauPrior(stats.lognorm(sd / 2, scale=np.exp(mean / 2)))
    return {"rr": own, "or": remeta.empirical_prior("or"), "smd": remeta.empirical_prior("smd")}


def covers(limits, centre, target, se):
    """The limits are widened, on each side, by the error of the target itself."""
    reach = np.hypot(limits - centre, stats.norm.isf(0.025) * se)
    return centre - reach[0] <= target <= centre + reach[1]


def scores(analysis, count, prior, rng):
    """Pool a few studies. Compare the mean with that of the rest, and predict one of the rest."""
    few, rest = np.split(rng.permutation(len(analysis.effect)), [count])
    effect, var = analysis.effect, analysis.var
    others = remeta.RandomEffectsMetaRegression(effect[rest], var=var[rest]).fit()
    model = remeta.RandomEffectsMetaRegression(effect[few], var=var[few])
    for name, (penalty, method) in METHODS.items():
        results = model.fit(penalty or prior)
        centre = results.params[0]
        limits = results.conf_int(cols=[0], method=method)[0]
        row = {"mean": covers(limits, centre, others.params[0], others.bse[0])}
        if name in NEW_STUDY:
            # Student's t has no degrees of freedom for two studies.
            law = {"distribution": "normal"} if method == "wald" else {}
            prediction = results.get_prediction(method=method, **law)
            new = prediction.conf_int(obs=True)[0]
            row["new"] = np.mean([covers(new, centre, effect[j], var[j] ** 0.5) for j in rest])
        yield {"method": name, "half": np.ptp(limits) / 2, **row}


def print_table(heading, cells):
    names = [f"{measure.upper()}, {count}" for measure, count in CELLS]
    print(f"\n| {heading} | {' | '.join(names)} |\n|" + " --- |" * (len(CELLS) + 1))
    for name, row in cells.items():
        print(f"| {name} | {' | '.join(row)} |")


def main(folder="../shared/data/external/cochrane"):
    if not (files := sorted(Path(folder).glob("*.csv"))):
        print(f"Skipped: there are no reviews in {folder}.")
        return
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    analyses = pooled_analyses(files)
    for measure in ("rr", "or"):
        own = [analysis for analysis in analyses if analysis.measure == measure]
        reviews = len({analysis.review for analysis in own})
        mean, sd = fitted_law(own)
        print(f"{measure}: mean {mean:.2f}, SD {sd:.2f}; {len(own):,} analyses, {reviews} reviews")
    priors = [priors_for(analyses, part) for part in range(PARTS)]
    rng = np.random.default_rng(0)
    rows = [
        {"measure": measure, "count": count, "review": analysis.review, **row}
        for measure, count in CELLS
        for analysis in analyses
        if analysis.measure == measure and len(analysis.effect) >= LEAST_TO_SCORE
        for _ in range(DRAWS)
        for row in scores(analysis, count, priors[analysis.review % PARTS][measure], rng)
    ]
    by_cell = pd.DataFrame(rows).groupby(["method", "measure", "count"])
    table = by_cell.agg(mean=("mean", "mean"), half=("half", "median"), new=("new", "mean"))
    cells = {name: [table.loc[(name, *cell)] for cell in CELLS] for name in METHODS}
    first = [("REML, Wald", *cell) for cell in CELLS]
    sizes = zip(by_cell.size()[first], by_cell.review.nunique()[first], strict=True)
    of_mean = {
        name: [f"{100 * cell['mean']:.1f}; {cell['half']:.2f}" for cell in row]
        for name, row in cells.items()
    }
    print_table("The mean", of_mean | {"Draws; reviews": [f"{a}; {b}" for a, b in sizes]})
    of_new = {name: [f"{100 * cell['new']:.1f}" for cell in cells[name]] for name in NEW_STUDY}
    print_table("Another study", of_new)


if __name__ == "__main__":
    main(*sys.argv[1:])
