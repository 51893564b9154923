"""The selection model against metafor, and against its likelihood written out by itself."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from scipy import optimize, stats

import remeta
from remeta.cli.main import main
from remeta.results.protocols.fit import Fit
from remeta.results.protocols.simulator import Simulator

Selection = remeta.SelectionMetaRegression
METAFOR = json.loads((REFERENCE / "selection.json").read_text())
SMOKE = remeta.datasets.load("passive_smoking")
EXTREME = pd.DataFrame(
    {"effect": [0.5, 0.62, 0.45, 0.8, 0.7, 0.55], "var": [0.04, 0.06, 0.03, 0.1, 0.09, 0.02]}
)


def model(data=SMOKE, **options):
    return Selection.from_formula("effect ~ 1", data, var="var", **options)


def main_fit(penalty="median", data=SMOKE):
    return remeta.from_formula("effect ~ 1", data, var="var").fit(penalty)


@pytest.mark.filterwarnings("ignore:The direction looks reversed")
@pytest.mark.parametrize(
    "case", METAFOR["cases"], ids=lambda case: f"{case['table']}-{case['steps']}"
)
def test_maximum_likelihood_agrees_with_selmodel(case):
    options = {name: case[name] for name in ("steps", "direction", "ratios")}
    data = pd.DataFrame(METAFOR["tables"][case["table"]])
    res = Selection.from_formula(f"y ~ {case['rhs']}", data, var="v", **options).fit("ml")
    assert res.intervals().studies.tolist() == case["studies"]
    assert res.llf > case["loglike"] - 1e-9
    if case["table"] == "li2007":
        # metafor stops at the lower of two peaks.
        close(res.model.loglike([*case["beta"], case["tau2"], *case["delta"]]), case["loglike"])
        assert res.llf > case["loglike"] + 0.01 and res.tau2 == 0
        return
    close(
        [*res.fe_params, res.tau2, *res.ratios],
        [*case["beta"], case["tau2"], *case["delta"]],
        0,
        1e-4,
    )
    if res.tau2 > 0:
        close(res.bse.iloc[: len(case["se"])], case["se"], 0, 1e-4)
    if not any(case["ratios"]):
        close(res.selection_test().statistic, case["statistic"], 0, 1e-4)


def loglike(y, v, mean, tau2, ratio, penalty):
    sd = np.sqrt(v + tau2)
    cut = stats.norm.isf(0.025) * np.sqrt(v)
    significant = stats.norm.sf(cut, mean, sd)
    published = significant + ratio * (1 - significant)
    value = np.sum(
        stats.norm.logpdf(y, mean, sd) + np.log(np.where(y >= cut, 1, ratio) / published), -1
    )
    if penalty != "ml":
        value = (
            value
            + 0.5 * np.log(ratio / (1 + ratio) ** 2).squeeze()
            - 0.5 * np.log(np.sum(sd**-2, -1))
        )
    return value - np.log(np.sum(sd**-4, -1)) / 6 * (penalty == "median")


def highest(y, v, penalty, **held):
    """A grid, and then the simplex from its best point."""
    axes = {
        "mean": np.linspace(-1.5, 1.5, 31),
        "tau": np.linspace(0, 1.2, 13),
        "log_ratio": np.linspace(-6, 4, 11),
    } | {name: [value] for name, value in held.items()}

    def height(mean, tau, log_ratio):
        return loglike(y, v, mean, tau**2, np.exp(log_ratio), penalty)

    grid = [own.reshape(-1, 1) for own in np.meshgrid(*axes.values())]
    best = height(*grid).argmax()
    start = {name: own[best, 0] for name, own in zip(axes, grid, strict=True) if name not in held}
    return -optimize.minimize(
        lambda x: -height(**dict(zip(start, x, strict=True)), **held),
        list(start.values()),
        method="Nelder-Mead",
        options={"xatol": 1e-7, "fatol": 1e-11},
    ).fun


@pytest.mark.filterwarnings("ignore:The direction looks reversed")
@pytest.mark.parametrize("penalty", ["reml", "median"])
@pytest.mark.parametrize("seed", range(6))
def test_the_peak_and_the_limits_are_those_of_the_definition(seed, penalty):
    rng = np.random.default_rng(seed)
    v = rng.uniform(0.01, 0.3, 60)
    y = rng.normal(0.2, np.sqrt(v + 0.04))
    keep = np.flatnonzero((y > 1.96 * v**0.5) | (rng.random(60) < 0.2))[: 6 + 2 * seed]
    y, v = y[keep], v[keep]
    res = Selection(y, var=v).fit(penalty)
    top = highest(y, v, penalty)
    close(res.llf, top, 0, 1e-7)
    mean, tau2, ratio = res.conf_int(method="profile")
    held = [{"mean": limit} for limit in mean] + [{"tau": tau2[1] ** 0.5}]
    held += [{"log_ratio": np.log(limit)} for limit in ratio]
    close(
        [2 * (top - highest(y, v, penalty, **own)) for own in held], stats.chi2.isf(0.05, 1), 1e-5
    )
    close(
        res.selection_test().statistic, 2 * (top - highest(y, v, penalty, log_ratio=0.0)), 0, 1e-6
    )


@pytest.mark.parametrize("direction", ["larger", "two-sided"])
def test_the_score_and_the_hessian_are_derivatives(direction):
    own = Selection.from_formula(
        "effect ~ I(year - 1990)",
        SMOKE,
        var="var",
        steps=[0.05, 0.3, 0.6],
        ratios=[None, 0.5, None],
        direction=direction,
    )
    at = np.array([0.2, -0.01, 0.03, 0.7, 0.4])
    moves = 1e-6 * np.eye(5)
    close(own.score(at), [(own.loglike(at + h) - own.loglike(at - h)) / 2e-6 for h in moves], 1e-5)
    close(
        own.hessian(at), [(own.score(at + h) - own.score(at - h)) / 2e-6 for h in moves], 1e-4, 1e-4
    )


@pytest.mark.parametrize("factor", [-1, 1e-4, 1e5])
def test_the_unit_and_the_sign_do_not_matter(factor):
    scaled = SMOKE.assign(effect=SMOKE.effect * factor, var=SMOKE["var"] * factor**2)
    res = model(scaled, direction="larger" if factor > 0 else "smaller").fit()
    close(res.params / [factor, factor**2, 1], model().fit().params, 1e-5)
    close(res.lr_test("Intercept").pvalue, model().fit().lr_test("Intercept").pvalue, 1e-5)


def test_ratios_of_one_are_the_main_model():
    res = model(ratios=[1]).fit()
    columns = ["estimate", "ci_lower", "ci_upper"]
    close(res.summary_frame()[columns], main_fit().summary_frame()[columns], 1e-5, 1e-8)
    close([res.llf, *res.unadjusted.params], [main_fit().llf, *main_fit().params])


def test_a_p_value_on_a_step_belongs_below_it():
    z = stats.norm.isf([0.025, 0.025001, 0.5, 0.6])
    assert Selection(
        z, var=np.ones(4), steps=[0.025, 0.5, 1]
    ).fit().intervals().studies.tolist() == [1, 2, 1]


def test_an_empty_interval_has_no_ml_estimate_but_a_penalised_one():
    with pytest.raises(remeta.DataError, match=r"no study with 'p > 0.025'.*penalty='median'"):
        model(EXTREME).fit("ml")
    with pytest.raises(remeta.DataError, match=r"no study with 'p <= 0.025'"):
        model(EXTREME.assign(effect=EXTREME.effect / 5)).fit("ml")
    res = model(EXTREME).fit()
    assert np.isfinite(res.conf_int(method="profile")).all(axis=None)
    assert "rest on that penalty" in str(res.summary())
    assert model(EXTREME, ratios=0.3).fit("ml").params["Intercept"] > 0


def test_a_likelihood_that_rises_far_out_gives_its_peak_with_a_warning():
    mild = EXTREME.assign(effect=EXTREME.effect / 5)
    with pytest.warns(remeta.InferenceWarning, match=r"rises again.*ratios="):
        res = model(mild, steps=0.05, direction="two-sided").fit()
    assert res.tau2 < 0.1 and res.model.loglike([0, 1e12, 1e7]) > res.llf
    assert np.isfinite(model(mild, steps=0.05, direction="two-sided", ratios=0.5).fit().llf)


def test_a_reversed_direction_is_noticed():
    with pytest.warns(remeta.InferenceWarning, match="looks reversed.*direction='smaller'"):
        model(SMOKE.assign(effect=-SMOKE.effect)).fit()


@pytest.mark.parametrize(
    "options",
    [
        {"steps": [0.5, 0.1]},
        {"steps": [5]},
        {"steps": []},
        {"ratios": [0]},
        {"ratios": [0.5, 0.2]},
        {"direction": "up"},
    ],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(remeta.DataError, match=next(iter(options))):
        model(**options)


def test_the_sensitivity_analysis_is_a_fit_at_each_ratio():
    table = remeta.selection_sensitivity(main_fit(), [1, 0.25])
    columns = ["estimate", "ci_lower", "ci_upper", "pvalue"]
    close(table.loc[1, columns], main_fit().summary_frame().loc["Intercept", columns], 1e-5)
    close(
        table.loc[0.25, columns], model(ratios=0.25).fit().summary_frame().loc["Intercept", columns]
    )
    close(model(ratios=table.attrs["threshold"]).fit().lr_test("Intercept").pvalue, 0.05)
    mirrored = remeta.selection_sensitivity(
        main_fit(data=SMOKE.assign(effect=-SMOKE.effect)), [1, 0.25]
    )
    close(
        [*mirrored.estimate, mirrored.attrs["threshold"]],
        [*-table.estimate, table.attrs["threshold"]],
    )


def test_a_threshold_may_be_one_or_not_exist():
    assert (
        remeta.selection_sensitivity(main_fit(data=SMOKE[:4].assign(var=1.0))).attrs["threshold"]
        == 1
    )
    certain = EXTREME.assign(var=EXTREME["var"] / 100)
    assert np.isnan(remeta.selection_sensitivity(main_fit(data=certain)).attrs["threshold"])


@pytest.mark.parametrize("direction", ["larger", "two-sided"])
def test_simulated_studies_are_those_that_rejection_leaves(direction):
    res = model(ratios=[0.4, 0.1], steps=[0.05, 0.5], direction=direction).fit()
    rng = np.random.default_rng(0)
    drawn = Simulator.of(Fit.of(res, "")).sampler(0.05).draw(rng, 20_000)[0]
    v = SMOKE["var"][0]
    y = rng.normal(res.params["Intercept"], np.sqrt(v + 0.05), 100_000)
    p = (
        stats.norm.sf(y / v**0.5)
        if direction == "larger"
        else 2 * stats.norm.sf(np.abs(y) / v**0.5)
    )
    published = y[rng.random(len(y)) < np.select([p < 0.05, p < 0.5], [1, 0.4], 0.1)]
    assert stats.ks_2samp(drawn, published).pvalue > 0.01


@pytest.mark.filterwarnings("ignore:I² is")
@pytest.mark.parametrize("name", METAFOR["tables"])
def test_pet_and_peese_agree_with_regtest(name):
    res = remeta.from_formula("y ~ 1", pd.DataFrame(METAFOR["tables"][name]), var="v").fit()
    table = remeta.pet_peese(res)
    expected = pd.DataFrame(METAFOR["pet_peese"][name]).T
    close(table[["estimate", "ci_lower", "ci_upper"]], expected, 1e-8)
    finds_effect = table.pvalue["PET"] < 0.1 and table.estimate["PET"] * res.params.iloc[0] > 0
    assert table.chosen.tolist() == [not finds_effect, finds_effect]


def test_pet_and_peese_warn_of_heterogeneity():
    with pytest.warns(remeta.InferenceWarning, match="as if there were no heterogeneity"):
        remeta.pet_peese(main_fit(data=SMOKE.assign(var=SMOKE["var"] / 5)))


def test_a_fit_of_counts_stands_for_its_columns():
    counts = remeta.datasets.load("catheters").iloc[:, 2:].query("events2 > 0")
    for test in (remeta.harbord_test, remeta.peters_test):
        assert test(remeta.mantel_haenszel(**counts)).pvalue == test(**counts).pvalue


@pytest.mark.parametrize("steps", [["0.025", "0.5"], ["0.025,0.5"]])
def test_the_command(steps, tmp_path, capsys):
    SMOKE.to_csv(file := tmp_path / "smoke.csv", index=False)
    options = ["--var=var", "--model=selection", "--direction=larger", "--format=json"]
    assert not main(["fit", str(file), "effect ~ 1", *options, "--steps", *steps])
    printed = json.loads(capsys.readouterr().out)
    assert printed["estimator"] == "median"
    close(list(printed["params"].values()), model(steps=[0.025, 0.5]).fit().params)
    close(printed["unadjusted"]["Intercept"]["estimate"], main_fit().params["Intercept"])


def test_a_plan_s_sensitivity_analysis(tmp_path):
    SMOKE.drop(columns="author").to_csv(file := tmp_path / "smoke.csv", index=False)
    checks = {"Selection": {"model": "selection"}, "Severe": {"model": "selection", "ratios": 0.25}}
    outcome = {"name": "Cancer", "formula": "effect ~ 1", "var": "var", "sensitivity": checks}
    folder = remeta.run_review({"file": str(file), "outcome": [outcome]}).write(tmp_path / "out")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "0.21 (0.08 to 0.41)" in page and "0.11 (0.04 to 0.19)" in page
    assert "own extension" in page and "Vevea JL" in page


def test_a_proportion_has_no_selection_by_significance():
    with pytest.raises(remeta.DataError, match="0 means no effect"):
        remeta.fit_file(remeta.datasets.load("smoking"), measure="logit", model="selection")
