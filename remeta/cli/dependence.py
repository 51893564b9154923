"""Read ``--random``, ``--structure`` and ``--rho``."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Collection
from typing import Any

import pandas as pd

from ..effect_sizes.dependence import covariance
from ..exceptions import DataError
from ..inputs.columns import as_numbers
from ..inputs.random import Random
from . import names

OPTIONS = ("random", "structure", "rho")


def _parts(term: str, headers: Collection[str]) -> tuple[list[str], str | None]:
    """The headers of ``outer/inner`` or of ``level | group``."""
    if (whole := names.find(term, headers)) is not None:
        return [whole], None
    by, _, path = term.rpartition("|")
    by = by.strip("~ ")
    groups = [names.require(name.strip(), headers, "--random") for name in path.split("/")]
    return groups, None if by in ("", "1") else names.require(by, headers, "--random")


def headers(args: Namespace, known: Collection[str]) -> dict[str, str]:
    """The columns that the terms name, under keys that no option has."""
    parts = [_parts(term, known) for term in args.random or ()]
    return {
        f"random {name}": name for path, by in parts for name in (*path, by) if name is not None
    }


def options(
    args: Namespace, columns: dict[str, pd.Series], given: dict[str, Any]
) -> dict[str, Any]:
    """The arguments of the model: those `given`, with the terms and the sampling covariance."""
    groups = {
        key.removeprefix("random "): c for key, c in columns.items() if key.startswith("random ")
    }
    parts = [_parts(term, groups) for term in args.random or ()]
    if args.structure and not any(by for _, by in parts):
        raise DataError('--structure goes with a term such as --random "outcome | trial".')
    found = {**given, "groups": groups}
    if parts:
        found["random"] = [Random("/".join(path), by, by and args.structure) for path, by in parts]
    if args.rho is not None:
        if not parts and args.cluster is None:
            raise DataError(
                "--rho needs --random or --cluster, to say which effects share participants."
            )
        cluster = groups[parts[0][0][0]] if parts else columns["cluster"]
        name = "var" if "var" in found else "se"
        spread = pd.Series(as_numbers(found.pop(name), f"--{name}", cluster.index), cluster.index)
        found["cov"] = covariance(
            spread if name == "var" else spread * spread.abs(), cluster, args.rho
        )
    return found


def sentence(args: Namespace) -> str:
    """The assumption behind ``--rho``, for a report."""
    if args.rho is None:
        return ""
    group = args.random[0].rpartition("|")[2].split("/")[0].strip() if args.random else args.cluster
    return (
        f"Sampling errors within each {group} were assumed to have a correlation of {args.rho:g}."
    )
