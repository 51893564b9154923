"""Repeat the simulations of the five source papers, and compare them cell by cell.

    python benchmarks/papers.py [--jobs N] [--only NAME ...]

published.csv holds the papers' figures. This writes results/NAME.csv, and from those files
docs/simulation-tables.md and docs/images/coverage.png.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import pandas as pd

import remeta
from remeta import simulation

HERE = Path(__file__).parent
DOCS = HERE.parent / "docs"
SEED = 2026
LEVELS = (1.0, 2.5, 5.0, 10.0, 25.0, 50.0, 75.0, 90.0, 95.0, 97.5, 99.0)
# table: (heading, replicates in the paper)
TABLES = {
    "kyriakou-3": ("Kyriakou, Table 3: % of one-sided p-values below each level", 10_000),
    "kyriakou-underestimation": ("Kyriakou: % of estimates of tau2 below the truth", 10_000),
    "kosmidis": ("Kosmidis, supplement: % of one-sided p-values below each level", 10_000),
    "almalik-2": ("Almalik, Table 2: bias", 1000),
    "almalik-3": ("Almalik, Table 3: mean squared error", 1000),
    "almalik-4": ("Almalik, Table 4: mean estimate of tau2", 1000),
    "malloy-5-coverage": ("Malloy, Table 5: coverage", 10_000),
    "malloy-5-width": ("Malloy, Table 5: mean width", 10_000),
    "malloy-5-sd": ("Malloy, Table 5: standard deviation of the width", 10_000),
    "wang-1-bias": ("Wang, Table 1: bias", 5000),
    "wang-1-mse": ("Wang, Table 1: mean squared error", 5000),
    "wang-1-coverage": ("Wang, Table 1: coverage (%)", 5000),
}


def cell(table, row, column, values):
    """The mean of the replicates, with its Monte Carlo error."""
    values = np.asarray(values, dtype=float)
    return table, row, column, values.mean(), values.std(ddof=1) / len(values) ** 0.5, len(values)


def each_method(design, methods, reps, jobs, **options):
    found = simulation.replicates(
        design, list(methods.values()), reps=reps, seed=SEED, n_jobs=jobs, progress=False, **options
    )
    groups = found.groupby(["estimator", "method"])
    return [(name, groups.get_group(pair)) for name, pair in methods.items()]


def covers(found, truth):
    return (found.ci_lower <= truth) & (truth <= found.ci_upper)


def meat(jobs=1, reps=10_000):
    ml = remeta.from_formula("logRR ~ type", remeta.datasets.load("meat"), var="sigma2").fit("ml")
    methods = {name: (name, "profile") for name in ("ml", "reml", "median")}
    methods.update(dl=("dl", "wald"), skovgaard=("ml", "skovgaard"))
    for name, found in each_method(
        simulation.FittedModel(ml), methods, reps, jobs, alternative="larger"
    ):
        yield cell("kyriakou-underestimation", "percent", name, 100 * (found.tau2 < ml.tau2))
        for table, level in itertools.product(("kyriakou-3", "kosmidis"), LEVELS):
            yield cell(table, name, str(level), 100 * (found.pvalue_true <= level / 100))


def almalik(jobs=1, reps=10_000, sizes=(10, 20, 30), settings=range(1, 7)):
    methods = {"DL": ("dl", "wald"), "ML": ("ml", "wald"), "BD": ("bivariate", "wald")}
    for k, setting in itertools.product(sizes, settings):
        for name, found in each_method(simulation.ParticipantData(k, setting), methods, reps, jobs):
            where, error = (f"setting {setting}", f"K={k} {name}"), found.estimate + 2
            yield cell("almalik-2", *where, error)
            yield cell("almalik-3", *where, error**2)
            yield cell("almalik-4", *where, found.tau2)


def malloy(jobs=1, reps=10_000, slopes=(-1, 0, 1), sizes=(10, 20, 50), arms=(10, 20, 50, 100)):
    methods = {"WLS": ("fixed", "wald"), "GLM": ("stabilized", "wald")}
    for slope, k, n in itertools.product(slopes, sizes, arms):
        for name, found in each_method(simulation.NoncentralT(k, n, slope), methods, reps, jobs):
            where, width = (
                (f"slope={slope} K={k} {name}", f"n={n}"),
                found.ci_upper - found.ci_lower,
            )
            yield cell("malloy-5-coverage", *where, covers(found, slope))
            yield cell("malloy-5-width", *where, width)
            # Each replicate's share in the standard deviation, by the delta method.
            sd = width.std()
            yield cell("malloy-5-sd", *where, sd / 2 + (width - width.mean()) ** 2 / (2 * sd))


def wang(jobs=1, reps=5000, taus=(0, 0.5, 1, 2), outliers=range(7)):
    methods = {"CE": ("fixed", "wald"), "ML": ("ml", "wald")}
    methods.update({name: (name, "wald") for name in ("ridge", "ridge-tau")})
    for tau, m in itertools.product(taus, outliers):
        for name, found in each_method(simulation.Outliers(30, tau**2, m), methods, reps, jobs):
            where = f"tau={tau} outliers={m}", name
            yield cell("wang-1-bias", *where, found.estimate)
            yield cell("wang-1-mse", *where, found.estimate**2)
            yield cell("wang-1-coverage", *where, 100 * covers(found, 0))


def curves(jobs=1, reps=10_000):
    """Coverage against tau2 for K = 10 and 20, and against K for tau2 = 0.03 and 0.07."""
    along_tau2 = itertools.product((10, 20), np.linspace(0, 0.1, 11).round(2))
    along_k = itertools.product((*range(5, 55, 5), 100, 200), (0.03, 0.07))
    designs = [
        simulation.BrockwellGordon(k, float(t), variance_seed=SEED)
        for k, t in dict.fromkeys([*along_tau2, *along_k])
    ]
    table = simulation.run(designs, reps=reps, seed=SEED, n_jobs=jobs, progress=False)
    return table[["k", "tau2", "estimator", "method", "coverage", "coverage_mc_error"]]


def as_table(cells):
    return pd.DataFrame(cells, columns=["table", "row", "column", "ours", "error", "reps"])


def compare(ours):
    """Add the published figures, their errors, and the distance in errors of the difference."""
    both = pd.read_csv(HERE / "published.csv", dtype=str).merge(ours)
    both["digits"] = both.published.str.split(".").str[1].str.len()
    sampling = both.error**2 * both.reps / both.table.map(lambda name: TABLES[name][1])
    both["published_error"] = np.sqrt(sampling + 10.0 ** (-2 * both.digits) / 12)
    both["z"] = (both.ours - both.published.astype(float)) / np.hypot(
        both.error, both.published_error
    )
    return both


def write_tables(both):
    lines = [
        "# Simulation tables",
        "",
        "Written by `python benchmarks/papers.py`; [Simulations](simulations.md) discusses them.",
        "Each cell has the published figure above ours, with the Monte Carlo error of each in",
        "brackets. The published error includes rounding. **Bold** cells are more than three "
        "errors",
        "of the difference apart.",
    ]
    for name, (heading, reps) in TABLES.items():
        table = both[both.table == name]
        columns, far = list(table.column.unique()), (table.z.abs() > 3).sum()
        lines += ["", f"## {heading}", ""]
        lines += [
            f"{reps:,} published replicates, {table.reps.iloc[0]:,} of ours. {far} of "
            f"{len(table)} cells differ.",
            "",
        ]
        lines += ["| | " + " | ".join(columns) + " |", "| --- |" + " ---: |" * len(columns)]
        for row, cells in table.groupby("row", sort=False):
            shown = []
            for c in cells.itertuples():
                d, mark = c.digits, "**" * (abs(c.z) > 3)
                ours = f"{mark}{c.ours:.{d}f}{mark} ({c.error:.{d + 1}f})"
                shown.append(f"{c.published} ({c.published_error:.{d + 1}f})<br>{ours}")
            lines.append(f"| {row} | " + " | ".join(shown) + " |")
    (DOCS / "simulation-tables.md").write_text("\n".join(lines) + "\n")


def draw_curves(table):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 7.5), layout="constrained")
    top, bottom = figure.subplots(2, 2, sharey=True)
    for ax, k in zip(top, (10, 20), strict=True):
        remeta.plot_coverage(table[table.k == k], x="tau2", legend=False, ax=ax)
        ax.set_title(f"{k} studies")
    for ax, tau2 in zip(bottom, (0.03, 0.07), strict=True):
        remeta.plot_coverage(table[table.tau2 == tau2], x="k", legend=False, ax=ax)
        ax.set(title=f"τ² = {tau2}", xscale="log", xticks=[5, 10, 20, 50, 100, 200])
        ax.xaxis.set_major_formatter("{x:g}")
    figure.legend(
        *top[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(DOCS / "images" / "coverage.png", dpi=110)


def main():
    studies = {"meat": meat, "almalik": almalik, "malloy": malloy, "wang": wang}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument(
        "--only", nargs="*", choices=[*studies, "curves"], help="keep the other results"
    )
    args = parser.parse_args()
    results = HERE / "results"
    for name in [*studies, "curves"] if args.only is None else args.only:
        table = curves(args.jobs) if name == "curves" else as_table(studies[name](args.jobs))
        table.to_csv(results / f"{name}.csv", index=False, float_format="%.6g")
        print("finished", name, flush=True)
    both = compare(
        pd.concat(pd.read_csv(results / f"{name}.csv", dtype={"column": str}) for name in studies)
    )
    print(both[both.z.abs() > 3].to_string(), f"\nof {len(both)} cells")
    write_tables(both)
    draw_curves(pd.read_csv(results / "curves.csv"))


if __name__ == "__main__":
    main()
