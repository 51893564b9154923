"""All three models behave as statsmodels models do."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from helpers import Model, close
from statsmodels.base.model import GenericLikelihoodModel
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import summary_col

import remeta

FORMULA = "effect ~ alloc + center(ablat)"


@pytest.fixture(params=["random", "bivariate", "stabilized"])
def any_fit(request, bcg):
    bcg["n"] = 20 + 3 * np.arange(13)
    if request.param == "random":
        return remeta.from_formula(FORMULA, bcg, var="var").fit()
    if request.param == "bivariate":
        return remeta.BivariateLikelihoodMetaRegression.from_formula(
            FORMULA, bcg, var="var", df="n"
        ).fit()
    return remeta.VarianceStabilizedMetaRegression.from_formula(FORMULA, bcg, n1="n", n2="n").fit()


def test_the_tests_equal_those_of_weighted_least_squares(bcg):
    res = remeta.from_formula(FORMULA, bcg, var="var").fit()
    peer = smf.wls(FORMULA, bcg, weights=res.weights).fit(cov_type="fixed scale")
    constraint = "alloc[T.random] = alloc[T.systematic], center(ablat) = -0.01"
    close(res.t_test(constraint).summary_frame(), peer.t_test(constraint).summary_frame())
    for name, options in (("f_test", {}), ("wald_test", {"scalar": True})):
        ours, theirs = (getattr(fit, name)(constraint, **options) for fit in (res, peer))
        close([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue])
    close(res.wald_test_terms().table, peer.wald_test_terms(scalar=True).table)
    pd.testing.assert_frame_equal(
        res.t_test_pairwise("alloc").result_frame, peer.t_test_pairwise("alloc").result_frame
    )
    close(res.predict(bcg.iloc[[4, 9]]), peer.predict(bcg.iloc[[4, 9]]))


def test_every_model_has_the_same_face(any_fit, bcg):
    res = any_fit
    assert isinstance(res.model, GenericLikelihoodModel)
    close(res.t_test("center(ablat)").pvalue, res.pvalues["center(ablat)"])
    close(res.wald_test_terms().table.pvalue["alloc"], res.test("alloc", "wald").pvalue)
    close(res.t_test_pairwise("alloc").result_frame.coef.iloc[0], res.params["alloc[T.random]"])
    pd.testing.assert_series_equal(res.predict(bcg.iloc[[4, 9]]), res.fittedvalues.iloc[[4, 9]])
    close(res.get_prediction().predicted_mean, res.fittedvalues)
    close(res.summary2().tables[1]["estimate"], res.fe_params)
    estimate = f"{res.params.iloc[0]:.4f}"
    assert estimate in str(summary_col([res, res], stars=True))
    assert estimate in res.summary().as_latex() and estimate in res.summary()._repr_html_()


def test_copies_and_pickles(any_fit, bcg):
    for twin in (
        copy.deepcopy(any_fit),
        pickle.loads(pickle.dumps(any_fit)),
        pickle.loads(pickle.dumps(any_fit.model)).fit(),
    ):
        assert str(twin.summary()) == str(any_fit.summary())
        close(twin.predict(bcg.iloc[:2]), any_fit.predict(bcg.iloc[:2]), 1e-12)
        assert twin.model.endog is not any_fit.model.endog


@pytest.mark.parametrize(
    "name", ["bootstrap", "remove_data", "covjac", "covjhj", "bsejhj", "bsejac", "score_obsv"]
)
def test_inherited_members_that_would_be_wrong_refuse(any_fit, name):
    with pytest.raises(NotImplementedError):
        getattr(any_fit, name)()


def test_the_inherited_hessian_is_the_curvature_of_the_likelihood(any_fit):
    params, steps = np.asarray(any_fit.params), 1e-3 * np.diag(any_fit.bse)
    height = any_fit.model.loglike

    def bend(a, b):
        return (
            height(params + a + b)
            - height(params + a - b)
            - height(params - a + b)
            + height(params - a - b)
        )

    expected = np.array([[bend(a, b) / 4 for b in steps] for a in steps])
    close(1e6 * steps @ any_fit.hessv @ steps, 1e6 * expected, rtol=1e-4, atol=1e-5)


@pytest.mark.skipif(
    sm.__version__.startswith("0.14"), reason="only later releases have two formula engines"
)
def test_with_formulaic_as_the_global_engine(bcg, monkeypatch):
    pytest.importorskip("formulaic")
    from statsmodels.formula import options

    monkeypatch.setattr(options, "formula_engine", "formulaic")
    res = remeta.from_formula(FORMULA, bcg, var="var").fit()
    close(res.predict(bcg), res.fittedvalues)
    assert len(res.t_test_pairwise("alloc").result_frame) == len(res.wald_test_terms().table) == 3


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_mice_with_a_missing_moderator(bcg):
    np.random.seed(0)  # noqa: NPY002
    data = bcg[["effect", "ablat", "year"]].astype(float).assign(v=bcg["var"])
    data.loc[[2, 7], "ablat"] = np.nan
    pooled = mice.MICE(
        "effect ~ ablat",
        Model,
        mice.MICEData(data, k_pmm=3),
        n_skip=1,
        init_kwds={"var": "v"},
        fit_kwds={"penalty": "median"},
    )
    found = pooled.fit(n_burnin=2, n_imputations=5)
    each = np.array([res.params for res in pooled.results_list])
    within = np.mean([res.bse**2 for res in pooled.results_list], axis=0)
    close(found.params, each.mean(axis=0))
    close(found.bse**2, within + 1.2 * each.var(axis=0, ddof=1))
    assert each[:, 1].std() > 0 and "ablat" in str(found.summary())


def test_users_text_stays_text_in_summaries(meat):
    meat["=x"] = meat.logRR
    meat["type"] = meat.type.replace({"p": "z<script>&%_$"})
    design = pd.get_dummies(meat.type).set_axis(["=1+1", "z<script>&%_$"], axis=1)
    res = Model(meat["=x"], design, var=meat.sigma2).fit()
    for summary in (res.summary(), res.summary2()):
        assert "<script>" not in summary.as_html() and "z&lt;script&gt;&amp;%" in summary.as_html()
        assert r"z\textless{}script\textgreater{}\&\%\_\$" in summary.as_latex()
    assert "\n'=1+1," in res.summary().as_csv() and ",'=x" in res.summary().as_csv()
