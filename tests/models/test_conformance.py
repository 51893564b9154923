"""Every family, with every public operation: what it declares works, and the rest is refused."""

import copy
import io
import pickle
import re
from dataclasses import fields
from functools import cache, partial
from typing import get_args

import numpy as np
import pandas as pd
import pytest
from helpers import close

import remeta
from remeta.effect_sizes.measures import MEASURES
from remeta.family import FAMILIES, Ability, loaded
from remeta.inference.table import METHODS

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")

TRIALS = pd.DataFrame(
    {
        "events1": [12, 20, 9, 31, 15, 7, 22, 18],
        "events2": [20, 24, 21, 30, 33, 12, 45, 17],
        "n1": [90, 120, 80, 150, 140, 60, 200, 110],
        "n2": [88, 125, 84, 148, 139, 58, 205, 108],
        "mean1": [5.1, 4.2, 6.3, 5.0, 4.4, 5.9, 4.8, 5.5],
        "mean2": [5.6, 5.4, 6.1, 6.2, 4.9, 7.2, 5.0, 6.6],
        "sd1": [2.0, 2.2, 1.9, 2.1, 2.4, 1.8, 2.0, 2.3],
        "sd2": [2.1, 2.0, 2.2, 1.9, 2.3, 2.0, 2.1, 2.2],
        "new": ["Intercept", "Intercept", "B", "B"] * 2,
        "old": list("CBCCCBCC"),
        "site": list("aabbccdd"),
        "region": list("nnnnssss"),
        "year": [1, 3, 2, 5, 4, 8, 6, 7],
    }
)
# What each family needs. A new one without an entry fails every test here.
OPTIONS = {
    "random": {"measure": "smd"},
    "multilevel": {"measure": "smd", "random": "site"},
    "exact": {"measure": "or"},
    "mh": {"measure": "or"},
    "bivariate": {"measure": "md"},
    "stabilized": {"measure": "d"},
    "selection": {"measure": "smd", "direction": "smaller"},
    "network": {"measure": "or", "treatment1": "new", "treatment2": "old", "reference": "C"},
    "accuracy": {"tp": "n1", "fp": "events2", "fn": "events1", "tn": "n2"},
    "dose-response": {"measure": "or", "dose": "mg"},
    "dose-curve": {"measure": "or", "dose": "mg"},
    "location-scale": {"measure": "smd", "scale": "~ sd1"},
    "network-mh": {"measure": "or", "treatment1": "new", "treatment2": "old", "reference": "C"},
}
DRAWS = {"reps": 20, "seed": 1}
# A refusal ends in advice.
ADVICE = re.compile(r"(^|[.:,] )(Use|use|Fit|Refit|Leave|Name|Give) \S+")


def data_of(model):
    """A row for each trial, or for each of its three doses."""
    if "dose" not in OPTIONS[model]:
        return TRIALS
    arms = [
        TRIALS.assign(mg=mg, events=events, n=n, study=TRIALS.index)
        for mg, events, n in [
            (0, TRIALS.events2, TRIALS.n2),
            (TRIALS.sd1, TRIALS.events1, TRIALS.n1),
            (TRIALS.mean1, TRIALS.events1 - 2, TRIALS.n2),
        ]
    ]
    return pd.concat(arms, ignore_index=True)[["study", "mg", "events", "n", "year", "region"]]


@cache
def fit(model, formula):
    return remeta.fit_file(data_of(model), formula, model=model, **OPTIONS[model])


def saved(res):
    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    return remeta.load(file)


def same_as(res, twin):
    close(twin.params, res.params)
    assert twin.effect_scale == res.effect_scale and list(twin.arms) == list(res.arms)
    return twin.summary()


def by_method(method):
    yield "summary", lambda res: res.summary(method, **DRAWS)
    yield "conf_int", lambda res: res.conf_int(method=method, **DRAWS)
    yield "test", lambda res: res.test(res.params.index[0], method, **DRAWS)
    yield "prediction", lambda res: res.get_prediction(method=method, **DRAWS).summary_frame()


ATTRIBUTES = [
    "params",
    "fe_params",
    "bse",
    "pvalues",
    "tau2",
    "q",
    "q_pvalue",
    "i2",
    "weights",
    "random_effects",
    "resid",
    "fittedvalues",
    "parameters",
    "labels",
    "arms",
    "effect_scale",
]
CALLS = [
    "summary",
    "summary2",
    "summary_frame",
    "conf_int",
    "cov_params",
    "heterogeneity",
    "tau2_conf_int",
    "joint_region",
    "predict",
    "wald_test_terms",
    "marginal_means",
]
FUNCTIONS = [
    "leave_one_out",
    "cumulative",
    "egger_test",
    "asymmetry_test",
    "rank_test",
    "trim_and_fill",
    "plot_forest",
    "plot_funnel",
    "plot_bubble",
    "plot_profile",
    "plot_influence",
    "plot_residuals",
    "plot_joint_region",
    "plot_ridge_loss",
    "plot_ridge_path",
    "plot_network",
    "plot_league",
    "plot_rankogram",
    "plot_split",
    "plot_sroc",
    "plot_dose_response",
    "plot_orchard",
    "plot_caterpillar",
    "plot_selection",
    "plot_selection_sensitivity",
    "selection_sensitivity",
    "pet_peese",
]
OPERATIONS = {
    **{name: partial(lambda name, res: getattr(res, name), name) for name in ATTRIBUTES},
    **{name: partial(lambda name, res: getattr(res, name)(), name) for name in CALLS},
    **{name: getattr(remeta, name) for name in FUNCTIONS},
    **{f"{what} by {name}": use for name in METHODS for what, use in by_method(name)},
    "pairwise_differences": lambda res: res.pairwise_differences("year"),
    "t_test": lambda res: res.t_test(f"{res.params.index[0]} = 0").pvalue,
    "posterior": lambda res: res.posterior().summary(),
    "plot_posterior": lambda res: remeta.plot_posterior(res.posterior()),
    "get_influence": lambda res: res.get_influence().summary_frame(),
    "save": lambda res: same_as(res, saved(res)),
    "pickle": lambda res: same_as(res, pickle.loads(pickle.dumps(res))),
    "deepcopy": lambda res: same_as(res, copy.deepcopy(res)),
    "subgroups": lambda res: remeta.subgroups(res, "region"),
    "compare_methods": lambda res: remeta.compare_methods(res, **DRAWS),
    "pool": lambda res: remeta.pool([res, res]).params,
    "calibrate": lambda res: remeta.calibrate(res, **DRAWS),
    "plot_coverage": lambda res: remeta.plot_coverage(remeta.calibrate(res, **DRAWS)),
    "FittedModel": remeta.simulation.FittedModel,
}
CASES = [(model, "~ 1") for model in FAMILIES]
CASES += [(name, "~ year") for name, family in FAMILIES.items() if "moderators" in family.abilities]

# The operations that each ability brings. One that is not named here works for every family.
METHODS_BY_ABILITY = {
    "likelihood": ["profile"],
    "satterthwaite": ["satterthwaite"],
    "posterior": ["integrated"],
    "inverse variance": ["noma", "permutation"],
    "small-sample corrections": [
        *("knapp-hartung", "knapp-hartung-truncated", "skovgaard", "bartlett"),
        *("double-resampling", "bootstrap"),
    ],
}
BY_ABILITY = {
    "moderators": ["plot_bubble", "pairwise_differences"],
    "tau2": ["tau2_conf_int"],
    "study effects": [
        *("marginal_means", "pairwise_differences", "asymmetry_test", "plot_funnel"),
        *("plot_bubble", "plot_orchard", "plot_caterpillar"),
    ],
    "inverse variance": [
        *("joint_region", "plot_joint_region", "rank_test", "trim_and_fill", "pet_peese"),
        *("plot_residuals", "FittedModel", "plot_ridge_loss", "plot_ridge_path"),
    ],
    "egger": ["egger_test"],
    "subsets": ["leave_one_out", "cumulative", "subgroups", "get_influence", "plot_influence"],
    "likelihood": ["plot_profile"],
    "posterior": ["posterior", "plot_posterior"],
    "simulation": ["calibrate", "plot_coverage"],
}
# A family's own functions, with the models that they take.
OF_FAMILIES = {
    **dict.fromkeys(
        ("plot_network", "plot_league", "plot_rankogram", "plot_split"), {"network", "network-mh"}
    ),
    "plot_selection": {"selection"},
    "plot_sroc": {"accuracy"},
    "plot_dose_response": {"dose-response", "dose-curve"},
    **dict.fromkeys(
        ("selection_sensitivity", "plot_selection_sensitivity"),
        {"selection", "random", "dose-response"},
    ),
}
# What an ability brings only to some of a family's fits.
NEED_MODERATORS = {"plot_bubble", "pairwise_differences"}
NEED_NO_MODERATORS = {
    "joint_region",
    "plot_joint_region",
    "rank_test",
    "trim_and_fill",
    "pet_peese",
}
NEED_NO_MODERATORS |= {"plot_split", *(f"{what} by noma" for what, _ in by_method("noma"))}
NEED_A_TUNED_RIDGE = {"plot_ridge_loss", "plot_ridge_path"}
# These methods test, and have no interval.
NEED_AN_INTERVAL = {
    f"{what} by {method}"
    for what in ("conf_int", "prediction")
    for method in ("bootstrap", "permutation")
}


def abilities_for(operation):
    needed = {ability for ability, names in BY_ABILITY.items() if operation in names}
    method = operation.partition(" by ")[2]
    return needed | {ability for ability, names in METHODS_BY_ABILITY.items() if method in names}


def should_work(model, formula, operation):
    abilities = FAMILIES[model].abilities
    has_moderators = formula != "~ 1"
    # The tests that use the arms take no moderators, and mean differences have no such test.
    if operation == "asymmetry_test" and (has_moderators or OPTIONS[model].get("measure") == "md"):
        return "egger" in abilities
    if operation == "pet_peese" and FAMILIES[model].has_dependent_effects:
        return not has_moderators
    return (
        abilities_for(operation) <= abilities
        and model in OF_FAMILIES.get(operation, FAMILIES)
        and operation not in (NEED_NO_MODERATORS if has_moderators else NEED_MODERATORS)
        and operation not in NEED_A_TUNED_RIDGE | NEED_AN_INTERVAL
    )


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(("model", "formula"), CASES)
def test_it_works_if_declared_and_else_names_an_alternative(model, formula, operation):
    res = fit(model, formula)
    if not should_work(model, formula, operation):
        with pytest.raises(remeta.DataError, match=ADVICE):
            OPERATIONS[operation](res)
        return
    outcome = OPERATIONS[operation](res)
    assert outcome is not None
    if isinstance(outcome, pd.DataFrame | pd.Series | np.ndarray | float):
        assert np.size(outcome) and pd.notna(np.ravel(outcome)).any()


@pytest.mark.parametrize("operation", sorted(NEED_A_TUNED_RIDGE))
def test_the_plots_of_the_ridge_work_once_it_is_tuned(operation):
    assert OPERATIONS[operation](fit("random", "~ 1").model.fit_ridge()).axes[0].lines


@pytest.mark.parametrize("model", [m for m in FAMILIES if (m, "~ year") not in CASES])
def test_moderators_are_refused_unless_declared(model):
    with pytest.raises(remeta.DataError, match=ADVICE):
        fit(model, "~ year")


def test_every_ability_is_tried():
    assert {*BY_ABILITY, *METHODS_BY_ABILITY} == set(get_args(Ability))
    assert {name for names in BY_ABILITY.values() for name in names} <= set(OPERATIONS)
    assert {name for names in METHODS_BY_ABILITY.values() for name in names} <= set(METHODS)


@pytest.mark.parametrize("model", FAMILIES)
def test_all_that_a_declaration_names_exists(model):
    family = FAMILIES[model]
    values = [
        getattr(part, f.name)
        for part in (family, family.sheet, family.review)
        for f in fields(part)
    ]
    for value in [*values, *family.plots.values(), *family.simulated_fits.values()]:
        assert loaded(value) is not None or value is None
    assert loaded(family.model)._kind == family.kind
    assert family.abilities <= set(get_args(Ability))
    assert set(family.sheet.measures) <= set(MEASURES)
    assert type(fit(model, "~ 1").model) is loaded(family.model)


def test_every_public_function_of_a_fit_is_tried():
    others = {"fit_file", "fit_groups", "fit_many", "from_formula", "load", "mantel_haenszel"}
    others |= {"read_table", "split_cells", "write_report", "run_review"}
    others |= {"harbord_test", "peters_test", "plot_risk_of_bias", "empirical_prior"}
    functions = {
        name for name in remeta.__all__ if name.islower() and callable(getattr(remeta, name))
    }
    assert functions - others <= set(OPERATIONS)


@pytest.mark.parametrize(("model", "formula"), CASES)
def test_the_report(model, formula, tmp_path):
    page = remeta.write_report(fit(model, formula), tmp_path / "r.html", coverage_reps=5, reps=20)
    text = page.read_text(encoding="utf-8")
    assert re.search(r'alt="[^"]*[Ff]orest plot', text)
    assert all(ADVICE.search(reason) for reason in re.findall(r"Not shown: (.*)", text))


@pytest.mark.parametrize("model", FAMILIES)
def test_fit_groups_takes_a_model_s_keyword_or_points_to_fit_file(model):
    data = TRIALS.assign(v=0.1)
    for name in set(FAMILIES[model].model_options) - {"var", "se", "penalty"}:
        with pytest.raises(remeta.DataError, match=r"fit_file\(data, formula, by="):
            remeta.fit_groups("mean1 ~ 1", data, "region", var="v", **{name: "site"})
    data = data_of(model)
    fits = remeta.fit_file(data, model=model, by="region", **OPTIONS[model]).analysis.groups.fits
    alone = remeta.fit_file(data[data.region == "s"], model=model, **OPTIONS[model])
    close(fits["s"].results.params, alone.params)


@pytest.mark.parametrize("model", FAMILIES)
def test_the_table_of_parameters_bounds_the_limits(model):
    res = fit(model, "~ 1")
    table = res.parameters
    assert list(table.index) == list(res.params.index)
    assert list(table.index[table.kind == "coefficient"]) == list(res.fe_params.index)
    close(res.conf_int(alternative="larger")[1], table.upper)
    close(res.conf_int(alternative="smaller")[0], table.lower)
    assert isinstance(res, remeta.MetaRegressionResults)


def test_q_of_the_bivariate_model_is_that_of_its_fitted_variances():
    res = fit("bivariate", "~ 1")
    plain = remeta.RandomEffectsMetaRegression(res.endog, var=res.sigma2 * res.model.eta)
    close([res.q, res.i2], [plain.fit().q, plain.fit_fixed(res.tau2).i2])
