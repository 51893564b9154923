"""Load a package's names on first use, as in Scientific Python's SPEC 1.

The names stand once, as imports in ``__init__.pyi``, where editors and type checkers see them.
"""

from __future__ import annotations

import ast
import importlib
import importlib.util
import sys
from collections.abc import Callable


def attach(
    package: str, file: str
) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """Return ``__getattr__``, ``__dir__`` and ``__all__`` for the package in `file`."""
    with open(file + "i", encoding="utf-8") as stub:
        imports = [n for n in ast.parse(stub.read()).body if isinstance(n, ast.ImportFrom)]
    homes = {alias.name: node.module for node in imports for alias in node.names}

    def load(name: str) -> object:
        if home := homes.get(name):
            value = getattr(importlib.import_module(f"{package}.{home}"), name)
        elif (
            name.isidentifier() and name[0] != "_" and importlib.util.find_spec(f"{package}.{name}")
        ):
            value = importlib.import_module(f"{package}.{name}")
        else:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(sys.modules[package], name, value)
        return value

    return load, lambda: sorted({*homes, *vars(sys.modules[package])}), sorted(homes)
