"""What an editor knows. mypy checks this file; nothing here is run."""

from __future__ import annotations

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from typing_extensions import assert_type

import remeta
from remeta.effect_sizes import Scale
from remeta.inputs.types import Matrix, Vector


def models(data: pd.DataFrame) -> None:
    model = remeta.from_formula("y ~ x", data, var="v")
    assert_type(model, remeta.RandomEffectsMetaRegression)
    assert_type(model.with_penalty("median"), remeta.RandomEffectsMetaRegression)
    assert_type(model.fit(penalty="median"), remeta.RandomEffectsResults)
    assert_type(model.fit_moments("dl"), remeta.RandomEffectsResults)
    assert_type(model.fit().model, remeta.RandomEffectsMetaRegression)
    nested = remeta.from_formula("y ~ 1", data, var=data["v"], random="a/b")
    assert_type(nested, remeta.MultilevelMetaRegression)
    assert_type(nested.fit().variances, "pd.Series[float]")
    assert_type(remeta.from_formula("y ~ 1", data, cov=np.eye(2)).fit(), remeta.MultilevelResults)
    counts = remeta.CountMetaRegression.from_formula("~ 1", data, measure="or")
    assert_type(counts.fit(), remeta.CountResults)
    assert_type(counts.fit().model, remeta.CountMetaRegression)
    assert_type(remeta.mantel_haenszel([1], [9], [2], [9]), remeta.MantelHaenszelResults)
    bivariate = remeta.BivariateLikelihoodMetaRegression([1.0], var=[1.0], df=[9])
    assert_type(bivariate.fit().sigma2, float)
    assert_type(remeta.VarianceStabilizedMetaRegression([1.0], n1=[9], n2=[9]).fit().rss, float)


def results(res: remeta.RandomEffectsResults) -> None:
    assert_type(res.tau2, float)
    assert_type(res.i2, float)
    assert_type(res.params, Vector)
    assert_type(res.params["x"], float)
    assert_type(res.bse, Vector)
    assert_type(res.conf_int(method="profile"), Matrix)
    assert_type(res.summary_frame(), pd.DataFrame)
    assert_type(res.test("x").pvalue, float)
    assert_type(res.tau2_conf_int(), tuple[float, float])
    assert_type(res.posterior(), remeta.Posterior)
    assert_type(res.effect_scale, Scale)
    assert_type(remeta.plot_forest(res, transform=np.exp), Figure)
    assert_type(remeta.leave_one_out(res), pd.DataFrame)
    assert_type(remeta.trim_and_fill(res), remeta.RandomEffectsResults)
    assert_type(remeta.load("fit.pickle"), remeta.MetaRegressionResults)


def networks_and_selection(data: pd.DataFrame) -> None:
    network = remeta.NetworkMetaRegression.from_arms(data, study="s", treatment="t", measure="or")
    assert_type(network.fit("median").comparisons(), pd.DataFrame)
    assert_type(network.fit_moments(), remeta.NetworkResults)
    selected = remeta.SelectionMetaRegression.from_formula("y ~ x", data, var="v").fit()
    assert_type(selected.selection_test().pvalue, float)
    assert_type(selected.marginal_means("x"), pd.DataFrame)


def files() -> None:
    res = remeta.fit_file("trials.csv", measure="rr", where=["dose=1"], natural=True)
    assert_type(res.tau2, float)
    assert_type(res.analysis, remeta.Analysis)


def mistakes(data: pd.DataFrame, res: remeta.RandomEffectsResults) -> None:
    # An ignore that is not needed is an error too.
    res.summary(method="profle")  # type: ignore[arg-type]
    remeta.from_formula("y ~ 1", data, var="v").fit(penalty="medain")  # type: ignore[arg-type]
    remeta.fit_file("trials.csv", mesure="rr")  # type: ignore[call-arg]
    remeta.fit_file("trials.csv", double_zero="omit")  # type: ignore[arg-type]
