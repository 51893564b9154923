"""RevMan's own analyses, against the meta package under its RevMan 5 settings."""

import json
import pickle

import pandas as pd
import pytest
from helpers import REFERENCE, close

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
META = json.loads((REFERENCE / "meta.json").read_text())


def agrees(res, theirs, penalty):
    close([res.params.iloc[0], res.bse.iloc[0]], theirs[penalty], 1e-8)
    close([res.q, res.i2], [theirs["q"], theirs["i2"]], 1e-8)
    close(res.tau2, theirs["tau2"] if penalty == "dl" else 0, 1e-8)


@pytest.mark.parametrize("penalty", ["fixed", "dl"])
@pytest.mark.parametrize("measure", ["or", "rr", "rd"])
@pytest.mark.parametrize("name", META["tables"])
def test_mantel_haenszel(name, measure, penalty):
    table = pd.DataFrame(META["tables"][name])
    res = remeta.fit_file(table, measure=measure, model="mh", penalty=penalty)
    agrees(res, META["revman"][name][measure], penalty)
    assert str(pickle.loads(pickle.dumps(res)).summary()) == str(res.summary())


@pytest.mark.parametrize("penalty", ["fixed", "dl"])
def test_standardised_differences(penalty):
    res = remeta.fit_file(pd.DataFrame(META["means"]), measure="smd-revman", penalty=penalty)
    agrees(res, META["smd"], penalty)


def test_other_penalties_are_refused():
    with pytest.raises(remeta.DataError, match="reproduce RevMan with penalty='fixed' or"):
        remeta.fit_file(pd.DataFrame(META["tables"]["bcg"]), measure="or", model="mh", penalty="ml")
