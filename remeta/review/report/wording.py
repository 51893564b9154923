"""A finding in the words and figures of a journal."""

from __future__ import annotations

import numpy as np

from ...core.numerics.linalg import Array
from ...graphics.style import minus
from ...messages import Message, for_readers
from ...report.answer import name_and_unit
from ...results import text
from ...results.figures import as_shown
from ..outcomes.finding import EffectSummary
from ..outcomes.result import OutcomeAnalysis, OutcomeResult

_ABBREVIATIONS = {
    "risk ratio": "RR",
    "odds ratio": "OR",
    "odds ratio (Peto)": "Peto OR",
    "hazard ratio": "HR",
    "risk difference": "RD",
    "mean difference": "MD",
    "standardised mean difference": "SMD",
    "standardised mean difference (Hedges' g)": "SMD",
    "standardised mean difference (as in RevMan)": "SMD",
}
_PER = " per 1,000"


def measure_of(finding: EffectSummary) -> str:
    """Return the name of a finding's measure, for running text."""
    return "proportion" if _is_proportion(finding) else name_and_unit(finding.scale)[0]


def abbreviation(finding: EffectSummary) -> str:
    """Return the usual short name of a finding's measure, or else its whole name."""
    name = measure_of(finding)
    return _ABBREVIATIONS.get(name, text.sentence(name))


def _is_proportion(finding: EffectSummary) -> bool:
    natural = finding.scale.natural
    return natural is not None and natural.label == "proportion" and not finding.scale.label


def figures(finding: EffectSummary) -> tuple[list[str], str]:
    """Return the estimate and its pairs of limits, and the unit that follows them."""
    assert finding.pooled is not None
    if not _is_proportion(finding):
        return as_shown(finding.pooled.values, finding.scale), name_and_unit(finding.scale)[1]
    shown = finding.shown[: len(finding.pooled.values)]
    return [per_thousand(risk) for risk in shown], _PER


def per_thousand(risk: float) -> str:
    """Format a risk as a whole number of people in 1,000, but never as 0 unless it is."""
    people = 1000 * risk
    return minus(text.digits(people, 1) if 0 < abs(people) < 0.95 else f"{people + 0:,.0f}")


def risk_difference(values: Array) -> str:
    """Format a difference of risks, as "12 fewer per 1,000 (20 fewer to 3 more)"."""
    estimate, lower, upper = (
        f"{per_thousand(abs(value))} {'more' if value > 0 else 'fewer'}" for value in values
    )
    return f"{estimate}{_PER}\n({lower} to {upper})"


def unit_of(result: OutcomeResult) -> str:
    """Return the unit that follows an outcome's effect, with a space; empty if it has none."""
    unit = result.outcome.keys.unit
    if not unit or isinstance(result.analysed, Message):
        return ""
    in_units = measure_of(result.analysed.finding) in ("mean difference", "mean", "difference")
    return f" {unit}" if in_units else ""


def with_limits(finding: EffectSummary, separator: str = " ") -> str:
    """Format a finding with its interval, as "0.74 (0.48 to 1.15)"."""
    if not finding.has_fit:
        return text.sentence(finding.status)
    if finding.pooled is None:
        return "Depends on the moderators"
    (estimate, lower, upper, *_), unit = figures(finding)
    return f"{estimate}{unit}{separator}({lower} to {upper})"


def size(studies: int, participants: float) -> str:
    """Format the amount of evidence, as "8 studies, 2,081 participants"."""
    counted = text.count(studies, "study", "studies")
    if np.isnan(participants):
        return counted
    return f"{counted}, {text.count(participants, 'participant', 'participants')}"


def sentences(result: OutcomeResult, analysed: OutcomeAnalysis) -> str:
    """Return sentences to quote: the effect, the absolute risks, and the prediction interval."""
    finding = analysed.finding
    assert finding.pooled is not None
    (estimate, lower, upper, *new_study), unit = figures(finding)
    unit = unit or unit_of(result)
    level = text.level(finding.alpha)
    facts = [f"{level} CI {lower} to {upper}"]
    if not np.isnan(finding.pvalue):
        facts.append(f"p {text.equals_pvalue(finding.pvalue)}")
    facts.append(size(finding.studies, result.participants))
    if not np.isnan(finding.i2):
        facts.append(f"I² {finding.i2:.0%}")
    if certainty := result.outcome.keys.certainty:
        facts.append(f"{certainty.replace(' ', '-')}-certainty evidence")
    treated, control = analysed.arms
    compared = f" of {treated} against {control}" if analysed.compares else ""
    said = [
        f"{result.outcome.name}: the {measure_of(finding)}{compared} was {estimate}{unit} "
        f"({'; '.join(facts)})."
    ]
    risk, risks = result.risks
    if not np.isnan(risks).any():
        with_it, least, most = map(per_thousand, risks)
        start = f"At a risk of {per_thousand(risk)}{_PER}"
        if result.outcome.keys.risk_is == "event-free":
            start = f"If {per_thousand(risk)}{_PER} stay free of the event"
        said.append(
            f"{start} with {control}, that is {with_it}{_PER} with {treated} ({least} to {most})."
        )
    if new_study:
        said.append(
            f"The {level} prediction interval for a new study is {new_study[0]} to "
            f"{new_study[1]}{unit}."
        )
    return " ".join(said)


def without_estimate(result: OutcomeResult, analysed: OutcomeAnalysis) -> str:
    """Return the sentences for an outcome without an estimate: its evidence, and the reason."""
    finding = analysed.finding
    evidence = f" ({size(finding.studies, result.participants)})" if finding.studies else ""
    reasons = analysed.notes if analysed.pooling is None else analysed.pooling.notes
    said = f"{result.outcome.name}: {finding.status}{evidence}."
    return " ".join([said, *filter(None, map(for_readers, reasons))])
