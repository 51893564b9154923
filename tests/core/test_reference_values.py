"""expected.json holds brute-force values that are good to about six digits."""

import numpy as np
import pytest
from helpers import EXPECTED, PENALTIES, Model, close

CASES = [name for name in EXPECTED if name != "stroke_bivariate"]


def model_of(case):
    ones = np.ones(len(case["y"]))
    return Model(case["y"], None if case["x"] is None else np.c_[ones, case["x"]], var=case["var"])


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("name", CASES)
def test_fit(name, penalty):
    case = EXPECTED[name]
    res, expected = model_of(case).fit(penalty), case[penalty]
    last = res.model.exog_names[-2]
    if (name, penalty) == ("homogeneous", "median"):
        # The file's tau2 is off by 2e-5 of itself, as the next test shows.
        expected = {**expected, "params": [*expected["params"][:-1], exact_median_tau2(case)]}
    close(res.params, expected["params"], 1e-5)
    close(res.bse[:-1], expected["bse"], 1e-5)
    close(res.llf, expected["llf"], 1e-5)
    close(res.lr_test(last).statistic, expected["lr"], 1e-5)
    close(res.conf_int(method="profile"), expected["profile_ci"], 1e-5)


def exact_score(case, tau2):
    """Twice the median-penalised score without moderators, in rational arithmetic."""
    from fractions import Fraction

    y, w = map(Fraction, case["y"]), [1 / (Fraction(v) + Fraction(tau2)) for v in case["var"]]
    pairs, (s1, s2, s3) = list(zip(w, y, strict=True)), (sum(a**k for a in w) for k in (1, 2, 3))
    mean = sum(a * b for a, b in pairs) / s1
    return sum((a * (b - mean)) ** 2 for a, b in pairs) - s1 + s2 / s1 + 2 * s3 / (3 * s2)


def exact_median_tau2(case):
    low, high = 0.0, 1e-4
    for _ in range(50):
        middle = (low + high) / 2
        low, high = (middle, high) if exact_score(case, middle) > 0 else (low, middle)
    return low


def test_one_reference_value_is_short_of_five_digits():
    case = EXPECTED["homogeneous"]
    exact, listed = exact_median_tau2(case), case["median"]["params"][-1]
    assert 1e-5 < abs(listed / exact - 1) < 1e-4
    close(model_of(case).fit("median").tau2, exact, 1e-9, 0)


@pytest.mark.filterwarnings("ignore:Skovgaard's correction moves")
@pytest.mark.parametrize(
    ("name", "method"),
    [(n, m) for n in CASES for m in ("skovgaard", "bartlett", "noma") if m in EXPECTED[n]],
)
def test_corrected_statistic(name, method):
    for penalty in PENALTIES:
        res = model_of(EXPECTED[name]).fit(penalty)
        close(res.test(res.model.exog_names[-2], method).statistic, EXPECTED[name][method], 1e-5)
