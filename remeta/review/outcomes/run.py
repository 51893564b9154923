"""Run one outcome of a review: its analysis, its subgroups, and what its plan holds it against."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from ...analysis.finished import Analysis, Groups
from ...analysis.run import fit_by_group, with_record
from ...document.blocks import Drawing, Picture
from ...effect_sizes.measures import has_two_arms
from ...exceptions import DataWarning, PartialError, attempt, suggest, whole_lists
from ...graphics.managed import unmanaged
from ...inputs.counts import NoEventsError
from ...messages import Message, Option, Words, advice
from ...record import Note, recording
from ...results import text
from ...results.protocols.estimands import estimands_of
from ...sheets.extraction.convert import NO_SD, why_unusable
from ...sheets.fitting import names_of_arms
from ...sheets.named_effect import NamedEffect
from ...sheets.sheet import with_other_columns
from ..plans.plan import Outcome, PlannedAnalysis
from .checks import check
from .finding import EffectSummary
from .pooling import NO_EVENTS, PooledRows, pool
from .result import PLAIN_ARMS, OutcomeAnalysis, OutcomeResult
from .subgroups import Subgroups, subgroups_of

_NOT_REPORTED = "No study reported this outcome."
_IN_WORDS = "The results are given in words, and are not pooled."


def run_outcome(outcome: Outcome, judgements: pd.DataFrame | None) -> OutcomeResult:
    """Return the outcome's result. Whatever goes wrong stays within it."""
    analyse = _of_numbers if outcome.keys.data in (None, "numbers") else _without_numbers
    plots: dict[str, Drawing] = {}

    def analysed() -> OutcomeAnalysis:
        try:
            return analyse(outcome)
        except PartialError as error:
            with unmanaged(), text.in_print():
                plots.update(
                    {
                        name: Picture("", draw()).drawn().drawing()
                        for name, draw in error.plots.items()
                    }
                )
            raise
        except NoEventsError as error:
            return _without_events(outcome, error)

    with whole_lists():
        return OutcomeResult(outcome, attempt(analysed), judgements, plots)


def _without_events(outcome: Outcome, error: NoEventsError) -> OutcomeAnalysis:
    finding = EffectSummary("not estimable", error.studies, error.participants)
    analysis = Analysis(outcome.main.request, outcome.main.file.name, Message(NO_EVENTS))
    return OutcomeAnalysis(analysis, finding, outcome.arms or PLAIN_ARMS, [NO_EVENTS])


def _without_numbers(outcome: Outcome) -> OutcomeAnalysis:
    finding, note = EffectSummary("not reported", 0), _NOT_REPORTED
    if reports := outcome.reports:
        studies = set(reports.words(reports.known.get("labels") or next(iter(reports.columns))))
        finding, note = EffectSummary("not pooled", len(studies)), _IN_WORDS
    analysis = Analysis(outcome.main.request, outcome.main.file.name, Message(note))
    return OutcomeAnalysis(analysis, finding, outcome.arms or PLAIN_ARMS, [note])


def _of_numbers(outcome: Outcome) -> OutcomeAnalysis:
    task = _with_names(outcome)
    with recording() as caught:
        pooling = pool(task, outcome.has_total)
        arms = _arms(outcome, pooling)
        pooling = _with_sides(pooling, arms, outcome)
        subgroups, groups = _by_subgroup(task, pooling, outcome.has_total)
        finding = EffectSummary.of(pooling, prediction=task.approach != "published")
    unusable = _unusable(pooling)
    # The model knows only that a row lacks its effect, and not why.
    caught = [
        *(
            note
            for note in caught
            if not note.incomplete_rows or {*note.incomplete_rows} - {*unusable}
        ),
        *(
            Note(Message(f"Dropped row {name!r}: {why}."), DataWarning, "dropped")
            for name, why in unusable.items()
        ),
    ]
    overall = pooling.finished or Message(*pooling.notes)
    analysis = with_record(Analysis(pooling.request, task.file.name, overall, groups), caught)
    notes = [
        *outcome.notes,
        *pooling.notes,
        *_not_included(unusable),
        *_doubts(outcome, finding, pooling.presentation.caveat),
    ]
    planned = outcome.sensitivity if finding.has_fit else {}
    sensitivity = {
        name: check(variant, analysis, outcome.has_total) for name, variant in planned.items()
    }
    return OutcomeAnalysis(analysis, finding, arms, notes, pooling, subgroups, sensitivity)


def _unusable(pooling: PooledRows) -> dict[object, str]:
    """Return what each study lacks that gives no effect, by its label."""
    sheet = pooling.sheet
    if pooling.request.family.sheet.read is not None or sheet.table.known:
        return {}
    reasons = why_unusable(sheet.row_data(), pooling.request)
    return {label: why for label, why in zip(sheet.data.index, reasons, strict=True) if why}


def _not_included(unusable: dict[object, str]) -> Iterator[Words]:
    """Name the studies that cannot be used, beside the result."""
    for why in dict.fromkeys(unusable.values()):
        names = text.enumeration(str(name) for name in unusable if unusable[name] == why)
        said = Message(f"{text.sentence(why)}: {names} could not be included.")
        if why.startswith(NO_SD):
            borrow = Option("missing_sd", "borrow")
            said = Message(
                said, " To use the other trials', set ", borrow, ", or Missing SD in a workbook."
            )
        yield said


def _with_names(outcome: Outcome) -> PlannedAnalysis:
    """Return the main analysis, with names for its arms and with every column, for later use."""
    task = outcome.main
    request = task.request
    sheet = with_other_columns(task.rows(), request)
    if "better" in request.family.model_options:
        request = request.changed(better=outcome.keys.better)
    takes_arms = "arms" not in request.family.sheet.refuses and has_two_arms(request.measure)
    if takes_arms and not names_of_arms(sheet, request):
        request = replace(request, arms=PLAIN_ARMS)
    return replace(task, request=request, sheet=sheet)


def _arms(outcome: Outcome, pooling: PooledRows) -> tuple[str, str]:
    estimands = estimands_of(pooling.fit) if pooling.fit else []
    if len(comparators := {estimand.arms[1] for estimand in estimands if estimand.arms}) == 1:
        return "the treatment", comparators.pop()
    names = list(pooling.presentation.arms)
    return (names[0], names[1]) if len(names) == 2 else outcome.arms or PLAIN_ARMS


def _with_sides(pooling: PooledRows, arms: tuple[str, str], outcome: Outcome) -> PooledRows:
    """Add whom each side of the plot favours, if the plan says which values are better."""
    better = outcome.keys.better
    if not better or pooling.request.favours or pooling.presentation.scale.null is None:
        return pooling
    if outcome.keys.leaves_event_open(NamedEffect.of(pooling.request, pooling.sheet).risk_measure):
        return pooling
    if outcome.keys.risk_is == "event-free":
        # Those who stay free of the event fare well, and the effect is one on the event.
        better = "lower"
    favours = arms if better == "lower" else arms[::-1]
    if pooling.fit:
        pooling.fit.model._presentation = replace(pooling.fit.presentation, favours=favours)
    return replace(pooling, request=replace(pooling.request, favours=favours))


def _by_subgroup(
    task: PlannedAnalysis, pooling: PooledRows, has_total: bool
) -> tuple[Subgroups | None, Groups | None]:
    if task.request.by is None or not has_total or not pooling.finished:
        return None, None
    if pooling.is_plain:
        if len(task.rows().data) == 1:
            return None, None
        subgroups = subgroups_of(task, pooling)
        return subgroups, subgroups.groups
    return None, fit_by_group(task.rows(), pooling.request)[1]


def _doubts(outcome: Outcome, finding: EffectSummary, caveat: str) -> Iterator[Words]:
    """What the reader of the finding must know of its people, its risks and a published total."""
    keys = outcome.keys
    if not finding.has_fit:
        return
    if finding.status == "pooled" and caveat:
        yield caveat
    if keys.control_risk and np.isnan((*finding.parts, finding)[0].treated_risks(0.5)).all():
        yield Message(
            Option("control_risk"),
            " gives no risks with this measure. For a reported ratio, say which it is, as in ",
            Option("effect_name", "hazard ratio"),
            ".",
        )
    elif keys.leaves_event_open(finding.risk_measure):
        yield Message(
            "It is not stated whether the event is good or bad, so there is no absolute effect.",
            advice(" Is the outcome being free of the event, as survival is?"),
            " Then set ",
            Option("risk_is", "event-free"),
            ", or Risk is in a workbook; and else ",
            Option("risk_is", "event"),
            ".",
        )
    elif finding.control_risk == 0 and not keys.control_risk and finding.scale.measure != "rd":
        yield Message(
            "There were no events in the control arms, so there is no absolute effect. Set ",
            Option("control_risk"),
            ".",
        )
    if keys.certainty and len(finding.parts) > 1 and finding.parts[0].has_own_evidence:
        yield advice(
            "One certainty cannot hold for every comparison, so it is not shown. Give each its "
            "own, as in ",
            Option("certainty", {finding.parts[0].part_name: keys.certainty}),
            ".",
        )
    known = [name for part in finding.parts for name in part.names]
    if strays := [name for name in keys.certainty_by_name if name not in known]:
        yield advice(
            f"The certainty of {strays[0]!r} is not shown: there is no such result.",
            suggest(strays[0], known),
        )
    printed = keys.published_total if outcome.main.approach == "published" else None
    # Sources print two decimals at the least.
    if printed and not np.allclose(finding.shown[:3], printed, rtol=1e-3, atol=0.0051):
        estimate, lower, upper = (text.significant(value) for value in printed)
        yield Message(
            f"The source has another total, {estimate} ({lower} to {upper}).",
            advice(" Check whether its rows, or the plan, were edited."),
        )
