"""The sections on one outcome: its own, and its part of the appendix."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import pandas as pd

from ... import graphics
from ...analysis.finished import Groups
from ...analysis.run import NoGroupFitWarning
from ...diagnostics.subsets import AVERAGED
from ...document.blocks import Block, Paragraph, Picture, Section, WordyTable
from ...exceptions import MissingGlyphWarning, attempt, whole_lists
from ...graphics.forest_rows import between_in_words
from ...graphics.managed import unmanaged
from ...inference.base import Draws
from ...inputs.judgements import of_studies
from ...messages import Message, Words, for_readers
from ...reading import revman
from ...record import Note, recording
from ...report import answer, checks, findings, methods, moderators, tables
from ...report.context import MOST_STUDIES, Part, Provenance, ReportContext
from ...report.outline import outline_of
from ...results import text
from ...results.hypotheses import HypothesisTest
from ...results.presentation import Caption
from ...results.protocols.fit import Fit
from ...results.protocols.prose import Prose, Sentence
from ...results.protocols.study_rows import StudyRows
from ...results.table import Table
from ..outcomes.checks import FurtherAnalyses
from ..outcomes.finding import EffectSummary
from ..outcomes.pooling import PooledRows
from ..outcomes.result import FurtherAnalysis, OutcomeAnalysis, OutcomeResult
from ..plans.keys import as_plan_keys
from . import wording
from .forest import Forest
from .further import findings_table

_OTHER_ROWS = "Subgroups, for which the export has other rows than for the overall estimate"


@dataclass(frozen=True)
class Chapter:
    """An outcome's sections of the report, with sentences on its `model` and its `checks`."""

    section: Section
    appendix: Section | None = None
    model: list[Sentence] = field(default_factory=list)
    checks: list[Sentence] = field(default_factory=list)
    # Why a chapter is not whole, although its outcome was fitted.
    failure: str = ""
    # Only the machine that draws can mend these, so its user must hear of them.
    missing_glyphs: list[Note] = field(default_factory=list)
    # The whole of each message of which the chapter has only what concerns its readers.
    advice: list[str] = field(default_factory=list)
    # Tables for other programs, by the names of their files.
    attachments: dict[str, pd.DataFrame] = field(default_factory=dict)


@unmanaged()
@whole_lists()
@text.in_print()
def chapter_of(
    result: OutcomeResult, further: FurtherAnalyses, between: HypothesisTest | None, stem: str
) -> Chapter:
    """Return an outcome's chapter. The files of its figures start with `stem`.

    If the outcome is a subtotal, `between` tests it against the others of its analysis.
    """
    name = result.outcome.name
    if isinstance(analysed := result.analysed, Message):
        reason = Paragraph(f"This outcome was not analysed. {for_readers(analysed)}", "caution")
        plots = [
            Picture(f"{name}. {text.sentence(what)}", plot, name=f"{stem}-{what}")
            for what, plot in result.plots.items()
        ]
        return Chapter(Section(name, [reason, *plots]), advice=[as_plan_keys(analysed)])
    writer = _FitChapterWriter if analysed.finding.has_fit else _ChapterWriter
    chapter = attempt(lambda: writer(result, analysed, further, between, stem).chapter())
    if isinstance(chapter, Chapter):
        return chapter
    failure = f"Its section could not be written. {as_plan_keys(chapter)}"
    return Chapter(Section(name, [Paragraph(failure, "caution")]), failure=failure)


@dataclass
class _ChapterWriter:
    """Writes the chapter of an outcome without a fit."""

    result: OutcomeResult
    analysed: OutcomeAnalysis
    further: FurtherAnalyses
    between: HypothesisTest | None
    stem: str
    ran: list[Provenance] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.result.outcome.name

    def chapter(self) -> Chapter:
        opening = Paragraph(wording.without_estimate(self.result, self.analysed), "answer")
        with recording() as caught:
            body = self._placed([*self._forests(), *self._reports(), *self._origin()])
        cautions = [
            caution for caution in self._cautions(caught) if caution.text not in opening.text
        ]
        section = Section(self.name, [opening, *cautions, *body])
        return Chapter(section, missing_glyphs=_of_glyphs(caught), advice=self.advice)

    def _printed(self, words: Words) -> str:
        """Return what a message says to readers. If it also advises, the appendix gets it whole."""
        printed = for_readers(words)
        if printed != (whole := as_plan_keys(words).strip()):
            self.advice.append(whole)
        return printed

    def _cautions(self, caught: Iterable[Note]) -> list[Paragraph]:
        doubts = [
            note.message
            for note in (*self.analysed.analysis.record, *caught)
            if note.kind == "caution" and note.category is not NoGroupFitWarning
        ]
        notes = dict.fromkeys(map(self._printed, [*self.analysed.notes, *doubts]))
        return [Paragraph(note, "caution") for note in notes if note]

    def _placed(self, items: Iterable[Block | Provenance]) -> list[Block]:
        """Return the blocks under the outcome's name, with their figures drawn."""
        blocks: list[Block] = []
        for item in items:
            if isinstance(item, Provenance):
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

    def _origin(self) -> Iterator[Paragraph]:
        keys = self.result.outcome.keys
        if keys.analysis is None:
            return
        what = "a subtotal of analysis" if keys.subgroup else "analysis"
        said = f"This is {what} {keys.analysis} of the source."
        if self.between:
            said += f" Between its subgroups: {between_in_words(self.between)}."
        yield Paragraph(said, "footnote")

    def _reports(self) -> Iterator[WordyTable]:
        if (table := self.result.outcome.reports) is None:
            return
        study = table.known.get("labels") or next(iter(table.columns))
        shown = {"Study": study, "Subgroup": table.header("Subgroup"), "Result": revman.TEXT}
        if revman.TEXT not in table.columns:
            shown = {header: header for header in table.columns}
        columns = {name: table.words(header) for name, header in shown.items() if header}
        columns = {name: cells for name, cells in columns.items() if any(cells)}
        widths = tuple(4 if name == "Result" else 1 for name in columns)
        rows = [list(row) for row in zip(*columns.values(), strict=True)]
        yield WordyTable("What the studies report", list(columns), rows, widths)

    @property
    def _captions(self) -> tuple[str, ...] | None:
        captions = self.result.outcome.keys.captions
        return tuple(map(Caption, captions)) if captions else None

    def _forests(self) -> Iterator[Block]:
        """The forest plot of independent studies, and that of subgroups with rows of their own."""
        pooling = self.analysed.pooling
        if pooling is None or pooling.studies is None or len(pooling.studies.names) > MOST_STUDIES:
            return
        outcome = self.result.outcome
        subgroups = self.analysed.subgroups
        forest = Forest(
            pooling,
            pooling.studies,
            self.analysed.finding if outcome.has_total else None,
            subgroups,
            outcome.keys.subgroup_test != "off" or outcome.main.approach != "published",
            self._captions or pooling.request.favours or pooling.presentation.favours,
            self.result.judgements,
        )
        yield from forest.blocks("Forest plot", "forest")
        if subgroups and (together := subgroups.together) is not pooling and together.studies:
            forest = replace(forest, pooling=together, studies=together.studies, total=None)
            yield from forest.blocks(_OTHER_ROWS, "subgroups")


class _FitChapterWriter(_ChapterWriter):
    """Writes the chapter of an outcome that was pooled, or has a single study."""

    @property
    def pooling(self) -> PooledRows:
        assert self.analysed.pooling is not None
        return self.analysed.pooling

    def chapter(self) -> Chapter:
        request = self.analysed.analysis.request
        finished = self.analysed.analysis.fitted()
        context = ReportContext(
            Fit(finished.results),
            finished.coefficients,
            Draws(request.reps, request.seed),
            finished.posterior,
            prediction=self.result.outcome.main.approach != "published",
            spell=self._printed,
            means=finished.means,
            request=request,
            judgements=self.result.judgements,
            is_in_a_review=True,
        )

        def blocks(*parts: Callable[[ReportContext], Part]) -> list[Block]:
            return self._placed(item for part in parts for item in context.attempt(part))

        is_single = self.result.status == "single"
        with recording() as caught:
            first = blocks(self._answer)
            body = [*blocks(*self._body(context.fit)), *self._origin()]
            appendix = blocks(
                self._whole_fit, outline_of(context.fit).leave_one_out or self._leave_one_out
            )
            model = [Sentence("There was one study, so its own estimate is given, with a Wald CI.")]
            if not is_single or self.analysed.finding.parts:
                model = methods.estimation(context)
                model += [ran.sentence for ran in findings.prediction(context) if ran.sentence]
        return Chapter(
            Section(self.name, [*first, *self._cautions(caught), *body]),
            Section(f"Diagnostics: {self.name}", appendix) if appendix else None,
            model,
            [
                *Prose.of(context.fit).prior_assumptions(),
                *map(Sentence, context.fit.presentation.preparation),
                *(item.sentence for item in self.ran if item.sentence),
                *self._other_models(),
            ],
            missing_glyphs=_of_glyphs(caught),
            advice=self.advice,
            attachments={
                f"{self.stem}.{name}.csv": table for name, table in context.attachments.items()
            },
        )

    def _body(self, fit: Fit) -> list[Callable[[ReportContext], Part]]:
        if self.analysed.finding.parts or fit.family.review.summary:
            return [*outline_of(fit).body.values(), self._approaches, self._sensitivity]
        usual = (
            moderators.many_effects,
            moderators.means,
            moderators.each,
            findings.posterior,
            self._approaches,
            self._sensitivity,
        )
        return [self._forest, *usual, outline_of(fit).body["Funnel plot"]]

    def _other_models(self) -> list[Sentence]:
        """What the methods must say of a sensitivity analysis that is more than a usual fit."""
        return [
            sentence._replace(words=f"In “{name}”, {text.within_sentence(sentence.words)}")
            for name, check in self.further.sensitivity.items()
            if isinstance(check.finding, EffectSummary)
            for sentence in check.finding.assumptions
        ]

    def _is_in_the_summary(self, context: ReportContext) -> bool:
        """Return whether the summary of findings has all that the coefficients stand for."""
        return bool(self.analysed.finding.parts) and not context.fit.moderator_terms

    def _answer(self, context: ReportContext) -> Part:
        if self.analysed.finding.pooled is not None:
            yield Paragraph(wording.sentences(self.result, self.analysed), "answer")
        else:
            tests = answer.term_tests(context)
            yield Paragraph(outline_of(context.fit).opening(context, tests)[0], "answer")
            if not self._is_in_the_summary(context):
                yield from findings.coefficients(context)
            yield from findings.beside_estimates(context, tests)
        if (test := self.analysed.analysis.fitted().test) is not None:
            yield tables.tests_table({test.hypothesis: test})

    def _forest(self, context: ReportContext) -> Part:
        groups = self.analysed.analysis.groups
        if self.pooling.is_plain:
            yield from self._forests()
        elif moderators.forest_rows(context.fit) <= MOST_STUDIES:
            yield self._forest_of_fit("Forest plot", "forest", context.fit, context)
            if groups and groups.together:
                together = Fit(groups.together.results)
                yield self._forest_of_fit(_OTHER_ROWS, "subgroups", together, context)
        if groups and not isinstance(groups.test, Message):
            by = "" if groups.column.casefold().startswith("subgroup") else f" by {groups.column}"
            said = f"Subgroups{by} were fitted apart and compared {_how(groups)}."
            yield Provenance("", Sentence(said))

    def _forest_of_fit(
        self, description: str, name: str, fit: Fit, context: ReportContext
    ) -> Picture:
        by = fit.presentation.by
        judgements = self.result.judgements
        if judgements is not None and not _judges_any(judgements, fit):
            judgements = None
        figure = graphics.plot_forest(
            fit.results,
            by=False if by is not None and len(set(by)) < 2 else None,
            favours=self._captions,
            prediction=context.prediction,
            risk_of_bias=judgements,
            **vars(context.draws),
        )
        return Picture(description, figure, wide=True, name=name)

    def _approaches(self, context: ReportContext) -> Part:
        """Yield the table of approaches, unless one study makes them agree."""
        named = {
            text.sentence(name): analysis for name, analysis in self.further.approaches.items()
        }
        if self.further.approaches_differ and self.result.status == "pooled":
            yield findings_table("Under each approach", self.analysed.finding, named)
            yield from self._remarks(
                {k: v for k, v in named.items() if isinstance(v.finding, Message)}
            )

    def _sensitivity(self, context: ReportContext) -> Part:
        if others := self.further.sensitivity:
            main = self.analysed.finding
            yield findings_table(
                "Sensitivity analyses", main, {"Main analysis": FurtherAnalysis(main)}, others
            )
            yield from self._remarks(others)

    def _remarks(self, further: dict[str, FurtherAnalysis]) -> Iterator[Paragraph]:
        for name, check in further.items():
            said = [check.finding] if isinstance(check.finding, Message) else check.notes
            if printed := " ".join(filter(None, map(self._printed, said))):
                yield Paragraph(f"{name}: {printed}", "footnote")

    def _whole_fit(self, context: ReportContext) -> Part:
        contents = context.contents
        if self.further.usual:
            main = {"This review": FurtherAnalysis(self.analysed.finding)}
            title = "What the usual methods would have given"
            yield findings_table(title, self.analysed.finding, main, self.further.usual)
        if self.analysed.finding.pooled is None and self._is_in_the_summary(context):
            yield from findings.coefficients(context)
        # Without one pooled effect, the body has these.
        if self.analysed.finding.pooled is not None:
            yield from contents.others
            notes = (note for note in contents.notes if note not in self.analysed.notes)
            yield from (Paragraph(as_plan_keys(note), "footnote") for note in notes)

    def _leave_one_out(self, context: ReportContext) -> Part:
        trials = self.pooling.trial_of_each_row
        if "subsets" not in context.fit.family.abilities:
            return
        if len(StudyRows.of(context.fit).units(trials).names) < 3:
            return
        frame, _ = checks.without_each(context, trials)
        title = f"Without each {StudyRows.of(context.fit).unit}"
        yield tables.refits_table(context.fit, title, frame, as_in_text=True)
        yield from tables.failures(frame)


def _of_glyphs(caught: list[Note]) -> list[Note]:
    return [note for note in caught if note.category is MissingGlyphWarning]


def _how(groups: Groups) -> str:
    """Return how subgroups were compared, for the methods."""
    if groups.how == AVERAGED:
        return (
            "by Cochran's Q test, whose p-value was averaged over each subgroup's τ as its "
            "interval was. That is remeta's own extension"
        )
    return groups.how or "by a Wald test"


def _judges_any(judgements: pd.DataFrame, fit: Fit) -> bool:
    return bool(of_studies(judgements, fit.results.labels).fillna("").to_numpy().any())
