"""A whole review: ``remeta.run_review``."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TypeVar

import pandas as pd

from .._version import __version__
from ..analysis.run import NoGroupFitWarning
from ..batch.parallel import run_tasks
from ..choices import Approach
from ..document.blocks import Document, Picture
from ..document.formats import as_csv
from ..document.writers import check_installed, written
from ..exceptions import DataWarning
from ..inputs.types import FilePath
from ..messages import Message
from ..progress import counted
from ..record import Record, add_notes, warn
from ..results.base import MetaRegressionResults
from ..results.hypotheses import HypothesisTest
from .outcomes.checks import FurtherAnalyses, checks_of
from .outcomes.result import OutcomeAnalysis, OutcomeResult
from .outcomes.run import run_outcome
from .outcomes.subtotals_only import published_subgroup_tests
from .plans.check import checked
from .plans.keys import as_plan_keys
from .plans.plan import Plan
from .plans.source import PlanSource, draft_of
from .plans.toml import as_toml
from .report.compose import compose, for_word
from .report.folder import PLAN, RESULTS, Folder, digest, file_stem, sealed
from .report.outcome import Chapter, chapter_of
from .report.summary import approaches_frame, findings_frame, overview

Part = TypeVar("Part")
_ABOUT_THE_PLAN = (
    f"The plan that remeta {__version__} ran. Edit it, and run it with remeta review.",
    "Under the reference approach, an outcome that names no penalty or method has REML with",
    "integrated intervals, and the exact model has its profile-likelihood intervals.",
    "Under the empirical approach it has the empirical prior, and sparse counts a model of counts.",
    "Under the published approach, it has the options in its own table called published.",
)


@dataclass(frozen=True)
class _Workers:
    """Does a piece of work for each outcome, and shows how far it has come."""

    n_jobs: int | None
    progress: bool | None

    def each(
        self, work: Callable[..., Part], tasks: list[tuple[object, ...]], unit: str
    ) -> list[Part]:
        parts = run_tasks(work, tasks, len(tasks), self.n_jobs, self.progress, unit)
        return [part for _, part in zip(counted(tasks, unit), parts, strict=True)]


@dataclass(frozen=True, repr=False)
class Review:
    """A review that has been run: its findings, its fits, and a way to write its report.

    Attributes
    ----------
    results : dict
        The fit of each outcome by its name, as `fit_file` returns it. Only those whose
        status is ``"pooled"`` or ``"single"`` have one.
    findings : DataFrame
        A row for each outcome, on the natural scale, with risks as proportions. Its ``status`` is
        ``"pooled"``, ``"single"``, ``"not pooled"``, ``"not estimable"``, ``"not reported"`` or
        ``"failed"``.
    failures : dict
        For an outcome that failed, or one of whose sensitivity analyses did, the reason.
    """

    results: dict[str, MetaRegressionResults]
    findings: pd.DataFrame
    failures: dict[str, str]
    _plan: Plan
    _outcomes: list[OutcomeResult]
    _n_jobs: int | None
    _progress: bool | None

    @property
    def _workers(self) -> _Workers:
        return _Workers(self._n_jobs, self._progress)

    @cached_property
    def approaches(self) -> pd.DataFrame:
        """Each outcome's estimate and limits under each approach that applies to it."""
        return approaches_frame(self._outcomes, self._further)

    @cached_property
    def _further(self) -> list[FurtherAnalyses]:
        """The further analyses of each outcome, which wait until wanted because they are slow."""
        return self._workers.each(checks_of, [(result,) for result in self._outcomes], "check")

    @cached_property
    def _subgroup_tests(self) -> dict[str, HypothesisTest]:
        return published_subgroup_tests(self._outcomes)

    def write(self, folder: FilePath) -> Path:
        """Write the report as HTML and for Word, with its figures, its numbers and its plan.

        An earlier review in the folder is replaced, all at once. A file of it that you have
        edited is kept under another name, and no other file is touched.

        Parameters
        ----------
        folder : path
            It is made if it does not exist.

        Returns
        -------
        Path
        """
        target = open_folder(folder, self._plan)
        chapters = self._chapters()
        document = compose(self._plan, self._outcomes, self._further, chapters)
        # Without its byte-order mark, Excel would misread the accents of a CSV file.
        files = {
            "report.html": written(document, ".html"),
            "report.docx": written(for_word(document, chapters), ".docx"),
            "findings.csv": as_csv(self.findings).encode("utf-8-sig", "replace"),
            "approaches.csv": as_csv(self.approaches).encode("utf-8-sig", "replace"),
            **_figures(document),
            **{
                name: as_csv(table).encode(errors="replace")
                for chapter in chapters
                for name, table in chapter.attachments.items()
            },
        }
        if not target.holds_source:
            comments = [*_ABOUT_THE_PLAN, *self._plan.notes]
            text = as_toml(self._plan.written, Path(os.path.realpath(target.path)), comments)
            files[PLAN] = text.encode(errors="replace")
        digests = {PLAN: target.earlier[PLAN][-1]} if PLAN in target.earlier else {}
        digests |= {name: digest(content) for name, content in files.items()}
        files[RESULTS] = sealed(self._entries(), __version__, digests)
        target.replace(files)
        return target.path

    def _chapters(self) -> list[Chapter]:
        tasks: list[tuple[object, ...]] = [
            (
                result,
                further,
                self._subgroup_tests.get(result.outcome.keys.analysis or ""),
                f"{number:02}-{file_stem(result.outcome.name)}",
            )
            for number, (result, further) in enumerate(
                zip(self._outcomes, self._further, strict=True), 1
            )
        ]
        chapters = self._workers.each(chapter_of, tasks, "chapter")
        for result, chapter in zip(self._outcomes, chapters, strict=True):
            if chapter.failure:
                self.failures[result.outcome.name] = chapter.failure
                warn(f"{result.outcome.name}: {chapter.failure}")
        add_notes(Record(note for chapter in chapters for note in chapter.missing_glyphs))
        return chapters

    def _entries(self) -> dict[str, object]:
        return {
            "title": self._plan.title,
            "outcomes": {result.outcome.name: _entries_of(result) for result in self._outcomes},
            "sensitivity": {
                result.outcome.name: {
                    name: check.entries() for name, check in further.sensitivity.items()
                }
                for result, further in zip(self._outcomes, self._further, strict=True)
                if isinstance(result.analysed, OutcomeAnalysis)
            },
            "subgroup_tests": {
                number: asdict(test) for number, test in self._subgroup_tests.items()
            },
            "notes": self._plan.all_notes,
            "failures": self.failures,
        }

    def __repr__(self) -> str:
        return f"{self._plan.title}\n\n{overview(self._outcomes).as_text()}"


def _entries_of(result: OutcomeResult) -> dict[str, object]:
    """Return what ``remeta fit`` would give as JSON; or else why the outcome has no fit."""
    if isinstance(analysed := result.analysed, Message):
        return {"status": as_plan_keys(analysed)}
    if analysed.finding.has_fit:
        return analysed.analysis.to_dict(as_plan_keys)
    return {
        "status": result.status,
        "studies": analysed.finding.studies,
        "participants": result.participants,
        "record": result.record.as_json(as_plan_keys),
    }


def _figures(document: Document) -> dict[str, bytes]:
    blocks = (block for section in document.whole for block in section.walk())
    stems: set[str] = set()
    files = {}
    for picture in (block for block in blocks if isinstance(block, Picture)):
        stems.add(stem := file_stem(picture.name, stems, longest=90))
        drawing = picture.drawing("png", "pdf")
        files[f"figures/{stem}.png"] = drawing.files["png"]
        files[f"figures/{stem}.pdf"] = drawing.files["pdf"]
    return files


def open_folder(folder: FilePath, plan: Plan) -> Folder:
    """Refuse what would stop the files from being written."""
    check_installed(".html")
    check_installed(".docx")
    return Folder(Path(folder).expanduser(), plan.source)


def run_review(
    plan: PlanSource,
    *,
    approach: Approach | None = None,
    n_jobs: int | None = 1,
    progress: bool | None = None,
) -> Review:
    """Run every outcome of a review.

    All that is misspelt in a plan is refused at once, before anything is fitted. An outcome that
    then fails gives a warning, and the others go on. A ``formula`` in a plan is Python code: run
    only plans that you trust. Nothing in a workbook or an export is evaluated.

    Parameters
    ----------
    plan : path or dict
        A plan in TOML, or the same as a dict; a workbook from ``remeta template``; or what Cochrane
        hands out: an ``.rm5`` file, a data package as a zip or a folder, or a RevMan export. The
        paths in a dict start at the working directory.
    approach : {"published", "empirical", "reference"}, optional
        How the outcomes are pooled: as their authors did; or with limits that are integrated over
        tau, under a prior from published medical reviews or under the reference prior. By
        default the plan's; ``"published"`` for an ``.rm5`` file or a data package; and else
        ``"reference"``. An outcome's own keys outrank it.
    n_jobs : int
        Worker processes, here and in `Review.write`; -1 for all cores. The numbers are the same.
    progress : bool, optional
        Whether to show a bar. By default it appears after three seconds.

    Returns
    -------
    Review

    Examples
    --------
    >>> import remeta, warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore")
    ...     review = remeta.run_review(remeta.datasets.example_review())
    >>> review.findings.set_index("outcome").loc["Pneumonia", "estimate"].round(2).item()
    0.75
    """
    return run_plan(checked(draft_of(plan), approach), n_jobs, progress)


def run_plan(plan: Plan, n_jobs: int | None, progress: bool | None) -> Review:
    """Run every outcome of a plan that has been checked."""
    risk = plan.risk_of_bias
    tasks: list[tuple[object, ...]] = [
        (outcome, risk and risk.for_outcome(outcome.whole or outcome.name))
        for outcome in plan.outcomes
    ]
    outcomes = _Workers(n_jobs, progress).each(run_outcome, tasks, "outcome")
    for note in plan.all_notes:
        warn(note, DataWarning)
    results = {}
    failures = {}
    for result in outcomes:
        name = result.outcome.name
        _give_warnings(result)
        if result.failures:
            failures[name] = " ".join(map(as_plan_keys, result.failures))
        if isinstance(analysed := result.analysed, OutcomeAnalysis) and analysed.finding.has_fit:
            results[name] = analysed.analysis.fitted().results
            results[name].analysis = analysed.analysis
    return Review(results, findings_frame(outcomes), failures, plan, outcomes, n_jobs, progress)


def _give_warnings(result: OutcomeResult) -> None:
    name = result.outcome.name
    analysed = result.analysed
    add_notes(
        replace(note, message=Message(f"{name}: {as_plan_keys(note.message)}"))
        for note in result.record
        if note.category is not NoGroupFitWarning
    )
    for note in [
        *(analysed.notes if isinstance(analysed, OutcomeAnalysis) else ()),
        *result.failures,
    ]:
        warn(f"{name}: {as_plan_keys(note)}")
