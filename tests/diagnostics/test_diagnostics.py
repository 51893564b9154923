"""What test_peers.py does not cover."""

import numpy as np
import pytest
from helpers import AwayFromZero, anesthesia_model, close, fit_by

import remeta


@pytest.mark.parametrize("name", ["median", "sj", "ridge-tau", AwayFromZero()])
def test_refits_use_the_fits_own_estimator(bcg, name):
    def fit(data):
        return fit_by(remeta.from_formula("effect ~ ablat", data, var="var", labels="study"), name)

    res, without = fit(bcg), fit(bcg.drop(7))
    method = without.summary_frame().attrs["method"]
    row = remeta.leave_one_out(res, method=method).loc["TPT Madras 1980"]
    columns = ["estimate", "pvalue", "ci_lower", "ci_upper"]
    close(row[columns], without.summary_frame().loc["ablat", columns])
    close([row.tau2, res.get_influence().tau2_deleted[7]], without.tau2)
    close(remeta.cumulative(res, "year", "Intercept").estimate.iloc[-2], without.params.iloc[0])


def test_the_only_study_of_a_category_gets_a_reason(bcg):
    res = remeta.from_formula("effect ~ alloc", bcg.drop(5), var="var", labels="study").fit()
    for call, column in (
        (lambda: res.get_influence().summary_frame(), "cooks_d"),
        (lambda: remeta.leave_one_out(res), "estimate"),
    ):
        with pytest.warns(remeta.InferenceWarning, match="Frimodt-Moller"):
            frame = call()
        assert frame.index[frame[column].isna()].tolist() == ["Frimodt-Moller et al 1973"]
        assert "cannot be estimated" in frame.status["Frimodt-Moller et al 1973"]


def test_an_outlier_is_flagged(meat):
    meat.loc[4, "logRR"] = 2
    outliers = remeta.from_formula("logRR ~ 1", meat, var="sigma2").fit().get_influence().outliers
    assert np.flatnonzero(outliers).tolist() == [4]


def test_subgroups_stay_aligned_and_one_study_is_enough(bcg):
    bcg.loc[5, "effect"] = np.nan
    with pytest.warns(remeta.DataWarning):
        res = remeta.from_formula("effect ~ 1", bcg, var="var").fit()
    found = remeta.subgroups(res, bcg.alloc.to_numpy(), method="profile", transform=np.exp)
    assert found.nobs.to_dict() == {"random": 7, "alternate": 1, "systematic": 4}
    close(found.estimate["alternate"], np.exp(bcg.effect[4]))
    assert "too few studies" in found.status["alternate"]


@pytest.mark.parametrize("function", [remeta.egger_test, remeta.rank_test, remeta.trim_and_fill])
def test_asymmetry_warns_below_ten_studies_and_refuses_equal_variances(function):
    with pytest.warns(remeta.InferenceWarning, match="5 studies"):
        function(anesthesia_model().fit())
    with pytest.raises(remeta.DataError, match="all equal"):
        function(remeta.RandomEffectsMetaRegression(np.arange(10), var=np.ones(10)).fit())


def test_what_does_not_apply_says_why(res):
    for call, message in (
        (lambda: remeta.trim_and_fill(res), "without moderators"),
        (lambda: remeta.subgroups(res, "type"), "also a moderator"),
        (
            lambda: remeta.rank_test(
                res.model.fit(cov_type="cluster", cov_kwds={"groups": "type"})
            ),
            "independent",
        ),
    ):
        with pytest.raises(remeta.DataError, match=message):
            call()
