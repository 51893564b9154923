"""Integrating over tau2."""

import json
import warnings

import numpy as np
import pytest
from helpers import REFERENCE, Model, close
from scipy import integrate, stats

import remeta
from remeta.cli.main import main

CASES = json.loads((REFERENCE / "wide.json").read_text())["integrated"]
HALF_NORMAL = stats.halfnorm(scale=0.5)


def fit(name):
    case = CASES[name]
    exog = None if case["x"] is None else np.column_stack([np.ones(len(case["y"])), case["x"]])
    return Model(case["y"], exog, var=case["var"]).fit()


def random_fit(seed, k=None):
    rng = np.random.default_rng(seed)
    k = k or rng.choice([2, 3, 4, 6, 12, 40])
    exog = np.column_stack([np.ones(k), rng.normal(size=(k, rng.integers(min(k - 1, 3))))])
    var = np.exp(rng.normal(0, rng.choice([0.3, 1, 3]), k))
    y = rng.standard_t(3, k) * np.sqrt(var + rng.choice([0, 0.3, 100])) * rng.choice([0.1, 1])
    return Model(y, exog, var=var).fit()


def integrated(res, alpha=0.05):
    new = res.get_prediction(res.exog[:1], method="integrated")
    return np.vstack(
        [
            res.conf_int(alpha, method="integrated")[:-1],
            new.conf_int(alpha),
            new.conf_int(alpha, obs=True),
        ]
    )


@pytest.mark.parametrize("name", CASES)
def test_reference_values(name):
    res, case = fit(name), CASES[name]
    close(res.conf_int(method="integrated")[-2], case["reference"]["ci"], 1e-5)
    close(
        res.test(res.model.exog_names[-2], "integrated").pvalue, case["reference"]["pvalue"], 1e-5
    )
    if case["x"] is None:
        close(integrated(res)[-1], case["reference"]["prediction"], 1e-5)
    for prior, expected in ((None, case["reference"]), (HALF_NORMAL, case["half_normal"])):
        posterior = res.posterior(prior)
        close(posterior.conf_int()[-2], expected["ci"], 1e-5)
        close(posterior.summary_frame().pvalue.iloc[-3], expected["pvalue"], 1e-5)
        if case["x"] is None:
            close(posterior.get_prediction().conf_int(obs=True)[0], expected["prediction"], 1e-5)


@pytest.mark.parametrize("k", [2, 3, 10, 100_000])
def test_without_sampling_variance_it_is_students(k):
    y = np.random.default_rng(k).normal(size=k)
    res = Model(y, var=np.full(k, 1e-14)).fit()
    for alpha in (0.3, 0.05, 1e-8):
        close(
            res.conf_int(alpha, 0, "integrated")[0],
            stats.t.interval(1 - alpha, k - 1, y.mean(), stats.sem(y)),
        )
    for distance in (1, 5, 30):
        found = res.test(([1], y.mean() - distance * stats.sem(y)), "integrated", "larger")
        close(found.pvalue, stats.t.sf(distance, k - 1), 1e-5, 0)


@pytest.mark.parametrize("seed", range(40))
def test_properties(seed):
    res = random_fit(seed)
    limits, last = integrated(res), np.eye(len(res.fe_params))[-1]
    assert limits[-1, 0] < limits[-2, 0] < limits[-2, 1] < limits[-1, 1]
    for value, side in zip(limits[-3], ("larger", "smaller"), strict=True):
        close(res.test((last, value), "integrated").pvalue, 0.05)
        close(res.test((last, value), "integrated", side).pvalue, 0.025)
    # The posterior has another rule of quadrature.
    close(res.posterior().conf_int()[:-1], limits[:-2], 0, 3e-6 * np.ptp(limits[:-2], axis=1).max())
    for unit in (1e-8, 1e8):
        scaled = Model(res.endog * unit, res.exog, var=res.model.var * unit**2).fit("ml")
        close(integrated(scaled) / unit, limits)


@pytest.mark.parametrize(
    "prior",
    [stats.uniform(0.2, 1), stats.gamma(0.3), stats.lognorm(0.01, scale=0.05), stats.halfcauchy()],
    ids=lambda p: p.dist.name,
)
def test_any_prior_against_plain_quadrature(prior):
    res = fit("anesthesia")
    y, var, posterior = res.endog, res.model.var, res.posterior(prior)

    def terms(quantile):
        tau2 = prior.ppf(quantile) ** 2
        w = 1 / (var + tau2)
        mean = w @ y / w.sum()
        height = np.sqrt(w.prod() / w.sum()) * np.exp(-w @ (y - mean) ** 2 / 2)
        return height * np.array(
            [1, stats.norm.cdf(-mean * w.sum() ** 0.5), *(tau2 * w * (y - mean))]
        )

    median = posterior.params[-1] ** 0.5
    parts = [
        integrate.quad_vec(terms, *ends, epsabs=0, epsrel=1e-9)[0]
        for ends in ((0, prior.cdf(median)), (prior.cdf(median), 1))
    ]
    total = sum(parts)
    close(parts[0][0] / total[0], 0.5)
    close(posterior.probability("const < 0"), total[1] / total[0])
    close(posterior.random_effects, total[2:] / total[0])
    close([posterior.probability(s) for s in (f"tau > {median}", f"{median**2} >= tau2")], 0.5)


def test_study_effects_at_a_known_tau_are_the_blups():
    res = fit("anesthesia")
    found, known = (
        res.posterior(stats.uniform(0.7, 1e-7)).study_effects(),
        res.model.fit_fixed(0.49),
    )
    close(found.estimate, known.fittedvalues + known.random_effects, 1e-5)
    share = 0.49 * known.weights
    sd = np.sqrt(share * res.model.var + (1 - share) ** 2 * known.bse[0] ** 2)
    close(found.ci_upper - found.estimate, stats.norm.isf(0.025) * sd, 1e-5)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (stats.norm(), "below zero"),
        (stats.halfnorm, "frozen"),
        (0.5, "frozen"),
        (stats.poisson(1), "continuous"),
        (stats.halfnorm(scale=-1), "not valid"),
    ],
)
def test_bad_priors(prior, message, res):
    with pytest.raises(remeta.DataError, match=message):
        res.posterior(prior)


def test_a_batch_is_its_single_fits():
    rng = np.random.default_rng(0)
    y, var = rng.normal(rng.choice([0, 30], 300), size=(6, 300)), rng.lognormal(0, 2, (6, 300))
    y[:3, ::7] = np.nan
    found = remeta.fit_many(y, var, method="integrated")
    for j in range(0, 300, 10):
        own = ~np.isnan(y[:, j])
        frame = Model(y[own, j], var=var[own, j]).fit().summary_frame(method="integrated")
        close(
            [*found.ci[j, 0], found.pvalues[j, 0]],
            frame.iloc[0][["ci_lower", "ci_upper", "pvalue"]],
            1e-5,
            0,
        )


def test_a_textbook_interval_inside_the_diamond_warns_and_is_not_drawn():
    res = fit("one_large")
    with pytest.warns(remeta.InferenceWarning, match="method='integrated'"):
        res.get_prediction(method="profile").summary_frame()
    texts = [t.get_text() for t in remeta.plot_forest(res, digits=2).axes[0].texts]
    assert "Prediction interval (integrated)" in texts and any("0.29, 0.55" in t for t in texts)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        figure = remeta.plot_forest(res, prediction="textbook")
    assert "Prediction interval (textbook)" in [t.get_text() for t in figure.axes[0].texts]


def test_calibrate_reports_predictions_and_the_worst():
    res = Model([0.0, 1, 2, 4, 9], var=np.full(5, 1e-9)).fit()
    table = remeta.calibrate(res, 4000, 0, methods=["integrated"], tau2_grid=[1e3])
    # Without sampling variance both intervals are exact.
    close(table[["coverage", "prediction_coverage"]], np.full((3, 2), 0.95), 0, 0.011)
    assert (table.worst_coverage <= table.coverage).all() and 1e3 in table.attrs["tau2_grid"]


def test_the_command_line(tmp_path, capsys):
    remeta.datasets.load("anesthesia").to_csv(path := tmp_path / "a.csv")
    command = [
        "fit",
        str(path),
        "y ~ 1",
        "--var",
        "sigma2",
        "--method",
        "integrated",
        "--tau-prior",
    ]
    assert main([*command, "half-normal:0.5", "--format", "json", "--report", f"{path}.html"]) == 0
    record, case = json.loads(capsys.readouterr().out), CASES["anesthesia"]
    close(record["conf_int"]["Intercept"], case["reference"]["ci"], 1e-5)
    close(record["posterior"]["prediction_interval"], case["half_normal"]["prediction"], 1e-5)
    assert "halfnorm(scale=0.5)" in path.with_suffix(".csv.html").read_text(encoding="utf-8")
    for form in ("text", "csv"):
        assert main([*command, "log-normal:-1,0.5", "--format", form]) == 0
        assert "lognorm" in capsys.readouterr().out
    assert main([*command, "half-normal:-1"]) == 2
