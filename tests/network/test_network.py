"""Networks against netmeta, and against a dense likelihood that knows nothing of rotation."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, fit_by
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, optimize, special

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.DataWarning")
Network = remeta.NetworkMetaRegression
NETMETA = json.loads((REFERENCE / "networks.json").read_text())["cases"]
NAMES = {"study": "study", "treatment": "treatment"}


def smoking(**options):
    data = remeta.datasets.load("smoking")
    data["year"] = data.study * 7 % 11
    return data, Network.from_arms(data, **NAMES, measure="or", **options)


def peer_model(case):
    data = pd.DataFrame(case["data"])
    if "measure" in case:
        return Network.from_arms(data, **NAMES, measure=case["measure"])
    return Network.from_contrasts(
        data, study="studlab", treatment1="treat1", treatment2="treat2", effect="TE", se="seTE"
    )


@pytest.mark.parametrize(
    ("name", "estimator"),
    [(name, by) for name in NETMETA for by in ("common", "dl", "reml") if NETMETA[name].get(by)],
)
def test_estimates_agree_with_netmeta(name, estimator):
    case = NETMETA[name]
    res = fit_by(peer_model(case), estimator.replace("common", "fixed"))
    order = case["treatments"]
    estimate, upper = (
        res.league_table("wald", column=column).loc[order, order]
        for column in ("estimate", "ci_upper")
    )
    tolerance = 1e-5 if estimator == "reml" else 1e-8
    close(estimate, case[estimator]["estimate"], 0, tolerance)
    close((upper - estimate) / special.ndtri(0.975), case[estimator]["se"], 0, tolerance)
    close(res.tau2, case[estimator].get("tau2", 0), 0, tolerance)


@pytest.mark.parametrize("name", NETMETA)
def test_q_scores_and_splits_agree_with_netmeta(name):
    case = NETMETA[name]
    res = peer_model(case).fit_moments("dl")
    # Contrasts with six decimals add up only to those, and netmeta's direct evidence keeps the
    # rest.
    rounding = 1e-8 if "measure" in case else 1e-6
    close(res.q, case["q"][0], 1e-8)
    close(res.q_decomposition()[["q", "df"]].T, [case["q"], case["df"]], rounding, 1e-8)
    close(res.ranking("higher").pscore[case["treatments"]], case["pscore"], 0, 1e-8)
    expected = pd.DataFrame(case["split"]).set_index("pair").astype(float)
    found = res.split().loc[[tuple(pair.split(":")) for pair in expected.index], expected.columns]
    # netmeta also splits a pair that nothing connects but its own trials.
    for pair in expected.index[expected.iloc[:, 0].notna()]:
        if not connected_without_its_trials(res.trial_arms(), *pair.split(":")):
            expected.loc[pair, expected.columns[1:]] = [np.nan, np.nan, 1]
    close(found, expected, 1e-7, max(rounding, 1e-7), nan=True)


def connected_without_its_trials(arms, first, second):
    trials = [t for t in arms.groupby("study").treatment.agg(set) if not {first, second} <= t]
    reached = {first}
    for _ in trials:
        reached = reached.union(*(trial for trial in trials if trial & reached))
    return second in reached


def dense(data, reference, moderator=None, separate=False):
    """Contrasts against each trial's first arm, with their two covariance matrices."""
    others = sorted(set(data.treatment) - {reference})
    parts = []
    for _, arms in data.groupby("study"):
        added = 0.5 * (arms.events == 0).any()
        yes = arms.events.to_numpy() + added
        no = (arms.n - arms.events).to_numpy() + added
        contrasts = np.column_stack([-np.ones(len(arms) - 1), np.eye(len(arms) - 1)])
        x = (arms.treatment.to_numpy()[:, None] == np.array(others)).astype(float)
        if moderator:
            carriers = x if separate else x.sum(axis=1, keepdims=True)
            x = np.hstack([x, carriers * arms[moderator].iloc[0]])
        sampling = contrasts * (1 / yes + 1 / no) @ contrasts.T
        parts.append(
            (contrasts @ np.log(yes / no), contrasts @ x, sampling, contrasts @ contrasts.T / 2)
        )
    y, x, sampling, between = zip(*parts, strict=True)
    return (
        np.concatenate(y),
        np.vstack(x),
        linalg.block_diag(*sampling),
        linalg.block_diag(*between),
    )


@pytest.mark.parametrize("interactions", [None, "shared", "separate"])
def test_reml_is_that_of_the_correlated_contrasts(interactions):
    options = {"moderators": "year", "interactions": interactions} if interactions else {}
    data, model = smoking(reference="no_contact", **options)
    y, x, sampling, between = dense(
        data, "no_contact", interactions and "year", interactions == "separate"
    )

    def solve(tau2):
        precision = np.linalg.inv(sampling + tau2 * between)
        information = x.T @ precision @ x
        beta = np.linalg.solve(information, x.T @ precision @ y)
        resid = y - x @ beta
        deviance = np.linalg.slogdet(information)[1] - np.linalg.slogdet(precision)[1]
        return deviance + resid @ precision @ resid, beta, np.linalg.inv(information)

    tau2 = optimize.minimize_scalar(lambda t: solve(t)[0], (0.1, 0.6), tol=1e-12).x
    res = model.fit()
    close(res.params, [*solve(tau2)[1], tau2], 1e-6)
    close(res.bse.iloc[:-1], solve(tau2)[2].diagonal() ** 0.5, 1e-6)
    resid = y - x @ solve(tau2)[1]
    shrunk = tau2 * between @ np.linalg.solve(sampling + tau2 * between, resid)
    first = data.groupby("study").treatment.transform("first")
    effects = res.random_effects
    effects = pd.concat([effects, -effects.swaplevel()])
    keys = [key for key in zip(data.study, data.treatment, first, strict=True) if key[1] != key[2]]
    close([effects[key] for key in keys], shrunk, 1e-5, 1e-8)
    if interactions:
        assert res.test("year", "wald").df == (3 if interactions == "separate" else None)


def everything(model, estimator):
    res = fit_by(model, estimator)
    return [
        res.comparisons(),
        res.comparisons("wald"),
        res.ranking().sort_index(),
        res.q_decomposition(),
        res.split(),
        res.heterogeneity(),
        res.weights.sort_index(),
        res.resid.sort_index(),
        [res.llf, res.aic],
        res.rank_probabilities(reps=500).sort_index(),
    ]


@settings(max_examples=12, deadline=None)
@given(
    st.integers(0, 2**16),
    st.sampled_from(["md", "smd", "rom"]),
    st.sampled_from(["ml", "reml", "median", "dl", "pm", "he", "sj", "hs", "fixed"]),
)
def test_nothing_depends_on_the_reference_or_on_the_order(seed, measure, estimator):
    rng = np.random.default_rng(seed)
    designs = [rng.permutation(5)[: rng.integers(2, 5)] for _ in range(7)] + [np.arange(5)]
    data = pd.DataFrame(
        [(j, "abcde"[t]) for j, arms in enumerate(designs) for t in arms], columns=list(NAMES)
    )
    count = len(data)
    data = data.assign(
        mean=rng.uniform(4, 6, count), sd=rng.uniform(1, 2, count), n=rng.integers(10, 90, count)
    )
    first = Network.from_arms(data, **NAMES, measure=measure, reference="a")
    second = Network.from_arms(
        data.sample(frac=1, random_state=seed), **NAMES, measure=measure, reference="d"
    )
    for found, expected in zip(
        everything(first, estimator), everything(second, estimator), strict=True
    ):
        close(found, expected, 1e-5, 1e-6, nan=True)
    data["treatment"] = data.treatment.replace({"a": "z"})
    renamed = Network.from_arms(data, **NAMES, measure=measure)
    close(fit_by(renamed, estimator).tau2, fit_by(first, estimator).tau2, 1e-7, 1e-10)


@pytest.mark.parametrize("measure", ["or", "rr", "rd", "md", "smd", "rom", "irr"])
@pytest.mark.parametrize("estimator", ["median", "sj"])
def test_two_treatments_are_the_main_model(measure, estimator):
    wide = remeta.datasets.load("stroke" if measure in ("md", "smd", "rom") else "catheters")
    wide = wide.assign(time1=wide.n1, time2=wide.n2, treatment1="new", treatment2="old")
    options = {"measure": measure, "penalty": estimator}
    res = remeta.fit_file(
        wide.drop(columns="author", errors="ignore"), model="network", reference="old", **options
    )
    close(res.summary_frame(), remeta.fit_file(wide, **options).summary_frame(), 1e-6, nan=True)


def test_separate_slopes_do_not_depend_on_the_reference():
    tables = [
        smoking(moderators=["year"], interactions="separate", reference=name)[1]
        .fit()
        .comparisons(at={"year": 3})
        for name in ("no_contact", "self_help")
    ]
    close(*tables, 1e-6)


def test_comparisons_at_a_moderator_are_predictions():
    res = smoking(moderators="center(year)", reference="no_contact")[1].fit()
    new = {"treatment": "self_help", "versus": "no_contact", "year": 9}
    row = res.comparisons("wald", at={"year": 9}).loc["self_help", "no_contact"]
    close(row.iloc[:5], res.get_prediction(new).summary_frame().drop(columns="mean_se").iloc[0])
    close(res.predict(), res.params.iloc[:3])


def test_q_within_designs_with_a_moderator():
    data, model = smoking(moderators="year", reference="no_contact")
    y, x, sampling, _ = dense(data, "no_contact", "year")
    designs = data.groupby("study").treatment.agg(lambda own: " ".join(sorted(own)))
    of_rows = designs.repeat(data.groupby("study").size() - 1).to_numpy()
    wide = np.hstack([x[:, :3] * (of_rows == own)[:, None] for own in set(designs)] + [x[:, 3:]])
    root = np.linalg.cholesky(np.linalg.inv(sampling)).T
    beta, _, rank, _ = np.linalg.lstsq(root @ wide, root @ y, rcond=1e-10)
    expected = [np.sum((root @ (y - wide @ beta)) ** 2), len(y) - rank]
    close(model.fit().q_decomposition().loc["within", ["q", "df"]], expected)


def test_rank_probabilities_give_the_posterior_s_scores():
    res = smoking()[1].fit()
    shares = res.rank_probabilities("lower")
    close([shares.sum(axis=0), shares.sum(axis=1)], 1)
    sucra = shares @ np.array([3, 2, 1, 0]) / 3
    close(sucra, res.ranking("lower", "integrated").pscore[sucra.index], 0, 3e-3)
    assert sucra.index[0] == "no_contact"


@pytest.mark.parametrize("penalty", ["ml", "median"])
def test_deletion_is_by_whole_trials_even_if_a_treatment_goes(penalty):
    data = remeta.datasets.load("diabetes")
    res = Network.from_arms(data, **NAMES, measure="md").fit(penalty)
    table = remeta.leave_one_out(res, "metformin", method="profile")
    assert list(table.index) == list(res.labels) == list(data.study.unique())
    assert res.nobs == 26 and (table.nobs == 25).all()
    for trial in ("Willms (1999)", data.study[data.treatment == "sitagliptin"].item()):
        alone = Network.from_arms(data[data.study != trial], **NAMES, measure="md").fit(penalty)
        columns = ["estimate", "ci_lower", "ci_upper", "pvalue"]
        close(table.loc[trial, columns], alone.summary_frame().loc["metformin", columns], 1e-6)
    with pytest.warns(remeta.InferenceWarning, match="no fit without"):
        influence = res.get_influence().summary_frame()
    close(influence.tau2_deleted["Willms (1999)"], table.tau2["Willms (1999)"])


def test_further_columns_go_by_trial():
    data, model = smoking()
    res = model.fit()
    years = data.groupby("study").year.first()
    assert list(remeta.cumulative(res, "year").index) == list(
        years.sort_values(kind="stable").index
    )
    groups = remeta.subgroups(res, (years > 4).to_numpy(), "no_contact")
    late = Network.from_arms(data[data.year > 4], **NAMES, measure="or", reference=model.reference)
    close(groups.estimate[True], late.fit().params["no_contact"])
    with pytest.raises(remeta.DataError, match="one value for each trial"):
        remeta.subgroups(res, "events")


@pytest.mark.parametrize(
    "use",
    [
        lambda res: res.test("self_help", "permutation"),
        lambda res: res.model.fit_ridge(),
        lambda res: res.model.fit(weights=1),
        lambda res: res.posterior().study_effects(),
        lambda res: remeta.plot_forest(res, by="year"),
        remeta.egger_test,
        remeta.trim_and_fill,
        remeta.plot_funnel,
        remeta.plot_residuals,
    ],
)
def test_what_would_take_a_rotated_row_for_a_study_is_refused(use):
    with pytest.raises(remeta.DataError, match="network"):
        use(smoking()[1].fit())


def test_calibrate_shows_the_gain():
    table = remeta.calibrate(smoking()[1].fit("median"), 2000, 1, progress=False)
    worst = table.groupby(["estimator", "method"]).first()
    assert worst.worst_coverage["median", "profile"] > 0.935 > worst.worst_coverage["dl", "wald"]
    assert worst.worst_prediction_coverage["reml", "integrated"] > 0.93


def test_a_saved_network_is_whole():
    res = smoking(moderators="center(year)", interactions="separate")[1].fit_moments("sj")
    file = io.BytesIO()
    res.save(file)
    loaded = remeta.load(io.BytesIO(file.getvalue()))
    close(loaded.comparisons(at={"year": 1}), res.comparisons(at={"year": 1}), 1e-12)
    assert str(loaded.summary()) == str(res.summary())
