"""Reviews of diagnostic tests, from the template and from RevMan 5."""

import re

import pytest
from helpers import close
from workbooks import reviewed

import remeta
from remeta.reading.cochrane.download import RISK_OF_BIAS
from remeta.reading.cochrane.rm5 import read_rm5
from remeta.reading.found import FoundTable, TableOptions

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")

DATA = remeta.datasets.load("rapid_tests")
HEADER = "Outcome,Study,TP,FP,FN,TN"
ROWS = [f"{r.test},{r.study},{r.tp},{r.fp},{r.fn},{r.tn}" for r in DATA.itertuples()]
STRIP = remeta.AccuracyMetaRegression.from_formula("~ 1", DATA[DATA.test == "strip"]).fit()


def page(review, folder):
    review.write(folder / "out")
    return re.sub(r"<[^>]+>", " ", (folder / "out" / "report.html").read_text(encoding="utf-8"))


def test_the_template_gives_results_per_thousand_and_applicability_apart(tmp_path):
    quadas = "Study,Patient selection,Index test,Applicability: patient selection|" + "|".join(
        f"{study},Low,Unclear,High" for study in DATA.study
    )
    review = reviewed(
        tmp_path,
        Accuracy="|".join([HEADER, *ROWS]),
        Outcomes="Outcome,Prevalence|strip,0.2|reader,",
        Risk_of_bias=quadas,
    )
    sensitivity = STRIP.accuracy().loc["sensitivity"]
    close(review.findings.iloc[0][["estimate", "ci_lower", "ci_upper"]], sensitivity)
    words = page(review, tmp_path)
    assert "{:.0f} ({:.0f} to {:.0f})".format(*200 * sensitivity) in words
    assert "at a prevalence of 20" in words
    assert "Concerns about applicability in each study" in words


def test_each_finding_counts_the_studies_and_people_of_its_own_test_and_side(tmp_path):
    data = DATA.iloc[:-1].copy()
    data.loc[0, ["fp", "tn"]] = 0
    data.to_csv(tmp_path / "tests.csv", index=False)
    (tmp_path / "plan.toml").write_text(
        '[[outcome]]\nname = "Both"\nfile = "tests.csv"\nmodel = "accuracy"\nformula = "~ test"\n'
    )
    findings = remeta.run_review(tmp_path / "plan.toml").findings
    for test, rows in data.groupby("test"):
        for side, sizes in (("Sensitivity", rows.tp + rows.fn), ("Specificity", rows.tn + rows.fp)):
            row = findings[findings.note.str.startswith(f"{side} ({test})")].squeeze()
            assert (row.studies, row.participants) == ((sizes > 0).sum(), sizes.sum())


@pytest.mark.parametrize(("studies", "said"), [(2, "the model has none"), (1, "common effect")])
def test_few_studies_get_a_simpler_model_and_a_note(studies, said, tmp_path):
    rows = "|".join([HEADER, *ROWS[: 2 * studies : 2]])
    review = reviewed(tmp_path, Accuracy=rows, Outcomes="Outcome|strip")
    assert list(review.findings.status) == ["pooled"] * 2
    assert said in page(review, tmp_path)


def test_the_tests_of_an_rm5_file(tmp_path):
    strip = DATA[DATA.test == "strip"]
    studies = "".join(f'<STUDY ID="STD-{name}" NAME="{name}"/>' for name in strip.study)
    entries = "".join(
        f'<TEST_DATA_ENTRY STUDY_ID="STD-{r.study}" TP="{r.tp}" FP="{r.fp}" '
        f'FN="{r.fn}" TN="{r.tn}"/>'
        for r in strip.itertuples()
    )
    (tmp_path / "t.rm5").write_text(
        '<?xml version="1.0"?><COCHRANE_REVIEW TYPE="DIAGNOSTIC"><STUDIES_AND_REFERENCES><STUDIES>'
        f"<INCLUDED_STUDIES>{studies}</INCLUDED_STUDIES></STUDIES></STUDIES_AND_REFERENCES>"
        f"<ANALYSES_AND_DATA><TESTS><TEST><NAME>Strip</NAME><TEST_DATA>{entries}</TEST_DATA></TEST>"
        "</TESTS></ANALYSES_AND_DATA></COCHRANE_REVIEW>"
    )
    review = remeta.run_review(tmp_path / "t.rm5")
    close(review.findings.estimate, STRIP.accuracy().estimate[:2])
    assert "Per 1,000 tested" in page(review, tmp_path)


def test_quadas_2_in_an_rm5_file_is_its_judgements_and_not_its_signalling_questions():
    questions = {
        "Was a consecutive or random sample of patients enrolled?": "NO",
        "Could the selection of patients have introduced bias?": "YES",
        "Are there concerns that the patients do not match the review question?": "UNKNOWN",
    }
    items = "".join(
        f'<QUALITY_ITEM DOMAIN="1" DOMAIN_NAME="Patient Selection"><NAME>{question}</NAME>'
        f'<QUALITY_ITEM_DATA><QUALITY_ITEM_DATA_ENTRY STUDY_ID="STD-Ash" RESULT="{result}"/>'
        "</QUALITY_ITEM_DATA></QUALITY_ITEM>"
        for question, result in questions.items()
    )
    content = (
        f'<COCHRANE_REVIEW QUADAS2="YES"><QUALITY_ITEMS>{items}</QUALITY_ITEMS><ANALYSES_AND_DATA>'
        '<TESTS><TEST><TEST_DATA_ENTRY STUDY_ID="STD-Ash" TP="9" FP="2" FN="1" TN="30"/></TEST>'
        "</TESTS></ANALYSES_AND_DATA></COCHRANE_REVIEW>"
    )
    download = read_rm5(content.encode(), "t.rm5", 10)
    table = FoundTable.in_grid(download.grid(RISK_OF_BIAS), TableOptions(1)).table
    assert {header: table.words(header)[0] for header in table.columns} == {
        "Study": "Ash",
        "Patient selection": "Low",
        "Applicability: Patient selection": "Unclear",
    }
    assert "with YES for low" in download.notes[0]
