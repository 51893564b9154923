"""What ecologists' scripts ask of multilevel fits."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from scipy import optimize, stats

import remeta

METAFOR = json.loads((REFERENCE / "ecology.json").read_text())
SCHOOLS = remeta.datasets.load("schools").assign(row=range(56))
RELATED = pd.DataFrame(
    0.6 ** np.abs(np.subtract.outer(range(11), range(11))), range(1, 12), range(1, 12)
)


def model(formula="effect ~ 1", random="district/school", data=SCHOOLS, **options):
    return remeta.from_formula(formula, data, var="var", random=random, **options)


@pytest.mark.parametrize("terms", [["district", "row"], ["row", "district"]])
def test_the_order_of_the_terms_does_not_matter(terms):
    res = model(random=terms).fit()
    assert res.marginal_means().studies.iloc[0] == len(remeta.leave_one_out(res)) == 11
    close(
        res.model.fit(cov_type="cluster").bse.iloc[0], model().fit(cov_type="cluster").bse.iloc[0]
    )
    shared = remeta.fit_file(SCHOOLS, "effect ~ 1", var="var", random=terms, rho=0.3)
    assert shared.model.cov.nnz == (SCHOOLS.district.value_counts() ** 2).sum()


def test_among_crossed_terms_the_study_goes_by_its_name_or_the_user_s_word():
    data = SCHOOLS.assign(paper=SCHOOLS.row // 8)
    assert (
        model(random=["district", "paper"], data=data).fit().marginal_means().studies.iloc[0] == 7
    )
    named = model(random=["paper", "row"], data=data, study="district").fit()
    file = io.BytesIO()
    named.save(file)
    assert len(remeta.leave_one_out(remeta.load(io.BytesIO(file.getvalue())))) == 11


def test_a_prediction_has_the_degrees_of_freedom_of_its_whole_variance():
    terms = [remeta.Random("school", correlation=RELATED), "district", "row"]
    res = model(random=terms).fit()
    school, district = SCHOOLS.school.to_numpy(), SCHOOLS.district.to_numpy()
    parts = [
        RELATED.loc[school, school].to_numpy(),
        1.0 * (district[:, None] == district),
        np.eye(56),
    ]
    weights = np.linalg.inv(np.diag(SCHOOLS["var"]) + np.tensordot(res.variances, parts, 1))
    sums = weights.sum(axis=0)
    projected = [(weights - np.outer(sums, sums) / sums.sum()) @ part for part in parts]
    information = [[np.trace(a @ b) / 2 for b in projected] for a in projected]
    slope = np.array([1 + sums @ part @ sums / sums.sum() ** 2 for part in parts])
    total = res.variances.sum() + 1 / sums.sum()
    df = 2 * total**2 / (slope @ np.linalg.solve(information, slope))
    close(
        np.ptp(res.get_prediction().conf_int(obs=True)[0]), 2 * stats.t.isf(0.025, df) * total**0.5
    )


def test_a_prediction_stays_usable_where_the_variances_are_zero():
    res = model(data=SCHOOLS.assign(effect=0.1 + 1e-3 * (SCHOOLS.row % 2))).fit()
    width = np.ptp(res.get_prediction().conf_int(obs=True)[0])
    close(width, 2 * stats.t.isf(0.025, 2) * res.bse.iloc[0])


@pytest.mark.parametrize("case", ["main", "nested"])
def test_cr1_is_metafor_s(case):
    built = model("effect ~ year + school", None if case == "main" else "district/school")
    res = built.fit(cov_type="CR1", cov_kwds={"groups": "district"})
    file = io.BytesIO()
    res.save(file)
    for fit in (res, remeta.load(io.BytesIO(file.getvalue()))):
        close(fit.bse[:3], METAFOR["cr1"][case]["se"], rtol=1e-4)
        close(fit.pvalues[:3], METAFOR["cr1"][case]["p"], rtol=1e-4)
        close(fit.test("year = 0, school = 0").pvalue, METAFOR["cr1"][case]["joint_p"], rtol=1e-4)
    assert "CR1, 11 clusters" in str(res.summary())
    options = {"random": "district/school"} if case == "nested" else {}
    sheet = remeta.fit_file(
        SCHOOLS, "effect ~ year + school", var="var", cluster="district", cov_type="CR1", **options
    )
    close(sheet.bse, res.bse)


def test_a_phylogeny_may_cross_the_clusters_with_a_warning():
    terms = [remeta.Random("school", correlation=RELATED, variance=0.02), "district", "row"]
    with pytest.warns(remeta.InferenceWarning, match="may be too small"):
        res = model("effect ~ year", terms).fit(cov_type="CR1")
    close(res.bse[:2], METAFOR["cr1"]["crossed"]["se"], rtol=1e-4)


def test_aicc_and_pet_peese_are_metafor_s():
    close(model().fit("ml").aicc, METAFOR["aicc"])
    table = remeta.pet_peese(model().fit())
    close(table[["estimate", "slope"]], [METAFOR["pet"], METAFOR["peese"]], atol=1e-5)


@pytest.mark.parametrize("measure", ["vr", "cvr"])
def test_ratios_of_variability_are_metafor_s(measure):
    res = remeta.fit_file(remeta.datasets.load("stroke"), measure=measure, natural=True)
    close([res.endog, res.model.var], [METAFOR[measure]["effect"], METAFOR[measure]["var"]])
    assert remeta.plot_forest(res).axes


def test_the_limits_of_i2_are_where_its_profile_crosses():
    res = model().fit()
    table = res.heterogeneity()
    typical = res.tau2 / res.i2 - res.tau2

    def deviance(variances_at, top):
        def drop(t):
            return (
                res.llf
                - model(random=remeta.Random("district/school", variance=variances_at(t))).fit().llf
            )

        return (
            2
            * optimize.minimize_scalar(
                drop, bounds=(0, top), method="bounded", options={"xatol": 1e-4}
            ).fun
        )

    for share in table.loc["i2", ["ci_lower", "ci_upper"]]:
        total = typical * share / (1 - share)
        close(deviance(lambda t, total=total: [t * total, (1 - t) * total], 1), 3.8415, atol=2e-3)
    for share in table.loc["i2[district]", ["ci_lower", "ci_upper"]]:
        odds = share / (1 - share)
        close(deviance(lambda t, odds=odds: [odds * (t + typical), t], 0.2), 3.8415, atol=2e-3)


def test_the_summary_has_the_total_i2_and_each_level_s_own_groups():
    data = SCHOOLS.assign(kind=np.where(SCHOOLS.row < 6, "rare", "usual"))
    res = model(
        random=["district", remeta.Random("row", by="kind", structure="diag")], data=data
    ).fit()
    rows = {row[0].strip(): row for row in res.summary().tables[-1].data}
    assert [str(rows[f"tau2[row:{kind}]"][1]) for kind in ("rare", "usual")] == ["6", "50"]
    assert rows["Total"][-1] == f"{res.i2:.1%}"


def test_egger_s_test_has_no_more_degrees_of_freedom_than_the_effects_leave():
    rng = np.random.default_rng(0)
    var = np.exp(rng.uniform(-5, 1, 60))
    data = pd.DataFrame(
        {"effect": rng.normal(0, var**0.5), "var": var, "study": np.arange(60) // 3}
    )
    wider = (
        model("effect ~ np.sqrt(var)", "study", data).fit().test("np.sqrt(var)", "satterthwaite")
    )
    test = remeta.egger_test(model(random="study", data=data).fit())
    assert wider.df > test.df == 58
    close(test.pvalue, 2 * stats.t.sf(abs(wider.statistic), 58))


@pytest.mark.parametrize(
    ("random", "method"),
    [(None, "profile"), (None, "integrated"), ("study", "profile"), ("study/row", "profile")],
)
def test_many_pairs_at_once_equal_each_by_itself(random, method):
    rng = np.random.default_rng(1)
    data = pd.DataFrame(
        {"kind": np.arange(90) % 12, "study": rng.integers(0, 25, 90), "row": range(90)}
    )
    data["var"] = rng.uniform(0.01, 0.1, 90)
    data["effect"] = rng.normal(0.15 * data.kind + rng.normal(0, 0.2, 25)[data.study], 0.3)
    res = model("effect ~ C(kind)", random, data).fit()
    every = res.pairwise_differences("kind", method=method)
    few = res.pairwise_differences("kind", at=[0, 1, 11], method=method)
    columns = ["ci_lower", "ci_upper", "pvalue"]
    close(every.loc[few.index, columns], few[columns], rtol=1e-5)


def test_an_orchard_at_values_of_a_number():
    res = model("effect ~ year").fit()
    ax = remeta.plot_orchard(res, "year", at=[1980, 2000]).axes[0]
    assert [label.get_text() for label in ax.get_yticklabels()] == ["year = 1980", "year = 2000"]
    assert [len(marks.get_offsets()) for marks in ax.collections[:2]] == [
        (SCHOOLS.year <= 1990).sum(),
        (SCHOOLS.year > 1990).sum(),
    ]


def test_in_an_orchard_one_precise_or_lone_effect_hides_nothing():
    data = SCHOOLS[:12].assign(kind=["lone"] + ["many"] * 11, var=[0.1] * 11 + [1e-7])
    ax = remeta.plot_orchard(model("effect ~ kind", None, data).fit()).axes[0]
    lone, many = ax.collections[:2]
    assert many.get_sizes().min() > many.get_sizes().max() / 5
    assert abs(lone.get_offsets()[0, 1]) > 0.15
    assert len({len(words.get_text().split()[0].partition(".")[2]) for words in ax.texts}) == 1


def test_a_funnel_of_precisions_and_bubbles_by_group():
    data = SCHOOLS.assign(size=np.where(SCHOOLS.school > 3, "large", "small"))
    res = model("effect ~ size * year", data=data).fit()
    funnel = remeta.plot_funnel(res, yaxis="precision").axes[0]
    close(funnel.lines[0].get_ydata(), SCHOOLS["var"] ** -0.5)
    large = remeta.plot_bubble(res, by="size", prediction=False, method="wald").axes[0].lines[0]
    close(large.get_ydata(), res.predict({"size": "large", "year": large.get_xdata()}))
