import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import AwayFromZero, Model, close, fit_by, simulate
from statsmodels.stats.multitest import multipletests

import remeta
from remeta import simulation
from remeta.batch.job import task_width

FIELDS = ("fe_params", "bse", "pvalues", "ci", "tau2")
pytestmark = pytest.mark.filterwarnings("ignore:Skovgaard's correction moves")


def outcomes(n, k=8, p=2):
    """Many of these have outliers and several peaks, and some lack studies."""
    y, var = np.transpose(
        [simulate(j, k, orders=4, outliers=j % 2)[:2] for j in range(n)], (1, 2, 0)
    )
    y[0, ::3] = var[1, ::4] = np.nan
    return y, var, simulate(0, k, p)[2]


def assert_equals_single_fits(y, var, x, name, method):
    batch = remeta.fit_many(y, var, x, penalty=name, method=method, alpha=0.1)
    assert (batch.status == "ok").all()
    for j in range(y.shape[1]):
        keep = ~np.isnan(y[:, j] + var[:, j])
        res = fit_by(Model(y[keep, j], x[keep], var=var[keep, j]), name)
        frame = res.summary_frame(0.1, method).iloc[:-1]
        single = (
            res.fe_params,
            res.bse[:-1],
            frame.pvalue,
            frame[["ci_lower", "ci_upper"]],
            res.tau2,
        )
        for field, expected in zip(FIELDS, single, strict=True):
            close(getattr(batch, field)[j], expected, 1e-8, 1e-10)


@pytest.mark.parametrize(
    "name",
    [
        "ml",
        "reml",
        "median",
        "dl",
        "pm",
        "he",
        "sj",
        "hs",
        "fixed",
        "ridge",
        remeta.RidgePenalty(2),
        AwayFromZero(),
    ],
)
def test_each_estimator_equals_its_single_fits(name):
    assert_equals_single_fits(*outcomes(24), name, "wald")


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize(
    "method", ["t", "knapp-hartung", "knapp-hartung-truncated", "profile", "bartlett", "skovgaard"]
)
def test_each_method_equals_its_single_fits(method, p):
    assert_equals_single_fits(*outcomes(24, p=p), "median", method)


@pytest.mark.parametrize("method", ["wald", "knapp-hartung", "profile", "skovgaard"])
def test_a_bad_outcome_gets_a_reason_and_spoils_no_other(method):
    y, var, _ = outcomes(9)
    x = np.c_[np.ones(8), np.arange(8) > 5]
    clean = remeta.fit_many(y[:, 6:], var[:, 6:], x, method=method)
    y[:, 0], y[2:, 1], y[6:, 2], var[3, 3], y[3, 4], var[3, 5] = (
        np.nan,
        np.nan,
        np.nan,
        0,
        np.inf,
        np.inf,
    )
    found = remeta.fit_many(y, var, x, method=method)
    for status, word in zip(
        found.status,
        ["few", "few", "coefficient", "variance", "effect", "variance", "ok", "ok", "ok"],
        strict=True,
    ):
        assert word in status
    for field in FIELDS:
        assert np.isnan(getattr(found, field)[:6]).all()
        close(getattr(found, field)[6:], getattr(clean, field), 1e-10)


def test_knapp_hartung_gives_no_zero_width_interval():
    found = remeta.fit_many([[1, 1], [1, 2], [1, 4]], [1, 2, 3], method="knapp-hartung")
    assert (
        "fits exactly" in found.status[0]
        and np.isnan(found.ci[0]).all()
        and found.status[1] == "ok"
    )


def large():
    rng = np.random.default_rng(0)
    return rng.normal(size=(200, 2 * task_width(200) + 5)), rng.uniform(0.3, 1, 200)


def assert_same(a, b):
    for field in (*FIELDS, "status"):
        np.testing.assert_array_equal(getattr(a, field), getattr(b, field))


def test_memory_maps_shared_variances_and_workers(tmp_path, capsys):
    y, var = large()
    np.save(tmp_path / "y.npy", y)
    expected = remeta.fit_many(y, np.repeat(var[:, None], y.shape[1], axis=1))
    assert_same(
        remeta.fit_many(np.load(tmp_path / "y.npy", mmap_mode="r"), var, n_jobs=2, progress=True),
        expected,
    )
    assert "0/3" in capsys.readouterr().err
    close(expected.tau2[-1], Model(y[:, -1], var=var).fit().tau2, 1e-8)


def test_a_dask_cluster_gives_the_same_results():
    distributed = pytest.importorskip("distributed")
    (y, var), design = large(), simulation.BrockwellGordon()
    options = {"methods": ["wald"], "reps": 4500, "seed": 1}
    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, distributed.Client(cluster) as client, joblib.parallel_config(backend="dask"):
        found, table = (
            remeta.fit_many(y, var, n_jobs=-1),
            simulation.run(design, n_jobs=-1, **options),
        )
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 6
    assert_same(found, remeta.fit_many(y, var))
    pd.testing.assert_frame_equal(table, simulation.run(design, **options), check_exact=True)


def test_frames_are_matched_by_label_and_pvalues_adjusted():
    y, var, x = outcomes(5)
    y[:, 0] = np.nan
    y, var, x = (
        pd.DataFrame(y, columns=list("abcde")),
        pd.DataFrame(var, columns=list("abcde")),
        pd.DataFrame(x, columns=["one", "x"]),
    )
    found = remeta.fit_many(y, var.iloc[::-1, ::-1], x[::-1])
    assert_same(found, remeta.fit_many(y.to_numpy(), var.to_numpy(), x.to_numpy()))
    slopes = found.to_frame("fdr_bh").query("term == 'x'")
    assert list(slopes.index) == list("abcde") and slopes.nobs["a"] == 0
    close(
        slopes.pvalue_adjusted,
        [np.nan, *multipletests(found.pvalues[1:, 1], method="fdr_bh")[1]],
        nan=True,
    )


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ arm", "y ~ dose"])
def test_groups_equal_their_single_fits(formula):
    rng = np.random.default_rng(1)
    sizes = [1, 40, *rng.integers(4, 9, 30)]
    data = pd.concat(
        pd.DataFrame({"gene": f"g{j}", "arm": np.resize(["a", "b"], k)})
        for j, k in enumerate(sizes)
    )
    data = data.assign(
        y=rng.normal(size=len(data)),
        se=rng.uniform(0.2, 1, len(data)),
        dose=rng.normal(size=len(data)),
    )
    data = data.sample(frac=1, random_state=0, ignore_index=True)
    data.loc[data.gene.eq("g2").idxmax(), "se"] = -1
    data.loc[data.gene.eq("g3").idxmax(), "y"] = np.inf
    data.loc[data.gene == "g4", "y"] = np.nan
    with pytest.warns(remeta.DataWarning, match="Dropped"):
        found = remeta.fit_groups(
            formula, data, by="gene", se="se", penalty="median", method="profile"
        )
    assert list(found.index.unique()) == list(data.gene.unique())
    assert set(found.index[found.status != "ok"]) == {"g0", "g2", "g3", "g4"}
    for gene, rows in found[found.status == "ok"].groupby("gene"):
        single = (
            remeta.from_formula(formula, data[data.gene == gene], se="se")
            .fit("median")
            .summary_frame()
        )
        columns = ["estimate", "pvalue", "ci_lower", "ci_upper"]
        close(rows[columns], single.loc[rows.term, columns], 1e-8, 1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"y": np.ones(4)}, "studies by outcomes"),
        ({"var": np.ones(3)}, "3 values"),
        ({"var": np.ones((4, 2))}, "shape of y"),
        ({"y": [[1, 2, "x"]] * 4}, "Column 2 of y.*text"),
        ({"exog": np.ones((4, 2))}, "doubles the intercept"),
        ({"method": "bootstrap"}, "resamples"),
        ({"method": "profile", "penalty": "dl"}, "knapp-hartung"),
        ({"method": "profile", "penalty": "ridge"}, "tuned ridge"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"alpha": 95}, "alpha"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(remeta.DataError, match=message):
        remeta.fit_many(**{"y": np.ones((4, 3)), "var": np.ones(4), **options})
