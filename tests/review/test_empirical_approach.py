"""The empirical approach, and the option that it rests on."""

import html
import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, Model, close
from scipy import optimize, special, stats

import remeta
from remeta.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
LIMITS = ["estimate", "ci_lower", "ci_upper"]
COUNTS = ["events1", "n1", "events2", "n2"]
AMPLE = pd.DataFrame([[12, 104, 31, 101], [30, 212, 51, 208], [18, 61, 29, 58]], columns=COUNTS)
RARE = pd.DataFrame([[0, 104, 3, 101], [2, 212, 4, 208], [1, 61, 2, 58]], columns=COUNTS)
SMALL = pd.DataFrame([[3, 10, 6, 10], [4, 12, 6, 11], [0, 9, 4, 9]], columns=COUNTS)
MEANS = pd.DataFrame(
    [[4, 2, 30, 6, 3, 40], [3, 5, 40, 3, 4, 40], [3, 9, 60, 4, 8, 60]],
    columns=["mean1", "sd1", "n1", "mean2", "sd2", "n2"],
)


@pytest.fixture
def run(tmp_path):
    def run(table, approach="empirical", **keys):
        table.to_csv(tmp_path / "trials.csv", index=False)
        plan = {"file": tmp_path / "trials.csv", "outcome": [{"name": "One", **keys}]}
        return remeta.run_review(plan, approach=approach)

    return run


@pytest.mark.parametrize(
    ("table", "options", "prior"),
    [
        (AMPLE, {"measure": "rr"}, remeta.empirical_prior("rr")),
        (
            AMPLE,
            {"measure": "or", "outcome_type": "pain", "comparison_type": "drug-drug"},
            remeta.empirical_prior("or", "pain", "drug-drug"),
        ),
        (MEANS, {"measure": "smd"}, remeta.empirical_prior("smd")),
        (MEANS, {"measure": "md"}, remeta.empirical_prior("md", sd=20.5**0.5)),
        (
            pd.DataFrame({"y": [0.1, -0.4], "v": 0.1}),
            {"formula": "y ~ 1", "var": "v", "effect_name": "log hazard ratio"},
            remeta.empirical_prior("hr"),
        ),
    ],
)
def test_the_measure_and_the_sd_come_from_the_data(run, table, options, prior):
    res = remeta.fit_file(table, penalty="empirical", **options)
    own = Model(res.model.endog, var=res.model.var).fit(prior)
    close(res.params, own.params)
    keys = {name.replace("_", "-"): value for name, value in options.items()}
    row = run(table, **keys, natural=False).findings.iloc[0]
    close(row[LIMITS], [own.params[0], *own.conf_int(method="integrated")[0]])
    new_study = own.get_prediction(method="integrated").conf_int(obs=True)[0]
    close(row[["pi_lower", "pi_upper"]], new_study)
    close(row.i2, max(1 - own.df_resid / own.q, 0))


def test_what_the_option_refuses():
    with pytest.raises(remeta.DataError, match="has priors for odds"):
        remeta.fit_file(AMPLE, measure="rd", penalty="empirical")
    with pytest.raises(remeta.DataError, match="outcome_type= goes with penalty='empirical'"):
        remeta.fit_file(AMPLE, measure="or", outcome_type="pain", comparison_type="drug-drug")
    with pytest.raises(remeta.DataError, match=r"remeta\.empirical_prior\('rr'\)"):
        Model([1, 2], var=[1, 1]).fit("empirical")


def test_a_measure_without_a_law_keeps_the_reference_prior(run):
    row = run(AMPLE, measure="rd").findings.iloc[0]
    close(row[LIMITS], run(AMPLE, "reference", measure="rd").findings.loc[0, LIMITS])
    assert "no empirical prior for this measure" in row.note


@pytest.mark.parametrize(("measure", "exact"), [("or", "or"), ("peto", "or"), ("rr", "rr")])
def test_rare_events_get_the_exact_model(run, measure, exact):
    review = run(RARE, measure=measure)
    own = remeta.CountMetaRegression(measure=exact, **RARE).fit(remeta.empirical_prior(exact))
    limits = [own.params.iloc[0], *own.conf_int(method="integrated").iloc[0]]
    close(review.findings.loc[0, LIMITS], np.exp(limits))
    assert "is biased" not in str(review.results["One"].analysis.warnings)


@pytest.mark.parametrize(
    ("table", "measure", "penalty"),
    [
        (SMALL, "rr", None),
        (RARE, "rd", None),
        (RARE.assign(events1=0), "or", "fixed"),
        (SMALL.assign(events1=[1, 11, 1], events2=[9, 2, 8]), "rr", "dl"),
    ],
)
def test_other_sparse_counts_get_mantel_haenszel(run, table, measure, penalty):
    review = run(table, measure=measure)
    own = remeta.mantel_haenszel(**table, measure=measure, penalty=penalty)
    close(review.results["One"].params, own.params)
    assert "Mantel-Haenszel" in review.findings.note[0]


def test_an_outcomes_own_keys_outrank_the_approach(run):
    for keys in ({"penalty": "dl"}, {"model": "mh"}):
        close(
            *(
                run(RARE, own, measure="or", **keys).findings[LIMITS]
                for own in ("empirical", "reference")
            )
        )
    res = run(RARE, measure="or", model="random", method="profile").results["One"]
    assert isinstance(res, remeta.RandomEffectsResults)
    assert res.summary_frame().attrs["method"] == "profile" and "empirical" in res.estimator


def test_a_network_has_the_prior(run):
    arms = remeta.datasets.load("smoking")
    res = run(arms, measure="or", model="network").results["One"]
    close(
        res.params, remeta.fit_file(arms, measure="or", model="network", penalty="empirical").params
    )
    assert "empirical prior (or)" in res.estimator


GROUPED = pd.DataFrame({"y": [0.1, 0.25, 0.9, 1.0], "v": 0.02, "Site": list("aabb")})
REPORTED = {"formula": "y ~ 1", "var": "v", "by": "Site", "effect-name": "log odds ratio"}


def test_the_subgroup_test_averages_over_each_tau(run):
    tau = remeta.empirical_prior("or").distribution.ppf((np.arange(1000) + 0.5) / 1000)
    var = 0.02 + tau**2
    first, second = (stats.norm.pdf(gap, 0, np.sqrt(2 * var)) for gap in (0.15, 0.1))
    pvalues = 2 * special.ndtr(-0.775 / np.sqrt(np.add.outer(var, var) / 2))
    res = run(GROUPED, **REPORTED).results["One"]
    close(
        res.analysis.groups.test.pvalue, first @ pvalues @ second / first.sum() / second.sum(), 1e-3
    )
    alone = remeta.subgroups(res, "Site", method="integrated").attrs["test"]
    close(alone.pvalue, res.analysis.groups.test.pvalue)
    # Under the reference prior the subtotals almost coincide, while Wald's p is below 0.001.
    assert run(GROUPED, "reference", **REPORTED).results["One"].analysis.groups.test.pvalue > 0.1
    assert remeta.subgroups(res, "Site").attrs["test"].pvalue < 0.001


def test_many_subgroups_are_averaged_as_well_as_few(monkeypatch):
    res = Model(np.sin(np.arange(9.0)), var=[0.05] * 9).fit(remeta.empirical_prior("or"))
    pvalues = []
    for most in (10**7, 0):
        monkeypatch.setattr("remeta.inference.between_groups._MOST_COMBINATIONS", most)
        test = remeta.subgroups(res, np.repeat([1, 2, 3], 3), method="integrated").attrs["test"]
        pvalues.append(test.pvalue)
    close(*pvalues, 2e-3)


def test_profile_subtotals_are_compared_by_their_likelihood_ratio(run):
    res = run(GROUPED, **REPORTED, penalty="median").results["One"]
    fits = [own.results for own in res.analysis.groups.fits.values()]

    def total(mean):
        return sum(fit.lr_test(([1, 0], mean)).statistic for fit in fits)

    rough = min(np.linspace(0.1, 1, 46), key=total)
    close(
        res.analysis.groups.test.statistic,
        optimize.minimize_scalar(total, (rough - 0.02, rough, rough + 0.02)).fun,
        1e-5,
    )


def test_the_report_sets_the_approaches_side_by_side(run, tmp_path):
    folder = run(AMPLE[:2], measure="rr").write(tmp_path / "out")
    page = html.unescape((folder / "report.html").read_text(encoding="utf-8"))
    for words in (
        "The conclusion depends on the approach in 1 of 1 outcome: One.",
        "Under each approach",
        "risk ratios in 252 published Cochrane reviews",
        "as heterogeneous as medical trials usually are",
        "remeta's own extension",
    ):
        assert words in page
    assert pd.read_csv(folder / "approaches.csv").approach.tolist() == ["empirical", "reference"]
    assert (
        "empirical prior (rr)"
        in json.loads((folder / "results.json").read_text())["outcomes"]["One"]["estimator"]
    )


def test_a_silent_source_is_told_once_and_new_ones_state_it(tmp_path, capsys):
    source = str(REFERENCE / "review-0.3" / "template.xlsx")
    for flags, count in (([], 1), (["--approach", "reference"], 0)):
        assert main(["review", source, "--out", str(tmp_path / "out"), *flags]) == 0
        assert capsys.readouterr().err.count("--approach empirical") == count
    assert main(["template", str(tmp_path / "new.xlsx")]) == 0
    for new in (tmp_path / "new.xlsx", remeta.datasets.example_review()):
        assert set(remeta.run_review(new).findings.approach) == {"empirical"}
