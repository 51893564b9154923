"""Cluster-randomised and cross-over trials (Cochrane Handbook, chapter 23)."""

from __future__ import annotations

import numpy as np

from ...core.numerics.linalg import Array
from ...messages import Message, Option
from ...request import Request
from .options import STANDARDISED
from .rows import OWN_EFFECT, RowData

_COUNTS = ("events", "n", "events1", "n1", "events2", "n2")


def check_designs(data: RowData) -> None:
    """Refuse impossible designs. A cross-over trial may give its size in one arm alone."""
    icc, size, correlation = data["icc"], data["cluster_size"], data["crossover"]
    data.refuse(
        np.isnan(icc) != np.isnan(size),
        "A cluster trial needs both its ICC and its cluster size, and one is missing",
        "If the trial reports no ICC, take one from similar trials.",
    )
    data.refuse((icc < 0) | (icc > 1), "The ICC is not between 0 and 1")
    data.refuse(size < 1, "The cluster size is below 1")
    data.refuse(np.abs(correlation) >= 1, "The correlation is not strictly between -1 and 1")
    if (rows := ~np.isnan(correlation)).any():
        data.put("n1", rows & ~data.has("n1"), data["n2"])
        data.put("n2", rows & ~data.has("n2"), data["n1"])
        data.put("sample_size", rows, data["n1"])


def design_effects(data: RowData) -> Array:
    """Return the factor by which clustering inflates each row's variance; 1 without clusters."""
    return np.nan_to_num(1 + (data["cluster_size"] - 1) * data["icc"], nan=1.0)


def inflate_variances(data: RowData) -> None:
    """Multiply each cluster trial's variance by its design effect (Handbook 23.1.5)."""
    factors = design_effects(data)
    rows = data.has("icc")
    for name, power in (("var", 1), ("se", 0.5)):
        if name in data.columns and rows.any():
            data.put(name, rows, data[name] * factors**power)
    how = "the variance is multiplied by the design effect"
    data.converted(rows, "cluster", f"{how}, {_listed(factors[rows])}", "icc")


def reduce_to_effective_sizes(data: RowData) -> None:
    """Divide each cluster trial's counts by its design effect (Handbook 23.1.4)."""
    factors = design_effects(data)
    if not (rows := data.has("icc")).any():
        return
    for name in data.columns.keys() & {*_COUNTS, "time", "time1", "time2"}:
        reduced = data[name] / factors
        data.put(name, rows, reduced.round() if name in _COUNTS else reduced)
    how = f"the counts are divided by the design effect, {_listed(factors[rows])}, and rounded"
    data.converted(rows, "effective size", how, "icc")


def _listed(factors: Array) -> str:
    return ", ".join(f"{factor:.2f}" for factor in factors)


@np.errstate(divide="ignore", invalid="ignore")
def pair_periods(data: RowData, request: Request) -> None:
    """Give each cross-over trial the effect of a paired analysis (Handbook 23.2.7)."""
    mean1, sd1, n, mean2, sd2, r = (
        data[name] for name in ("mean1", "sd1", "n1", "mean2", "sd2", "crossover")
    )
    rows = data.has("mean1", "sd1", "n1", "mean2", "sd2", "crossover") & ~data.has(*OWN_EFFECT)
    data.refuse(
        rows & (n != data["n2"]),
        "The two periods of a cross-over trial have different numbers of participants",
        Message(
            "Give both the number who completed the two, and the trial one row. For a parallel "
            "trial, leave ",
            Option("crossover"),
            " blank.",
        ),
    )
    data.refuse(rows & ((sd1 <= 0) | (sd2 <= 0)), "A standard deviation is zero or negative")
    effect = mean1 - mean2
    if request.measure in STANDARDISED:
        effect = effect / np.sqrt((sd1**2 + sd2**2) / 2)
        var = (1 + effect**2 / 2) * 2 * (1 - r) / n
    else:
        if request.measure != "md":
            data.refuse(rows & (mean1 * mean2 <= 0), "A ratio needs two means of the same sign")
            effect, sd1, sd2 = np.log(mean1 / mean2), sd1 / mean1, sd2 / mean2
        var = (sd1**2 + sd2**2 - 2 * r * sd1 * sd2) / n
    data.give_effect(rows, effect, var)
    how = "the periods of a cross-over trial are paired by that correlation"
    data.converted(rows, "cross-over", how, "crossover")
