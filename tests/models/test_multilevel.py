"""The multilevel model as users meet it."""

import copy
import io
import json
import pickle
import re
from html import unescape

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import linalg, stats
from statsmodels.iolib.summary2 import summary_col

import remeta
from remeta import Random
from remeta import effect_sizes as es
from remeta.cli.main import main

SCHOOLS, TEETH = map(remeta.datasets.load, ("schools", "periodontal"))
BLOCKS = [np.diag(g["var"] - g["cov"]) + g["cov"].iloc[0] for _, g in TEETH.groupby("trial")]


def schools(random="district/school", rhs="1", data=SCHOOLS, **options):
    options = options if "cov" in options else {"var": "var", **options}
    return remeta.from_formula(f"effect ~ {rhs}", data, random=random, **options)


def teeth(cov=BLOCKS, data=TEETH, **options):
    return schools(Random("trial", by="outcome", **options), "0 + outcome", data, cov=cov)


def changed(row, column, value):
    cov = linalg.block_diag(*BLOCKS)
    cov[row, column] = value
    return cov


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: teeth(changed(2, 3, 0.0)), "not symmetric in rows 2, 3"),
        (
            lambda: teeth(changed([4, 5], [5, 4], 1.0)),
            "not positive definite in the block of rows 4, 5",
        ),
        (lambda: teeth(changed([4, 5], [5, 4], np.nan)), "missing or infinite in rows 4, 5"),
        (lambda: teeth(BLOCKS[1:]), "wrong size"),
        (lambda: teeth(pd.DataFrame(np.eye(10), range(1, 11), range(1, 11))), "index of cov"),
        (lambda: teeth(rho=2), "between -1 and 1"),
        (lambda: teeth(variance=[1, 2, 3]), "one number, or 2"),
        (lambda: teeth(structure="car"), "finite numbers"),
        (lambda: teeth().fit("median"), "over-corrects"),
        (lambda: schools().fit("ridge"), "independent normal"),
        (lambda: schools().fit(remeta.RidgePenalty(1)), "one variance"),
        (lambda: schools(cov=np.eye(56), var="var"), "exactly one"),
        (lambda: schools("distrct"), "Did you mean 'district'"),
        (
            lambda: schools(Random("district", correlation=pd.DataFrame([[1.0]], [11], [11]))),
            "lacks the groups 12",
        ),
        (lambda: schools(data=SCHOOLS.assign(district=1)), "only one level"),
        (
            lambda: schools(["district/school", "row"], data=SCHOOLS.assign(row=range(56))),
            "cannot tell apart",
        ),
        (
            lambda: schools(rhs="C(district)"),
            r"tau2\[district\] cannot be estimated: the moderators",
        ),
        (
            lambda: schools(
                Random("district", by="old"), data=SCHOOLS.assign(old=SCHOOLS.district < 50)
            ),
            "never meet",
        ),
        (
            lambda: schools().fit(cov_type="cluster", cov_kwds={"groups": "school"}),
            "different clusters",
        ),
        (lambda: schools().fit().summary("knapp-hartung"), "Use method='profile'"),
        (lambda: remeta.subgroups(teeth().fit(), "outcome"), "moderator"),
        (lambda: schools().fit().compare_lr_test(schools("year").fit()), "not nested"),
        (lambda: es.covariance([1, 1], [0, 0], 1), "strictly between"),
        (lambda: es.shared_control([2, 2], [0, 0], [1, 1.5]), "differs within"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(remeta.DataError, match=message):
        call()


def test_a_fit_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr("remeta.core.numerics.newton._MOST_STEPS", 1)
    with pytest.warns(remeta.InferenceWarning, match="did not converge"):
        assert not schools().fit().mle_retvals["converged"]


def test_cov_follows_dropped_rows_and_subsets():
    gappy = SCHOOLS.assign(
        effect=SCHOOLS.effect.mask(SCHOOLS.index == 3),
        school=SCHOOLS.school.mask(SCHOOLS.index == 9),
    )
    with pytest.warns(remeta.DataWarning, match="rows 3, 9"):
        res = schools(
            data=gappy,
            cov=es.covariance(gappy["var"], gappy.district, 0.5),
            subset=gappy.year != 1997,
        ).fit()
    kept = gappy.dropna().query("year != 1997")
    close(
        res.params,
        schools(data=kept, cov=es.covariance(kept["var"], kept.district, 0.5)).fit().params,
    )


def test_the_builders_of_cov():
    rho = pd.DataFrame([[1, 0.5], [0.5, 1]], ["a", "b"], ["a", "b"])
    for given in (0.5, rho):
        cov = es.covariance(
            [1, 4, 9, 1], [1, 1, 1, 2], given, outcome=list("abaa"), time=[0, 0, 2, 0], phi=0.8
        )
        close(cov.toarray(), [[1, 1, 1.92, 0], [1, 4, 1.92, 0], [1.92, 1.92, 9, 0], [0, 0, 0, 1]])
    close(
        es.shared_control([3, 2, 5], list("xyx"), [1, 1, 1]).toarray(),
        [[3, 0, 1], [0, 2, 0], [1, 0, 5]],
    )


def test_comparing_structures():
    full, outer = schools().fit(), schools("district").fit()
    statistic = 2 * (full.llf - outer.llf)
    close(full.compare_lr_test(outer), [statistic, stats.chi2.sf(statistic, 1) / 2, 1], atol=0)
    median, plain = (
        schools().fit("median"),
        remeta.from_formula("effect ~ 1", SCHOOLS, var="var").fit(),
    )
    test = median.lr_test("tau2[district] = 0")
    close(median.compare_lr_test(plain)[:2], [test.statistic, test.pvalue])
    for structure in ("diag", "cs"):
        large, small = teeth().fit(), teeth(structure=structure).fit()
        statistic = 2 * (large.llf - small.llf)
        close(large.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 1), 1])
    assert "no component for the rows" in " ".join(str(outer.summary()).split())
    assert "no component" not in " ".join(str(full.summary()).split())


def test_predictions_add_the_components_of_each_row():
    res = teeth().fit()
    frame = res.get_prediction({"outcome": ["PD", "AL"]}).summary_frame()
    normal = res.get_prediction({"outcome": ["AL", "PD"]}, distribution="normal")
    half = stats.norm.isf(0.025) * np.sqrt(res.variances.to_numpy() + res.bse.iloc[:2] ** 2)
    close(normal.conf_int(obs=True)[:, 1], res.fe_params + half)
    close(res.get_prediction().summary_frame()[:2], frame)
    res = schools().fit()
    w = 1 / SCHOOLS["var"]
    close(
        res.i2_by_level,
        res.variances / (res.variances.sum() + 55 * w.sum() / (w.sum() ** 2 - w @ w)),
    )
    assert res.n_groups.tolist() == [11, 56] and "tau2[district]" in str(summary_col([res]))


@pytest.mark.parametrize("multilevel", [True, False])
def test_clusters_are_left_out_whole_and_eggers_test_is_a_moderator(multilevel):
    def fit(data, rhs="1"):
        if multilevel:
            return schools(rhs=rhs, data=data).fit()
        return schools(None, rhs, data).fit(cov_type="cluster", cov_kwds={"groups": "district"})

    res, without = fit(SCHOOLS), fit(SCHOOLS.query("district != 18"))
    row = remeta.leave_one_out(res).loc[18]
    close(
        row[["estimate", "se", "pvalue", "tau2"]],
        [without.params.iloc[0], without.bse.iloc[0], without.pvalues.iloc[0], without.tau2],
    )
    close(
        res.get_influence().summary_frame().cooks_d[18],
        ((res.params.iloc[0] - row.estimate) / res.bse.iloc[0]) ** 2,
    )
    close(remeta.cumulative(res, "year").estimate.iloc[-1], res.params.iloc[0])
    wider = fit(SCHOOLS.assign(s=SCHOOLS["var"] ** 0.5), "s")
    close(remeta.egger_test(res, "random").pvalue, wider.test("s", "satterthwaite").pvalue)


def test_calibrate_draws_the_clusters():
    data = pd.DataFrame({"a": np.repeat(range(6), 4), "b": range(24), "var": 1e-4})
    rng = np.random.default_rng(0)
    data["effect"] = 3 * rng.normal(size=6)[data.a] + rng.normal(size=24)
    table = remeta.calibrate(
        schools("a/b", data=data).fit(), 600, 0, methods=["wald", "satterthwaite", "profile"]
    )
    # A balanced design has Student's t on 5 degrees of freedom.
    expected = [
        1 - 2 * stats.t.sf(1.96, 5),
        0.95,
        1 - 2 * stats.t.sf((5 * np.expm1(3.8415 / 5)) ** 0.5, 5),
    ]
    close(table.query("scenario == 'upper'").coverage, expected, 0, 0.03)


@pytest.mark.parametrize("robust", [{}, {"cov_type": "cluster"}])
def test_it_is_saved_and_copied(robust):
    res = teeth(variance={"PD": 0.02}).fit(**robust)
    res.save(file := io.BytesIO())
    for twin in (
        remeta.load(io.BytesIO(file.getvalue())),
        pickle.loads(pickle.dumps(res)),
        copy.deepcopy(res),
    ):
        assert str(twin.summary()) == str(res.summary())
        close(twin.predict({"outcome": "PD"}), res.params["outcome[PD]"])


def test_forest_plots():
    res = schools().fit()
    by_row, by_cluster = (
        [t.get_text() for t in remeta.plot_forest(res, aggregate=a).axes[0].texts]
        for a in (None, True)
    )
    assert "district 11" in by_row and "55" in by_row and "55" not in by_cluster
    own = SCHOOLS.query("district == 11")
    mean = np.average(own.effect, weights=1 / (own["var"] + res.variances.iloc[1]))
    assert any(text.startswith(f"{mean:.2f} [".replace("-", "−")) for text in by_cluster)


@pytest.mark.parametrize(
    ("data", "options", "expected"),
    [
        (
            SCHOOLS,
            ["--random", "District/school", "--rho", "0.3"],
            lambda: schools(cov=es.covariance(SCHOOLS["var"], SCHOOLS.district, 0.3)),
        ),
        (
            TEETH,
            ["--random", "outcome | trial", "--structure", "cs"],
            lambda: schools(Random("trial", "outcome", "cs"), data=TEETH),
        ),
    ],
)
def test_the_command_line_and_the_reports_script(
    data, options, expected, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr("remeta.report.checks._COSTLY_REPS", 20)
    data.to_csv(path := tmp_path / "a.csv")
    report = tmp_path / "a.html"
    assert (
        main(
            [
                "fit",
                str(path),
                "effect ~ 1",
                "--var",
                "var",
                *options,
                "--format",
                "json",
                "--report",
                str(report),
            ]
        )
        == 0
    )
    record, page = json.loads(capsys.readouterr().out), report.read_text(encoding="utf-8")
    close(list(record["params"].values()), expected().fit().params)
    assert "Not shown" not in page and ("correlation of 0.3" in page) == ("--rho" in options)
    exec(unescape(re.findall('<pre id="script">(.*?)</pre>', page, re.DOTALL)[0]), space := {})
    close(space["res"].params, expected().fit().params)
