"""The layouts of a network, and what is wrong with some."""

import html
import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close
from matplotlib.backends.backend_agg import FigureCanvasAgg

import remeta
from remeta.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore:.*Added 0.5:remeta.DataWarning")
Network = remeta.NetworkMetaRegression
FILES = REFERENCE / "network"
SMOKING = remeta.datasets.load("smoking")
NUMBERED = "no_contact,ind_counseling,grp_counseling,self_help"
NAMES = ("study", "treatment")
PAIRS = pd.read_csv(FILES / "contrasts.csv")
WIDE = pd.read_csv(FILES / "wide.csv")


def of_arms(data, measure="or", **options):
    return Network.from_arms(data, study="study", treatment="treatment", measure=measure, **options)


def of_pairs(data, **options):
    names = {"study": "studlab", "treatment1": "treat1", "treatment2": "treat2"}
    return Network.from_contrasts(data, **names, effect="TE", se="seTE", **options)


def same(res, tolerance=1e-10):
    close(res.params, of_arms(SMOKING).fit().params, 0, tolerance)
    assert res.nobs == 24


def from_file(source, formula=None, **options):
    return remeta.fit_file(source, formula, model="network", **options)


@pytest.mark.parametrize(
    ("file", "options", "tolerance"),
    [
        ("long.csv", {"measure": "or"}, 1e-10),
        ("wide.csv", {"measure": "or"}, 1e-10),
        ("bugs.txt", {"measure": "or", "treatment_names": NUMBERED}, 1e-10),
        (
            "bugs.txt",
            {"measure": "or", "treatment_names": dict(enumerate(NUMBERED.split(","), 1))},
            1e-10,
        ),
        ("contrasts.csv", {}, 2e-4),
        ("contrasts.csv", {"measure": "or"}, 2e-4),
    ],
)
def test_each_layout(file, options, tolerance):
    same(from_file(FILES / file, **options), tolerance)


def test_bugs_with_spaces_a_last_line_and_a_numbered_reference(tmp_path):
    file = tmp_path / "data.txt"
    file.write_text(
        (FILES / "bugs.txt").read_text().replace("\n1\t", "\n1.0\t", 3).replace("\t", "  ")
        + "END\n"
    )
    with pytest.warns(remeta.DataWarning, match="Skipped row 26"):
        res = from_file(file, measure="or", reference=1)
    close(res.params["2"], of_arms(SMOKING, reference="no_contact").fit().params["ind_counseling"])


def test_unusual_headers_are_named():
    words = {"treatment": "Care ", "events": "Quit ", "n": "Seen "}
    wide = WIDE.rename(
        columns=lambda h: words[h[:-1]] + "ABC"[int(h[-1]) - 1] if h != "study" else "Ref"
    )
    same(from_file(wide, measure="or", study="Ref", treatment="Care", events="Quit", n="Seen A"))
    long = SMOKING.set_axis(["Ref", "Care", "Quit", "Seen"], axis=1)
    same(from_file(long, measure="or", study="Ref", treatment="Care", events="Quit", n="Seen"))
    pairs = PAIRS.set_axis(["Ref", "New", "Old", "gain", "error"], axis=1)
    same(
        from_file(pairs, "gain ~ 1", study="Ref", treatment1="New", treatment2="Old", se="error"),
        2e-4,
    )
    with pytest.raises(remeta.DataError, match=r"no column 'study'.*Name it with study="):
        from_file(long, measure="or")


def test_a_row_for_each_pair_of_arms_counts_each_arm_once():
    pairs = SMOKING.merge(SMOKING, on="study", suffixes=("1", "2")).query("treatment1 < treatment2")
    with pytest.warns(remeta.DataWarning, match="count once, in trials '2', '9'"):
        same(from_file(pairs, measure="or"))


def test_hazard_ratios_with_their_limits():
    z = 1.959963984540054
    ratios = PAIRS.assign(
        HR=np.exp(PAIRS.TE),
        lower=np.exp(PAIRS.TE - z * PAIRS.seTE),
        upper=np.exp(PAIRS.TE + z * PAIRS.seTE),
    )
    res = from_file(ratios, measure="ratio-ci", estimate="HR", natural=True)
    same(res, 2e-4)
    assert res.effect_scale.name == "hazard ratio"


def against_first_arms():
    arms = remeta.datasets.load("diabetes").assign(var=lambda rows: rows.sd**2 / rows.n)
    first = arms.groupby("study").transform("first")
    rows = pd.DataFrame(
        {
            "studlab": arms.study,
            "treat1": arms.treatment,
            "treat2": first.treatment,
            "TE": arms["mean"] - first["mean"],
            "seTE": np.sqrt(arms["var"] + first["var"]),
            "V": first["var"],
        }
    )
    return rows[rows.treat1 != rows.treat2], of_arms(arms, "md").fit().params


def test_contrasts_against_one_arm_need_its_variance():
    rows, expected = against_first_arms()
    with pytest.raises(remeta.DataError, match=r"trial 'Willms \(1999\)' share arms.*baseline_var"):
        of_pairs(rows)
    close(of_pairs(rows, baseline_var="V").fit().params, expected, 1e-9)
    with pytest.raises(remeta.DataError, match=r"does not fit in trial 'Willms"):
        of_pairs(rows, baseline_var=rows.V + 1)


def test_the_contrast_layout_of_bugs():
    rows, expected = against_first_arms()
    rows = rows.assign(arm=rows.groupby("studlab").cumcount() + 2)
    wide = rows.set_index(["studlab", "treat2", "V", "arm"]).unstack()
    wide.columns = [f"{ {'treat1': 't', 'TE': 'y', 'seTE': 'se'}[name] }[,{j}]" for name, j in wide]
    close(from_file(wide.reset_index().rename(columns={"treat2": "t[,1]"})).params, expected, 1e-9)


def test_means_with_standard_errors():
    arms = remeta.datasets.load("diabetes")
    with_se = arms.assign(se=arms.sd / arms.n**0.5).drop(columns=["sd", "n"])
    close(from_file(with_se, measure="md").params, of_arms(arms, "md").fit().params, 1e-9)


def test_doses_are_merged_and_lone_arms_left_out():
    first = pd.DataFrame({"study": 1, "treatment": "no_contact", "events": [70, 5], "n": [700, 31]})
    lone = pd.DataFrame({"study": 99, "treatment": "pill", "events": [3, 4], "n": 20})
    with pytest.warns(remeta.DataWarning) as caught:
        same(of_arms(pd.concat([first, SMOKING.iloc[1:], lone])).fit())
    said = " ".join(str(warning.message) for warning in caught)
    assert "Merged the arms of one treatment: 'no_contact' in trial 1" in said
    assert "Left out trial 99" in said


def test_merged_means_are_those_of_all_participants():
    rng = np.random.default_rng(0)
    people = pd.DataFrame(
        {"study": 1, "arm": rng.choice(list("abc"), 90), "y": rng.normal(size=90)}
    )
    people["treatment"] = people.arm.replace({"c": "b"})

    def fit(*keys):
        arms = people.groupby([*NAMES, *keys]).y.agg(mean="mean", sd="std", n="size").reset_index()
        return of_arms(arms, "smd").fit_fixed().summary_frame()

    with pytest.warns(remeta.DataWarning, match="Merged"):
        close(fit("arm"), fit(), nan=True)


def changed(data, row, **values):
    data = data.copy()
    for name, value in values.items():
        data.loc[row, name] = value
    return data


ISLAND = pd.DataFrame({"study": 30, "treatment": ["x", "y"], "events": 5, "n": 20})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: of_arms(pd.concat([SMOKING, ISLAND])), r"2 pieces.*'self_help'\]; \['x', 'y'\]"),
        (lambda: of_arms(changed(SMOKING, 0, treatment="No_contact ")), "only by case or spaces"),
        (lambda: of_arms(changed(SMOKING, 0, events=999)), "events exceeds n in trial 1"),
        (lambda: of_arms(changed(SMOKING, 3, study=np.nan)), "study is missing in row 3"),
        (lambda: of_arms(SMOKING, reference="no contact"), "Did you mean 'no_contact'"),
        (lambda: of_arms(SMOKING, moderators="n"), "'n' differs between the rows of trials 1"),
        (lambda: of_arms(SMOKING.assign(x=1), moderators="x"), "cannot tell 'x'"),
        (lambda: of_arms(SMOKING, correction=0), "undefined in trials 5, 19"),
        (lambda: of_arms(ISLAND).fit(), "Too few trials.*fit_fixed"),
        (lambda: of_pairs(changed(PAIRS, 1, TE=-1.0513)), "trial 2 do not add up"),
        (lambda: of_pairs(changed(PAIRS, 1, TE=1.0813)), "trial 2 do not add up"),
        (lambda: of_pairs(changed(PAIRS, 1, seTE=2.0)), "errors of trial 2 cannot be"),
        (lambda: of_pairs(PAIRS.drop(3)), "trial 2 share arms"),
        (lambda: of_pairs(changed(PAIRS, 4, studlab=1)), "two arms in trial 1"),
        (lambda: from_file(WIDE.drop(columns="treatment3"), measure="or"), "column 'treatment3'"),
        (lambda: from_file(SMOKING), "say what to compute"),
        (lambda: from_file(SMOKING, measure="peto"), "odds ratio and its like"),
        (
            lambda: from_file(FILES / "bugs.txt", measure="or", treatment_names="a,b,c"),
            "no name for '4'",
        ),
        (lambda: from_file(WIDE.assign(na=2), measure="or"), "not the number of arms.*'2', '9'"),
        (lambda: remeta.fit_file(WIDE, measure="or", reference="a"), "reference= has no use"),
    ],
)
def test_refusals_name_what_is_wrong(build, message):
    with pytest.raises(remeta.DataError, match=message):
        build()


def test_rounding_to_two_decimals_is_accepted():
    same(of_pairs(PAIRS.round(2)).fit(), 0.01)


def test_rare_events_and_missing_arms_are_reported():
    with pytest.warns(remeta.DataWarning, match="too rare"):
        of_arms(SMOKING.assign(events=SMOKING.events // 30 + 1))
    with pytest.warns(remeta.DataWarning, match="missing values: 'grp_counseling' in trial 2"):
        assert of_arms(changed(SMOKING, 4, events=np.nan)).df_resid == 22


def test_the_command(tmp_path, capsys):
    plots = [
        f"--{name}={tmp_path / name}.svg" for name in ("graph", "league", "split", "rankogram")
    ]
    options = "--model network --measure or --reference no_contact --penalty dl --better lower"
    assert not main(["fit", str(FILES / "long.csv"), *options.split(), "--format=json", *plots])
    printed = json.loads(capsys.readouterr().out)
    close(printed["params"]["self_help"], 0.41623770485, 1e-9)
    assert printed["nobs"] == 24 and len(printed["comparisons"]) == 12
    assert printed["ranking"][0]["treatment"] == "no_contact"
    assert len(list(tmp_path.glob("*.svg"))) == 4


def test_the_report_s_script_repeats_the_fit(tmp_path, capsys):
    res = from_file(SMOKING.assign(year=SMOKING.study % 5), "~ year", measure="or", natural=True)
    page = remeta.write_report(res, tmp_path / "r.html", coverage_reps=10, reps=10).read_text(
        "utf-8"
    )
    assert "Not shown" not in page and "own extension" in page
    names = {}
    exec(html.unescape(re.findall(r"<pre[^>]*>(?:<code>)?(.*?)</", page, re.DOTALL)[-1]), names)
    close(names["res"].params, res.params)


def test_a_review_has_a_line_for_each_comparison(tmp_path):
    outcome = {"name": "Quit", "model": "network", "measure": "or", "reference": "no_contact"}
    outcome |= {"better": "higher", "sensitivity": {"Without 1": {"where": ["study!=1"]}}}
    review = remeta.run_review({"file": str(FILES / "wide.csv"), "outcome": [outcome]})
    res = of_arms(SMOKING, reference="no_contact").fit()
    expected = res.comparisons("integrated", transform=np.exp).xs("no_contact", level="versus")
    close(review.findings[expected.columns[:5]], expected.iloc[:, :5], 1e-6)
    controls = SMOKING[SMOKING.treatment == "no_contact"]
    close(review.findings.control_risk, (controls.events / controls.n).median())
    assert review.findings.studies.tolist() == expected.studies.tolist() and not review.failures
    page = (review.write(tmp_path / "out") / "report.html").read_text("utf-8")
    assert "self_help against no_contact: Without 1" in page and "Not shown" not in page


@pytest.mark.parametrize("count", [3, 10, 11, 20, 40])
def test_the_labels_of_the_graph_stay_apart_and_inside(count):
    names = [f"${j}$ a treatment with a name{' that is long' * (j % 2)}" for j in range(count)]
    arms = [(j, name) for j in range(count) for name in (names[j], names[j - 1])]
    data = pd.DataFrame(arms, columns=list(NAMES)).assign(events=20, n=90)
    figure = remeta.plot_network(of_arms(data).fit())
    FigureCanvasAgg(figure).draw()
    labels = [text for text in figure.axes[0].texts if "name" in text.get_text().split()]
    boxes = [label.get_window_extent() for label in labels]
    assert len(boxes) == count
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(a.overlaps(b) for j, a in enumerate(boxes) for b in boxes[:j])
