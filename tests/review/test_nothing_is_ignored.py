"""What a user typed is used or named: the risk of bias, a template, a plan and a workbook."""

import json
import re
import zipfile

import openpyxl
import pandas as pd
import pytest
from helpers import close

import remeta
from remeta.cli.main import main
from remeta.graphics import fonts
from remeta.inputs.judgements import at_high_risk, rows_for, standardised

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
EFFECTS = "Study,y,se\nAmes 2005 A,-1.5,0.2\nBell 2008,-0.1,0.2\nCole,-0.2,0.3\nDunn,0,0.2\n"


def without_high_risk(judgements, folder, **keys):
    (folder / "effects.csv").write_text(EFFECTS)
    (folder / "risk.csv").write_text(judgements.replace("|", "\n"))
    outcome = {"name": "X", "file": folder / "effects.csv", "formula": "y ~ 1", "se": "se"}
    plan = {"outcome": [outcome], "risk-of-bias": {"file": folder / "risk.csv", **keys}}
    return remeta.run_review(plan)._entries()["sensitivity"]["X"][
        "Without studies at high risk of bias"
    ]


@pytest.mark.parametrize(
    "judgements",
    [
        "Study,D1,Overall|Ames 2005,High,High|Bell 2008,Low,Low",
        "Author,Year,D1|Ames,2005,High|Bell,2001,High|Bell,2008,Low",
        "Study,D1|Ames,High|Bell,Low",
        "Study,Overall risk of bias,Overall Applicability|Ames 2005,High,Low|Cole,Low,High",
        "Study,D1,Applicability,Overall quality|Ames 2005,High,Low,Low|Cole,Low,High,High",
        "Study,d1,overall_judgement|Ames 2005,high,high|Cole,high,some_concerns",
        "Study,D1,Blinding: overall survival|Ames 2005,High,Low|Cole,Low,Low",
        "Study,D1,Blinding: sleep quality|Ames 2005,Low,High|Cole,Low,Low",
        "Study,D1,Overall|Ames 2005,High,|Cole,High,Low",
        "Study,D1,Overall|Ames 2005,High,High|Cole,Low,-",
        "Study,D1,D2,Notes|Ames 2005,High,High,|Cole,Low,Low,|Dunn,Low,Low,12",
        "Study,D1,D2,Notes|Ames 2005,High,Low,ask|Cole,Low,Low,ask|Dunn,Low,Low,12",
    ],
)
def test_the_right_study_is_left_out(judgements, tmp_path):
    found = without_high_risk(judgements, tmp_path)
    rest = pd.read_csv(tmp_path / "effects.csv")[1:]
    assert found["studies"] == 3
    close(found["estimate"], remeta.from_formula("y ~ 1", rest, se="se").fit().params.iloc[0])


def test_the_analysis_does_not_vanish_if_all_are_at_high_risk(tmp_path):
    found = without_high_risk("Study,D1|Ames 2005,H|Bell 2008,H|Cole,H|Dunn,H", tmp_path)
    assert "Every study is at high risk" in found["status"]


def test_what_reading_the_judgements_guessed_is_said(tmp_path):
    with pytest.warns(remeta.DataWarning) as said:
        without_high_risk("My table,|Study,D1|Ames 2005,High|Cole,Low", tmp_path)
    said = " ".join(str(own.message) for own in said)
    assert "Skipped row 1" in said and "'Ames 2005 A' has that of 'Ames 2005'" in said


def test_an_author_alone_is_not_enough_among_namesakes():
    assert rows_for(["Lee 2001", "Lee 2009", "Kim 2003"], ["Lee", "Kim"]) == [None, None, "Kim"]
    assert rows_for(["Lee", "Kim 2003"], ["Lee 2001", "Lee 2009", "Kim 2004"]) == [None, None]


@pytest.mark.parametrize(
    ("cells", "tool", "is_high"),
    [
        ("S L", "RoB 2", False),
        ("S L", "ROBINS-I", True),
        ("S H", None, False),
        ("S M", None, True),
        ("- +", "Cochrane risk of bias tool, version 2", False),
        ("- +", "rob2", False),
        ("- +", "RoB 1", True),
        ("- ?", None, True),
        ("- !", "RoB 2", True),
        ("\N{MINUS SIGN} X", None, False),
        ("S L", None, None),
        ("- +", None, None),
    ],
)
def test_a_sign_goes_by_its_neighbours_or_the_tool_or_is_refused(cells, tool, is_high):
    table = pd.DataFrame({"D1": cells.split()})
    if is_high is None:
        with pytest.raises(remeta.DataError, match="tool='RoB 2'"):
            standardised(table, tool)
    else:
        assert at_high_risk(standardised(table, tool))[0] == is_high


@pytest.mark.parametrize("header", ["Study", "Paper"])
def test_a_plot_takes_the_names_from_a_column(header):
    table = pd.DataFrame({header: ["Ames", "Bell"], "D1": ["S", "L"]})
    (ax,) = remeta.plot_risk_of_bias(table, tool="RoB 2").axes
    assert [label.get_text() for label in ax.get_yticklabels()] == ["Ames", "Bell"]
    assert "Some concerns" in ax.get_legend().get_texts()[1].get_text()
    with pytest.warns(remeta.DataWarning, match="may mean 'Serious'"):
        remeta.plot_risk_of_bias(table)


@pytest.fixture
def book(tmp_path):
    assert main(["template", str(tmp_path / "book.xlsx")]) == 0
    return openpyxl.load_workbook(tmp_path / "book.xlsx")


def run(book, folder):
    book.save(folder / "edited.xlsx")
    with pytest.warns(remeta.DataWarning) as said:
        review = remeta.run_review(folder / "edited.xlsx")
    return review, {str(own.message) for own in said}


def test_the_case_of_a_template_does_not_matter(book, tmp_path):
    for row, level in enumerate("abab", 2):
        book["Events"].cell(row, 3, level)
    plain, said = run(book, tmp_path)
    book["Events"]["A2"] = "INFECTION"
    for sheet in book.worksheets:
        for cell in sheet["A"] if sheet.title == "Review" else sheet[1]:
            cell.value = cell.value.upper()
        title, sheet.title = sheet.title, "x"
        sheet.title = title.upper()
    loud, said_now = run(book, tmp_path)
    pd.testing.assert_frame_equal(loud.findings, plain.findings)
    checks = [own._entries()["sensitivity"]["Infection"] for own in (loud, plain)]
    assert checks[0] == checks[1] and len(checks[0]) == 2
    assert loud.results["Infection"].analysis.groups and len(said_now) == len(said)


def test_all_that_is_filled_in_is_used_or_named(book, tmp_path):
    book.copy_worksheet(book["Events"]).title = "Events (2)"
    book.create_sheet("Blank")
    book["Review"].append(["Method", "wald"])
    book["Review"]["C2"] = "beside a value"
    book["Outcomes"]["Z3"] = "under no header"
    book["Events"]["Z1"], book["Events"]["Z2"] = "Dose", 0.05
    review, warned = run(book, tmp_path)
    assert set(review._entries()["notes"]) <= warned
    said = " ".join(review._entries()["notes"])
    for typed in ("Events (2)", "Method", "beside a value", "under no header", "Dose"):
        assert repr(typed) in said
    assert "Blank" not in said
    book["Review"].append(["approach", "reference"])
    book.save(tmp_path / "twice.xlsx")
    with pytest.raises(remeta.DataError, match="'Approach' has two values"):
        remeta.run_review(tmp_path / "twice.xlsx")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        (r'file = "C:\Users\effects.csv"', "backslash"),
        (r'file = "data\table.csv"', "backslash"),
        ('file = "data/effects.csv"\nexp = "false"', "small letters and without quotes"),
        ('file = "data/effects.csv"\nexp = False', "small letters and without quotes"),
        ("file = 'data\\effects.csv'\nexp = false", None),
    ],
)
def test_the_advice_on_a_plan_leads_somewhere(line, advice, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/effects.csv").write_text(EFFECTS)
    plan = tmp_path / "plan.toml"
    plan.write_text(f'{line}\n[[outcome]]\nname = "X"\nformula = "y ~ 1"\nse = "se"\n')
    if advice:
        with pytest.raises(remeta.DataError, match=advice):
            remeta.run_review(plan)
    else:
        assert remeta.run_review(plan).findings.studies.item() == 4


def test_the_terminal_hears_of_missing_glyphs(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(fonts, "_family_with", lambda character: None)
    (tmp_path / "effects.csv").write_text(EFFECTS.replace("Cole", "山田"), encoding="utf-8")
    plan = 'file = "effects.csv"\n[[outcome]]\nname = "X"\nformula = "y ~ 1"\nse = "se"\n'
    (tmp_path / "plan.toml").write_text(plan)
    assert main(["review", str(tmp_path / "plan.toml"), "--out", str(tmp_path / "out")]) == 0
    assert capsys.readouterr().err.count("No installed font has the characters 山田") == 1
    assert not json.loads((tmp_path / "out/results.json").read_bytes())["failures"]


def rewritten(folder, change):
    book = openpyxl.Workbook()
    for row in (["Study", "Female"], ["A", 0.45], ["B", 0.5], ["C", 0.62]):
        book.active.append(row)
    book.active["B2"].number_format = "0%"
    book.active.row_dimensions[3].hidden = True
    book.save(folder / "usual.xlsx")
    with (
        zipfile.ZipFile(folder / "usual.xlsx") as old,
        zipfile.ZipFile(folder / "new.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode()
            new.writestr(name, change(text) if "worksheets/" in name else text)
    return folder / "new.xlsx"


@pytest.mark.parametrize(
    "change",
    [
        lambda text: re.sub(r' r="\w+"', "", text),
        lambda text: re.sub(
            r'<c r="A2".*?</c>', '<c r="A2" t="inlineStr"><f>"A"</f><is><t>A</t></is></c>', text
        ),
    ],
)
def test_other_forms_of_a_workbooks_xml(change, tmp_path):
    with pytest.warns(remeta.DataWarning) as said:
        table = remeta.read_table(rewritten(tmp_path, change))
    said = " ".join(str(own.message) for own in said)
    assert list(table.Study) == ["A", "B", "C"]
    assert "hides row 3" in said and "percentages" in said


def test_a_workbooks_entities_are_not_expanded(tmp_path):
    file = rewritten(tmp_path, lambda text: '<!DOCTYPE a [<!ENTITY b "c">]>' + text)
    with pytest.raises(remeta.DataError, match="entities"):
        remeta.read_table(file)
