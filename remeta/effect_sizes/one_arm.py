"""Effect sizes from the counts of one arm."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..choices import AddTo
from ..core.numerics.linalg import Array
from . import cells
from .inputs import Inputs


def _of_proportion(
    measure: str,
    formula: cells.Formula,
    events: ArrayLike,
    n: ArrayLike,
    correction: float,
    add_to: str,
) -> pd.DataFrame:
    given = Inputs(events=events, n=n)
    return cells.corrected(measure, given, cells.of_arms(given, ""), formula, correction, add_to)


def _of_rate(
    log: bool, events: ArrayLike, time: ArrayLike, correction: float, add_to: str
) -> pd.DataFrame:
    given = Inputs(events=events, time=time)
    given.at_least(0, "events")
    given.positive("time")
    events, time = given

    def formula(a: Array) -> tuple[Any, Any]:
        return (np.log(a / time), 1 / a) if log else (a / time, a / time**2)

    return cells.corrected(
        "log-rate" if log else "rate", given, [events], formula, correction, add_to
    )


def logit_proportion(
    events: ArrayLike, n: ArrayLike, *, correction: float = 0.5, add_to: AddTo = "zero"
) -> pd.DataFrame:
    """Return the log odds of a proportion. `inverse_logit` turns it back.

    Parameters
    ----------
    events, n : array_like
        The number with an event, and the size of the study.
    correction : float
        Added to both cells where the proportion is 0 or 1, with a warning.
    add_to : {"zero", "all"}
        "all" adds it to every study.

    Returns
    -------
    DataFrame
        ``effect`` and ``var``.
    """
    return _of_proportion(
        "logit", lambda a, b: (np.log(a / b), 1 / a + 1 / b), events, n, correction, add_to
    )


def arcsine_proportion(events: ArrayLike, n: ArrayLike) -> pd.DataFrame:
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
    a, b = cells.of_arms(given, "")
    return given.result(np.arcsin(np.sqrt(a / (a + b))), 0.25 / (a + b))


def proportion(
    events: ArrayLike, n: ArrayLike, *, correction: float = 0.5, add_to: AddTo = "zero"
) -> pd.DataFrame:
    """Return the proportion itself. The arguments are those of `logit_proportion`."""
    return _of_proportion(
        "proportion",
        lambda a, b: (a / (a + b), a * b / (a + b) ** 3),
        events,
        n,
        correction,
        add_to,
    )


def log_proportion(
    events: ArrayLike, n: ArrayLike, *, correction: float = 0.5, add_to: AddTo = "zero"
) -> pd.DataFrame:
    """Return the logarithm of the proportion. The arguments are those of `logit_proportion`."""
    return _of_proportion(
        "log-proportion",
        lambda a, b: (np.log(a / (a + b)), b / (a * (a + b))),
        events,
        n,
        correction,
        add_to,
    )


def freeman_tukey(events: ArrayLike, n: ArrayLike) -> pd.DataFrame:
    """Return Freeman and Tukey's double arcsine of a proportion, halved.

    `inverse_freeman_tukey` turns it back, but needs one sample size, and so can mislead when the
    sizes differ widely.
    """
    a, b = cells.of_arms(given := Inputs(events=events, n=n), "")
    effect = np.arcsin(np.sqrt([a, a + 1] / (a + b + 1))).mean(axis=0)
    return given.result(effect, 1 / (4 * (a + b) + 2))


def rate(
    events: ArrayLike, time: ArrayLike, *, correction: float = 0.5, add_to: AddTo = "zero"
) -> pd.DataFrame:
    """Return the events per unit of time at risk. `correction` is added where there are none."""
    return _of_rate(False, events, time, correction, add_to)


def log_rate(
    events: ArrayLike, time: ArrayLike, *, correction: float = 0.5, add_to: AddTo = "zero"
) -> pd.DataFrame:
    """Return the logarithm of `rate`."""
    return _of_rate(True, events, time, correction, add_to)
