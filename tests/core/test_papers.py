"""The analyses in the five source papers, to their printed digits."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Model, anesthesia_model, close, fit_by, meat_model, printed

import remeta

EXTERNAL = ROOT.parent / "shared" / "data" / "external"


@pytest.mark.parametrize(
    ("penalty", "params", "bse", "limits", "pvalue"),
    [
        # The ML lower limit for tau2 is printed as 0.003. metafor agrees with 0.0021.
        (
            "ml",
            "0.099 0.106 0.009",
            "0.044 0.061",
            "-0.004 0.189 -0.022 0.244 0.0021 0.030",
            "0.047",
        ),
        (
            "mean",
            "0.095 0.110 0.012",
            "0.050 0.069",
            "-0.020 0.199 -0.040 0.264 0.003 0.042",
            "0.066",
        ),
        (
            "median",
            "0.093 0.111 0.013",
            "0.052 0.072",
            "-0.027 0.203 -0.048 0.271 0.004 0.048",
            "0.074",
        ),
    ],
)
def test_kyriakou_table_2(penalty, params, bse, limits, pvalue):
    res = meat_model().fit(penalty)
    printed(res.params, *params.split())
    printed(res.bse.iloc[:2], *bse.split())
    printed(res.conf_int(method="profile"), *limits.split())
    printed(res.lr_test("type[T.p] = 0", alternative="larger").pvalue, pvalue)
    printed(res.skovgaard_test("type[T.p]", alternative="greater").pvalue, "0.073")


def test_kosmidis_meat_by_dersimonian_laird():
    res = meat_model().fit_moments("dl")
    printed(res.params, "0.1060", "0.1004", "0.0057")
    printed(res.test("type", "wald", "larger").pvalue, "0.027")


def test_kosmidis_anesthesia():
    model = anesthesia_model()
    dl, ml, mean = (fit_by(model, name) for name in ("dl", "ml", "mean"))
    # The last is printed as 2.9273. metafor agrees with 2.9269.
    printed([dl.tau2, ml.tau2, mean.tau2], "1.0808", "2.3055", "2.9269")
    tests = dl.test("Intercept", "wald"), mean.lr_test("Intercept"), ml.skovgaard_test("Intercept")
    printed([test.pvalue for test in tests], "0.007", "0.137", "0.158")
    printed(ml.conf_int(method="noma").iloc[0], "-3.4949", "0.8174")
    resampled = dl.test("Intercept", "double-resampling", seed=1)
    assert abs(resampled.pvalue - 0.018) < 0.0005 + 3 * resampled.mc_error < 0.002


MALLOY = {
    (
        "open_education",
        "WLS",
    ): "27.254 | 1.023 0.237 0.558 1.487 0.000 | -0.218 0.050 -0.317 -0.120 0.000",
    (
        "open_education",
        "GLM",
    ): "27.742 | 1.053 0.238 0.587 1.519 0.000 | -0.224 0.051 -0.323 -0.125 0.000",
    # The first p-value is printed as 0.024, which is what the rounded 0.577 / 0.256 gives.
    (
        "concussion",
        "WLS",
    ): "2.186 | 0.577 0.256 0.074 1.079 0.0245 | -0.277 0.238 -0.744 0.190 0.245 | "
    "0.319 0.291 -0.251 0.888 0.273 | -0.321 0.224 -0.760 0.119 0.153",
    (
        "concussion",
        "GLM",
    ): "2.192 | 0.580 0.258 0.075 1.085 0.024 | -0.279 0.239 -0.747 0.190 0.243 | "
    "0.319 0.291 -0.251 0.889 0.273 | -0.323 0.224 -0.763 0.117 0.150",
}


@pytest.mark.parametrize(("name", "method"), MALLOY)
def test_malloy_tables_2_and_4(name, method):
    data = remeta.datasets.load(name)
    formula = (
        "d ~ grade"
        if name == "open_education"
        else "d ~ C(level, Treatment('both')) + I(1 * (sport == 'soccer'))"
    )
    if method == "GLM":
        res = remeta.VarianceStabilizedMetaRegression.from_formula(
            formula, data, n1="n1", n2="n2"
        ).fit()
    else:
        size = data.n1 + data.n2
        res = remeta.from_formula(
            formula, data, var=size / (data.n1 * data.n2) + data.d**2 / (2 * size)
        ).fit_fixed()
    frame = res.summary_frame(method="wald")[["estimate", "se", "ci_lower", "ci_upper", "pvalue"]]
    found = np.append(res.rss if method == "GLM" else res.q, frame.dropna())
    printed(found, *MALLOY[name, method].replace("|", "").split())


WANG = {
    "bohren": ("57 28 93", (3, 2), "1.18 1.09 1.26 1.33 1.16 1.52 1.31 1.14 1.49 1.27 1.11 1.46"),
    "carless": ("69 58 92", (2, 0), "0.46 0.37 0.58 0.35 0.20 0.63 0.46 0.22 0.98 0.46 0.22 0.98"),
    "bjelakovic": (
        "96 94 98",
        (8, 0),
        "0.50 0.48 0.52 0.31 0.23 0.42 0.31 0.23 0.42 0.31 0.23 0.42",
    ),
}


@pytest.mark.skipif(not EXTERNAL.is_dir(), reason="the altmeta tables may not be bundled")
@pytest.mark.parametrize("name", WANG)
def test_wang_table_2(name):
    data, (i2, outliers, ratios) = pd.read_csv(EXTERNAL / f"{name}.csv"), WANG[name]
    fits = [fit_by(Model(data.y, var=data.s2), n) for n in ("fixed", "ml", "ridge", "ridge-tau")]
    printed(100 * fits[1].heterogeneity().loc["i2_q"].iloc[:3], *i2.split())
    assert tuple(res.get_influence().outliers.sum() for res in fits[:2]) == outliers
    frames = [res.summary_frame(method="wald", transform=np.exp) for res in fits]
    printed([frame[["estimate", "ci_lower", "ci_upper"]] for frame in frames], *ratios.split())
    if name == "bohren":
        printed(np.sqrt([fits[2].tau2, fits[3].tau2]), "0.14", "0.102")


@pytest.mark.parametrize("penalty", ["none", "mean", "median"])
def test_the_papers_alternating_algorithm_agrees(penalty):
    from helpers import wls
    from scipy.optimize import brentq

    model = meat_model()
    y, var, x, tau2 = model.endog, model.var, model.exog, 0.05

    def score(t, beta):
        w = 1 / (var + t)
        mean = np.trace(wls(y, var, x, t)[1] @ (x.T * w**2) @ x) * (penalty != "none")
        median = 2 * np.sum(w**3) / (3 * w @ w) * (penalty == "median")
        return w**2 @ (y - x @ beta) ** 2 - w.sum() + mean + median

    for _ in range(50):
        beta = wls(y, var, x, tau2)[0]
        tau2 = brentq(score, 0, 1, args=(beta,), xtol=1e-15)
    close(model.fit(penalty).params, [*beta, tau2], 1e-10)
