"""The worst coverage over tau2 of every method, on many designs.

    python benchmarks/worst_coverage.py [--jobs N] [WORD ...]

The words "model", "resampling" and "false" choose among the three parts, which take about ten, ten
and one minutes on one core. Each writes benchmarks/results/coverage-<part>.csv, with a row for each
design and method, and prints the table of docs/choosing.md. --print does only the last.
"""

import argparse
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import remeta
from remeta.simulation import NormalModel, Sample
from remeta.simulation.runner import SimulationPlan

ANALYTIC = [
    ("dl", "wald"), ("reml", "wald"), ("reml", "t"), ("reml", "knapp-hartung"),
    ("reml", "satterthwaite"),
    ("reml", "knapp-hartung-truncated"), ("ml", "profile"), ("reml", "profile"),
    ("median", "profile"), ("ml", "bartlett"), ("ml", "skovgaard"), ("reml", "integrated"),
]  # fmt: skip
# In units of the median variance.
TAU2 = (0, 0.03, 0.1, 0.3, 1, 3, 10, 100)
RESULTS = Path(__file__).with_name("results")


def designs():
    """60 designs: 5 sizes, 0 to 2 moderators, and 4 patterns of variances."""
    rng = np.random.default_rng(2026)
    for moderators, sizes in enumerate([(3, 4, 6, 10, 30), (3, 4, 6, 10, 30), (4, 5, 7, 12, 30)]):
        for k in sizes:
            for pattern in ("equal", "unequal", "one dominant", "two dominant"):
                var = np.ones(k) if pattern == "equal" else rng.lognormal(0, 0.8, k)
                var[: {"one dominant": 1, "two dominant": 2}.get(pattern, 0)] /= 100
                exog = np.column_stack([np.ones(k), rng.normal(size=(k, moderators))])
                yield (
                    {"k": k, "moderators": moderators, "pattern": pattern},
                    var / np.median(var),
                    exog,
                )


class Normal(NormalModel):
    law = stats.norm()


class Skewed(NormalModel):
    """The true effects are exponential."""

    law = stats.expon(-1)

    def draw(self, rng, n):
        var = np.broadcast_to(self.var[:, None], (self.k, n))
        effects = self.tau2**0.5 * self.law.rvs(var.shape, random_state=rng)
        return Sample(effects + rng.normal(0, var**0.5), var)


class SmallArms(Normal):
    """Each variance is estimated from two arms of five."""

    def draw(self, rng, n):
        y, var, *_ = super().draw(rng, n)
        return Sample(y, var * rng.chisquare(8, var.shape) / 8)


def measure(kind, var, exog, methods, reps, seed, jobs, grid=TAU2, tests=False):
    """A row for each method. The true coefficients are 0."""
    plan = SimulationPlan(
        SimulationPlan.read(methods), tests=tests, predicts=not tests, inner_reps=199
    )
    scenarios = [kind(var, tau2, np.zeros(exog.shape[1]), exog) for tau2 in grid]
    rows = []
    for design, found in plan.execute(scenarios, reps, seed, jobs, False):
        for names, frame in found:
            inside = (frame.ci_lower <= 0) & (frame.ci_upper >= 0)
            below = design.law.cdf(frame[["pi_lower", "pi_upper"]] / max(design.tau2**0.5, 1e-100))
            rows.append({
                **names,
                "coverage": 100 * (frame.pvalue_true > 0.05 if tests else inside).mean(),
                "prediction": 100 * np.diff(below).mean(),
                "width": (frame.ci_upper - frame.ci_lower).median(),
                "tau2": design.tau2,
            })  # fmt: skip
    table = pd.DataFrame(rows)
    table["width"] /= table.tau2.map(table[table.method == "integrated"].set_index("tau2").width)
    how = {"coverage": "min", "prediction": "min", "width": "median"}
    return table.groupby(["estimator", "method"], sort=False).agg(how).reset_index()


def model(jobs):
    for seed, (about, var, exog) in enumerate(designs()):
        methods = ANALYTIC + [("ml", "noma")] * (exog.shape[1] == 1)
        yield measure(Normal, var, exog, methods, 6000, seed, jobs).assign(**about)


def resampling(jobs):
    methods = [
        ("dl", "double-resampling"),
        ("reml", "bootstrap"),
        ("dl", "permutation"),
        "integrated",
    ]
    for seed, (about, var, exog) in enumerate(designs()):
        yield measure(Normal, var, exog, methods, 500, seed, jobs, (0.1, 1, 10), True).assign(
            **about
        )


def false(jobs):
    for kind in (Skewed, SmallArms):
        for seed, (about, var, exog) in enumerate(designs()):
            if about["pattern"] == "unequal" and about["moderators"] == 0:
                yield measure(kind, var, exog, ANALYTIC, 6000, seed, jobs).assign(
                    **about, truth=kind.__name__
                )


def show(table):
    keys = [name for name in ("truth", "estimator", "method") if name in table]
    print(table.groupby(keys, sort=False).agg(
        worst=("coverage", "min"), typical=("coverage", "median"), width=("width", "median"),
        worst_prediction=("prediction", "min"), typical_prediction=("prediction", "median"),
    ).round(2).to_string())  # fmt: skip


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("words", nargs="*")
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--print", action="store_true")
    args = parser.parse_args()
    warnings.simplefilter("ignore", remeta.RemetaWarning)
    for part in (model, false, resampling):
        if not args.words or part.__name__ in args.words:
            path = RESULTS / f"coverage-{part.__name__}.csv"
            if not args.print:
                pd.concat(part(args.jobs)).round(3).to_csv(path, index=False)
            show(pd.read_csv(path))
