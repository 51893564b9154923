"""Tests of asymmetry against the meta package, and against least squares."""

import json

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import REFERENCE, close

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
META = json.loads((REFERENCE / "meta.json").read_text())


def agrees(test, theirs):
    close(
        [test.statistic, test.df, test.pvalue],
        [theirs["statistic"], theirs["df"], theirs["p.value"]],
        1e-8,
    )


@pytest.mark.parametrize("name", META["tables"])
def test_harbord_and_peters_agree_with_metabias(name):
    table = pd.DataFrame(META["tables"][name])
    theirs = META["bias"][name]
    agrees(remeta.harbord_test(**table), theirs["harbord"])
    agrees(remeta.peters_test(**table), theirs["peters"])
    controls = remeta.fit_file(
        table, measure="logit", model="exact", events="events2", n="n2", penalty="fixed"
    )
    agrees(remeta.asymmetry_test(controls), theirs["one_arm"])


@pytest.mark.parametrize("model", ["random", "exact", "mh"])
def test_each_measure_gets_its_test(model):
    table = pd.DataFrame(META["tables"]["bcg"])
    agrees(
        remeta.asymmetry_test(remeta.fit_file(table, measure="or", model=model)),
        META["bias"]["bcg"]["harbord"],
    )
    if model != "exact":
        agrees(
            remeta.asymmetry_test(remeta.fit_file(table, measure="rr", model=model)),
            META["bias"]["bcg"]["peters"],
        )


def test_standardised_differences_and_plain_effects():
    means = pd.DataFrame(META["means"])
    agrees(remeta.asymmetry_test(remeta.fit_file(means, measure="smd")), META["pustejovsky"])
    plain = remeta.fit_file(means, measure="md")
    assert remeta.asymmetry_test(plain) == remeta.egger_test(plain)


def test_the_test_for_rates_is_the_intercept_of_the_scores():
    a, time1, c, time2 = pd.DataFrame(META["tables"]["bcg"]).to_numpy(float).T
    share = time1 / (time1 + time2)
    root = np.sqrt((a + c) * share * (1 - share))
    plain = sm.OLS((a - (a + c) * share) / root, sm.add_constant(root)).fit()
    test = remeta.asymmetry_test(remeta.mantel_haenszel(a, time1, c, time2, measure="irr"))
    close([test.statistic, test.pvalue], [plain.tvalues[0], plain.pvalues[0]])


def test_refusals():
    with pytest.raises(remeta.DataError, match="needs three studies"):
        remeta.harbord_test([1, 0, 2], [9, 9, 9], [2, 0, 1], [9, 9, 9])
    with pytest.raises(remeta.DataError, match="events1 exceeds n1"):
        remeta.peters_test([10, 1, 2], [9, 9, 9], [2, 1, 1], [9, 9, 9])
    with pytest.raises(remeta.DataError, match="Use asymmetry_test"):
        remeta.egger_test(remeta.mantel_haenszel(**META["tables"]["bcg"]))
