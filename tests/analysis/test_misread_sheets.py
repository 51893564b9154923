"""Sheets in shapes that reviewers publish. The right figures come from cleaned copies."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, printed
from scipy import stats

import remeta
from remeta import effect_sizes as es

ODDS = "-0.3314 0.1387"
COUNTS = pd.read_csv(REFERENCE / "sheets/several_treatments.csv").iloc[:, :5]
RATIOS = pd.DataFrame({"hr": [0.7, 0.9, 0.8], "lower": [0.5, 0.6, 0.64], "upper": [0.98, 1.35, 1]})
MEANS = pd.DataFrame({"study": list("ABCD"), "mean1": [5.1, 6.2, 4.4, 5.5], "n1": [20, 35, 50, 41]})
MEANS = MEANS.assign(
    sd1=[2.0, 2.4, 1.9, 2.2], mean2=[4.0, 4.1, 4.2, 3.1], sd2=2.1, n2=[22, 30, 48, 40]
)


def numbers(result):
    return [*list(result["params"].values())[:-1], result["bse"]["Intercept"]]


@pytest.mark.parametrize(
    ("file", "options", "count", "figures"),
    [
        ("pooled_row.csv", "--measure ratio-ci", 5, "-0.1843 0.0647"),
        ("overall_row.csv", "--measure ratio-ci", 5, "-0.1843 0.0647"),
        ("trial_named_like_a_total.csv", "--measure or", 5, ODDS),
        ("outcome_called_total.csv", "--measure or --labels study", 5, ODDS),
        (
            "mean_with_se.csv",
            "--measure md --mean1 drug_mean_se --mean2 control_mean_se",
            5,
            "-2.4863 1.1302",
        ),
        ("other_level.csv", "--measure ratio-ci --estimate 'HR (90% CI)'", 5, "-0.1843 0.0771"),
        ("limits_apart_by_a_space.csv", "--measure ci", 5, "-0.6492 0.0662"),
        ("only_combined_cells.csv", "--measure or --events1 Treated --events2 Control", 5, ODDS),
        ("row_names.txt", "--measure or", 5, ODDS),
        ("row_names_empty_last.csv", "--measure or", 5, "-0.3055 0.0985"),
        ("one_unusable_row.csv", "--measure or --where 'study!=Trial B'", 4, "-0.2409 0.1582"),
        ("revman5_swapped.csv", "--measure or", 5, "0.3314 0.1387"),
        ("revman_web_applicability.csv", "--measure or", 5, ODDS),
        ("revman_web_inverse_variance.csv", "--measure or", 5, "-0.1840 0.0652"),
        ("numeric_levels.rds", "'effect ~ dose' --measure or", 5, "0.0677 -0.6302 -0.4844 0.2492"),
        ("partly_labelled.sav", "'effect ~ quality' --measure or", 5, "-0.1633 -0.0629 0.2888"),
        ("se_given_as_sd.csv", "--measure md --se1 SE1 --se2 SE2", 5, "-2.4863 1.1302"),
    ],
)
def test_the_right_result(file, options, count, figures, fit):
    result, err = fit(file, options)
    assert result["nobs"] == count
    printed(numbers(result), *figures.split())
    assert [
        f"remeta: warning: {entry['message']}" for entry in result["record"]
    ] == err.splitlines()


@pytest.mark.parametrize(
    ("file", "options", "status", "message"),
    [
        (
            "se_given_as_sd.csv",
            "--measure md --sd1 SE1 --sd2 SE2",
            0,
            "standard errors.*--se1 and --se2",
        ),
        ("ratio_under_ci.csv", "--measure ci --estimate HR", 0, "--measure ratio-ci"),
        ("percent_as_events.csv", "--measure or", 2, "a percentage is not a count"),
        (
            "shared_control.csv",
            "--measure or --labels study",
            0,
            "share a control.*--shared-control",
        ),
        ("several_treatments.csv", "--measure or", 0, "different treatments.*network model"),
        ("percent_format.xlsx", "'effect ~ women' --measure or", 0, "stores them as fractions"),
        ("one_unusable_row.csv", "--measure or", 2, 'add --where "study!=Trial B"'),
        ("revman_web_inverse_variance.csv", "--measure or --model mh", 2, "placeholders"),
    ],
)
def test_the_right_message(file, options, status, message, fit):
    assert re.search(message, fit(file, options, status)[1])


@pytest.mark.parametrize(
    "header", ["mean_se", "Mean (s.e.)", "Mean ± SEM", "Mittel (Standardfehler)"]
)
def test_means_with_standard_errors_in_one_cell(header, fit):
    cells = [f"{m} ({s / n**0.5:.10f})" for m, s, n in MEANS[["mean1", "sd1", "n1"]].to_numpy()]
    sheet = MEANS.drop(columns=["mean1", "sd1"]).assign(**{header: cells})
    result = fit(sheet, f"--measure smd --mean1 '{header}'")[0]
    close(numbers(result), numbers(fit(MEANS, "--measure smd")[0]), 1e-8)
    assert [entry["kind"] for entry in result["record"]] == ["converted"]


def test_each_row_uses_the_best_that_it_has(fit):
    nan = np.nan
    sheet = MEANS.assign(
        mean1=[5.1, 6.2, nan, nan], sd1=[2.0, nan, nan, nan], sem=[9, 0.4, nan, nan]
    )
    sheet = sheet.assign(
        mid=[1, 1, 4, 5], q1=[0, 0, 3, nan], q3=[2, 2, 6, nan], lo=0, hi=[3, 3, nan, 9]
    )
    options = "--measure md --se1 sem --median1 mid --quartiles1 q1 q3 --range1 lo hi"
    result, err = fit(sheet, options)
    third = es.from_median(4, 50, q1=3, q3=6).iloc[0]
    fourth = es.from_median(5, 41, minimum=0, maximum=9).iloc[0]
    clean = MEANS.assign(
        mean1=[5.1, 6.2, third["mean"], fourth["mean"]], sd1=[2, 0.4 * 35**0.5, third.sd, fourth.sd]
    )
    close(numbers(result), numbers(fit(clean, "--measure md")[0]))
    assert "'sem', in row 'B'" in err and "'mid', in rows 'C', 'D'" in err


def test_medians_and_intervals_in_one_cell(fit):
    bare = MEANS.drop(columns=["mean1", "sd1"])
    found = fit(bare.assign(median_iqr="5 (3-8)"), "--measure md --mean1 median_iqr")[0]
    arm = es.from_median(5, bare.n1, q1=3, q3=8)
    close(
        numbers(found), numbers(fit(bare.assign(mean1=arm["mean"], sd1=arm.sd), "--measure md")[0])
    )
    sheet = bare.assign(**{"Mean (90% CI)": "5 (4 to 6)"})
    found = fit(sheet, "--measure md --mean1 'Mean (90% CI)'")[0]
    sd = bare.n1**0.5 / stats.t.ppf(0.95, bare.n1 - 1)
    close(numbers(found), numbers(fit(bare.assign(mean1=5, sd1=sd), "--measure md")[0]))


@pytest.mark.parametrize(
    ("sheet", "options", "status", "message"),
    [
        (
            MEANS.rename(columns={"sd1": "SEM1"}),
            "--measure md",
            2,
            r"\(for --sd1\)\.(?!.*mean 'SEM1).*--se1",
        ),
        (
            MEANS.rename(columns={"sd1": "IQR"}),
            "--measure md --sd1 IQR",
            0,
            "quartiles.*--quartiles1",
        ),
        (
            MEANS.rename(columns={"mean1": "Mediana"}),
            "--measure md --mean1 Mediana",
            0,
            "--median1",
        ),
        (
            MEANS.rename(columns={"sd1": "Std. Err."}),
            "'mean1 ~ 1' --var 'Std. Err.'",
            0,
            "use --se",
        ),
        (
            MEANS.assign(median_iqr="5 (3-8)"),
            "--measure ci --estimate median_iqr",
            2,
            "no confidence",
        ),
        (MEANS.assign(median="5 (3-8)"), "--measure md --median1 median", 2, "IQR or range"),
        (
            COUNTS.rename(columns={"events1": "dead_pct"}),
            "--measure or --events1 dead_pct",
            2,
            "not a count",
        ),
        (RATIOS.assign(se=0.2), "'hr ~ 1' --se se", 0, "hazard ratios.*--measure ratio-ci"),
        (
            RATIOS.rename(columns={"hr": "lnHR"}),
            "--measure ratio-ci --estimate lnHR",
            0,
            "--measure ci",
        ),
        (
            "other_level.csv",
            "--measure ratio-ci --estimate 'HR (90% CI)' --ci-alpha 0.05",
            0,
            "says 90%",
        ),
    ],
)
def test_a_header_that_contradicts_its_option(sheet, options, status, message, fit):
    assert re.search(message, fit(sheet, options, status)[1])


@pytest.mark.parametrize(
    "label", ["Pooled HR", "D+L pooled ES", "RE Model for All Studies", "Gesamt (n = 1234)"]
)
def test_a_pooled_row_is_left_out(label, fit):
    sheet = pd.read_csv(REFERENCE / "sheets/pooled_row.csv")
    sheet.iloc[-1, 0] = label
    result = fit(sheet, "--measure ratio-ci")[0]
    assert result["nobs"] == 5 and [entry["kind"] for entry in result["record"]] == ["dropped"]


def test_a_total_is_found_among_all_rows_before_some_are_chosen(fit):
    sheet = pd.concat([COUNTS, COUNTS.sum().to_frame().T.assign(study="Total (n = 1467)")])
    assert fit(sheet, "--measure or --where 'study!=Trial A'")[0]["nobs"] == 4


@pytest.mark.parametrize(
    ("where", "kept"),
    [
        (["n1>150"], "ACD"),
        (["n1 >= 147", "n1<196"], "BCD"),
        (["n1<=147"], "BE"),
        (["study!=trial a", "study!=Trial B"], "CDE"),
        (["row!=2"], "BCDE"),
        (["p<0.05=yes"], "ABE"),
    ],
)
def test_conditions(where, kept, tmp_path):
    sheet = COUNTS.assign(**{"p<0.05": ["yes", "yes", "no", "no", "yes"]})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    res = remeta.fit_file(tmp_path / "sheet.csv", measure="or", where=where)
    assert "".join(label[-1] for label in res.labels) == kept


@pytest.mark.parametrize("cell", ["see text", "999", "-1"])
@pytest.mark.parametrize("labels", [list("ABCDE"), list("AABBC"), None])
def test_the_advice_on_an_unusable_row_works(cell, labels, fit):
    sheet = COUNTS.astype(str).assign(study=labels)
    sheet.loc[4 if labels else 1, "events1"] = cell
    advice = fit(sheet, "--measure or", 2)[1].partition("without it, add ")[2].rstrip(".\n")
    assert fit(sheet, f"--measure or {advice}")[0]["nobs"] == 4


def test_a_shared_control_merged_split_and_kept(fit):
    sheet = pd.read_csv(REFERENCE / "sheets/shared_control.csv")
    merged = sheet.iloc[:5].copy()
    merged.loc[0, ["events1", "n1"]] = [78, 392]
    split = sheet.astype({"events2": float, "n2": float})
    split.loc[[0, 5], ["events2", "n2"]] = [9.5, 48.5]
    for choice, clean in (("merge", merged), ("split", split), ("keep", sheet)):
        found, err = fit(sheet, f"--measure or --shared-control {choice}")
        close(numbers(found), numbers(fit(clean, "--measure or --shared-control keep")[0]))
        assert ("Trial A low dose" in err) == (choice != "keep")
    assert fit(sheet, "--measure or --model mh --shared-control split")[0]["nobs"] == 6
    found, err = fit(sheet.assign(dose=range(6)), "'~ dose' --measure or --shared-control merge")
    assert found["nobs"] == 6 and "cannot be merged" in err


def test_merged_means_are_those_of_all_participants(fit):
    arms = np.split(np.random.default_rng(0).normal(5, 2, 60), [15, 40])
    rows = [[arm.mean(), len(arm), arm.std(ddof=1)] for arm in (*arms, np.concatenate(arms))]
    rows = pd.DataFrame(rows, columns=["mean1", "n1", "sd1"]).assign(
        study="E", mean2=3.3, sd2=1.7, n2=19
    )
    found = fit(pd.concat([MEANS, rows[:3]]), "--measure md --shared-control merge")[0]
    close(numbers(found), numbers(fit(pd.concat([MEANS, rows[3:]]), "--measure md")[0]))


def test_controls_that_agree_by_chance_pass(fit):
    random = np.random.default_rng(1)
    n = random.integers(20, 60, 200)
    sheet = {
        "events1": random.binomial(n, 0.4),
        "n1": n,
        "events2": random.binomial(n, 0.5),
        "n2": n,
    }
    assert fit(pd.DataFrame(sheet), "--measure or")[1] == ""


def test_an_exports_subgroups_use_their_own_rows(fit):
    result = fit("revman_web_applicability.csv", "--measure or --by Subgroup")[0]
    assert [group["nobs"] for group in result["groups"].values()] == [3, 3]
    printed(numbers(result["overall"]), *ODDS.split())
    assert result["between_groups"]["df"] == 1


def test_an_exports_estimates_are_checked(fit):
    sheet = (REFERENCE / "sheets/revman5_swapped.csv").read_text()
    assert "does not follow" not in fit(sheet, "--measure rr")[1]
    assert "arms in row 'Trial C'" in fit(sheet.replace("1.516944", "1.2"), "--measure rr")[1]


def test_an_export_of_estimates_loses_its_total(fit):
    rows = ["Comparison Number,Outcome Number,Name,Effect Estimate,CI Start,CI End"]
    own = pd.read_csv(REFERENCE / "sheets/pooled_row.csv").to_numpy()
    rows += [f"1,1,{name},{y},{low},{high}" for name, y, low, high in (own[-1], *own[:-1])]
    result = fit("\n".join(rows).replace("Pooled HR", "Death"), "--measure ratio-ci")[0]
    printed(numbers(result), "-0.1843", "0.0647")
