"""The Mantel-Haenszel estimators, with their variances and weights."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from statsmodels.stats.contingency_tables import StratifiedTable

from ..core.numerics.linalg import Array
from . import formulas
from .as_in_revman import continuity_correction

# The estimate, its variance and the weights, from events and sizes (or times) of two arms.
Pooled = tuple[float, float, Array]


def stratified(a: Array, n1: Array, c: Array, n2: Array) -> StratifiedTable:
    """Return the studies as statsmodels' tables."""
    return StratifiedTable(np.array([[a, n1 - a], [c, n2 - c]]))


def _odds_ratio(a: Array, n1: Array, c: Array, n2: Array) -> Pooled:
    tables = stratified(a, n1, c, n2)
    return tables.logodds_pooled, tables.logodds_pooled_se**2, (n1 - a) * c / (n1 + n2)


def _risk_ratio(a: Array, n1: Array, c: Array, n2: Array) -> Pooled:
    n = n1 + n2
    above = np.sum(a * n2 / n)
    weights = c * n1 / n
    spread = np.sum((n1 * n2 * (a + c) - a * c * n) / n**2)
    return np.log(above / weights.sum()), spread / (above * weights.sum()), weights


def _risk_difference(a: Array, n1: Array, c: Array, n2: Array) -> Pooled:
    n = n1 + n2
    weights = n1 * n2 / (n1 + n2)
    estimate = np.average(a / n1 - c / n2, weights=weights)
    slope = np.sum((n1**2 * c - n2**2 * a + n1 * n2 * (n2 - n1) / 2) / n**2)
    base = np.sum((a * (n2 - c) + c * (n1 - a)) / (2 * n))
    return estimate, (estimate * slope + base) / weights.sum() ** 2, weights


def _rate_ratio(a: Array, time1: Array, c: Array, time2: Array) -> Pooled:
    time = time1 + time2
    above = np.sum(a * time2 / time)
    weights = c * time1 / time
    spread = np.sum(time1 * time2 * (a + c) / time**2)
    return np.log(above / weights.sum()), spread / (above * weights.sum()), weights


def _rate_difference(a: Array, time1: Array, c: Array, time2: Array) -> Pooled:
    weights = time1 * time2 / (time1 + time2)
    estimate = np.average(a / time1 - c / time2, weights=weights)
    return (
        estimate,
        np.sum(weights**2 * (a / time1**2 + c / time2**2)) / weights.sum() ** 2,
        weights,
    )


class _Measure(NamedTuple):
    label: str
    pool: Callable[..., Pooled]
    # A study's own effect and variance, from its cells.
    single: Callable[..., tuple[Array, Array]]
    # Where the variance of the pooled estimate is from.
    source: str
    size: str = "n"


MEASURES = {
    "or": _Measure("log odds ratio", _odds_ratio, formulas.log_odds_ratio, "Robins et al. 1986"),
    "rr": _Measure(
        "log risk ratio", _risk_ratio, formulas.log_risk_ratio, "Greenland and Robins 1985"
    ),
    "rd": _Measure(
        "risk difference", _risk_difference, formulas.risk_difference, "Sato et al. 1989"
    ),
    "irr": _Measure(
        "log rate ratio", _rate_ratio, formulas.log_rate_ratio, "Greenland and Robins 1985", "time"
    ),
    "ird": _Measure(
        "rate difference",
        _rate_difference,
        formulas.rate_difference,
        "Greenland and Robins 1985",
        "time",
    ),
}
DIFFERENCES = ("rd", "ird")


@dataclass(frozen=True)
class CountTables:
    """The studies' 2×2 tables, their own effects and variances, and which are `informative`."""

    measure: str
    as_in_revman: bool
    counts: tuple[Array, Array, Array, Array]
    # What each cell of a study gets for its own effect.
    added: Array
    informative: Array
    effect: Array
    var: Array

    @classmethod
    def of(cls, measure: str, *counts: Array, as_in_revman: bool) -> CountTables:
        """Take the events and the size, or the time, of arm 1 and then of arm 2."""
        a, n1, c, n2 = counts
        of_rates = MEASURES[measure].size == "time"
        cells = np.array([a, c] if of_rates else [a, n1 - a, c, n2 - c])
        keeps_only_events = of_rates or (as_in_revman and measure == "rr")
        informative = (a + c > 0) & ((a + c < n1 + n2) | keeps_only_events)
        added = continuity_correction(*cells)
        effect, var = MEASURES[measure].single(*(cells + added), *([n1, n2] if of_rates else []))
        if as_in_revman and measure == "rr":
            effect = np.where(a + c == n1 + n2, 0.0, effect)
        if as_in_revman and measure in DIFFERENCES:
            # RevMan corrects only the variance of a study's own difference, and keeps every study.
            effect = a / n1 - c / n2
            informative = np.ones(len(a), dtype=bool)
        return cls(measure, as_in_revman, (a, n1, c, n2), added, informative, effect, var)

    def common_effect(self) -> Pooled:
        """Return the Mantel-Haenszel estimate, its variance, and the studies' weights."""
        row = MEASURES[self.measure]
        a, n1, c, n2 = self.counts
        if not self.as_in_revman:
            return row.pool(a, n1, c, n2)
        if self.measure in DIFFERENCES:
            value, _, weights = row.pool(a, n1, c, n2)
            return value, weights**2 @ self.var / weights.sum() ** 2, weights
        a, c = ((events + self.added) * self.informative for events in (a, c))
        n1, n2 = (n + (0 if row.size == "time" else 2 * self.added) for n in (n1, n2))
        value, variance, weights = row.pool(a, n1, c, n2)
        if self.measure == "rr":
            # RevMan averages the studies' own ratios, which differs where all had an event.
            value = np.log(weights @ np.exp(self.effect) / weights.sum())
        return value, variance, weights

    def dersimonian_laird(self, common: float) -> float:
        """Return the moment estimate of tau2, from the Q about the Mantel-Haenszel estimate."""
        weights = self.informative / self.var
        df = self.informative.sum() - 1
        excess = weights @ (self.effect - common) ** 2 - df
        if not df or excess <= 0:
            return 0.0
        return float(excess / (weights.sum() - weights @ weights / weights.sum()))
