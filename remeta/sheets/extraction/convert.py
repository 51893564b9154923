"""The order of the conversions as a sheet is read, and why a row is still of no use after them."""

from __future__ import annotations

import pandas as pd

from ...effect_sizes.measures import MEASURES
from ...request import Request
from . import means
from .designs import check_designs
from .estimates import add_own_effects
from .options import DIFFERENCES_OF_MEANS, TRIAL_OPTIONS
from .rows import OWN_EFFECT, RowData

NO_SD = "no standard deviation"
# By the stem of an input, in the order in which to blame them.
_LACKS = {
    "events": "no number of events",
    "mean": "no mean",
    "estimate": "no estimate",
    "r": "no correlation",
    "n": "no number of participants",
    "time": "no time at risk",
    "sd": NO_SD,
}
_NO_ERROR = "no confidence interval or standard error"


def as_reported(
    columns: dict[str, pd.Series], index: pd.Index, request: Request, ci_alpha: float | None
) -> dict[str, pd.Series]:
    """Return the columns with all that follows from each trial's own report."""
    if not any(map(request.gives, TRIAL_OPTIONS)):
        return columns
    data = RowData(columns, index)
    if request.measure:
        for name in MEASURES[request.measure].columns:
            data.columns.setdefault(name, pd.Series(float("nan"), index))
    check_designs(data)
    if request.mixed:
        if request.measure in (*DIFFERENCES_OF_MEANS, "or"):
            means.add_sd_from_pvalue(data)
        add_own_effects(data, request, ci_alpha)
    if request.missing_sd == "borrow":
        means.borrow_sd(data, request)
    means.align_directions(data, request)
    data.converted(means.change_scores(data), "change", "the scores are changes from baseline")
    return data.columns


def why_unusable(data: RowData, request: Request) -> list[str]:
    """Return what each row lacks for an effect; empty text for a row that lacks nothing."""
    needed = MEASURES[request.measure].columns if request.measure else ["var", "se"]
    inputs = [name for name in needed if name in data.columns]
    reasons = [""] * len(data.index)
    if not inputs:
        return reasons
    missing = {name: ~data.has(name) for name in inputs}
    has_estimate = data.has("estimate")
    has_bound = data.words("pvalue") != ""
    for row in (~data.has(*inputs) & ~data.has(*OWN_EFFECT)).nonzero()[0]:
        stems = {name.rstrip("12") for name in inputs if missing[name][row]}
        if has_estimate[row] or stems & {"var", "se"}:
            reasons[row] = _NO_ERROR
        elif all(lacks[row] for lacks in missing.values()):
            reasons[row] = "no results"
        else:
            reasons[row] = next(
                (_LACKS[stem] for stem in _LACKS if stem in stems), "incomplete data"
            )
        if has_bound[row] and reasons[row] in (NO_SD, _NO_ERROR):
            reasons[row] += ", and no exact p-value that gives one"
    return reasons
