"""The Word file of a review, as an editor reads it."""

import io
import os
import re
import time

import docx
import numpy as np
import pytest
from helpers import REFERENCE, close
from PIL import Image
from workbooks import ESTIMATES, EVENTS, MEANS, TWO_MEANS, reviewed

from remeta.document.blocks import Picture
from remeta.graphics.paper import TEXT_HEIGHT, TEXT_WIDTH
from remeta.messages import Message, Option, advice, for_readers
from remeta.reading.cochrane.download import FLOW
from remeta.reading.cochrane.rm5 import read_rm5
from remeta.reading.found import FoundTable, TableOptions
from remeta.results.figures import figure
from remeta.review.plans.flow import read_flow

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
LONG = "The Collaborative Group for Trials of Exercise after Hip Fracture"
SHEETS = {
    "Review": "Setting,Value|Intervention,Exercise|Control,Usual care"
    "|Population,Adults|Setting,Home",
    "Outcomes": "Outcome,Measure,Better,Certainty,Reasons,Control risk,"
    "Risk is,Follow-up,Unit,In summary"
    "|Survival,hazard ratio,higher,low,Imprecision; risk of bias,0.7,event-free,5 years"
    "|Rare,risk ratio,lower,moderate,Imprecision"
    "|Common,risk ratio,lower,,,0.9|Falls,risk difference,lower"
    "|X,mean difference,lower,,,,,,days|Many,odds ratio,,,,,,,,no|Sleep",
    "Events": f"{EVENTS}|Rare,A,1,100,0,100|Rare,B,2,100,0,100|Rare,C,1,100,3,100"
    "|Common,A,60,100,50,100|Falls,A,20,100,30,100|Falls,B,40,200,60,200"
    + "".join(
        f"|Many,{LONG * (j == 3)} {1950 + j},{10 + j % 7},80,{12 + j % 5},{80 + j}"
        for j in range(60)
    ),
    "Means": f"{MEANS},ICC,Cluster size|{TWO_MEANS},0.02,11|X,C,70,16,,70,20,",
    "Estimates": f"{ESTIMATES}|Survival,A,0.8,0.6,1.07|Survival,B,0.72,0.55,0.94",
    "Risk_of_bias": "Study,Blinding,Blinding (support)|A,High,Open label|B,Low",
    "Studies": "Study,Country,Age|A,Chile,81|B,Norway,79",
    "Flow": "Stage,Count,Detail"
    "|Records from databases,900|Duplicates removed,100|Records screened,800"
    "|Records excluded,760|Reports sought,40|Reports assessed,40|Reports excluded,30,Not randomised"
    "|Reports excluded,7,Children|Records from other sources,2,Citations|Other reports assessed,2"
    "|Studies included,3|Reports of included studies,4",
}


@pytest.fixture(scope="module")
def review(tmp_path_factory):
    with pytest.warns():
        return reviewed(tmp_path_factory.mktemp("book"), **SHEETS)


@pytest.fixture(scope="module")
def folder(review, tmp_path_factory):
    return review.write(tmp_path_factory.mktemp("out"))


@pytest.fixture(scope="module")
def pictures(review):
    blocks = (block for chapter in review._chapters() for block in chapter.section.walk())
    return {block.name: block.drawing() for block in blocks if isinstance(block, Picture)}


def parts(folder):
    """Return the text of the manuscript, and that of its appendix."""
    body = docx.Document(folder / "report.docx").element.body
    whole = "\n".join("".join(p.xpath(".//w:t/text()")) for p in body.xpath(".//w:p"))
    return whole.split("\nAppendix\n")


def test_the_summary_of_findings(review, folder):
    tables = docx.Document(folder / "report.docx").tables
    table = next(table for table in tables if table.cell(0, 1).text == "Risk with Usual care")
    rows = {
        re.match(r"X|Sleep|[A-Z][a-z]{3,}", r.cells[0].text)[0]: [c.text for c in r.cells]
        for r in table.rows
    }
    assert list(rows) == ["Outcome", "Survival", "Rare", "Common", "Falls", "X", "Sleep"]
    survival = review.findings.iloc[0]
    close(
        [survival.treated_risk, survival.treated_risk_lower],
        0.7 ** survival[["estimate", "ci_upper"]].astype(float),
    )
    assert rows["Survival"][0].endswith("5 years") and rows["Survival"][2].startswith("764 per")
    assert rows["Survival"][3].startswith("64 more per 1,000") and rows["Survival"][6].endswith(
        "Lowc,d"
    )
    assert rows["Rare"][1].startswith("10 per 1,000") and rows["Rare"][6].endswith("Moderatec")
    assert rows["Falls"][3].startswith("100 fewer per 1,000") and rows["Falls"][4] == ""
    assert " days" in rows["X"][3] and rows["Sleep"][4] == "Not reported"
    manuscript, _ = parts(folder)
    for words in ("Population: Adults", "Setting: Home", "c Imprecision.", "is cut off there"):
        assert words in manuscript


def test_advice_stays_out_of_the_manuscript(folder):
    manuscript, appendix = parts(folder)
    assert "No standard deviation: C could not be included." in manuscript
    assert not re.search(r'\w = "|missing-sd|\de[+-]\d|per 100\b', manuscript)
    assert 'missing-sd = "borrow"' in appendix
    assert manuscript.count("Röver 2020") == 1 and "design effect" in manuscript


def test_the_studies_are_described(folder):
    manuscript, appendix = parts(folder)
    assert "Norway" in manuscript and "Open label" in appendix
    assert "is 4, but the counts before it leave 5" in appendix


def test_sentences_of_advice():
    said = Message(
        "By Luo et al. 2018, 0.5. Use ",
        Option("rho", 0.5),
        ". It is wide.",
        advice(" Look. Again."),
    )
    assert for_readers(said) == "By Luo et al. 2018, 0.5. It is wide."
    assert str(said).endswith("It is wide. Look. Again.")


def test_no_number_has_an_exponent():
    shown = [figure(value, 2, True) for value in (5.6e7, 12345.6, 0.0012, 3e-9)]
    assert shown == [">1,000,000", "12,346", "0.0012", "<0.0001"]


def test_a_plot_has_the_numbers_of_its_text_and_its_conversions(folder, pictures):
    plot = pictures["05-x-forest"].files["svg"].decode()
    pooled = re.search(r"was (\S+) days \(95% CI (\S+) to (\S+);", parts(folder)[0]).groups()
    assert "{} [{}, {}]".format(*pooled) in plot and "(1) Cluster trial" in plot
    assert "Pooled" not in pictures["03-common-forest"].files["svg"].decode()


def test_every_plot_fits_a_page_in_legible_type(pictures):
    assert "06-many-forest-2" in pictures
    for drawing in pictures.values():
        assert drawing.smallest_type * min(1, TEXT_WIDTH / drawing.width) >= 7
        assert drawing.height * 7 / drawing.smallest_type < TEXT_HEIGHT - 1


def test_the_same_input_gives_the_same_word_file(review, folder, tmp_path, monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 2e9)
    assert (review.write(tmp_path) / "report.docx").read_bytes() == (
        folder / "report.docx"
    ).read_bytes()


@pytest.mark.parametrize("name", ["05-x-forest", "06-many-forest", "flow"])
def test_figures_look_as_their_baselines(name, folder):
    """To renew the baselines, set REMETA_NEW_BASELINES, and look at them."""
    baseline = REFERENCE / "figures" / f"{name}.png"
    picture = Image.open(io.BytesIO((folder / "figures" / f"{name}.png").read_bytes()))
    picture = picture.convert("L").reduce(3)
    if os.environ.get("REMETA_NEW_BASELINES"):
        picture.save(baseline, optimize=True)
    expected = Image.open(baseline)
    assert np.abs(np.subtract(picture.size, expected.size)).max() <= 1
    # Squares of four pixels even out how versions of the libraries smooth their edges.
    new, old = (np.asarray(p.resize(expected.size).reduce(4), float) for p in (picture, expected))
    assert (np.abs(new - old) > 60).mean() < 0.002


def test_the_flow_chart_of_a_revman_file():
    content = b"""<COCHRANE_REVIEW><ANALYSES_AND_DATA><COMPARISON><DICH_OUTCOME><DICH_DATA/>
        </DICH_OUTCOME></COMPARISON></ANALYSES_AND_DATA><FIGURES><FIGURE><FLOWCHART>
        <FLOWCHARTBOX TEXT="&lt;p&gt;3 included&lt;/p&gt;"><FLOWCHARTBOX TEXT="9 screened">
        <FLOWCHARTBOX TEXT="8 found"/><FLOWCHARTBOX TEXT="1 cited"/><OUT TEXT="6 excluded"/>
        </FLOWCHARTBOX></FLOWCHARTBOX></FLOWCHART></FIGURE></FIGURES></COCHRANE_REVIEW>"""
    grid = read_rm5(content, "review.rm5", 10).grid(FLOW)
    last = read_flow(FoundTable.in_grid(grid, TableOptions(1, totals="keep")).table).last
    (screened,) = last.sources
    assert (last.words, screened.leaving, last.strands) == ("3 included", "6 excluded", 2)
    assert [box.words for box in screened.sources] == ["8 found", "1 cited"]
    assert not any(box.sources for box in screened.sources)


@pytest.mark.parametrize("method", ["Common effect Mantel-Haenszel", "REML"])
def test_the_methods_say_once_what_became_of_empty_cells(method, tmp_path):
    rows = [
        f"{outcome},{study},{events},100,{2 * events},{100 + study}"
        for empty, outcome in enumerate("XYZ", 1)
        for study, events in enumerate([0] * empty + [4, 6])
    ]
    sheets = {"Review": f"Setting,Value|Method,{method}", "Outcomes": "Outcome|X|Y|Z"}
    review = reviewed(tmp_path, **sheets, Events="|".join([EVENTS, *rows]))
    methods = parts(review.write(tmp_path / "out"))[0].rpartition("\nMethods\n")[2]
    assert methods.count("in both arms") == 1


def test_a_part_that_is_not_shown_leaves_its_advice_to_the_appendix(tmp_path):
    rows = (f"X,S{j},{3 * (j < 2)},{100 + j},{5 * (j < 2)},{90 + j}" for j in range(10))
    sheets = {"Review": "Setting,Value|Method,DerSimonian-Laird Mantel-Haenszel"}
    review = reviewed(tmp_path, **sheets, Outcomes="Outcome|X", Events="|".join([EVENTS, *rows]))
    manuscript, appendix = parts(review.write(tmp_path / "out"))
    assert "Not shown: Peters' test needs three studies" in manuscript
    assert "Use the funnel plot" not in manuscript and "Use the funnel plot" in appendix
