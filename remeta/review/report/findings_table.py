"""The summary of findings in Cochrane's form (Handbook, chapter 14)."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from string import ascii_lowercase

import numpy as np

from ...document.blocks import Block, Footnoted, Paragraph, Section, WordyTable
from ...graphics.style import minus
from ...messages import Message, for_readers
from ...results import text
from ...results.protocols.fit import Fit
from ..outcomes.finding import EffectSummary
from ..outcomes.pooling import ONE_STUDY
from ..outcomes.result import OutcomeAnalysis, OutcomeResult
from . import wording
from .summary import level_of_all, lines_of

_GRADES = {"high": 4, "moderate": 3, "low": 2, "very low": 1}
_WIDTHS = (1.4, 1.05, 1.2, 1.6, 1.25, 1.2, 1.0, 1.3)
_CUT = "The risk or a limit of its CI would lie beyond 0 or 1,000 per 1,000, and is cut off there."
_POOLED_RISK = (
    "The median risk of the control arms is 0, so this is the risk of all control arms together."
)
_ASSUMED_RISK = "This risk is the authors' assumption."
_EVENT_FREE = "These are the numbers who stay free of the event."


class _Footnotes:
    """The lettered footnotes of one table. Equal words get one letter."""

    def __init__(self) -> None:
        self.letters: dict[str, str] = {}

    def on(self, cell: str, notes: Iterable[str]) -> str:
        """Return a cell that refers to those of the notes that are not empty."""
        letters = []
        for note in dict.fromkeys(filter(None, notes)):
            round_, letter = divmod(len(self.letters), 26)
            new = ascii_lowercase[(round_ - 1) % 26] * bool(round_) + ascii_lowercase[letter]
            letters.append(self.letters.setdefault(note, new))
        return Footnoted(cell, ",".join(sorted(letters))) if letters else cell


def summary_section(results: list[OutcomeResult]) -> Section:
    """Return the summary of findings, with a table for each comparison."""
    comparisons: dict[str | None, list[OutcomeResult]] = {}
    for result in lines_of(results):
        comparisons.setdefault(result.outcome.keys.comparison, []).append(result)
    blocks: list[Block] = []
    shown = []
    for name, members in comparisons.items():
        by_outcome: dict[str | None, list[OutcomeResult]] = {}
        for result in _chosen(members):
            by_outcome.setdefault(result.outcome.name if _own_summary(result) else None, []).append(
                result
            )
        for outcome, lines in by_outcome.items():
            blocks += _table(name, lines) if outcome is None else _table_of_a_family(lines)
            shown += lines
    return Section("Summary of findings", [*blocks, Paragraph(_key(shown), "footnote")], "findings")


def _own_summary(result: OutcomeResult) -> bool:
    """Return whether an outcome has a fit whose family lays out a summary in its own way."""
    return (
        result.status == "pooled" and result.outcome.main.request.family.review.summary is not None
    )


def _table_of_a_family(results: list[OutcomeResult]) -> Iterator[Block]:
    """Yield one outcome's table. `results` has one for each of its estimands, or one for all."""
    first = results[0]
    assert isinstance(first.analysed, OutcomeAnalysis)
    analysis = first.analysed.analysis
    summary = analysis.request.family.review.summary
    assert summary is not None
    header, lines, note = summary(Fit(analysis.fitted().results), analysis.request)
    footnotes = _Footnotes()
    of_lines = results if len(results) == len(lines) else [first] * len(lines)
    rows = [
        [*line.cells, _size(line.studies, line.participants), _certainty(result, footnotes)]
        for line, result in zip(lines, of_lines, strict=True)
    ]
    header = [*header, "Participants (studies)", "Certainty (GRADE)"]
    title = f"Summary of findings: {first.outcome.name}"
    yield WordyTable(title, header, rows, (1.0,) * len(header), _preamble(results, None))
    yield from (Paragraph(words, "footnote", letter) for words, letter in footnotes.letters.items())
    remarks = [first.outcome.keys.comments, *_remarks(first.analysed), note]
    yield Paragraph(" ".join(filter(None, remarks)), "footnote")


def _size(studies: int, participants: float) -> str:
    counted = text.count(studies, "study", "studies")
    return counted if np.isnan(participants) else f"{participants:,.0f}\n({counted})"


def _certainty(result: OutcomeResult, footnotes: _Footnotes) -> str:
    keys = result.outcome.keys
    certainty = "" if result.status == "not reported" else "Not rated"
    if grade := keys.certainty:
        certainty = "⊕" * _GRADES[grade] + "⊖" * (4 - _GRADES[grade]) + f"\n{text.sentence(grade)}"
    return footnotes.on(certainty, (text.sentence(r.rstrip(".")) + "." for r in keys.reasons or ()))


def _preamble(results: list[OutcomeResult], arms: tuple[str, str] | None) -> tuple[str, ...]:
    keys = [result.outcome.keys for result in results]
    facts = {
        "Population": "; ".join(dict.fromkeys(filter(None, (k.population for k in keys)))),
        "Setting": "; ".join(dict.fromkeys(filter(None, (k.setting for k in keys)))),
        **dict(zip(("Intervention", "Comparison"), arms or (), strict=False)),
    }
    return tuple(f"{name}: {words}" for name, words in facts.items() if words and words != name)


def _chosen(results: list[OutcomeResult]) -> list[OutcomeResult]:
    """Return the outcomes that the authors marked for the summary; else all that they let stay."""
    marked = [result for result in results if result.outcome.keys.in_summary]
    return marked or [result for result in results if result.outcome.keys.in_summary is None]


def _table(comparison: str | None, results: list[OutcomeResult]) -> Iterator[Block]:
    pairs = {
        result.analysed.arms
        for result in results
        if isinstance(result.analysed, OutcomeAnalysis)
        and result.analysed.compares
        and result.status != "not reported"
    }
    arms = pairs.pop() if len(pairs) == 1 else None
    treated, control = arms or ("the intervention", "the control")
    level = level_of_all(results)
    header = [
        "Outcome",
        f"Risk with {control}",
        f"Risk with {treated} ({level})",
        f"Difference ({level})",
        f"Relative effect ({level})",
        "Participants (studies)",
        "Certainty (GRADE)",
        "Comments",
    ]
    footnotes = _Footnotes()
    rows = [_row(result, footnotes) for result in results]
    count = len(header) - (not any(row[-1] for row in rows))
    # The names of published outcomes often run to a sentence.
    names = float(np.clip(max(len(result.name) for result in results) / 30, _WIDTHS[0], 2.4))
    yield WordyTable(
        f"Summary of findings: {comparison}" if comparison else "Summary of findings",
        header[:count],
        [row[:count] for row in rows],
        (names, *_WIDTHS[1:count]),
        _preamble(results, arms),
    )
    for note, letter in footnotes.letters.items():
        yield Paragraph(note, "footnote", letter)


def _row(result: OutcomeResult, footnotes: _Footnotes) -> list[str]:
    keys = result.outcome.keys
    analysed = result.analysed
    name = result.name.replace(result.outcome.name, keys.heading or result.outcome.name, 1)
    details = {"Follow-up": keys.follow_up, "Unit": keys.unit}
    name += "".join(f"\n{what}: {words}" for what, words in details.items() if words)
    if isinstance(analysed, Message):
        cells = [name, "", "", "", "Not analysed", ""]
    else:
        finding = analysed.finding
        size = _size(finding.studies, result.participants)
        if finding.has_own_evidence:
            size = size.replace("stud", "direct stud") if finding.studies else "No direct study"
        cells = [
            footnotes.on(name, _remarks(analysed)),
            *_effects(result, analysed, footnotes),
            size,
        ]
    return [*cells, _certainty(result, footnotes), keys.comments or ""]


def _remarks(analysed: OutcomeAnalysis) -> Iterator[str]:
    """Yield what a reader of the numbers must know, and cannot see in the row."""
    if analysed.finding.has_own_evidence:
        yield "The estimate is from the whole network, and has its indirect evidence too."
    yield from (for_readers(note) for note in analysed.notes if note != ONE_STUDY)


def _effects(result: OutcomeResult, analysed: OutcomeAnalysis, footnotes: _Footnotes) -> list[str]:
    """Return the cells of the two risks, their difference, and the relative effect."""
    finding = analysed.finding
    if finding.pooled is None:
        return ["", "", "", wording.with_limits(finding)]
    effect = wording.with_limits(finding, f"{wording.unit_of(result)}\n")
    effect = f"{wording.abbreviation(finding)} {effect}"
    relative = effect if finding.scale.is_ratio else ""
    control, treated = result.risks
    if np.isnan(treated[0]):
        if relative:
            return ["", "", "", relative]
        if finding.risk_measure == "rd":
            effect = wording.risk_difference(result.risk_difference)
        return (
            [_control_means(finding), "", effect, ""] if analysed.compares else ["", effect, "", ""]
        )
    keys = result.outcome.keys
    origin = (
        _ASSUMED_RISK if keys.control_risk else _POOLED_RISK * (finding.median_control_risk == 0)
    )
    with_it, lower, upper = map(wording.per_thousand, treated)
    return [
        footnotes.on(
            f"{wording.per_thousand(control)} per 1,000",
            [origin, _EVENT_FREE * (keys.risk_is == "event-free")],
        ),
        footnotes.on(f"{with_it} per 1,000\n({lower} to {upper})", [_CUT * result.has_cut_risk]),
        wording.risk_difference(result.risk_difference),
        relative,
    ]


def _control_means(finding: EffectSummary) -> str:
    """Return the range of the control means, unless they are on different scales."""
    if finding.scale.measure != "md" or (means := finding.controls.get("Mean")) is None:
        return ""
    ends = dict.fromkeys(minus(text.significant(end)) for end in (means.min(), means.max()))
    return f"Mean {' to '.join(ends)}"


def _key(results: list[OutcomeResult]) -> str:
    findings = [r.analysed.finding for r in results if isinstance(r.analysed, OutcomeAnalysis)]
    names = {wording.abbreviation(f): wording.measure_of(f) for f in findings if f.has_fit}
    short = [
        f"{short}: {name}"
        for short, name in names.items()
        if short not in (text.sentence(name), "RD")
    ]
    said = ["; ".join(["CI: confidence interval", *short]) + "."]
    if any(not np.isnan(result.risks[1][0]) for result in results):
        said.append(
            "Unless a footnote says otherwise, the risk with the control is the median of the "
            "studies' control arms. The risk with the intervention and its CI follow from that "
            "risk and the pooled effect."
        )
    return " ".join([*said, "The certainty is the authors' own judgement."])
