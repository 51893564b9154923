"""Simulate the empirical approach as a review runs it: its whole rule, and its test of subgroups.

    python benchmarks/empirical_approach.py [REPS]

Each sample has its own tau, drawn from the empirical prior of its measure, because that prior
claims to hold on average. A risk difference has no prior, so its trials' log risk ratios vary so.
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import remeta

# The measure, the typical control risk, and the smallest and largest arm.
DESIGNS = [
    ("or", 0.01, 50, 500),
    ("or", 0.05, 20, 150),
    ("or", 0.3, 20, 150),
    ("rr", 0.01, 50, 500),
    ("rr", 0.05, 20, 150),
    ("rr", 0.3, 8, 25),
    ("rr", 0.3, 20, 150),
    ("rd", 0.03, 20, 150),
]
STUDIES = (3, 5, 10)
EFFECT = np.log(0.7)


def draw_tau(measure, rng):
    law = remeta.empirical_prior("rr" if measure == "rd" else measure).distribution
    return law.ppf(rng.uniform())


def trials(measure, risk, smallest, largest, count, rng):
    """A table of counts, and the true mean effect as a review shows it."""
    n = np.exp(rng.uniform(np.log(smallest), np.log(largest), count)).astype(int)
    tau = draw_tau(measure, rng)
    effects = rng.normal(EFFECT, tau, count)
    if measure == "rd":
        control = np.full(count, risk)
        truth = risk * (np.exp(EFFECT + tau**2 / 2) - 1)
    else:
        control = special.expit(rng.normal(special.logit(risk), 0.4, count))
        truth = np.exp(EFFECT)
    treated = np.minimum(control * np.exp(effects), 0.99)
    if measure == "or":
        treated = special.expit(special.logit(control) + effects)
    table = {"events1": rng.binomial(n, treated), "n1": n, "events2": rng.binomial(n, control)}
    return pd.DataFrame({"Study": [f"Trial {j}" for j in range(count)], **table, "n2": n}), truth


def reviewed(tables, **keys):
    """A review with an outcome for each table."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "trials.csv")
        pd.concat(dict(enumerate(tables)), names=["Sample"]).droplevel(1).to_csv(file)
        outcomes = [{"name": str(j), "where": f"Sample={j}"} for j in range(len(tables))]
        plan = {"file": file, "approach": "empirical", **keys, "outcome": outcomes}
        return remeta.run_review(plan, progress=False)


def coverage(design, count, reps):
    rng = np.random.default_rng([DESIGNS.index(design), count])
    tables, truths = zip(*(trials(*design, count, rng) for _ in range(reps)), strict=True)
    review = reviewed(tables, measure=design[0])
    assert not review.failures, review.failures
    found = review.findings
    truths = np.array(truths)
    covered = ((found.ci_lower <= truths) & (truths <= found.ci_upper))[found.estimate.notna()]
    exact = found.note.str.contains("exact likelihood").mean()
    return covered.mean(), exact, found.note.str.contains("Mantel-Haenszel").mean()


def size_of_subgroup_test(sizes, reps):
    """The share of p-values below 0.05 by each method, if subgroups differ in tau alone."""
    rng = np.random.default_rng(sizes)
    by = np.repeat(range(len(sizes)), sizes)
    rejects = []
    for _ in range(reps):
        var = np.exp(rng.uniform(np.log(0.02), np.log(0.5), len(by)))
        tau = np.array([draw_tau("or", rng) for _ in sizes])[by]
        model = remeta.RandomEffectsMetaRegression(rng.normal(0, np.sqrt(var + tau**2)), var=var)
        tests = (
            remeta.subgroups(model.fit(penalty), by, method=method).attrs["test"]
            for penalty, method in (
                ("reml", "wald"),
                (remeta.empirical_prior("or"), "integrated"),
                ("reml", "integrated"),
            )
        )
        rejects.append([test.pvalue < 0.05 for test in tests])
    return np.mean(rejects, axis=0)


def main(reps=500):
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    heads = " | ".join(f"{count} trials" for count in STUDIES)
    print(f"| Measure | Control risk | Arms | {heads} | All | Exact | Mantel–Haenszel |")
    print("|" + " --- |" * (len(STUDIES) + 6))
    for design in DESIGNS:
        measure, risk, smallest, largest = design
        found = 100 * np.array([coverage(design, count, int(reps)) for count in STUDIES])
        mean, exact, common = found.mean(axis=0)
        cells = " | ".join(f"{value:.1f}" for value in (*found[:, 0], mean))
        about = f"{measure.upper()} | {risk:.0%} | {smallest}–{largest}"
        print(f"| {about} | {cells} | {exact:.0f}% | {common:.0f}% |", flush=True)
    print("\n| Trials in each subgroup | REML, Wald | Empirical prior | Reference prior |")
    print("|" + " --- |" * 4)
    for sizes in ((2, 2), (3, 5), (10, 10), (2, 3, 4, 5), (1, 4)):
        cells = " | ".join(
            f"{100 * own:.1f}" for own in size_of_subgroup_test(sizes, 4 * int(reps))
        )
        print(f"| {', '.join(map(str, sizes))} | {cells} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
