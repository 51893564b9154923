"""The table of doses from the arms of trials. The lowest dose is the reference."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...choices import NetworkMeasure
from ...core.numerics.linalg import Array
from ...messages import Message, Option, advice
from ...record import record
from ..network.arms import ARM_MEASURES
from .covariance import with_common_covariance
from .rows import DoseRows, name_studies

# A reference arm whose variance is further than this factor from the pooled one gets a warning.
_UNEQUAL = 1.5


def checked_arms(rows: DoseRows) -> DoseRows:
    """Return the complete arms in order, or refuse those that cannot be."""
    rows = rows.without(np.isnan(rows.dose), "dose")
    for role in rows.columns:
        rows = rows.without(np.isnan(rows.columns[role]), role)
    columns = rows.columns
    for role in columns.keys() & {"n", "time", "sd"}:
        rows.refuse(columns[role] <= 0, Message(Option(role), " is not above 0"), "Correct it.")
    if "events" in columns:
        bad = (columns["events"] < 0) | (columns["events"] > columns.get("n", np.inf))
        rows.refuse(bad, "The events are negative, or more than their arm's size,", "Correct them.")
    if "sd" in columns:
        rows.refuse(rows.total(columns["n"] - 1) <= 0, "The arms are too small", "Correct n.")
    return rows.in_order(np.zeros(len(rows.names), dtype=bool))


def contrasts_of_arms(
    rows: DoseRows, measure: NetworkMeasure, own_sd: bool
) -> tuple[Array, list[Array], list[str]]:
    """Return each arm's effect, each trial's covariance, and sentences on what was done."""
    arms = pd.DataFrame(rows.columns, rows.names).assign(trial=rows.study)
    said = _correct_zeros(rows, arms) if "events" in arms else []
    score, var, standardising = ARM_MEASURES[measure].scores(arms)
    first = np.searchsorted(rows.study, rows.study)
    total = var + var[first]
    if measure in ("md", "smd"):
        mean, sd, n = (rows.columns[role] for role in ("mean", "sd", "n"))
        pooled = rows.total((n - 1) * sd**2) / rows.total(n - 1)
        if measure == "smd":
            score = mean / np.sqrt(pooled)
        elif not own_sd:
            total = pooled * (1 / n + 1 / n[first])
            _check_pooling(rows, sd[first] ** 2 / pooled, total > var[first])
    effects = score - score[first]
    spread = effects * np.sqrt(standardising)
    blocks = [
        with_common_covariance(total[own[1:]], var[own[0]])
        + np.outer(spread[own[1:]], spread[own[1:]])
        for own in rows.by_study()
    ]
    return effects, blocks, said


def _correct_zeros(rows: DoseRows, arms: pd.DataFrame) -> list[str]:
    """Add 0.5 to every cell of the trials that have an empty one."""
    events = rows.columns["events"]
    rows.refuse(
        np.full(len(events), not events.any()), "There are no events", "Check their column."
    )
    has_zero = rows.total((events == 0) | (events == rows.columns.get("n"))) > 0
    if not has_zero.any():
        return []
    arms["events"] = events + 0.5 * has_zero
    if "n" in arms:
        arms["n"] = rows.columns["n"] + has_zero
    said = f"For a zero cell, 0.5 was added to every cell of {name_studies(rows.names[has_zero])}."
    record("converted", said)
    return [said]


def _check_pooling(rows: DoseRows, variance_ratio: Array, is_valid: Array) -> None:
    problem = "The reference arm's SD is far from the pooled one"
    remedy = Message("Give each arm its own, with ", Option("own_sd", True), ".")
    rows.refuse(~is_valid, problem, remedy)
    if (unequal := np.abs(np.log(variance_ratio)) > np.log(_UNEQUAL)).any():
        record("caution", f"{problem} in {name_studies(rows.names[unequal])}.", advice(" ", remedy))
