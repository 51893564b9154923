"""Effect sizes from counts of events."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..core.linalg import Array
from ..exceptions import DataWarning, check_variance, choose, warn
from ..inputs.columns import rows_at
from .inputs import Inputs

# From the corrected cells to the effect and its variance.
Measure = Callable[..., tuple[Array, Array]]


def _cells(given: Inputs, *arms: str) -> list[Array]:
    """Those with and without an event, for each arm."""
    cells = []
    for arm in arms:
        events, n = given.columns[f"events{arm}"], given.columns[f"n{arm}"]
        given.at_least(0, f"events{arm}")
        given.refuse(n < 1, f"The arm is empty (n{arm} is below 1)")
        given.refuse(events > n, f"events{arm} exceeds n{arm}", "Check for swapped columns.")
        cells += [events, n - events]
    return cells


def _corrected(
    given: Inputs, cells: list[Array], measure: Measure, correction: float, dropped: Any = False
) -> pd.DataFrame:
    """Apply a measure, correcting only the studies that have a zero cell, and saying so."""
    correction = check_variance("correction", correction)
    complete = ~np.isnan(sum(given))
    dropped = complete & dropped
    used = complete & ~dropped
    fixed = used & (np.min(cells, axis=0) == 0) & (correction > 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        effect, var = measure(*(cell + correction * fixed for cell in cells))
    given.refuse(
        used & ~(np.isfinite(effect) & np.isfinite(var) & (var > 0)),
        "A zero cell leaves the effect or its variance undefined",
        "Give a correction above 0, or leave those studies out (see double_zero).",
    )
    if fixed.any():
        warn(
            f"Added {correction:g} to every cell of {rows_at(fixed, given.index)}, for a zero "
            "cell.",
            DataWarning,
        )
    if dropped.any():
        rows = rows_at(dropped, given.index)
        warn(f"Set {rows} to missing: both arms have no events, or only events.", DataWarning)
    frame = given.result(np.where(dropped, np.nan, effect), var)
    frame.attrs.update(
        correction=correction,
        corrected=given.index[fixed].tolist(),
        dropped=given.index[dropped].tolist(),
    )
    return frame


def _drops(double_zero: str) -> bool:
    return choose("value for double_zero", double_zero, ("keep", "drop")) == "drop"


def _two_by_two(
    measure: Measure, correction: float, double_zero: str, *counts: Any
) -> pd.DataFrame:
    given = Inputs(**dict(zip(("events1", "n1", "events2", "n2"), counts, strict=True)))
    a, b, c, d = cells = _cells(given, "1", "2")
    dropped = ((a + c == 0) | (b + d == 0)) & _drops(double_zero)
    return _corrected(given, cells, measure, correction, dropped)


def log_odds_ratio(
    events1: Any,
    n1: Any,
    events2: Any,
    n2: Any,
    *,
    correction: float = 0.5,
    double_zero: str = "keep",
) -> pd.DataFrame:
    """Return the log odds ratio.

    Parameters
    ----------
    events1, n1, events2, n2 : array_like
        The number with an event, and the size, of each arm.
    correction : float
        Added to all four cells of each study that has a zero cell, with a warning.
    double_zero : {"keep", "drop"}
        What becomes of a study with no events, or only events, in both arms. "keep" corrects it
        like any other; "drop" makes its row missing, with a warning.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``. ``attrs["corrected"]`` and ``attrs["dropped"]`` list the rows.

    Examples
    --------
    >>> log_odds_ratio(10, 20, 5, 25).round(4)
       effect   var
    0  1.3863  0.45
    """

    def measure(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
        return np.log(a * d / (b * c)), 1 / a + 1 / b + 1 / c + 1 / d

    return _two_by_two(measure, correction, double_zero, events1, n1, events2, n2)


def log_risk_ratio(
    events1: Any,
    n1: Any,
    events2: Any,
    n2: Any,
    *,
    correction: float = 0.5,
    double_zero: str = "keep",
) -> pd.DataFrame:
    """Return the log risk ratio. The arguments and the result are those of `log_odds_ratio`."""

    def measure(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
        return np.log(a * (c + d) / (c * (a + b))), b / (a * (a + b)) + d / (c * (c + d))

    return _two_by_two(measure, correction, double_zero, events1, n1, events2, n2)


def risk_difference(
    events1: Any,
    n1: Any,
    events2: Any,
    n2: Any,
    *,
    correction: float = 0.5,
    double_zero: str = "keep",
) -> pd.DataFrame:
    """Return the risk difference. The arguments and the result are those of `log_odds_ratio`."""

    def measure(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
        return a / (a + b) - c / (c + d), a * b / (a + b) ** 3 + c * d / (c + d) ** 3

    return _two_by_two(measure, correction, double_zero, events1, n1, events2, n2)


def peto_log_odds_ratio(
    events1: Any,
    n1: Any,
    events2: Any,
    n2: Any,
    *,
    correction: float = 0.0,
    double_zero: str = "keep",
) -> pd.DataFrame:
    """Return Peto's log odds ratio. The arguments and the result are those of `log_odds_ratio`.

    It is defined when one arm has no events, so by default nothing is corrected. A double-zero
    study then needs ``double_zero="drop"`` or a correction.
    """

    def measure(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
        n = a + b + c + d
        information = (a + b) * (c + d) * (a + c) * (b + d) / (n**2 * (n - 1))
        return (a * d - b * c) / (n * information), 1 / information

    return _two_by_two(measure, correction, double_zero, events1, n1, events2, n2)


def log_rate_ratio(
    events1: Any,
    time1: Any,
    events2: Any,
    time2: Any,
    *,
    correction: float = 0.5,
    double_zero: str = "keep",
) -> pd.DataFrame:
    """Return the log ratio of two incidence rates.

    Parameters
    ----------
    events1, time1, events2, time2 : array_like
        The number of events and the person-time in each arm.
    correction, double_zero
        As in `log_odds_ratio`. The correction goes to both counts.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(events1=events1, time1=time1, events2=events2, time2=time2)
    given.at_least(0, "events1", "events2")
    given.positive("time1", "time2")
    events1, time1, events2, time2 = given

    def measure(a: Array, c: Array) -> tuple[Array, Array]:
        return np.log(a * time2 / (c * time1)), 1 / a + 1 / c

    dropped = (events1 + events2 == 0) & _drops(double_zero)
    return _corrected(given, [events1, events2], measure, correction, dropped)


def logit_proportion(events: Any, n: Any, *, correction: float = 0.5) -> pd.DataFrame:
    """Return the log odds of a proportion. `inverse_logit` turns it back.

    Parameters
    ----------
    events, n : array_like
        The number with an event, and the size of the study.
    correction : float
        Added to both cells where the proportion is 0 or 1, with a warning.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(events=events, n=n)
    return _corrected(
        given, _cells(given, ""), lambda a, b: (np.log(a / b), 1 / a + 1 / b), correction
    )


def arcsine_proportion(events: Any, n: Any) -> pd.DataFrame:
    """Return ``asin(sqrt(events / n))``, which `inverse_arcsine` turns back.

    Parameters
    ----------
    events, n : array_like
        The number with an event, and the size of the study.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    given = Inputs(events=events, n=n)
    a, b = _cells(given, "")
    return given.result(np.arcsin(np.sqrt(a / (a + b))), 0.25 / (a + b))
