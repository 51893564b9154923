"""Marginal means against emmeans, and the plots and reports that show them."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close

import remeta
from remeta.cli.main import main

PEER = json.loads((REFERENCE / "moderators.json").read_text())
WRITING = pd.DataFrame(PEER["tables"]["writing"])
LIMITS = ["estimate", "ci_lower", "ci_upper", "pi_lower", "pi_upper"]


def fit(rhs, data=WRITING, **options):
    return remeta.from_formula(f"y ~ {rhs}", data, var="v", **options).fit()


@pytest.mark.parametrize("case", PEER["means"], ids=lambda case: case["rhs"])
def test_means_and_differences_agree_with_emmeans(case):
    res = fit(case["rhs"])
    options = {"at": case["at"] or None, "weights": case["weights"], "method": "knapp-hartung"}
    expected = pd.DataFrame(case["means"]).set_index(case["term"])
    found = res.marginal_means(case["term"], **options).loc[expected.index]
    close(found[LIMITS[:3]], expected[["emmean", "lower.CL", "upper.CL"]], 0, 1e-8)
    # emmeans varies the first factor fastest.
    pairs = res.pairwise_differences(case["term"][::-1], **options)
    expected = pd.DataFrame(case["pairs"])[["estimate", "SE", "p.value"]]
    close(pairs[["estimate", "se", "pvalue_adjusted"]], expected, 0, 1e-8)


@pytest.mark.parametrize("method", ["wald", "knapp-hartung", "profile", "skovgaard", "integrated"])
def test_a_named_method_gives_its_own_predictions(method):
    res = fit("meta + length")
    new = pd.DataFrame({"meta": ["no", "yes"], "length": WRITING.length.mean()})
    expected = res.get_prediction(new, method=method).summary_frame(transform=np.exp)
    close(res.marginal_means("meta", method=method, transform=np.exp)[LIMITS], expected)


def test_terms_by_any_name_and_counts_of_studies_and_effects():
    data = WRITING.assign(paper=np.arange(len(WRITING)) // 3, row=WRITING.index, n=WRITING.year % 2)
    res = fit("C(n) + meta + length", data, random="paper/row")
    table = res.marginal_means("n:meta", method="satterthwaite")
    close(table, res.marginal_means(["C(n)", "meta"], method="satterthwaite"))
    close(table[["studies", "effects"]], data.groupby(["n", "meta"]).paper.agg(["nunique", "size"]))
    assert list(res.marginal_means("length").index) == list(data.length.quantile(np.arange(5) / 4))


def test_proportional_weights_give_the_mean_fitted_value():
    res = fit("grade + meta * feedback + length")
    close(res.marginal_means(weights="proportional").estimate, res.fittedvalues.mean())


def test_many_factors_need_no_whole_grid():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.choice(list("abcde"), (300, 14))).add_prefix("f")
    res = fit(" + ".join(data), data.assign(y=rng.normal(size=300), v=1.0))
    expected = res.params["Intercept"] + res.fe_params.iloc[5:].sum() / 5
    close(res.marginal_means("f0", method="wald").estimate["a"], expected)


@pytest.mark.parametrize(
    ("rhs", "term", "at", "message"),
    [
        ("grade", "grad", None, "Did you mean 'grade'"),
        ("grade", "grade", {"grade": "e"}, "grade = 'e' cannot be estimated"),
        ("grade", "grade", {"year": 1}, "'year' in at= is not a moderator"),
        ("bs(length, df=4)", "length", [3, 99], "length = 99 cannot be estimated"),
        ("np.log(length)", "length", [-1, 2], "at -1 cannot be estimated"),
        ("C(grade + meta)", "grade:meta", None, "grade = c, meta = yes cannot be estimated"),
    ],
)
def test_refusals(rhs, term, at, message):
    data = WRITING[(WRITING.grade != "c") | (WRITING.meta != "yes")]
    with pytest.raises(remeta.DataError, match=message):
        fit(rhs, data).marginal_means(term, at=at)


def test_the_orchard_shows_each_level_s_effects_and_its_mean():
    res = fit("grade + length", WRITING.replace({"grade": {"a": "$x^$"}}))
    ax = remeta.plot_orchard(res, transform=np.exp).axes[0]
    ax.figure.canvas.draw()
    table = res.marginal_means("grade", transform=np.exp)
    assert [label.get_text() for label in ax.get_yticklabels()] == list(table.index)
    swarm = ax.collections[1]
    rows = WRITING[WRITING.grade == "b"]
    close(swarm.get_offsets()[:, 0], np.exp(rows.y))
    close(swarm.get_sizes() / swarm.get_sizes()[0], np.sqrt(rows.v.iloc[0] / rows.v))
    for lines, limits in zip(ax.collections[4:6], (LIMITS[1:3], LIMITS[3:]), strict=True):
        close(np.array(lines.get_segments())[:, :, 0], table[limits])
    assert ax.get_xscale() == "log"


def test_the_caterpillar_is_in_order():
    close(remeta.plot_caterpillar(fit("1")).axes[0].lines[0].get_xdata(), np.sort(WRITING.y))


def test_a_long_report_has_these_plots_for_the_forest(tmp_path):
    res = fit("grade", pd.concat([WRITING] * 8, ignore_index=True))
    page = remeta.write_report(res, tmp_path / "r.html", coverage_reps=0).read_text("utf-8")
    assert 'alt="Orchard plot for grade"' in page and 'alt="Caterpillar plot"' in page
    assert 'alt="Forest plot"' not in page


def test_the_command_and_a_plan(tmp_path, capsys):
    WRITING.rename(columns={"grade": "School grade"}).to_csv(
        file := tmp_path / "w.csv", index=False
    )
    formula = "y ~ `School grade` + length"
    options = ["--var=v", "--means=School grade", "--at=length=4", f"--orchard={tmp_path}/o.png"]
    assert not main(["fit", str(file), formula, *options, "--format=json"])
    printed = json.loads(capsys.readouterr().out)["marginal_means"]["School_grade"]
    expected = fit("grade + length").marginal_means("grade", at={"length": 4})
    close(pd.DataFrame(printed["means"])[LIMITS], expected[LIMITS])
    assert len(printed["differences"]) == 6 and (tmp_path / "o.png").exists()
    outcome = {"name": "Grades", "formula": formula, "var": "v", "means": "School grade"}
    folder = remeta.run_review({"file": str(file), "outcome": [outcome]}).write(tmp_path / "out")
    assert "Marginal means by School_grade" in (folder / "report.html").read_text("utf-8")
    assert any("orchard" in figure.name for figure in (folder / "figures").iterdir())
    with pytest.raises(remeta.DataError, match="Did you mean 'length'"):
        remeta.run_review({"file": str(file), "outcome": [outcome | {"means": "lenght"}]})
