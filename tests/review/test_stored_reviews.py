"""What users stored with each release: a filled template, plans, and a review's folder."""

import shutil

import pandas as pd
import pytest
from helpers import REFERENCE

import remeta

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
STORED = sorted(REFERENCE.glob("review-*"))


@pytest.mark.parametrize(
    ("source", "folder"),
    [
        ("template.xlsx", "of-template"),
        ("of-template/plan.toml", "of-template"),
        ("export.csv", "of-export"),
        ("of-export/plan.toml", "of-export"),
    ],
)
@pytest.mark.parametrize("home", STORED, ids=lambda path: path.name)
def test_a_source_keeps_its_numbers(home, source, folder):
    then = pd.read_csv(home / folder / "findings.csv")
    now = remeta.run_review(home / source).findings
    assert list(now.columns[: then.shape[1]]) == list(then.columns)
    numbers = then.columns.drop(["certainty", "note", "analysis", "subgroup"], errors="ignore")
    pd.testing.assert_frame_equal(now[numbers], then[numbers], check_dtype=False, rtol=1e-6)


@pytest.mark.parametrize("edited", [False, True])
@pytest.mark.parametrize("stored", STORED, ids=lambda path: path.name)
def test_a_folder_is_taken_over(tmp_path, stored, edited):
    home = shutil.copytree(stored, tmp_path / "home")
    folder = home / "of-template"
    before = {path.name for path in folder.iterdir()}
    if edited:
        (folder / "results.json").write_text((folder / "results.json").read_text() + "\n")
    remeta.run_review(home / "template.xlsx").write(folder)
    added = {path.name for path in folder.iterdir()} - before
    assert added == {"approaches.csv", *(["results.edited-1.json"] if edited else [])} - before
