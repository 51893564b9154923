"""Write one saved result of each kind in the current format, with what it must give.

Run it for each new format or kind of result. Files that exist stay as they are.
"""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import remeta
from remeta.models.storage import FORMAT


def fits():
    meat, bcg, stroke, pupils = map(
        remeta.datasets.load, ("meat", "bcg", "stroke", "open_education")
    )
    bcg = bcg.assign(
        **remeta.effect_sizes.log_risk_ratio(
            bcg.tpos, bcg.tpos + bcg.tneg, bcg.cpos, bcg.cpos + bcg.cneg
        )
    )
    stroke = remeta.effect_sizes.mean_difference(
        *(stroke[f"{n}{arm}"] for arm in "12" for n in ("mean", "sd", "n"))
    )
    teeth, catheters = map(remeta.datasets.load, ("periodontal", "catheters"))
    tests, tea = map(remeta.datasets.load, ("rapid_tests", "tea"))
    model = remeta.from_formula("logRR ~ type", meat, var="sigma2")
    return {
        "median": model.fit("median"),
        "cluster": model.fit_moments(
            "pm", cov_type="cluster", cov_kwds={"groups": np.arange(16) % 8}
        ),
        "ridge": remeta.from_formula(
            "effect ~ np.log(ablat)", bcg, var="var", labels="author"
        ).fit_ridge("tau"),
        "filled": remeta.trim_and_fill(remeta.from_formula("effect ~ 1", bcg, var="var").fit()),
        "arrays": remeta.RandomEffectsMetaRegression(
            meat.logRR.tolist(), se=meat.sigma2.to_numpy() ** 0.5
        ).fit_fixed(0.01),
        "bivariate": remeta.BivariateLikelihoodMetaRegression(
            stroke.effect, var=stroke["var"], df=stroke.df
        ).fit(),
        "stabilized": remeta.VarianceStabilizedMetaRegression.from_formula(
            "d ~ grade", pupils, n1="n1", n2="n2"
        ).fit(),
        "weights": model.fit_moments("genq", weights=1),
        "multilevel": remeta.from_formula(
            "effect ~ 0 + outcome",
            teeth,
            cov=remeta.effect_sizes.covariance(teeth["var"], teeth.trial, 0.4),
            random=remeta.Random("trial", by="outcome"),
        ).fit(),
        "counts": remeta.CountMetaRegression.from_formula("~ 1", catheters, measure="or").fit(),
        "from-a-file": remeta.fit_file(
            catheters[catheters.events1 > 0].assign(late=lambda rows: rows.year > 1999),
            measure="rr",
            natural=True,
            labels="author",
            arms=("Coated", "Standard"),
            by="late",
            method="integrated",
        ),
        "network": remeta.NetworkMetaRegression.from_arms(
            remeta.datasets.load("diabetes"), study="study", treatment="treatment", measure="md"
        ).fit("median"),
        "selection": remeta.SelectionMetaRegression.from_formula(
            "effect ~ 1",
            remeta.datasets.load("passive_smoking"),
            var="var",
            steps=[0.025, 0.5],
            ratios=[None, 0.4],
        ).fit(),
        "slopes": remeta.from_formula(
            "effect ~ school",
            remeta.datasets.load("schools"),
            var="var",
            random=remeta.Random("district", slopes="school", structure="diag"),
        ).fit(),
        "prior": model.fit(remeta.TauPrior(stats.halfnorm(scale=0.5))),
        "sum": model.fit(remeta.empirical_prior("smd") + remeta.RidgePenalty(2)),
        "empirical": remeta.fit_file(catheters, measure="rr", model="exact", penalty="empirical"),
        "accuracy": remeta.fit_file(tests, "~ test", model="accuracy"),
        "dose-line": remeta.fit_file(tea, "~ region", model="dose-response", increment=2),
        "dose-curve": remeta.fit_file(tea, model="dose-curve", doses=[2, 5]),
        "location-scale": remeta.fit_file(meat, "logRR ~ 1", var="sigma2", scale="~ type"),
        "cr1": remeta.from_formula(
            "effect ~ 1",
            remeta.datasets.load("schools"),
            var="var",
            random="district/school",
            study="district",
        ).fit(cov_type="CR1"),
        "components": remeta.fit_file(
            remeta.datasets.load("diabetes").replace({"sitagliptin": "metformin + miglitol"}),
            model="network",
            measure="md",
            components="+",
            inactive="placebo",
        ),
        "network-mh": remeta.fit_file(
            remeta.datasets.load("smoking"), model="network-mh", measure="or"
        ),
        "mantel-haenszel": remeta.mantel_haenszel(**catheters.iloc[:, 2:]),
    }


if __name__ == "__main__":
    folder = Path(__file__).with_name(f"saved-format-{FORMAT}")
    folder.mkdir(exist_ok=True)
    known = folder / "expected.json"
    expected = json.loads(known.read_text()) if known.exists() else {}
    for name, res in fits().items():
        if name in expected:
            continue
        res.save(folder / f"{name}.pickle")
        expected[name] = np.nan_to_num(res.summary_frame()).tolist()
    known.write_text(json.dumps(expected) + "\n")
