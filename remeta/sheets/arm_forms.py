"""An arm's mean and standard deviation, row by row from the best that a study reports."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from ..choices import CellKind
from ..effect_sizes.arms import from_median
from ..exceptions import DataError
from ..messages import Message, Option
from ..reading.meanings import level_of, meanings_of
from .extraction.rows import RowData

# The options that may stand in for an arm's mean and standard deviation, by their stems.
STEMS = ("se", "limits", "median", "quartiles", "range")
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
    others = [name for name in columns if name.split()[0] in [stem + arm for stem in STEMS]]
    if not others:
        return dict(columns)
    data = RowData(columns, columns[others[0]].index)
    mean = data[f"mean{arm}"]
    sd = data[f"sd{arm}"]
    se = data[f"se{arm}"]
    n = data[f"n{arm}" if f"n{arm}" in columns else "n"]
    data.refuse(se < 0, Message(Option(f"se{arm}"), " is negative"))
    data.refuse(n < 1, "An arm is empty")

    rows = np.isnan(sd) & ~np.isnan(mean + se)
    sd[rows] = (se * np.sqrt(n))[rows]
    how = "the standard deviation is the standard error times the root of n"
    data.converted(rows, "from se", how, f"se{arm}")

    low, high = data[f"limits{arm} low"], data[f"limits{arm} high"]
    if (rows := np.isnan(sd) & ~np.isnan(high - low)).any():
        data.refuse(rows & ((mean < low) | (mean > high)), "A mean lies outside its interval")
        level = level_of(str(columns[f"limits{arm} low"].name)) or 95
        quantile = special.stdtrit(n - 1, 0.5 + level / 200)
        sd[rows] = ((high - low) * np.sqrt(n) / (2 * quantile))[rows]
        how = f"the standard deviation comes from the {level:g}% interval, by Student's t"
        data.converted(rows, "from limits", how, f"limits{arm} low")

    median = data[f"median{arm}"]
    if (rows := np.isnan(mean + sd) & ~np.isnan(median)).any():
        five = {key: data[name.format(arm)][rows] for key, name in _FIVE.items()}
        estimated = from_median(pd.Series(median[rows], data.index[rows]), n[rows], **five)
        rows[rows] = usable = estimated["sd"].notna().to_numpy()
        mean[rows] = estimated["mean"][usable]
        sd[rows] = estimated["sd"][usable]
        has_five = data.has(*(name.format(arm) for name in _FIVE.values()))
        how = (
            "the mean and standard deviation are estimated from the median and its spread, as for "
            "normal data (Luo et al. 2018; {})"
        )
        source = f"median{arm}"
        data.converted(rows & ~has_five, "from median", how.format("Wan et al. 2014"), source)
        data.converted(rows & has_five, "from five numbers", how.format("Shi et al. 2020"), source)

    kept = {name: column for name, column in data.columns.items() if name not in others}
    return kept | {f"mean{arm}": pd.Series(mean, data.index), f"sd{arm}": pd.Series(sd, data.index)}
