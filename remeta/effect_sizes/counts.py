"""Effect sizes from the counts of two arms."""

from __future__ import annotations

from typing import Any, get_args

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import AddTo, DoubleZero
from ..validation import choose
from . import cells, formulas
from .inputs import Inputs


def _two_by_two(
    measure: str,
    formula: cells.Formula,
    correction: float,
    add_to: str,
    double_zero: str,
    *counts: Any,
) -> pd.DataFrame:
    given = Inputs(**dict(zip(("events1", "n1", "events2", "n2"), counts, strict=True)))
    a, b, c, d = table = cells.of_arms(given, "1", "2")
    as_in_revman = choose("value for double_zero", double_zero, get_args(DoubleZero)) == "revman"
    if as_in_revman:
        double_zero = {"rr": "drop-no-events", "rd": "keep"}.get(measure, "drop")
    dropped = cells.left_out(double_zero, a + c == 0, b + d == 0)
    effects = cells.corrected(
        measure, given, table, formula, correction, add_to, dropped, double_zero
    )
    if as_in_revman and measure == "rr":
        effects.loc[b + d == 0, "effect"] = 0.0
    return effects


def _two_rates(
    measure: str,
    formula: cells.Formula,
    correction: float,
    add_to: str,
    double_zero: str,
    *counts: Any,
) -> pd.DataFrame:
    given = Inputs(**dict(zip(("events1", "time1", "events2", "time2"), counts, strict=True)))
    given.at_least(0, "events1", "events2")
    given.positive("time1", "time2")
    a, time1, c, time2 = given
    dropped = cells.left_out(double_zero, a + c == 0)
    return cells.corrected(
        measure,
        given,
        [a, c],
        lambda a, c: formula(a, c, time1, time2),
        correction,
        add_to,
        dropped,
        double_zero,
    )


def log_odds_ratio(
    events1: ArrayLike,
    n1: ArrayLike,
    events2: ArrayLike,
    n2: ArrayLike,
    *,
    correction: float = 0.5,
    double_zero: DoubleZero = "keep",
    add_to: AddTo = "zero",
) -> pd.DataFrame:
    """Return the log odds ratio.

    Parameters
    ----------
    events1, n1, events2, n2 : array_like
        The number with an event, and the size, of each arm.
    correction : float
        Added to all four cells of each study that has a zero cell, with a warning.
    double_zero : {"keep", "drop", "drop-no-events", "revman"}
        What becomes of a study with no events, or only events, in both arms. "keep" corrects it
        like any other; "drop" makes its row missing, with a warning. "drop-no-events" keeps a
        study in which everyone had an event. "revman" does as RevMan: it drops both kinds from an
        odds ratio and neither from a risk difference, and gives a study with only events a risk
        ratio of exactly 1.
    add_to : {"zero", "all", "variance"}
        "all" adds the correction to every study. "variance" corrects the variance of a study with
        a zero cell but not its effect, as RevMan does for a risk difference.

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
    return _two_by_two(
        "or", formulas.log_odds_ratio, correction, add_to, double_zero, events1, n1, events2, n2
    )


def log_risk_ratio(
    events1: ArrayLike,
    n1: ArrayLike,
    events2: ArrayLike,
    n2: ArrayLike,
    *,
    correction: float = 0.5,
    double_zero: DoubleZero = "keep",
    add_to: AddTo = "zero",
) -> pd.DataFrame:
    """Return the log risk ratio. The arguments and the result are those of `log_odds_ratio`."""
    return _two_by_two(
        "rr", formulas.log_risk_ratio, correction, add_to, double_zero, events1, n1, events2, n2
    )


def risk_difference(
    events1: ArrayLike,
    n1: ArrayLike,
    events2: ArrayLike,
    n2: ArrayLike,
    *,
    correction: float = 0.5,
    double_zero: DoubleZero = "keep",
    add_to: AddTo = "zero",
) -> pd.DataFrame:
    """Return the risk difference. The arguments and the result are those of `log_odds_ratio`."""
    return _two_by_two(
        "rd", formulas.risk_difference, correction, add_to, double_zero, events1, n1, events2, n2
    )


def peto_log_odds_ratio(
    events1: ArrayLike,
    n1: ArrayLike,
    events2: ArrayLike,
    n2: ArrayLike,
    *,
    correction: float = 0.0,
    double_zero: DoubleZero = "keep",
    add_to: AddTo = "zero",
) -> pd.DataFrame:
    """Return Peto's log odds ratio. The arguments and the result are those of `log_odds_ratio`.

    It is defined when one arm has no events, so by default nothing is corrected. A double-zero
    study then needs ``double_zero="drop"`` or a correction.
    """
    return _two_by_two(
        "peto", formulas.peto, correction, add_to, double_zero, events1, n1, events2, n2
    )


def log_rate_ratio(
    events1: ArrayLike,
    time1: ArrayLike,
    events2: ArrayLike,
    time2: ArrayLike,
    *,
    correction: float = 0.5,
    double_zero: DoubleZero = "keep",
    add_to: AddTo = "zero",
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
    return _two_rates(
        "irr",
        formulas.log_rate_ratio,
        correction,
        add_to,
        double_zero,
        events1,
        time1,
        events2,
        time2,
    )


def rate_difference(
    events1: ArrayLike,
    time1: ArrayLike,
    events2: ArrayLike,
    time2: ArrayLike,
    *,
    correction: float = 0.5,
    double_zero: DoubleZero = "keep",
    add_to: AddTo = "zero",
) -> pd.DataFrame:
    """Return the difference of two incidence rates. The arguments are those of `log_rate_ratio`."""
    return _two_rates(
        "ird",
        formulas.rate_difference,
        correction,
        add_to,
        double_zero,
        events1,
        time1,
        events2,
        time2,
    )


def arcsine_difference(
    events1: ArrayLike, n1: ArrayLike, events2: ArrayLike, n2: ArrayLike
) -> pd.DataFrame:
    """Return the difference of ``asin(sqrt(risk))``, which needs no continuity correction."""
    a, b, c, d = cells.of_arms(
        given := Inputs(events1=events1, n1=n1, events2=events2, n2=n2), "1", "2"
    )
    effect = np.arcsin(np.sqrt(a / (a + b))) - np.arcsin(np.sqrt(c / (c + d)))
    return given.result(effect, 0.25 / (a + b) + 0.25 / (c + d))
