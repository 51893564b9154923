"""Priors as penalties, against brute-force values and in every place that takes a penalty."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, Model, close, meat_model
from scipy import optimize, special, stats

import remeta

CASES = json.loads((REFERENCE / "priors.json").read_text())
Y = np.array([0.053, -0.177, -0.668, 0.4])
VAR = np.array([0.135, 0.174, 0.028, 0.06])
LOG_TAU = np.linspace(-30, 8, 400_001)


def brute_force(distribution, y=Y, var=VAR):
    """On a grid of log tau: the penalised log-likelihood, and the mean with its variance."""
    tau = np.exp(LOG_TAU)
    tau = np.sort(np.append(tau, [end for end in distribution.support() if 0 < end < np.inf]))
    w = 1 / (var[:, None] + tau**2)
    mean = y @ w / w.sum(axis=0)
    height = (np.log(w) - w * (y[:, None] - mean) ** 2).sum(axis=0) / 2 - np.log(w.sum(axis=0)) / 2
    return tau, height + distribution.logpdf(tau) + np.log(tau), mean, 1 / w.sum(axis=0)


@pytest.mark.parametrize("case", CASES)
def test_the_empirical_priors(case):
    res = Model(case["y"], var=case["var"]).fit(remeta.empirical_prior(*case["prior"].split("/")))
    # The reference's tau2 is the best point of a grid.
    close(res.params, case["params"], 5e-4)
    close(res.conf_int(method="profile")[0], case["profile"], 1e-4, 1e-5)
    close(res.conf_int(method="integrated")[0], case["integrated"], 1e-4, 1e-5)
    new_study = res.get_prediction(method="integrated").conf_int(obs=True)[0]
    close(new_study, case["prediction"], 1e-4, 1e-5)
    close(
        np.asarray(res.posterior().conf_int())[0], res.conf_int(method="integrated")[0], 1e-5, 1e-6
    )


@pytest.mark.parametrize(
    "distribution",
    [
        stats.halfnorm(scale=0.5),
        stats.halfcauchy(scale=20),
        stats.expon(scale=1e-3),
        stats.gamma(0.5),
        stats.lognorm(0.02, scale=3),
        stats.uniform(0, 0.05),
        stats.uniform(0, 0.6),
        stats.uniform(1, 1),
    ],
    ids=lambda own: f"{own.dist.name}{own.args}{own.kwds}",
)
def test_any_distribution_also_with_bounds(distribution):
    res = Model(Y, var=VAR).fit(remeta.TauPrior(distribution))
    tau, height, mean, var = brute_force(distribution)
    close(res.params, [mean[height.argmax()], tau[height.argmax()] ** 2], 3e-4, 1e-5)
    slack = 2 * (height - height.max()) + stats.chi2.ppf(0.95, 1)
    inside = slack >= 0
    half = np.sqrt(var[inside] * slack[inside])
    profile = res.conf_int(method="profile")
    close(profile[0], [(mean[inside] - half).min(), (mean[inside] + half).max()], 1e-5)
    close(profile[1], tau[inside][[0, -1]] ** 2, 3e-4)
    deviance = 2 * height.max() - (2 * height - mean**2 / var).max()
    close(res.lr_test("const").statistic, deviance, 1e-5, 1e-5)
    weights = np.exp(height - height.max()) * np.gradient(np.log(tau))

    def quantile(share):
        def excess(x):
            return np.average(special.ndtr((x - mean) / var**0.5), weights=weights) - share

        return optimize.brentq(excess, -50, 50)

    close(res.conf_int(method="integrated")[0], [quantile(0.025), quantile(0.975)], 1e-4)


def test_the_laws():
    tau = np.array([0.01, 0.3, 2])
    mortality = remeta.empirical_prior("or", "mortality", "drug-control").distribution
    close(mortality.logpdf(tau), stats.lognorm(1.34 / 2, scale=np.exp(-3.95 / 2)).logpdf(tau))
    scaled = remeta.empirical_prior("md", "mental-health", "other-drug", sd=4).distribution
    law = stats.t(5, -2.85, 1.93)
    close(scaled.logpdf(tau), law.logpdf(2 * np.log(tau / 4)) + np.log(2 / tau))
    close(scaled.cdf(tau), law.cdf(2 * np.log(tau / 4)))
    close(scaled.ppf(1 - scaled.sf(tau)), tau)
    assert remeta.empirical_prior("hr").distribution == remeta.empirical_prior("or").distribution


def test_a_mean_difference_follows_its_unit():
    own = Model(Y, var=VAR).fit(remeta.empirical_prior("smd"))
    large = Model(1e4 * Y, var=1e8 * VAR).fit(remeta.empirical_prior("md", sd=1e4))
    for method in ("profile", "integrated"):
        close(large.conf_int(method=method)[0], 1e4 * own.conf_int(method=method)[0])


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (["rd"], {}, "Choose from 'or'"),
        (["md"], {}, "sd goes with"),
        (["or"], {"sd": 2}, "sd goes with"),
        (["md"], {"sd": -2}, "positive"),
        (["or", "mortality"], {}, "Give both"),
        (["or", "mortalty", "drug-drug"], {}, "Did you mean 'mortality'"),
        (["smd", "mortality", "drug-drug"], {}, "no empirical prior for 'mortality'"),
    ],
)
def test_what_has_no_empirical_prior(arguments, options, words):
    with pytest.raises(remeta.DataError, match=words):
        remeta.empirical_prior(*arguments, **options)


@pytest.mark.parametrize("method", ["profile", "integrated"])
@pytest.mark.parametrize(
    "prior", [remeta.empirical_prior("smd"), remeta.TauPrior(stats.uniform(0, 0.3))], ids=repr
)
def test_batches_subgroups_and_comparisons_use_the_prior(prior, method):
    effects = np.column_stack([Y, 3 * Y, Y / 9])
    alone = np.array([Model(y, var=VAR).fit(prior).conf_int(method=method)[0] for y in effects.T])
    many = remeta.fit_many(effects, var=VAR, penalty=prior, method=method).to_frame()
    close(many[["ci_lower", "ci_upper"]], alone, 1e-5)
    res = Model(effects.T.ravel(), var=np.tile(VAR, 3)).fit(prior)
    groups = remeta.subgroups(res, np.repeat([1, 2, 3], 4), method=method)
    close(groups[["ci_lower", "ci_upper"]], alone, 1e-5)
    compared = remeta.compare_methods(res, methods=[method])
    close(compared[["ci_lower", "ci_upper"]].iloc[0], res.conf_int(method=method)[0])


def test_simulation_uses_the_prior():
    res = Model(Y[:2], var=VAR[:2]).fit(remeta.empirical_prior("or"))
    methods = ["integrated", ("reml", "integrated")]
    frame = remeta.calibrate(
        res, methods=methods, tau2_grid=[0.05], reps=400, seed=1, progress=False
    )
    assert frame["median_width"].iloc[0] < frame["median_width"].iloc[1] / 3


def test_a_network_of_two_treatments_and_one_level_are_the_main_model():
    prior = remeta.empirical_prior("or")
    own = Model(Y, var=VAR).fit(prior)
    data = pd.DataFrame({"study": range(4), "effect": Y, "var": VAR})
    network = remeta.NetworkMetaRegression.from_contrasts(
        data.assign(treatment1="b", treatment2="a"),
        reference="a",
        **{name: name for name in (*data, "treatment1", "treatment2")},
    )
    nested = remeta.from_formula("effect ~ 1", data, var="var", random="study")
    for res in (network.fit(prior), nested.fit(prior)):
        close(res.params, own.params, 1e-5)
        for method in ("profile", "integrated"):
            close(res.conf_int(method=method).iloc[0], own.conf_int(method=method)[0], 1e-3)


@pytest.mark.parametrize(
    "prior", [remeta.empirical_prior("rr"), remeta.TauPrior(stats.uniform(0, 0.4))], ids=repr
)
def test_the_exact_model_of_a_rare_risk_ratio(prior):
    a, n1, c, n2 = np.array([[1, 0, 2], [300, 200, 450], [5, 3, 4], [310, 100, 440]])
    model = remeta.CountMetaRegression(measure="rr", events1=a, n1=n1, events2=c, n2=n2)
    res = model.fit(prior)
    mean = np.linspace(-12, 8, 2001)
    tau = prior.distribution.ppf((np.arange(200) + 0.5) / 200)
    z, w = special.roots_hermitenorm(31)
    shares = special.expit((mean[:, None, None] + np.outer(tau, z))[..., None] + np.log(n1 / n2))
    likelihood = np.einsum("mtzk,z->mtk", shares**a * (1 - shares) ** c, w).prod(axis=2).sum(axis=1)
    below = (likelihood.cumsum() - likelihood / 2) / likelihood.sum()
    close(res.conf_int(method="integrated")[0], np.interp([0.025, 0.975], below, mean), 0, 3e-3)
    lower, upper = res.conf_int(method="profile")[0]
    for limit in (lower, upper):
        close(res.lr_test(([1, 0], limit)).pvalue, 0.05, 1e-3)
    assert 0 < res.tau2 <= prior.distribution.support()[1] ** 2 and res.mle_retvals["converged"]


@pytest.mark.parametrize(
    "penalty",
    [
        remeta.empirical_prior("md", "pain", "drug-drug", sd=0.7),
        remeta.TauPrior(stats.lognorm(1, scale=0.2)),
        remeta.empirical_prior("rr") + remeta.RidgePenalty(3),
    ],
    ids=repr,
)
def test_they_save_load_and_stand_in_a_script(penalty):
    res = meat_model().fit(penalty)
    content = pickle.dumps(res)
    assert b"scipy" not in content and b"remeta.priors" not in content
    for again in (pickle.loads(content), copy.deepcopy(res)):
        assert again.model.penalty == penalty
        assert str(again.summary("integrated")) == str(res.summary("integrated"))
    assert eval(res._estimate.estimator.call()[1][0]) == penalty


def test_a_prior_serves_as_tau_prior():
    res = meat_model().fit()
    given = res.posterior(remeta.TauPrior(stats.halfnorm(scale=0.5)))
    close(given.conf_int(), res.posterior(stats.halfnorm(scale=0.5)).conf_int())
    assert "empirical prior (rr)" in str(res.posterior(remeta.empirical_prior("rr")).summary())
