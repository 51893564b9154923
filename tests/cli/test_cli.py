import io
import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import EXPECTED, PEERS, close, fit_by

import remeta
from remeta.cli.main import main
from remeta.core.estimators import NAMED
from remeta.effect_sizes.measures import MEASURES
from remeta.inference.table import METHODS

MEAT = "meat.csv 'logRR ~ type' --var sigma2"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in remeta.datasets.names():
        remeta.datasets.load(name).to_csv(f"{name}.csv", index=False)

    def command(line, status=0):
        assert main(shlex.split(line)) == status, capsys.readouterr().err
        out, command.err = capsys.readouterr()
        return json.loads(out, parse_constant=pytest.fail) if "json" in line and not status else out

    return command


def test_the_module_prints_the_summary(run, res):
    printed = subprocess.check_output(
        [sys.executable, "-m", "remeta", *shlex.split(f"fit {MEAT} --penalty median")], text=True
    )
    assert printed == f"{res.summary()}\n"


def test_json_is_at_full_precision_and_names_its_method(run, res):
    found = run(f"fit {MEAT} --penalty median --format json --exp --test type --alternative larger")
    assert (found["estimator"], found["method"], found["pvalues"]["tau2"]) == (
        "median",
        "profile",
        None,
    )
    assert found["params"] == res.params.to_dict() and found["bse"] == res.bse.to_dict()
    close(list(found["conf_int"].values()), res.conf_int(method="profile"), 1e-14)
    close(found["exp"]["params"]["type[T.p]"], np.exp(res.params["type[T.p]"]))
    close(2 * found["test"]["pvalue"], found["pvalues"]["type[T.p]"])


@pytest.mark.parametrize("name", [name for name in NAMED if name != "genq"])
def test_every_estimator(run, res, name):
    close(
        list(run(f"fit {MEAT} --penalty {name} --format json")["params"].values()),
        fit_by(res.model, name).params,
    )


@pytest.mark.parametrize("method", METHODS)
def test_every_method(run, method):
    res = remeta.from_formula("y ~ 1", remeta.datasets.load("anesthesia"), var="sigma2").fit()
    line = f"fit anesthesia.csv 'y ~ 1' --var sigma2 --method {method} --reps 99 --seed 4"
    close(
        pd.read_csv(io.StringIO(run(f"{line} --format csv"))).pvalue[0],
        res.test("Intercept", method, reps=99, seed=4).pvalue,
    )
    assert METHODS[method].label.lower() in run(line).lower()


@pytest.mark.parametrize("name", MEASURES)
def test_every_measure(run, name):
    raw = pd.DataFrame(PEERS["raw"]).iloc[[0, 3, 6]]
    raw = raw.assign(
        time1=raw.n1,
        time2=raw.n2,
        events=raw.events1,
        n=raw.n1,
        estimate=[1.1, 1.5, 0.8],
        pvalue=0.2,
        o_e=[-2, 1, 3],
        o_e_var=[4, 5, 9],
        **dict.fromkeys(("mean", "after", "after1", "before2"), raw.mean1),
        **dict.fromkeys(("before", "before1", "after2"), raw.mean2),
        **dict.fromkeys(("r1", "r2", "reliability"), 0.6),
        **dict.fromkeys(("sd", "time", "items", "predictors"), 4),
    )
    raw.assign(lower=raw.estimate - 0.1, upper=raw.estimate + 0.1).rename(columns=str.upper).to_csv(
        "raw.csv", index=False
    )
    raw = pd.read_csv("raw.csv").rename(columns=str.lower)
    effects = MEASURES[name].compute(*(raw[column] for column in MEASURES[name].columns))
    found = run(f"fit raw.csv --measure {name} --penalty fixed --format json")
    close(found["params"]["Intercept"], np.average(effects.effect, weights=1 / effects["var"]))


def test_the_other_models_and_clusters(run, bcg):
    found = run("fit stroke.csv --measure md --model bivariate --jacobian --format json")
    close(list(found["params"].values()), EXPECTED["stroke_bivariate"]["jacobian"]["params"], 1e-5)
    assert (
        round(run("fit open_education.csv 'd ~ grade' --model stabilized --format json")["rss"], 3)
        == 27.742
    )
    bcg.assign(se=bcg["var"] ** 0.5).to_csv("effects.csv", index=False)
    res = remeta.from_formula("effect ~ ablat", bcg, var="var").fit(
        cov_type="cluster", cov_kwds={"groups": "author"}
    )
    close(
        run("fit effects.csv --se se 'effect ~ ablat' --cluster author --format json")["pvalues"][
            "ablat"
        ],
        res.pvalues["ablat"],
    )


def test_one_fit_per_group(run, meat):
    meat.loc[0, "type"] = "=cmd()"
    meat.to_csv("meat.csv", index=False)
    line = "fit meat.csv 'logRR ~ 1' --var sigma2 --by type"
    groups = run(f"{line} --format json --forest f.png")["groups"]
    close(
        groups["p"]["tau2"],
        remeta.from_formula("logRR ~ 1", meat[meat.type == "p"], var="sigma2").fit().tau2,
    )
    assert "Too few" in groups["=cmd()"]["status"] and "=cmd()" in run.err
    assert run(f"{line} --format csv").splitlines()[1].startswith("'=cmd(),")
    assert run(line).count("Random-effects") == 2 + 1  # and the overall fit


@pytest.mark.parametrize(
    "formula",
    [
        "log RR ~ meat type",
        "LOG_RR ~ Meat_Type",
        "`log rr` ~ C(`Meat type`)",
        "Q('Log RR') ~ class",
    ],
)
def test_names_in_any_case_and_with_spaces(run, meat, res, formula):
    meat.set_axis(["Log RR", "Var (log)", "Meat type"], axis=1).assign(
        Class=meat.type, p=["<0.01", "0.2"] * 8
    ).to_csv("named.csv", index=False)
    found = run(f"fit named.csv \"{formula}\" --var 'var (LOG)' --penalty median --format json")
    close(list(found["params"].values()), res.params)


def test_nothing_from_a_file_is_evaluated(run, meat):
    attack = "__import__('os').mkdir('ran')"
    meat.assign(type=meat.type.replace({"p": attack}), **{attack: np.arange(16)}).to_csv(
        "meat.csv", index=False
    )
    assert (
        len(run(f'fit meat.csv "logRR ~ type + `{attack}`" --var sigma2 --format json')["params"])
        == 4
    )
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "COMMAND"),
        ("fit none.csv 'y ~ 1' --var v", "none.csv: No such file"),
        ("fit . 'y ~ 1' --var v", "directory"),
        ("fit meat.csv --var sigma2", "formula"),
        ("fit meat.csv 'logRR ~ 1'", "exactly one of --var"),
        ("fit meat.csv 'logRR ~ tipe' --var sigma2", "Did you mean 'type'"),
        ("fit meat.csv 'logRR ~ 1' --var logRR", "rows 2, 6"),
        ("fit meat.csv 'logRR ~ 1' --var type", "text"),
        ("fit bcg.csv --measure or", "--events1"),
        ("fit stroke.csv --measure md --exp", "logarithms"),
        ("fit stroke.csv --measure md --model bivariate --penalty ml", "--penalty has no use"),
        (f"fit {MEAT} --alpha 95", "alpha"),
        (f"fit {MEAT} --penalty medain", "Did you mean 'median'"),
        (f"fit {MEAT} --method noma", "without moderators"),
        (f"fit {MEAT} --lam 2", "--penalty ridge"),
        (f"fit {MEAT} --colour red", "unrecognized"),
        (f"fit {MEAT} --forest plot.doc", "'png'"),
        (f"fit {MEAT} --forest nowhere/plot.png", "folder"),
        (f"fit {MEAT} --forest f.png --report r.html --test nothing", "cannot be read"),
        (f"compare {MEAT} --seed -1", "seed"),
        ("datasets beef", "Choose from"),
    ],
)
def test_a_mistake_gives_one_message_and_status_2(run, line, message):
    before = set(os.listdir())
    assert run(line, status=2) == ""
    assert run.err.startswith("remeta: error: ") and message in run.err and run.err.count("\n") == 1
    assert set(os.listdir()) == before


def test_files_are_never_written_over_the_input_or_in_part(run, monkeypatch):
    os.link("meat.csv", "link.svg")
    run(f"fit {MEAT} --forest link.svg", status=2)
    assert "input file" in run.err
    run(f"fit {MEAT} --forest f.pdf")
    run(f"fit {MEAT} --forest f.pdf")
    assert "replaced f.pdf" in run.err
    before = {path: path.read_bytes() for path in Path().iterdir()}

    def full(path, content):
        with path.open("wb") as file:
            file.write(content[:10])
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    run(f"fit {MEAT} --forest f.pdf", status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_compare_calibrate_and_datasets(run):
    res = remeta.from_formula("logRR ~ type", remeta.datasets.load("meat"), var="sigma2").fit()
    for name, expected in (
        ("compare", remeta.compare_methods(res, reps=50, seed=0)),
        ("calibrate", remeta.calibrate(res, 50, 0)),
    ):
        pd.testing.assert_frame_equal(
            pd.read_csv(io.StringIO(run(f"{name} {MEAT} --reps 50 --format csv"))), expected
        )
        assert len(run(f"{name} {MEAT} --reps 50 --format json")["rows"]) == len(expected)
        assert "ML, Skovgaard" in run(f"{name} {MEAT} --reps 50")
    assert "Larsson" in run("datasets") and run("datasets bcg") == Path("bcg.csv").read_text()


@pytest.mark.parametrize(
    ("line", "words"),
    [("--version", remeta.__version__), ("--help", "examples"), ("fit --help", "Python code")],
)
def test_help_and_version(line, words, capsys):
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    assert words in capsys.readouterr().out


def test_a_report_from_raw_counts_says_what_was_done(run):
    Path("raw.csv").write_text(
        "Study;E1;N1;E2;N2\nA;0;20;3;20\nB;4;30;9;31\n;5;44;6;40\nD;NR;9;1;9\n"
    )
    run(
        "fit raw.csv --measure or --events1 e1 --events2 e2 --labels study --exp --reps 50 "
        "--report r.html"
    )
    page = Path("r.html").read_text(encoding="utf-8")
    for words in (
        "log odds ratio from 3 studies",
        "0.5 was added",
        "Dropped row &#39;D&#39;",
        "remeta fit raw.csv",
    ):
        assert words in page
