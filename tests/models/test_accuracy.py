"""The bivariate binomial model, against a grid, lme4 and its own definitions."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import REFERENCE, close
from scipy import optimize, special, stats
from statsmodels.tools.numdiff import approx_hess

import remeta

DATA = remeta.datasets.load("rapid_tests")
LME4 = json.loads((REFERENCE / "accuracy.json").read_text())
build = remeta.AccuracyMetaRegression.from_formula
CRITICAL = stats.chi2.ppf(0.95, 1)


def on_a_grid(data, params):
    z = np.linspace(-12, 12, 481)
    z1, z2 = np.meshgrid(z, z)
    weight = stats.norm.pdf(z1) * stats.norm.pdf(z2) * (z[1] - z[0]) ** 2
    first, second, v1, v2, rho = params
    sens = special.expit(first + v1**0.5 * z1)
    spec = special.expit(second + v2**0.5 * (rho * z1 + (1 - rho**2) ** 0.5 * z2))
    return sum(
        np.log(
            (weight * stats.binom.pmf(tp, tp + fn, sens) * stats.binom.pmf(tn, tn + fp, spec)).sum()
        )
        for tp, fp, fn, tn in data[["tp", "fp", "fn", "tn"]].fillna(0).to_numpy()
    )


@pytest.fixture(scope="module")
def fitted():
    return build("~ 1", DATA).fit()


@pytest.mark.parametrize("spread", [(0.4, 0.2, -0.5), (1, 0.5, 1), (0, 0.3, 0), (0.2, 0.2, -1)])
@pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
def test_the_likelihood_with_zeros_and_half_a_table(spread):
    data = DATA[:5].assign(
        fn=[0, 5, 24, 9, 5], fp=[13, np.nan, 0, 37, 7], tn=[230, np.nan, 9, 8, 51]
    )
    model = build("~ 1", data).fit("ml").model
    close(model.loglike([1.5, 2, *spread]), on_a_grid(data, [1.5, 2, *spread]), atol=1e-4)


def test_the_penalty_is_that_of_the_formula(fitted):
    *_, v1, v2, rho = fitted.params
    sigma = np.array([[v1, rho * (v1 * v2) ** 0.5], [rho * (v1 * v2) ** 0.5, v2]])
    sizes = np.column_stack([DATA.tp + DATA.fn, DATA.tn + DATA.fp])
    common = DATA[["tp", "tn"]].sum().to_numpy() / sizes.sum(axis=0)
    information = sum(
        np.linalg.inv(sigma + np.diag(1 / (n * common * (1 - common)))) for n in sizes
    )
    expected = on_a_grid(DATA, fitted.params) - np.linalg.slogdet(information)[1] / 2
    close(fitted.model.loglike(fitted.params), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("case", "formula", "structure"),
    [("un", "~ 1", "un"), ("diag", "~ 1", "diag"), ("test", "~ test", "un")],
)
def test_lme4_agrees_but_for_its_laplace_approximation(case, formula, structure):
    res = build(formula, DATA, structure=structure).fit("ml")
    close(res.fe_params, LME4[case]["coef"], atol=2e-3)
    close(res.bse[:-3], LME4[case]["se"], rtol=0.01)
    close(res.params[-3:-1], LME4[case]["variances"], rtol=0.02)


def test_each_limit_is_where_the_profile_falls_by_the_critical_value(fitted):
    # The logit sensitivity that gives an index its value, at a logit specificity.
    expit, logit = special.expit, special.logit
    sensitivity_at = {
        "sensitivity": lambda value, spec: logit(value),
        "lr_positive": lambda value, spec: logit(min(value * expit(-spec), 0.9999)),
        "lr_negative": lambda value, spec: -logit(value * expit(spec)),
        "dor": lambda value, spec: np.log(value) - spec,
    }
    top = fitted.model.loglike(fitted.params)
    table = fitted.accuracy()
    for name, solve in sensitivity_at.items():
        for limit in table.loc[name, ["ci_lower", "ci_upper"]]:

            def depth(x, limit=limit, solve=solve):
                return top - fitted.model.loglike([solve(limit, x[0]), *x])

            start = [fitted.params.iloc[1] + 0.4 * (name == "lr_positive"), 0.3, 0.3, -0.3]
            bounds = [(1, 4), (0.01, 3), (0.01, 3), (-1, 1)]
            close(2 * optimize.minimize(depth, start, bounds=bounds).fun, CRITICAL, atol=0.02)


def test_swapping_the_sides_swaps_the_results(fitted):
    swapped = build("~ 1", DATA, tp="tn", tn="tp", fp="fn", fn="fp").fit()
    close(swapped.params.iloc[[1, 0, 3, 2, 4]], fitted.params, atol=1e-4)
    close(1 / swapped.accuracy().iloc[3, [0, 2, 1]], fitted.accuracy().iloc[2], rtol=1e-3)


def test_without_a_false_negative_the_sensitivity_has_a_lower_limit():
    res = build("~ 1", DATA.assign(fn=0)).fit()
    estimate, lower, upper = res.accuracy().loc["sensitivity"]
    assert estimate == upper == 1 and 0.98 < lower < 1
    assert "all at one extreme" in str(res.summary())
    with pytest.raises(remeta.DataError, match="no region"):
        res.region()


def test_the_regions_lie_within_each_other(fitted):
    kinds = ("confidence", "textbook", "prediction")
    spans = [np.ptp(fitted.region(kind).to_numpy(), axis=0) for kind in kinds]
    assert (np.diff(spans, axis=0) > 0).all()


def test_too_few_studies_are_told_the_simpler_models():
    with pytest.raises(remeta.DataError, match=r"structure='diag'.*fit_fixed"):
        build("~ 1", DATA[:2]).fit()
    assert build("~ 1", DATA[:2], structure="diag").fit().params["rho"] == 0
    close(build("~ 1", DATA[:1]).fit_fixed().accuracy().estimate[:2], [48 / 58, 230 / 243])


@pytest.mark.parametrize(("count", "fault"), [(-1, "negative"), (2.5, "not a whole number")])
def test_impossible_counts_name_their_rows(count, fault):
    data = DATA.assign(fp=np.where(DATA.study == "Cedar", count, DATA.fp))
    with pytest.raises(remeta.DataError, match=f"fp is {fault}.*Cedar"):
        build("~ 1", data, labels="study")


def test_predictive_values_follow_bayes_s_rule(fitted):
    sens, spec = fitted.accuracy().estimate[:2]
    ppv, npv = (
        0.1 * sens / (0.1 * sens + 0.9 * (1 - spec)),
        0.9 * spec / (0.9 * spec + 0.1 * (1 - sens)),
    )
    table = fitted.predictive_values(0.1)
    close(table.estimate, [ppv, npv])
    assert ((table.ci_lower < table.estimate) & (table.estimate < table.ci_upper)).all()
    with pytest.raises(remeta.DataError, match=r"write 0\.05"):
        fitted.predictive_values(10)


def test_the_hierarchical_roc_model_gives_back_the_bivariate_one(fitted):
    accuracy, threshold, shape, of_accuracy, of_threshold = fitted.hsroc()
    b = np.exp(shape / 2)
    total = of_threshold + of_accuracy / 4
    expected = [(threshold + accuracy / 2) / b, -(threshold - accuracy / 2) * b]
    expected += [total / b**2, total * b**2, -(of_threshold - of_accuracy / 4) / total]
    close(fitted.params, expected)


def test_the_regions_are_ellipses_in_the_logits(fitted):
    away = special.logit(fitted.region().to_numpy()) - fitted.fe_params.to_numpy()
    precision = np.linalg.inv(fitted.cov_params().iloc[:2, :2])
    close(np.einsum("ij,jk,ik->i", away, precision, away), 2 * stats.f.ppf(0.95, 2, 12))
    assert (fitted.region("prediction").min() < fitted.region().min()).all()


def test_a_moderator_is_tested_on_either_side_or_both():
    with_it, without = (build(formula, DATA).fit("ml") for formula in ("~ test", "~ 1"))
    both = with_it.lr_test("test")
    close([both.statistic, both.df], [2 * (with_it.llf - without.llf), 2], atol=1e-4)
    assert with_it.lr_test("sensitivity:test").df == 1
    strip = with_it.accuracy({"test": "strip"}).estimate["sensitivity"]
    close(special.logit(strip), with_it.fe_params[:2].sum())


def test_leaving_one_out_is_a_refit(fitted):
    refit = build("~ 1", DATA.drop(3)).fit()
    close(fitted.leave_one_out().iloc[3], special.expit(refit.fe_params), atol=1e-5)


def test_deeks_s_test_is_a_weighted_regression(fitted):
    size = 4 / (1 / (DATA.tp + DATA.fn) + 1 / (DATA.fp + DATA.tn))
    log_dor = np.log(DATA.tp * DATA.tn / (DATA.fp * DATA.fn))
    peer = sm.WLS(log_dor, sm.add_constant(size**-0.5), weights=size).fit()
    test = fitted.deeks_test()
    close([test.statistic, test.pvalue], [peer.tvalues.iloc[1], peer.pvalues.iloc[1]])


@pytest.mark.parametrize(
    "headers",
    [
        ["TP", "FP", "FN", "TN"],
        ["True positives", "False positives", "False negatives", "True negatives"],
        ["true_pos", "false_pos", "false_neg", "true_neg"],
    ],
)
def test_the_usual_headers_are_found(headers, fitted):
    sheet = DATA.set_axis(["study", "test", *headers], axis=1)
    close(remeta.fit_file(sheet, model="accuracy").params, fitted.params)


@pytest.mark.parametrize("unit", [1, 100])
def test_proportions_with_sizes_give_the_counts(unit, fitted):
    ill, well = DATA.tp + DATA.fn, DATA.tn + DATA.fp
    shares = {"Sensitivity": DATA.tp / ill, "Specificity": DATA.tn / well}
    sheet = (pd.DataFrame(shares).round(3) * unit).assign(Diseased=ill, Controls=well)
    with pytest.warns(remeta.DataWarning, match="rounded"):
        close(remeta.fit_file(sheet, model="accuracy").params, fitted.params)


def test_the_roc_curve_stays_within_the_studies(fitted):
    x, y = remeta.plot_sroc(fitted).axes[0].lines[1].get_data()
    sens, spec = DATA.tp / (DATA.tp + DATA.fn), DATA.tn / (DATA.tn + DATA.fp)
    assert spec.min() - 1e-9 <= x.min() < x.max() <= spec.max() + 1e-9
    assert sens.min() - 1e-9 <= y.min() < y.max() <= sens.max() + 1e-9
    slope = np.diff(special.logit(y)) / np.diff(special.logit(1 - x))
    close(slope, (fitted.params.iloc[2] / fitted.params.iloc[3]) ** 0.5)


def test_it_takes_penalties_as_the_other_models_do(fitted):
    model = build("~ 1", DATA, penalty="ml")
    assert model.penalty == remeta.NoPenalty() and fitted.model.penalty == remeta.MeanBiasPenalty()
    close(model.fit().params, fitted.model.fit(remeta.NoPenalty()).params)
    close(model.with_penalty(remeta.MeanBiasPenalty()).loglike(fitted.params), fitted.llf)
    refused = {
        "median": "free correlation",
        remeta.RidgePenalty(1): "has two",
        "dl": "two variances",
    }
    for penalty, reason in refused.items():
        with pytest.raises(remeta.DataError, match=f"{reason}.*Use penalty='reml'"):
            model.fit(penalty)


@pytest.mark.parametrize(("formula", "structure"), [("~ test", "un"), ("~ 1", "diag")])
def test_the_covariance_is_that_of_the_likelihood_s_curvature(formula, structure):
    res = build(formula, DATA, structure=structure).fit()
    free = len(res.params) - (structure == "diag")
    hessian = approx_hess(
        res.params[:free].to_numpy(), lambda x: res.model.loglike([*x, *res.params[free:]])
    )
    close(res.bse[:free], np.diag(np.linalg.inv(-hessian)) ** 0.5, rtol=2e-3)


@pytest.mark.parametrize("sd", [0.8, 1.2, 2, 3, 5])
def test_the_quadrature_holds_for_perfect_studies_at_a_wide_spread(sd):
    data = pd.DataFrame({"tp": [30, 5, 29], "fn": [0, 0, 1], "tn": [90, 60, 49], "fp": [10, 0, 1]})
    params = [3, 3, sd**2, sd**2, -0.5]
    close(build("~ 1", data, penalty="ml").loglike(params), on_a_grid(data, params), 0, 2e-4)


def test_a_variance_that_the_counts_do_not_bound_gets_advice_that_works():
    data = {"tp": [30, 41, 13], "fn": [0, 17, 0], "tn": [95, 92, 42], "fp": [52, 58, 28]}
    with pytest.warns(remeta.InferenceWarning, match="sensitivity.*not bounded.*penalty='ml'"):
        build("~ 1", data).fit()
    assert build("~ 1", data).fit("ml").params["tau2_sensitivity"] < 25


def test_a_report_leads_with_proportions_and_names_its_logits(fitted, tmp_path):
    page = remeta.write_report(fitted, tmp_path / "r.html").read_text(encoding="utf-8")
    assert page.index("Sensitivity and specificity") < page.index("logit_sensitivity")
    assert "report this" not in page


def test_the_advice_on_repeated_studies_is_for_this_model():
    with pytest.warns(remeta.DataWarning, match="use where= to keep one row of each"):
        remeta.fit_file(
            DATA.assign(study=["Ash", *DATA.study[:-1].replace("Alder", "Ash")]), model="accuracy"
        )


def test_a_test_between_groups_names_its_side():
    test = remeta.fit_file(DATA, model="accuracy", by="test").analysis.groups.test
    assert test.hypothesis == "equal subgroups, for logit_sensitivity"
