"""Trials with means: missing standard deviations, directions of scales, and change scores."""

from __future__ import annotations

import re

import numpy as np
from scipy import special

from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inputs.columns import rows_at
from ...messages import Option
from ...reading.cells import clean, readings
from ...record import record
from ...request import Request
from .options import DIFFERENCES_OF_MEANS, STANDARDISED
from .rows import OWN_EFFECT, RowData

_DIRECTION = re.compile(r"(higher|lower)(?: scores?)?(?: is| are| =)?(?: (better|worse))?")
_CHANGE = re.compile(r"change(?: scores?| from baseline)?")
_FINAL = re.compile(r"(?:final|endpoint|post)(?: scores?| values?)?|")


def exact_pvalues(data: RowData, rows: Array) -> Array:
    """Return the p-values of the `rows` that need one; NaN for a bound, such as "<0.05"."""
    cells = (clean(re.sub(r"^p\s*=\s*", "", words)) for words in data.words("pvalue"))
    pvalues = np.array([min(readings(cell).values(), default=np.nan) for cell in cells])
    data.refuse(rows & ((pvalues <= 0) | (pvalues > 1)), "The p-value is not between 0 and 1")
    return np.where(rows & (pvalues < 1), pvalues, np.nan)


@np.errstate(divide="ignore", invalid="ignore")
def add_sd_from_pvalue(data: RowData) -> None:
    """Give both arms the SD that the p-value of their t test implies (Handbook 6.5.2.3)."""
    difference = data["mean1"] - data["mean2"]
    rows = ~data.has("sd1") & ~data.has("sd2") & (np.abs(difference) > 0)
    pvalues = exact_pvalues(data, rows)
    n1, n2, correlation = data["n1"], data["n2"], data["crossover"]
    is_paired = ~np.isnan(correlation)
    t = -special.stdtrit(np.where(is_paired, n1 - 1, n1 + n2 - 2), pvalues / 2)
    per_variance = np.where(is_paired, 2 * (1 - correlation) / n1, 1 / n1 + 1 / n2)
    sd = np.abs(difference) / t / np.sqrt(per_variance)
    if (rows := ~np.isnan(sd)).any():
        data.put("sd1", rows, sd)
        data.put("sd2", rows, sd)
        how = "both arms have the standard deviation that the p-value of a t test implies"
        data.converted(rows, "from p", how, "pvalue")


def borrow_sd(data: RowData, request: Request) -> None:
    """Give an arm without an SD the pooled one of the same arm in the other trials.

    Change scores and final scores vary differently, so neither lends to the other.
    """
    is_change = change_scores(data)
    borrowed = np.zeros(len(data.index), dtype=bool)
    for arm in "12":
        mean, sd, n = (data[stem + arm] for stem in ("mean", "sd", "n"))
        for kind in (is_change, ~is_change):
            needs = kind & np.isnan(sd) & data.has("mean1", "mean2", "n1", "n2")
            lends = kind & ~np.isnan(mean + sd) & (n > 1)
            if not needs.any() or not lends.any():
                continue
            # A control arm that is repeated in several rows lends once.
            _, lent, sizes = np.unique(np.column_stack([mean, sd, n])[lends], axis=0).T
            pooled = float(np.sqrt(np.average(lent**2, weights=sizes - 1)))
            data.put(f"sd{arm}", needs, pooled)
            whose = "intervention" if arm == "1" else "control"
            how = f"the {whose} arm has the other trials' pooled standard deviation, {pooled:.4g}"
            data.converted(needs, "borrowed", how)
            borrowed |= needs
    if borrowed.any() and request.measure in STANDARDISED:
        record(
            "caution",
            f"The standard deviation that is borrowed in {rows_at(borrowed, data.index)} holds "
            "only if all trials used the same scale.",
        )


def align_directions(data: RowData, request: Request) -> None:
    """Reverse the sign of each study whose scale runs against the outcome's (Handbook 6.5.1.2)."""
    words = data.words("scale_direction")
    matches = [_DIRECTION.fullmatch(cell) for cell in words]
    stated = np.array([match is not None for match in matches])
    remedy = 'Write "higher is better" or "lower is better", or leave it blank.'
    data.refuse((words != "") & ~stated, "The direction is not understood", remedy)
    if not stated.any():
        return
    if request.pooled_direction is None:
        raise DataError(
            f"The scale has a direction in {rows_at(stated, data.index)}, but the outcome has "
            "none. Say which values are better: under Better in a workbook, or by ",
            Option("pooled_direction", "lower"),
            ".",
        )
    is_higher = np.array([bool(m and (m[1] == "higher") != (m[2] == "worse")) for m in matches])
    rows = stated & (is_higher != (request.pooled_direction == "higher"))
    if request.measure not in (*DIFFERENCES_OF_MEANS, "ci"):
        remedy = "Use a standardised mean difference, or enter the trial the other way round."
        data.refuse(rows, "A ratio cannot have its sign reversed, as the direction asks", remedy)
    for name in {"mean1", "mean2", OWN_EFFECT[0]} & data.columns.keys():
        data.put(name, rows, -data[name])
    if "estimate" in data.columns and request.measure == "ci":
        lower, upper = data["lower"], data["upper"]
        data.put("estimate", rows, -data["estimate"])
        data.put("lower", rows, -upper)
        data.put("upper", rows, -lower)
    how = f"the sign is reversed, so that {request.pooled_direction} is better in every study"
    data.converted(rows, "reversed", how, "scale_direction")


def change_scores(data: RowData) -> Array:
    """Return the rows with changes from baseline. A blank cell stands for final scores."""
    words = data.words("change")
    is_change = np.array([bool(_CHANGE.fullmatch(cell)) for cell in words], dtype=bool)
    is_final = np.array([bool(_FINAL.fullmatch(cell)) for cell in words], dtype=bool)
    remedy = 'Write "change" or "final".'
    data.refuse(~is_change & ~is_final, "The kind of score is not understood", remedy)
    return is_change


def must_be_apart(data: RowData, request: Request) -> bool:
    """Return whether the rows mix change and final scores in a measure that cannot take both."""
    if "change" not in data.columns or request.measure == "md":
        return False
    return len(set(change_scores(data))) > 1


def refuse_mixed_scores(data: RowData, request: Request) -> None:
    """Refuse to pool change scores with final scores, but as mean differences (Handbook 10.5.2)."""
    if must_be_apart(data, request):
        header = data.columns["change"].name
        raise DataError(
            "Change scores and final scores have different standard deviations, so they can be "
            "pooled only as mean differences.",
            " Choose one kind, as in ",
            Option("where", f"{header}=change"),
            ".",
        )
