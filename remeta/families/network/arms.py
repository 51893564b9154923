"""A network from the counts, means or rates of its arms."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...choices import NetworkMeasure
from ...core.numerics.linalg import Array
from ...effect_sizes import cells
from ...effect_sizes.formulas import merged_arms
from ...effect_sizes.means import hedges_correction
from ...exceptions import DataError, listing, name_trials
from ...inputs.columns import refuse
from ...inputs.counts import NoEventsError
from ...messages import ForModels, Message, Option, advice
from ...record import record, recording
from ...validation import check_variance, choose
from .names import CodedNames
from .rotation import Network, pairs_of

_NOTES_ZERO_CELLS = ContextVar("notes zero cells", default=True)


@contextmanager
def without_notes_on_zero_cells() -> Iterator[None]:
    """Say nothing of a continuity correction within a block, for a fit that will not use it."""
    token = _NOTES_ZERO_CELLS.set(False)
    try:
        yield
    finally:
        _NOTES_ZERO_CELLS.reset(token)


class Scores(NamedTuple):
    """Each arm's value on the scale of the measure, from which contrasts are differences.

    A difference d of two `score` has the sum of their `var`, and ``d**2 * standardising``.
    """

    score: Array
    var: Array
    standardising: Array | float = 0.0


class ArmMeasure(NamedTuple):
    """The columns that a measure needs, and its scores from a table with those and ``trial``."""

    columns: tuple[str, ...]
    scores: Callable[[pd.DataFrame], Scores]


def _of(arms: pd.DataFrame, *names: str) -> list[Array]:
    return [arms[name].to_numpy() for name in names]


def _log_odds(arms: pd.DataFrame) -> Scores:
    events, n = _of(arms, "events", "n")
    return Scores(np.log(events / (n - events)), 1 / events + 1 / (n - events))


def _log_risk(arms: pd.DataFrame) -> Scores:
    events, n = _of(arms, "events", "n")
    return Scores(np.log(events / n), 1 / events - 1 / n)


def _risk(arms: pd.DataFrame) -> Scores:
    events, n = _of(arms, "events", "n")
    return Scores(events / n, events * (n - events) / n**3)


def _log_rate(arms: pd.DataFrame) -> Scores:
    events, time = _of(arms, "events", "time")
    return Scores(np.log(events / time), 1 / events)


def _mean(arms: pd.DataFrame) -> Scores:
    mean, sd, n = _of(arms, "mean", "sd", "n")
    return Scores(mean, sd**2 / n)


def _log_mean(arms: pd.DataFrame) -> Scores:
    mean, sd, n = _of(arms, "mean", "sd", "n")
    refuse(mean <= 0, arms.index, "A mean is not positive", "Use the measure 'md' or 'smd'.")
    return Scores(np.log(mean), sd**2 / (n * mean**2))


def _standardised(arms: pd.DataFrame) -> Scores:
    """Return scores over the SD of all a trial's arms, so that its differences add up."""
    trial, mean, sd, n = _of(arms, "trial", "mean", "sd", "n")
    df = np.bincount(trial, n - 1)[trial]
    refuse(df < 2, arms.index, "There are too few participants for an SD", "Correct n.")
    pooled = np.sqrt(np.bincount(trial, (n - 1) * sd**2)[trial] / df)
    return Scores(hedges_correction(df) * mean / pooled, 1 / n, 0.5 / np.bincount(trial, n)[trial])


_RISKS = ("events", "n")
_MEANS = ("mean", "sd", "n")
ARM_MEASURES: dict[NetworkMeasure, ArmMeasure] = {
    "or": ArmMeasure(_RISKS, _log_odds),
    "rr": ArmMeasure(_RISKS, _log_risk),
    "rd": ArmMeasure(_RISKS, _risk),
    "md": ArmMeasure(_MEANS, _mean),
    "smd": ArmMeasure(_MEANS, _standardised),
    "rom": ArmMeasure(_MEANS, _log_mean),
    "irr": ArmMeasure(("events", "time"), _log_rate),
}


class ZeroCells(NamedTuple):
    """The arguments that say what becomes of trials with zero cells."""

    correction: float
    add_to: str
    double_zero: str


class BuiltNetwork(NamedTuple):
    """A network, the codes that its trials had, and what was done, in words for a report."""

    network: Network
    trials: Array
    # The numbers of each arm, as they were reported.
    reported: dict[str, Array] = {}  # noqa: RUF012
    preparation: tuple[str, ...] = ()


def network_of_arms(
    trials: CodedNames,
    treatments: CodedNames,
    columns: dict[str, Array],
    measure: NetworkMeasure,
    zero_cells: ZeroCells,
    missing: str,
) -> BuiltNetwork:
    """Build a network from the counts, means or rates of its arms.

    `columns` are those of the measure; or for means, ``se`` in the place of ``sd``.
    """
    arms = pd.DataFrame(
        {"trial": trials.codes, "treatment": treatments.codes, **columns},
        trials.labels,
    )
    arms = _complete(arms, treatments.names, missing)
    _check(arms)
    sized = "n" in arms
    if "se" in arms:
        arms = _with_sd(arms, measure)
    merged = _merged(arms, treatments.names)
    preparation = (
        ["Arms of one treatment in a trial were merged."] if len(merged) < len(arms) else []
    )
    arms = _compared(merged, trials.names)
    if "events" in arms:
        arms = _informative(arms, zero_cells.double_zero)
    kept, arms["trial"] = np.unique(arms["trial"], return_inverse=True)
    reported = {name: arms[name].to_numpy() for name in ARM_MEASURES[measure].columns}
    participants = arms["n"].to_numpy() if sized else np.full(len(arms), np.nan)
    if "events" in arms:
        with nullcontext() if _NOTES_ZERO_CELLS.get() else recording():
            arms, said = _corrected(arms, zero_cells)
        preparation += said
    return BuiltNetwork(_scored(arms, measure, participants), kept, reported, tuple(preparation))


def _scored(arms: pd.DataFrame, measure: NetworkMeasure, participants: Array) -> Network:
    trial, treatment = _of(arms, "trial", "treatment")
    with np.errstate(divide="ignore", invalid="ignore"):
        score, var, standardising = ARM_MEASURES[measure].scores(arms)
    refuse(
        ~np.isfinite(score) | ~np.isfinite(var) | (np.bincount(trial, var == 0) > 1)[trial],
        arms.index,
        "A zero leaves an effect or its variance undefined",
        Message("Give a ", Option("correction"), " above 0 for counts, or correct those arms."),
    )
    first, second = pairs_of(np.bincount(trial))
    from_sd = (score[first] - score[second]) ** 2 * np.broadcast_to(standardising, len(var))[first]
    return Network(trial, treatment, score, participants, var[first] + var[second] + from_sd)


def _name_arms(arms: pd.DataFrame, treatments: pd.Index) -> str:
    names = [
        f"{treatments[code]!r} in {name_trials([trial])}"
        for trial, code in zip(arms.index, arms["treatment"], strict=True)
    ]
    return listing(map(Message, names))


def _complete(arms: pd.DataFrame, treatments: pd.Index, missing: str) -> pd.DataFrame:
    lacking = arms.isna().any(axis=1).to_numpy()
    must_be_whole = choose("value for missing", missing, ("drop", "raise")) == "raise"
    if not lacking.any():
        return arms
    which = _name_arms(arms[lacking], treatments)
    if must_be_whole:
        raise DataError(f"Values are missing for {which}. Fill them in, or use missing='drop'.")
    record("dropped", f"Dropped the arms with missing values: {which}.")
    return arms[~lacking]


def _check(arms: pd.DataFrame) -> None:
    remedy = "Correct those arms."
    for name in arms.columns[2:]:
        values = arms[name].to_numpy()
        refuse(np.isinf(values), arms.index, f"{name} is infinite", remedy)
        if name in ("sd", "se", "time"):
            refuse(values <= 0, arms.index, f"{name} is zero or negative", remedy)
        elif name == "n":
            refuse(values < 1, arms.index, "An arm is empty (n is below 1)", remedy)
        elif name == "events":
            refuse(values < 0, arms.index, "events is negative", remedy)
    if "events" not in arms:
        return
    events = arms["events"].to_numpy()
    if "n" in arms and "time" not in arms:
        exceeds = events > arms["n"].to_numpy()
        refuse(exceeds, arms.index, "events exceeds n", "Check for swapped columns.")
    if (fractional := events % 1 != 0).any():
        record(
            "caution",
            f"The events are not whole numbers in {name_trials(arms.index[fractional])}.",
            advice(" Check that they are counts, and not proportions or percentages."),
        )


def _with_sd(arms: pd.DataFrame, measure: NetworkMeasure) -> pd.DataFrame:
    if "n" not in arms:
        repeated = arms.duplicated(["trial", "treatment"]).to_numpy()
        if measure == "smd" or repeated.any():
            what = "A standardised difference" if measure == "smd" else "Merging arms"
            raise DataError(f"{what} needs the size of each arm. Give ", Option("n"), ".")
        # Only sd / sqrt(n) enters the other measures.
        arms = arms.assign(n=1.0)
    return arms.assign(sd=arms["se"] * np.sqrt(arms["n"])).drop(columns="se")


def _merged(arms: pd.DataFrame, treatments: pd.Index) -> pd.DataFrame:
    """Return one arm for each treatment of a trial, in order."""
    trial, treatment = _of(arms, "trial", "treatment")
    _, first, arm = np.unique(trial * len(treatments) + treatment, True, True)
    merged = arms.iloc[first].copy()
    if len(first) == len(arms):
        return merged
    if (repeated := arms.duplicated().to_numpy()).any():
        record(
            "caution",
            f"Two arms have the same numbers: {_name_arms(arms[repeated], treatments)}. Both "
            "count.",
            advice(" If that is one arm, keep one of its rows."),
        )
    several = np.bincount(arm) > 1
    which = _name_arms(merged[several], treatments)
    record("converted", f"Merged the arms of one treatment: {which}.")
    for name in arms.columns.intersection(["events", "n", "time"]):
        merged[name] = np.bincount(arm, arms[name])
    if "mean" in arms:
        mean, sd, _ = merged_arms(arm, *_of(arms, "mean", "sd", "n"))
        merged.loc[several, "mean"] = mean[several]
        merged.loc[several, "sd"] = sd[several]
    return merged


def _compared(arms: pd.DataFrame, trials: pd.Index) -> pd.DataFrame:
    sizes = np.bincount(arms["trial"], minlength=len(trials))
    if (sizes < 2).all():
        raise DataError(
            "No trial has two treatments to compare. Check that the arms of a trial have the same "
            "name in ",
            Option("study"),
            ".",
        )
    if (sizes < 2).any():
        which = name_trials(trials[sizes < 2])
        record("dropped", f"Left out {which}: a comparison needs arms of two treatments.")
    return arms[sizes[arms["trial"]] > 1].copy()


def _cells(arms: pd.DataFrame) -> list[Array]:
    events = arms["events"].to_numpy()
    return [events] if "time" in arms else [events, arms["n"].to_numpy() - events]


def _informative(arms: pd.DataFrame, double_zero: str) -> pd.DataFrame:
    trial = arms["trial"].to_numpy()
    if not arms["events"].any():
        error = NoEventsError(
            "No trial has an event, so there is nothing to estimate. Check ", Option("events"), "."
        )
        error.studies = len(set(trial))
        error.participants = arms["n"].sum() if "n" in arms else np.nan
        raise error
    empty = cells.left_out(double_zero, *(np.bincount(trial, c)[trial] == 0 for c in _cells(arms)))
    lack = cells.why_left_out(double_zero)
    if empty.all():
        raise DataError(f"Every trial has {lack}. Check ", Option("events"), ".")
    if empty.any():
        record("dropped", f"Left out {name_trials(arms.index[empty])}: all arms have {lack}.")
    return arms[~empty].copy()


def _corrected(arms: pd.DataFrame, zero_cells: ZeroCells) -> tuple[pd.DataFrame, list[str]]:
    """Return the arms with the correction in every cell of a trial that has a zero."""
    correction = check_variance("correction", zero_cells.correction)
    everywhere = choose("value for add_to", zero_cells.add_to, ("zero", "all")) == "all"
    trial = arms["trial"].to_numpy()
    smallest = np.full(trial.max() + 1, np.inf)
    np.minimum.at(smallest, trial, np.min(_cells(arms), axis=0))
    corrected = ((smallest == 0) | everywhere) & (correction > 0)
    if doubt := cells.sparseness(smallest, bool(corrected.any())):
        record(
            "caution",
            f"{doubt}Events are too rare to trust these intervals.",
            " For odds ratios, use ",
            ForModels("fit_mantel_haenszel()", Option("model", "network-mh")),
            ".",
        )
    if not corrected.any():
        return arms, []
    which = "In every trial"
    if not everywhere:
        which = "In trials with a zero cell"
        names = name_trials(arms.index[corrected[trial]])
        record("converted", f"Added {correction:g} to every cell of {names}, for a zero cell.")
    added = correction * corrected[trial]
    arms = arms.assign(events=arms["events"] + added)
    if "time" not in arms:
        arms["n"] += 2 * added
    return arms, [f"{which}, {correction:g} was added to every cell."]
