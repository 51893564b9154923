"""The sections on one outcome: its own, and its part of the appendix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from ... import graphics
from ...analysis.finding import Finding
from ...analysis.outcome import Check, Fitted, OutcomeResult, attempt
from ...analysis.plans.keys import as_plan_keys
from ...analysis.run import NoGroupFitWarning
from ...exceptions import collected_warnings, message_of
from ...graphics.managed import unmanaged
from ...inference.base import Draws
from ...inputs.judgements import of_studies
from ...messages import Message
from ...results import text
from ...results.presentation import Caption
from ...results.table import Table
from ...results.views.prose import Sentence
from ...results.views.view import View, view
from .. import answer, checks, findings, methods, moderators, tables
from ..document import Block, Paragraph, Picture, Section, WordyTable
from ..outline import outline_of
from ..subject import MOST_STUDIES, Part, Ran, Subject
from . import wording

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Chapter:
    """With the sentences for the methods: of the `model`, and of the `checks`."""

    section: Section
    appendix: Section | None = None
    model: list[Sentence] = field(default_factory=list)
    checks: list[Sentence] = field(default_factory=list)
    # Why a chapter is not whole, although its outcome was fitted.
    failure: str = ""


@unmanaged()
@text.in_print()
def chapter_of(result: OutcomeResult, stem: str) -> Chapter:
    """The files of its figures start with `stem`."""
    name = result.outcome.name
    if isinstance(fitted := result.fitted, Message):
        reason = Paragraph(f"This outcome was not analysed. {as_plan_keys(fitted)}", "caution")
        return Chapter(Section(name, [reason]))
    chapter = attempt(lambda: _Writer(result, fitted, stem).chapter())
    if isinstance(chapter, Chapter):
        return chapter
    failure = f"Its section could not be written. {as_plan_keys(chapter)}"
    return Chapter(Section(name, [Paragraph(failure, "caution")]), failure=failure)


class _Writer:
    def __init__(self, result: OutcomeResult, fitted: Fitted, stem: str) -> None:
        self.result = result
        self.fitted = fitted
        self.stem = stem
        self.name = result.outcome.name
        self.ran: list[Ran] = []
        request = fitted.analysis.request
        finished = fitted.analysis.fitted()
        self.subject = Subject(
            view(finished.results, "A review"),
            finished.coefficients,
            Draws(request.reps, request.seed),
            finished.posterior,
            spell=as_plan_keys,
            means=finished.means,
        )

    def chapter(self) -> Chapter:
        with collected_warnings() as caught:
            first = self._blocks(self._answer)
            body = self._blocks(*self._body())
            appendix = self._blocks(self._whole_fit, self._leave_one_out)
            model = methods.estimation(self.subject)
            model += [ran.sentence for ran in findings.prediction(self.subject) if ran.sentence]
        warnings = [
            w
            for w in (*self.fitted.analysis.warnings, *caught)
            if not isinstance(w, NoGroupFitWarning)
        ]
        doubts = [message_of(w) for w in warnings if getattr(w, "kind", "caution") == "caution"]
        notes = dict.fromkeys(map(as_plan_keys, [*self.fitted.notes, *doubts]))
        cautions = [Paragraph(note, "caution") for note in notes]
        if self.fitted.finding.studies == 1:
            model = [
                Sentence("There was one study, so its own estimate is given, with Wald limits.")
            ]
        return Chapter(
            Section(self.name, [*first, *cautions, *body]),
            Section(f"Diagnostics: {self.name}", appendix),
            [Sentence(self.subject.fit.presentation.preparation), *model],
            [*(item.sentence for item in self.ran if item.sentence), *self._other_models()],
        )

    def _body(self) -> list[Callable[[Subject], Part]]:
        if self.fitted.finding.parts:
            return [*outline_of(self.subject.fit).body.values(), self._sensitivity]
        usual = (
            moderators.many_effects,
            moderators.means,
            moderators.each,
            findings.posterior,
            self._sensitivity,
        )
        return [self._forest, *usual, outline_of(self.subject.fit).body["Funnel plot"]]

    def _other_models(self) -> list[Sentence]:
        """What the methods must say of a sensitivity analysis that is more than a usual fit."""
        return [
            sentence._replace(words=f"In “{name}”, {text.within_sentence(sentence.words)}")
            for name, check in self.fitted.sensitivity.items()
            if isinstance(check.finding, Finding)
            for sentence in check.finding.assumptions
        ]

    def _blocks(self, *parts: Callable[[Subject], Part]) -> list[Block]:
        blocks: list[Block] = []
        for item in (item for part in parts for item in self.subject.attempt(part)):
            if isinstance(item, Ran):
                self.ran.append(item)
            elif isinstance(item, Picture):
                name = f"{self.stem}-{item.name or item.description}"
                blocks.append(
                    replace(item, description=f"{self.name}. {item.description}", name=name).drawn()
                )
            elif isinstance(item, Table):
                blocks.append(replace(item, title=f"{self.name}. {item.title}"))
            else:
                blocks.append(item)
        return blocks

    def _answer(self, subject: Subject) -> Part:
        if self.fitted.finding.pooled is not None:
            yield Paragraph(wording.sentences(self.result, self.fitted), "answer")
        else:
            tests = answer.term_tests(subject)
            yield Paragraph(outline_of(subject.fit).opening(subject, tests)[0], "answer")
            yield from findings.estimates(subject, tests)
        if (test := self.fitted.analysis.fitted().test) is not None:
            yield tables.tests_table({test.hypothesis: test})

    def _forest(self, subject: Subject) -> Part:
        fit = subject.fit
        if moderators.forest_rows(fit) > MOST_STUDIES:
            return
        groups = self.fitted.analysis.groups
        yield Picture("Forest plot", self._drawn(fit), wide=True, name="forest")
        if groups and groups.together:
            figure = self._drawn(view(groups.together.results, "A review"))
            yield Picture(
                "Subgroups, for which the export has other rows than for the overall estimate",
                figure,
                wide=True,
                name="subgroups",
            )
        if groups and not isinstance(groups.test, Message):
            yield Ran(
                "",
                Sentence(
                    f"Subgroups by {groups.column} were fitted apart and compared by a Wald test."
                ),
            )

    def _drawn(self, fit: View) -> Figure:
        by = fit.presentation.by
        captions = self.result.outcome.keys.captions
        judgements = self.result.judgements
        if judgements is not None and not _judges_any(judgements, fit):
            judgements = None
        return graphics.plot_forest(
            fit.results,
            by=False if by is not None and len(set(by)) < 2 else None,
            favours=captions and [*map(Caption, captions)],
            risk_of_bias=judgements,
            **vars(self.subject.draws),
        )

    def _sensitivity(self, subject: Subject) -> Part:
        if not (others := self.fitted.sensitivity):
            return
        yield findings_table(
            "Sensitivity analyses", {"Main analysis": Check(self.fitted.finding)}, others
        )
        for name, check in others.items():
            said = [check.finding] if isinstance(check.finding, Message) else check.notes
            if said:
                yield Paragraph(f"{name}: {' '.join(map(as_plan_keys, said))}", "footnote")

    def _whole_fit(self, subject: Subject) -> Part:
        contents = subject.contents
        if self.fitted.usual:
            own = {"This review": Check(self.fitted.finding)}
            yield findings_table("What the usual methods would have given", own, self.fitted.usual)
        # Without one pooled effect, the body has these.
        if self.fitted.finding.pooled is not None:
            yield from contents.others
            yield from (Paragraph(subject.spell(note), "footnote") for note in contents.notes)

    def _leave_one_out(self, subject: Subject) -> Part:
        if self.fitted.finding.studies < 3:
            return
        frame, _ = checks.without_each(subject)
        yield tables.refits_table(subject.fit, f"Without each {subject.fit.unit}", frame)
        yield from tables.failures(frame)


def _judges_any(judgements: pd.DataFrame, fit: View) -> bool:
    return bool(of_studies(judgements, fit.results.labels).fillna("").to_numpy().any())


def findings_table(title: str, first: dict[str, Check], others: dict[str, Check]) -> WordyTable:
    """A row for each analysis. One with another measure than the `first` names it."""
    main = next(iter(first.values())).finding
    assert isinstance(main, Finding)
    rows = []
    for name, finding in _by_comparison([*first.items(), *others.items()]):
        if isinstance(finding, Message):
            rows.append([name, "", "", "No result", "", ""])
            continue
        effect = wording.with_limits(finding)
        if wording.abbreviation(finding) != wording.abbreviation(main):
            effect = f"{wording.abbreviation(finding)} {effect}"
        if finding.alpha != main.alpha:
            effect += f", at {text.level(finding.alpha)}"
        rows.append(
            [
                name,
                finding.analysis,
                str(finding.studies),
                effect,
                text.pvalue(finding.pvalue),
                text.formatted(finding.i2, ".0%"),
            ]
        )
    header = [
        "Analysis",
        "Method",
        "Studies",
        f"{wording.abbreviation(main)} ({text.level(main.alpha)} CI)",
        "p",
        "I²",
    ]
    return WordyTable(title, header, rows, (2.6, 2.6, 0.85, 2.3, 0.9, 0.7))


def _by_comparison(checks: list[tuple[str, Check]]) -> list[tuple[str, Finding | Message]]:
    """The findings by name. Those on one comparison of a network stand together."""
    groups: dict[str, list[tuple[str, Finding | Message]]] = {}
    for name, check in checks:
        if isinstance(finding := check.finding, Message) or not finding.parts:
            groups.setdefault("", []).append((name, finding))
            continue
        for part in finding.parts:
            groups.setdefault(part.versus, []).append((f"{part.versus}: {name}", part))
    return [row for group in groups.values() for row in group]
