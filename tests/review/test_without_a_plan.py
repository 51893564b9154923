"""Reviews from RevMan's exports and from our template."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from helpers import REFERENCE, close

import remeta
from remeta.cli.main import main
from remeta.review.plans.source import draft_of

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
FIVE = """\
Comparison Number,Outcome Number,Subgroup Number,Name,Data Type,Statistical Method,Effect Measure,\
Analysis Model,Events 1,Mean 1,SD 1,Total 1,Events 2,Mean 2,SD 2,Total 2,Effect Estimate,SE,\
CI Start,CI End,Group Label 1,Group Label 2,Left Graph Label,Right Graph Label
1,0,0,Drug against placebo,,,,,,,,,,,,,,,,,,,,
1,1,0,Death,DIC,MH,RR,Random,69,,,527,104,,,514,0.65,,0.49,0.86,Drug,Placebo,Drug better,Drug worse
1,1,1,Adults,,,,,42,,,316,62,,,309,0.66,,0.46,0.95,,,,
1,1,1,Ash,,,,,12,,,104,21,,,101,,,,,,,,
1,1,1,Beech,,,,,30,,,212,41,,,208,,,,,,,,
1,1,2,Children,,,,,27,,,211,42,,,205,0.63,,0.4,0.98,,,,
1,1,2,Cedar,,,,,8,,,61,9,,,58,,,,,,,,
1,1,2,Elm,,,,,19,,,150,33,,,147,,,,,,,,
1,2,0,Pain,CON,IV,SMD,Fixed,,,,,,,,,,,,,Drug,Placebo,,
1,2,1,Early,,,,,,,,70,,,,72,-0.4,,-0.7,-0.1,,,,
1,2,1,Ash,,,,,,4,2,30,,5,2,31,,,,,,,,
1,2,1,Beech,,,,,,3,2,40,,3.5,2,41,,,,,,,,
1,2,2,Late,,,,,,,,90,,,,92,-0.2,,-0.5,0.1,,,,
1,2,2,Ash,,,,,,3,2,30,,3.2,2.1,31,,,,,,,,
1,2,2,Beech,,,,,,2,2,40,,2.6,2,41,,,,,,,,
1,2,2,Fir,,,,,,2,0,20,,2.6,0,20,,,,,,,,
1,3,0,Nothing yet,DIC,MH,OR,Fixed,0,,,0,0,,,0,,,,,,,,
2,0,0,Drug against surgery,,,,,,,,,,,,,,,,,,,,
2,1,0,Death,IV,IV,Hazard Ratio,Fixed,,,,,,,,,0.8,,0.6,1.05,Drug,Surgery,,
2,1,0,Oak,,,,,0,0,0,0,0,0,0,0,0.81873,0.2,0.55322,1.21167,,,,
2,1,0,Pine,,,,,0,0,0,0,0,0,0,0,0.74082,0.25,0.45385,1.20924,,,,
"""


def test_every_outcome_of_a_revman_5_export(tmp_path):
    (export := tmp_path / "export.csv").write_text(FIVE)
    with pytest.warns(remeta.DataWarning) as caught:
        review = remeta.run_review(export)
    said = " ".join(str(warning.message) for warning in caught)
    assert "no studies for 'Nothing yet'" in said and "leaves out 'Fir'" in said
    findings = review.findings.set_index("outcome")
    assert findings.studies.to_dict() == {
        "Death (1.1)": 4,
        "Pain: Early": 2,
        "Pain: Late": 2,
        "Death (2.1)": 2,
    }
    assert findings.measure.iloc[[0, 3]].tolist() == ["risk ratio", "hazard ratio"]
    hazards = remeta.RandomEffectsMetaRegression([-0.2, -0.3], se=[0.2, 0.25]).fit()
    close(findings.estimate["Death (2.1)"], np.exp(hazards.params[0]), 1e-4)
    assert list(review.results["Death (1.1)"].analysis.groups.fits) == ["Adults", "Children"]
    death = draft_of(export).written["outcome"][0]
    assert death["captions"] == ["Drug better", "Drug worse"]
    assert death["sensitivity"]["As in RevMan"].items() >= {"model": "mh", "penalty": "dl"}.items()
    assert death["comparison"] == "Drug against placebo"


@pytest.mark.parametrize("measure", ["or", "rr", "rd"])
def test_the_measure_of_a_web_export_is_that_of_its_estimates(tmp_path, measure):
    table = pd.read_csv(REFERENCE / "sheets" / "revman_web_applicability.csv")
    risk1 = table["Experimental cases"] / table["Experimental N"]
    risk2 = table["Control cases"] / table["Control N"]
    shown = {
        "or": risk1 / (1 - risk1) / (risk2 / (1 - risk2)),
        "rr": risk1 / risk2,
        "rd": risk1 - risk2,
    }
    table.assign(Mean=shown[measure].round(4)).to_csv(tmp_path / "web.csv", index=False)
    review = remeta.run_review(tmp_path / "web.csv")
    assert review.results["Relapse"].effect_scale.measure == measure
    assert review.findings.studies.tolist() == [5]


@pytest.fixture
def template(tmp_path):
    assert main(["template", str(tmp_path / "review.xlsx")]) == 0
    return tmp_path / "review.xlsx"


def test_the_template_runs_as_it_is(template):
    with pytest.warns(remeta.DataWarning, match="made-up example rows"):
        review = remeta.run_review(template)
    assert len(review.results) == 6 and review.findings.estimate.notna().all()
    book = openpyxl.load_workbook(template)
    assert all(book[name].data_validations.count for name in ("Outcomes", "Events", "Risk of bias"))
    before = template.read_bytes()
    assert main(["template", str(template)]) == 2 and template.read_bytes() == before


def test_a_filled_template_and_no_cell_is_evaluated(template, tmp_path):
    book = openpyxl.load_workbook(template)
    for sheet in book.worksheets[2:]:
        sheet.delete_rows(2, 10)
    name = f"open({str(tmp_path / 'ran')!r}, 'w') ~ x"
    book["Outcomes"].append([name, "odds ratio", "higher", "very low", 0.1, "Mine"])
    rows = [[12, 104, 21, 101], [30, 212, 41, 208], [8, 61, 9, 58], [19, 150, 33, 147]]
    for j, row in enumerate(rows):
        book["Events"].append([name, f"Trial {j}", "ab"[j % 2], *row])
    book.save(template)
    review = remeta.run_review(template)
    own = remeta.fit_file(
        pd.DataFrame(rows, columns=["events1", "n1", "events2", "n2"]),
        measure="or",
        penalty="empirical",
    )
    row = review.findings.iloc[0]
    close(row.estimate, np.exp(own.params.iloc[0]))
    assert (row.outcome, row.certainty, row.control_risk, row.note) == (
        name,
        "very low",
        0.1,
        "Mine",
    )
    assert review.results[name].analysis.groups and not (tmp_path / "ran").exists()
    book["Outcomes"]["B2"] = "mean difference"
    book.save(template)
    with pytest.raises(remeta.DataError, match="choose from 'risk ratio'"):
        remeta.run_review(template)
