"""The care for what a review's folder holds, whatever happens to a run."""

import codecs
import json
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from helpers import REFERENCE

import remeta
from remeta.review.report.folder import Folder, digest, sealed

pytestmark = pytest.mark.filterwarnings("ignore::remeta.RemetaWarning")
# Runs the command, and sends itself a signal in the place of one of its renames.
SIGNALLED = """
import os, sys
from remeta.cli.main import main
left = iter(range(int(sys.argv[1])))
replace = os.replace
def signalled(start, end):
    if next(left, None) is None:
        os.replace = replace
        os.kill(os.getpid(), int(sys.argv[2]))
    replace(start, end)
os.replace = signalled
sys.exit(main(sys.argv[3:]))
"""


def files_of(text):
    files = {name: text.encode() for name in ("report.html", "report.docx", "figures/a.png")}
    digests = {name: digest(content) for name, content in files.items()}
    return files | {"results.json": sealed({"estimate": 0.5, "title": text}, "0", digests)}


def contents(path):
    files = (own for own in path.rglob("*") if own.is_file())
    return {own.relative_to(path).as_posix(): own.read_bytes() for own in files}


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace("0.5", "0.6"),
        lambda text: json.dumps(json.loads(text)),
        lambda text: f"Mine\n{text}",
    ],
)
def test_edited_results_are_kept(tmp_path, edit):
    Folder(tmp_path, None).replace(files_of("a"))
    mine = edit((tmp_path / "results.json").read_text()).encode()
    (tmp_path / "results.json").write_bytes(mine)
    with pytest.warns(remeta.RemetaWarning, match="kept as results.edited-1.json"):
        Folder(tmp_path, None).replace(files_of("b"))
    assert contents(tmp_path) == files_of("b") | {"results.edited-1.json": mine}


@pytest.mark.parametrize("moves", range(8))
def test_the_next_run_mends_what_a_killed_one_left(tmp_path, monkeypatch, moves):
    Folder(folder := tmp_path / "out", None).replace(files_of("a"))
    states = []
    replace = os.replace
    with monkeypatch.context() as patch:
        patch.setattr(
            os, "replace", lambda *move: (states.append(contents(folder)), replace(*move))
        )
        Folder(folder, None).replace(files_of("b"))
    for name, content in states[moves].items():
        (tmp_path / "left" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "left" / name).write_bytes(content)
    Folder(tmp_path / "left", None).replace(files_of("c"))
    assert contents(tmp_path / "left") == files_of("c")


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such signal")
def test_a_terminated_run_leaves_the_earlier_one(tmp_path):
    source = REFERENCE / "review-0.3" / "template.xlsx"
    before = contents(remeta.run_review(source).write(tmp_path))
    assert before["findings.csv"].startswith(codecs.BOM_UTF8)
    assert "Décès".encode() in before["findings.csv"]
    arguments = ["5", str(int(signal.SIGTERM)), "review", source, "--out", tmp_path]
    assert subprocess.run([sys.executable, "-c", SIGNALLED, *arguments]).returncode == 143
    assert contents(tmp_path) == before


def test_runs_at_once_take_turns(tmp_path):
    runs = [
        threading.Thread(target=Folder(tmp_path, None).replace, args=[files_of(text)])
        for text in "abcdef"
    ]
    for run in runs:
        run.start()
    for run in runs:
        run.join()
    assert contents(tmp_path) in [files_of(text) for text in "abcdef"]


def test_a_failed_write_names_its_file(tmp_path, monkeypatch):
    def full(path, content):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", full)
    with pytest.raises(OSError, match="No space") as error:
        Folder(tmp_path, None).replace(files_of("a"))
    assert error.value.filename == str(tmp_path / "report.html") and not contents(tmp_path)
