"""Refuse a request whose options contradict each other, or would have no effect."""

from __future__ import annotations

import os
from dataclasses import replace
from pathlib import Path

from ..effect_sizes.measures import COLUMNS, MEASURES
from ..exceptions import DataError, DataWarning, listing
from ..family import FAMILIES
from ..inference.table import lookup
from ..messages import Message, Option, joined
from ..priors.empirical import setting_of
from ..record import warn
from ..request import Request
from ..sheets import arm_forms, long_arms
from ..sheets.columns import NONEVENTS
from ..sheets.empirical import is_empirical
from ..sheets.extraction.options import TRIAL_OPTIONS, check_trial_options, usable_trial_options
from ..sheets.fitting import MEASURE_OPTIONS, estimator_of, scale_of
from ..sheets.sheet import Source
from ..validation import check_alpha, check_count

_OF_MEASURES = (
    *COLUMNS,
    *NONEVENTS,
    *arm_forms.OPTIONS,
    *MEASURE_OPTIONS,
    "shared_control",
    "swap_events",
    *TRIAL_OPTIONS,
)
_PICTURES = ("png", "pdf", "svg", "eps", "jpg", "jpeg", "tif", "tiff")


def check_request(request: Request) -> None:
    """Refuse a request whose faults can be told before any file is read."""
    check_alpha(request.alpha)
    if request.method is not None:
        lookup(request.method)
    if request.max_coefficients is not None:
        check_count(Option("max_coefficients"), request.max_coefficients)
    if request.coverage_reps:
        check_count(Option("coverage_reps"), request.coverage_reps, 2)
    for name in filter(request.gives, () if request.means else ("at", "average")):
        raise DataError(Option(name), " goes with ", Option("means"), ".")
    if request.cov_type and not request.cluster:
        raise DataError(Option("cov_type"), " goes with ", Option("cluster"), ".")
    _check_model(request)
    check_trial_options(request)
    setting_of(request.outcome_type, request.comparison_type)
    estimator_of(replace(request, penalty="reml") if is_empirical(request) else request)
    _check_scale(request)


def _check_model(request: Request) -> None:
    rules = request.family.sheet
    chosen = Option("model", request.family.name)
    needs_measure = request.measure or rules.takes_raw_data
    if rules.measures and needs_measure and request.measure not in rules.measures:
        first, *others = rules.measures
        kind = MEASURES[first].label + (" and its like" if len(others) > 1 else "")
        measures = joined([Option("measure", first), *others], " or ")
        raise DataError(chosen, f" is for the {kind}. Use ", measures, ".")
    if (
        rules.revman_models
        and request.penalty
        and str(request.penalty).lower() not in rules.revman_models
    ):
        taken = joined((Option("penalty", name) for name in rules.revman_models), " or ")
        raise DataError(
            Option("penalty", request.penalty),
            " has no use with ",
            chosen,
            ". Leave it out, or reproduce RevMan with ",
            taken,
            ".",
        )
    moderators = (request.formula or "").partition("~")[2].strip()
    # A model that is built from a formula refuses them itself, and knows what to use instead.
    if rules.fit and moderators not in ("", "1") and "moderators" not in request.family.abilities:
        raise DataError(chosen, " takes no moderators. Leave out the formula.")
    for name in idle_options(request):
        measure = Message("" if request.measure else "no ", Option("measure", request.measure))
        raise DataError(Option(name), " has no use with ", chosen, " and ", measure, ".")
    needs_variances = "var" in rules.columns and rules.read is None and not request.measure
    if needs_variances and request.gives("var") == request.gives("se"):
        raise DataError(
            "Give exactly one of ",
            Option("var"),
            ", ",
            Option("se"),
            " and ",
            Option("measure"),
            ". For other data than one effect in each row, name their ",
            Option("model"),
            ".",
        )


def idle_options(request: Request) -> list[str]:
    """Return the options that are given, although neither the model nor the measure takes them."""
    of_models = (name for family in FAMILIES.values() for name in family.model_options)
    names = dict.fromkeys([*of_models, *_OF_MEASURES, *request.family.sheet.refuses])
    usable = _usable(request)
    return [name for name in names if name not in usable and request.gives(name)]


def _usable(request: Request) -> set[str]:
    """Return the options that the model and the measure take."""
    rules = request.family.sheet
    if rules.usable_options:
        return rules.usable_options(request)
    usable = {*request.family.model_options, "measure", *usable_trial_options(request)}
    if request.measure is None:
        return usable
    measure = MEASURES[request.measure]
    usable = usable - {"var", "se"} | set(measure.columns)
    usable |= {name for name, arm in NONEVENTS.items() if {f"events{arm}", f"n{arm}"} <= usable}
    usable |= {name for name, arm in arm_forms.OPTIONS.items() if f"mean{arm}" in usable}
    if "events2" in usable or {"mean2", "n2"} <= usable:
        usable.add("shared_control")
        if request.gives("treatment"):
            usable |= set(long_arms.OPTIONS)
    if {"events2", "n2"} <= usable:
        usable.add("swap_events")
    if not rules.takes_raw_data:
        arguments = {"df": "df", **MEASURE_OPTIONS}
        usable |= {name for name, argument in arguments.items() if measure.takes(argument)}
    return usable


def _check_scale(request: Request) -> None:
    natural = Option("natural", True)
    exp = Option("exp", True)
    if (request.natural or request.per is not None) and (request.exp or not request.measure):
        raise DataError(
            natural,
            " and ",
            Option("per"),
            " go with ",
            Option("measure"),
            ", and without ",
            exp,
            ".",
        )
    if not request.exp or request.measure is None:
        return
    measure = MEASURES[request.measure]
    if not measure.log:
        given = Option("measure", request.measure)
        raise DataError(
            exp, " is for logarithms, and ", given, f" gives a {measure.label}. Use ", natural, "."
        )
    if measure.back != "exp":
        shown = scale_of(request).name
        warn(
            Message(exp, f" gives the {shown}. For the {measure.name}, use ", natural, "."),
            DataWarning,
        )


def check_outputs(request: Request, source: Source) -> None:
    """Refuse a file that cannot or must not be written, and a direction without its test."""
    if request.alternative != "two-sided" and request.test is None:
        raise DataError(Option("alternative"), " goes with ", Option("test"), ".")
    for family in FAMILIES.values():
        for name in filter(request.gives, [*family.plots, *family.tables]):
            if name not in {*request.family.plots, *request.family.tables}:
                raise DataError(Option(name), " goes with ", Option("model", family.name), ".")
    if len(set(request.plots.values())) < len(request.plots):
        raise DataError("Give each plot a file of its own.")
    for name, target in request.plots.items():
        if (suffix := Path(target).suffix[1:]).lower() not in _PICTURES:
            raise DataError(
                f"Unknown file type {suffix!r} for ",
                Option(name),
                f". Choose from {listing(_PICTURES)}.",
            )
    for name, target in request.tables.items():
        if Path(target).suffix.lower() != ".csv":
            raise DataError(Option(name), f" needs a name that ends in .csv, not {target!r}.")
    if request.report and Path(request.report).suffix.lower() not in (".html", ".htm", ".docx"):
        raise DataError(
            Option("report"), f" needs a name that ends in .html or .docx, not {request.report!r}."
        )
    for file in filter(None, (*request.plots.values(), *request.tables.values(), request.report)):
        path = Path(file).expanduser()
        if (
            isinstance(source, str | os.PathLike)
            and path.exists()
            and path.samefile(Path(source).expanduser())
        ):
            raise DataError(f"{path} is the input file. Choose another name for the output.")
        if path.is_dir() or not path.parent.is_dir():
            raise DataError(f"{path} cannot be written: name a file in a folder that exists.")
