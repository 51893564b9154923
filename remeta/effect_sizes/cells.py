"""Zero cells and sparse counts."""

from __future__ import annotations

from collections.abc import Callable
from typing import get_args

import numpy as np
import pandas as pd

from ..choices import AddTo, DoubleZero
from ..core.numerics.linalg import Array
from ..inputs.columns import rows_at
from ..messages import EXACT_MODEL, MANTEL_HAENSZEL, Message, Option, joined
from ..record import record
from ..validation import check_variance, choose
from .inputs import Inputs

# From the corrected cells to the effect and its variance.
Formula = Callable[..., tuple[Array, Array]]
# Counts are sparse if half the studies have a cell below this. In fewer studies than the second
# number, it takes a zero cell or a median cell below the third.
_SMALL_CELL = 5
_FEW_STUDIES = 5
_TINY_CELL = 2.5
# For a measure that the exact model lacks, the nearest that it has.
EXACT_MEASURES = {
    "peto": "or",
    "proportion": "logit",
    "log-proportion": "logit",
    "rate": "log-rate",
}


def of_arms(given: Inputs, *arms: str) -> list[Array]:
    """Return the numbers with and without an event in each arm."""
    cells = []
    for arm in arms:
        events = given.columns[f"events{arm}"]
        n = given.columns[f"n{arm}"]
        given.at_least(0, f"events{arm}")
        given.refuse(n < 1, f"The arm is empty (n{arm} is below 1)")
        given.refuse(events > n, f"events{arm} exceeds n{arm}", "Check for swapped columns.")
        cells += [events, n - events]
    return cells


def left_out(double_zero: str, no_events: Array, only_events: Array | bool = False) -> Array:
    """Return the studies that the argument `double_zero` leaves out."""
    choice = choose("value for double_zero", double_zero, get_args(DoubleZero))
    return (no_events & (choice != "keep")) | (only_events & np.bool_(choice == "drop"))


def why_left_out(double_zero: str) -> str:
    """Describe the arms of the studies that `double_zero` leaves out."""
    return "no events, or only events" if double_zero.lower() == "drop" else "no events"


def sparseness(smallest: Array, corrected: bool) -> str:
    """A sentence on the normal approximation, if the studies' smallest cells call for one."""
    if len(smallest) < 3 or np.mean(smallest < _SMALL_CELL) < 0.5:
        return ""
    if len(smallest) < _FEW_STUDIES and not corrected and np.median(smallest) > _TINY_CELL:
        return ""
    return (
        f"The counts are sparse: {np.sum(smallest < _SMALL_CELL)} of {len(smallest)} studies have "
        f"a cell below {_SMALL_CELL}, so a normal model of these effects is biased. "
    )


def _for_sparse(measure: str) -> Message:
    """Return the model that takes this measure's counts as they are."""
    if measure in ("rr", "rd", "ird"):
        return Message("For a common effect, use Mantel-Haenszel: ", MANTEL_HAENSZEL, ".")
    other = EXACT_MEASURES.get(measure)
    return Message(
        "Use the exact model, ",
        EXACT_MODEL,
        Message(" with ", Option("measure", other)) if other else "",
        ".",
    )


def corrected(
    measure: str,
    given: Inputs,
    cells: list[Array],
    formula: Formula,
    correction: float,
    add_to: str,
    dropped: Array | bool = False,
    double_zero: str = "drop",
) -> pd.DataFrame:
    """Apply a formula after a continuity correction, and say where one was made."""
    correction = check_variance("correction", correction)
    add_to = choose("value for add_to", add_to, get_args(AddTo))
    everywhere = add_to == "all"
    complete = ~np.isnan(sum(given))
    smallest = np.min(cells, axis=0)
    dropped = complete & dropped
    used = complete & ~dropped
    fixed = used & ((smallest == 0) | everywhere) & (correction > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        effect, var = formula(*(cell + correction * fixed for cell in cells))
        if add_to == "variance":
            effect = formula(*cells)[0]
    given.refuse(
        used & ~(np.isfinite(effect) & np.isfinite(var) & (var > 0)),
        "A zero cell leaves the effect or its variance undefined",
        Message(
            "Give a correction above 0, or leave those studies out with ",
            Option("double_zero", "drop"),
            ".",
        ),
    )
    doubt = sparseness(smallest[complete], bool(fixed.any()))
    advice = doubt and Message(doubt, _for_sparse(measure))
    if fixed.any() and not everywhere:
        rows = rows_at(fixed, given.index)
        purpose = "a zero cell" if add_to == "zero" else "the variance alone, as it has a zero cell"
        added = f"Added {correction:g} to every cell of {rows}, for {purpose}."
        record("converted", joined([added, advice]))
    elif advice:
        record("caution", advice)
    if dropped.any():
        rows = rows_at(dropped, given.index)
        record("dropped", f"Set {rows} to missing: both arms have {why_left_out(double_zero)}.")
    frame = given.result(np.where(dropped, np.nan, effect), var)
    frame.attrs.update(
        correction=correction,
        add_to=add_to,
        sparse=bool(doubt),
        dropped_for=why_left_out(double_zero),
        corrected=given.index[fixed].tolist(),
        dropped=given.index[dropped].tolist(),
    )
    return frame
