"""RevMan's own analyses, against the meta package under its RevMan 5 settings."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, printed

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
META = json.loads((REFERENCE / "meta.json").read_text())


def agrees(res, theirs, penalty):
    close([res.params.iloc[0], res.bse.iloc[0]], theirs[penalty], 1e-8)
    close([res.q, res.i2], [theirs["q"], theirs["i2"]], 1e-8)
    close(res.tau2, theirs["tau2"] if penalty == "dl" else 0, 1e-8)


def risk_difference_by_hand(a, n1, c, n2):
    difference = a / n1 - c / n2
    half = 0.5 * (a * (n1 - a) * c * (n2 - c) == 0)
    var = sum((e + half) * (n - e + half) / (n + 2 * half) ** 3 for e, n in ((a, n1), (c, n2)))
    share = n1 * n2 / (n1 + n2) / (n1 * n2 / (n1 + n2)).sum()
    common = share @ difference
    q = ((difference - common) ** 2 / var).sum()
    excess = max(q - (len(a) - 1), 0)
    tau2 = excess / ((1 / var).sum() - (var**-2).sum() / (1 / var).sum())
    weights = 1 / (var + tau2)
    return {
        "fixed": [common, (share**2 @ var) ** 0.5],
        "dl": [weights @ difference / weights.sum(), weights.sum() ** -0.5],
        "q": q,
        "i2": excess / q,
        "tau2": tau2,
    }


@pytest.mark.parametrize("penalty", ["fixed", "dl"])
@pytest.mark.parametrize("measure", ["or", "rr", "rd"])
@pytest.mark.parametrize("name", META["tables"])
def test_mantel_haenszel(name, measure, penalty):
    table = pd.DataFrame(META["tables"][name])
    res = remeta.fit_file(table, measure=measure, model="mh", penalty=penalty)
    theirs = META["revman"][name][measure]
    if measure == "rd":
        ours = risk_difference_by_hand(*table[["events1", "n1", "events2", "n2"]].to_numpy().T)
        # With a zero cell, meta also adds 0.5 to the weights, which RevMan does not.
        theirs = ours if (table[["events1", "events2"]] == 0).any(axis=None) else theirs
        agrees(res, ours, penalty)
    agrees(res, theirs, penalty)
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())


@pytest.mark.parametrize("penalty", ["fixed", "dl"])
def test_standardised_differences(penalty):
    res = remeta.fit_file(pd.DataFrame(META["means"]), measure="smd-revman", penalty=penalty)
    agrees(res, META["smd"], penalty)


@pytest.mark.parametrize(
    ("name", "options", "figures"),
    [
        ("rr_all_events", {"measure": "rr", "penalty": "fixed"}, ("1.18", "1.06", "1.32")),
        ("rr_all_events", {"measure": "rr", "penalty": "dl"}, ("1.26", "0.50", "3.16")),
        ("rd_zero_cell", {"measure": "rd", "penalty": "fixed"}, ("0.0600",)),
    ],
)
def test_events_in_everyone_and_a_zero_cell(name, options, figures):
    res = remeta.fit_file(REFERENCE / "published" / f"{name}.csv", model="mh", **options)
    values = [res.params.iloc[0], *res.conf_int(method="wald").iloc[0]]
    printed(
        res.effect_scale.under(np.exp if name[:2] == "rr" else None)(values)[: len(figures)],
        *figures,
    )


def test_only_events_in_arms_of_two_sizes_are_a_risk_ratio_of_one():
    table = pd.DataFrame({"events1": [3, 12], "n1": [3, 30], "events2": [1, 16], "n2": [1, 30]})
    effects = remeta.effect_sizes.log_risk_ratio(**table, double_zero="revman")
    close(effects.iloc[0], [0, 1 / 3.5 - 1 / 4 + 1 / 1.5 - 1 / 2])
    res = remeta.mantel_haenszel(**table, measure="rr", penalty="fixed")
    # The weights are 1.5 * 4 / 6 and 16 * 30 / 60.
    close(np.exp(res.params), [(1 * 1 + 8 * 0.75) / 9])


def test_a_trial_without_events_is_no_placeholder():
    export = REFERENCE / "published" / "web_double_zero.csv"
    assert remeta.fit_file(export, measure="rr", double_zero="drop", penalty="fixed").nobs == 2
    assert remeta.fit_file(export, measure="rr", model="mh", penalty="fixed").n_uninformative == 1
    printed(remeta.fit_file(export, measure="rd", penalty="fixed").params.iloc[0], "0.032")


def test_other_penalties_are_refused():
    with pytest.raises(remeta.DataError, match="reproduce RevMan with penalty='fixed' or"):
        remeta.fit_file(pd.DataFrame(META["tables"]["bcg"]), measure="or", model="mh", penalty="ml")
