import importlib.util

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, Model, close
from scipy import stats

import remeta
from remeta import simulation

spec = importlib.util.spec_from_file_location("papers", ROOT / "benchmarks" / "papers.py")
papers = importlib.util.module_from_spec(spec)
spec.loader.exec_module(papers)


@pytest.mark.parametrize(
    ("study", "options", "cells"),
    [
        (papers.meat, {"reps": 2000}, 80),
        (papers.almalik, {"reps": 1000, "sizes": [20], "settings": [1, 2, 6]}, 27),
        (papers.malloy, {"reps": 1000, "slopes": [-1, 1], "sizes": [50], "arms": [10, 50]}, 24),
        (papers.wang, {"reps": 150, "taus": [0.5], "outliers": [4]}, 12),
    ],
)
def test_small_versions_of_the_papers_tables(study, options, cells):
    both = papers.compare(papers.as_table(study(**options)))
    assert len(both) == cells
    assert both.z.abs().max() < 4, both[both.z.abs() >= 4]


def test_the_measures_where_theory_gives_them():
    # With equal variances the mean is normal, and Knapp-Hartung is the one-sample t test.
    design = simulation.NormalModel(np.full(6, 0.01), tau2=0.99, beta=1.0)
    row = simulation.run(design, ["knapp-hartung"], reps=20_000, seed=0).iloc[0]
    cut = stats.t.ppf(0.975, 5)
    truth = {
        "bias": 0,
        "mse": 1 / 6,
        "tau2_bias": 0,
        "tau2_mse": 2 / 5,
        "coverage": 0.95,
        "size": 0.05,
    }
    truth.update(underestimation=stats.chi2.cdf(5, 5), power=stats.ncf.sf(cut**2, 1, 5, 6))
    for name, value in truth.items():
        assert abs(row[name] - value) < 3 * row[f"{name}_mc_error"] < 0.03, name
    close(row.median_width, 2 * cut * np.sqrt(stats.chi2.median(5) / 30), 0.01)


def test_the_designs_that_have_no_published_table():
    rng = np.random.default_rng(0)
    var = simulation.BrockwellGordon().draw(rng, 1000).var.ravel()
    direct = 0.25 * rng.chisquare(1, 20_000)
    assert stats.ks_2samp(var, direct[(direct > 0.009) & (direct < 0.6)]).pvalue > 0.01
    assert np.ptp(simulation.BrockwellGordon(variance_seed=1).draw(rng, 5).var, axis=1).max() == 0
    for design, slack in ((simulation.TwoArm(), 0.01), (simulation.CaseControl(), 0.1)):
        y, var = design.draw(rng, 20_000)[:2]
        close([y.mean(), y.var()], [design.effect, design.tau2 + var.mean()], slack)


def test_seeded_results_do_not_depend_on_the_workers():
    designs = [simulation.TwoArm(5), simulation.CaseControl(5)]
    a, b, c = (
        simulation.run(designs, ["profile"], reps=2100, seed=seed, n_jobs=jobs)
        for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    pd.testing.assert_frame_equal(a, b, check_exact=True)
    assert not a.equals(c)


def test_a_method_that_only_tests_has_no_coverage():
    row = simulation.run(
        simulation.BrockwellGordon(6), [("dl", "permutation")], reps=50, seed=1
    ).iloc[0]
    assert np.isnan(row.coverage) and row["size"] < 0.15 < row.power


def test_calibrate(res):
    table = remeta.calibrate(res, 1500, seed=1)
    close(table.tau2.unique(), np.insert(res.tau2_conf_int(), 1, res.tau2))
    close(table.mc_error, np.sqrt(table.coverage * (1 - table.coverage) / 1499))
    coverage = table.groupby(["estimator", "method"]).coverage.mean()
    assert coverage["dl", "wald"] < 0.925 and abs(coverage["median", "profile"] - 0.95) < 0.015
    direct = simulation.run(simulation.FittedModel(res), reps=1500, seed=1)
    close(
        table.query("scenario == 'estimate' and method != 'integrated'")[
            ["coverage", "median_width"]
        ],
        direct[["coverage", "median_width"]],
    )


def test_calibrate_at_the_boundary_includes_the_fits_own_method():
    table = remeta.calibrate(Model([0, 0.1, 0.05], var=[1, 2, 1]).fit_fixed(), 2000, seed=1)
    own = table.query("estimator == 'fixed' and scenario == 'estimate'").iloc[0]
    assert abs(own.coverage - 0.95) < 3 * own.mc_error


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: simulation.run(res), "FittedModel"),
        (lambda res: simulation.run(simulation.TwoArm(), [("bivariate", "wald")]), "with df"),
        (lambda res: simulation.TwoArm(tau2=-1), "zero or more"),
        (lambda res: simulation.ParticipantData(setting=7), "1 to 6"),
        (lambda res: remeta.calibrate(res, methods=["bootstrap"]), "tests only"),
        (lambda res: remeta.calibrate(res, reps=0), "reps"),
    ],
)
def test_bad_arguments(res, call, message):
    with pytest.raises(remeta.DataError, match=message):
        call(res)
