import json
import os
import shlex
import sys
from pathlib import Path

import pytest
from helpers import REFERENCE, meat_model
from hypothesis import settings

import remeta
from remeta.cli.main import main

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


@pytest.fixture
def fit(tmp_path, monkeypatch, capsys):
    """Run ``remeta fit`` on a file's name, a table or text. Returns the JSON and standard error."""
    monkeypatch.chdir(tmp_path)

    def fit(sheet, options="", status=0):
        if not isinstance(sheet, str):
            sheet = sheet.to_csv(index=False)
        file = Path("sheet.csv") if "\n" in sheet else REFERENCE / "sheets" / sheet
        if "\n" in sheet:
            file.write_text(sheet, encoding="utf-8")
        form = [] if "--format" in options else ["--format", "json"]
        found = main(["fit", str(file), *shlex.split(options), *form])
        out, err = capsys.readouterr()
        assert found == status, err
        return json.loads(out) if out.startswith("{") else out, err

    return fit
