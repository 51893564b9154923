"""One path from a sheet to a figure, for Python and for the command line."""

import dataclasses
import inspect
import json
import pickle
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from helpers import close

import remeta
from remeta.cli.flags import as_flags, flag
from remeta.cli.main import main
from remeta.document.blocks import Picture, References
from remeta.effect_sizes.measures import COLUMNS
from remeta.inference.base import Draws
from remeta.messages import Option
from remeta.report.compose import compose
from remeta.report.context import ReportContext
from remeta.request import Request, all_options
from remeta.results.protocols.fit import Fit
from remeta.results.table import Table

ARMS = {"events1": "tpos", "nonevents1": "tneg", "events2": "cpos", "nonevents2": "cneg"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in remeta.datasets.names():
        remeta.datasets.load(name).to_csv(f"{name}.csv", index=False)


def line(file, formula, options):
    flags = (as_flags(Option(name, value)) for name, value in options.items())
    return ["fit", file, *filter(None, [formula]), *shlex.split(" ".join(flags))]


def words(figure):
    return [text.get_text() for text in figure.axes[0].texts] + [figure.axes[0].get_xlabel()]


@pytest.mark.parametrize(
    ("file", "formula", "options"),
    [
        ("bcg.csv", None, {"measure": "rr", **ARMS, "natural": True, "by": "alloc", "alpha": 0.1}),
        ("meat.csv", "logRR ~ type", {"var": "sigma2", "penalty": "median", "test": "type"}),
        ("meat.csv", "logRR ~ 1", {"var": "sigma2", "where": "type=p", "tau_prior": "uniform:2"}),
        ("schools.csv", "effect ~ 1", {"var": "var", "random": "district/school", "rho": 0.2}),
        ("catheters.csv", None, {"measure": "or", "model": "mh", "exp": True}),
    ],
)
def test_python_and_the_command_line_agree(file, formula, options, capsys):
    analysis = remeta.fit_file(file, formula, **options).analysis
    assert main(line(file, formula, options)) == 0
    assert capsys.readouterr().out == str(analysis)
    assert main([*line(file, formula, options), "--format", "json"]) == 0
    same = json.dumps(analysis.to_dict(), indent=2).replace("NaN", "null")
    assert capsys.readouterr().out == same + "\n"


def test_a_plot_needs_nothing_but_the_fit():
    options = {"measure": "rr", **ARMS, "natural": True, "labels": "year", "order": "ablat"}
    options |= {"arms": ["Vaccine", "Control"], "favours": ["vaccine", "control"], "alpha": 0.1}
    with pytest.warns(remeta.DataWarning, match="repeat"):
        res = remeta.fit_file("bcg.csv", **options, forest="by-option.png")
    figure = remeta.plot_forest(res)
    assert {"Vaccine", "Risk ratio", "Risk ratio [90% CI]", "Favours vaccine"} <= set(words(figure))
    assert figure.axes[0].get_xscale() == "log"
    assert main(line("bcg.csv", None, {**options, "forest": "by-flag.png"})) == 0
    with open("by-option.png", "rb") as first, open("by-flag.png", "rb") as second:
        assert first.read() == second.read()
    assert "Risk ratio" in words(remeta.plot_forest(remeta.leave_one_out(res)))
    assert remeta.plot_funnel(res).axes[0].get_xlabel() == "Risk ratio"
    assert "Log risk ratio" in words(remeta.plot_forest(res, transform=False))
    assert "Risk ratio [95% CI]" in words(remeta.plot_forest(res, alpha=0.05))


def test_summaries_follow_the_fit_and_numbers_stay_on_the_model_s_scale(bcg):
    res = remeta.fit_file("bcg.csv", measure="rr", **ARMS, natural=True, method="integrated")
    plain = remeta.from_formula("effect ~ 1", bcg, var="var").fit()
    scale = remeta.effect_sizes.NaturalScale("rr")
    assert str(res.summary()) == str(plain.summary("integrated", transform=scale))
    close(res.summary_frame(), plain.summary_frame(method="integrated"), nan=True)
    close(res.arms["Arm 2"]["Total"], bcg.cpos + bcg.cneg)
    assert res.model.fit("median").effect_scale == res.effect_scale
    assert remeta.trim_and_fill(res).effect_scale == res.effect_scale


def test_a_table_keeps_its_labels_its_levels_and_its_other_columns(bcg):
    table = bcg.set_index("study").assign(C=1.0, note="see text")
    table["alloc"] = pd.Categorical(table.alloc, ["systematic", "random", "alternate"])
    before = table.copy()
    res = remeta.fit_file(table, "effect ~ C(alloc)", var="var")
    plain = remeta.from_formula("effect ~ C(alloc)", table.drop(columns="C"), var="var").fit()
    pd.testing.assert_series_equal(res.params, plain.params)
    assert list(res.labels) == list(bcg.study)
    close(remeta.cumulative(res, "year").tau2, remeta.cumulative(plain, "year").tau2, nan=True)
    pd.testing.assert_frame_equal(table, before)


def test_each_option_is_a_flag_a_keyword_and_an_entry_of_the_docstring(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    flags = set(re.findall(r"--[\w-]+", capsys.readouterr().out))
    names = [row.name for row in all_options()]
    assert set(COLUMNS) <= set(names) and set(map(flag, names)) <= flags
    assert set(inspect.signature(remeta.fit_file).parameters) == {
        *names,
        "path_or_frame",
        "formula",
    }
    assert all(f"\n{name} : " in remeta.fit_file.__doc__ for name in names)
    with pytest.raises(dataclasses.FrozenInstanceError):
        Request().alpha = 0.1


@pytest.mark.parametrize(
    ("options", "as_keyword", "as_flag"),
    [
        ({"lam": 2.0}, "lam= goes with penalty='ridge'", "--lam goes with --penalty ridge"),
        ({"method": "noma"}, "Use method='profile'", "Use --method profile"),
        ({"max_coefficients": 1}, "raise max_coefficients=", "raise --max-coefficients"),
        ({"sheet": "A"}, "Leave out sheet=", "Leave out --sheet"),
    ],
)
def test_each_front_end_spells_an_error_its_own_way(options, as_keyword, as_flag, capsys):
    options = {"var": "sigma2", **options}
    with pytest.raises(remeta.DataError, match=as_keyword) as caught:
        remeta.fit_file("meat.csv", "logRR ~ type", **options)
    assert main(line("meat.csv", "logRR ~ type", options)) == 2
    assert as_flag in capsys.readouterr().err and "--" not in str(caught.value)
    assert pickle.loads(pickle.dumps(caught.value)).options == caught.value.options != []


def test_a_warning_holds_its_options():
    with pytest.warns(remeta.DataWarning, match="model='exact'") as caught:
        remeta.fit_file("catheters.csv", measure="or")
    assert (
        caught[0].message.options == [Option("model", "exact")] and caught[0].filename == __file__
    )


@pytest.mark.parametrize("name", ["cov_type", "double_zero", "mantel_haenszel", "alpha=0.1"])
def test_a_user_s_column_is_never_taken_for_an_option(name, meat, capsys):
    meat.rename(columns={"type": name}).to_csv("meat.csv", index=False)
    assert main(["fit", "meat.csv", "logRR ~ 1", "--var", "nothing"]) == 2
    assert repr(name) in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mesure": "rr"}, "Did you mean 'measure'"),
        ({"measure": "odds"}, "Unknown measure"),
        ({"var": [0.1, 0.2]}, "var= takes text"),
        ({"var": "sigma2", "alpha": "5%"}, "alpha= takes a number"),
        ({"var": "sigma2", "favours": "drug"}, "two names"),
    ],
)
def test_a_wrong_keyword_is_named(options, message):
    with pytest.raises(remeta.DataError, match=message):
        remeta.fit_file("meat.csv", "logRR ~ 1", **options)


def test_the_report_is_a_document_of_numbers_and_cites_only_what_it_used(meat):
    res = remeta.from_formula(
        "logRR ~ Q('Noma 2011')", meat.assign(**{"Noma 2011": np.arange(16)}), var="sigma2"
    ).fit()
    fit = Fit.of(res, "The test")
    draws = Draws(20, 0)
    document = compose(
        ReportContext(fit, fit.coefficients(None, 0.05, draws), draws, coverage_reps=5), "T"
    )
    blocks = [block for section in document.sections for block in section.blocks]
    table = next(b for b in blocks if isinstance(b, Table) and b.title.endswith("report this"))
    assert table.rows[1][-1].value == res.conf_int(method="profile").iloc[1, 1]
    assert any(isinstance(block, Picture) and block.figure.axes for block in blocks)
    (references,) = (block.entries for block in blocks if isinstance(block, References))
    assert "Kosmidis" in str(references) and "Noma" not in str(references)
