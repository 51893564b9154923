"""A user's own penalty is checked, and what a user meets first explains itself."""

import inspect
import pydoc

import numpy as np
import pytest
from helpers import close, meat_model
from scipy import stats

import remeta


class Density(remeta.Penalty):
    def __init__(self, distribution):
        self.distribution = distribution

    def value(self, fit):
        return self.distribution.logpdf(np.sqrt(fit.tau2))


def penalty_with(**methods):
    return type("Mine", (remeta.Penalty,), {"__module__": __name__, **methods})()


def count_model():
    catheters = remeta.datasets.load("catheters")
    return remeta.CountMetaRegression.from_formula("~ 1", catheters, measure="or")


@pytest.mark.parametrize("model", [meat_model, count_model])
@pytest.mark.parametrize(
    "methods",
    [
        {"value": lambda self, fit: -np.sum(fit.tau2)},
        {"value": lambda self, fit: -fit.tau2[:, None]},
        {"value": lambda self, fit: np.log(fit.weights + 1)},
        {"value": lambda self, fit: -fit.tau2[:1]},
        {
            "value": lambda self, fit: -(fit.tau2**2),
            "derivative": lambda self, fit: -2 * fit.tau2.sum(),
        },
    ],
)
def test_a_result_of_the_wrong_shape_is_refused(model, methods):
    with pytest.raises(remeta.DataError, match="a number for each of fit.tau2"):
        model().fit(penalty_with(**methods))


def test_a_constant_is_no_mistake():
    ridge = penalty_with(value=lambda self, fit: -40 * fit.tau2, derivative=lambda self, fit: -40)
    close(meat_model().fit(ridge).params, meat_model().fit(remeta.RidgePenalty(80)).params)
    flat = penalty_with(value=lambda self, fit: 0.0)
    close(meat_model().fit(flat).params, meat_model().fit("ml").params)


@pytest.mark.parametrize("model", [meat_model, count_model])
def test_a_bound_holds_where_it_matters_and_nowhere_else(model):
    free = model().fit("ml")
    close(model().fit(Density(stats.uniform(0, 50))).params, free.params, 1e-5)
    for low, width, tau in ((0, 0.05, 0.05), (2, 1, 2)):
        bounded = model().fit(Density(stats.uniform(low, width)))
        close(bounded.params, model().fit_fixed(tau**2).params, 1e-6)
    lower, upper = bounded.conf_int(method="profile").iloc[0]
    close(bounded.lr_test((np.eye(len(free.params))[0], upper)).pvalue, 0.05, 1e-4)
    assert lower < bounded.params.iloc[0] < upper


def test_a_model_that_cannot_follow_a_bound_says_so():
    schools = remeta.datasets.load("schools")
    model = remeta.from_formula("effect ~ 1", schools, var="var", random="district")
    with pytest.raises(remeta.DataError, match="ends at a bound"):
        model.fit(remeta.TauPrior(stats.uniform(0, 0.1)))


def test_penalties_add_up():
    half_normal = stats.halfnorm(scale=0.5)
    log_tau = penalty_with(value=lambda self, fit: np.log(fit.tau2) / 2)
    parts = [remeta.MeanBiasPenalty(), Density(half_normal), log_tau]
    whole = meat_model().fit(remeta.TauPrior(half_normal))
    for penalty in (parts[0] + parts[1] + parts[2], sum(parts)):
        res = meat_model().fit(penalty)
        close(res.conf_int(method="profile"), whole.conf_int(method="profile"), 1e-5)
        close(res.llf, whole.llf)
    assert res.estimator == "likelihood penalised by MeanBiasPenalty() + Density + Mine"
    with pytest.raises(TypeError):
        parts[0] + 1


def test_a_method_says_when_it_passes_over_the_penalty():
    res = meat_model().fit(Density(stats.expon(scale=0.02)))
    assert "ML fit" in str(res.skovgaard_test("type"))
    assert "reference prior" in str(res.test("type", "integrated"))
    assert "reference prior" in " ".join(str(res.summary("integrated")).split())
    assert not res.lr_test("type").note
    with pytest.warns(remeta.InferenceWarning, match="reference prior"):
        res.conf_int(method="integrated")
    with_prior = meat_model().fit(remeta.empirical_prior("rr"))
    assert "empirical prior (rr)" in with_prior.test("type", "integrated").note


@pytest.mark.parametrize("term", ["C(type, Treatment('p'))", "C(type)", "C(Q('type'), Sum)"])
def test_a_column_names_its_term(term):
    close(
        meat_model(f"logRR ~ {term}").fit().lr_test("type").pvalue,
        meat_model().fit().lr_test("type").pvalue,
    )


def test_results_show_themselves():
    res = meat_model().fit()
    # IPython takes the repr of the class that isinstance sees.
    assert res.__class__.__repr__(res) == repr(res) and "16 studies" in repr(res)
    assert "lr_test(hypothesis, alternative)" in pydoc.render_doc(res)
    assert {"params", "summary", "lr_test"} <= dict(inspect.getmembers(res)).keys()
    with pytest.raises(NotImplementedError, match="does not split by study"):
        res.covjac  # noqa: B018


def test_other_names_in_a_summary():
    res = meat_model().fit()
    for xname in (["Red", "Processed"], ["Red", "Processed", "Variance"]):
        shown = str(res.summary(xname=xname, yname="Log risk"))
        assert shown.count("Processed") == 2 and "Log risk" in shown and "type[T.p]" not in shown
    with pytest.raises(remeta.DataError, match="a name for each of 'Intercept'"):
        res.summary(xname=["One"])


def test_hints_for_users_of_r():
    meat = remeta.datasets.load("meat").assign(**{"pub.year": range(16)})
    for formula, hint in {
        "logRR ~ factor(type)": r"Write C\(x\)",
        "logRR ~ as.factor(type)": r"Write C\(x\)",
        "logRR ~ log(sigma2)": r"np\.log",
        "logRR ~ mine(type)": "Define it",
        "logRR ~ pub.year": r"Write Q\('pub\.year'\)",
    }.items():
        with pytest.raises(remeta.DataError, match=hint):
            remeta.from_formula(formula, meat, var="sigma2")
    res = remeta.from_formula("logRR ~ Q('pub.year')", meat, var="sigma2").fit()
    assert res.lr_test("pub.year").df == 1
    with pytest.raises(remeta.DataError, match="Did you mean 'knapp-hartung'"):
        res.conf_int(method="knha")
