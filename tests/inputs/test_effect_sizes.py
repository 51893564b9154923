from functools import partial

import numpy as np
import pandas as pd
import pytest
from helpers import PEERS, Model, close
from scipy import stats
from statsmodels.stats import meta_analysis

import remeta
from remeta import effect_sizes as es

RAW = pd.DataFrame(PEERS["raw"], index=list("abcdefg"))
COUNTS = [RAW[name] for name in ("events1", "n1", "events2", "n2")]
MEANS = [RAW[name] for name in ("mean1", "sd1", "size1", "mean2", "sd2", "size2")]
PAIRS = [RAW[name] for name in ("mean1", "sd1", "mean2", "sd2", "r", "size2")]
CALLS = {
    **{
        n: partial(getattr(es, n), *COUNTS)
        for n in ("log_odds_ratio", "log_risk_ratio", "risk_difference", "log_rate_ratio")
    },
    **{n: partial(getattr(es, n), *COUNTS[:2]) for n in ("logit_proportion", "arcsine_proportion")},
    **{
        n: partial(getattr(es, n), *MEANS)
        for n in ("mean_difference", "hedges_g", "log_ratio_of_means")
    },
    "peto": partial(es.peto_log_odds_ratio, *COUNTS, double_zero="drop"),
    "peto_corrected": partial(es.peto_log_odds_ratio, *COUNTS, correction=0.5),
    "odds_dropped": partial(es.log_odds_ratio, *COUNTS, correction=0.25, double_zero="drop"),
    "smd_from_t": partial(es.smd_from_t, RAW.t, RAW.size1, RAW.size2),
    "paired_change": partial(es.paired_change, *PAIRS),
    "paired_standardized": partial(es.paired_change, *PAIRS, standardize=True),
    "fisher_z": partial(es.fisher_z, RAW.r, RAW.size2 + 1),
}


@pytest.mark.filterwarnings("ignore::remeta.DataWarning")
@pytest.mark.parametrize("name", PEERS["effects"])
def test_against_escalc(name):
    found = CALLS[name]()
    assert found.index.equals(RAW.index)
    for column in ("effect", "var"):
        close(
            found[column],
            PEERS["effects"][name][column],
            1e-10,
            1e-15,
            nan=name in ("peto", "odds_dropped"),
        )


def test_against_the_t_tests():
    welch, pooled = (
        stats.ttest_ind_from_stats(*np.array(MEANS), equal_var=same) for same in (False, True)
    )
    md = es.mean_difference(*MEANS)
    close(2 * stats.t.sf(md.effect.abs() / md["var"] ** 0.5, md.df), welch.pvalue, 1e-10, 0)
    close(
        es.smd_from_t(pooled.statistic, RAW.size1, RAW.size2, correct=False),
        es.cohens_d(*MEANS),
        1e-10,
    )
    close(es.from_pvalue(md.effect, np.asarray(welch.pvalue), df=md.df), md, 1e-7)


def test_reported_estimates():
    effect, se = np.array([-0.3, 0.2]), np.array([0.1, 0.25])
    expected, half = np.c_[effect, se**2], stats.norm.ppf(0.95) * se
    close(es.from_interval(effect, effect - half, effect + half, alpha=0.1), expected, 1e-10)
    close(
        es.from_interval(*np.exp([effect, effect - half, effect + half]), alpha=0.1, ratio=True),
        expected,
        1e-10,
    )
    close(
        es.from_pvalue(np.exp(effect), 2 * stats.norm.sf(abs(effect) / se), ratio=True),
        expected,
        1e-10,
    )
    with pytest.warns(remeta.DataWarning, match="ratio=True"):
        es.from_interval(2, 1, 4)


@pytest.mark.filterwarnings("ignore:The counts are sparse")
def test_zero_cells_are_reported():
    with pytest.warns(remeta.DataWarning, match="0.5 to every cell of rows 'b', 'c', 'e', 'f'"):
        assert es.log_odds_ratio(*COUNTS).attrs["corrected"] == list("bcef")
    with pytest.warns(remeta.DataWarning, match="row 'f' to missing"):
        assert es.peto_log_odds_ratio(*COUNTS, double_zero="drop").attrs["dropped"] == ["f"]


@pytest.mark.parametrize(
    ("function", "good", "bad", "message"),
    [
        (es.log_odds_ratio, (1, 9, 2, 9), (10, 9, 2, 9), "events1 exceeds n1"),
        (es.log_risk_ratio, (1, 9, 2, 9), (1, 9, 0, 0), "arm is empty"),
        (es.risk_difference, (1, 9, 2, 9), (-1, 9, 2, 9), "negative"),
        (partial(es.log_odds_ratio, correction=0), (1, 9, 2, 9), (0, 9, 2, 9), "zero cell"),
        (es.peto_log_odds_ratio, (1, 9, 2, 9), (0, 9, 0, 9), "zero cell"),
        (es.log_rate_ratio, (1, 9, 2, 9), (1, 0, 2, 9), "time1"),
        (es.hedges_g, (1, 1, 9, 0, 1, 9), (1, -1, 9, 0, 1, 9), "sd1 is negative"),
        (es.mean_difference, (1, 1, 9, 0, 1, 9), (1, 1, 1, 0, 1, 9), "n1 is too small"),
        (es.cohens_d, (1, 1, 9, 0, 1, 9), (1, 0, 9, 0, 0, 9), "both zero"),
        (es.log_ratio_of_means, (1, 1, 9, 2, 1, 9), (1, 1, 9, -2, 1, 9), "differ in sign"),
        (es.paired_change, (1, 1, 0, 1, 0.5, 9), (1, 1, 0, 1, -1, 9), "between -1 and 1"),
        (es.fisher_z, (0.5, 9), (1, 9), "between -1 and 1"),
        (es.fisher_z, (0.5, 9), (0.5, 3), "n is too small"),
        (es.fisher_z, (0.5, 9), ("high", 9), "text"),
        (es.from_interval, (2, 1, 3), (2, 3, 1), "not below"),
        (es.from_pvalue, (2, 0.1), (2, 0), "between 0 and 1"),
    ],
)
def test_impossible_data_name_their_row(function, good, bad, message):
    with pytest.raises(remeta.DataError, match=f"{message}.*row 'bad'"):
        function(*(pd.Series(pair, ["good", "bad"]) for pair in zip(good, bad, strict=True)))


def test_series_are_matched_by_index_and_gaps_stay_gaps():
    found = es.fisher_z(pd.Series({"a": 0.5, "b": np.nan}), pd.Series({"b": 13, "a": 7}))
    close(found, [[np.arctanh(0.5), 0.25], [np.nan, np.nan]], nan=True)


def test_hedges_correction_in_large_studies():
    close(1 - es.hedges_correction(2e6), 3 / (8e6 - 1), 1e-6, 0)
    close(es.hedges_g(1, 1, 1e6, 0, 1, 1e6).effect, 1)


def test_back_transforms():
    close(es.inverse_logit(es.logit_proportion(3, 12).effect), 0.25)
    close(es.inverse_arcsine([-0.1, es.arcsine_proportion(3, 12).effect[0], 2]), [0, 0.25, 1])
    close(es.inverse_fisher_z(es.fisher_z(0.3, 12).effect), 0.3)


def test_statsmodels_effect_sizes_fit_directly():
    counts = [column.to_numpy() for column in COUNTS]
    for effect, var in (
        meta_analysis.effectsize_smd(*MEANS),
        meta_analysis.effectsize_2proportions(*counts, "odds-ratio", 0.5),
    ):
        peer = meta_analysis.combine_effects(np.asarray(effect), np.asarray(var), "chi2")
        close(Model(effect, var=var).fit_moments().params, [peer.mean_effect_re, peer.tau2])


def test_the_corrected_ratio_of_means_loses_its_bias():
    rng = np.random.default_rng(0)
    a, b = rng.normal(10, 4, (100_000, 5)), rng.normal(5, 0.5, (100_000, 20))
    arms = a.mean(1), a.std(1, ddof=1), 5, b.mean(1), b.std(1, ddof=1), 20
    plain, corrected = (
        es.log_ratio_of_means(*arms, correct=c).effect.mean() - np.log(2) for c in (False, True)
    )
    assert plain < -0.015 and abs(corrected) < 0.003
