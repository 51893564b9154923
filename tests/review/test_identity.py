"""No guess changes the data: who is one study, and who is counted once."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close

import remeta
from remeta.inputs.identity import occasion_headers, study_key

ARMS = ["events1", "n1", "events2", "n2"]
LIMITS = ["estimate", "ci_lower", "ci_upper"]
pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")


def reviewed(sheet, folder, **keys):
    sheet.to_csv(folder / "sheet.csv", index=False)
    outcome = {"name": "X", "file": folder / "sheet.csv", "measure": "rr", **keys}
    return remeta.run_review({"outcome": [outcome]})


def trials(seed):
    """Six trials. The first has three arms, in two rows."""
    rng = np.random.default_rng(seed)
    n1, n2 = rng.choice(np.arange(60, 400), (2, 7), replace=False)
    events = rng.binomial([n1, n2], 0.3)
    sheet = pd.DataFrame(dict(zip(ARMS, (events[0], n1, events[1], n2), strict=True)))
    sheet.loc[1, ARMS[2:]] = sheet.loc[0, ARMS[2:]]
    return sheet.assign(Study=[f"Author {1990 + max(j, 1)}" for j in range(7)])


def network(seed):
    rng = np.random.default_rng(seed)
    designs = ["AB", "AB", "AC", "BC", "ABC", "AC"]
    rows = [(f"Author {1990 + j}", arm) for j, design in enumerate(designs) for arm in design]
    n = rng.integers(60, 400, len(rows))
    sheet = pd.DataFrame(rows, columns=["Study", "treatment"])
    return sheet.assign(events=rng.binomial(n, 0.3), n=n)


def renamed(sheet, rng):
    """One to one, with names that invite a guess."""
    names = ["Lee 2001", "Lee 2009", "Lee 2001a", "Lee [4]", "Lee [5]", "NCT02001", "NCT020012"]
    return sheet.assign(
        Study=sheet.Study.map(dict(zip(sheet.Study.unique(), rng.permutation(names), strict=False)))
    )


def as_author_and_year(sheet, rng):
    return sheet.assign(Author="Lee", Year=sheet.Study.str[-4:]).drop(columns="Study")


def reordered(sheet, rng):
    return sheet.iloc[rng.permutation(len(sheet))].reset_index(drop=True)


def annotated(sheet, rng):
    notes = rng.choice(["", "", "see text", "12"], len(sheet))
    return sheet.assign(Notes=notes, Country=rng.choice(["UK", "Peru"], len(sheet)))


HARMLESS = pytest.mark.parametrize("change", [renamed, as_author_and_year, reordered, annotated])
SEEDS = pytest.mark.parametrize("seed", range(5))


@SEEDS
@HARMLESS
def test_harmless_changes_change_nothing(change, seed, tmp_path):
    def numbers(pairs, arms):
        fit = remeta.fit_file(pairs, measure="rr", shared_control="merge")
        found = reviewed(pairs, tmp_path).findings.iloc[0]
        net = remeta.fit_file(arms, measure="or", model="network", reference="A")
        counts = [fit.nobs, found.studies, found.participants]
        return [*fit.params, *found[LIMITS], *counts, *net.params]

    rng = np.random.default_rng(seed)
    sheets = trials(seed), network(seed)
    close(numbers(*(change(own, rng) for own in sheets)), numbers(*sheets), atol=1e-7)


@SEEDS
@pytest.mark.parametrize("columns", [ARMS[2:], ARMS])
@pytest.mark.parametrize("has_names", [True, False])
def test_equal_numbers_never_make_one_study(seed, columns, has_names, tmp_path):
    sheet = trials(seed)[1:].reset_index(drop=True)
    sheet.loc[3, columns] = sheet.loc[2, columns]
    sheet = sheet if has_names else sheet[ARMS]
    effects = remeta.effect_sizes.log_risk_ratio(*(sheet[name] for name in ARMS))
    apart = remeta.from_formula("effect ~ 1", effects, var="var").fit()
    for choice in (None, "merge", "split"):
        with pytest.warns(remeta.DataWarning, match="equal control arms.*kept apart"):
            close(remeta.fit_file(sheet, measure="rr", shared_control=choice).params, apart.params)
    found = reviewed(sheet, tmp_path).findings.iloc[0]
    assert (found.studies, found.participants) == (6, (sheet.n1 + sheet.n2).sum())


@SEEDS
def test_participants_in_are_participants_out(seed, tmp_path):
    sheet = trials(seed).astype({"events1": float})
    sheet.loc[4, "events1"] = np.nan
    with pytest.warns(remeta.DataWarning, match="Dropped row 'Author 1994'"):
        review = reviewed(sheet, tmp_path)
    people = sheet.drop(4).n1.sum() + sheet.drop([1, 4]).n2.sum()
    assert (review.findings.studies.item(), review.findings.participants.item()) == (5, people)
    arms = network(seed)
    (res,) = reviewed(arms, tmp_path, model="network").results.values()
    assert res.trial_arms().n.sum() == arms.n.sum()


@pytest.mark.parametrize(
    ("first", "second", "is_one"),
    [
        ("Ames 2005 A", "Ames et al., 2005 B", True),
        ("Ames (2005) low dose", "Ames (2005) 2000 IU", True),
        ("ACT (drug 1)", "ACT (drug 2)", True),
        ("ACT 10 mg", "ACT 20 mg", True),
        ("Ames 2005a", "Ames 2005b", False),
        ("Ames (2005)", "Ames (2006)", False),
        ("Ames 2005, study 1", "Ames 2005, study 2", False),
        ("Study group 1", "Study group 2", False),
        ("Trial A", "Trial B", False),
        ("कि", "की", False),
    ],
)
def test_which_labels_are_of_one_study(first, second, is_one):
    assert (study_key(first) == study_key(second)) == is_one


def test_which_headers_name_an_occasion():
    said = ["Outcome Variable", "TimePoint", "Follow-up (weeks)", "time_in_months", "Visit"]
    assert occasion_headers([*said, "Dose", "time1", "Duration", "Age (years)"]) == said


FOLLOWED = pd.DataFrame(
    [
        ["A 2001", "3 months", 10, 100, 15, 100],
        ["A 2001", "12 months", 20, 100, 15, 100],
        ["B 2002", "3 months", 6, 60, 9, 58],
        ["B 2002", "12 months", 12, 55, 18, 51],
        ["C 2003", "12 months", 40, 210, 55, 205],
    ],
    columns=["Study", "Subgroup", *ARMS],
)


def test_time_points_as_subgroups_have_no_total(tmp_path):
    review = reviewed(FOLLOWED, tmp_path, by="Subgroup")
    found = review.findings
    assert list(found.subgroup) == ["3 months", "12 months"]
    assert list(found.participants) == [318, 721] and found.note.str.contains("no total").all()
    alone = reviewed(FOLLOWED, tmp_path, where="Subgroup=12 months").findings
    close(found[LIMITS][1:], alone[LIMITS])
    forced = reviewed(FOLLOWED, tmp_path, by="Subgroup", pool="all").findings.iloc[0]
    assert (forced.studies, forced.participants) == (3, 733) and "more than once" in forced.note


def test_ages_as_subgroups_are_other_people(tmp_path):
    ages = FOLLOWED.Subgroup.map({"3 months": "Under 5 years", "12 months": "Aged 5 years or more"})
    sheet = FOLLOWED.assign(Subgroup=ages, n2=[100, 90, 58, 51, 205])
    found = reviewed(sheet, tmp_path, by="Subgroup").findings.iloc[0]
    assert (found.studies, found.participants) == (3, (sheet.n1 + sheet.n2).sum())


@pytest.mark.parametrize(
    "sheet",
    [
        FOLLOWED.rename(columns={"Subgroup": "Time point"}),
        FOLLOWED.assign(Study=FOLLOWED.Study + " (" + FOLLOWED.Subgroup + ")", Subgroup=""),
    ],
)
def test_time_points_are_never_arms_and_the_result_says_who_counts_twice(sheet, tmp_path):
    res = remeta.fit_file(sheet, measure="rr", shared_control="merge")
    assert res.nobs == 5 and "pooled more than once" in " ".join(str(res.summary()).split())
    found = reviewed(sheet, tmp_path).findings.iloc[0]
    assert (found.studies, found.participants) == (3, 733) and "more than once" in found.note


def test_a_control_arm_that_is_kept_twice_is_named_in_the_result(tmp_path):
    kept, merged = (reviewed(trials(0), tmp_path, shared_control=own) for own in ("keep", "merge"))
    assert "'Author 1991' repeat a control arm" in kept.findings.note.item()
    assert not merged.findings.note.item()


def test_a_review_leaves_out_whole_trials(tmp_path):
    sheet = trials(0).assign(Dose=["low", "high", "low", "high", "low", "high", "low"])
    page = (
        reviewed(sheet, tmp_path, by="Dose").write(tmp_path / "out") / "report.html"
    ).read_text()
    table = page.partition("Without each study")[2].partition("</table>")[0]
    assert [table.count(name) for name in sheet.Study.unique()] == [1] * 6


NAMESAKES = pd.DataFrame(
    {
        "author": ["Smith"] * 4 + ["Jones"] * 2 + ["Lee"] * 2,
        "year": [2001, 2001, 2009, 2009, 2003, 2003, 2005, 2005],
        "treatment": list("PAPBPAPB"),
        "events": [10, 10, 60, 60, 30, 30, 30, 30],
        "n": 100,
    }
)


def fit_network(sheet, **options):
    return remeta.fit_file(sheet, model="network", **{"measure": "or", **options})


def test_an_authors_trials_stay_apart_in_a_network():
    with pytest.warns(remeta.DataWarning, match="'Smith 2001', 'Smith 2009'"):
        close(fit_network(NAMESAKES).params[:2], [0, 0])
    with pytest.raises(remeta.DataError, match="2 pieces"):
        fit_network(NAMESAKES.assign(treatment=list("PABCPABC")))
    slip = NAMESAKES.assign(year=[2001, 2001, 2001, 2009, 2003, 2003, 2005, 2005])
    with pytest.raises(remeta.DataError, match="single arm.*study='author'"):
        fit_network(slip)
    close(fit_network(slip, study="author").params, fit_network(slip.drop(columns="year")).params)


def test_rows_with_no_arm_in_common_are_not_one_trial_by_a_guess():
    first, second = (NAMESAKES[j::2].reset_index(drop=True) for j in (0, 1))
    arms = [own.iloc[:, 2:].add_suffix(str(j)) for j, own in enumerate((first, second), 1)]
    wide = pd.concat([first[["author", "year"]], *arms], axis=1)
    close(fit_network(wide).params[:2], [0, 0])
    with pytest.raises(remeta.DataError, match="trial 'Smith' have no arm.*study='author'"):
        fit_network(wide.drop(columns="year"))
    with pytest.warns(remeta.DataWarning, match="count as one trial"):
        assert fit_network(wide.drop(columns="year"), study="author").nobs == 3


@pytest.mark.parametrize("header", ["Outcome Variable", "Week", "Fragebogen"])
def test_outcomes_are_no_arms_of_a_network(header):
    first = network(0)
    sheet = pd.concat([first.assign(**{header: "one"}), first.assign(events=9, **{header: "two"})])
    with pytest.raises(remeta.DataError, match=f"differ in '{header}'.*where='{header}=one'"):
        fit_network(sheet)
    close(fit_network(sheet, where=f"{header}=one").params, fit_network(first).params)
    with pytest.raises(remeta.DataError, match=header):
        remeta.NetworkMetaRegression.from_arms(
            sheet, study="Study", treatment="treatment", measure="or"
        )


@pytest.mark.parametrize("slip", ["Beta blocker.", "Beta-blocker", "beta blocker*"])
def test_a_slip_of_the_pen_is_no_new_treatment(slip):
    sheet = network(0).replace({"A": "Beta blocker"})
    right = fit_network(sheet).params
    sheet.loc[0, "treatment"] = slip
    with pytest.raises(remeta.DataError, match="punctuation") as error:
        fit_network(sheet)
    assert repr(slip) in str(error.value) and "'Beta blocker'" in str(error.value)
    close(fit_network(sheet, categories="merge").params, right)


def test_a_networks_errors_name_trials():
    sheet = network(0)
    sheet.loc[[0, 1], "events"] = 999
    with pytest.raises(remeta.DataError, match=r"exceeds n in trial 'Author 1990'\."):
        fit_network(sheet)


def test_a_level_is_no_alpha(res):
    with pytest.warns(remeta.InferenceWarning, match="5% intervals.*alpha=0.05"):
        res.conf_int(0.95)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert np.isfinite(res.conf_int(0.8437)).all(axis=None)


@pytest.mark.parametrize("names", [["Lee 2001", "Kim 2004", "Roy 2009"], ["T 1", "T 2", "T 3"]])
def test_a_study_whose_counts_are_the_sums_of_two_others_is_kept(names):
    sheet = trials(1)[1:].assign(Study=["Ames", *names, "Bell", "Cole"]).reset_index(drop=True)
    sheet.loc[3, ARMS] = sheet.loc[[1, 2], ARMS].sum()
    with pytest.warns(remeta.DataWarning, match="has the sums.*kept as a study"):
        assert remeta.fit_file(sheet, measure="rr").nobs == 6
