"""The examples, links and notebooks work, and the layers keep their order."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

import remeta
from remeta.cli.main import main

PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples(page, tmp_path):
    code = "\n".join(blocks(page, "python"))
    if "distributed" in code:
        pytest.importorskip("distributed")
    strict = "import warnings, remeta; warnings.simplefilter('error', remeta.RemetaWarning)\n"
    (tmp_path / "example.py").write_text(strict + code, encoding="utf-8")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


def test_the_readme_shows_the_summary_that_its_example_prints(res):
    assert blocks(ROOT / "README.md", "text") == [f"{res.summary()}".rstrip() + "\n"]


def test_the_architecture_page_shows_the_family_that_is_tested():
    source = (ROOT / "tests" / "project" / "test_toy_family.py").read_text(encoding="utf-8")
    family = source.partition("# start of the family\n")[2].partition("# end of the family")[0]
    assert family in blocks(ROOT / "docs" / "architecture.md", "python")


def test_command_examples(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (block,) = blocks(ROOT / "docs" / "command-line.md", "sh")
    for line in filter(None, block.splitlines()):
        command, _, target = line.partition(" > ")
        assert main(shlex.split(command)[1:]) == 0, capsys.readouterr().err
        printed = capsys.readouterr().out
        if target:
            Path(target).write_text(printed)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_api_reference_lists_every_public_name():
    listed = set((ROOT / "docs" / "api.rst").read_text(encoding="utf-8").split())
    for module in (remeta, remeta.effect_sizes, remeta.simulation, remeta.datasets):
        assert {name for name in module.__all__ if callable(getattr(module, name))} <= listed


def test_the_citation_is_of_this_version():
    assert f"\nversion: {remeta.__version__}\n" in (ROOT / "CITATION.cff").read_text(
        encoding="utf-8"
    )


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_run_and_are_stored_with_their_output(path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(path, as_version=4)

    def kinds():
        return [
            {output.output_type for output in cell.get("outputs", [])} for cell in notebook.cells
        ]

    stored = kinds()
    nbclient.NotebookClient(notebook, timeout=600).execute()
    assert any(stored) and all(old <= new for old, new in zip(stored, kinds(), strict=True))
