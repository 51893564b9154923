"""An arm's mean and standard deviation, row by row from the best that a study reports."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..choices import CellKind, Step
from ..core.numerics.linalg import Array
from ..effect_sizes.arms import from_median
from ..exceptions import DataError
from ..inputs.columns import as_numbers, refuse, rows_at
from ..messages import Message, Option
from ..reading.meanings import level_of, meanings_of
from ..record import record

# The options that may stand in for an arm's mean and standard deviation, by their stems.
STEMS = ("se", "median", "quartiles", "range")
OPTIONS = {f"{stem}{arm}": arm for stem in STEMS for arm in "12"}
_FIVE = {
    "q1": "quartiles{} low",
    "q3": "quartiles{} high",
    "minimum": "range{} low",
    "maximum": "range{} high",
}


def form_of(header: str, arm: str, medians: bool = False) -> tuple[CellKind, tuple[str, ...]]:
    """Return what the combined cells under a header are, and the inputs that they give."""
    said = meanings_of(header)
    spreads = [name for name in ("quartiles", "range") if name in said]
    if medians or "median" in said:
        if len(spreads) != 1:
            raise DataError(
                f"{header!r} holds medians, but does not say whether with quartiles or with a "
                "range. Put IQR or range in the header."
            )
        return "median", (f"median{arm}", f"{spreads[0]}{arm} low", f"{spreads[0]}{arm} high")
    if spreads or "variance" in said or {"se", "sd"} <= said:
        raise DataError(
            f"{header!r} does not say that its cells are means with standard deviations or with "
            "standard errors. Convert them, or put SD or SE in the header."
        )
    if "interval" in said:
        return "interval", (f"mean{arm}", f"limits{arm} low", f"limits{arm} high")
    return "mean", (f"mean{arm}", f"se{arm}" if "se" in said else f"sd{arm}")


def with_mean_and_sd(columns: Mapping[str, pd.Series], arm: str) -> dict[str, pd.Series]:
    """Return the columns, with that arm's mean and SD in the place of its other forms."""
    stems = (*STEMS, "limits")
    others = [name for name in columns if name.split()[0] in [stem + arm for stem in stems]]
    if not others:
        return dict(columns)
    index = columns[others[0]].index

    def numbers(name: str) -> Array:
        if name not in columns:
            return np.full(len(index), np.nan)
        return as_numbers(columns[name], Option(name.split()[0]), index).copy()

    def say(rows: Array, source: str, how: str, step: Step) -> None:
        if rows.any():
            where = "every row" if rows.all() else rows_at(rows, index)
            record("converted", f"From {columns[source].name!r}, in {where}: {how}.", step=step)

    mean = numbers(f"mean{arm}")
    sd = numbers(f"sd{arm}")
    se = numbers(f"se{arm}")
    n = numbers(f"n{arm}" if f"n{arm}" in columns else "n")
    refuse(se < 0, index, Message(Option(f"se{arm}"), " is negative"), "Correct those studies.")
    refuse(n < 1, index, "An arm is empty", "Correct those studies.")
    rows = np.isnan(sd) & ~np.isnan(mean + se)
    sd[rows] = (se * np.sqrt(n))[rows]
    say(
        rows,
        f"se{arm}",
        "the standard deviation is the standard error times the root of n",
        "from se",
    )

    width = numbers(f"limits{arm} high") - numbers(f"limits{arm} low")
    if (rows := np.isnan(sd) & ~np.isnan(width)).any():
        level = level_of(str(columns[f"limits{arm} low"].name)) or 95
        sd[rows] = (width * np.sqrt(n) / (2 * special.stdtrit(n - 1, 0.5 + level / 200)))[rows]
        how = f"the standard deviation comes from the {level:g}% interval, by Student's t"
        say(rows, f"limits{arm} low", how, "from limits")

    median = numbers(f"median{arm}")
    if (rows := np.isnan(mean + sd) & ~np.isnan(median)).any():
        five = {key: numbers(name.format(arm))[rows] for key, name in _FIVE.items()}
        estimated = from_median(pd.Series(median[rows], index[rows]), n[rows], **five)
        rows[rows] = usable = estimated["sd"].notna().to_numpy()
        mean[rows] = estimated["mean"][usable]
        sd[rows] = estimated["sd"][usable]
        how = (
            "the mean and standard deviation are estimated from the median and its spread, as for "
            "normal data (Luo et al. 2018; Wan et al. 2014)"
        )
        say(rows, f"median{arm}", how, "from median")
    kept = {name: column for name, column in columns.items() if name not in others}
    return kept | {f"mean{arm}": pd.Series(mean, index), f"sd{arm}": pd.Series(sd, index)}
