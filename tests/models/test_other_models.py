"""The bivariate and variance-stabilised models, against a generic optimiser."""

import numpy as np
import pytest
from helpers import EXPECTED, close, gradient
from scipy import optimize, stats

import remeta

Bivariate, Stabilized = (
    remeta.BivariateLikelihoodMetaRegression,
    remeta.VarianceStabilizedMetaRegression,
)


def bivariate(seed, k=9):
    """A model, and its log-likelihood as the paper writes it."""
    rng = np.random.default_rng(seed)
    x, df, jacobian = np.c_[np.ones(k), rng.normal(size=k)], rng.uniform(4, 60, k), seed % 2 == 1
    eta = 1 / df if seed % 4 < 2 else rng.uniform(0.02, 0.2, k)
    y = rng.normal(x @ [50 * (seed % 5 == 0), 1], np.sqrt(3 * eta + seed % 3))
    var = 3 * eta * rng.chisquare(df) / df

    def literal(params):
        true = params[3] * eta
        own = stats.chi2.logpdf(df * var / true, df) + jacobian * np.log(df / true)
        return np.sum(stats.norm.logpdf(y, x @ params[:2], np.sqrt(true + params[2])) + own)

    return Bivariate(
        y, x, var=var, df=df, eta=None if seed % 4 < 2 else eta, jacobian=jacobian
    ), literal


def stabilized(seed, k=9):
    rng = np.random.default_rng(seed)
    x, (n1, n2) = np.c_[np.ones(k), rng.normal(size=k)], rng.integers(4, 60, (2, k))
    d = rng.normal(x @ [seed % 3 * 4, 1], 0.3 + seed % 2)

    def g(value):
        return np.sqrt(2) * np.arcsinh(value * np.sqrt(n1 * n2 / 2) / (n1 + n2))

    return Stabilized(
        d, x, n1=n1, n2=n2
    ), lambda beta: -0.5 * np.sum((n1 + n2) * (g(d) - g(x @ beta)) ** 2)


def best(literal, start, fixed=None):
    bounds = [(None, None), (None, None), (0, None), (0.01, None)][: len(start)]
    for j, value in (fixed or {}).items():
        bounds[j], start = (value, value), np.where(np.arange(len(start)) == j, value, start)
    options = {"ftol": 1e-15, "gtol": 1e-9}
    return optimize.minimize(
        lambda p: -literal(p),
        start,
        method="L-BFGS-B",
        jac="3-point",
        bounds=bounds,
        options=options,
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("make", [bivariate, stabilized])
def test_against_a_generic_optimiser(make, seed):
    model, literal = make(seed)
    res = model.fit()
    found = best(literal, np.array([model.endog.mean(), 0, 1, 1])[: len(res.params)])
    close([res.llf, literal(res.params)], -found.fun, atol=1e-8)
    close(res.params, found.x, 1e-4, 1e-5)

    free = np.flatnonzero(res.params != 0)
    steps, at = 1e-3 * np.minimum(res.bse, np.abs(res.params) + (res.params == 0)), res.params + 0.1
    close(model.score(at), gradient(literal, at, steps), atol=1e-6)
    close(model.hessian(at), gradient(model.score, at, steps), atol=1e-6)
    close(
        res.bse[free] ** 2, np.linalg.inv(-model.hessian(res.params)[np.ix_(free, free)]).diagonal()
    )

    for j, limits in list(enumerate(res.conf_int(method="profile")))[1:3]:
        for limit in limits[limits != 0]:
            close(
                2 * (res.llf + best(literal, res.params, {j: limit}).fun),
                stats.chi2.ppf(0.95, 1),
                1e-5,
            )
            close(res.lr_test((np.eye(len(res.params))[j], limit)).pvalue, 0.05)


def test_those_cases_include_the_boundary():
    assert 2 <= sum(bivariate(seed)[0].fit().tau2 == 0 for seed in range(12)) <= 10


@pytest.mark.parametrize("form", ["published", "jacobian"])
def test_the_stroke_data(form):
    raw, case = remeta.datasets.load("stroke"), EXPECTED["stroke_bivariate"]
    data = remeta.effect_sizes.mean_difference(
        raw.mean1, raw.sd1, raw.n1, raw.mean2, raw.sd2, raw.n2
    )
    close(data.T, [case["y"], case["var"], case["df"]], 1e-8)
    res = Bivariate.from_formula(
        "effect ~ 1", data, var="var", df="df", jacobian=form == "jacobian"
    ).fit()
    close(res.params, case[form]["params"], 1e-5)
    close(res.bse.iloc[:1], case[form]["bse"], 1e-5)
    close(res.conf_int().iloc[0, 1], res.params.iloc[0] + stats.t.ppf(0.975, 8) * res.bse.iloc[0])


def test_the_residual_test():
    res = stabilized(1)[0].fit()
    close([res.residual_test().pvalue, res.rss], [stats.chi2.sf(res.rss, 7), -2 * res.llf])


def test_bad_input():
    y, ones = [0.1, 0.5, 0.2], [1, 1, 1]
    with pytest.raises(remeta.DataError, match="degrees of freedom.*row 1.*jacobian=True"):
        Bivariate(y, var=ones, df=[9, 2, 9])
    assert Bivariate(y, var=ones, df=[9, 2, 9], jacobian=True).fit().sigma2 > 0
    with pytest.raises(remeta.DataError, match="n2.*row 2"):
        Stabilized(y, n1=[9, 9, 9], n2=[9, 9, 0])
    with pytest.raises(remeta.DataError, match="known within-study variances.*'profile'"):
        stabilized(0)[0].fit().skovgaard_test("x1")


@pytest.mark.parametrize("make", [bivariate, stabilized])
def test_many_studies_need_no_square_matrix(make):
    res = make(2, 100_000)[0].fit()
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-4
