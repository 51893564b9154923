"""Agreement with metafor and clubSandwich, whose output reference/peers.R wrote."""

import numpy as np
import pytest
from helpers import PEERS, Model, case_name, close, peer_fit, table

import remeta


def cases(name):
    return pytest.mark.parametrize("case", PEERS[name], ids=case_name)


def moderators(res):
    names = res.model.exog_names[:-1]
    return names[1:] or names


@cases("fits")
def test_coefficients(case):
    res = peer_fit(case)
    close(res.tau2, case["tau2"])
    for method in {"wald", "t", "knapp-hartung", "knapp-hartung-truncated"} & set(case):
        frame, peer = res.summary_frame(method=method).iloc[:-1], case[method]
        found = frame[["estimate", "se", "pvalue", "ci_lower", "ci_upper"]].T
        close(found, [peer[name] for name in ("beta", "se", "p", "lower", "upper")], atol=0)
        close(res.test(moderators(res), method).pvalue, peer["joint_p"], atol=0)


@cases("fits")
def test_heterogeneity(case):
    res = peer_fit(case)
    found = res.heterogeneity()["estimate"]
    close([res.q, res.q_pvalue, res.i2, found["h2"]], [case[n] for n in ("q", "q_p", "i2", "h2")])
    if case["estimator"] == "EE":
        return
    close(res.tau2_conf_int(method="q-profile"), case["q_profile"])
    close(res.random_effects, case["random_effects"])
    close(res.get_prediction(distribution="normal").conf_int(obs=True)[0], case["pi"])
    if "r2" in case:
        close(found["r2"], case["r2"])
    if "profile" in case:
        close(res.tau2_conf_int(), case["profile"])
    if "criteria" in case:
        close([res.llf, res.aic, res.bic], case["criteria"])
    # For REML, metafor's is from the restricted information, and ours from the papers' S2 / 2.
    if case["estimator"] != "REML":
        close(res.bse["tau2"], case["tau2_se"])


@cases("permutations")
def test_exact_permutation(case):
    res = peer_fit(case)
    test = res.test(moderators(res), "permutation")
    close(test.pvalue, case["p"])
    assert test.mc_error == 0


def test_exact_joint_permutation():
    res = remeta.from_formula("y ~ ablat + year", table("six"), var="v").fit_moments()
    close(res.test("ablat, year", "permutation").pvalue, PEERS["joint_permutation"])


@cases("clusters")
def test_cr2(case):
    res = peer_fit(case, cov_type="cluster", cov_kwds={"groups": "pair"})
    frame = res.summary_frame().iloc[:-1]
    close(
        frame[["se", "df", "pvalue", "ci_lower", "ci_upper"]].T,
        [case[n] for n in ("se", "df", "p", "lower", "upper")],
    )
    close([res.bse.iloc[:-1], res.pvalues.iloc[:-1]], [case["se"], case["p"]])
    close(res.t_test(np.eye(len(res.params))[:-1]).pvalue.ravel(), case["p"])
    if "joint" in case:
        test, f = res.test("ablat, year"), res.f_test("ablat, year")
        close([test.statistic, test.df[1], test.pvalue], case["joint"])
        close([f.fvalue, f.df_denom, f.pvalue], case["joint"])


@cases("influence")
def test_influence(case):
    influence = peer_fit(case).get_influence()
    frame = influence.summary_frame()
    for name in (
        "student_resid",
        "dffits",
        "cooks_d",
        "cov_ratio",
        "tau2_deleted",
        "q_deleted",
        "hat_diag",
    ):
        close(frame[name], case[name])
    close(influence.dfbetas, case["dfbetas"])


@cases("sensitivity")
def test_sensitivity(case):
    res = peer_fit(case)
    for name, found in (
        ("leave_one_out", remeta.leave_one_out(res)),
        ("cumulative", remeta.cumulative(res, "v")),
    ):
        for column, values in case[name].items():
            if values:
                close(found[column], values)
    rank = remeta.rank_test(res)
    close([rank.statistic, rank.pvalue], case["rank"])
    for peer in case["filled"]:
        filled = remeta.trim_and_fill(
            res, None if peer["side"] == "auto" else peer["side"], peer["count"]
        )
        assert filled.n_filled == peer["n"]
        close(
            [filled.params.iloc[0], filled.bse.iloc[0], filled.tau2],
            [peer["beta"], peer["se"], peer["tau2"]],
        )


def test_rank_test_with_ties():
    data = table("meat")
    rank = remeta.rank_test(Model(data.y, var=data.v.round(3) + 0.001).fit())
    close([rank.statistic, rank.pvalue], PEERS["rank_with_ties"])


@pytest.mark.filterwarnings("ignore:With 5 studies")
@cases("egger")
def test_egger(case):
    res = peer_fit(case)
    for model in ("classical", "random"):
        test = remeta.egger_test(res, model)
        close([test.statistic, test.pvalue], case[model])
    assert remeta.egger_test(res).pvalue == remeta.egger_test(res, "classical").pvalue


def test_subgroups():
    peer = PEERS["subgroups"]
    found = remeta.subgroups(remeta.from_formula("y ~ 1", table("bcg"), var="v").fit(), "alloc")
    for name in ("estimate", "se", "tau2"):
        close(found.loc[peer["levels"], name], peer[name])
    close([found.attrs["test"].statistic, found["pvalue_difference"].iloc[0]], peer["test"])
