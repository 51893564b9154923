import io
import itertools
import subprocess
import sys

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import Model, anesthesia_model, close, simulate
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

import remeta
from remeta.cli.main import main

LABELS = ["W" * 60, "Müller & Łódź", r"$5_a$ \frac{", "_private", "$", "<script>--></svg>"]


def texts(figure):
    return [text.get_text() for text in figure.axes[0].texts]


def diamonds(figure, kind):
    """(lower, centre, upper) of each."""
    return [patch.get_xy()[:3, 0] for patch in figure.axes[0].patches if patch.get_gid() == kind]


def assert_tidy(figure):
    """No text overlaps another, or leaves the figure."""
    canvas, ax = FigureCanvasAgg(figure), figure.axes[0]
    canvas.draw()
    outer = figure.get_tightbbox(canvas.get_renderer())
    assert (
        outer.x0 >= 0
        and outer.y0 >= 0
        and outer.x1 <= figure.get_figwidth()
        and outer.y1 <= figure.get_figheight()
    )
    boxes = [
        text.get_window_extent() for text in (*ax.texts, *ax.get_xticklabels(), ax.xaxis.label)
    ]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    return boxes[: len(ax.texts)]


@pytest.mark.parametrize("k", [2, 16, 150])
def test_the_forest_is_tidy_with_awkward_labels_and_a_dropped_row(k):
    y, var, _ = simulate(k, k + 1)
    data = pd.DataFrame({"y": y, "v": var, "s": np.resize(LABELS, k + 1), "n": np.arange(k + 1)})
    data.loc[1, "y"] = np.nan
    with pytest.warns(remeta.DataWarning):
        res = remeta.from_formula("y ~ 1", data, var="v", labels="s").fit()
    figure = remeta.plot_forest(res, columns={"$n_": "n"}, methods=["wald", "profile"])
    ax, boxes = figure.axes[0], assert_tidy(figure)
    left, right = ax.transData.transform([(end, 0) for end in ax.spines["bottom"].get_bounds()])[
        :, 0
    ]
    assert all(box.x1 < left or box.x0 > right for box in boxes)
    rows = {}
    for text in ax.texts:
        rows.setdefault(text.get_position()[1], []).append(text.get_text())
    assert rows[2][:2] == [LABELS[2], "2"] and rows[2][2].startswith(
        f"{y[2]:.2f}".replace("-", "−")
    )
    svg = io.StringIO()
    figure.savefig(svg, format="svg")
    assert "<script" not in svg.getvalue()


@pytest.mark.parametrize(
    ("method", "name"), [(None, "profile likelihood ratio"), ("skovgaard", "Skovgaard")]
)
def test_the_diamond_is_the_summarys_interval(bcg, method, name):
    res = remeta.from_formula("effect ~ 1", bcg, var="var").fit()
    figure = remeta.plot_forest(res, method=method, transform=np.exp, by="alloc", xlim=(0.05, 3))
    columns = ["ci_lower", "estimate", "ci_upper"]
    close(diamonds(figure, "pooled"), res.summary_frame(method=method, transform=np.exp)[columns])
    groups = remeta.subgroups(res, "alloc", method=method or "profile", transform=np.exp)
    close(diamonds(figure, "group"), groups[columns].clip(0.05, 3))
    assert {f"Pooled (REML, {name})", "Prediction interval (integrated)", "100.0%"} <= set(
        texts(figure)
    )
    assert figure.axes[0].get_xscale() == "log"
    assert any(line.get_gid() == "arrow" for line in figure.axes[0].lines)
    assert_tidy(figure)


def test_with_moderators_the_forest_shows_fitted_values(res):
    figure = remeta.plot_forest(res, methods=True)
    assert not diamonds(figure, "pooled") and "0.11 [−0.05, 0.27]" in texts(figure)
    close(np.array(diamonds(figure, "fitted"))[:, 1], res.fittedvalues)


def test_profile_curves_cross_at_the_limits(res):
    for name in ("type[T.p]", "tau2"):
        lines = remeta.plot_profile(res, name).axes[0].lines
        for line, penalty in zip(lines, ("ml", "reml", "median"), strict=False):
            limits = res.model.fit(penalty).conf_int(method="profile").loc[name]
            close(np.interp(limits, *line.get_data()), 3.8415, 2e-3)


def test_the_funnel_marks_filled_studies(bcg):
    filled = remeta.trim_and_fill(remeta.from_formula("effect ~ 1", bcg, var="var").fit())
    lines = {
        line.get_label(): line.get_xydata() for line in remeta.plot_funnel(filled).axes[0].lines
    }
    close(
        np.vstack([lines["Study"], lines["Filled"]]).T, [filled.model.endog, filled.model.var**0.5]
    )
    assert len(lines["Filled"]) == 1


def test_the_bubble_plot_follows_the_predictions(bcg):
    res = remeta.from_formula("effect ~ np.log(ablat) + year", bcg, var="var").fit()
    fit, lower, _ = remeta.plot_bubble(res, "ablat", method="wald").axes[0].lines
    expected = res.get_prediction(
        {"ablat": fit.get_xdata(), "year": bcg.year.mean()}, method="integrated"
    ).summary_frame()
    close([fit.get_ydata(), lower.get_ydata()], expected[["mean", "obs_ci_lower"]].T)


def test_the_ridge_plots_show_the_tuning():
    res = anesthesia_model().fit("ridge")
    close(remeta.plot_ridge_loss(res).axes[0].lines[1].get_ydata(), res.tuning.losses)
    ends = remeta.plot_ridge_path(res).axes[0].lines[1].get_ydata()[[0, -1]]
    close(ends, [res.model.fit("ml").params.iloc[0], res.model.fit_fixed().params.iloc[0]])


def every_plot():
    y, var, x = simulate(1, 6, 2, tau2=1)
    plain = Model(pd.Series(y, LABELS, name="$y_"), var=var)
    sloped = remeta.from_formula("y ~ g", {"y": y, "g": ["$a_$", r"$\b"] * 3}, var=var).fit()
    ridge, res = plain.fit("ridge"), plain.fit()
    curves = remeta.simulation.run([remeta.simulation.TwoArm(k) for k in (4, 8)], reps=20, seed=1)
    yield from (
        (f, res)
        for f in (
            remeta.plot_forest,
            remeta.plot_funnel,
            remeta.plot_joint_region,
            remeta.plot_residuals,
            remeta.plot_influence,
        )
    )
    yield from (
        (remeta.plot_ridge_loss, ridge),
        (remeta.plot_ridge_path, ridge),
        (remeta.plot_coverage, curves),
    )
    yield from (
        (remeta.plot_bubble, sloped),
        (remeta.plot_profile, sloped),
        (remeta.plot_coverage, remeta.calibrate(res, 20, 1)),
    )
    sizes = np.arange(10, 16)
    for model in (
        remeta.BivariateLikelihoodMetaRegression(y, x, var=var, df=sizes),
        remeta.VarianceStabilizedMetaRegression(y, x, n1=sizes, n2=sizes),
    ):
        yield from (
            (f, model.fit())
            for f in (
                remeta.plot_forest,
                remeta.plot_funnel,
                remeta.plot_bubble,
                remeta.plot_profile,
            )
        )


def test_every_plot_takes_axes_and_leaves_matplotlib_as_it_was():
    before = dict.copy(matplotlib.rcParams)
    for plot, subject in every_plot():
        assert plot(subject)._repr_png_().startswith(b"\x89PNG")
        figure = Figure()
        ax = figure.subplots()
        assert plot(subject, ax=ax) is figure and ax.has_data()
    assert dict.copy(matplotlib.rcParams) == before


def test_matplotlib_is_imported_only_to_draw():
    code = "import sys, remeta; remeta.plot_forest; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False"]


@pytest.mark.parametrize("plot", [remeta.plot_forest, remeta.plot_funnel])
def test_a_plot_is_pyplots_current_figure(plot, res, tmp_path):
    assert plot(res) is plt.gcf()
    plt.savefig(tmp_path / "plot.png")
    assert plt.imread(tmp_path / "plot.png").std() > 0.05


def test_the_report_and_the_command_line_leave_no_figure_open(res, meat, tmp_path):
    remeta.write_report(res, tmp_path / "a.html", coverage_reps=20)
    meat.to_csv(table := tmp_path / "meat.csv")
    assert (
        main(["fit", str(table), "logRR ~ 1", "--var", "sigma2", "--forest", f"{table}.png"]) == 0
    )
    assert not plt.get_fignums()


@pytest.mark.parametrize("cell", ["remeta.plot_forest(res)", "figure = remeta.plot_funnel(res)"])
def test_a_notebook_shows_a_figure_once(cell, monkeypatch):
    nbformat, nbclient = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    monkeypatch.delenv("MPLBACKEND")
    start = "import remeta; res = remeta.RandomEffectsMetaRegression([0, 1], var=[1, 1]).fit()"
    book = nbformat.v4.new_notebook(
        cells=[nbformat.v4.new_code_cell(c) for c in (start, cell, cell)]
    )
    nbclient.NotebookClient(book).execute()
    for done in book.cells[1:]:
        assert sum("image/png" in output.get("data", {}) for output in done.outputs) == 1


def test_a_filled_fit_keeps_its_table(bcg):
    res = remeta.from_formula("effect ~ 1", bcg, var="var", labels="study").fit()
    filled = remeta.trim_and_fill(res)
    figure = remeta.plot_forest(filled, columns=["year"], by="alloc", order="year")
    assert {"1948", "Filled 1", "Filled, in no subgroup"} <= {
        t.get_text() for t in figure.axes[0].texts
    }
    close(remeta.subgroups(filled, "alloc").estimate, remeta.subgroups(res, "alloc").estimate)


def test_a_forest_plot_for_a_journal(bcg):
    res = remeta.from_formula("effect ~ 1", bcg, var="var").fit()
    arms = {"Vaccine": ("tpos", bcg.tpos + bcg.tneg), "Control": ("cpos", bcg.cpos + bcg.cneg)}
    options = {
        "arms": arms,
        "measure": "risk ratio",
        "favours": ("vaccine", "Favours control"),
        "by": "alloc",
    }
    shown = texts(remeta.plot_forest(res, transform=np.exp, **options))
    sums = {str(bcg.tpos.sum()), str(bcg.query("alloc == 'random'").cpos.sum())}
    assert sums | {"Vaccine", "Risk ratio [95% CI]", "Favours vaccine", "Favours control"} <= set(
        shown
    )
    test, group = res.test("Intercept"), remeta.subgroups(res, "alloc").loc["random"]
    assert (
        f"Test of the overall effect: χ² = {test.statistic:.2f}, 1 df, p = {test.pvalue:.4f}"
        in shown
    )
    assert f"τ² = {group.tau2:.3g}, I² = {group.i2:.0%}" in shown


def test_no_negative_zero():
    res = remeta.RandomEffectsMetaRegression([-0.001, 1, 2], var=[1, 1, 1]).fit()
    assert "0.00 [−1.96, 1.96]" in texts(remeta.plot_forest(res))


@pytest.mark.parametrize("refits", [remeta.leave_one_out, remeta.cumulative])
def test_refits_draw_as_forest_plots(refits, bcg):
    res = remeta.from_formula("effect ~ 1", bcg, var="var").fit()
    table = refits(res, transform=np.exp)
    for figure in (remeta.plot_forest(table), remeta.plot_forest(refits(res), transform=np.exp)):
        assert "{:.2f} [{:.2f}, {:.2f}]".format(
            *table[["estimate", "ci_lower", "ci_upper"]].iloc[3]
        ) in texts(figure)
        close(diamonds(figure, "pooled")[0][1], np.exp(res.params.iloc[0]))
