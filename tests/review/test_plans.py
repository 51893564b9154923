"""Plans: what they run, what they hand down, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, printed

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
EXAMPLE = remeta.datasets.example_review()
WORKBOOK = EXAMPLE.with_name("extraction.xlsx")
LIMITS = ["estimate", "ci_lower", "ci_upper"]
RISKS = ["treated_risk", "treated_risk_lower", "treated_risk_upper"]
TRIALS = pd.DataFrame(
    {
        "Study": list("ABCDE"),
        "events1": [12, 30, 8, 19, 25],
        "n1": [104, 212, 61, 150, 90],
        "events2": [21, 41, 9, 33, 18],
        "n2": [101, 208, 58, 147, 95],
    }
)


@pytest.fixture
def run(tmp_path):
    def run(table=TRIALS, top=None, **keys):
        table.to_csv(tmp_path / "sheet.csv", index=False)
        outcome = {"name": "One", "measure": "rr", **keys}
        return remeta.run_review(
            {"file": tmp_path / "sheet.csv", **(top or {}), "outcome": [outcome]}
        )

    return run


def refusal(plan):
    with pytest.raises(remeta.DataError) as caught:
        remeta.run_review(plan)
    return str(caught.value)


def test_the_example_has_its_figures():
    findings = remeta.run_review(EXAMPLE, approach="reference").findings.set_index("outcome")
    printed(findings.loc["Pneumonia", LIMITS], "0.7439", "0.4803", "1.1453")
    printed(findings.loc["Days in hospital", LIMITS], "-1.1995", "-2.0490", "-0.3346")
    printed(findings.loc["Falls", LIMITS], "1.6850", "0.4413", "45.8607")
    printed(findings.loc["Death", LIMITS], "0.8668", "0.5938", "1.2749")
    pneumonia = findings.loc["Pneumonia"]
    assert (pneumonia.studies, pneumonia.participants) == (8, 2081)
    printed([pneumonia.control_risk, pneumonia.treated_risk], "0.1825", "0.1358")
    assert findings.certainty.tolist() == ["moderate", "", "", ""]


def test_all_that_is_misspelt_is_refused_at_once(tmp_path, monkeypatch):
    text = EXAMPLE.read_text().replace("extraction.xlsx", WORKBOOK.as_posix())
    typos = {
        'measure = "rr"': 'mesure = "rr"',
        'n1 = "Walking total"': 'n1 = "Walkng total"',
        '"Surgery"': '"Surgary"',
        "Study!=Trial C": "Study!=Trail C",
        '"Stay"': '"Stey"',
        '"q3_2"': '"q3_22"',
        '"exact"': '"exakt"',
        '"moderate"': '"modrate"',
        '"Risk of bias"': '"Risk of bais"',
    }
    for right, wrong in typos.items():
        text = text.replace(right, wrong)
    (tmp_path / "plan.toml").write_text(text)
    monkeypatch.setattr("remeta.review.run.run_outcome", None)
    lines = refusal(tmp_path / "plan.toml").splitlines()
    assert lines[0] == "plan.toml has 9 problems, so nothing was fitted."
    nearest = [
        "measure",
        "Walking total",
        "Surgery",
        "Trial C",
        "Stay",
        "q3_2",
        "exact",
        "moderate",
        "Risk of bias",
    ]
    for wrong, name in zip(typos.values(), nearest, strict=True):
        number = text[: text.index(wrong)].count("\n") + 1
        assert [line for line in lines if f"line {number}:" in line and f"mean {name!r}" in line], (
            wrong
        )


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"formula": "~ dose + yeer"}, "2 problems"),
        ({"control-risk": 5}, "For 5 per 100, write 0.05"),
        ({"forest": "a.png"}, "a review writes its own files"),
        ({"file": "shet.csv"}, "There is no file"),
        ({"measure": "md"}, "There is no column 'mean1'"),
        ({"var": "n1"}, "var has no use"),
        ({"sensitivity": {"Other": {"modle": "mh"}}}, "sensitivity analysis 'Other'.*mean 'model'"),
        ({"sensitivity": ["mh"]}, "takes a name and keys"),
        ({"name": None}, "It has no name"),
        ({"penalty": "remel"}, "mean 'reml'"),
    ],
)
def test_refusals(run, keys, words):
    with pytest.raises(remeta.DataError, match=words):
        run(**keys)


def test_refusals_of_the_whole(tmp_path):
    assert "There is no outcome" in refusal({"title": "Empty"})
    twice = [{"name": "Falls", "measure": "or"}] * 2
    assert "Outcome 1 has this name too" in refusal({"file": WORKBOOK, "outcome": twice})
    (tmp_path / "plan.toml").write_text("title = no quotes")
    assert "not valid TOML" in refusal(tmp_path / "plan.toml")
    assert "is no plan" in refusal(WORKBOOK)


def test_the_defaults_are_those_of_fit_file(run):
    res = run().results["One"]
    own = remeta.fit_file(TRIALS, measure="rr", method="integrated", natural=True)
    assert str(res.summary()) == str(own.summary())
    assert run(penalty="dl").results["One"].analysis.to_dict()["method"] == "knapp-hartung"


def test_options_at_the_top_give_way_where_they_do_not_apply():
    top = {
        "file": WORKBOOK,
        "method": "knapp-hartung",
        "correction": 0.25,
        "exp": True,
        "where": ["Study!=Trial G"],
    }
    outcomes = [
        {"name": "Falls", "measure": "or", "model": "mh"},
        {
            "name": "Survival",
            "measure": "ratio-ci",
            "estimate": "HR (95% CI)",
            "where": ["Study!=Trial C"],
        },
    ]
    review = remeta.run_review({**top, "outcome": outcomes})
    assert review.findings.studies.tolist() == [6, 3] and not review.failures
    assert "does not apply here" in review.findings.note[0]
    assert review.results["Survival"].analysis.request.method == "knapp-hartung"
    assert "Trial Z" in refusal({**top, "where": "Study!=Trial Z", "outcome": outcomes})


@pytest.mark.parametrize(
    ("measure", "risk"),
    [
        ("rr", lambda effect: 0.2 * effect),
        ("or", lambda effect: 0.25 * effect / (1 + 0.25 * effect)),
        ("rd", lambda effect: 0.2 + effect),
    ],
)
def test_absolute_risks(run, measure, risk):
    row = run(measure=measure, **{"control-risk": 0.2}).findings.iloc[0]
    close(row[RISKS], risk(row[LIMITS].to_numpy(float)))


def test_absolute_risks_from_a_hazard_ratio_and_from_no_known_ratio(run):
    table = pd.DataFrame(
        {"HR": [0.8, 0.7, 0.9], "lower": [0.5, 0.49, 0.6], "upper": [1.28, 1, 1.35]}
    )
    keys = {"measure": "ratio-ci", "control-risk": 0.3}
    row = run(table, estimate="HR", **keys).findings.iloc[0]
    close(row[RISKS], 1 - 0.7 ** row[LIMITS].to_numpy(float))
    row = run(table.rename(columns={"HR": "estimate"}), **keys).findings.iloc[0]
    assert np.isnan(row.treated_risk) and 'effect-name = "hazard ratio"' in row.note


@pytest.mark.parametrize("model", ["random", "exact", "mh"])
def test_one_study_is_shown(run, model):
    row = run(TRIALS[:1], measure="or", model=model, by="Study").findings.iloc[0]
    se = np.sqrt(1 / 12 + 1 / 92 + 1 / 21 + 1 / 80)
    close(row[LIMITS], 12 * 80 / (92 * 21) * np.exp(1.959964 * se * np.array([0, -1, 1])))
    assert "one study" in row.note and np.isnan(row.pi_lower)


@pytest.mark.parametrize(
    ("events1", "events2", "penalty"),
    [
        ([1, 0, 0, 0, 0], [2, 0, 0, 0, 0], None),
        ([1, 0, 2, 0, 0], [0, 3, 0, 1, 0], None),
        ([0] * 5, [1, 2, 0, 1, 0], "fixed"),
    ],
)
def test_too_few_events_fall_back_to_mantel_haenszel(run, events1, events2, penalty):
    table = TRIALS.assign(events1=events1, events2=events2)
    row = run(table, measure="or", model="exact").findings.iloc[0]
    own = remeta.mantel_haenszel(**table.drop(columns="Study"), penalty=penalty)
    close(row.estimate, np.exp(own.params.iloc[0]))
    assert "Mantel-Haenszel" in row.note


def test_a_plan_reproduces_revman(run):
    row = run(model="mh", top={"penalty": "dl", "method": "wald"}).findings.iloc[0]
    own = remeta.mantel_haenszel(**TRIALS.drop(columns="Study"), measure="rr", penalty="dl")
    assert own.tau2 > 0
    close(row[LIMITS], np.exp([own.params.iloc[0], *own.conf_int().iloc[0]]))


def test_workers_give_the_same_numbers():
    pd.testing.assert_frame_equal(
        remeta.run_review(EXAMPLE, n_jobs=2).findings,
        remeta.run_review(EXAMPLE).findings,
        check_exact=True,
    )


def test_namesakes_count_as_the_studies_that_are_pooled(tmp_path):
    stroke = remeta.datasets.load("stroke").assign(study=list("AABCDEFGH"))
    stroke.to_csv(tmp_path / "stroke.csv", index=False)
    outcome = {"name": "Days", "file": str(tmp_path / "stroke.csv"), "measure": "md"}
    with pytest.warns(remeta.DataWarning, match="repeat"):
        assert remeta.run_review({"outcome": [outcome]}).findings.studies.item() == 9
