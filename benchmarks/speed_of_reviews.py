"""The part of speed.py that times whole reviews."""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from timing import costs, duration, faster, peak_of_process, peer, process, race, row

import remeta


def review_of(count):
    """The command for a review of so many outcomes, each with 12 trials and their risk of bias."""
    folder = peer().folder
    rng = np.random.default_rng(0)
    names = [f"Trial {j}" for j in range(12)]
    judged = {
        domain: rng.choice(["Low", "Some concerns", "High"], 12, p=[0.7, 0.2, 0.1])
        for domain in "ABCDE"
    }
    pd.DataFrame({"Study": names, **judged}).to_csv(folder / "bias.csv", index=False)
    plan = ['file = "trials.csv"\nbetter = "lower"\nby = "Site"\n[risk-of-bias]\nfile = "bias.csv"']
    tables = []
    for j in range(count):
        table = {"Outcome": j, "Study": names, "Site": ["North", "South"] * 6}
        for arm in "12":
            table[f"n{arm}"] = n = rng.integers(50, 300, 12)
            table[f"events{arm}"] = rng.binomial(n, 0.2)
            table[f"mean{arm}"] = rng.normal(5, 0.4, 12).round(2)
            table[f"sd{arm}"] = rng.uniform(2, 3, 12).round(2)
        tables.append(pd.DataFrame(table))
        measure = ['"rr"', '"md"', '"or"', '"smd"', '"or"\nmodel = "exact"'][j % 5]
        plan.append(
            f'[[outcome]]\nname = "Outcome {j}"\nwhere = "Outcome={j}"\nmeasure = {measure}'
        )
    pd.concat(tables).to_csv(folder / f"trials-{count}.csv", index=False)
    (folder / f"plan-{count}.toml").write_text(
        "\n".join(plan).replace("trials.csv", f"trials-{count}.csv")
    )
    return [
        "-m",
        "remeta",
        "review",
        str(folder / f"plan-{count}.toml"),
        "--out",
        str(folder / f"review-{count}"),
    ]


def reviews():
    imports = process("-c", "import statsmodels.api, matplotlib.pyplot")
    five = process(*review_of(5))
    fifty = review_of(50)
    costs(
        "A review of 5 outcomes, against importing statsmodels and matplotlib", five, imports, 8, 2
    )
    costs("200 outcomes, against 20", process(*review_of(200)), process(*review_of(20)), 10, 1)
    faster(
        "50 outcomes with `--jobs 2`, against one process",
        process(*fifty, "--jobs", "2"),
        process(*fifty),
        1,
        1,
    )


def cochrane_reviews():
    folder = Path(__file__).parents[2] / "shared" / "data" / "external" / "cochrane"
    if not folder.is_dir():
        return
    imports = process("-c", "import statsmodels.api, matplotlib.pyplot")
    against = "against importing statsmodels and matplotlib"
    with tempfile.TemporaryDirectory() as out:
        for review, count, target, rounds in (("CD013414", 22, 3, 3), ("CD004736", 287, 25, 1)):
            (rows,) = folder.glob(f"{review}*")
            for approach in ("published", "empirical", "reference"):
                command = process(
                    "-m", "remeta", "review", rows, "--approach", approach, "--out", out
                )
                task = f"{review}, {count} analyses, `{approach}`, {against}"
                costs(task, command, imports, target, rounds)
        used = peak_of_process("-m", "remeta", "review", rows, "--out", out)
    row("Memory of CD004736", f"{used:.0f} MB", "", "", "< 1000 MB", used < 1000)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", remeta.RemetaWarning)
        whole, unit = race(partial(remeta.run_review, rows, progress=False), imports, 2)
    ratio = whole / count / unit
    task = f"Numbers only, for each analysis of CD004736, {against}"
    row(
        task,
        duration(whole / count),
        duration(unit),
        f"costs {ratio:.3f}×",
        "≤ 0.03",
        ratio <= 0.03,
    )


def arms_of_a_network(treatments, trials):
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.3, treatments)
    rows = []
    for j in range(trials):
        arms = rng.choice(treatments, 2 + (rng.random() < 0.15), replace=False)
        baseline = rng.normal(-1, 0.3)
        for arm in (rng.integers(j + 1), j + 1) if j < treatments - 1 else arms:
            risk = 1 / (1 + np.exp(-rng.normal(baseline + effects[arm], 0.15)))
            rows.append((f"S{j}", f"T{arm}", rng.binomial(150, risk), 150))
    return pd.DataFrame(rows, columns=["study", "treatment", "events", "n"])


def large_networks():
    imports = process("-c", "import statsmodels.api, matplotlib.pyplot")
    against = "against importing statsmodels and matplotlib"

    def compare_all(arms):
        return remeta.fit_file(arms, model="network", measure="or").comparisons()

    for treatments, trials, target in ((60, 600, 1), (150, 1000, 10)):
        work = partial(compare_all, arms_of_a_network(treatments, trials))
        costs(f"All comparisons of {treatments} treatments, {against}", work, imports, target, 2)
    with tempfile.TemporaryDirectory() as out:
        arms_of_a_network(30, 200).to_csv(f"{out}/arms.csv", index=False)
        plan = 'file = "arms.csv"\n[[outcome]]\nname = "X"\nmodel = "network"\nmeasure = "or"\n'
        Path(out, "plan.toml").write_text(plan + 'better = "lower"')
        used = peak_of_process("-m", "remeta", "review", f"{out}/plan.toml", "--out", f"{out}/r")
        row("Memory of a review of 30 treatments", f"{used:.0f} MB", "", "", "< 600 MB", used < 600)
        data = Path(__file__).parents[2] / "shared/data/external/networks/linde2016.csv"
        if data.exists():
            flags = ("--model", "network", "--exp", "--report", f"{out}/report.html")
            report = process("-m", "remeta", "fit", data, "lnOR ~ 1", *flags)
            costs(f"The report on linde2016, {against}", report, imports, 5, 2)
