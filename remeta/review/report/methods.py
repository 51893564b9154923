"""The methods of a review, and the record of what was done to its data."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from ..._version import __version__
from ...document.blocks import Block, Paragraph, Section, WordyTable
from ...inputs.judgements import concerns_bias, is_overall
from ...report.methods import references
from ...results import text
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Sentence
from ..outcomes.checks import WITHOUT_HIGH_RISK, FurtherAnalyses
from ..outcomes.finding import EffectSummary
from ..outcomes.result import OutcomeAnalysis, OutcomeResult
from ..plans.keys import as_plan_keys
from ..plans.plan import Plan
from . import wording
from .conversions import CONVERSIONS
from .outcome import Chapter

_INFERRED = (
    "The source does not say how the outcome was analysed. Its measure, and whether it has a "
    "total, are those that give the studies' own estimates and weights."
)
_MOST_NAMES = 6
_MOST_LETTERS = 120
_KINDS = {"dropped": "Left out", "converted": "Converted", "guessed": "Assumed"}


def methods_section(
    plan: Plan,
    results: list[OutcomeResult],
    further: list[FurtherAnalyses],
    chapters: list[Chapter],
) -> Section:
    """Return the methods. Each thing is said once, with the outcomes that it holds for."""
    numbers = _numbers(plan)
    fitted: dict[str, OutcomeAnalysis] = {}
    models = {}
    checks = {}
    for result, chapter in zip(results, chapters, strict=True):
        analysed = result.analysed
        if (
            isinstance(analysed, OutcomeAnalysis)
            and analysed.finding.has_fit
            and not chapter.failure
        ):
            name = result.outcome.name
            fitted[name] = analysed
            models[name] = [_model(analysed), *chapter.model]
            checks[name] = chapter.checks
    steps = dict.fromkeys(step for outcome in fitted.values() for step in _preparation(outcome))
    paragraphs = [
        _joined([*_approach(plan), *_measures(fitted, numbers), *steps]),
        *_grouped(models, numbers),
        *_grouped(checks, numbers),
        _joined([*_sensitivity(further), *_closing(plan, results, further)]),
    ]
    sources = {source for paragraph in paragraphs for source in paragraph.sources}
    parts = [Section("References", [references(sources)])] if sources else []
    blocks: list[Block] = [
        Paragraph(paragraph.words) for paragraph in paragraphs if paragraph.words
    ]
    return Section("Methods", blocks, "methods", parts)


def _joined(sentences: Iterable[Sentence]) -> Sentence:
    said = [sentence for sentence in sentences if sentence.words]
    return Sentence(
        " ".join(sentence.words for sentence in said),
        tuple(s for sentence in said for s in sentence.sources),
    )


def _names(outcomes: list[str], numbers: Mapping[str, str]) -> list[str]:
    """Return outcomes' names; if they are long, the numbers of their analyses where unambiguous."""
    if len(outcomes) <= _MOST_NAMES and sum(map(len, outcomes)) <= _MOST_LETTERS:
        return outcomes
    others = {None, *(numbers[name] for name in numbers.keys() - outcomes)}
    short = (name if numbers.get(name) in others else numbers[name] for name in outcomes)
    return list(dict.fromkeys(short))


def _approach(plan: Plan) -> Iterator[Sentence]:
    if any(outcome.main.approach == "published" for outcome in plan.outcomes):
        yield Sentence(
            "The analyses of the published review were repeated, with its measures, methods, "
            "confidence levels and totals, and with its rows as they stand."
        )


def _grouped(
    by_outcome: dict[str, list[Sentence]], numbers: Mapping[str, str]
) -> Iterator[Sentence]:
    """Yield each sentence once, joined with the others that hold for the same outcomes."""
    holders: dict[Sentence, list[str]] = {}
    for name, sentences in by_outcome.items():
        for sentence in (candidate for candidate in sentences if candidate.words):
            holders.setdefault(sentence, []).append(name)
    groups: dict[tuple[str, ...], list[Sentence]] = {}
    for sentence, names in holders.items():
        groups.setdefault(tuple(dict.fromkeys(names)), []).append(sentence)
    for members, sentences in groups.items():
        whole = _joined(sentences)
        others = [name for name in by_outcome if name not in set(members)]
        if others:
            is_rule = len(others) < len(members) > _MOST_NAMES
            names = _names(others if is_rule else list(members), numbers)
            scope = "Except for" if is_rule else "For"
            if set(names) <= set(numbers.values()):
                scope += " analysis" if len(names) == 1 else " analyses"
            scope += f" {text.enumeration(names)}"
            whole = whole._replace(words=f"{scope}, {text.within_sentence(whole.words)}")
        yield whole


def _measures(
    outcomes: dict[str, OutcomeAnalysis], numbers: Mapping[str, str]
) -> Iterator[Sentence]:
    holders: dict[str, list[str]] = {}
    for name, analysed in outcomes.items():
        for measure in dict.fromkeys(map(_measure, analysed.finding.parts or [analysed.finding])):
            holders.setdefault(measure, []).append(name)
    if len(holders) == 1:
        yield Sentence(f"The effect measure was {next(iter(holders))}.")
    elif holders:
        each = (
            f"{measure} ({'; '.join(_names(names, numbers))})" for measure, names in holders.items()
        )
        yield Sentence(f"The effect measures were {text.enumeration(each)}.")
    if any(analysed.finding.scale.is_ratio for analysed in outcomes.values()):
        yield Sentence("Ratios were analysed on the log scale.")


def _measure(finding: EffectSummary) -> str:
    scale = finding.scale
    measure = f"the {wording.measure_of(finding)}"
    if scale.effect and scale.transform and not scale.is_ratio and scale.effect != scale.name:
        measure += f", analysed as the {scale.effect}"
    return measure


def _preparation(analysed: OutcomeAnalysis) -> list[Sentence]:
    return [CONVERSIONS[note.step].sentence for note in analysed.analysis.record if note.step]


def _model(analysed: OutcomeAnalysis) -> Sentence:
    fit = Fit.of(analysed.analysis.fitted().results, "A review")
    title = text.within_sentence(fit.title)
    if fit.moderator_terms:
        return Sentence(f"We used {title} on {text.enumeration(fit.moderator_terms)}.")
    if analysed.finding.status == "single":
        return Sentence("")
    fell_back = analysed.pooling and analysed.pooling.fell_back
    why = "Because events were too few for the planned model, we" if fell_back else "We"
    return Sentence(f"{why} used {title}.")


def _sensitivity(further: list[FurtherAnalyses]) -> list[Sentence]:
    """Return one sentence on all the sensitivity analyses. Each outcome's table has its own."""
    names = dict.fromkeys(name for analyses in further for name in analyses.sensitivity)
    if not names:
        return []
    were = "analysis was" if len(names) == 1 else "analyses were"
    is_for_all = all(analyses.sensitivity.keys() == names.keys() for analyses in further)
    listed = text.enumeration(f"“{name}”" for name in names)
    return [Sentence(f"The sensitivity {were} {listed}{', where applicable' * (not is_for_all)}.")]


def _closing(
    plan: Plan, results: list[OutcomeResult], further: list[FurtherAnalyses]
) -> Iterator[Sentence]:
    analysed = [
        result.analysed for result in results if isinstance(result.analysed, OutcomeAnalysis)
    ]
    if any(len(analyses.approaches) > 1 for analyses in further):
        yield Sentence(
            "Each outcome is also shown under the other approaches that apply. The empirical one "
            "has a prior for τ from Cochrane reviews, and the reference one no outside evidence."
        )
    if any(outcome.finding.studies < 10 for outcome in analysed):
        yield Sentence(
            "Funnel asymmetry was not assessed for outcomes with fewer than ten studies."
        )
    if any(not np.isnan(outcome.finding.i2) for outcome in analysed):
        yield Sentence("Heterogeneity is described by I².")
    if any(not np.isnan(line.risks[1][0]) for result in results for line in result.lines):
        yield Sentence(
            "Absolute risks apply the pooled effect and its CI to the control risk in the "
            "summary of findings, which is taken as known."
        )
    if risk := plan.risk_of_bias:
        tool = f" with {risk.tool}" if risk.tool else ""
        of_bias = filter(concerns_bias, risk.judgements)
        domains = [str(name) for name in of_bias if not is_overall(name)] or ["overall"]
        yield Sentence(f"We judged the risk of bias{tool} in these domains: {'; '.join(domains)}.")
        if any(WITHOUT_HIGH_RISK in analyses.sensitivity for analyses in further):
            where = "in any domain"
            if any(map(is_overall, risk.judgements)):
                where = "overall, or without an overall judgement, in any domain"
            yield Sentence(f"A study counted as at high risk of bias if it was judged so {where}.")
    yield Sentence(f"All computations used remeta {__version__}.")


def _numbers(plan: Plan) -> dict[str, str]:
    """Return the number that each outcome has in its source, if it has one."""
    return {o.name: o.keys.analysis for o in plan.outcomes if o.keys.analysis}


def record_section(plan: Plan, results: list[OutcomeResult]) -> Section:
    """Return the table of what was done to each outcome's data."""
    numbers = _numbers(plan)
    holders: dict[tuple[str, str], list[str]] = {}
    for result in results:
        entries = []
        conditions = result.outcome.main.request.where
        if (
            list(conditions) not in ([], [f"Outcome={result.outcome.name}"])
            and not result.outcome.keys.analysis
        ):
            entries.append(("Selected", f"The rows with {'; '.join(conditions)}."))
        if result.outcome.keys.published_from == "weights":
            entries.append((_KINDS["guessed"], _INFERRED))
        for note in result.record:
            if kind := _KINDS.get(note.kind):
                entries.append((kind, as_plan_keys(note.message)))
        for entry in entries:
            holders.setdefault(entry, []).append(result.outcome.name)
    rows = [
        ["All" if len(names) == len(results) > 1 else "; ".join(_names(names, numbers)), *entry]
        for entry, names in holders.items()
    ]
    title = "What was converted or left out"
    if not rows:
        return Section(title, [Paragraph("Every row was used as it stands.")])
    return Section(
        title,
        [
            WordyTable(
                "The record of the data", ["Outcome", "Kind", "What was done"], rows, (2, 1, 6)
            )
        ],
    )
