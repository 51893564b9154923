"""A formula means the same whenever it is evaluated, and labels and masks count."""

import io
import pickle

import joblib
import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import REFERENCE, Model, close
from patsy import bs, center, cr, standardize  # noqa: F401
from scipy.stats import zscore  # noqa: F401

import remeta

ORDER = ["none", "low", "medium", "high"]


@pytest.fixture
def data(bcg):
    quality = pd.Categorical((["low", "medium", "high"] * 5)[:13], ORDER, ordered=True)
    return bcg.assign(q=quality, day=pd.to_datetime(bcg.year.astype(str)), early=bcg.year < 1960)


def fit(rhs, data, **names):
    space = patsy.EvalEnvironment([names, globals()])
    return remeta.from_formula(f"effect ~ {rhs}", data, var="var", eval_env=space).fit()


def reloaded(res):
    res.save(file := io.BytesIO())
    return remeta.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    "rhs",
    ["I(q >= 'medium')", "I((q > 'none') * ablat)", "q + I(q >= 'medium'):ablat",
     "C(q, Poly)", "q.cat.codes",
     "day.dt.year", "early", "center(ablat) * early", "bs(ablat, df=3)", "cr(ablat, df=3) - 1",
     "standardize(year)", "pd.cut(ablat, [0, 5, 30, 60])"],
)  # fmt: skip
def test_each_study_is_predicted_as_it_was_fitted(rhs, data):
    res = fit(rhs, data)
    as_text = data.astype({"q": str, "day": str})
    for each in (res, reloaded(res)):
        close(each.predict(data[::-1])[::-1], res.fittedvalues)
        close([each.predict(as_text[i : i + 1]).item() for i in range(13)], res.fittedvalues)


@pytest.mark.parametrize(
    "rhs",
    ["I(ablat - ablat.mean())", "patsy.center(ablat)", "zscore(ablat)", "I(ablat > ablat.median())",
     "I(ablat / ablat.max())", "ablat.rank()", "pd.qcut(ablat, 2)", "np.cumsum(ablat)"],
)  # fmt: skip
def test_a_term_that_looks_at_other_rows_is_not_predicted(rhs, data):
    res = fit(rhs, data)
    close(res.predict(data), res.fittedvalues)
    for use in (lambda: res.predict({"ablat": 55}), lambda: remeta.plot_bubble(res)):
        with pytest.raises(remeta.DataError, match=r"center\(x\)"):
            use()


@pytest.mark.parametrize(
    "rhs", ["D.ablat", "S.ablat", "D['ablat']", "I(D.loc[:, 'ablat'] + 0)", "center(D.ablat)",
            "I(ablat - D.ablat.mean())", "S.ablat.to_numpy()", "S[['ablat']].to_numpy()[:, 0]"],
)  # fmt: skip
def test_columns_of_other_tables_are_matched_by_label(rhs, data):
    res = fit(rhs, data.sort_values("year"), D=data, S=data.sort_values("year"))
    close(res.params.iloc[1], fit("ablat", data).params["ablat"])
    close(reloaded(res).params, res.params)


def test_constants_from_other_tables_predict_and_whole_tables_must_line_up(data):
    res = reloaded(fit("I(ablat - D.ablat.mean())", data, D=data))
    close(res.predict({"ablat": 55}), fit("ablat", data).predict({"ablat": 55}))
    with pytest.raises(remeta.DataError, match="not in their order"):
        fit("I(D[['ablat', 'year']])", data[::-1], D=data)


def test_awkward_names(data):
    data = data.assign(**{"class": data.alloc, "Sum": data.ablat, "C": data.year, "Q": data.tpos})
    with pytest.raises(remeta.DataError, match=r"Q\('class'\)"):
        fit("C(class)", data)
    expected = fit("C(alloc, Sum) + ablat + year + tpos", data.drop(columns=["Sum", "C", "Q"]))
    res = fit("C(Q('class'), Sum) + Sum + C + Q", data)
    close(res.params, expected.params)
    close(reloaded(res).predict(data[:3]), expected.fittedvalues[:3])


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"ablat": True}, "truth"),
        ({"ablat": "30"}, "text"),
        ({"q": "top"}, "unknown 'top'"),
        ({"early": "no"}, "True or False"),
    ],
)
def test_new_values_of_the_wrong_kind(new, message, data):
    with pytest.raises(remeta.DataError, match=message):
        fit("ablat + q + early", data).predict({"ablat": 30, "q": "low", "early": True, **new})


@pytest.mark.parametrize("make", [pd.Series, pd.Index, pd.array, np.array])
def test_options_that_are_pandas_objects_are_saved(make, data):
    names = {
        "order": make(["random", "systematic", "alternate"]),
        "knots": make([30.0]),
        "code": patsy.Treatment("systematic"),
    }
    res = fit("C(alloc, code, levels=order) + bs(ablat, knots=knots, degree=1)", data, **names)
    close(reloaded(res).predict(data[:4]), res.fittedvalues[:4])


def test_what_cannot_be_restored_is_not_saved(data):
    res = fit("f(ablat)", data, f=lambda x: x / 10)
    with pytest.raises(remeta.DataError, match="'f' in its formula"):
        reloaded(res)
    close(pickle.loads(pickle.dumps(res)).params, res.params)


@pytest.mark.parametrize("name", ["center", "levels", "levels-sum", "levels-poly"])
def test_formulas_of_format_1_predict(name, data):
    res = remeta.load(REFERENCE / "formulas-format-1" / f"{name}.pickle")
    close(res.predict(data[:5]), res.fittedvalues[:5])


def test_format_1_says_that_it_lacks_the_knots(data):
    with pytest.raises(remeta.DataError, match="lacks a value"):
        remeta.load(REFERENCE / "formulas-format-1" / "knots.pickle").predict(data[:5])


def test_pickle_keeps_the_table(data):
    res = fit("1", data.assign(odd=[lambda: 0] * 13))
    for subject in (res, remeta.trim_and_fill(res)):
        twin = pickle.loads(pickle.dumps(subject))
        close(remeta.subgroups(twin, "q").estimate, remeta.subgroups(res, "q").estimate)


def test_masks_and_labels_choose_parameters(data):
    res = fit("ablat + year", data)
    mask = res.pvalues < 0.05
    for cols in (mask, mask[::-1], mask.tolist(), mask.to_numpy()):
        assert list(res.conf_int(cols=cols).index) == ["ablat"]
    close(res.cov_params(column=mask), res.bse["ablat"] ** 2)
    close(
        res.t_test(pd.Series({"year": 0, "Intercept": 0, "ablat": 1})).effect, res.params["ablat"]
    )
    assert res.model.loglike(res.params[::-1]) == res.llf


def test_an_array_model_predicts_by_name(data):
    exog = data[["ablat", "year"]].assign(const=1)[["const", "ablat", "year"]]
    res = Model(data.effect, exog, var=data["var"]).fit()
    new = exog.rename(columns={"const": "Intercept"})[["Intercept", "year", "ablat"]]
    close(res.predict(new), res.fittedvalues)
    with pytest.raises(remeta.DataError, match="Rename"):
        res.predict(new.rename(columns={"year": "when"}))
    with pytest.warns(remeta.DataWarning, match="by position"):
        res.predict(exog.set_axis(["a", "b", "c"], axis=1))


@pytest.fixture
def many():
    rng = np.random.default_rng(0)
    return rng.normal(size=(6, 6)), rng.uniform(0.1, 1, (6, 6))


def test_a_batch_keeps_masks_and_labels(many):
    y, var = many
    expected = remeta.fit_many(np.where(y > 1, np.nan, y), var).fe_params
    close(remeta.fit_many(list(np.ma.masked_greater(y, 1)), var).fe_params, expected)
    rows = [pd.Series(row) for row in y], [pd.Series(row)[::-1] for row in var]
    close(remeta.fit_many(*rows).fe_params, remeta.fit_many(y, var).fe_params)


def test_xarray_is_matched_by_coordinates(many):
    xr = pytest.importorskip("xarray")
    y, var = (xr.DataArray(a, {"study": list("abcdef"), "gene": range(6)}) for a in many)
    expected = remeta.fit_many(*many).fe_params
    close(remeta.fit_many(y, var[::-1, ::-1].T).fe_params, expected)
    close(Model(y[:, 0], var=var[::-1, 0]).fit().fe_params, expected[0])
    with pytest.raises(remeta.DataError, match="dimensions"):
        remeta.fit_many(y, var[0])


def test_polars(data):
    pl = pytest.importorskip("polars")
    table = pl.DataFrame({name: data[name].tolist() for name in ("effect", "var", "alloc", "q")})
    table = table.with_columns(pl.col("q").cast(pl.Enum(ORDER)))
    res, expected = (fit("alloc + I(q >= 'medium')", each) for each in (table, data))
    close(res.predict(table[:4]), expected.fittedvalues[:4])


def test_the_multiprocessing_backend(many):
    y, var = (np.tile(a, 20_000) for a in many)
    with joblib.parallel_config("multiprocessing"):
        close(remeta.fit_many(y, var, n_jobs=2).tau2, remeta.fit_many(y, var).tau2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "ML"}, "penalty='ml'"),
        ({"method": "DL"}, r"fit_moments\('dl'"),
        ({"reml": False}, "penalty="),
        ({"use_t": True}, "method='t'"),
    ],
)
def test_other_libraries_spellings_get_ours(options, message, res):
    with pytest.raises(remeta.DataError, match=message):
        res.model.fit(**options)
