"""Random slopes against rma.mv, and against their dense covariance matrix."""

import html
import io
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from scipy import stats

import remeta
from remeta import Random

PEER = json.loads((REFERENCE / "moderators.json").read_text())
DOSES = pd.DataFrame(PEER["tables"]["doses"])


def fit(structure="un", data=DOSES, penalty="reml"):
    random = [Random("group", slopes="x", structure=structure), "row"]
    return remeta.from_formula("y ~ x", data, var="v", random=random).fit(penalty)


def matrix(res, size=2):
    rho = np.eye(size)
    rho[np.triu_indices(size, 1)] = res.correlations if len(res.correlations) else 0
    sd = np.sqrt(res.variances.to_numpy()[:size])
    return np.outer(sd, sd) * (rho + rho.T - np.eye(size))


@pytest.mark.parametrize("case", PEER["slopes"], ids=lambda c: f"{c['table']}-{c['structure']}")
def test_they_agree_with_rma_mv(case):
    random = [Random("group", slopes=case["slopes"], structure=case["structure"])]
    data = pd.DataFrame(PEER["tables"][case["table"]])
    random += ["row"] if case["rows"] else []
    res = remeta.from_formula("y ~ x", data, var="v", random=random).fit(case["method"])
    close([res.fe_params, res.bse.iloc[:2]], [case["beta"], case["se"]], 0, 1e-5)
    close(matrix(res, len(case["G"])), case["G"], 0, 1e-5)
    if case["rows"]:
        close(res.variances["tau2[row]"], case["sigma2"], 0, 1e-5)


@pytest.mark.parametrize("structure", ["un", "diag"])
def test_effects_and_predictions_follow_from_the_dense_covariance(structure):
    res = fit(structure, penalty="ml")
    x = np.column_stack([np.ones(len(DOSES)), DOSES.x])
    z = (pd.get_dummies(DOSES.group).to_numpy(float)[:, :, None] * x[:, None]).reshape(len(x), -1)
    g = np.kron(np.eye(25), matrix(res))
    own = res.variances["tau2[row]"]
    total = z @ g @ z.T + np.diag(DOSES.v + own)
    close(res.llf, stats.multivariate_normal.logpdf(res.resid, cov=total))
    w = np.linalg.inv(total)
    p = w - w @ x @ np.linalg.solve(x.T @ w @ x, x.T @ w)
    effects = res.group_effects()["group"]
    close(effects.estimate, g @ z.T @ w @ res.resid, 1e-6, 1e-9)
    close(effects.se**2, np.diag(g - g @ z.T @ p @ z @ g))
    close(res.random_effects, DOSES.y - res.fittedvalues - DOSES.v * (w @ res.resid), 1e-6, 1e-9)
    close(res.tau2, np.diag(total).mean() - DOSES.v.mean())
    close(res.i2_by_level.sum(), res.i2)
    new = np.array([[1, -1.0], [1, 5.0]])
    table = res.get_prediction({"x": new[:, 1]}, distribution="normal").summary_frame()
    spread = ((table.obs_ci_upper - table["mean"]) / stats.norm.isf(0.025)) ** 2 - table.mean_se**2
    close(spread, np.diag(new @ matrix(res) @ new.T) + own)


@pytest.mark.parametrize(("shift", "factor"), [(2000, 1), (0, 1e4), (-50, 1e-3)])
def test_an_unstructured_fit_does_not_depend_on_the_origin_or_the_unit(shift, factor):
    res = fit(data=DOSES.assign(x=(DOSES.x + shift) * factor))
    plain = fit()
    close(res.fittedvalues, plain.fittedvalues, 1e-5)
    close(
        [res.tau2, res.variances.iloc[1] * factor**2], [plain.tau2, plain.variances.iloc[1]], 1e-5
    )
    close(res.conf_int(0.05, "x", "profile") * factor, plain.conf_int(0.05, "x", "profile"), 1e-5)


def test_limits_of_the_variances_are_where_holding_them_costs_the_cut():
    res = fit()
    upper = res.conf_int()[1]
    for held in (
        {"variance": [upper["tau2[group:Intercept]"], None]},
        {"variance": [None, upper["tau2[group:x]"]]},
        {"rho": upper["rho[group:Intercept,x]"]},
    ):
        random = [Random("group", slopes="x", **held), "row"]
        other = remeta.from_formula("y ~ x", DOSES, var="v", random=random).fit()
        close(2 * (res.llf - other.llf), stats.chi2.isf(0.05, 1), 1e-5)


def test_nested_fits_are_compared():
    intercepts = remeta.from_formula("y ~ x", DOSES, var="v", random=["group", "row"]).fit()
    un, diag = fit("un"), fit("diag")
    for large, small, df in ((un, diag, 1), (un, intercepts, 2), (diag, intercepts, 1)):
        statistic, _, found = large.compare_lr_test(small)
        close([statistic, found], [2 * (large.llf - small.llf), df], 1e-5, 1e-7)
    close(diag.compare_lr_test(intercepts)[1], diag.lr_test("tau2[group:x]").pvalue, 1e-5)
    with pytest.raises(remeta.DataError, match="not nested"):
        intercepts.compare_lr_test(diag)


@pytest.mark.parametrize(("structure", "method"), [("un", "wald"), ("diag", "integrated")])
def test_the_bubble_plot_and_the_means_have_the_variance_at_each_value(structure, method):
    res = fit(structure)
    ends = [DOSES.x.min(), DOSES.x.max()]
    expected = res.get_prediction({"x": ends}, method=method).conf_int(obs=True)
    lines = remeta.plot_bubble(res, method=method).axes[0].lines[1:3]
    close(np.transpose([line.get_ydata()[[0, -1]] for line in lines]), expected)
    close(res.marginal_means("x", at=ends, method=method)[["pi_lower", "pi_upper"]], expected)


def test_r2():
    res = remeta.from_formula("y ~ x", DOSES, var="v", random="group/row").fit()
    parts = np.array([res.fittedvalues.var(), *res.variances])
    expected = np.cumsum(parts)[:2] / parts.sum()
    close([res.r2_marginal, res.r2_conditional], expected)
    close(res.heterogeneity().estimate[["r2_marginal", "r2_conditional"]], expected)


def test_the_way_from_a_sheet_to_a_report_and_a_file(tmp_path):
    res = remeta.fit_file(
        DOSES, "y ~ x", var="v", random=["1 + x | group", "row"], structure="diag"
    )
    close(res.params, fit("diag").params)
    res.save(file := io.BytesIO())
    loaded = remeta.load(io.BytesIO(file.getvalue()))
    close(*(own.get_prediction({"x": 3}).summary_frame() for own in (loaded, res)))
    page = remeta.write_report(res, tmp_path / "r.html", coverage_reps=4).read_text("utf-8")
    script = html.unescape(re.findall(r"<pre[^>]*>(?:<code>)?(.*?)</", page, re.DOTALL)[-1])
    exec(script.partition("\nprint(")[0], names := {})
    close(names["res"].params, res.params)
    assert "Not shown" not in page


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"slopes": "kind"}, "must be numbers.*by="),
        ({"slopes": "one"}, "the same in every row"),
        ({"slopes": "x", "structure": "ar"}, "Unknown structure for slopes"),
        ({"slopes": "x", "by": "kind"}, "either levels"),
        ({"slopes": "dose"}, "no column 'dose'"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(remeta.DataError, match=message):
        remeta.from_formula(
            "y ~ x", DOSES.assign(kind="a", one=1), var="v", random=Random("group", **options)
        )
