"""The layout of docs/architecture.md, and what the lazy imports promise."""

import ast
import graphlib
import subprocess
import sys

import pytest
from helpers import ROOT

import remeta

# fmt: off
LAYERS = ["_version", "limits", "choices", "messages", "exceptions", "files", "progress",
          "penalties", "priors", "core", "inference", "inputs", "effect_sizes", "datasets",
          "reading", "results", "models", "batch", "diagnostics", "simulation", "graphics",
          "analysis", "report", "api", "review", "cli", "__main__"]
# fmt: on
SOURCE = ROOT / "remeta"
FILES = {p.relative_to(SOURCE).with_suffix("").parts: p for p in SOURCE.rglob("*.py")}


def imports(parts):
    """The files that this one imports anywhere, also in functions and through a stub."""
    stub = FILES[parts].with_suffix(".pyi")
    text = "".join(p.read_text(encoding="utf-8") for p in (FILES[parts], stub) if p.exists())
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.ImportFrom) and node.level:
            home = parts[: -node.level] + tuple(node.module.split(".") if node.module else ())
            for alias in node.names:
                places = (
                    (*home, alias.name),
                    (*home, alias.name, "__init__"),
                    home,
                    (*home, "__init__"),
                )
                yield next(place for place in places if place in FILES)


def test_imports_point_one_way():
    for parts in FILES.keys() - {("__init__",)}:
        for other in imports(parts):
            assert LAYERS.index(other[0]) <= LAYERS.index(parts[0]), (parts, other)


def test_no_files_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({parts: set(imports(parts)) for parts in FILES})
    assert len(list(order.static_order())) == len(FILES)


def test_the_upper_layers_ask_the_view():
    for parts, path in FILES.items():
        if parts[0] in LAYERS[LAYERS.index("batch") :]:
            nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
            read = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
            assert not read & {"_estimate", "_studies", "_design", "_results", "_p"}, path


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("argv", [["--help"], ["--version"], ["fit", "a.csv", "--mistyped"]])
def test_help_needs_no_numerical_library(argv):
    assert "numpy" not in loaded_by(f"from remeta.cli.main import main; main({argv})")


def test_the_numerics_and_a_batch_worker_need_neither_pandas_nor_statsmodels():
    code = "import remeta.batch.parallel, remeta.batch.job as j; j.Job.of('reml', 'profile', 0.05)"
    assert not loaded_by(code) & {"pandas", "statsmodels", "patsy", "scipy.stats"}


def test_lazy_names_complete_and_resolve():
    assert {"from_formula", "plot_forest", "datasets"} <= set(dir(remeta))
    assert all(getattr(remeta, name) is not None for name in remeta.__all__)
    with pytest.raises(AttributeError):
        remeta.from_formulas  # noqa: B018
