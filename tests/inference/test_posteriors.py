"""Posteriors of the count and multilevel models, against reference values and plain grids."""

import itertools
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, anesthesia_model, close, meat_model
from scipy import special, stats

import remeta
from remeta.families.counts.core.laws import Hypergeometric, Interpolated

EXPECTED = json.loads((REFERENCE / "integrated.json").read_text())
CATHETERS = remeta.datasets.load("catheters")
SCHOOLS = remeta.datasets.load("schools")
FEW = pd.DataFrame({"events1": [1, 0, 0, 0, 0], "n1": 200, "events2": [2, 1, 0, 2, 1], "n2": 200})
HALF_NORMAL = stats.halfnorm(scale=0.5)
LEVELS = [0.5, 0.025, 0.975]
LIMITS = ["estimate", "ci_lower", "ci_upper"]


def exact(data=CATHETERS, measure="or", formula="~ 1", **columns):
    return remeta.CountMetaRegression.from_formula(formula, data, measure=measure, **columns)


def nested(data=SCHOOLS, random="district/school", formula="effect ~ 1"):
    return remeta.from_formula(formula, data, var="var", random=random)


def quantiles(grid, masses):
    return np.interp(LEVELS, (masses.cumsum() - masses / 2) / masses.sum(), grid)


@pytest.mark.parametrize(
    ("name", "model", "prior"),
    [
        ("catheters_or", exact, None),
        ("catheters_or_half_normal", exact, HALF_NORMAL),
        ("catheters_logit", lambda: exact(measure="logit", events="events2", n="n2"), None),
        ("schools", nested, None),
    ],
)
def test_reference_values(name, model, prior):
    res, expected = model().fit(), [*EXPECTED[name]["ci"], *EXPECTED[name]["prediction"]]
    close(res.posterior(prior).get_prediction().summary_frame().iloc[0, 1:], expected, 3e-4, 1e-5)
    if prior is None:
        close(
            res.get_prediction(method="integrated").summary_frame().iloc[0, 2:],
            expected,
            3e-4,
            1e-5,
        )
        assert "Prediction interval (integrated)" in [
            t.get_text() for t in remeta.plot_forest(res).axes[0].texts
        ]


LAWS = {
    "or": lambda r, theta: stats.nchypergeom_fisher.pmf(
        r.events1, r.n1 + r.n2, r.n1, r.events1 + r.events2, np.exp(theta)
    ),
    "irr": lambda r, theta: stats.binom.pmf(
        r.events1, r.events1 + r.events2, special.expit(theta + np.log(r.time1 / r.time2))
    ),
    "logit": lambda r, theta: stats.binom.pmf(r.events, r.n, special.expit(theta)),
    "log-rate": lambda r, theta: stats.poisson.pmf(r.events, r.time * np.exp(theta)),
}


def on_a_grid(data, measure, theta, tau):
    """Each study's likelihood, and its marginal one at each (tau, mean), by sums over theta."""
    own = np.array([LAWS[measure](row, theta) for row in data.itertuples()])
    kernels = stats.norm.pdf(theta[:, None] - theta, scale=tau[:, None, None])
    kernels /= kernels.sum(axis=1, keepdims=True)
    return own, kernels, own @ kernels


@pytest.mark.parametrize("measure", LAWS)
@pytest.mark.parametrize("normal", [None, stats.norm(-1, 0.7)])
def test_few_events_against_a_grid(measure, normal):
    data = FEW.assign(time1=3.0, time2=2.0, events=FEW.events1, n=4, time=2.0).drop(index=2)
    theta, tau = np.arange(-18, 8, 0.05), np.arange(0.02, 2.6, 0.04)
    own, kernels, marginal = on_a_grid(data, measure, theta, tau)
    joint = (
        marginal.prod(axis=1) * HALF_NORMAL.pdf(tau)[:, None] * (normal.pdf(theta) if normal else 1)
    )
    found = exact(data, measure).posterior(HALF_NORMAL, normal and {"Intercept": normal})
    frame = found.summary_frame()[LIMITS]
    close(frame.loc["Intercept"], quantiles(theta, joint.sum(axis=0)), 0, 3e-3)
    close(frame.loc["tau"].iloc[::2], quantiles(tau, joint.sum(axis=1))[::2], 0, 3e-3)
    new = np.einsum("tam,tm->a", kernels, joint)
    close(found.get_prediction().conf_int(obs=True)[0], quantiles(theta, new)[1:], 0, 3e-3)
    for i in (0, 1):
        effect = own[i] * np.einsum(
            "tam,tm->a", kernels, joint / np.maximum(marginal[:, i], 1e-300)
        )
        close(found.study_effects().iloc[i], quantiles(theta, effect), 0, 1e-2)
        shift = np.average(theta, weights=effect) - np.average(theta, weights=joint.sum(axis=0))
        close(found.random_effects.iloc[i], shift, 0, 1e-3)


@pytest.mark.parametrize("groups", [2, 3, 4])
def test_moderators_against_a_grid(groups):
    data = CATHETERS.drop(index=14).assign(kind=np.arange(17) % groups)
    theta, tau = np.arange(-14, 7, 0.05), np.arange(0.02, 2.6, 0.04)
    marginal = on_a_grid(data, "or", theta, tau)[2]
    # Given tau, the groups' means are independent.
    each = np.array([marginal[:, data.kind == j].prod(axis=1) for j in range(groups)])
    weights = HALF_NORMAL.pdf(tau) * each[2:].sum(axis=2).prod(axis=0)
    gaps = sum(w * np.convolve(b, a[::-1]) for w, a, b in zip(weights, *each[:2], strict=True))
    found = exact(data, formula="~ C(kind)").posterior(HALF_NORMAL).summary_frame()[LIMITS]
    grid = 0.05 * np.arange(1 - len(theta), len(theta))
    close(found.iloc[1], quantiles(grid, gaps), 0, 3e-3 if groups < 4 else 2e-2)


def test_the_interpolated_law_is_the_exact_one():
    counts = [CATHETERS[name].to_numpy(float)[None, :, None] for name in FEW]
    theta = np.append(np.random.default_rng(0).normal(0, 5, 500), [-1e3, 45])[None, None]
    assert isinstance(law := Interpolated.where_cheap(*counts), Interpolated)
    for found, expected in zip(law.at(theta), Hypergeometric.of(*counts).at(theta), strict=True):
        close(found, expected, 1e-6, 1e-8)


@pytest.mark.parametrize("prior", [None, stats.uniform(0, 0.4), stats.lognorm(0.5, scale=0.2)])
def test_one_component_is_the_main_model(prior):
    data = SCHOOLS.assign(row=range(len(SCHOOLS)))[:12]
    options = prior, {"Intercept": stats.norm(0.5, 0.2)}
    plain = remeta.from_formula("effect ~ 1", data, var="var").fit().posterior(*options)
    levels = nested(data, "row").fit().posterior(*options)
    close(levels.summary_frame(), plain.summary_frame(), 1e-3, 1e-5, nan=True)
    close(levels.study_effects(), plain.study_effects(), 1e-3, 1e-4)
    close(levels.random_effects, plain.random_effects, 1e-3, 1e-5)


@pytest.mark.parametrize("count", [3, 4])
def test_more_components_against_a_grid(count):
    random = np.random.default_rng(3)
    data = pd.DataFrame({name: random.integers(0, 5, 20) for name in "abcd"[:count]})
    terms, prior = list(data), stats.uniform(0, 0.6)
    links = np.array([np.equal.outer(*[data[name].to_numpy()] * 2) for name in terms])
    data = data.assign(effect=random.normal(0.2 * data.a, 0.4), var=0.1)
    points, weights = special.roots_legendre(9)
    picks = np.array([*itertools.product(range(9), repeat=count)])
    theta = (0.3 * (1 + points[picks])) ** 2
    inverse = np.linalg.inv(np.tensordot(theta, links, 1) + 0.1 * np.eye(20))
    y, precision = data.effect.to_numpy(), inverse.sum(axis=(1, 2))
    mean = inverse.sum(axis=1) @ y / precision
    height = (
        np.linalg.slogdet(inverse)[1] - np.log(precision) - inverse @ y @ y + precision * mean**2
    )
    masses = special.softmax(height / 2 + np.log(weights)[picks].sum(axis=1))
    found = nested(data, terms).fit().posterior(prior).get_prediction().summary_frame().iloc[0]
    for limit, added in ((found.mean_ci_lower, 0), (found.obs_ci_lower, theta.sum(axis=1))):
        below = masses @ stats.norm.cdf(limit, mean, np.sqrt(1 / precision + added))
        close(below, 0.025, 1e-3 if count == 3 else 1e-2)


def test_a_normal_prior_is_one_more_row_of_the_design():
    model = meat_model()
    exog, y = np.vstack([model.exog, [0, 1]]), np.append(model.endog, 0.4)
    tau = np.arange(0.0005, 2, 0.001)
    weights = 1 / np.column_stack([model.var + tau[:, None] ** 2, np.full(len(tau), 0.05**2)])
    cov = np.linalg.inv(exog.T * weights[:, None] @ exog)
    coef = np.einsum("tab,tb->ta", cov, weights * y @ exog)
    height = (
        np.log(weights).sum(1)
        + np.linalg.slogdet(cov)[1]
        - (weights * (y - coef @ exog.T) ** 2).sum(1)
    )
    masses = special.softmax(height / 2 + HALF_NORMAL.logpdf(tau))
    found = model.fit().posterior(HALF_NORMAL, {"type[T.p]": stats.norm(0.4, 0.05)})
    close(
        found.probability("type[T.p] < 0.3"),
        masses @ stats.norm.cdf(0.3, coef[:, 1], cov[:, 1, 1] ** 0.5),
        1e-4,
    )


@pytest.mark.parametrize("model", [anesthesia_model, exact, nested])
def test_samples_and_shortest_limits(model):
    posterior = model().fit().posterior(HALF_NORMAL)
    frame, draws = posterior.summary_frame()[LIMITS], posterior.sample(5000, seed=1)
    assert list(draws) == list(frame.index)
    pd.testing.assert_frame_equal(posterior.sample(5, seed=2), posterior.sample(5, seed=2))
    shortest = posterior.summary_frame(interval="shortest")
    for name, (median, lower, upper) in frame.iterrows():
        close([(draws[name] < x).mean() for x in (median, lower, upper)], LEVELS, 0.04, 0.008)
        close(posterior.probability(f"{name} > {upper}"), 0.025, 1e-3)
        low, high = shortest.loc[name, LIMITS[1:]]
        close(
            posterior.probability(f"{name} < {high}") - posterior.probability(f"{name} < {low}"),
            0.95,
            1e-4,
        )
        assert high - low <= upper - lower + 1e-6


def test_a_new_study_has_the_variances_of_its_level():
    teeth = remeta.datasets.load("periodontal")
    term = remeta.Random("trial", by="outcome", structure="diag")
    res = nested(teeth, term, "effect ~ 0 + outcome").fit()
    found = res.posterior(HALF_NORMAL).get_prediction({"outcome": ["AL", "PD"]}).summary_frame()
    for row, (_, own) in zip(found.to_numpy(), teeth.groupby("outcome"), strict=True):
        alone = remeta.from_formula("effect ~ 1", own, var="var").fit().posterior(HALF_NORMAL)
        close(row, alone.get_prediction().summary_frame().iloc[0], 1e-3)
    free = nested(teeth, remeta.Random("trial", by="outcome"), "effect ~ 0 + outcome").fit()
    for refused in (free.posterior, lambda: free.summary("integrated")):
        with pytest.raises(remeta.DataError, match="free correlations"):
            refused()


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        ({"Intercep": stats.norm()}, "Did you mean"),
        ({"Intercept": stats.t(3)}, "normal"),
        (3, "maps"),
    ],
)
def test_bad_priors(prior, message):
    with pytest.raises(remeta.DataError, match=message):
        exact().posterior(coef_prior=prior)


def test_too_few_events_give_infinite_limits():
    res = exact(FEW).fit()
    with pytest.warns(remeta.InferenceWarning, match="infinite.*common effect.*prior for tau"):
        assert res.conf_int(method="profile").iloc[0].tolist() == [-np.inf, np.inf]
    # At lower levels the tail falls below the cut, as the likelihood itself shows.
    for alpha in (0.06, 0.07, 0.08, 0.09, 0.3):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", remeta.InferenceWarning)
            limits = res.conf_int(alpha, method="profile").iloc[0]
        for side, limit in zip((-1, 1), limits, strict=True):
            far = max(res.model.loglike([side * c * 1e4, 1e8]) for c in np.linspace(0, 3, 31))
            assert np.isinf(limit) == (2 * (res.llf - far) < stats.chi2.isf(alpha, 1))
    assert np.isfinite(res.model.fit("ml").conf_int(method="profile").iloc[0]).all()
    with pytest.raises(remeta.DataError, match="tau_prior"):
        res.posterior()


def test_a_prior_needs_no_estimate_of_tau2(tmp_path):
    data = FEW.assign(events1=[1, 0, 0, 0, 0], events2=[0, 1, 0, 2, 1])
    with pytest.raises(remeta.DataError, match="a prior for tau"):
        exact(data).fit()
    options = {"tau_prior": "half-normal:0.5", "coef_prior": "Intercept=normal:0,2"}
    with pytest.warns(remeta.InferenceWarning, match="report the posterior"):
        res = remeta.fit_file(
            data, measure="or", model="exact", report=tmp_path / "r.html", **options
        )
    expected = exact(data).posterior(HALF_NORMAL, {"Intercept": stats.norm(0, 2)})
    close(res.analysis.overall.posterior.params, expected.params)
    assert "Prior for Intercept" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::remeta.InferenceWarning")
def test_infinite_limits_can_be_drawn_and_reported(tmp_path):
    remeta.fit_file(
        FEW,
        measure="or",
        model="exact",
        natural=True,
        forest=tmp_path / "f.png",
        report=tmp_path / "r.html",
        coverage_reps=0,
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "CI 0.00 to ∞" in page and "Coverage on this design" not in page


@pytest.mark.parametrize("model", [exact, nested])
def test_calibrate_has_the_integrated_prediction(model):
    table = remeta.calibrate(model().fit(), 10, seed=0, progress=False)
    assert (
        table[table.method == "integrated"].prediction_coverage.between(0.85, 1).tolist()
        == [True] * 3
    )


def test_a_bubble_plots_band_is_the_profile_interval():
    res = exact(formula="~ year").fit()
    ax = remeta.plot_bubble(res).axes[0]
    x, lower = ax.lines[1].get_data()
    expected = res.get_prediction({"year": x[3::13]}, method="integrated").conf_int(obs=True)
    close(lower[3::13], expected[:, 0], 0, 5e-3)


def test_a_wald_summary_does_not_profile_correlations():
    teeth = remeta.datasets.load("periodontal")
    res = nested(teeth, remeta.Random("trial", by="outcome"), "effect ~ 0 + outcome").fit()
    assert "use conf_int()" in " ".join(str(res.summary("wald")).split())
    assert "profile-likelihood CIs" in str(res.summary())


def test_a_slow_integral_is_drawn_only_on_request(monkeypatch):
    monkeypatch.setattr("remeta.families.multilevel.protocols._MOST_SECONDS", 0)
    for choice, name in ((True, "Satterthwaite"), ("integrated", "integrated")):
        texts = remeta.plot_forest(nested().fit(), prediction=choice).axes[0].texts
        assert f"Prediction interval ({name})" in [text.get_text() for text in texts]
