"""Dose-response models, against a published study, metafor and their own definitions."""

import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from scipy import linalg, optimize

import remeta

MODEL = remeta.DoseResponseMetaRegression
TEA = remeta.datasets.load("tea")
METAFOR = json.loads((REFERENCE / "doses.json").read_text())
SPLINE = "rcs(dose, [0, 3, 7])"
COLUMNS = {"study": "study", "lower": "lower", "upper": "upper", "cases": "cases", "n": "n"}
# Rohan and McMichael (1988), as Greenland and Longnecker (1992) give it.
ROHAN = pd.DataFrame(
    {
        "study": "Rohan",
        "dose": [0, 2, 6, 11],
        "cases": [165, 74, 90, 122],
        "n": [337, 167, 186, 212],
        "rr": [1, 0.8, 1.16, 1.57],
        "lower": [1, 0.51, 0.73, 0.99],
        "upper": [1, 1.27, 1.85, 2.51],
        "design": "cc",
    }
)
ARMS = pd.DataFrame(
    {
        "study": list("AAABBBCC"),
        "dose": [0, 5, 10, 20, 0, 10, 0, 15],
        "mean": [5.0, 8, 10, 11, 4, 9, 6, 12],
        "sd": [9.0, 10, 11, 10, 10, 9, 8, 9],
        "n": [40, 42, 38, 60, 61, 59, 30, 33],
        "events": [10, 14, 18, 30, 15, 24, 6, 15],
    }
)


def build(terms="dose", data=TEA, **options):
    options = {"design": "design", **COLUMNS, **options}
    return MODEL.from_formula(f"np.log(rr) ~ {terms}", data, **options)


def test_the_published_slope_of_one_study():
    res = build(data=ROHAN).fit_fixed()
    close([res.params["dose"], res.bse["dose"]], [0.04543, 0.02066], atol=5e-6)


@pytest.mark.parametrize("design", ["cc", "ci", "ir"])
@pytest.mark.parametrize("covariance", ["greenland-longnecker", "hamling"])
def test_crude_ratios_get_their_exact_covariance(design, covariance):
    cases, n = ROHAN.cases.to_numpy(), ROHAN.n.to_numpy() * (1 if design == "cc" else 1e8)
    level = np.log(cases / (n - cases * (design == "cc")))
    part = 1 / cases + {"cc": 1 / (n - cases), "ci": -1 / n, "ir": 0}[design]
    data = ROHAN.assign(n=n, y=level - level[0], se=np.append(np.nan, np.sqrt(part[0] + part[1:])))
    model = MODEL.from_formula(
        "y ~ dose",
        data,
        study="study",
        se="se",
        cases="cases",
        n="n",
        design=design,
        covariance=covariance,
    )
    close(model.covariances["Rohan"], part[0] + np.diag(part[1:]))


def test_hamling_s_table_has_the_reported_margins():
    cov = build(data=ROHAN, covariance="hamling").covariances["Rohan"].to_numpy()
    var, shared, controls = cov.diagonal(), cov[0, 1], (ROHAN.n - ROHAN.cases).to_numpy()

    def table(odds):
        cases = (1 + odds * ROHAN.rr.to_numpy()) / np.append(shared, var - shared)
        return cases, cases / (odds * ROHAN.rr.to_numpy())

    def excess(odds):
        return table(odds)[0].sum() / table(odds)[1].sum() - ROHAN.cases.sum() / controls.sum()

    fitted = table(optimize.brentq(excess, 0.1, 10))[1]
    close(fitted[0] / fitted.sum(), controls[0] / controls.sum())


@pytest.mark.parametrize("case", METAFOR)
def test_curves_agree_with_metafor(case):
    model = build(SPLINE + " * region" * (case == "region"), design="ir")
    res = model.fit_fixed() if case == "common" else model.fit("ml" if case == "ml" else "reml")
    close(res.fe_params, METAFOR[case]["coef"], atol=1e-5)
    close(res.bse[: len(res.fe_params)], METAFOR[case]["se"], atol=1e-5)


@pytest.mark.parametrize("penalty", ["ml", "reml", "median"])
def test_a_line_is_the_main_model_on_the_slopes(penalty):
    res = build().fit(penalty)
    slopes = res.slopes()
    plain = remeta.RandomEffectsMetaRegression(slopes.estimate, se=slopes.se).fit(penalty)
    for method in ("profile", "skovgaard", "knapp-hartung"):
        limits = plain.conf_int(method=method).iloc[0].to_numpy()
        curve = res.curve([1, 5], 3, method)[["ci_lower", "ci_upper"]]
        close(curve, [-2 * limits[::-1], 2 * limits])


@pytest.mark.parametrize("term", ["0 + step | study", "step - 1 | study"])
def test_a_line_equals_one_stage_with_a_random_slope(term):
    model = build("dose * region")
    step = TEA.dose - TEA.groupby("study").dose.transform("first")
    rows = TEA.assign(step=step, south=step * (TEA.region == "south")).query("lower < upper")
    cov = linalg.block_diag(*model.covariances.values())
    whole = remeta.from_formula("np.log(rr) ~ 0 + step + south", rows, cov=cov, random=term).fit()
    close(whole.params, model.fit().params, rtol=1e-5)


def test_moderators_of_both_kinds_keep_their_names():
    data = TEA.assign(year=TEA.study.str.len())
    res = build("dose:year + dose * region", data).fit()
    first = data.groupby("study", sort=False).first()
    design = pd.DataFrame(
        {"dose": 1, "dose:year": first.year, "dose:region[T.south]": first.region == "south"}
    )
    slopes = res.slopes()
    plain = remeta.RandomEffectsMetaRegression(slopes.estimate, design, se=slopes.se).fit()
    close(res.params[plain.params.index], plain.params)
    at = {"year": 4, "region": "south"}
    close(res.curve([2], at=at).estimate, 2 * plain.fe_params @ [1, 4, 1])
    close(res.lr_test("region").pvalue, plain.lr_test("dose:region[T.south]").pvalue)


def test_neither_the_order_of_rows_nor_the_mark_of_the_reference_matters():
    expected = build(SPLINE).fit().params
    marked = TEA.astype({"rr": object, "lower": object})
    references = TEA.index[TEA.lower == TEA.upper]
    marked.loc[references[:3], "rr"] = ["ref", "1.00 (Reference)", None]
    marked.loc[references[3:], "upper"] = np.nan
    marked.loc[references[3], "lower"] = "Ref."
    close(build(SPLINE, marked.sample(frac=1, random_state=0)).fit().params, expected, rtol=1e-5)


def test_the_reference_need_not_be_the_lowest_dose():
    slopes = []
    for reference in (0, 2):
        level = np.log(ROHAN.cases / (ROHAN.n - ROHAN.cases))
        part = 1 / ROHAN.cases + 1 / (ROHAN.n - ROHAN.cases)
        se = np.sqrt(part + part[reference]).drop(reference)
        data = ROHAN.assign(rr=np.exp(level - level[reference]), se=se)
        slopes.append(build(data=data, se="se", lower=None, upper=None).fit_fixed().slopes())
    close(*slopes)


def test_a_curve_against_another_reference_is_a_difference():
    res = build(SPLINE).fit()
    close(res.curve([6], 2).estimate, np.diff(res.curve([2, 6]).estimate))
    close(res.curve([2], 2, transform=np.exp), np.ones((1, 5)))
    with pytest.warns(remeta.InferenceWarning, match="outside the data, at 30"):
        res.curve([4, 30])
    with pytest.raises(remeta.DataError, match=r"Use curve\("):
        res.predict({"dose": [4]})


@pytest.mark.parametrize(
    ("terms", "bends"),
    [("dose + I(dose**2)", [1]), ("rcs(dose, 4)", [1, 2]), ("rcs(dose) * region", [1, 3])],
)
def test_non_linearity_is_of_the_terms_that_bend(terms, bends):
    res = build(terms).fit_fixed()
    expected = res.test(np.eye(len(res.fe_params))[bends], "wald")
    close(res.nonlinearity_test().pvalue, expected.pvalue)


def test_categories_follow_the_stated_rule():
    data = ROHAN.assign(dose=["None", "<2.5", "2.5–9.3", "≥10"])
    with pytest.warns(remeta.DataWarning, match="midpoint.*13.4 for ≥10"):
        close(build(data=data).covariances["Rohan"].index, [1.25, 5.9, 13.4])
    with pytest.warns(remeta.DataWarning, match="15.25 for under 18.5"):
        build(data=ROHAN.assign(dose=["under 18.5", "18.5 to <25", "25-30", "30+"]))


def changed(column, value, row=5):
    return TEA.assign(**{column: TEA[column].astype(object).mask(TEA.index == row, value)})


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (TEA.drop(4), "no reference row"),
        (pd.concat([TEA, TEA[4:5]], ignore_index=True), "more than one reference"),
        (changed("cases", 1e9), "more than their group's size"),
        (changed("cases", -1), "negative"),
        (changed("cases", None), "incomplete"),
        (changed("rr", 9), "not between its limits"),
        (changed("dose", "high"), "cannot be read"),
        (changed("design", "cc"), "differs within"),
        (changed("design", "cohort"), "not known"),
    ],
)
def test_faults_name_their_study(data, said):
    with pytest.raises(remeta.DataError, match=f"{said}.*Birch"):
        build(data=data)


def test_a_study_without_counts_takes_an_assumed_correlation():
    with pytest.warns(remeta.RemetaWarning, match="Birch.*correlation of 0.5"):
        cov = build(data=changed("cases", None), rho=0.5).covariances["Birch"].to_numpy()
    close(cov[0, 1], 0.5 * np.sqrt(cov[0, 0] * cov[1, 1]))


def test_a_moderator_by_itself_is_told_to_interact():
    with pytest.raises(remeta.DataError, match=r"Write dose \* region"):
        build("dose + region")


def test_one_study_has_only_a_common_curve():
    model = build("dose + I(dose**2)", ROHAN)
    with pytest.raises(remeta.DataError, match="fit_fixed"):
        model.fit()
    design = np.array([[2, 6, 11], [4, 36, 121]])
    weighted = design @ np.linalg.inv(model.covariances["Rohan"])
    expected = np.linalg.solve(weighted @ design.T, weighted @ np.log(ROHAN.rr[1:]))
    close(model.fit_fixed().fe_params, expected)


def test_the_model_of_a_common_curve_can_be_fitted_again():
    model = build(SPLINE)
    close(model.fit_fixed().model.fit("reml").params, model.fit().params)
    with pytest.raises(remeta.DataError, match="structure='diag'"):
        model.fit("median")


def test_arms_share_the_variance_of_the_lowest_dose():
    own = MODEL.from_arms(ARMS, study="study", measure="md", own_sd=True).covariances["B"]
    close(own, 100 / 61 + np.diag([81 / 59, 100 / 60]))
    pooled = MODEL.from_arms("mean ~ dose", ARMS, study="study", measure="md").covariances["C"]
    close(pooled, [[(29 * 64 + 32 * 81) / 61 * (1 / 30 + 1 / 33)]])
    odds = MODEL.from_arms("~ dose", ARMS, study="study", measure="or").fit().slopes().loc["C"]
    close(15 * odds, [np.log(15 / 18 * 24 / 6), np.sqrt(1 / 6 + 1 / 24 + 1 / 15 + 1 / 18)])


@pytest.mark.parametrize("terms", ["dose", "rcs(dose) * region"])
@pytest.mark.parametrize("how", ["fit", "fit_fixed"])
def test_saved_results_give_the_same_curve(terms, how):
    res, file = getattr(build(terms), how)(), io.BytesIO()
    res.save(file)
    file.seek(0)
    close(remeta.load(file).curve([1, 5]), res.curve([1, 5]))


@pytest.mark.parametrize(
    "options", [{"increment": 2}, {"shape": "spline"}, {"formula": "~ region"}]
)
def test_the_report_s_script_repeats_the_fit(options, tmp_path):
    res = remeta.fit_file(TEA, model="dose-response", **options)
    page = remeta.write_report(res, tmp_path / "r.html", coverage_reps=0).read_text("utf-8")
    script = html.unescape(re.sub("<[^>]+>", "", re.findall(r"<pre.*?</pre>", page, re.S)[-1]))
    names = {}
    exec(script, names)
    close(names["res"].params, res.params, rtol=1e-5)
    assert 'alt="Dose-response curve"' in page


def test_a_sheet_as_epidemiologists_fill_it(tmp_path):
    (tmp_path / "s.csv").write_text(
        "Study,Alcohol (g/day),Cases,Controls,OR (95% CI)\n"
        "Rohan,6,90,96,1.16 (0.73-1.85)\n,0,165,172,1.00\n"
        ",1–3,74,93,0.80 (0.51-1.27)\n,11,122,90,1.57 (0.99-2.51)\n",
        encoding="utf-8",
    )
    with pytest.warns(remeta.DataWarning):
        res = remeta.fit_file(
            tmp_path / "s.csv", model="dose-response", dose="Alcohol (g/day)", penalty="fixed"
        )
    close(res.params.iloc[0], 0.04543, atol=5e-6)
    assert res.effect_scale.name == "odds ratio per unit of Alcohol (g/day)"


@pytest.mark.filterwarnings("ignore::remeta.DataWarning")
def test_one_author_s_papers_of_different_years_are_different_studies():
    years = 2000 + pd.factorize(TEA.study)[0]
    is_first = ~TEA.study.duplicated()
    sheet = TEA.assign(study=np.where(is_first, "Ash", None), year=np.where(is_first, years, None))
    res = remeta.fit_file(sheet, model="dose-response")
    close(res.params, remeta.fit_file(TEA, model="dose-response").params)
    assert list(res.labels[:2]) == ["Ash 2000", "Ash 2001"]
