"""The exact model for counts, and Mantel-Haenszel."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from scipy import special, stats

import remeta
from remeta import effect_sizes as es

PEER = json.loads((REFERENCE / "counts.json").read_text())
WIDE = json.loads((REFERENCE / "wide.json").read_text())
TABLES = {name: pd.DataFrame(table) for name, table in PEER["tables"].items()}
CATHETERS = remeta.datasets.load("catheters")
ARMS = ["events1", "n1", "events2", "n2"]


def exact(data=CATHETERS, measure="or", rhs="1", **options):
    return remeta.CountMetaRegression.from_formula(f"~ {rhs}", data, measure=measure, **options)


def mh(data=CATHETERS, measure="or"):
    columns = [data[name] for name in data if name.startswith(("events", "n", "time"))]
    return remeta.mantel_haenszel(*columns, measure=measure)


def name_of(case):
    return "-".join(case[key] for key in ("table", "measure", "rhs", "method") if key in case)


@pytest.mark.parametrize("penalty", ["ml", "reml", "median"])
def test_reference_values(penalty):
    one_arm = exact(measure="logit", events="events2", n="n2")
    for model, name in ((exact(), "catheters_or"), (one_arm, "catheters_logit")):
        res, expected = model.fit(penalty), WIDE[name][penalty]
        close(
            [*res.params, res.lr_test("Intercept").statistic], [*expected["params"], expected["lr"]]
        )


@pytest.mark.parametrize("case", PEER["exact"], ids=name_of)
def test_against_rma_glmm(case):
    model = exact(TABLES[case["table"]], case["measure"], case["rhs"])
    res = model.fit("ml") if case["method"] == "ML" else model.fit_fixed()
    assert res.llf >= res.model.loglike(case["params"]) - 1e-10
    close(res.params, case["params"], 1e-4, 1e-4)
    se = case["se"]
    if case["measure"] == "or" and res.tau2 == 0:
        # metafor's numerical Hessian fails there (6e-7 for hine1989), and the exact one is simple.
        a, n1, c, n2 = (TABLES[case["table"]][name] for name in ARMS)
        law = stats.nchypergeom_fisher(
            *(x[a + c > 0] for x in (n1 + n2, n1, a + c)), np.exp(res.params.iloc[0])
        )
        se = law.var().sum() ** -0.5
    close(res.bse.iloc[:-1], se, 1e-4, 1e-4)


@pytest.mark.parametrize("case", PEER["mh"], ids=name_of)
def test_against_rma_mh(case):
    res = mh(TABLES[case["table"]], case["measure"])
    close(
        [*res.params, *res.bse, res.q, res.i2], [case[k] for k in ("beta", "se", "q", "i2")], 1e-8
    )
    close(100 * res.weights / res.weights.sum(), case["weights"], 1e-8)
    close(remeta.leave_one_out(res).estimate, case["without"], 1e-8)
    if case["cmh"] is not None:
        close(res.cmh_test().statistic, case["cmh"], 1e-8)
    if case["measure"] == "OR":
        close(
            [res.breslow_day_test(t).statistic for t in (False, True)],
            [case["bd"], case["tarone"]],
            1e-8,
        )


@pytest.mark.parametrize("tau2", [0.01, 1, 25, 400])
@pytest.mark.parametrize("table", [(0, 100, 3, 100), (0, 50, 300, 1000), (90, 400, 160, 380)])
def test_the_likelihood_against_plain_quadrature(table, tau2):
    a, n1, c, n2 = table
    data = pd.DataFrame([table, (c, n2, a, n1)], columns=ARMS)

    def study(a, n1, c, n2, mean):
        x = np.arange(a + c + 1)
        ways, theta = (
            stats.hypergeom.logpmf(x, n1 + n2, n1, a + c),
            mean + tau2**0.5 * np.linspace(-35, 35, 16001),
        )
        terms = ways + np.outer(theta, x)
        given = terms[:, a] - special.logsumexp(terms, axis=1)
        return special.logsumexp(
            given + stats.norm.logpdf(theta, mean, tau2**0.5), b=theta[1] - theta[0]
        )

    for mean in (-3, -0.5):
        expected = sum(study(*row, mean) for row in data.to_numpy())
        close(exact(data, penalty="ml").loglike([mean, tau2]), expected, 0, 1e-7)


@pytest.mark.parametrize("tau2", [1e-3, 0.8])
@pytest.mark.parametrize(
    ("table", "measure"), [("nielweise2007", "or"), ("hart1999", "irr"), ("controls", "logit")]
)
def test_the_score_and_the_hessian_are_derivatives(table, measure, tau2):
    model, params = exact(TABLES[table], measure, "x", penalty="median"), np.array([-1, 0.02, tau2])
    for function, slope in ((model.loglike, model.score), (model.score, model.hessian)):
        differences = [
            (function(params + s) - function(params - s)) / 2e-6 for s in 1e-6 * np.eye(3)
        ]
        close(slope(params), differences, 1e-5, 1e-5)


@pytest.mark.parametrize(("table", "measure"), [("nielweise2007", "or"), ("nielweise2008", "irr")])
def test_swapping_the_arms_flips_the_sign(table, measure):
    data = TABLES[table]
    swapped = data.rename(columns=lambda name: name.translate(str.maketrans("12", "21")))[
        data.columns
    ]
    a, b = (exact(d, measure, "x").fit("median").summary_frame() for d in (data, swapped))
    close(a[["estimate", "ci_lower", "ci_upper"]][:2], -b[["estimate", "ci_upper", "ci_lower"]][:2])
    close(a.iloc[-1].dropna(), b.iloc[-1].dropna())
    close(mh(data, measure).params, -mh(swapped, measure).params)


def test_large_counts_give_the_normal_model():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {
            "events1": rng.poisson(rng.lognormal(9, 0.1, 8)),
            "n1": 10**6,
            "events2": rng.poisson(9000, 8),
            "n2": 10**6,
        }
    )
    normal = remeta.from_formula("effect ~ 1", es.log_odds_ratio(**data), var="var")
    for penalty in ("ml", "reml", "median"):
        close(
            exact(data).fit(penalty).conf_int(method="profile"),
            normal.fit(penalty).conf_int(method="profile"),
            2e-3,
            1e-4,
        )


def test_sparse_tables_get_a_sensible_standard_error():
    for penalty in ("ml", "reml", "median"):
        close(
            exact(TABLES["sparse"]).fit(penalty).bse.iloc[0], mh(TABLES["sparse"]).bse.iloc[0], 0.03
        )


def test_limits_are_where_the_test_is_critical():
    for res in (exact(rhs="center(year)").fit(), exact().fit_fixed()):
        for name, limits in res.conf_int(method="profile").iterrows():
            close(
                [res.lr_test(f"{name} = {v!r}").pvalue for v in limits if v],
                [0.05] * np.count_nonzero(limits),
            )
    assert "1 study adds nothing" in str(res.summary()) and res.n_uninformative == 1


@pytest.mark.parametrize("fit", [lambda d: exact(d).fit("median"), mh], ids=["exact", "mh"])
def test_subsets_are_refits_and_results_are_saved(fit):
    res, late = fit(CATHETERS), CATHETERS.year > 2001
    close(remeta.leave_one_out(res).estimate[3], fit(CATHETERS.drop(3)).params.iloc[0])
    close(remeta.subgroups(res, late).estimate[True], fit(CATHETERS[late]).params.iloc[0])
    table = remeta.cumulative(res, CATHETERS.year)
    assert "cannot be estimated" in table.status.iloc[0]
    close(table.estimate.iloc[-1], res.params.iloc[0])
    res.save(file := io.BytesIO())
    assert str(remeta.load(io.BytesIO(file.getvalue())).summary()) == str(res.summary())


@pytest.mark.parametrize(
    ("table", "measure"), [("hine1989", "or"), ("pritz1997", "logit"), ("stroke", "log-rate")]
)
def test_calibrate_draws_counts(table, measure):
    found = remeta.calibrate(
        exact(TABLES[table], measure).fit(), 300, 0, methods=[("ml", "wald"), "profile"]
    )
    wald, profile = found.query("scenario == 'upper'").coverage
    assert wald <= profile and 0.9 < profile < 0.98 and found.median_width.notna().all()


@pytest.mark.parametrize("fit", [exact, mh])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"events1": CATHETERS.events1.mask(CATHETERS.index == 2, 1.5)},
            "not a whole number in row 2",
        ),
        ({"events2": CATHETERS.events2.mask(CATHETERS.index == 4, -1)}, "negative in row 4"),
        ({"events2": CATHETERS.events2.mask(CATHETERS.index == 1, 36)}, "exceeds n2 in row 1"),
        ({"events1": 0}, "No finite estimate.*one arm.*difference"),
        ({"events1": 0, "events2": 0}, "No finite estimate.*no events"),
    ],
)
def test_bad_counts(change, message, fit):
    with pytest.raises(remeta.DataError, match=message):
        fit(CATHETERS.assign(**change))


def test_other_refusals():
    for call, message in (
        (lambda: exact(rhs="I(events1 == 0)"), "No finite estimate.*moderators"),
        (
            lambda: remeta.CountMetaRegression.from_formula("n1 ~ 1", CATHETERS, measure="or"),
            "without one",
        ),
        (lambda: exact(time1="n1"), "not 'time1'"),
        (lambda: exact().fit().summary("knapp-hartung"), "method='profile'"),
        (lambda: mh().summary("profile"), "method='wald'"),
    ):
        with pytest.raises(remeta.DataError, match=message):
            call()
