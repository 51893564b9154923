"""The corrections, the resampling methods, the ridge and clusters, against literal formulas."""

import itertools

import numpy as np
import pytest
from helpers import (
    Model,
    anesthesia_model,
    close,
    fit_by,
    height,
    maximum,
    meat_model,
    simulate,
    table,
    wls,
)
from scipy import stats

import remeta
from remeta.inference.table import METHODS


@pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.limits])
@pytest.mark.parametrize(
    ("alternative", "sides"), [("two-sided", [0, 1]), ("larger", [0]), ("less", [1])]
)
def test_every_interval_agrees_with_its_test(name, alternative, sides):
    res, options = (
        anesthesia_model().fit(),
        {"method": name, "alternative": alternative, "reps": 500, "seed": 3},
    )
    limits = res.conf_int(0.1, **options).iloc[0]
    assert np.isfinite(limits).tolist() == [side in sides for side in (0, 1)]
    close([res.test(([1], limits[side]), **options).pvalue for side in sides], 0.1)


@pytest.mark.parametrize(("p", "m"), [(1, 1), (3, 1), (3, 2), (4, 3)])
def test_bartletts_factor_under_equal_variances(p, m):
    y, _, x = simulate(p, 11, p, tau2=1.0)
    res, rows = Model(y, x, var=np.full(11, 0.2)).fit("ml"), np.eye(p)[-m:]
    close(res.lr_test(rows).statistic / res.bartlett_test(rows).statistic, 1 + (p - m / 2 + 1) / 11)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.filterwarnings("ignore:Skovgaard's correction moves")
def test_skovgaard_against_its_matrices(seed):
    y, var, x = simulate(seed, 7, 2)
    res = Model(y, x, var=var).fit("ml")
    value = res.params[1] + (seed % 4 - 1.5) * res.bse[1]
    t1, t0 = res.tau2, maximum(y, var, x, "none", value)[0]
    b1, b0 = res.params[:2], np.append(wls(y - value * x[:, 1], var, x[:, :1], t0)[0], value)

    def information(beta, t, expected):
        w, r = 1 / (var + t), y - x @ beta
        cross, corner = (
            (np.zeros(2), w @ w / 2) if expected else (x.T @ (w**2 * r), w**3 @ r**2 - w @ w / 2)
        )
        return np.block([[(x.T * w) @ x, cross[:, None]], [cross, corner]])

    w1, w0, delta, det = 1 / (var + t1), 1 / (var + t0), x @ (b1 - b0), np.linalg.det
    s = information(b0, t0, True)
    s[:2, 2] = x.T @ (w0**2 * delta)
    q = np.append(x.T @ (w0 * delta), -0.5 * np.sum(w1 - w0))
    nuisance = information(b0, t0, t0 == 0)[np.ix_([0, 2], [0, 2])]
    u = np.linalg.solve(s, q)[1] * det(s) * det(information(b1, t1, t1 == 0)) ** 0.5
    u /= det(information(b1, t1, True)) * det(nuisance) ** 0.5
    r = np.sign(b1[1] - value) * np.sqrt(2 * (res.llf - height(y, var, x, t0, "none", value)))
    close(res.skovgaard_test(([0, 1], value)).statistic, r + np.log(u / r) / r, 1e-5)


@pytest.mark.filterwarnings("ignore:Skovgaard's correction moves")
def test_skovgaard_interval_reaches_values_accepted_at_another_peak():
    res = Model([0.2836, 0.3104, 0.3145, -0.7214], var=[2.27e-4, 5.1e-4, 2.48e-4, 0.0819]).fit()
    grid = np.arange(0.32, 0.7, 0.005)
    accepted = np.array([res.test(([[1]], [b]), "skovgaard").pvalue >= 0.05 for b in grid])
    assert np.count_nonzero(np.diff(accepted)) == 3
    last = grid[accepted][-1]
    assert last <= res.conf_int(method="skovgaard")[0, 1] < last + 0.005


def test_skovgaard_is_smooth_through_the_estimate():
    res = meat_model().fit("ml")
    values = res.params.iloc[1] + res.bse.iloc[1] * np.linspace(-0.03, 0.03, 13)
    steps = np.diff([res.skovgaard_test(([0, 1], value)).statistic for value in values])
    close(steps, steps.mean(), 0.01)


def test_knapp_hartung_on_identical_effects_warns():
    res = Model([0.2] * 4, var=[0.1, 0.2, 0.3, 0.4]).fit()
    with pytest.warns(remeta.InferenceWarning, match="zero width"):
        res.conf_int(method="knapp-hartung")
    assert np.ptp(res.conf_int(method="knapp-hartung-truncated")[0]) > 1


@pytest.mark.parametrize("method", ["bootstrap", "permutation", "double-resampling"])
def test_resampling_is_seeded_and_its_error_is_honest(res, method):
    tests = [res.test("type", method, reps=400, seed=seed) for seed in range(150)]
    assert tests[0] == res.test("type", method, reps=400, seed=0)
    assert 0.8 < np.std([t.pvalue for t in tests]) / np.mean([t.mc_error for t in tests]) < 1.2


def test_the_bootstrap_recovers_students_t():
    # With negligible variances the ratio is a function of the one-sample t statistic.
    y = np.array([0.9, 2.1, -0.4, 1.6, 1.1])
    res = Model(y, var=np.full(5, 1e-6)).fit()
    for ours, theirs in (("two-sided", "two-sided"), ("larger", "greater")):
        test = res.test("const", "bootstrap", ours, seed=1)
        assert (
            abs(test.pvalue - stats.ttest_1samp(y, 0, alternative=theirs).pvalue)
            < 3 * test.mc_error
        )


def test_exact_permutation_by_brute_force():
    data = table("meat").iloc[[0, 1, 2, 3, 9, 10, 11, 12, 13]]
    y, var, sizes = data.y.to_numpy(), data.v.to_numpy(), []
    for chosen in itertools.combinations(range(9), 5):
        x = np.c_[np.ones(9), np.isin(range(9), chosen)]
        beta, cov = wls(y, var, x, maximum(y, var, x, "mean", points=60)[0])
        sizes.append(abs(beta[1]) / cov[1, 1] ** 0.5)
    test = remeta.from_formula("y ~ type", data, var="v").fit().test("type", "permutation")
    close(test.pvalue, np.mean(np.array(sizes) >= sizes[-1]))


def sandwich(var, x, tau2, ml):
    a = 1 / (var + tau2)
    bread = np.linalg.inv((x.T * a) @ x)
    return bread @ (x.T * a**2 * (var + ml)) @ x @ bread


@pytest.mark.parametrize("tune", ["lambda", "tau"])
def test_the_ridge_against_a_plain_loop(tune):
    y, var, x = simulate(3, 10, 2, outliers=2, tau2=0.1)
    res = Model(y, x, var=var).fit_ridge(tune)
    tuning, ml = res.tuning, maximum(y, var, x, "none")[0]
    for j in (0, 40, 80, 99):
        candidate, errors = tuning.candidates[j], []
        for i in range(10):
            rest = [np.delete(a, i, axis=0) for a in (y, var, x)]
            t = (
                candidate**2
                if tune == "tau"
                else maximum(*rest, lambda t, c=candidate: -c * t / 2)[0]
            )
            own = maximum(*rest, "none")[0]
            errors.append(
                (y[i] - x[i] @ wls(*rest, t)[0]) ** 2
                / (var[i] + own + x[i] @ sandwich(*rest[1:], t, own) @ x[i])
            )
        close(tuning.losses[j], np.sqrt(np.mean(errors)))
    assert (
        len(tuning.candidates) == 100 and tuning.choice == tuning.candidates[tuning.losses.argmin()]
    )
    close(sorted(tuning.tau2[[0, -1]]), [0, ml], atol=0)
    close(res.cov_params()[:2, :2], sandwich(var, x, res.tau2, ml))
    assert f"chose {tune}" in str(res.summary()) and "sandwich" in str(res.summary())


def test_a_fixed_ridge():
    y, var, x = simulate(3, 10, 2, outliers=2, tau2=0.1)
    model = Model(y, x, var=var)
    res = model.fit(remeta.RidgePenalty(5))
    close(res.tau2, maximum(y, var, x, lambda t: -2.5 * t)[0])
    close(res.cov_params()[:2, :2], sandwich(var, x, res.tau2, model.fit("ml").tau2))
    close(model.fit_ridge(grid=[5]).params, res.params)
    with pytest.warns(remeta.InferenceWarning, match="under-cover"):
        res.conf_int(method="profile")


@pytest.mark.parametrize(
    "method", [name for name in METHODS if name not in ("wald", "t", "satterthwaite")]
)
def test_methods_that_assume_independence_refuse_clusters(method):
    res = anesthesia_model().fit(cov_type="cluster", cov_kwds={"groups": [1, 1, 2, 3, 4]})
    with pytest.raises(remeta.DataError, match="independent.*method='wald'"):
        res.test("Intercept", method)
    assert "CR2, 4 clusters" in str(res.summary())


def test_compare_methods_repeats_the_single_calls(res):
    found = remeta.compare_methods(res, "type[T.p] = 0.05", alternative="larger", reps=200, seed=1)
    assert set(found.method) == set(METHODS) - {"noma"} and "ml, noma" in found.attrs["skipped"]
    for row in found.itertuples():
        fit, options = (
            fit_by(res.model, row.estimator),
            {"method": row.method, "alternative": "larger", "reps": 200, "seed": 1},
        )
        close(
            [row.estimate, row.pvalue],
            [fit.params.iloc[1], fit.test("type[T.p] = 0.05", **options).pvalue],
        )
        if METHODS[row.method].limits:
            close([row.ci_lower, row.ci_upper], fit.conf_int(**options).iloc[1])


def test_compare_methods_on_other_hypotheses_and_fits(res, bcg):
    assert set(remeta.compare_methods(res, "tau2 = 0", reps=50).method) == {"profile", "bootstrap"}
    joint = remeta.compare_methods(
        remeta.from_formula("effect ~ alloc", bcg, var="var").fit(), "alloc", reps=50
    )
    assert joint.estimate.isna().all() and joint.pvalue.between(0, 1).all()
    clustered = res.model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(16) % 8})
    found = remeta.compare_methods(clustered).set_index(["estimator", "method"])
    close(found.pvalue["median", "wald"], clustered.pvalues.iloc[1])
    with pytest.raises(remeta.DataError, match="without moderators"):
        remeta.compare_methods(res, methods=["noma"])
