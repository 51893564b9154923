"""A sampling covariance belongs to its rows, and a robust interval needs two clusters."""

import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import close
from scipy import sparse

import remeta
from remeta import effect_sizes as es

SCHOOLS = remeta.datasets.load("schools")
TEETH = remeta.datasets.load("periodontal")


def of_schools(data, cov):
    return remeta.from_formula("effect ~ 1", data, cov=cov, random="district/school").fit().params


def of_teeth(data, cov):
    term = remeta.Random("trial", by="outcome")
    return remeta.from_formula("effect ~ 0 + outcome", data, cov=cov, random=term).fit().params


def blocks(data):
    return [
        pd.DataFrame(np.diag(t["var"] - t["cov"]) + t["cov"].iloc[0], t.index, t.index)
        for _, t in data.groupby("trial")
    ]


@pytest.mark.parametrize("renumbered", [False, True])
@pytest.mark.parametrize(
    "copy", [lambda m: m, lambda m: 1.0 * m.copy(), lambda m: pickle.loads(pickle.dumps(m))]
)
def test_a_built_covariance_follows_its_rows(renumbered, copy):
    cov = es.covariance(SCHOOLS["var"], SCHOOLS.district, 0.3)
    assert isinstance(cov, sparse.csr_matrix) and cov[:5][:, :5].toarray().shape == (5, 5)
    data = SCHOOLS.sort_values("effect", ignore_index=renumbered)
    close(of_schools(data, copy(cov)), of_schools(SCHOOLS, cov.toarray()), 1e-5)


def test_it_follows_a_filter_and_a_table_that_was_numbered_afresh():
    data = SCHOOLS.sort_values("effect")
    cov = es.covariance(data["var"], data.district, 0.3)
    close(of_schools(data.reset_index(drop=True), cov), of_schools(data, cov.toarray()), 1e-5)
    some = data[data.district > 12]
    close(of_schools(some, cov), of_schools(some, es.covariance(some["var"], some.district, 0.3)))


def test_rows_that_cannot_be_matched_are_refused():
    cov = es.covariance(SCHOOLS["var"].to_numpy(), SCHOOLS.district, 0.3)
    with pytest.raises(remeta.DataError, match="Build it again"):
        of_schools(SCHOOLS.sort_values("effect", ignore_index=True), cov)


def test_labelled_blocks_go_by_their_labels():
    data = TEETH.sort_values("outcome")
    close(
        of_teeth(data, blocks(data)), of_teeth(TEETH, [b.to_numpy() for b in blocks(TEETH)]), 1e-5
    )


def test_blocks_by_position_in_another_order():
    data = TEETH.sort_values("outcome")
    bare = [block.to_numpy() for block in blocks(data)]
    with pytest.raises(remeta.DataError, match="'var', but in another order"):
        of_teeth(data, bare)
    with pytest.warns(remeta.DataWarning, match="cut across the groups of 'trial'"):
        of_teeth(data.drop(columns="var"), bare)


@pytest.mark.parametrize("structure", ["ar", "har"])
def test_times_are_in_the_order_of_their_numbers(structure):
    random = np.random.default_rng(2)
    data = pd.DataFrame({"trial": np.repeat(range(15), 3), "week": [2, 12, 24] * 15, "v": 0.05})
    data["y"] = random.normal(size=(15, 3)).cumsum(axis=1).ravel()
    data["visit"] = "week " + data.week.astype(str)
    fits = [
        remeta.from_formula(
            "y ~ 1", data, var="v", random=remeta.Random("trial", by, structure)
        ).fit()
        for by in ("week", "visit")
    ]
    close(fits[0].params, fits[1].params)


def test_an_outcome_in_one_cluster_gets_no_robust_interval():
    data = pd.concat(
        [SCHOOLS.assign(outcome="usual"), SCHOOLS[:2].assign(outcome="rare", school=[8, 9])],
        ignore_index=True,
    )
    model = remeta.from_formula("effect ~ 0 + outcome", data, var="var", random="district/school")
    with pytest.warns(remeta.InferenceWarning, match="single cluster"):
        frame = model.fit(cov_type="cluster").summary_frame()
    assert frame.ci_lower.iloc[:2].isna().tolist() == [True, False]
    assert frame.pvalue.iloc[:2].isna().tolist() == [True, False]
