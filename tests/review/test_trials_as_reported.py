"""Each form in which a trial reports gives the effect of metafor, or of the Handbook by hand."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from scipy import stats
from workbooks import ESTIMATES, EVENTS, MEANS, TWO_EVENTS, TWO_MEANS, reviewed

import remeta
from remeta import effect_sizes

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
METAFOR = json.loads((REFERENCE / "trials.json").read_text())
BY_LIMITS = [np.log(0.9), (np.log(1.16 / 0.7) / (2 * stats.norm.isf(0.025))) ** 2]
SMD = "standardised mean difference"


def outcome(measure, more="", cells=""):
    return f"Outcome,Measure,Better{more}|X,{measure},lower{cells}"


def last(review):
    model = review.results["X"].model
    return [model.endog[-1], model.var[-1]]


def sensitivity(review):
    return review._entries()["sensitivity"]["X"]


def test_a_cluster_trial(tmp_path):
    rows = f"{EVENTS},ICC,Cluster size|{TWO_EVENTS}|X,C,400,2100,550,2050,0.05,50"
    review = reviewed(tmp_path, Outcomes=outcome("risk ratio"), Events=rows)
    plain = effect_sizes.log_risk_ratio(
        [20, 40, 400], [100, 210, 2100], [30, 55, 550], [100, 205, 2050]
    )
    close(review.results["X"].model.var, plain["var"] * [1, 1, 3.45])
    assert review.findings.participants.item() == 4765
    doubled = remeta.from_formula("effect ~ 1", plain, var=plain["var"] * [1, 1, 5.9]).fit()
    close(sensitivity(review)["With the ICCs doubled"]["estimate"], np.exp(doubled.params.iloc[0]))
    assert sensitivity(review)["Common effect"]["status"] == "ok"


def test_a_model_of_counts_gets_the_effective_sizes(tmp_path):
    outcomes = outcome("risk ratio", ",Method", ",Common effect Mantel-Haenszel")
    rows = f"{EVENTS},ICC,Cluster size|{TWO_EVENTS}|X,C,400,2100,550,2050,0.05,50"
    review = reviewed(tmp_path, Outcomes=outcomes, Events=rows)
    by_hand = reviewed(
        tmp_path, Outcomes=outcomes, Events=f"{EVENTS}|{TWO_EVENTS}|X,C,116,609,159,594"
    )
    close(review.findings.ci_lower, by_hand.findings.ci_lower)
    assert "Mantel" in str(review.results["X"].summary())


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("mean difference", METAFOR["cross-over md"]),
        ("ratio of means", METAFOR["cross-over rom"]),
        (SMD, [-3 / 20.5**0.5, (1 / 30 + 9 / 20.5 / 60) * 2 * 0.4]),
    ],
)
def test_a_cross_over_trial(measure, expected, tmp_path):
    rows = f"{MEANS},Correlation|{TWO_MEANS}|X,C,30,11,4,30,14,5,0.6"
    review = reviewed(tmp_path, Outcomes=outcome(measure), Means=rows)
    close(last(review), expected)
    assert review.findings.participants.item() == 250
    assert sensitivity(review)["With cross-over correlations of 0"]["status"] == "ok"


def test_the_p_value_of_a_paired_test(tmp_path):
    rows = f"{MEANS},Correlation,P value|{TWO_MEANS}|X,C,30,11,,,14,,0.6,0.02"
    review = reviewed(tmp_path, Outcomes=outcome("mean difference"), Means=rows)
    close(last(review), [-3, (3 / stats.t.isf(0.01, 29)) ** 2])


def test_a_scale_that_runs_the_other_way(tmp_path):
    rows = f"{MEANS},Direction|{TWO_MEANS},lower is better|X,C,70,66,10,70,60,10,Higher is better"
    review = reviewed(tmp_path, Outcomes=outcome(SMD), Means=rows)
    expected = effect_sizes.hedges_g(
        [10, 20, 60], [5, 8, 10], [50, 60, 70], [13, 25, 66], [5, 8, 10], [50, 60, 70]
    )
    close(review.results["X"].endog, expected["effect"])
    assert "Better" in reviewed(tmp_path, Outcomes="Outcome|X", Means=rows).failures["X"]


def test_change_scores_join_final_ones_only_as_mean_differences(tmp_path):
    rows = f"{MEANS},Change or final|{TWO_MEANS},final|X,C,70,-6,3,70,-3,3,Change"
    assert reviewed(tmp_path, Outcomes=outcome("md"), Means=rows).findings.studies.tolist() == [3]
    apart = reviewed(tmp_path, Outcomes=outcome(SMD), Means=rows).findings
    assert dict(zip(apart.outcome, apart.studies, strict=True)) == {
        "X: final scores": 2,
        "X: change scores": 1,
    }
    with pytest.raises(remeta.DataError, match="only as mean differences"):
        table = {
            "mean1": 1,
            "sd1": 1,
            "n1": 9,
            "mean2": 2,
            "sd2": 1,
            "n2": [8, 9],
            "kind": ["change", "final"],
        }
        remeta.fit_file(pd.DataFrame(table), measure="smd", change="kind")


def test_deviations_from_limits_and_from_a_p_value(tmp_path):
    limits = ",".join(
        f"{arm} {end} 95% limit"
        for arm in ("Intervention", "Control")
        for end in ("lower", "upper")
    )
    rows = f"{MEANS},{limits}|{TWO_MEANS}|X,C,25,32.1,,22,28.3,,30,34.2,26.5,30.1"
    variance = (2.1 / stats.t.isf(0.025, 24)) ** 2 + (1.8 / stats.t.isf(0.025, 21)) ** 2
    close(last(reviewed(tmp_path, Outcomes=outcome("md"), Means=rows)), [3.8, variance])
    rows = f"{MEANS},P value|{TWO_MEANS},<0.001|X,C,40,10,,45,12,,0.03"
    close(last(reviewed(tmp_path, Outcomes=outcome(SMD), Means=rows))[0], METAFOR["smd by p"][0])


def test_a_missing_deviation_is_named_or_borrowed(tmp_path):
    rows = f"{MEANS}|{TWO_MEANS}|X,C,70,16,,70,20,"
    dropped = reviewed(tmp_path, Outcomes=outcome("md"), Means=rows).findings
    assert dropped.studies.item() == 2 and "No standard deviation: C " in dropped.note.item()
    review = reviewed(tmp_path, Outcomes=outcome("md", ",Missing SD", ",borrow"), Means=rows)
    close(last(review), [-4, 2 * (49 * 25 + 59 * 64) / 108 / 70])
    close(
        sensitivity(review)["Without borrowed standard deviations"]["estimate"],
        dropped.estimate.item(),
    )


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("0.9,0.7,1.16", BY_LIMITS),
        ("0.8,,,0.2", [np.log(0.8), 0.04]),
        (",,,,-12.5,60", [-12.5 / 60, 1 / 60]),
        ("0.8,,,,,,0.03", [np.log(0.8), (np.log(0.8) / stats.norm.isf(0.015)) ** 2]),
    ],
)
def test_the_forms_of_an_estimate(cells, expected, tmp_path):
    rows = f"{ESTIMATES},SE,O−E,V,P value|X,A,0.8,0.6,1.07|X,B,0.72,0.55,0.94|X,C,{cells}"
    close(last(reviewed(tmp_path, Outcomes=outcome("hazard ratio"), Estimates=rows)), expected)


def test_estimates_that_all_have_o_e_and_v(tmp_path):
    rows = "Outcome,Study,O-E,V,Participants|X,A,-5,20,100|X,B,-12.5,60,300"
    review = reviewed(tmp_path, Outcomes=outcome("hazard ratio"), Estimates=rows)
    close(review.results["X"].endog, [-0.25, -12.5 / 60])
    assert review.findings.participants.item() == 400


def test_one_outcome_on_two_sheets_and_its_plan(tmp_path):
    sheets = {
        "Events": f"{EVENTS}|{TWO_EVENTS}",
        "Estimates": f"{ESTIMATES},Participants|X,D,0.9,0.7,1.16,85",
    }
    review = reviewed(tmp_path, Outcomes=outcome("risk ratio"), **sheets)
    close(last(review), BY_LIMITS)
    assert (review.findings.studies.item(), review.findings.participants.item()) == (3, 700)
    again = remeta.run_review(review.write(tmp_path / "out") / "plan.toml")
    pd.testing.assert_frame_equal(again.findings, review.findings)
    # Without a measure, nothing says that the estimates are risk ratios.
    assert len(reviewed(tmp_path, Outcomes="Outcome|X", **sheets).findings) == 2


def test_counts_and_means_are_converted_to_the_measure(tmp_path):
    sheets = {"Means": f"{MEANS}|{TWO_MEANS}", "Events": f"{EVENTS}|X,C,12,60,18,58"}
    close(last(reviewed(tmp_path, Outcomes=outcome(SMD), **sheets)), METAFOR["smd from counts"])
    sheets = {"Events": f"{EVENTS}|{TWO_EVENTS}", "Means": f"{MEANS}|X,C,50,10,5,50,13,5"}
    close(
        last(reviewed(tmp_path, Outcomes=outcome("odds ratio"), **sheets)), METAFOR["or from means"]
    )


def test_comparisons_and_time_points(tmp_path):
    cells = [("A vs B", "3 months"), ("A vs B", "1 year"), ("C vs B", "1 year")]
    rows = "|".join(f"{row},{c},{t}" for c, t in cells for row in TWO_EVENTS.split("|"))
    outcomes = "Outcome,Certainty,Comparison,Follow-up|X,low,A vs B,1 year|X,high,C vs B,"
    review = reviewed(tmp_path, Outcomes=outcomes, Events=f"{EVENTS},Comparison,Time point|{rows}")
    assert dict(zip(review.findings.outcome, review.findings.certainty, strict=True)) == {
        "X (3 months)": "",
        "X (1 year) (A vs B)": "low",
        "X (1 year) (C vs B)": "high",
    }
    assert review.findings.studies.tolist() == [2, 2, 2]


def test_the_protocols_own_method(tmp_path):
    settings = "Setting,Value|Approach,empirical|Method,DerSimonian-Laird"
    review = reviewed(
        tmp_path, Review=settings, Outcomes=outcome("md"), Means=f"{MEANS}|{TWO_MEANS}"
    )
    effects = effect_sizes.mean_difference([10, 20], [5, 8], [50, 60], [13, 25], [5, 8], [50, 60])
    expected = remeta.from_formula("effect ~ 1", effects, var="var").fit_moments("dl").conf_int()
    close(review.findings[["ci_lower", "ci_upper"]], expected[:1])


@pytest.mark.parametrize(
    ("headers", "cells", "said"),
    [
        ("ICC,Cluster size", "5,20", "ICC is not between 0 and 1 in row 'C'"),
        ("Correlation", "1.2", "between -1 and 1 in row 'C'"),
        ("Correlation", "0.5", "different numbers of participants in row 'C'"),
        ("Direction", "up", "not understood in row 'C'"),
        ("Change or final", "both", "not understood in row 'C'"),
    ],
)
def test_what_cannot_be_is_refused_by_name(headers, cells, said, tmp_path):
    rows = f"{MEANS},{headers}|{TWO_MEANS}|X,C,30,11,4,31,14,5,{cells}"
    assert said in reviewed(tmp_path, Outcomes=outcome("md"), Means=rows).failures["X"]


def test_five_numbers_are_credited_to_shi():
    arm = {"median": [6, 5], "a": 4, "b": 11, "c": 1, "d": 25, "n": [37, 50]}
    table = pd.DataFrame({name + j: cells for name, cells in arm.items() for j in "12"})
    spreads = {f"quartiles{j}": (f"a{j}", f"b{j}") for j in "12"} | {
        f"range{j}": (f"c{j}", f"d{j}") for j in "12"
    }
    said = " ".join(map(str, remeta.fit_file(table, measure="md", **spreads).analysis.record))
    assert "Shi et al. 2020" in said and "Wan" not in said
