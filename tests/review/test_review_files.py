"""The folder of a review: its contents, and the care for what was there before."""

import io
import json
import os
import shutil

import docx
import pandas as pd
import pytest
from PIL import Image

import remeta
from remeta.cli.main import main
from remeta.inputs.judgements import judgement_in, rows_for
from remeta.review.report.folder import Folder, digest

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
MARKUP = "=1+1 <b>$x^$</b> {{ 7*7 }} ../../up"
PLAN = f"""
title = "{MARKUP}"
file = "trials.csv"
measure = "or"
arms = ["<i>Drug</i>", "Placebo"]

[risk-of-bias]
file = "bias.csv"

[[outcome]]
name = "{MARKUP}"
better = "higher"
comments = "Bell \\u0007 and <u>all</u>"

[[outcome]]
name = "{MARKUP}!"
where = ["year<1999"]
formula = "~ year"

[[outcome]]
name = "Broken"
file = "broken.csv"
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    home = tmp_path_factory.mktemp("review")
    trials = remeta.datasets.load("catheters")
    trials.insert(0, "Study", trials.author + " " + trials.year.astype(str))
    trials.to_csv(home / "trials.csv", index=False)
    trials.assign(events1=-1).to_csv(home / "broken.csv", index=False)
    judged = {
        "Study": [*trials.Study[1:], "Stranger"],
        "Sequence": "low risk",
        "Overall": "Unclear",
        "Support": "By lot",
    }
    pd.DataFrame(judged).to_csv(home / "bias.csv", index=False)
    (home / "plan.toml").write_text(PLAN)
    assert main(["review", str(home / "plan.toml"), "--out", str(home / "out")]) == 1
    return home / "out"


def test_the_page(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "<i>" not in page and "{{ 7*7 }}" in page
    for words in (
        "Harbord",
        "per 1,000",
        "p &lt; 0.001",
        "was not analysed. events1 is negative",
        "no row for",
        "Stranger",
        "Support",
    ):
        assert words in page


def test_the_word_file(folder):
    word = docx.Document(folder / "report.docx")
    styles = {paragraph.text: paragraph.style.name for paragraph in word.paragraphs}
    assert styles[MARKUP] == styles["Methods"] == "Heading 1"
    assert "Caption" in styles.values()
    assert (
        word.tables[0].cell(1, 0).text == MARKUP and "<u>all</u>" in word.tables[0].cell(1, 7).text
    )
    page = word.sections[0]
    assert len(word.inline_shapes) == len(list(folder.glob("figures/*.png"))) > 4
    for shape in word.inline_shapes:
        assert shape.width <= page.page_width - page.left_margin - page.right_margin + 1000
        assert shape.height < page.page_height - page.top_margin - page.bottom_margin
        part = word.part.related_parts[shape._inline.graphic.graphicData.pic.blipFill.blip.embed]
        assert Image.open(io.BytesIO(part.blob)).width / shape.width.inches > 299


def test_the_numbers_and_the_names(folder, capsys):
    assert sorted(path.name for path in folder.parent.iterdir()) == [
        "bias.csv",
        "broken.csv",
        "out",
        "plan.toml",
        "trials.csv",
    ]
    assert {path.with_suffix(".pdf") for path in folder.glob("figures/*.png")} == set(
        folder.glob("figures/*.pdf")
    )
    findings = pd.read_csv(folder / "findings.csv")
    assert findings.outcome[0] == f"'{MARKUP}" and findings.estimate.notna().tolist() == [
        True,
        False,
        False,
    ]
    options = "--measure or --method integrated --natural --shared-control merge --format json"
    options += " --double-zero drop"
    main(["fit", str(folder.parent / "trials.csv"), *options.split()])
    ours = json.loads((folder / "results.json").read_text())["outcomes"][MARKUP]
    alone = json.loads(capsys.readouterr().out)
    assert ours | {"record": None} == alone | {"record": None}


def test_the_written_plan_gives_the_same_and_is_left_alone(folder, tmp_path):
    home = shutil.copytree(folder.parent, tmp_path / "moved")
    plan = home / "out" / "plan.toml"
    edited = (
        plan.read_text(encoding="utf-8").partition('[[outcome]]\nname = "Broken"')[0] + "# Mine\n"
    )
    plan.write_text(edited, encoding="utf-8")
    (home / "out" / "figures" / "mine.png").write_text("mine")
    assert main(["review", str(plan), "--out", str(home / "out")]) == 0
    assert plan.read_text(encoding="utf-8") == edited and (home / "out/figures/mine.png").exists()
    pd.testing.assert_frame_equal(
        pd.read_csv(home / "out" / "findings.csv")[["estimate", "ci_upper"]],
        pd.read_csv(folder / "findings.csv")[["estimate", "ci_upper"]][:2],
        check_exact=True,
    )


def write(path, **files):
    files = {
        name.replace("_", "/").replace("0", "."): text.encode() for name, text in files.items()
    }
    listed = {"remeta": {"files": {name: digest(content) for name, content in files.items()}}}
    Folder(path, None).replace({**files, "results.json": json.dumps(listed).encode()})


def contents(path):
    return {
        str(own.relative_to(path)): own.is_file() and own.read_text() for own in path.rglob("*")
    }


def test_only_our_own_files_are_replaced_or_removed(tmp_path):
    write(tmp_path, report0html="a", report0docx="a", figures_old0png="a", figures_changed0png="a")
    for name in ("report.docx", "figures/changed.png", "notes.txt"):
        (tmp_path / name).write_text("mine")
    with pytest.warns(remeta.RemetaWarning, match="kept as report.edited-1.docx"):
        write(tmp_path, report0html="b", report0docx="b")
    assert (
        contents(tmp_path).items()
        >= {
            "report.html": "b",
            "report.docx": "b",
            "report.edited-1.docx": "mine",
            "figures/changed.png": "mine",
            "notes.txt": "mine",
        }.items()
    )
    assert not (tmp_path / "figures/old.png").exists()
    (tmp_path / "findings.csv").write_text("mine")
    with pytest.raises(remeta.DataError, match=r"'findings\.csv', which no review"):
        write(tmp_path, findings0csv="b")


def test_a_list_of_files_cannot_reach_outside(tmp_path):
    (tmp_path / "mine.txt").write_text("mine")
    (out := tmp_path / "out").mkdir()
    (out / "results.json").write_text(
        json.dumps({"remeta": {"files": {"../mine.txt": digest(b"mine")}}})
    )
    write(out, report0html="a")
    assert (tmp_path / "mine.txt").exists()


@pytest.mark.parametrize("moves", range(6))
def test_an_interrupted_run_leaves_the_earlier_one(tmp_path, monkeypatch, moves):
    write(tmp_path, report0html="a", figures_old0png="a")
    before = contents(tmp_path)
    replace = os.replace
    left = iter(range(moves))

    def interrupted(start, end):
        if next(left, None) is None:
            raise KeyboardInterrupt
        replace(start, end)

    monkeypatch.setattr(os, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, report0html="b", figures_new0png="b")
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("cell", "judgement"),
    [
        ("Low risk of bias", "Low"),
        (" LOW ", "Low"),
        ("low (sealed envelopes)", "Low"),
        ("+", "Low"),
        ("some_concerns", "Some concerns"),
        ("Unclear risk", "Unclear"),
        ("?", "Unclear"),
        ("High risk", "High"),
        ("Moderate", "Moderate"),
        ("Serious risk", "Serious"),
        ("Critical", "Critical"),
        ("NI", "No information"),
        ("n/a", "Not applicable"),
        (None, ""),
        ("Lowish", None),
        ("Yes", None),
    ],
)
def test_the_usual_spellings_of_judgements(cell, judgement):
    assert judgement_in(cell) == judgement


def test_a_study_is_told_from_its_namesakes():
    judged = ["Lee 2020", "Trial 1", "Kim et al. 2019"]
    names = ["lee, 2020", "Lee 2020 (high dose)", "Lee 2020b", "Trial 10", "Kim 2019 (merged)"]
    assert [rows_for([name], judged)[0] for name in names] == [
        "Lee 2020",
        "Lee 2020",
        None,
        None,
        "Kim et al. 2019",
    ]


def test_a_misspelt_judgement_is_refused():
    with pytest.raises(remeta.DataError, match="'Hihg' for 'A' under 'Blinding'"):
        remeta.plot_risk_of_bias(pd.DataFrame({"Blinding": ["Hihg", "Low"]}, ["A", "B"]))


def test_one_analysis_for_word(res, tmp_path):
    path = remeta.write_report(res, tmp_path / "report.docx", coverage_reps=0, reps=20)
    word = docx.Document(path)
    headings = [own.text for own in word.paragraphs if own.style.name.startswith("Heading")]
    assert (
        headings.index("Methods")
        < headings.index("Appendix")
        < headings.index("Comparison of methods")
    )
    word.core_properties.last_modified_by = "An author"
    word.save(path)
    with pytest.raises(remeta.DataError, match="was edited"):
        remeta.write_report(res, path)
