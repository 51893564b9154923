"""Speed and memory against metafor, netmeta, glmmTMB, PyMARE, pimeta and pandas, on one thread.

    pip install ".[bench]" && python benchmarks/speed.py [WORD ...]

It needs R with metafor, netmeta, lme4, BiasedUrn and glmmTMB. Words select the benchmarks whose
names contain them. The two sides of each ratio take turns, and the best round of each counts.
Memory is the peak that tracemalloc sees, which includes NumPy's arrays.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import platform
import subprocess
import sys
from functools import partial
from importlib import metadata
from pathlib import Path

import numpy as np
import pandas as pd
from joblib.externals.loky import get_reusable_executor
from pymare.estimators import VarianceBasedLikelihoodEstimator
from speed_of_models import (
    diagnostic_accuracy,
    dose_response,
    many_pairs,
    networks,
    selection,
    slopes,
)
from speed_of_reviews import cochrane_reviews, large_networks, reviews
from timing import (
    costs,
    duration,
    faster,
    memory,
    peak,
    peak_of_process,
    peer,
    process,
    race,
    row,
    seconds,
)

import remeta
from remeta import RandomEffectsMetaRegression as Model

MEAT = remeta.datasets.load("meat")


def simulate(k, n, p):
    rng = np.random.default_rng(0)
    exog = np.column_stack([np.ones(k), rng.normal(size=(k, p - 1))])
    var = rng.uniform(0.01, 0.3, (k, n))
    return rng.normal(0.3 * exog.sum(axis=1, keepdims=True), np.sqrt(var + 0.05)), var, exog


def fit(y, var, exog, penalty="reml"):
    return Model(y, exog, var=var).fit(penalty).bse


def pymare(y, var, exog):
    return VarianceBasedLikelihoodEstimator("REML").fit(y=y, v=var, X=exog)


def meat():
    return remeta.from_formula("logRR ~ type", MEAT, var="sigma2").fit()


def start_up():
    def python(*arguments):
        return partial(
            subprocess.run, [sys.executable, *arguments], check=True, capture_output=True
        )

    name = "`remeta --help`, against `import statsmodels.base.model`"
    faster(name, python("-m", "remeta", "--help"), python("-c", "import statsmodels.base.model"), 5)


def single_fits():
    res = meat()
    y, var, exog = res.model.endog, res.model.var, res.model.exog
    theirs = partial(pymare, y[:, None], var[:, None], exog)
    faster("Fit from arrays, against PyMARE", lambda: Model(y, exog, var=var).fit(), theirs, 3)
    faster("Formula and fit, against `rma`", meat, "fit", 1.5)
    faster(
        "All profile intervals, against `confint`",
        lambda: res.conf_int(method="profile"),
        "confint",
        15,
    )
    integrated, profile = (partial(res.conf_int, method=m) for m in ("integrated", "profile"))
    costs("All integrated intervals, against the profile", integrated, profile, 3)
    faster("Influence, against `influence`", res.get_influence, "influence", 10)
    permute = partial(res.test, "type", "permutation", reps=1000, seed=1)
    faster("1,000 permutations, against `permutest`", permute, "permutest", 100, 3)


def priors():
    for count in (3, 30):
        y, var, exog = simulate(count, 1, 1)

        def integrated(penalty, y=y, var=var, exog=exog):
            return Model(y, exog, var=var).fit(penalty).conf_int(cols=[0], method="integrated")

        costs(
            f"Fit and integrated limits of {count} studies, empirical against reference prior",
            partial(integrated, remeta.empirical_prior("or")),
            partial(integrated, "reml"),
            1.5,
        )


def ridge():
    y, var, exog = simulate(21, 1, 1)
    costs(
        "Tuning λ on 21 studies, in single fits",
        lambda: fit(y, var, exog, "ridge"),
        lambda: fit(y, var, exog),
        100,
    )
    memory("Tuning λ on 1,000 studies", partial(fit, *simulate(1000, 1, 1), "ridge"), 1000)


def many_studies():
    large, small = (partial(fit, *simulate(k, 1, 5)) for k in (1_000_000, 100_000))
    costs("1,000,000 studies (p = 5), against 100,000", large, small, 15, 5)
    memory("1,000,000 studies (p = 5)", large, 1000)


def batches():
    for p, target in ((1, 7), (3, 25)):
        data = simulate(20, 100_000, p)
        reml, name = partial(remeta.fit_many, *data, progress=False), f"100,000 outcomes (p = {p})"
        faster(f"{name}, against PyMARE", reml, partial(pymare, *data), target, 5)
        costs(f"{name}: median penalty, against REML", partial(reml, penalty="median"), reml, 1.3)
        costs(
            f"{name}: profile intervals and tests, against the fit",
            partial(reml, method="profile"),
            reml,
            6,
            5,
        )
        integrated = partial(reml, method="integrated")
        costs(f"{name}: integrated intervals and tests, against the fit", integrated, reml, 12, 3)


def million_outcomes():
    for p in (1, 3):
        large, small = (
            partial(remeta.fit_many, *simulate(20, n, p), progress=False)
            for n in (1_000_000, 100_000)
        )
        name = f"1,000,000 outcomes (p = {p})"
        costs(f"{name}, against 100,000", large, small, 12, 4)
        memory(
            f"{name}, beyond input and output",
            large,
            300,
            lambda res: sum(a.nbytes for a in vars(res).values() if isinstance(a, np.ndarray)),
        )
        faster(f"{name}: two running workers, against one", partial(large, n_jobs=2), large, 1.5, 4)
        rounds = []
        for _ in range(4):
            get_reusable_executor().shutdown()
            rounds.append((seconds(partial(large, n_jobs=2)), seconds(large)))
        cold, one = np.min(rounds, axis=0)
        times, ratio = (duration(cold), duration(one)), f"{one / cold:.2f}× as fast"
        row(f"{name}: the same, starting the workers", *times, ratio, "≥ 1", one >= cold)


def nested_rows(k):
    rng = np.random.default_rng(0)
    district, var = np.arange(k) // 5, rng.uniform(0.01, 0.3, k)
    effect = 0.2 + rng.normal(0, 0.25, k // 5)[district] + rng.normal(0, np.sqrt(var + 0.03))
    return pd.DataFrame(
        {"district": district, "school": np.arange(k) % 5, "effect": effect, "var": var}
    )


def nested(data):
    res = remeta.from_formula("effect ~ 1", data, var="var", random="district/school").fit()
    return res.bse, res


def multilevel():
    schools = partial(nested, remeta.datasets.load("schools"))
    faster("`schools`, formula and fit, against `rma.mv`", schools, "schools", 2)
    # Results remember their limits, so this includes a new fit.
    faster(
        "Its profile intervals for both variances, against `confint`",
        lambda: schools()[1].conf_int(),
        "schools limits",
        10,
        3,
    )
    fits = {k: partial(nested, nested_rows(k)) for k in (1000, 100_000, 1_000_000)}
    for k in (1000, 100_000):
        fits[k].args[0].to_csv(peer().folder / f"{k}.csv")
    faster(
        "1,000 rows in 200 clusters, against `rma.mv(sparse=TRUE)`",
        fits[1000],
        "sparse 1000",
        30,
        3,
    )
    faster("The same, against glmmTMB", fits[1000], "tmb 1000", 10, 4)
    faster("100,000 rows in 20,000 clusters, against glmmTMB", fits[100_000], "tmb 100000", 10, 2)
    costs("1,000,000 nested rows, against 100,000", fits[1_000_000], fits[100_000], 15, 3)
    memory("1,000,000 nested rows", fits[1_000_000], 1000)
    data, terms = (
        pd.read_csv(peer().folder / "mccurdy.csv"),
        ["article/experiment/sample/id", "pairing"],
    )

    def crossed():
        return remeta.from_formula("yi ~ condition", data, var="vi", random=terms).fit().bse

    faster(
        "Crossed terms (`dat.mccurdy2020`), against `rma.mv(sparse=TRUE)`",
        crossed,
        "mccurdy",
        10,
        1,
    )


def counts():
    def exact(data, measure="or", **columns):
        return (
            remeta.CountMetaRegression.from_formula("~ 1", data, measure=measure, **columns)
            .fit("ml")
            .bse
        )

    catheters = remeta.datasets.load("catheters")
    faster(
        'Odds ratios, against `rma.glmm(model="CM.EL")`', partial(exact, catheters), "odds", 100, 3
    )
    proportions = partial(exact, catheters, "logit", events="events2", n="n2")
    faster("Proportions, against `rma.glmm`", proportions, "proportions", 2)
    rng = np.random.default_rng(0)
    large = catheters.assign(
        events1=rng.poisson(rng.lognormal(8, 0.3, 18)),
        events2=rng.poisson(4000, 18),
        n1=500_000,
        n2=500_000,
    )
    costs(
        "18 trials of a million participants, against `catheters`",
        partial(exact, large),
        partial(exact, catheters),
        10,
    )
    many, few = (partial(exact, pd.concat([catheters] * n)) for n in (500, 50))
    costs("9,000 trials, against 900", many, few, 12, 2)


def reading():
    rng, k = np.random.default_rng(0), 1_000_000
    numbers = pd.DataFrame(
        {
            "y": rng.normal(size=k).round(4),
            "se": rng.uniform(0.1, 1, k).round(4),
            "n": rng.integers(20, 500, k),
        }
    )
    tables = {
        "of numbers": numbers,
        "with labels": numbers.assign(
            study=[f"Study {i}" for i in range(k)], arm=rng.choice(["drug", "none"], k)
        ),
    }
    path = peer().folder / "long.csv"
    for name, table in tables.items():
        table.to_csv(path, index=False)
        ours, theirs = partial(remeta.read_table, path), partial(pd.read_csv, path)
        costs(f"`read_table`, a million rows {name}, against `read_csv`", ours, theirs, 5, 4)
        a, b = peak(ours), peak(theirs)
        row(
            "The same, in memory",
            f"{a:.0f} MB",
            f"{b:.0f} MB",
            f"costs {a / b:.2f}×",
            "≤ 3",
            a <= 3 * b,
        )
    # Line ends and quotes that need tidying keep the whole text in memory.
    with path.open("w", newline="") as file:
        file.write("study,y,se,n,arm\r")
        for start in range(0, 6_600_000, 100_000):
            file.writelines(
                f'"Study {i}" ,{i % 9973 / 1e4},0.{i % 991}1,{20 + i % 479},drug\r'
                for i in range(start, start + 100_000)
            )
    used = peak_of_process("-c", f"import remeta; remeta.read_table({str(path)!r})")
    row(
        f"An untidy file of {path.stat().st_size / 2**20:.0f} MB, the whole process",
        f"{used:.0f} MB",
        "",
        "",
        "< 4000 MB",
        used < 4000,
    )


def calibration():
    res = meat()
    a, b = race(partial(remeta.calibrate, res, seed=1, progress=False), "fit", 4)
    name = "One of `calibrate`'s five values of tau2, in `rma` fits"
    row(name, duration(a / 5), duration(b), f"costs {a / 5 / b:.0f}×", "< 300", a / 5 / b < 300)


def reports():
    imports = process("-c", "import statsmodels.api, matplotlib.pyplot")
    for name, options in {
        "bcg": "--measure rr --events1 tpos --nonevents1 tneg --events2 cpos --nonevents2 cneg",
        "schools": "effect~1 --var var --random district/school",
        "catheters": "--measure or --model exact",
    }.items():
        remeta.datasets.load(name).to_csv(peer().folder / f"{name}-report.csv", index=False)
        command = f"-m remeta fit {name}-report.csv {options} --report report.html".split()
        task = f"`--report` on `{name}`, against importing statsmodels and matplotlib"
        costs(task, process(*command, cwd=peer().folder), imports, 3, 2)


def summaries():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"trial": np.repeat(range(100), 3), "outcome": list("abc") * 100})
    data["var"] = rng.uniform(0.02, 0.2, 300)
    effects = 0.3 * (rng.normal(size=(100, 3)) + rng.normal(size=(100, 1)))
    data["effect"] = rng.normal(effects.ravel(), data["var"] ** 0.5)
    data.to_csv(peer().folder / "outcomes.csv")
    model = remeta.from_formula(
        "effect ~ 0 + outcome", data, var="var", random=remeta.Random("trial", by="outcome")
    )
    task = 'Fit and `summary()` of three outcomes with `"un"`, 300 rows, against `rma.mv` alone'
    faster(task, lambda: model.fit().summary(), "outcomes", 1, 2)
    craft, cov = (pd.read_csv(peer().folder / f"{name}.csv") for name in ("craft", "craft-cov"))
    term = remeta.Random("study", by="pair")
    model = remeta.from_formula("yi ~ 0 + pair", craft, cov=cov.to_numpy(), random=term)
    task = 'Fit and `summary(method="wald")` of `dat.craft2003`, against the fit'
    costs(task, lambda: model.fit().summary(method="wald"), model.fit, 2, 1)


def integrals():
    catheters = remeta.datasets.load("catheters")
    for name, model in {
        "catheters": remeta.CountMetaRegression.from_formula("~ 1", catheters, measure="or"),
        "schools": nested(remeta.datasets.load("schools"))[1].model,
    }.items():
        costs(
            f"Integrated interval and prediction on `{name}`, against profile intervals",
            lambda model=model: model.fit().get_prediction(method="integrated").summary_frame(),
            lambda model=model: model.fit().conf_int(method="profile"),
            5,
            3,
        )
    res = remeta.CountMetaRegression.from_formula("~ year", catheters, measure="or").fit()
    imports = process("-c", "import statsmodels.api, matplotlib.pyplot")
    costs(
        "`plot_bubble` on counts, against those imports",
        lambda: remeta.plot_bubble(res.model.fit()),
        imports,
        1,
        2,
    )


def count_calibration():
    """Against release 0.2, which git supplies."""
    root = Path(__file__).parents[1]
    archive = subprocess.run(
        ["git", "archive", "6940ce7", "remeta"], cwd=root, check=True, capture_output=True
    )
    subprocess.run(["tar", "x"], input=archive.stdout, cwd=peer().folder, check=True)
    code = (
        "import remeta, time; data = remeta.datasets.load('catheters'); "
        "res = remeta.CountMetaRegression.from_formula('~ 1', data, measure='or').fit(); "
        "start = time.perf_counter(); remeta.calibrate(res, 200, 1, progress=False); "
        "print((time.perf_counter() - start) / 200)"
    )
    a, b = (float(process("-c", code, cwd=home)().stdout) for home in (root, peer().folder))
    task = "`calibrate` on counts, for each replicate, against release 0.2"
    row(task, duration(a), duration(b), f"{b / a:.2f}× as fast", "≥ 5", b / a >= 5)


if __name__ == "__main__":
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "pymare"))
    print(f"Python {platform.python_version()}, {versions}, metafor {peer().version}\n")
    print("| Task | remeta | Compared with | Ratio | Target | |\n|" + " --- |" * 6)
    for benchmark in (
        start_up,
        single_fits,
        priors,
        ridge,
        many_studies,
        batches,
        million_outcomes,
        calibration,
        multilevel,
        slopes,
        networks,
        selection,
        diagnostic_accuracy,
        dose_response,
        many_pairs,
        counts,
        reports,
        reviews,
        large_networks,
        cochrane_reviews,
        summaries,
        integrals,
        count_calibration,
        reading,
    ):
        if not sys.argv[1:] or any(word in benchmark.__name__ for word in sys.argv[1:]):
            benchmark()
