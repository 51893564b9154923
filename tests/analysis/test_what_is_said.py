"""Figures, sentences and advice say what was computed."""

import re
import time
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from matplotlib.text import Text
from scipy import special

import remeta
from remeta import progress

pytestmark = pytest.mark.filterwarnings("ignore:Added 0.5|The counts are sparse")
CASES = pd.DataFrame({"Author": list("ABCDEF"), "events": [0, 3, 50, 12, 1, 30]})
CASES = CASES.assign(n=[40, 12, 900, 300, 25, 30], site=list("xxxyyy"))
CATHETERS = remeta.datasets.load("catheters")


def words(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def report():
    return unescape(re.sub(r"<[^>]*>", "", Path("r.html").read_text(encoding="utf-8")))


def test_freeman_tukey_rows_show_their_own_proportions():
    res = remeta.fit_file(CASES, measure="ft", per=100, by="site")
    shown = [
        cell.split(" [")[0] for cell in words(remeta.plot_forest(res, digits=2)) if "[" in cell
    ]
    groups = [fit.to_frame().estimate[0] for fit in res.analysis.groups.fits.values()]
    expected = 100 * CASES.events / CASES.n
    assert shown[1:9] == [f"{x:.2f}" for x in (*expected[:3], groups[0], *expected[3:], groups[1])]
    close(remeta.subgroups(res, "site", transform=res.effect_scale.transform).estimate, groups)


@pytest.mark.parametrize("measure", ["proportion", "log-proportion", "arcsine", "ft", "logit"])
def test_no_proportion_is_drawn_outside_its_range(measure):
    res = remeta.fit_file(CASES, measure=measure, natural=True)
    cells = [
        cell
        for cell in words(remeta.plot_forest(res, arms=False))
        if re.fullmatch(r"[−\d., \[\]]+", cell)
    ]
    values = [float(x.replace("−", "-")) for cell in cells for x in re.findall(r"[−\d.]+", cell)]
    assert len(values) > 20 and min(values) >= 0 and max(values) <= 1


def test_a_prevalence_is_tested_only_on_request(fit):
    assert fit(CASES, "--measure logit --natural")[0]["pvalues"]["Intercept"] is None
    slope = fit(CASES, "'~ site' --measure logit")[0]["pvalues"]
    assert slope["Intercept"] is None and slope["site[T.y]"] > 0
    res = remeta.fit_file(CASES, measure="logit", per=100, null=20)
    expected = res.test(f"Intercept = {special.logit(0.2)}").pvalue
    close(res.summary_frame().pvalue.iloc[0], expected)
    close(remeta.compare_methods(res, methods=["profile"]).pvalue, expected)
    close(remeta.leave_one_out(res, method="profile").attrs["overall"]["pvalue"], expected)
    assert "tested against 20" in str(res.summary())
    assert any("against 20" in cell for cell in words(remeta.plot_forest(res)))
    res = remeta.fit_file(CASES, measure="logit")
    assert remeta.leave_one_out(res).pvalue.isna().all()
    assert remeta.compare_methods(res).pvalue.isna().all()
    assert "between 0 and 1," in fit(CASES, "--measure logit --natural --null 20", 2)[1]


def test_a_test_is_printed_on_both_scales(fit):
    out = fit(CATHETERS, "--measure rr --natural --test 'Intercept = 0.5' --format text")[0]
    assert "Intercept = 0.5" in out and "risk ratio, the value tested is 1.64872" in out


def test_a_cluster_is_aggregated_alike_in_both_forms_of_a_model():
    schools = remeta.datasets.load("schools")
    nested, crossed = (
        remeta.from_formula("effect ~ 1", schools, var="var", random=random).fit()
        for random in ("district/school", remeta.Random("district", by="school", structure="cs"))
    )
    cells = [
        [
            c
            for c in words(remeta.plot_forest(res, aggregate=True, digits=3))
            if c.endswith("]") and "CI" not in c
        ]
        for res in (nested, crossed)
    ]
    assert len(cells[0]) > 11 and cells[0][:11] == cells[1][:11]


def test_groups_that_cannot_be_fitted_stop_nothing(fit):
    sheet = CATHETERS.assign(kind=["none"] * 2 + ["some"] * 8 + ["more"] * 8)
    sheet.loc[:1, ["events1", "events2"]] = 0
    for model in ("random", "mh", "exact"):
        out, err = fit(sheet, f"--measure or --model {model} --by kind --forest f.png --format csv")
        assert "no fit for kind = none" in err and "f.png" in err
        assert re.search("^Overall,Intercept,-", out, re.MULTILINE)
    assert "wrote" in fit(sheet[:10], "--measure or --model mh --by kind --forest g.png")[1]


def test_a_subgroup_that_is_not_in_the_test_is_named(fit):
    schools = remeta.datasets.load("schools")
    schools["part"] = np.where(schools.district < 50, "low", "high")
    schools.loc[len(schools)] = schools.iloc[0].to_dict() | {"district": 999, "part": "lone"}
    result, err = fit(schools, "'effect ~ 1' --var var --random district/school --by part")
    assert "test of subgroups leaves out 'lone'" in err
    assert result["between_groups"]["hypothesis"] == "equal subgroups, without 'lone'"


def test_the_report_has_the_record_the_subset_and_the_names(fit):
    options = "--where 'study!=Trial E' --title 'My <b> review' --effect-name 'HR of death'"
    result = fit(
        "pooled_row.csv", f"--measure ratio-ci --natural {options} --report r.html --funnel f.svg"
    )[0]
    page = report()
    assert page.count(result["record"][0]["message"]) == 1 and result["where"] == ["study!=Trial E"]
    for said in ("subset of rows with study!=Trial E", "My <b> review", "HR of death 0."):
        assert said in page
    assert "My &lt;b&gt; review" in Path("f.svg").read_text(encoding="utf-8")


def test_a_saved_fit_keeps_its_record(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.warns(remeta.DataWarning, match="share a control"):
        remeta.fit_file(REFERENCE / "sheets/shared_control.csv", measure="or").save("fit")
    res = remeta.load("fit")
    # The control arm of 97 is in the total once.
    assert {"650", "1013"} <= set(words(remeta.plot_forest(res)))
    remeta.write_report(res, "r.html", coverage_reps=5)
    assert report().count("seem to share a control arm") == 1


def test_a_multilevel_report_names_its_test_of_asymmetry(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    schools = remeta.datasets.load("schools")
    res = remeta.from_formula("effect ~ 1", schools, var="var", random="district/school").fit()
    remeta.write_report(res, "r.html", coverage_reps=2)
    assert "standard error to the multilevel model" in report()
    assert "weighted regression" not in report()


@pytest.mark.parametrize(
    "measure",
    [
        "or",
        "rr",
        "rd",
        "peto",
        "irr",
        "ird",
        "logit",
        "proportion",
        "log-proportion",
        "rate",
        "log-rate",
    ],
)
def test_the_advice_on_sparse_counts_works(measure, fit):
    sheet = CATHETERS[CATHETERS.events1 + CATHETERS.events2 > 0]
    sheet = sheet.assign(
        time1=sheet.n1, time2=sheet.n2, events=sheet.events1, n=sheet.n1, time=sheet.n1
    )
    advice = fit(sheet, f"--measure {measure}")[1].partition("sparse")[2]
    flags = " ".join(re.findall(r"--\w+ [\w-]+", advice))
    assert "--model" in flags and fit(sheet, f"--measure {measure} {flags}")[1] == ""


def test_no_foreign_warning_or_type_shows(fit):
    sheet = CATHETERS.assign(author=[f"研究 \U00013000{j}" for j in range(18)], kind=[1, 2, 3] * 6)
    sheet.loc[sheet.kind == 3, ["events1", "events2"]] = 0
    err = fit(sheet, "--measure or --by kind --forest f.png --leave-one-out l.pdf")[1]
    assert not re.search(r"np\.|Glyph|encountered in", err) and "kind = 3" in err


def test_limits_are_stated(fit):
    count = 5000
    sheet = pd.DataFrame({"y": np.sin(range(count)), "v": 1.0, "id": range(count)})
    assert "MAX_GROUPS" in fit(sheet, "'y ~ 1' --var v --by id", 2)[1]
    for plot in ("--forest", "--leave-one-out", "--cumulative"):
        assert "--funnel" in fit(sheet, f"'y ~ 1' --var v {plot} f.png", 2)[1]
    assert "wrote" in fit(sheet, "'y ~ 1' --var v --funnel f.png")[1]


def test_long_work_says_how_far_it_is(monkeypatch, capsys):
    monkeypatch.setattr(progress, "ELSEWHERE", (0.01, 0.01))
    said = ""
    with progress.working("fitting"):
        for number in progress.counted([1, 2], "group"):
            while f"remeta: fitting, group {number} of 2" not in said:
                time.sleep(0.01)
                said += capsys.readouterr().err
    assert said.startswith("remeta: fitting")
