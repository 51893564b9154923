"""The multilevel model against metafor, clubSandwich, and its own special cases."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, AwayFromZero, close
from scipy import sparse

import remeta

CASES = json.loads((REFERENCE / "multilevel.json").read_text())
SCHOOLS = json.loads((REFERENCE / "wide.json").read_text())["schools"]


def model_of(case, held=None):
    """The case's model; with `held`, at those variances and correlations."""
    terms = [dict(term) for term in case["random"]]
    if "known" in case:
        names = case["known"]["names"]
        terms[-1]["correlation"] = pd.DataFrame(case["known"]["values"], names, names)
    if held:
        terms[0].update(
            variance=case["variances"],
            **({"rho": case["correlations"]} if "by" in terms[0] else {}),
        )
    cov = case.get("cov")
    spread = {"cov": sparse.coo_matrix((cov[0], (cov[1], cov[2])))} if cov else {"var": "vi"}
    random = [remeta.Random(**term) for term in terms]
    return remeta.from_formula(
        f"yi ~ {case['rhs']}", pd.DataFrame(case["data"]), random=random, **spread
    )


@pytest.mark.parametrize("name", CASES)
def test_against_rma_mv(name):
    case = CASES[name]
    res = model_of(case).fit(case["method"])
    theirs = np.hstack([case["beta"], case["variances"], case["correlations"]])
    assert res.mle_retvals["converged"] and res.llf >= res.model.loglike(theirs) - 1e-11
    close(res.q, case["q"], 1e-9)
    close(res.params, theirs, 1e-5, 1e-5)
    close(res.bse.iloc[: len(res.fe_params)], case["se"], 1e-5, 1e-6)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "robust" in case])
@pytest.mark.filterwarnings("ignore:There is no fit without row 16")
def test_against_clubsandwich_and_cooks_distance(name):
    case, robust = CASES[name], CASES[name]["robust"]
    res = model_of(case, held=True).fit(cov_type="cluster", cov_kwds={"groups": robust["cluster"]})
    if name == "assink2016":
        # The reference level is in one study, where clubSandwich's interval does not hold.
        with pytest.warns(remeta.InferenceWarning, match="single cluster"):
            assert res.summary_frame().ci_lower.iloc[:3].isna().all()
        close(res.bse.iloc[:3], robust["se"], 1e-6)
    else:
        frame = res.summary_frame().iloc[: len(res.fe_params)]
        close([frame.se, frame.df], np.reshape([robust["se"], robust["df"]], (2, -1)), 1e-6)
    cooks, expected = (
        model_of(case).fit().get_influence().cooks_distance[0],
        np.array(case["cooks"], dtype=float),
    )
    close(cooks, expected, 1e-4, 1e-6, nan=True)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "limits" in case])
def test_limits_and_effects(name):
    res, case = model_of(CASES[name]).fit(), CASES[name]
    # metafor fails to converge on its way to a correlation of 1, which is accepted.
    limits = np.nan_to_num(np.array(case["limits"], dtype=float), nan=1)
    close(res.conf_int().iloc[len(res.fe_params) :], limits, 1e-5, 1e-6)
    effects = next(iter(res.group_effects().values()))
    expected = np.transpose([case["effects"]["intrcpt"], case["effects"]["se"]])
    close(effects.sort_values("estimate"), expected[expected[:, 0].argsort()], 1e-5, 1e-6)


@pytest.mark.parametrize("penalty", SCHOOLS)
def test_schools(penalty):
    data, expected = remeta.datasets.load("schools"), SCHOOLS[penalty]
    res = remeta.from_formula("effect ~ 1", data, var="var", random="district/school").fit(penalty)
    close(
        [*res.params, res.bse.iloc[0]],
        expected["beta"] + expected["variances"] + expected["se"],
        1e-6,
    )
    close(res.test("Intercept", "satterthwaite").df, expected["satterthwaite_df"])
    close(res.lr_test("Intercept").statistic, expected["lr"])


@pytest.mark.parametrize(
    "penalty",
    ["ml", "reml", "median", remeta.RidgePenalty(3), AwayFromZero()],
    ids=lambda p: type(p).__name__,
)
@pytest.mark.filterwarnings("ignore:Profile inference under a ridge")
def test_a_component_for_the_rows_is_the_main_model(penalty, bcg):
    main = remeta.from_formula("effect ~ ablat + year", bcg, var="var").fit(penalty)
    res = remeta.from_formula("effect ~ ablat + year", bcg, cov=np.diag(bcg["var"])).fit(penalty)
    for name in ("params", "bse", "llf", "aic", "q", "i2", "weights", "random_effects"):
        close(getattr(res, name), getattr(main, name))
    methods = ["wald", "t", "profile"] + ["satterthwaite"] * (res.cov_type == "nonrobust")
    for method in methods:
        close(res.summary_frame(method=method)[:3], main.summary_frame(method=method)[:3], nan=True)
        close(res.test("ablat, year", method).pvalue, main.test("ablat, year", method).pvalue)
    if res.cov_type == "nonrobust":
        close(res.conf_int().iloc[-1], main.conf_int().iloc[-1])
        close(res.lr_test("tau2 = 0.5").pvalue, main.lr_test("tau2 = 0.5").pvalue)
