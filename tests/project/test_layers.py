"""The layout of docs/architecture.md, and what the lazy imports promise."""

import ast
import graphlib
import re
import subprocess
import sys
from collections import Counter

import pytest
from helpers import ROOT

import remeta
from remeta.family import FAMILIES

# fmt: off
LAYERS = ["_version", "limits", "choices", "messages", "exceptions", "record", "silence",
          "validation", "files", "progress", "options", "family", "penalties", "priors", "request",
          "core", "inference", "inputs", "effect_sizes", "datasets", "reading", "results", "models",
          "batch", "diagnostics", "simulation", "graphics", "document", "sheets", "report",
          "families", "formula_api", "analysis", "api", "review", "cli", "__main__"]
# fmt: on
SOURCE = ROOT / "remeta"
FILES = {p.relative_to(SOURCE).with_suffix("").parts: p for p in SOURCE.rglob("*.py")}
TREES = {parts: ast.parse(path.read_text(encoding="utf-8")) for parts, path in FILES.items()}
SHARED = [parts for parts in FILES if parts[0] != "families"]


def imports(parts, annotations=False):
    """The files that this one imports as it runs, also in functions; or for `annotations` too."""
    stub = FILES[parts].with_suffix(".pyi")
    body = TREES[parts].body + (ast.parse(stub.read_text("utf-8")).body if stub.exists() else [])
    for statement in body:
        is_for_types = isinstance(statement, ast.If) and "TYPE_CHECKING" in ast.dump(statement.test)
        for node in () if is_for_types and not annotations else ast.walk(statement):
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
    # These name later types in their annotations: a declaration, an option, a fit's model.
    annotate_ahead = {("family",), ("request",), ("results", "interop")}
    annotate_ahead.add(("results", "protocols", "fit"))
    for parts in FILES.keys() - {("__init__",)}:
        for other in imports(parts, annotations=parts not in annotate_ahead):
            assert LAYERS.index(other[0]) <= LAYERS.index(parts[0]), (parts, other)


def test_no_files_import_each_other_in_a_circle():
    order = graphlib.TopologicalSorter({parts: set(imports(parts)) for parts in FILES})
    assert len(list(order.static_order())) == len(FILES)


def test_only_from_formula_and_the_public_names_import_a_family():
    for parts in set(SHARED) - {("__init__",), ("formula_api",)}:
        folders = {other[1] for other in imports(parts, True) if other[0] == "families"}
        assert folders <= {"__init__"}, parts


def test_no_shared_module_compares_the_name_of_a_model():
    names = {name for family in FAMILIES.values() for name in (family.name, family.kind)}
    for parts in SHARED:
        for node in ast.walk(TREES[parts]):
            if isinstance(node, ast.Compare | ast.Subscript):
                code = ast.unparse(node)
                words = {leaf.value for leaf in ast.walk(node) if isinstance(leaf, ast.Constant)}
                is_of_a_model = re.search(r"model|family|kind|FAMILIES", code)
                assert not (is_of_a_model and words & names), (parts, code)


def test_the_tools_and_front_ends_read_a_fit_through_its_facts():
    for parts in SHARED:
        if parts[0] in LAYERS[LAYERS.index("batch") :]:
            read = {node.attr for node in ast.walk(TREES[parts]) if isinstance(node, ast.Attribute)}
            assert not read & {"_estimate", "_studies", "_design", "_results", "_p"}, parts


def test_no_two_classes_share_a_name():
    nodes = (node for tree in TREES.values() for node in ast.walk(tree))
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def loaded_by(code):
    script = f"import sys\ntry:\n    {code}\nfinally:\n    print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return set(done.stdout.splitlines()[-1].split())


@pytest.mark.parametrize("argv", [["--help"], ["--version"], ["fit", "a.csv", "--mistyped"]])
def test_help_needs_no_numerical_library(argv):
    assert "numpy" not in loaded_by(f"from remeta.cli.main import main; main({argv})")


def test_the_numerics_and_a_batch_worker_need_neither_pandas_nor_statsmodels():
    code = "import remeta.batch.parallel, remeta.batch.job as j"
    code += "; j.BatchJob.of('reml', 'profile', 0.05)"
    assert not loaded_by(code) & {"pandas", "statsmodels", "patsy", "scipy.stats"}


def test_lazy_names_complete_and_resolve():
    assert {"from_formula", "plot_forest", "datasets"} <= set(dir(remeta))
    assert all(getattr(remeta, name) is not None for name in remeta.__all__)
    with pytest.raises(AttributeError):
        remeta.from_formulas  # noqa: B018
