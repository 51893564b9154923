"""A cluster fit has the clusters' degrees of freedom everywhere."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, printed
from scipy import stats
from statsmodels.imputation import mice

import remeta

DATA = pd.DataFrame(
    {"y": [0.2, 0.25, 0.3, 0.4, 0.45, 0.5, 0.3, 0.35, 0.6], "se": 0.2, "g": np.repeat([0, 1, 2], 3)}
)
ROBUST = {"cov_type": "cluster", "cov_kwds": {"groups": "g"}}


def fit(rhs="1", data=DATA):
    return remeta.from_formula(f"y ~ {rhs}", data, se="se").fit(**ROBUST)


def test_the_prediction_interval_is_metafors():
    res = fit()
    for each in (res, res.model.fit_fixed(**ROBUST)):
        printed(each.get_prediction().conf_int(obs=True)[0], "0.106", "0.638")
    assert any("cluster-robust" in t.get_text() for t in remeta.plot_forest(res).axes[0].texts)


def test_a_level_on_one_cluster_has_no_interval():
    res = fit("I(g == 0)")
    with pytest.warns(remeta.InferenceWarning, match="single cluster"):
        frame = res.get_prediction({"g": [0, 1]}).summary_frame()
        remeta.plot_forest(res), remeta.plot_bubble(res)
    assert frame.iloc[0, 1:].isna().all() and frame.iloc[1].notna().all()


@pytest.mark.parametrize("hypothesis", ["ablat", "ablat, year"])
def test_a_given_covariance_keeps_the_degrees_of_freedom(hypothesis, bcg):
    res = fit("ablat + year", bcg.assign(y=bcg.effect, se=bcg["var"] ** 0.5, g=np.arange(13) % 6))
    for cov in (res.cov_params(), res.cov_params().iloc[::-1, ::-1]):
        close(res.f_test(hypothesis, cov_p=cov).pvalue, res.f_test(hypothesis).pvalue)


def test_tau2_has_no_wald_interval(res):
    limits = res.t_test("Intercept, tau2").conf_int()
    close(limits, [res.conf_int().iloc[0], [np.nan, np.nan]], nan=True)


def test_pooling_follows_barnard_and_rubin():
    fits = [fit(data=DATA.assign(y=DATA.y.replace(0.6, value))) for value in (0.3, 0.5, 0.9)]
    estimates, within = (
        [f.params.iloc[0] for f in fits],
        np.mean([f.bse.iloc[0] ** 2 for f in fits]),
    )
    ratio = (1 + 1 / 3) * np.var(estimates, ddof=1) / within
    large, observed = 2 * (1 + 1 / ratio) ** 2, 3 / 5 * 2 / (1 + ratio)
    law = stats.t(
        large * observed / (large + observed), np.mean(estimates), (within * (1 + ratio)) ** 0.5
    )
    pooled = remeta.pool(fits)
    close(pooled.conf_int(), [law.interval(0.95), [np.nan, np.nan]], nan=True)
    close(pooled.pvalues.iloc[0], 2 * law.cdf(0))
    assert "3 imputations" in str(pooled.summary())
    with pytest.raises(remeta.DataError, match="positions 1"):
        remeta.pool([fits[0], fit("g")])


def test_pooling_takes_mice(bcg):
    table = bcg[["effect", "var", "ablat"]].rename(columns={"var": "v"})
    table = table.assign(ablat=table.ablat.mask(table.index == 2))
    imputer = mice.MICE(
        "effect ~ ablat",
        remeta.RandomEffectsMetaRegression,
        mice.MICEData(table),
        init_kwds={"var": "v"},
    )
    theirs = imputer.fit(2, 4)
    close(remeta.pool(theirs).params, theirs.params)
    close(remeta.pool(imputer).bse.iloc[:2], theirs.bse[:2])
