"""What Cochrane hands out: RevMan 5 files and data packages. These ones are made up."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest
from helpers import close

import remeta
from remeta.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
LIMITS = ["estimate", "ci_lower", "ci_upper"]
LABELS = """<GROUP_LABEL_1>Drug</GROUP_LABEL_1><GROUP_LABEL_2>Placebo</GROUP_LABEL_2>
<GRAPH_LABEL_1>Drug better</GRAPH_LABEL_1><GRAPH_LABEL_2>Drug worse</GRAPH_LABEL_2>"""
RM5 = f"""<?xml version="1.0" encoding="ISO-8859-1"?>
<COCHRANE_REVIEW><COVER_SHEET><TITLE>A drug for <I>something</I></TITLE></COVER_SHEET>
<STUDIES_AND_REFERENCES><STUDIES><INCLUDED_STUDIES>
<STUDY ID="STD-A" NAME="Müller 2001" YEAR="2001"/><STUDY ID="STD-B" NAME="Beech 2004" YEAR="2004"/>
</INCLUDED_STUDIES></STUDIES></STUDIES_AND_REFERENCES>
<QUALITY_ITEMS><QUALITY_ITEM><NAME>Blinding</NAME><QUALITY_ITEM_DATA>
<QUALITY_ITEM_DATA_ENTRY RESULT="YES" STUDY_ID="STD-A"/>
<QUALITY_ITEM_DATA_ENTRY RESULT="NO" STUDY_ID="STD-B"/>
</QUALITY_ITEM_DATA></QUALITY_ITEM></QUALITY_ITEMS>
<ANALYSES_AND_DATA><COMPARISON NO="1"><NAME>Drug against placebo</NAME>
<DICH_OUTCOME NO="1" EFFECT_MEASURE="RR" METHOD="MH" RANDOM="NO" TOTALS="YES" CI_TOTAL="99"
 SWAP_EVENTS="YES"><NAME>No relapse</NAME>{LABELS}
<DICH_DATA STUDY_ID="STD-A" EVENTS_1="12" TOTAL_1="104" EVENTS_2="21" TOTAL_2="101">
<FOOTNOTE>From the &lt;authors&gt;</FOOTNOTE></DICH_DATA>
<DICH_DATA STUDY_ID="STD-B" EVENTS_1="30" TOTAL_1="212" EVENTS_2="41" TOTAL_2="208"/>
</DICH_OUTCOME>
<CONT_OUTCOME NO="2" EFFECT_MEASURE="MD" RANDOM="YES" TOTALS="YES"><NAME>Pain</NAME>{LABELS}
<CONT_DATA STUDY_ID="STD-A" MEAN_1="4" SD_1="2" TOTAL_1="40" MEAN_2="6" SD_2="2" TOTAL_2="40"/>
<CONT_DATA STUDY_ID="STD-B" MEAN_1="3" SD_1="2" TOTAL_1="40" MEAN_2="3" SD_2="2" TOTAL_2="40"/>
</CONT_OUTCOME>
<IV_OUTCOME NO="3" RANDOM="NO" TOTALS="YES"><NAME>Falls</NAME>
<EFFECT_MEASURE>Rate Ratio</EFFECT_MEASURE>{LABELS}
<IV_DATA STUDY_ID="STD-A" ESTIMATE="-0.2" SE="0.1" TOTAL_1="50" TOTAL_2="50"/>
<IV_DATA STUDY_ID="STD-B" ESTIMATE="-0.4" SE="0.1" TOTAL_1="70" TOTAL_2="70"/>
</IV_OUTCOME>
<IPD_OUTCOME NO="4" METHOD="EXP_O_E_VAR" TOTALS="YES"><NAME>Survival</NAME>
<EFFECT_MEASURE>Hazard Ratio</EFFECT_MEASURE>{LABELS}
<IPD_DATA STUDY_ID="STD-A" O_E="-3" VAR="10" EVENTS_1="18" TOTAL_1="50" EVENTS_2="23" TOTAL_2="50"/>
<IPD_DATA STUDY_ID="STD-B" O_E="-5" VAR="30" EVENTS_1="55" TOTAL_1="90" EVENTS_2="66" TOTAL_2="90"/>
</IPD_OUTCOME>
<OTHER_OUTCOME NO="5"><NAME>Sleep</NAME>
<OTHER_DATA STUDY_ID="STD-A"><TR><TD>Median 6 h</TD><TD>Median 5 h</TD></TR></OTHER_DATA>
</OTHER_OUTCOME>
<DICH_OUTCOME NO="6" EFFECT_MEASURE="RR" METHOD="MH" TOTALS="YES"><NAME>Stroke</NAME></DICH_OUTCOME>
</COMPARISON></ANALYSES_AND_DATA></COCHRANE_REVIEW>""".encode("latin-1")
ROWS = """\
Analysis group,Analysis number,Analysis name,Subgroup,Study,Experimental mean,Experimental SD,\
Experimental N,Control mean,Control SD,Control N,Blinding (judgement),Blinding (support)
1,1,Pain,,Ash,4,2,40,6,2,40,Low risk,Masked
1,1,Pain,,Beech,3,2,40,3,2,40,High risk,Open
1,1,Pain,,Cedar,3,2,60,4,2,60,Low risk,Masked
"""
SETTINGS = """\
Analysis group,Analysis number,Analysis name,Analysis group name,Data type,Statistical method,\
Effect measure,Analysis model,Heterogeneity estimator,Overall estimates,CI method,CI/PI level,\
Experimental group label,Control group label
1,1,Pain,Drug against placebo,Continuous,IV,Mean Difference,Random effect,REML,true,HKSJ,90%,\
Drug,Placebo
"""
PACKAGE = {
    "CD1-analysis-data/CD1-data-rows.csv": ROWS,
    "CD1-analysis-data/CD1-overall-estimates-and-settings.csv": SETTINGS,
}


def zipped(files):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, own in files.items():
            archive.writestr(name, own)
    return content.getvalue()


def test_every_kind_of_outcome_in_a_revman_5_file(tmp_path):
    (tmp_path / "review.rm5").write_bytes(RM5)
    review = remeta.run_review(tmp_path / "review.rm5")
    found = review.findings.set_index("outcome")
    assert found.status.tolist() == ["pooled"] * 4 + ["not pooled", "not reported"]
    assert set(found.approach) == {"published"}
    assert found.participants.tolist()[:4] == [625, 160, 240, 280]
    swapped = remeta.mantel_haenszel([92, 182], [104, 212], [80, 167], [101, 208], measure="rr")
    limits = [swapped.params[0], *np.ravel(swapped.conf_int(0.01))]
    close(found.loc["No relapse", LIMITS], np.exp(limits))
    # Both variances are 0.2, so Q is 10, tau2 is 1.8, and the mean has a variance of 1.
    close(found.loc["Pain", [*LIMITS, "i2"]], [-1, -2.959964, 0.959964, 0.9])
    close(found.estimate[["Falls", "Survival"]], np.exp([-0.3, -8 / 40]))
    assert found.measure[["Falls", "Survival"]].tolist() == ["rate ratio", "hazard ratio"]
    folder = review.write(tmp_path / "out")
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in ("A drug for something", "Drug against Placebo", "Median 6 h", "Müller 2001"):
        assert words in page
    again = remeta.run_review(folder / "plan.toml")
    pd.testing.assert_frame_equal(again.findings, review.findings)
    assert not remeta.run_review(tmp_path / "review.rm5", approach="reference").failures


def test_the_plot_has_the_captions_footnotes_and_judgements(tmp_path):
    pdfium = pytest.importorskip("pypdfium2")
    (tmp_path / "review.rm5").write_bytes(RM5)
    folder = remeta.run_review(tmp_path / "review.rm5").write(tmp_path / "out")
    pdf = pdfium.PdfDocument((folder / "figures" / "01-no-relapse-forest.pdf").read_bytes())
    words = pdf[0].get_textpage().get_text_bounded()
    for own in ("Müller 2001 (1)", "(1) From the <authors>", "Drug better", "A Blinding", "99% CI"):
        assert own in words.replace("\xa0", " ")


@pytest.mark.parametrize("form", ["zip", "zip in a zip", "folder", "rows"])
def test_a_data_package_in_each_form(tmp_path, form):
    for name, content in PACKAGE.items():
        (tmp_path / "folder" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "folder" / name).write_text(content)
    (tmp_path / "zip").write_bytes(zipped(PACKAGE))
    (tmp_path / "zip in a zip").write_bytes(zipped({"inner.zip": zipped(PACKAGE)}))
    if form == "rows":
        review = remeta.run_review(tmp_path / "folder" / next(iter(PACKAGE)), approach="published")
    else:
        review = remeta.run_review(tmp_path / form)
    own = remeta.RandomEffectsMetaRegression([-2, 0, -1], var=[0.2, 0.2, 8 / 60]).fit("reml")
    limits = np.ravel(own.conf_int(0.1, method="knapp-hartung"))[:2]
    close(review.findings.loc[0, LIMITS], [own.params[0], *limits])
    sensitivity = review._further[0].sensitivity
    assert sensitivity["Without studies at high risk of bias"].finding.studies == 2


def test_the_markup_of_revman_web_is_read_as_text(tmp_path):
    pdfium = pytest.importorskip("pypdfium2")
    rows = pd.read_csv(io.StringIO(ROWS))
    rows["Blinding (support)"] = ["<p>Masked&nbsp;well</p><p>Sure</p>", "<p></p>", "R&D if p <0.05"]
    rows["Footnotes"] = ["Age &lt; 6, <i>VO</i><sub>2</sub>", "<p>From a <b>figure</b></p>", ""]
    second = rows.assign(**{"Analysis number": 2, "Analysis name": "Sleep"})
    second.loc[0, "Blinding (support)"] = "<p>Guessed</p>"
    pd.concat([rows, second]).to_csv(tmp_path / "CD1-data-rows.csv", index=False)
    folder = remeta.run_review(tmp_path / "CD1-data-rows.csv").write(tmp_path / "out")
    page = (folder / "report.html").read_text(encoding="utf-8")
    for words in ("Masked well", "R&amp;D if p &lt;0.05", "Blinding (1.1)", "Blinding (1.2)"):
        assert words in page
    assert "&lt;p&gt;" not in page and "&amp;nbsp;" not in page
    pdf = pdfium.PdfDocument((folder / "figures" / "01-pain-forest.pdf").read_bytes())
    words = pdf[0].get_textpage().get_text_bounded()
    assert "(1) Age < 6, VO2" in words and "(2) From a figure" in words


def test_the_paths_in_a_zip_are_never_written(tmp_path):
    (home := tmp_path / "a" / "b").mkdir(parents=True)
    (home / "data.zip").write_bytes(zipped({"../../CD1-data-rows.csv": ROWS, "../mine.txt": "x"}))
    assert remeta.run_review(home / "data.zip").findings.studies.tolist() == [3]
    assert [path.name for path in tmp_path.rglob("*") if path.is_file()] == ["data.zip"]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped(PACKAGE)[:-30], "Download it again"),
        (zipped(PACKAGE | {"CD2-data-rows.csv": ROWS}), "several reviews"),
        (RM5[:-300], "damaged RevMan file"),
        (
            b'<!DOCTYPE COCHRANE_REVIEW [<!ENTITY a "aa">]><COCHRANE_REVIEW>&a;</COCHRANE_REVIEW>',
            "XML entities",
        ),
    ],
    ids=["cut zip", "two reviews", "cut XML", "entities"],
)
def test_a_download_that_cannot_be_used(tmp_path, capsys, content, words):
    (
        source := tmp_path / ("review.zip" if content.startswith(b"PK") else "review.rm5")
    ).write_bytes(content)
    assert main(["review", str(source), "--out", str(tmp_path / "out")]) == 2
    assert words in capsys.readouterr().err and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    "content",
    [
        zipped({"CD1-data-rows.csv": ROWS * 9000}),
        RM5.replace(b"<STUDIES>", b"<P/>" * 9000 + b"<STUDIES>"),
    ],
    ids=["zip", "XML"],
)
def test_what_is_unpacked_or_parsed_is_bounded(tmp_path, content):
    (tmp_path / "review").write_bytes(content)
    outcome = {"name": "Pain", "measure": "md"}
    review = remeta.run_review({"file": tmp_path / "review", "max-mb": 1, "outcome": [outcome]})
    assert "max-mb" in review.failures["Pain"]
