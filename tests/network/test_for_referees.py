"""Rare events, components, consistency and contributions, against netmeta and by brute force."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close

import remeta
from remeta.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
NETMETA = json.loads((REFERENCE / "networks_more.json").read_text())
DONG, BAKER = (pd.DataFrame(NETMETA[name]) for name in ("dong", "baker"))


def network(arms, **options):
    return remeta.NetworkMetaRegression.from_arms(
        arms, study="study", treatment="treatment", measure="or", **options
    )


def contrasts(lines, **options):
    rows = pd.read_csv(io.StringIO(lines.replace("|", "\n")), names=["s", "a", "b", "y", "se"])
    return remeta.NetworkMetaRegression.from_contrasts(
        rows, study="s", treatment1="a", treatment2="b", effect="y", se="se", **options
    )


@pytest.fixture(scope="module")
def baker():
    return network(BAKER, reference="Placebo").fit_moments("dl")


def test_mantel_haenszel():
    res = network(DONG, reference="Placebo").fit_mantel_haenszel()
    expected = NETMETA["mh"]
    close(res.fe_params, pd.Series(expected["estimate"])[res.fe_params.index])
    close(res.bse[:-1], pd.Series(expected["se"])[res.fe_params.index])
    close(res.q, expected["q"])
    close(res.contributions("study").sum(axis=1), 1)
    from_file = remeta.fit_file(DONG, model="network-mh", measure="or", reference="Placebo")
    close(from_file.params, res.params)
    assert "Added" not in str(from_file.analysis.record) and "Left out" in str(
        from_file.analysis.record
    )


def test_mantel_haenszel_of_two_treatments_is_the_usual_one():
    events = [[3, 1, 0, 0], [8, 4, 2, 0]]
    arms = {
        "study": [1, 2, 3, 4] * 2,
        "treatment": list("AAAABBBB"),
        "events": np.ravel(events),
        "n": 40,
    }
    res = network(pd.DataFrame(arms), reference="B").fit_mantel_haenszel()
    usual = remeta.mantel_haenszel(events[0], [40] * 4, events[1], [40] * 4)
    close([res.params["A"], res.bse["A"]], [usual.params.item(), usual.bse.item()])


def test_consistency(baker):
    test = baker.inconsistency_test()
    close([test.statistic, test.df, test.pvalue], list(NETMETA["inconsistency"].values()))
    designs = baker.q_by_design()
    close(
        np.sort(designs.q), np.sort(np.nan_to_num(np.array(NETMETA["q_within"], float))), atol=1e-9
    )
    close(np.sort(designs.q_between), np.sort(NETMETA["q_between"]), atol=1e-9)


def test_contributions(baker):
    expected = pd.DataFrame(NETMETA["contributions"]).T
    close(
        baker.contributions(),
        expected.loc[baker.contributions().index, baker.contributions().columns],
        atol=1e-9,
    )
    close(baker.contributions("study").sum(axis=1), 1)


def test_the_risk_of_bias_of_a_chain():
    res = contrasts("1,A,B,0.1,1|2,A,B,0.3,0.5|3,B,C,0.2,1").fit_fixed()
    shares = res.risk_of_bias(["high", "Low", None])
    close(shares.loc["A:C"], [0.4, 0, 0.1, 0.5])
    table = res.to_cinema([3, 1, 2], ["L", "M", "H"])
    assert list(table) == ["study", "id", "t1", "t2", "effect", "se", "rob", "indirectness"]
    assert table.indirectness.tolist() == [1, 2, 3]
    with pytest.raises(remeta.DataError, match="'fair' in trial 2"):
        res.risk_of_bias(["high", "fair", "low"])


def test_components():
    model = network(BAKER, components="+", inactive="Placebo")
    res = model.fit_moments("dl")
    expected = NETMETA["components"]
    close(res.params[expected["names"]], expected["estimate"])
    close(res.bse[expected["names"]], expected["se"])
    test = res.additivity_test()
    close([test.statistic, test.df], [expected["q"], expected["df"]])
    median = model.fit("median")
    close(
        median.comparisons().loc[("Budesonide+Formoterol", "Formoterol"), ["ci_lower", "ci_upper"]],
        median.conf_int(method="profile").loc["Budesonide"],
    )
    close(median.rank_probabilities("lower", reps=1000).sum(axis=1), 1)


def test_components_join_pieces_as_far_as_they_can():
    lines = "1,A,P,1,0.1|2,A+B,C,3,0.1|3,B,P,4,0.1|4,D,E,7,0.1"
    res = contrasts(lines, components="+", inactive="P").fit_fixed()
    assert res.fe_params.round(9).to_dict() == {"A": 1, "B": 4, "C": 2, "D - E": 7}
    estimates = res.comparisons().estimate
    assert np.isnan(estimates["D", "P"]) and estimates["C", "A"] == pytest.approx(1)
    assert "D - E" in str(res.summary())
    with pytest.raises(remeta.DataError, match="3 pieces") as refusal:
        contrasts(lines)
    assert "A+B" in {text.get_text() for text in remeta.plot_network(refusal.value).axes[0].texts}


def test_the_adjusted_funnel(baker):
    expected = NETMETA["funnel"]
    drawn = remeta.plot_funnel(baker, order=expected["order"]).axes[0].lines[0].get_xdata()
    # netmeta sets the older treatment against the newer.
    close(np.sort(-drawn), np.sort(expected["centred"]), atol=1e-9)
    close(-baker.funnel_test(expected["order"]).statistic, expected["t"])


def test_a_pair_that_only_its_own_trials_connect_is_not_split(baker):
    split = baker.split()
    assert (
        not split.splittable["Budesonide", "Placebo"] and split.splittable["Tiotropium", "Placebo"]
    )
    assert (split.pvalue.notna() == split.splittable).all()
    table = baker.league_table(direct=True)
    close(table.loc["Budesonide", "Placebo"], split.direct["Budesonide", "Placebo"])
    close(table.loc["Placebo", "Budesonide"], -baker.params["Budesonide"])


def test_many_comparisons_have_the_limits_of_single_ones():
    rng = np.random.default_rng(1)
    pairs = [(j, j + 1) for j in range(11)] + [rng.choice(12, 2, replace=False) for _ in range(8)]
    lines = "|".join(
        f"{i},T{a},T{b},{rng.normal()},{rng.uniform(0.05, 1)}" for i, (a, b) in enumerate(pairs)
    )
    for penalty in ("ml", "reml", "median"):
        res = contrasts(lines).fit(penalty)
        many = res.comparisons().xs(res.model.reference, level="versus")
        close(many[["ci_lower", "ci_upper"]], res.conf_int(method="profile")[:-1], atol=1e-7)


def test_the_layouts_of_other_programs():
    rows = "study,trt,y,se|1,P,,0.1|1,A,-1,0.3|1,B,-0.5,0.2|2,P,,|2,A,-0.4,0.2".replace("|", "\n")
    res = remeta.fit_file(
        pd.read_csv(io.StringIO(rows)), "y ~ 1", se="se", model="network", reference="P"
    )
    expected = contrasts(
        f"1,A,P,-1,0.3|1,B,P,-0.5,0.2|1,A,B,-0.5,{0.11**0.5}|2,A,P,-0.4,0.2", reference="P"
    )
    close(res.params, expected.fit().params)
    pairwise = {
        "studlab": [1, 2],
        "treat1": "A",
        "treat2": "B",
        "TE": [1, 3],
        "seTE": 1,
        "Study": [1, 2],
        "Treatment1": "A",
    }
    assert remeta.fit_file(pd.DataFrame(pairwise), model="network", reference="B").params[
        "A"
    ] == pytest.approx(2)


def test_a_tolerance():
    lines = "1,A,P,-0.5123,0.2031|1,B,P,-0.3207,0.2013|1,A,B,-0.1312,0.2002"
    lines += "|2,A,P,-0.4511,0.1834|3,B,P,-0.2764,0.2215|4,A,B,-0.1932,0.1911"
    with pytest.raises(remeta.DataError, match="tolerance=0.022"):
        contrasts(lines)
    close(
        contrasts(lines, tolerance=0.022, reference="P").fit_fixed().fe_params,
        [-0.470, -0.299],
        atol=5e-4,
    )


def test_two_arms_with_a_row_each_serve_a_pairwise_fit():
    arms = pd.DataFrame(
        {
            "study": list("aabbcc"),
            "treatment": ["Placebo", "A"] * 3,
            "events": [9, 4, 7, 6, 20, 11],
            "n": 50,
        }
    )
    wide = {"events1": [4, 6, 11], "n1": 50, "events2": [9, 7, 20], "n2": 50}
    expected = remeta.fit_file(pd.DataFrame(wide), measure="rr").params
    close(remeta.fit_file(arms, measure="rr").params, expected)
    arms = arms.replace("Placebo", "B")
    close(remeta.fit_file(arms, measure="rr", arms=("A", "B")).params, expected)
    with pytest.raises(remeta.DataError, match="which is the control"):
        remeta.fit_file(arms, measure="rr")


def review_of(arms, folder, **keys):
    arms.to_csv(folder / "arms.csv", index=False)
    outcome = {"name": "X", "file": folder / "arms.csv", "model": "network", "measure": "or"}
    return remeta.run_review({"outcome": [outcome | keys]})


def test_each_comparison_has_its_own_certainty_and_trials(tmp_path):
    arms = BAKER.assign(
        year=BAKER.study.str.extract(r"(\d{4})")[0], bias=np.where(BAKER.study < "D", "high", "low")
    )
    keys = {"certainty": {"Tiotropium": "low"}, "reasons": {"Tiotropium": "Imprecision"}}
    review = review_of(arms, tmp_path, reference="Placebo", modifiers="year", rob="bias", **keys)
    last = review.findings.iloc[-1]
    direct = BAKER.groupby("study").filter(lambda t: {"Tiotropium", "Placebo"} <= {*t.treatment})
    assert (last.certainty, last.studies) == ("low", direct.study.nunique())
    assert last.participants == direct.n[direct.treatment.isin(["Tiotropium", "Placebo"])].sum()
    assert (review.findings.certainty[:-1] == "").all()
    folder = review.write(tmp_path / "out")
    page = (folder / "report.html").read_text()
    for words in (
        "Imprecision.",
        "are not ranked",
        "effect modifiers",
        "each risk of bias",
        "Q by design",
    ):
        assert words in page
    assert "P-score" not in page and " more." not in page
    assert list(pd.read_csv(folder / "01-x.cinema.csv"))[1:] == [
        "id",
        "t",
        "r",
        "n",
        "rob",
        "indirectness",
    ]
    assert (review_of(BAKER, tmp_path, certainty="high").findings.certainty == "").all()


def test_no_events_and_pieces(tmp_path, capsys):
    assert review_of(DONG.assign(events=0), tmp_path).findings.status.item() == "not estimable"
    pieces = pd.DataFrame({"study": [1, 1, 2, 2], "treatment": list("ABCD"), "events": 5, "n": 20})
    assert list(review_of(pieces, tmp_path).write(tmp_path / "out").glob("figures/*graph.png"))
    flags = ["--model", "network", "--measure", "or", "--graph", str(tmp_path / "graph.png")]
    assert main(["fit", str(tmp_path / "arms.csv"), *flags]) == 1
    assert (tmp_path / "graph.png").exists() and "2 pieces" in capsys.readouterr().err
