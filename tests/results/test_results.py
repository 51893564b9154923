import numpy as np
import pandas as pd
import pytest
from helpers import (
    AwayFromZero,
    Model,
    anesthesia_model,
    close,
    height,
    maximum,
    meat_model,
    simulate,
    wls,
)
from scipy import stats

import remeta


def test_the_summary(res):
    page = str(res.summary())
    order = [
        "median bias-reduced",
        "Wald",
        "Profile likelihood",
        "-0.0479",
        "0.2711",
        "Heterogeneity",
        "0.0134",
    ]
    assert [page.index(words) for words in order] == sorted(page.index(words) for words in order)
    assert "edge of its range" not in page
    assert "edge of its range" in str(Model([0, 0.1, 0.05], var=[1, 1, 1]).fit().summary())
    assert "Knapp-Hartung" in str(res.model.fit_moments().summary())


def test_fitting_leaves_the_model_alone():
    model = meat_model()
    res = model.fit("median")
    assert model.penalty == remeta.MeanBiasPenalty()
    assert res.model.penalty == remeta.MedianBiasPenalty()
    assert res.model.endog is model.endog
    assert res.model.loglike(res.params) == res.llf


def test_pandas_in_pandas_out_and_arrays_likewise(res):
    assert list(res.params.index) == ["Intercept", "type[T.p]", "tau2"]
    assert list(res.cov_params().columns) == list(res.conf_int().index) == list(res.params.index)
    assert np.isnan(res.pvalues["tau2"]) and res.df_resid == 14
    close(res.conf_int().loc["tau2"], res.tau2_conf_int())
    plain = Model(res.model.endog, res.model.exog, se=np.sqrt(res.model.var)).fit("median")
    assert isinstance(plain.params, np.ndarray) and isinstance(plain.conf_int(), np.ndarray)
    close(plain.params, res.params)


def test_a_moderator_may_be_called_tau2(meat):
    res = remeta.from_formula(
        "logRR ~ tau2", meat.assign(tau2=1.0 * (meat.type == "p")), var="sigma2"
    ).fit()
    close(res.summary_frame().fillna(0), meat_model().fit().summary_frame().fillna(0))


def test_the_callers_names_are_visible(meat):
    def double(x):
        return 2 * x

    assert double(1) == 2
    res = remeta.from_formula("double(logRR) ~ 1", meat, var=4 * meat.sigma2).fit()
    close(res.params, meat_model("logRR ~ 1").fit().params * [2, 4])


def test_criteria_use_the_unpenalised_likelihood(res):
    model = res.model
    plain = height(model.endog, model.var, model.exog, res.tau2, "none")
    close([res.aic, res.bic], [6 - 2 * plain, 3 * np.log(16) - 2 * plain])
    close(meat_model("logRR ~ 0 + type").fit("median").aic, res.aic)


def test_ratio_tests_of_tau2(res):
    data = res.model.endog, res.model.var, res.model.exog
    for value, share in ((0, 0.5), (0.03, 1)):
        test, statistic = (
            res.lr_test(f"tau2 = {value}"),
            2 * (res.llf - height(*data, value, "median")),
        )
        close([test.statistic, test.pvalue], [statistic, share * stats.chi2.sf(statistic, 1)])
    both = res.lr_test("type[T.p] = 0.2, tau2 = 0.03")
    close([both.statistic, both.df], [2 * (res.llf - height(*data, 0.03, "median", 0.2)), 2])


def test_any_linear_constraint(bcg):
    def fit(formula):
        return remeta.from_formula(formula, bcg, var="var").fit("median")

    res, recoded = fit("effect ~ alloc"), fit("effect ~ C(alloc, Treatment('random'))")
    for method in ("profile", "skovgaard", "bartlett"):
        found = res.test("alloc[T.systematic] = alloc[T.random]", method)
        close(found.statistic, recoded.test(([[0, 0, 1]], [0]), method).statistic)
    joint = res.lr_test("alloc")
    assert joint.df == 2 and "alloc[T.random] = 0, alloc[T.systematic] = 0" in str(joint)
    close(res.compare_lr_test(fit("effect ~ 1")), [joint.statistic, joint.pvalue, 2])
    ml, null = res.model.fit("ml"), fit("effect ~ 1").model.fit("ml")
    close(ml.compare_lr_test(null)[0], 2 * (ml.llf - null.llf))
    with pytest.raises(remeta.DataError, match="not nested"):
        res.compare_lr_test(fit("effect ~ year"))


def test_predictions(res):
    rows = np.array([[1, 1], [1, 0]])
    beta, cov = wls(res.model.endog, res.model.var, res.model.exog, res.tau2)
    mean, variance = rows @ beta, np.diag(rows @ cov @ rows.T)
    new = pd.DataFrame({"type": ["p", "non-p"]}, index=["a", "b"])
    frame = res.get_prediction(new).summary_frame()
    close(frame["mean_ci_upper"], mean + stats.norm.ppf(0.975) * np.sqrt(variance))
    close(frame["obs_ci_lower"], mean - stats.t.ppf(0.975, 13) * np.sqrt(variance + res.tau2))
    assert list(frame.index) == ["a", "b"]
    close(res.get_prediction(new, np.exp).summary_frame(), np.exp(frame.drop(columns="mean_se")))
    close(
        res.get_prediction(new, method="profile").conf_int()[1],
        res.conf_int(method="profile").iloc[0],
    )
    close(
        res.summary_frame(transform=np.exp)["ci_upper"], np.exp(res.summary_frame()["ci_upper"][:2])
    )


@pytest.mark.parametrize("optimizer", ["newton", "nm", "bfgs", "lbfgs", "powell", "cg", "ncg"])
def test_statsmodels_optimisers(res, optimizer):
    close(res.model.fit(method=optimizer).params, res.params, 1e-4)
    assert 0 <= Model([0, 0.1, 0.05], var=[1, 1, 1]).fit(method=optimizer).tau2 < 1e-5


@pytest.mark.parametrize("seed", range(6))
def test_a_users_penalty_that_is_infinite_at_zero(seed):
    y, var, x = simulate(seed, 8, 2)
    res = Model(y, x, var=var).fit(AwayFromZero())
    tau2, top = maximum(y, var, x, lambda t: 0.5 * np.log(t))
    close([res.tau2, res.llf], [tau2, top], 1e-5)
    for row, limits in zip(np.eye(3), res.conf_int(method="profile"), strict=True):
        close([res.lr_test((row, limit)).pvalue for limit in limits], 0.05)
    close(remeta.fit_many(y[:, None], var, x, penalty=AwayFromZero()).tau2, res.tau2, 1e-8)
    assert "AwayFromZero" in str(res.summary())


def test_a_users_penalty_can_use_the_weights():
    class Median(remeta.MeanBiasPenalty):
        def value(self, fit):
            return super().value(fit) - np.log((fit.weights**2).sum(axis=0)) / 6

    close(
        meat_model().fit(Median()).conf_int(method="profile"),
        meat_model().fit("median").conf_int(method="profile"),
    )


@pytest.mark.parametrize("value", [lambda t: t, lambda t: t * np.nan])
def test_a_penalty_without_a_maximum_is_refused(value):
    class Bad(remeta.Penalty):
        def value(self, fit):
            return value(fit.tau2)

    with pytest.raises(remeta.DataError, match="no finite maximum"):
        meat_model().fit(Bad())


def test_the_joint_region():
    res = anesthesia_model().fit("ml")
    region = res.joint_region()
    for side in ("lower", "upper"):
        close(
            [2 * (res.llf - res.model.loglike(p)) for p in region[[side, "tau2"]].to_numpy()],
            stats.chi2.ppf(0.95, 2),
        )
    close(region["lower"].iloc[[0, -1]], region["upper"].iloc[[0, -1]], 1e-3)


def test_the_first_order_bias_is_exact_under_equal_variances():
    y, _, x = simulate(1, 12, 3, tau2=2.0)
    res = Model(y, x, var=np.full(12, 0.1)).fit("ml")
    close(res.ml_tau2_bias(), -3 / 12 * (0.1 + res.tau2))


def test_both_forms_of_i2(res):
    table = res.heterogeneity()
    close(table.loc["i2_q", "estimate"], (res.q - 14) / res.q)
    close(table.loc["i2_q"].iloc[:3], res.model.fit_moments().heterogeneity().loc["i2"].iloc[:3])
    close(table.loc["tau"].iloc[:3] ** 2, [res.tau2, *res.tau2_conf_int()])


@pytest.mark.parametrize("name", remeta.datasets.names())
def test_each_dataset_has_its_source(name):
    data = remeta.datasets.load(name)
    assert len(data) >= 5 and data.notna().all(axis=None)
    assert data.attrs["source"] in remeta.datasets.describe(name)
