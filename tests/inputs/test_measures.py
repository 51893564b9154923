"""The table of measures, and users' own weights."""

import io
import json

import numpy as np
import pytest
from helpers import REFERENCE, close

import remeta
from remeta import effect_sizes as es
from remeta.effect_sizes.measures import MEASURES

PEER = json.loads((REFERENCE / "counts.json").read_text())


@pytest.mark.parametrize("case", PEER["effects"], ids=lambda case: case["measure"])
@pytest.mark.filterwarnings("ignore::remeta.DataWarning")
def test_against_escalc(case):
    measure, inputs = MEASURES[case["measure"]], case["inputs"]
    inputs = PEER["tables"][inputs] if isinstance(inputs, str) else inputs
    found = measure.compute(
        *(inputs[name] for name in measure.columns), **({"add_to": "all"} if case["all"] else {})
    )
    close([found.effect, found["var"]], [case["effect"], case["var"]], 1e-10, 1e-15)


@pytest.mark.parametrize("name", MEASURES)
def test_each_measure_knows_its_inputs_and_its_way_back(name):
    known = {"events": 30, "n": 200, "time": 200, "r": 0.15, "reliability": 0.15, "items": 5}
    known |= {
        "events1": 30,
        "events2": 200,
        "n1": 500,
        "n2": 500,
        "time1": 9,
        "time2": 9,
        "mean1": 0.15,
        "mean2": 1,
    }
    known |= {"estimate": 0.15, "lower": 0.14, "upper": 0.16, "pvalue": 0.1, "r1": 0.5, "r2": 0.5}
    found = MEASURES[name].compute(**{c: known.get(c, 2) for c in MEASURES[name].columns})
    expected = {
        "or": 30 * 300 / (470 * 200),
        "peto": np.exp(found.effect),
        "o-e": np.exp(2 / 2),
        "vr": 1,
        "cvr": 1 / 0.15,
        "rom-corrected": np.exp(found.effect),
    }
    close(
        es.NaturalScale(name, n=200)(found.effect),
        expected.get(name, 0.15) if MEASURES[name].back else found.effect,
    )


def test_the_way_back_from_freeman_tukey():
    scale = es.NaturalScale("ft", per=100, n=PEER["tables"]["pritz1997"]["n"])
    close(
        scale([-1, PEER["back"]["effect"], 2]),
        [0, 100 * PEER["back"]["proportion"], 100],
        1e-10,
        1e-6,
    )


def test_slopes_are_not_turned_into_proportions(bcg):
    res = remeta.from_formula("effect ~ alloc", bcg, var="var").fit()
    assert "alloc = random" in str(res.summary(transform=es.NaturalScale("logit")))
    with pytest.raises(remeta.DataError, match="get_prediction"):
        res.summary_frame(transform=es.NaturalScale("logit"))


def test_two_arms_change_by_the_difference_of_their_changes():
    first, second = (10, 14, 3, 0.6, 20), (11, 12, 4, 0.5, 25)
    a, b = es.standardized_change(*first), es.standardized_change(*second)
    close(es.change_difference(*first, *second), a + b * [-1, 1])


@pytest.mark.parametrize("n", [9, 41, 201])
def test_medians_give_the_mean_and_sd_of_normal_samples(n):
    samples = np.random.default_rng(n).normal(10, 2, (20_000, n))
    low, q1, median, q3, high = np.quantile(samples, [0, 0.25, 0.5, 0.75, 1], axis=1)
    ends, quartiles = {"minimum": low, "maximum": high}, {"q1": q1, "q3": q3}
    errors = []
    for given in (ends, quartiles, ends | quartiles):
        found = es.from_median(median, n, **given)
        close(found[["mean", "sd"]].mean(), [10, 2], 0.01)
        errors.append(np.std(found["mean"] - samples.mean(axis=1)))
    assert errors[2] < min(errors[:2]) and max(errors) < np.std(median - samples.mean(axis=1))


def test_merged_arms_are_the_pooled_sample():
    a, b = np.arange(5.0), np.array([3, 9, 4, 20.0])
    both = np.append(a, b)
    close(
        es.merge_arms(a.mean(), a.std(ddof=1), 5, b.mean(), b.std(ddof=1), 4),
        [[both.mean(), both.std(ddof=1), 9]],
    )


def test_sparse_counts_warn_and_name_the_exact_model():
    data = remeta.datasets.load("catheters").iloc[:, 2:]
    for rows in (data, data[data.events1 > 0]):
        with pytest.warns(remeta.DataWarning, match="sparse.*CountMetaRegression"):
            es.log_odds_ratio(**rows)


@pytest.mark.parametrize("case", PEER["weighted"], ids=lambda case: case["method"])
def test_users_weights_against_metafor(case, bcg):
    def fit(data):
        model, name = remeta.from_formula("effect ~ ablat", data, var="var"), case["method"].lower()
        if name in ("dl", "genq"):
            return model.fit_moments(name, weights="w")
        return model.fit_fixed(weights="w") if name == "ee" else model.fit(weights="w")

    res = fit(data := bcg.assign(w=case["weights"]))
    close([*res.params, *res.bse.iloc[:2]], case["params"] + case["se"], 1e-7)
    if case["method"] == "GENQ":
        close(res.bse["tau2"], case["se_tau2"], 1e-7)
    close(remeta.leave_one_out(res).estimate[4], fit(data.drop(4)).params["ablat"])
    res.save(file := io.BytesIO())
    assert str(remeta.load(io.BytesIO(file.getvalue())).summary()) == str(res.summary())
    close(
        res.model.fit("ml").params,
        remeta.from_formula("effect ~ ablat", bcg, var="var").fit("ml").params,
    )


def test_what_weights_refuse(res):
    for call, message in (
        (lambda: res.model.fit(weights=np.arange(16)), "not positive and finite in row 0"),
        (lambda: res.model.fit_moments("genq"), "needs weights"),
        (lambda: res.model.fit(weights=1).summary("profile"), "weights of its own"),
        (lambda: res.model.fit("ridge", weights=1), "its own weights"),
        (lambda: remeta.calibrate(res.model.fit(weights=1)), "usual weights"),
    ):
        with pytest.raises(remeta.DataError, match=message):
            call()
