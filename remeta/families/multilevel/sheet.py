"""The options for dependent effects: ``random``, ``structure`` and ``rho``."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NamedTuple

import pandas as pd

from ...effect_sizes.dependence import covariance
from ...exceptions import DataError
from ...inputs.columns import as_numbers
from ...messages import Option
from ...request import Request
from ...sheets import names
from ...sheets.sheet import Sheet
from .options import MultilevelOptions
from .random import Random, slopes_in
from .studies import likeliest_study


class WrittenTerm(NamedTuple):
    """The headers of a random term: ``outer/inner``, ``by | group`` or ``1 + slope | group``."""

    path: list[str]
    by: str | None
    slopes: tuple[str, ...] = ()
    intercept: bool = True

    @property
    def headers(self) -> list[str]:
        """Every header that the term names."""
        return [*self.path, *filter(None, [self.by]), *self.slopes]


def terms_of(request: Request, headers: Collection[str]) -> list[WrittenTerm]:
    """Return the request's random terms."""
    return [_term(written, headers) for written in request.own(MultilevelOptions).random or ()]


def grouping_headers(request: Request, headers: Collection[str]) -> list[str]:
    """Return the headers of the columns that the random terms name."""
    named = [name for term in terms_of(request, headers) for name in term.headers]
    study = request.own(MultilevelOptions).study
    return named + ([names.require(study, headers, Option("study"))] if study else [])


def _study(sheet: Sheet, request: Request) -> str | None:
    """Return the header of the studies, unless there is no random term to tell it."""
    groups = sheet.groups
    if study := request.own(MultilevelOptions).study:
        return names.require(study, groups.columns, Option("study"))
    outer = [term.path[0] for term in terms_of(request, groups.columns)]
    codes = {name: pd.factorize(groups[name], use_na_sentinel=False)[0] for name in outer}
    return likeliest_study(codes) or min(outer, default=None)


def _term(written: str, headers: Collection[str]) -> WrittenTerm:
    if (whole := names.find(written, headers)) is not None:
        return WrittenTerm([whole], None)
    by, _, path = written.rpartition("|")
    by = by.strip("~ ")
    slopes = None if names.find(by, headers) else slopes_in(by)
    groups = [names.require(name.strip(), headers, Option("random")) for name in path.split("/")]
    if slopes is not None:
        columns = (names.require(name, headers, Option("random")) for name in slopes.slopes)
        return WrittenTerm(groups, None, tuple(columns), slopes.intercept)
    return WrittenTerm(
        groups, None if by in ("", "1") else names.require(by, headers, Option("random"))
    )


def model_arguments(sheet: Sheet, request: Request, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments of the model: those `given`, with the terms and the sampling covariance."""
    options = request.own(MultilevelOptions)
    groups = sheet.groups
    terms = terms_of(request, groups.columns)
    if options.structure and not any(term.by or term.slopes for term in terms):
        raise DataError(
            Option("structure"),
            " goes with a term such as ",
            Option("random", "outcome | trial"),
            ".",
        )
    arguments = {name: given[name] for name in given if name not in ("random", "structure", "rho")}
    arguments["groups"] = groups
    study = _study(sheet, request)
    if options.study:
        arguments["study"] = study
    if terms:
        arguments["random"] = [
            Random(
                "/".join(term.path),
                term.by,
                options.structure if term.by or term.slopes else None,
                slopes=term.slopes or None,
                intercept=term.intercept,
            )
            for term in terms
        ]
    if options.rho is not None:
        if study is None and request.cluster is None:
            raise DataError(
                Option("rho"),
                " needs ",
                Option("random"),
                " or ",
                Option("cluster"),
                ", to say which effects share participants.",
            )
        cluster = groups[study] if study else given["cluster"]
        name = "var" if "var" in given else "se"
        spread = pd.Series(
            as_numbers(arguments.pop(name), Option(name), cluster.index), cluster.index
        )
        # The sign stays, so that a negative standard error is refused.
        var = spread if name == "var" else spread * spread.abs()
        arguments["cov"] = covariance(var, cluster, options.rho)
    return arguments


def assumption(sheet: Sheet, request: Request) -> str:
    """Return what ``rho`` assumes, for a report."""
    if (rho := request.own(MultilevelOptions).rho) is None:
        return ""
    group = _study(sheet, request) or request.cluster
    return f"Sampling errors within each {group} were assumed to have a correlation of {rho:g}."
