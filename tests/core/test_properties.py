"""Seeded property tests of the engine."""

import numpy as np
import pandas as pd
import pytest
from helpers import (
    PENALTIES,
    AwayFromZero,
    Model,
    close,
    datasets,
    fit_by,
    gradient,
    height,
    maximum,
    simulate,
)
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import remeta

penalties = st.sampled_from(PENALTIES)
estimators = st.sampled_from([*PENALTIES, "dl", "pm", "he", "sj", "hs"])
pytestmark = pytest.mark.filterwarnings("ignore:Skovgaard's correction moves")


def constraint(res, value):
    return np.eye(len(res.fe_params))[-1:], [value]


@given(datasets(), penalties)
def test_the_estimate_is_the_global_maximum(data, penalty):
    y, var, x = data
    res = Model(y, x, var=var).fit(penalty)
    assert res.llf >= maximum(y, var, x, penalty)[1] - 1e-8
    close(res.llf, height(y, var, x, res.tau2, penalty), atol=1e-8)
    assert res.model.loglike(res.params) == res.llf


def test_the_highest_of_several_peaks_is_found():
    several = 0
    for seed in range(150):
        y, var, x = simulate(seed, 5, orders=4, outliers=1, tau2=0)
        heights = np.array([height(y, var, x, t, "none") for t in np.geomspace(1e-8, 1e3, 120)])
        several += np.count_nonzero(np.diff(np.append(True, np.diff(heights) > 0) * 1) < 0) > 1
        assert Model(y, x, var=var).fit("ml").llf >= heights.max() - 1e-9
    assert several > 30


@given(datasets(), penalties, st.floats(-6, 6))
def test_the_constrained_fit_is_the_global_maximum(data, penalty, distance):
    y, var, x = data
    res = Model(y, x, var=var).fit(penalty)
    value = res.params[-2] + distance * res.bse[-2]
    expected = 2 * (res.llf - maximum(y, var, x, penalty, value)[1])
    close(res.lr_test(constraint(res, value)).statistic, expected, atol=1e-6)


@given(datasets(), penalties, st.sampled_from([0.01, 0.05, 0.3]))
def test_the_ratio_test_at_a_limit_gives_alpha(data, penalty, alpha):
    y, var, x = data
    res = Model(y, x, var=var).fit(penalty)
    limits = res.conf_int(alpha, method="profile")
    for row, pair in zip(np.eye(len(limits)), limits, strict=True):
        for limit in pair[pair != 0]:
            close(res.lr_test((row, limit)).pvalue, alpha)
    lower = res.conf_int(alpha, method="profile", alternative="larger")[-2]
    close(res.lr_test(constraint(res, lower[0]), "larger").pvalue, alpha)
    assert lower[1] == np.inf


@given(datasets(), penalties)
def test_profile_limits_are_the_outermost(data, penalty):
    y, var, x = data
    res = Model(y, x, var=var).fit(penalty)
    (lower, upper), (low, high) = res.conf_int(method="profile")[-2:]
    cut = stats.chi2.isf(0.05, 1)
    for t in np.append(0, np.geomspace(var.min() / 100, 100 * (high + var.max()), 80)):
        room = cut - 2 * (res.llf - height(y, var, x, t, penalty))
        if room > 1e-6:
            at = res.model.fit_fixed(t)
            reach = at.params[-2] + np.array([-1, 1]) * at.bse[-2] * np.sqrt(room - 1e-6)
            assert low <= t <= high and lower <= reach[0] and reach[1] <= upper


@given(datasets(orders=(0.5, 2, 4)), st.sampled_from(["skovgaard", "bartlett", "noma"]))
def test_corrected_intervals_agree_with_their_tests(data, method):
    y, var, x = data
    res = Model(y, None if method == "noma" else x, var=var).fit()
    limits, se = res.conf_int(cols=[-2], method=method)[0], res.bse[-2]
    for limit, side in zip(limits, (-1, 1), strict=True):
        # A statistic can jump across its cut-off where the constrained fit changes peak.
        inside, outside = (
            res.test(
                constraint(res, limit + k * side * 1e-6 * (se + abs(limit - res.params[-2]))),
                method,
            ).pvalue
            for k in (-1, 1)
        )
        assert inside >= 0.05 - 1e-7 and outside <= 0.05 + 1e-7
        for further in np.geomspace(0.01, 3, 6) * np.ptp(limits):
            assert res.test(constraint(res, limit + side * further), method).pvalue < 0.05


@given(
    datasets(orders=(0.5, 2, 4)),
    st.sampled_from([*PENALTIES, remeta.RidgePenalty(3.0), AwayFromZero()]),
)
def test_score_and_hessian(data, penalty):
    y, var, x = data
    model = Model(y, x, var=var, penalty=penalty)
    at = np.append(np.full(x.shape[1], 0.2), np.median(var))
    steps = 1e-3 * np.append(np.ones(x.shape[1]), at[-1])
    for exact, function in ((model.score, model.loglike), (model.hessian, model.score)):
        close(exact(at), gradient(function, at, steps), atol=1e-8 * np.abs(exact(at)).max())


def everything(res):
    """Quantities in the unit of y, in its square, and free of it."""
    method = "profile" if res._estimate.penalty else "knapp-hartung"
    limits, last = res.conf_int(method=method), constraint(res, res.params[-2] + res.bse[-2])
    free = [
        res.q,
        res.i2,
        *(res.test(last, name).pvalue for name in (method, "bartlett", "skovgaard")),
    ]
    return np.c_[res.fe_params, limits[:-1], res.bse[:-1]], np.append(res.tau2, limits[-1]), free


@given(datasets(), estimators, st.integers(-8, 8))
def test_a_change_of_unit(data, name, power):
    (y, var, x), unit = data, 10.0**power
    before = everything(fit_by(Model(y, x, var=var), name))
    after = everything(fit_by(Model(y * unit, x, var=var * unit**2), name))
    close(after[0] / unit, before[0], atol=1e-6 * before[0][:, -1].min())
    close(after[1] / unit**2, before[1], atol=1e-6 * var.min())
    close(after[2], before[2], 1e-5)


@given(datasets(orders=(0.5, 2)), estimators)
def test_a_shift_by_a_million(data, name):
    y, var, x = data
    y = (y + 1e6) - 1e6
    before, after = (everything(fit_by(Model(y + shift, x, var=var), name)) for shift in (0, 1e6))
    after[0][0, :3] -= 1e6
    for a, b in zip(after, before, strict=True):
        close(a, b, atol=1e-7)


@given(datasets(), estimators, st.randoms(use_true_random=False))
def test_the_order_of_rows(data, name, random):
    y, var, x = data
    order = random.sample(range(len(y)), len(y))
    before, after = (
        everything(fit_by(Model(y[o], x[o], var=var[o]), name)) for o in (slice(None), order)
    )
    close(after[0], before[0], atol=1e-6 * before[0][:, -1].min())
    close(after[1], before[1], atol=1e-6 * var.min())
    close(after[2], before[2], 1e-5)


@given(st.integers(0, 2**32), penalties)
def test_an_uncentred_year_and_its_square(seed, penalty):
    y, var, _ = simulate(seed, 12)
    data = pd.DataFrame({"y": y, "v": var, "year": np.arange(2001, 2013, dtype=np.int16)})
    fits = [
        remeta.from_formula(f"y ~ {t} + I({t} ** 2)", data, var="v").fit(penalty)
        for t in ("year", "I(year - 2006)")
    ]
    raw, centred = (
        [
            *res.fittedvalues,
            *res.summary_frame().iloc[2:].fillna(0).to_numpy().ravel(),
            res.bse.iloc[2],
            res.f_test(np.eye(3)[1:]).pvalue,
        ]
        for res in fits
    )
    close(raw, centred, atol=1e-9)


def test_a_million_studies_need_no_square_matrix():
    y, var, x = simulate(0, 1_000_000, 2, tau2=0.1)
    res = Model(y, x, var=var).fit("median")
    assert (np.abs(res.params - [0.3, 0.3, 0.1]) < 4 * res.bse).all()
    assert np.abs(res.model.score(res.params) * res.bse).max() < 1e-6
