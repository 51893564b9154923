import numpy as np
import pandas as pd
import pytest
from helpers import Model, close
from scipy import stats

import remeta
from remeta import DataError, DataWarning


@pytest.fixture
def data(meat):
    return meat.set_axis([f"s{i}" for i in range(16)]).assign(x=np.arange(16.0) ** 1.5)


def fit(data, formula="logRR ~ type", **options):
    return remeta.from_formula(formula, data, **{"var": "sigma2", **options}).fit()


@pytest.mark.parametrize("value", [0, -1, np.inf, "<0.01", 1e-200])
def test_a_bad_variance_names_its_row(data, value):
    data["sigma2"] = data.sigma2.astype(object)
    data.loc["s3", "sigma2"] = value
    with pytest.raises(DataError, match="row 's3'"):
        fit(data)
    with pytest.raises(DataError, match="row 'S3'"):
        fit(data, var=None, se="sigma2", labels=data.index.str.upper())
    with pytest.raises(DataError, match="row 3"):
        Model(data.logRR.tolist(), var=data.sigma2.tolist())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("logRR ~ 1", {"se": "sigma2"}, "exactly one.*Both"),
        ("logRR ~ 1", {"var": None}, "exactly one.*Neither"),
        ("logRR ~ 1", {"var": "sigma"}, "Did you mean 'sigma2'"),
        ("logRR ~ 1", {"var": [1, 2]}, "2 values.*16 studies"),
        ("logRR ~ typ", {}, "no column 'typ'.*Did you mean 'type'"),
        ("logrr ~ 1", {}, "Did you mean 'logRR'"),
        ("type ~ x", {}, "response 'type'.*text"),
        ("logRR ~ x + I(2 * x)", {}, r"'I\(2 \* x\)' is aliased.*'x'"),
        ("logRR ~ I(0 * x + 1)", {}, "doubles the intercept"),
        ("logRR ~ type * C(x > 1)", {}, "combination of"),
        ("logRR ~ C(x)", {}, "Too few studies: 16 for 16"),
        ("logRR ~ np.log(x)", {}, "not finite in row 's0'"),
        ("logRR ~ log(x)", {}, r"np\.log"),
        ("logRR ~ 0", {}, "no coefficients"),
        ("~ x", {}, "one response"),
        ("logRR ~ (x", {}, "cannot be read"),
        ("logRR ~ 1", {"penalty": "rmel"}, "Did you mean 'reml'.*'median'"),
        ("logRR ~ 1", {"subset": ["s99"]}, "'s99'"),
        ("logRR ~ 1", {"missing": "none"}, "'drop', 'raise'"),
    ],
)
def test_a_bad_model(data, formula, options, message):
    with pytest.raises(DataError, match=message):
        fit(data, formula, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.conf_int(alpha=95), "alpha=0.05"),
        (lambda r: r.summary(alpha=95), "alpha=0.05"),
        (lambda r: r.conf_int(method="profil"), "Did you mean 'profile'.*'skovgaard'"),
        (lambda r: r.conf_int(method="bootstrap"), "tests only.*'profile'"),
        (lambda r: r.conf_int(method="noma"), "without moderators"),
        (lambda r: r.lr_test("type", "above"), "'larger'"),
        (lambda r: r.lr_test("tipe"), "Did you mean 'type'"),
        (lambda r: r.lr_test("type[T.p] = 0, type[T.p] = 1"), "contradict"),
        (lambda r: r.lr_test("tau2 = -1"), "negative"),
        (lambda r: r.lr_test("Intercept, type[T.p]", "larger"), "no direction"),
        (lambda r: r.skovgaard_test("Intercept, type[T.p]"), "one constraint"),
        (lambda r: r.test("tau2 = 0", "wald"), "not tau2.*'profile'"),
        (lambda r: r.test("type", "bootstrap", reps=0), "reps"),
        (lambda r: r.test("type", "bootstrap", seed="a"), "seed"),
        (lambda r: r.model.fit_moments().lr_test("type"), "'knapp-hartung'"),
        (lambda r: r.model.fit("dl"), "fit_moments"),
        (lambda r: r.model.fit(method="fisher"), "'bfgs'"),
        (lambda r: r.model.fit(cov_type="HC1"), "'cluster'"),
        (lambda r: r.model.fit(cov_type="cluster"), "groups"),
        (lambda r: r.model.fit_fixed(-1), "zero or more"),
        (lambda r: r.predict({"type": "other"}), "do not fit"),
        (lambda r: remeta.RidgePenalty(-1), "zero or more"),
        (lambda r: remeta.leave_one_out(r.model), "what fit.. returns"),
        (lambda r: remeta.datasets.load("meet"), "Did you mean 'meat'"),
    ],
)
def test_a_bad_argument(res, call, message):
    with pytest.raises(DataError, match=message):
        call(res)


def test_a_misspelt_keyword_is_refused(data):
    with pytest.raises(TypeError):
        fit(data, penalti="ml")


@pytest.mark.parametrize("column", ["logRR", "sigma2", "x", "type"])
@pytest.mark.parametrize("nullable", [False, True])
def test_missing_rows_are_dropped_and_all_stays_aligned(data, column, nullable):
    expected = fit(data.drop("s5"), "logRR ~ center(x) + type")
    data = data.convert_dtypes() if nullable else data
    data.loc["s5", column] = None
    before = data.copy(deep=True)
    with pytest.warns(DataWarning, match=f"row 's5'.*'{column}'"):
        res = fit(data, "logRR ~ center(x) + type")
    for name in ("params", "resid", "weights", "random_effects", "fittedvalues"):
        pd.testing.assert_series_equal(getattr(res, name), getattr(expected, name))
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(DataError, match="row 's5'"):
        fit(data, "logRR ~ x + type", missing="raise")


def test_series_subsets_and_repeated_labels_stay_aligned(data):
    mask = data.x > 3
    expected = fit(data[mask]).params
    close(fit(data, var=data.sigma2[::-1], subset=mask[::-1]).params, expected, 1e-12)
    close(fit(data, var=data.sigma2.to_numpy(), subset=data.index[mask]).params, expected, 1e-12)
    close(fit(data.set_axis(["a", "b"] * 8), subset=mask.to_numpy()).params, expected, 1e-12)
    with pytest.raises(DataError, match="index"):
        fit(data, var=data.sigma2.reset_index(drop=True))


def test_later_changes_to_the_frame_do_not_reach_the_fit(data):
    res = fit(data)
    before = res.summary().as_text()
    data.loc[:, ["logRR", "sigma2"]] = 1.0
    assert res.model.fit().summary().as_text() == before


def test_unused_categories_are_harmless(data):
    wider = data.assign(type=pd.Categorical(data.type, ["none", "non-p", "p"]))
    close(fit(wider).params, fit(data).params)


def test_numbers_stored_as_text_warn(data):
    with pytest.warns(DataWarning, match="looks numeric"):
        fit(data.assign(dose=["1", "2", "3", "n/a"] * 4), "logRR ~ dose")


def test_the_fewest_studies():
    assert Model([0.1, 0.8], var=[0.04, 0.09]).fit("median").tau2_conf_int()[1] > 1e5
    one = Model([0.3], var=[0.04])
    close(one.fit_fixed().conf_int()[0], [0.3 - 0.2 * 1.959964, 0.3 + 0.2 * 1.959964])
    assert "too few studies" in str(one.fit_fixed().summary())
    with pytest.raises(DataError, match="fit_fixed"):
        one.fit()


@pytest.mark.parametrize("effect", [3, 300])
def test_a_tiny_pvalue_never_prints_as_zero(effect):
    res = Model(effect + np.array([0, 0.01, -0.01, 0.02]), var=np.full(4, 0.1)).fit()
    wald = res.summary().tables[1].data[1]
    assert wald[4] == (f"{2 * stats.norm.sf(3.005 * 40**0.5):.1e}" if effect == 3 else "<1e-300")
    assert "p = 0" not in str(res.test("const", "wald"))
