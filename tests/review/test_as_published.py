"""Exports under each approach: what is pooled, what is not, and who is counted."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, printed

import remeta
from remeta.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
PUBLISHED = REFERENCE / "published"
APPROACHES = ["published", "empirical", "reference"]
LIMITS = ["estimate", "ci_lower", "ci_upper"]


def findings(name, approach=None):
    return remeta.run_review(PUBLISHED / name, approach=approach).findings


def export(path, rows, totals="overall", level=0.95):
    """Write rows of (subgroup, study, a, n1, c, n2) with RevMan's risk ratios and weights."""
    names = ["Experimental cases", "Experimental N", "Control cases", "Control N"]
    table = pd.DataFrame(rows, columns=["Subgroup", "Study", *names])
    a, n1, c, n2 = table[names].to_numpy(float).T
    has_events = a + c > 0
    half = 0.5 * ((a == 0) | (c == 0) | (a == n1) | (c == n2))
    a, c, n1, n2 = a + half, c + half, n1 + 2 * half, n2 + 2 * half
    ratio = np.where(has_events, a / n1 / (c / n2), np.nan)
    reach = np.exp(
        {0.95: 1.959964, 0.99: 2.575829}[level] * (1 / a - 1 / n1 + 1 / c - 1 / n2) ** 0.5
    )
    weight = pd.Series(np.where(has_events, c * n1 / (n1 + n2), np.nan))
    sums = {
        "overall": weight.sum(),
        "subgroups": weight.groupby(table.Subgroup).transform("sum"),
        "none": np.nan,
    }
    table = table.assign(
        **{"Analysis group": 1, "Analysis number": 1, "Analysis name": "Death"},
        **{"Weight": 100 * weight / sums[totals], "Mean": ratio},
        **{"CI start": ratio / reach, "CI end": ratio * reach},
    )
    table.to_csv(path / "rows.csv", index=False)
    return path / "rows.csv"


TRIALS = [
    ("Adults", "Ash 2001", 12, 104, 21, 101),
    ("Adults", "Beech 2004", 30, 212, 41, 208),
    ("Children", "Cedar 2009", 8, 61, 9, 58),
    ("Children", "Elm 2015", 19, 150, 33, 147),
]


@pytest.mark.parametrize("level", [0.95, 0.99])
def test_the_method_and_the_level_are_inferred_and_that_is_said(tmp_path, level):
    with pytest.warns(remeta.DataWarning, match="inferred from the studies' own estimates"):
        review = remeta.run_review(export(tmp_path, TRIALS, level=level), approach="published")
    own = remeta.mantel_haenszel(*np.array([row[2:] for row in TRIALS]).T, measure="rr")
    limits = [own.params[0], *np.ravel(own.conf_int(1 - level))]
    close(review.findings.loc[0, LIMITS], np.exp(limits))
    assert review.findings.loc[0, ["analysis", "approach", "status"]].tolist() == [
        "1.1",
        "published",
        "pooled",
    ]
    assert review.findings[["pi_lower", "pi_upper"]].isna().all(axis=None)


def test_weights_that_no_method_gives_are_not_guessed_at():
    row = findings("web_one_study_per_subgroup.csv", "published").iloc[0]
    assert (row.approach, row.status, row.studies) == ("reference", "pooled", 3)
    assert "None of RevMan's methods" in row.note


@pytest.mark.parametrize("approach", APPROACHES)
def test_subtotals_get_no_total(approach):
    found = findings("web_subtotals_only.csv", approach)
    assert found.subgroup.tolist() == ["Nausea", "Headache"]
    printed(found.estimate, "2.000", "0.500")
    assert found.studies.tolist() == [2, 2] and found.participants.tolist() == [500, 500]


def test_two_subgroups_of_one_name_stay_apart(tmp_path):
    table = pd.read_csv(source := export(tmp_path, TRIALS, "subgroups"))
    apart = remeta.run_review(source, approach="published").findings
    table.assign(Subgroup="Adults").to_csv(source, index=False)
    close(remeta.run_review(source, approach="published").findings[LIMITS], apart[LIMITS])


@pytest.mark.parametrize("approach", APPROACHES)
def test_studies_without_weights_are_shown_and_not_pooled(tmp_path, approach):
    again = [("Later", *row[1:]) for row in TRIALS[:2]]
    source = export(tmp_path, [*TRIALS, *again], "none")
    assert (
        main(["review", str(source), "--approach", approach, "--out", str(tmp_path / "out")]) == 0
    )
    row = pd.read_csv(tmp_path / "out" / "findings.csv").iloc[0]
    assert (row.status, row.studies, row.participants) == ("not pooled", 4, 1041)
    assert np.isnan(row.estimate) and pd.read_csv(tmp_path / "out" / "approaches.csv").empty
    assert (tmp_path / "out" / "figures" / "01-death-forest.png").exists()


@pytest.mark.parametrize("approach", APPROACHES)
def test_no_events_are_an_ordinary_result(tmp_path, approach):
    source = export(tmp_path, [("", "Ash", 0, 40, 0, 41), ("", "Beech", 0, 10, 0, 9)])
    review = remeta.run_review(source, approach=approach)
    row = review.findings.iloc[0]
    assert (row.status, row.studies, row.participants) == ("not estimable", 2, 100)
    assert not review.failures and not review.results
    page = (review.write(tmp_path / "out") / "report.html").read_text(encoding="utf-8")
    assert "not estimable (2 studies, 100 participants)" in page


@pytest.mark.parametrize("approach", APPROACHES)
def test_a_trial_without_events_is_counted_and_has_no_weight(tmp_path, approach):
    without = remeta.run_review(export(tmp_path, TRIALS), approach=approach).findings.iloc[0]
    source = export(tmp_path, [*TRIALS, ("Infants", "Fir 2020", 0, 500, 0, 500)])
    review = remeta.run_review(source, approach=approach)
    row = review.findings.iloc[0]
    close(row[LIMITS], without[LIMITS])
    assert (row.studies, row.participants) == (5, without.participants + 1000)
    assert "without 'Infants'" in review.results["Death"].analysis.groups.test.hypothesis


@pytest.mark.parametrize("approach", APPROACHES)
@pytest.mark.parametrize(
    ("more", "studies", "participants"),
    [
        # A second arm, with the same control.
        (("Adults", "Ash 2001", 15, 100, 21, 101), 4, 1141),
        (("Children", "Ash 2001", 15, 104, 21, 101), 4, 1145),
        # The same people again, in another subgroup.
        (("Children", "Ash 2001", 12, 104, 21, 101), 4, 1041),
        # Other people of one trial.
        (("Children", "Ash 2001", 3, 20, 4, 22), 4, 1083),
        # Another trial, whose control arm happens to be equal.
        (("Adults", "Oak 2001", 15, 100, 21, 101), 5, 1242),
    ],
)
def test_each_trial_counts_once(tmp_path, approach, more, studies, participants):
    review = remeta.run_review(export(tmp_path, [*TRIALS, more]), approach=approach)
    assert "does not follow" not in str(review.results["Death"].analysis.warnings)
    row = review.findings.iloc[0]
    assert (row.studies, row.participants) == (studies, participants)


def test_a_control_arm_that_is_too_small_to_divide(tmp_path):
    arms = [
        (name, "Oak", j, 6, 1, 2) for j, name in enumerate(("Adults", "Children", "Infants"), 1)
    ]
    with pytest.warns(
        remeta.DataWarning, match="too small to be divided among the 3 rows of 'Oak'"
    ):
        review = remeta.run_review(export(tmp_path, [*TRIALS, *arms]))
    assert review.findings.loc[0, ["status", "participants"]].tolist() == ["pooled", 1061]


def test_what_was_wrong_about_revman():
    printed(findings("web_swapped.csv", "published").estimate, "1.37")
    printed(findings("revman5_rr_all_events.csv", "published").estimate, "1.18", "1.007")
    found = findings("rm5-zero.csv", "published").set_index("outcome")
    printed(found.loc["Peto", LIMITS].to_numpy(float), "0.26", "0.05", "1.29")
    assert found.studies["Falls"] == 3


def test_workbooks_with_trials_without_events_and_subgroups_of_one():
    printed(findings("double-zero.xlsx").estimate, "0.135")
    printed(findings("peto-double-zero.xlsx").estimate, "0.26")
    review = remeta.run_review(PUBLISHED / "one-study-subgroups.xlsx")
    groups = review.results["X"].analysis.groups
    assert [fit.results.nobs for fit in groups.fits.values()] == [1, 1] and groups.test.df == 1


def test_the_table_of_approaches_has_what_each_gives_alone(tmp_path):
    source = export(tmp_path, TRIALS)
    review = remeta.run_review(source)
    table = review.approaches.set_index("approach")
    assert list(review.approaches.columns) == ["outcome", "approach", *LIMITS]
    for approach in APPROACHES:
        alone = remeta.run_review(source, approach=approach).findings
        close(table.loc[approach, LIMITS], alone.loc[0, LIMITS])
    row = review.findings.iloc[0]
    close(row.risk_difference_upper, row.control_risk * (row.ci_upper - 1))


def test_the_written_plan_states_its_approach_and_serves_the_other(tmp_path):
    source = export(tmp_path, TRIALS, "subgroups")
    review = remeta.run_review(source, approach="published")
    folder = review.write(tmp_path / "out")
    assert 'approach = "published"' in (folder / "plan.toml").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(remeta.run_review(folder / "plan.toml").findings, review.findings)
    pd.testing.assert_frame_equal(
        remeta.run_review(folder / "plan.toml", approach="reference").findings,
        remeta.run_review(source).findings,
    )
    logs = np.log(review.findings[LIMITS].to_numpy())
    q = np.diff(logs[:, 0]).item() ** 2 / np.sum((np.diff(logs[:, 1:]) / 2 / 1.959964) ** 2)
    tests = json.loads((folder / "results.json").read_text())["subgroup_tests"]
    close(tests["1.1"]["statistic"], q)


def test_a_source_that_says_nothing_of_what_was_published_is_refused():
    with pytest.raises(remeta.DataError, match="does not say what they were"):
        remeta.run_review(PUBLISHED / "double-zero.xlsx", approach="published")
    with pytest.raises(remeta.DataError, match="Did you mean 'published'"):
        remeta.run_review(PUBLISHED / "web_swapped.csv", approach="publish")


def test_a_long_review_has_contents_and_a_count_of_its_warnings(tmp_path, capsys):
    one = pd.read_csv(export(tmp_path, TRIALS[:1]))
    numbered = {"Analysis group": [1] * 6 + [2] * 6, "Analysis number": [*range(1, 7)] * 2}
    pd.concat([one] * 12).assign(**numbered).to_csv(tmp_path / "rows.csv", index=False)
    assert main(["review", str(tmp_path / "rows.csv"), "--out", str(tmp_path / "out")]) == 0
    said = capsys.readouterr().err
    assert said.count("warning:") == 1 and "There are 12 warnings" in said
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert '<a href="#part-3-6">Death (2.6)</a>' in page and 'id="part-3-6">Death (2.6)' in page
