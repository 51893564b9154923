import os
import sys

import pytest
from helpers import meat_model
from hypothesis import settings

import remeta

os.environ.setdefault("MPLBACKEND", "agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
# For a deeper search: pytest --hypothesis-profile=thorough
settings.register_profile("thorough", deadline=None, max_examples=1500, database=None)
settings.load_profile("seeded")


@pytest.fixture
def meat():
    return remeta.datasets.load("meat")


@pytest.fixture
def res():
    return meat_model().fit("median")


@pytest.fixture
def bcg():
    data = remeta.datasets.load("bcg")
    arms = data.tpos, data.tpos + data.tneg, data.cpos, data.cpos + data.cneg
    data["study"] = data.author + " " + data.year.astype(str)
    return data.assign(**remeta.effect_sizes.log_risk_ratio(*arms))


@pytest.fixture(autouse=True)
def no_open_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
