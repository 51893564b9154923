"""The sheets that reviewers keep, at the command line."""

import json
import re
import shlex
from html import unescape

import numpy as np
import pytest
from helpers import REFERENCE, close, printed
from scipy import stats

import remeta
from remeta.cli.main import main

INPUTS = REFERENCE / "inputs"
BCG = "--measure rr --events1 tpos --nonevents1 tneg --events2 cpos --nonevents2 cneg"
ODDS = ["0.644", "0.420", "0.984"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("remeta.report.checks._COSTLY_REPS", 20)
    for name in ("bcg", "catheters", "stroke"):
        remeta.datasets.load(name).to_csv(f"{name}.csv", index=False)

    def run(command, status=0):
        file, *options = shlex.split(command)
        file = str(INPUTS / file) if (INPUTS / file).exists() else file
        found = main(["fit", file, "--format", "json", *options])
        out, err = capsys.readouterr()
        assert found == status, err
        return json.loads(out) if out.startswith("{") else out, err

    return run


def pooled(record, key="natural"):
    own = record.get(key, record)
    return [own["params"]["Intercept"], *own["conf_int"]["Intercept"]]


@pytest.mark.parametrize(
    ("command", "expected", "warning"),
    [
        ("revman5.csv --measure or", ODDS, "RevMan 5"),
        ("subtotals.csv --measure or --last-row 7", ODDS, "rows 4, 7.*--totals keep"),
        ("subtotals.csv --measure or", ODDS, "rows 4, 7, 8"),
        (
            "two_row_header.csv --measure or --events1 treatment_events --n1 treatment_total "
            "--events2 'Control Events' --n2 'Control Total'",
            ODDS,
            "^$",
        ),
        ("combined_cells.csv --measure or --events1 Treated --events2 Control", ODDS, "^$"),
        (
            "combined_cells.csv --measure md --mean1 'Score T' --mean2 'Score C' --n1 nT --n2 nC",
            ["-0.488", "-0.929", "-0.030"],
            "^$",
        ),
        (
            "combined_cells.csv --measure ratio-ci --estimate 'HR (95% CI)'",
            ["0.794", "0.636", "0.977"],
            "^$",
        ),
        (
            "two_outcomes.csv --measure or --where analysis_number=1.0",
            ["0.674", "0.336", "1.313"],
            "^$",
        ),
        (
            "mixed_outcomes.csv --measure md --where 'Study=trial d' --where 'Study=Trial E' "
            "--where 'Study=Trial F'",
            ["-0.419", "-0.973", "0.218"],
            "^$",
        ),
        ("ratio_as_effect.csv --measure ratio-ci --estimate OR", ["0.671", "0.454", "0.938"], "^$"),
    ],
)
def test_untidy_sheets_give_the_clean_result(command, expected, warning, run):
    record, err = run(f"{command} --natural")
    printed(pooled(record), *expected)
    assert re.search(warning, err)


@pytest.mark.parametrize(
    "file",
    ["trials.csv.gz", "trials.dta", "trials.rds", "trials.RData", "second_sheet.xlsx --sheet Data"],
)
def test_other_formats(file, run):
    printed(pooled(run(f"{file} --measure rr")[0])[0], "-0.222")


def test_unused_repeats_and_percentages(run):
    printed(pooled(run("unused_repeat.csv 'y ~ 1' --se se")[0])[0], "0.200")
    printed(run("percent_moderator.csv 'y ~ female' --se se")[0]["params"]["female"], "-0.00191")


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("two_outcomes.csv --measure or", 0, "several outcomes.*--where.*\n.*'Trial A'.* repeat"),
        ("ratio_as_effect.csv --measure ci --estimate OR", 0, "--measure ratio-ci"),
        ("zero_cell.csv --measure or --labels study", 0, "'Trial A'"),
        ("catheters.csv --measure or", 0, "sparse.*--model exact"),
        ("catheters.csv --measure logit --events events2 --n n2 --exp", 0, "--natural"),
        ("mixed_outcomes.csv --measure or", 2, "continuous outcome, in rows 5, 6, 7"),
        ("second_sheet.xlsx --measure rr", 2, "on the sheet 'Data': use --sheet Data"),
        ("unused_repeat.csv 'y ~ note' --se se", 2, "repeats.* use --number-repeats "),
        ("catheters.csv --measure or --events2 events1", 2, "both 'events1'"),
        ("catheters.csv --measure or --where year=1900", 2, "No row has"),
        ("catheters.csv --measure or --where year>=recent", 2, "compares numbers"),
        ("catheters.csv --measure or --where \"author=__import__('os')\"", 2, "No row has"),
        ("catheters.csv --measure or --model mh --method profile", 2, "Use --method wald"),
        ("catheters.csv '~ year' --measure or --model mh", 2, "no moderators"),
        ("catheters.csv --measure rd --model exact", 2, "--measure or or .*irr"),
        ("catheters.csv --measure or --per 100", 2, "proportions and rates"),
        (
            f"bcg.csv '~ author' {BCG} --max-coefficients 5",
            2,
            "'author'.*--labels.*--max-coefficients",
        ),
        (
            "combined_cells.csv --measure or --events1 Treated --events2 Control --n1 'nT' --n2 "
            "Study",
            2,
            "--n2",
        ),
    ],
)
def test_messages_name_flags_and_studies(command, status, message, run):
    assert re.search(message, run(command, status)[1])


def test_groups_get_their_own_effects_an_overall_fit_and_a_test(run, bcg):
    groups = run("mixed_outcomes.csv --measure md --by 'Analysis number'")[0]["groups"]
    assert "both zero" in groups["1"]["status"]
    printed(pooled(groups["2"]), "-0.419", "-0.973", "0.218")
    record, res = (
        run(f"bcg.csv {BCG} --by alloc")[0],
        remeta.from_formula("effect ~ 1", bcg, var="var").fit(),
    )
    close(record["overall"]["params"]["Intercept"], res.params.iloc[0])
    close(record["between_groups"]["pvalue"], remeta.subgroups(res, "alloc").attrs["test"].pvalue)
    assert re.search(
        "Overall.*Between groups.*Q between",
        run(f"bcg.csv {BCG} --by alloc --format text")[0],
        re.DOTALL,
    )


def test_the_prevalence(run, tmp_path):
    (tmp_path / "a.csv").write_text("events,n,x\n40,100,1\n45,100,2\n38,100,4\n")
    for options in ("logit", "ft", "arcsine", "logit --model exact"):
        printed(pooled(run(f"a.csv --per 100 --measure {options}")[0])[0], "41.0")
    assert "0.4103" in run("a.csv --measure logit --natural --format text")[0]
    record = run("a.csv '~ x' --measure logit --natural")[0]
    close(
        record["natural"]["fitted"]["x = 1"],
        stats.logistic.cdf(sum(list(record["params"].values())[:2])),
    )


def test_the_models_for_counts_and_weights(run):
    printed(run("catheters.csv --measure or --model exact --penalty ml")[0]["tau2"], "0.69346")
    record = run("catheters.csv --measure or --model mh --by year")[0]["overall"]
    printed([record["params"]["Intercept"], record["cmh_test"]["statistic"]], "-1.2087", "32.214")
    stroke = remeta.datasets.load("stroke")
    found = run("stroke.csv --measure md --weights n1 --penalty genq")[0]["params"]["Intercept"]
    close(found, np.average(stroke.mean1 - stroke.mean2, weights=stroke.n1))


def page(path):
    return unescape(re.sub(r'src="data:[^"]*"', "", path.read_text(encoding="utf-8")))


@pytest.mark.parametrize(
    ("command", "opening", "headings"),
    [
        (
            f"bcg.csv {BCG} --exp --by alloc --method wald",
            "Risk ratio 0.49 (95% CI 0.34 to 0.70; 13 studies; I² 92%).",
            ["Subgroups", "Leave-one-out"],
        ),
        (
            f"bcg.csv '~ ablat + alloc' {BCG} --natural",
            "Meta-regression of risk ratio (13 studies; residual I² ",
            ["Moderators"],
        ),
        (
            "catheters.csv --measure or --model exact --natural",
            "Odds ratio 0.25 (95% CI 0.10 to 0.50; 18 studies",
            [],
        ),
        ("catheters.csv --measure rd --model mh --per 1000", "Risk difference −24 per 1,000 (", []),
    ],
)
@pytest.mark.filterwarnings("ignore:.* test leaves out row 'Yucel'")
def test_a_report_answers_first_and_its_script_runs(command, opening, headings, run, tmp_path):
    record = run(
        f"{command} --report a.html --forest a.png --leave-one-out b.svg --cumulative c.pdf "
        "--order year --favours a b"
    )[0]
    text = page(tmp_path / "a.html")
    assert re.search('<p class="answer">(.*?)</p>', text)[1].startswith(opening)
    assert all(f">{heading}</h" in text for heading in headings) and "Report the " in text
    assert ("Intercept" in text.partition('<h2 id="code">')[0]) == ("~" in command)
    assert ("Test of each term" in text) == ("~" in command)
    exec(re.findall('<pre id="script">(.*?)</pre>', text, re.DOTALL)[0], space := {})
    close(space["res"].params, list(record.get("overall", record)["params"].values()))


def test_a_quoted_limit_does_not_round_to_no_effect(run, tmp_path):
    remeta.datasets.load("schools").to_csv("schools.csv", index=False)
    run('schools.csv "effect ~ 1" --var var --random district/school --report a.html')
    assert "0.185 (95% CI 0.002 to 0.369;" in page(tmp_path / "a.html")


def test_the_arms_take_their_names_from_the_headers(run, tmp_path):
    run(
        'two_row_header.csv --measure or --events1 "Treatment Events" --n1 "Treatment Total" '
        '--events2 "Control Events" --n2 "Control Total" --forest a.svg'
    )
    picture = (tmp_path / "a.svg").read_text(encoding="utf-8")
    assert "Treatment" in picture and "Control" in picture and "Arm 1" not in picture


def test_the_rows_have_a_level_without_a_column():
    schools = remeta.datasets.load("schools")
    fits = (
        remeta.fit_file(schools, "effect ~ 1", var="var", random=f"district/{inner}").params
        for inner in ("row", "school")
    )
    close(*fits)
