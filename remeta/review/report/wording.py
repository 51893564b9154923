"""A finding in the words and figures of a journal."""

from __future__ import annotations

import numpy as np

from ...graphics.style import minus
from ...report.answer import name_and_unit
from ...results import text
from ...results.figures import as_shown
from ..outcomes.finding import EffectSummary
from ..outcomes.result import OutcomeAnalysis, OutcomeResult
from ..plans.keys import as_plan_keys

_ABBREVIATIONS = {
    "risk ratio": "RR",
    "odds ratio": "OR",
    "odds ratio (Peto)": "Peto OR",
    "hazard ratio": "HR",
    "risk difference": "RD",
    "mean difference": "MD",
    "standardised mean difference (Hedges' g)": "SMD",
    "standardised mean difference (as in RevMan)": "SMD",
}
# Below this risk, whole numbers per 100 would say too little.
_COMMON = 0.05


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
    base = _base(shown[0])
    return [per(risk, base) for risk in shown], f" per {base:,}"


def _base(risk: float) -> int:
    return 100 if risk >= _COMMON else 1000


def per(risk: float, base: int) -> str:
    """Format a risk as a whole number of people, but never as 0 unless it is."""
    people = abs(risk) * base
    if 0 < people < 0.95:
        return minus(
            np.format_float_positional(np.sign(risk) * people, 1, fractional=False, trim="-")
        )
    return minus(f"{risk * base + 0:,.0f}")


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
        base = _base(min(risk, risks[0]))
        with_it, least, most = (per(value, base) for value in risks)
        said.append(
            f"At a risk of {per(risk, base)} per {base:,} with {control}, that is {with_it} per "
            f"{base:,} with {treated} ({least} to {most})."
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
    return " ".join([said, *map(as_plan_keys, reasons)])
