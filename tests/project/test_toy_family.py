"""A family that is defined here alone reaches every front end.

docs/architecture.md shows the part between the markers.
"""

import io
import json
import re
from pathlib import Path

import pytest
from helpers import close

from remeta.cli.main import main
from remeta.family import FAMILIES, register

# isort: split
# start of the family
from dataclasses import dataclass

import numpy as np
import pandas as pd

import remeta
from remeta.effect_sizes import Scale
from remeta.family import Family, SheetRules
from remeta.inputs.studies import Clusters
from remeta.options import Options, option
from remeta.results.presentation import Presentation
from remeta.results.protocols.estimands import Estimand
from remeta.results.protocols.study_rows import StudyRows
from remeta.sheets.fitting import as_requested

COLUMNS = ("mean", "sd", "n")


@dataclass(frozen=True, kw_only=True)
class SpreadOptions(Options):
    """The mean and the spread."""

    unbiased_sd: bool | None = option("correct the small-sample bias of each log SD", "switch")


class TwoRowsEach(StudyRows):
    """The rows are every study's mean, and then every study's log SD."""

    def units(self, cluster=None):
        count = self.fit.results.nobs
        return Clusters(np.tile(np.arange(count), 2), list(self.fit.studies.names[:count]))


class SpreadResults(remeta.RandomEffectsResults):
    _protocols = (TwoRowsEach,)

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.nobs //= 2


class SpreadModel(remeta.RandomEffectsMetaRegression):
    _kind = "spread"
    _results_class = SpreadResults


def fit_spread(sheet, request):
    """Pool the means and the log SDs, which are independent in normal samples."""
    mean, sd, n = (sheet.columns[name].to_numpy() for name in COLUMNS)
    log_sd = np.log(sd) + bool(request.own(SpreadOptions).unbiased_sd) / (2 * (n - 1))
    model = SpreadModel(
        np.r_[mean, log_sd],
        pd.DataFrame(np.eye(2).repeat(len(n), axis=0), columns=["mean", "log_sd"]),
        var=np.r_[sd**2 / n, 1 / (2 * (n - 1))],
        labels=np.tile(sheet.data.index, 2),
    )
    model._presentation = as_requested(Presentation(Scale(null=None)), request)
    return model.fit_fixed()


def mean_and_sd(fit):
    scales = {
        "Mean": Scale(null=None, effect="mean"),
        "SD": Scale(transform=np.exp, null=None, effect="log standard deviation"),
    }
    effects, var = fit.studies.y.reshape(2, -1), fit.model.var.reshape(2, -1)
    return [
        Estimand(name, np.eye(2)[j], scale, effects[j], var[j])
        for j, (name, scale) in enumerate(scales.items())
    ]


SPREAD = Family(
    name="spread",
    kind="spread",
    summary="the common mean and standard deviation of single groups",
    model=SpreadModel,
    options=SpreadOptions,
    sheet=SheetRules(columns=COLUMNS, implied=COLUMNS, refuses=("null",), fit=fit_spread),
    refusal=" is not for the mean with the spread. Fit either by itself.",
    estimands=mean_and_sd,
)
# end of the family

GROUPS = pd.DataFrame(
    {
        "Study": ["Ash", "Birch", "Cedar", "Elm"],
        "mean": [52.0, 49.5, 50.8, 51.1],
        "sd": [9.0, 11.5, 10.2, 8.4],
        "n": [40, 25, 60, 33],
    }
)


def by_hand(unbiased=False):
    """The estimate and Wald limits of the mean, and of the SD."""
    mean, sd, n = GROUPS["mean"], GROUPS["sd"], GROUPS["n"]
    parts = (mean, n / sd**2), (np.log(sd) + unbiased / (2 * (n - 1)), 2 * (n - 1))
    z = np.array([0, -1.959963984540054, 1.959963984540054])
    of_mean, of_sd = (np.average(y, weights=w) + z / np.sqrt(w.sum()) for y, w in parts)
    return np.array([of_mean, np.exp(of_sd)])


@pytest.fixture(autouse=True)
def registered(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    GROUPS.to_csv("groups.csv", index=False)
    register(SPREAD)
    yield
    del FAMILIES["spread"]


def run(capsys, *options):
    assert main(["fit", "groups.csv", "--model", "spread", *options]) == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("unbiased", [False, True])
def test_the_command_line_gives_each_estimand_on_its_own_scale(capsys, unbiased):
    own = ["--unbiased-sd"] * unbiased
    limits = ["estimate", "ci_lower", "ci_upper"]
    entries = json.loads(run(capsys, *own, "--format", "json"))
    assert (entries["model"], entries["nobs"]) == ("spread", 4)
    close(pd.DataFrame(entries["estimands"]).loc[limits].T.astype(float), by_hand(unbiased))
    frame = pd.read_csv(io.StringIO(run(capsys, *own, "--format", "csv")), index_col="term")
    close(frame.loc[["Mean", "SD"], limits], by_hand(unbiased))
    assert re.search(rf"\nSD +{by_hand(unbiased)[1, 0]:.4f}", run(capsys, *own))


def test_the_help_lists_the_family_and_its_option(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    printed = capsys.readouterr().out
    assert SPREAD.summary in printed and "The mean and the spread:\n  --unbiased-sd" in printed


def test_options_and_abilities_that_it_lacks_are_refused():
    with pytest.raises(remeta.DataError, match="unbiased_sd= has no use with model='random'"):
        remeta.fit_file(GROUPS, measure="mean", unbiased_sd=True)
    with pytest.raises(remeta.DataError, match="steps= has no use with model='spread'"):
        remeta.fit_file(GROUPS, model="spread", steps=0.05)
    with pytest.raises(remeta.DataError, match="model='spread' takes no moderators"):
        remeta.fit_file(GROUPS, "~ n", model="spread")
    res = remeta.fit_file(GROUPS, model="spread")
    for function in (remeta.plot_funnel, remeta.leave_one_out, remeta.calibrate, remeta.pet_peese):
        with pytest.raises(remeta.DataError, match=f"{function.__name__}{SPREAD.refusal}"):
            function(res)


def test_the_forest_plot_has_a_panel_for_each_estimand(capsys):
    of_mean, of_sd = remeta.plot_forest(remeta.fit_file(GROUPS, model="spread")).axes
    assert (of_mean.get_xscale(), of_sd.get_xscale()) == ("linear", "log")
    for ax, pooled in zip((of_mean, of_sd), by_hand(), strict=True):
        words = [text.get_text() for text in ax.texts]
        assert {*GROUPS["Study"], "Pooled"} <= set(words)
        diamond = ax.patches[-1].get_xy()[:, 0]
        close([diamond.min(), diamond.max()], pooled[1:])
    run(capsys, "--forest", "forest.png")
    assert Path("forest.png").read_bytes().startswith(b"\x89PNG")


def test_the_report_opens_with_both_estimands(capsys):
    run(capsys, "--report", "report.html")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "from 4 studies: mean {:.2f} ({:.2f} to {:.2f}); ".format(*by_hand()[0]) in page
    assert "; SD {:.2f} ({:.2f} to {:.1f}).".format(*by_hand()[1]) in page
    assert "We analysed the mean and the log standard deviation from 4 studies" in page
    assert 'alt="Forest plot"' in page and "Not shown" not in page


def test_a_review_has_a_line_for_each_estimand(tmp_path):
    outcome = {"name": "Weight", "file": "groups.csv", "model": "spread", "unbiased-sd": True}
    review = remeta.run_review({"outcome": [outcome]})
    findings = review.findings
    assert findings["measure"].tolist() == ["mean", "standard deviation"]
    assert findings["studies"].tolist() == [4, 4] and not review.failures
    close(findings[["estimate", "ci_lower", "ci_upper"]], by_hand(unbiased=True))
    folder = review.write(tmp_path / "review")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "Weight: Mean" in page and "Weight: SD" in page and "Not shown" not in page
    assert (folder / "figures" / "01-weight-forest.pdf").exists()
    close(remeta.run_review(folder / "plan.toml").findings["estimate"], findings["estimate"])


def test_its_results_are_saved_and_loaded():
    res = remeta.fit_file(GROUPS, model="spread")
    res.save("spread.pickle")
    assert str(remeta.load("spread.pickle").summary()) == str(res.summary())


def test_no_two_families_have_one_name():
    with pytest.raises(remeta.DataError, match="Choose another"):
        register(SPREAD)
