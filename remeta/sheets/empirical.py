"""The option ``penalty="empirical"``: the prior that suits a sheet's measure."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np

from ..exceptions import DataError
from ..inputs.columns import as_numbers
from ..messages import Option
from ..priors.empirical import LAWS, empirical_prior
from ..priors.tau_prior import TauPrior
from ..request import Request
from .named_effect import NamedEffect
from .sheet import Sheet

# The law for each name that a user or a source may give reported effects. A ratio of an unstated
# kind has the odds ratio's, which is the widest.
_RATIOS = {
    "risk ratio|relative risk|^rr$": "rr",
    "odds ratio|^or$|^ratio$|^ratio \\(from o-e": "or",
    "hazard ratio|^hr$": "hr",
    "rate ratio|^irr$": "irr",
}
_TYPES = ("outcome_type", "comparison_type")
_STANDARDISED = r"(standardi[sz]ed|std\.?) mean difference|^smd$|hedges' g"


def is_empirical(request: Request) -> bool:
    """Return whether the request leaves it to the data to choose a prior."""
    return isinstance(request.penalty, str) and request.penalty.lower() == "empirical"


def refuse_idle_types(request: Request) -> None:
    """Refuse the options that choose among empirical priors, if no such prior is asked for."""
    for name in filter(request.gives, () if is_empirical(request) else _TYPES):
        raise DataError(Option(name), " goes with ", Option("penalty", "empirical"), ".")


def with_prior(sheet: Sheet, request: Request) -> Request:
    """Return the request with a prior in the place of the word "empirical"."""
    if not is_empirical(request):
        return request
    if (prior := prior_for(sheet, request)) is not None:
        return replace(request, penalty=prior)
    raise DataError(
        Option("penalty", "empirical"),
        " has priors for odds, risk, hazard and rate ratios, for standardised differences, and for "
        "mean differences with their standard deviations. Give such a ",
        Option("measure"),
        ", or say what the effects are, as in ",
        Option("effect_name", "log risk ratio"),
        ". For anything else, use ",
        Option("penalty", "median"),
        ".",
    )


def prior_for(sheet: Sheet, request: Request) -> TauPrior | None:
    """Return the empirical prior for a sheet's effects, if their measure has one."""
    measure = (
        request.measure
        if request.measure in LAWS
        else _by_name(NamedEffect.of(request, sheet), request)
    )
    sd = _typical_sd(sheet) if measure == "md" else None
    if measure is None or (measure == "md" and sd is None):
        return None
    return empirical_prior(measure, request.outcome_type, request.comparison_type, sd=sd)


def _by_name(effect: NamedEffect, request: Request) -> str | None:
    """Return the measure of effects that the sheet reports, and that are not computed from arms."""
    if request.measure not in (None, "ci", "p", "ratio-ci", "ratio-p", "o-e"):
        return None
    if not (effect.is_logarithm or effect.name.startswith("log ")):
        return "smd" if re.search(_STANDARDISED, effect.name) else None
    name = effect.name.removeprefix("log ")
    return next((law for words, law in _RATIOS.items() if re.search(words, name)), None)


@np.errstate(invalid="ignore", divide="ignore")
def _typical_sd(sheet: Sheet) -> float | None:
    """The median of the studies' pooled standard deviations. In a network, a row is an arm."""
    columns = sheet.columns
    arms = [arm for arm in ("1", "2", "") if {f"sd{arm}", f"n{arm}"} <= columns.keys()]
    if not arms:
        return None
    sd, n = (
        np.array(
            [as_numbers(columns[stem + arm], Option(stem + arm), sheet.data.index) for arm in arms]
        )
        for stem in ("sd", "n")
    )
    squares, df = ((n - 1) * sd**2).sum(axis=0), (n - 1).sum(axis=0)
    if arms == [""] and "study" in columns:
        trial = columns["study"].factorize()[0]
        squares, df = (np.bincount(trial, by_arm) for by_arm in (squares, df))
    pooled = np.sqrt(squares / df)
    return float(np.median(pooled[pooled > 0])) if (pooled > 0).any() else None
