"""The benchmarks of networks, selection models and random slopes, which speed.py runs."""

import io
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pimeta
from accuracy import tables
from dose_response import MEAN, PSI, studies
from timing import costs, duration, faster, peak, peer, process, race, row, seconds

import remeta

# Published tables that may not be bundled. They are timed where they are at hand.
EXTERNAL = Path(__file__).parents[2] / "shared" / "data" / "external"


def network_of(trials, treatments=22):
    """A fifth of the trials have three arms."""
    rng = np.random.default_rng(0)
    effects = rng.normal(0, 0.4, treatments)
    arms = []
    for study in range(trials):
        for treatment in rng.choice(treatments, 2 + (study % 5 == 0), replace=False):
            n = rng.integers(80, 400)
            risk = 1 / (1 + np.exp(0.8 - rng.normal(effects[treatment], 0.15)))
            arms.append((study, f"T{treatment}", rng.binomial(n, risk), n))
    return pd.DataFrame(arms, columns=["study", "treatment", "events", "n"])


def all_comparisons(arms, method):
    model = remeta.NetworkMetaRegression.from_arms(
        arms, study="study", treatment="treatment", measure="or"
    )
    return model.fit().comparisons(method)


def by_pimeta(arms):
    """A call that has its pairs ready."""
    pairs = arms.merge(arms, on="study", suffixes=("1", "2")).query("treatment1 < treatment2")
    effects = remeta.effect_sizes.log_odds_ratio(pairs.events1, pairs.n1, pairs.events2, pairs.n2)
    columns = [
        effects.effect,
        effects["var"] ** 0.5,
        pairs.treatment1,
        pairs.treatment2,
        pairs.study,
    ]
    counts = {"event1": pairs.events1, "n1": pairs.n1, "event2": pairs.events2, "n2": pairs.n2}
    return partial(
        pimeta.netmeta,
        *(column.to_numpy() for column in columns),
        sm="OR",
        method_tau="REML",
        **{name: column.to_numpy() for name, column in counts.items()},
    )


def networks():
    arms = network_of(500)
    arms.to_csv(peer().folder / "network.csv")
    # One fit of netmeta's takes minutes, so both rows share it.
    netmeta = seconds("network")
    for method, name in (("wald", "Wald limits"), (None, "Profile limits, integrated predictions")):
        ours, theirs = race(partial(all_comparisons, arms, method), by_pimeta(arms), 3)
        for other, time, target in (("netmeta", netmeta, 100), ("pimeta", theirs, 30)):
            ratio = time / ours
            times = duration(ours), duration(time)
            row(
                f"{name}, against {other}",
                *times,
                f"{ratio:.0f}× as fast",
                f"≥ {target}",
                ratio >= target,
            )
    large, small = (peak(partial(all_comparisons, network_of(k), "wald")) for k in (20_000, 2000))
    sizes = f"{large:.0f} MB", f"{small:.1f} MB"
    row(
        "Memory of 20,000 trials, against 2,000",
        *sizes,
        f"costs {large / small:.1f}×",
        "≤ 12",
        large <= 12 * small,
    )


def selection():
    data = remeta.datasets.load("passive_smoking")

    def fit(steps, penalty):
        model = remeta.SelectionMetaRegression(data.effect, var=data["var"], steps=steps)
        return model.fit(penalty).bse

    for name, steps in (("One step", [0.025]), ("Three steps", [0.025, 0.1, 0.5])):
        for penalty in ("ml", "median"):
            task = f'{name}, `"{penalty}"`, against `selmodel`'
            faster(task, partial(fit, steps, penalty), f"selmodel {len(steps)}", 5, 4)


def sloped_rows(k):
    rng = np.random.default_rng(0)
    group = np.arange(k) // 10
    x = rng.normal(size=k)
    var = rng.uniform(0.01, 0.1, k)
    intercepts, slopes = rng.normal([0.3, 0.1], [0.3, 0.15], (k // 10, 2))[group].T
    effect = rng.normal(intercepts + slopes * x, var**0.5)
    kind = rng.choice(list("abcd"), k)
    return pd.DataFrame({"group": group, "x": x, "kind": kind, "effect": effect, "var": var})


def slopes():
    data = sloped_rows(1000)
    data.to_csv(peer().folder / "slopes.csv")

    def fit(structure):
        term = remeta.Random("group", slopes="x", structure=structure)
        return remeta.from_formula("effect ~ x", data, var="var", random=term).fit().bse

    for structure in ("un", "diag"):
        task = (
            f'Random slopes, `"{structure}"`, 1,000 rows in 100 groups, against '
            f"`rma.mv(sparse=TRUE)`"
        )
        faster(task, partial(fit, structure), structure, 10, 2)

    def orchard(k):
        res = remeta.from_formula("effect ~ kind", sloped_rows(k), var="var", random="group").fit()
        return lambda: remeta.plot_orchard(res).savefig(io.BytesIO())

    costs("An orchard plot of 5,000 effects, against one of 100", orchard(5000), orchard(100), 5, 2)


def report_costs(name, data, options):
    data.to_csv(peer().folder / "report.csv", index=False)
    command = f"-m remeta fit report.csv {options} --report report.html".split()
    imports = process("-c", "import statsmodels.api, matplotlib.pyplot")
    task = f"The report on {name}, against importing statsmodels and matplotlib"
    costs(task, process(*command, cwd=peer().folder), imports, 3, 3)


def diagnostic_accuracy():
    def drawn(k):
        return tables(np.random.default_rng(0), k, 0.8, 0.9, 0.8, -0.5)

    def fit(data):
        return remeta.AccuracyMetaRegression.from_formula("~ 1", data).fit().bse

    named = {f"simulated-{k}": drawn(k) for k in (10, 40)}
    named |= {path.stem: pd.read_csv(path) for path in sorted(EXTERNAL.glob("accuracy/*.csv"))}
    for name, data in named.items():
        data.fillna(0).to_csv(peer().folder / f"accuracy-{name}.csv")
        task = f"Diagnostic accuracy, `{name}` with {len(data)} studies, against `glmer`"
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", remeta.DataWarning)
            faster(task, partial(fit, data), f"glmer:accuracy-{name}", 10, 5)
    large, small = (partial(fit, drawn(k)) for k in (2000, 200))
    costs("Diagnostic accuracy, 2,000 studies, against 200", large, small, 12, 3)
    report_costs("40 diagnostic studies", drawn(40), "--model accuracy")


def dose_response():
    """On dosresmeta's coffee_mort where that is at hand, and else on 22 simulated studies."""
    coffee = EXTERNAL / "dose" / "coffee_mort.csv"
    name, data = "22 simulated studies", studies(np.random.default_rng(0), 22, MEAN, PSI)
    data["type"] = "cc"
    if coffee.exists():
        name, data = "`coffee_mort`", pd.read_csv(coffee).rename(columns={"id": "study"})

    def build():
        columns = {"study": "study", "se": "se", "cases": "cases", "n": "n", "design": "type"}
        return remeta.DoseResponseMetaRegression.from_formula("logrr ~ rcs(dose)", data, **columns)

    model = build()
    rows = pd.DataFrame(model.exog, columns=["a", "b"]).assign(y=model.endog)
    rows["study"] = np.repeat(*zip(*enumerate(map(len, model.covariances.values())), strict=True))
    rows.to_csv(peer().folder / "doses.csv")
    pd.DataFrame(model.cov.toarray()).to_csv(peer().folder / "doses-cov.csv", index=False)
    task = f"A spline on {name}, from its rows to 50 points of its curve, against `rma.mv`"
    faster(task, lambda: build().fit().curve(np.linspace(0.5, 8, 50), 0.5), "spline", 1, 5)
    report_costs(name, data, "--model dose-curve")


def many_pairs():
    def differences(levels, **options):
        data = sloped_rows(600).assign(kind=np.arange(600) % levels, row=range(600))
        res = remeta.from_formula("effect ~ C(kind)", data, var="var", **options).fit()
        return partial(res.pairwise_differences, "kind")

    for name, options in {"": {}, " of a three-level model": {"random": "group/row"}}.items():
        task = f"The 4,950 differences of 100 levels{name}, against the 45 of 10"
        costs(task, differences(100, **options), differences(10, **options), 110, 2)
