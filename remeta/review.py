"""A whole review: ``remeta.run_review``."""

from __future__ import annotations

import os
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ._version import __version__
from .analysis.outcome import Fitted, OutcomeResult, run_outcome
from .analysis.plans.check import checked
from .analysis.plans.keys import as_plan_keys
from .analysis.plans.plan import Plan
from .analysis.plans.source import PlanSource, draft_of
from .analysis.plans.toml import as_toml
from .analysis.run import NoGroupFitWarning
from .batch.parallel import run_tasks
from .exceptions import DataWarning, InferenceWarning, RemetaWarning, message_of, warn
from .inputs.types import FilePath
from .messages import Message
from .report.document import Document, Picture
from .report.formats import as_csv, as_json
from .report.review.compose import compose
from .report.review.folder import PLAN, RESULTS, Folder, digest, file_stem
from .report.review.outcome import chapter_of
from .report.review.summary import findings_frame, overview
from .report.writers import check_installed, written
from .results.base import MetaRegressionResults

_ABOUT_THE_PLAN = (
    f"The plan that remeta {__version__} ran. Edit it, and run it with remeta review.",
    "Where it names no penalty or method, an outcome has REML with integrated limits,",
    "and the exact model has its profile limits.",
)


@dataclass(frozen=True, repr=False)
class Review:
    """What `run_review` returns.

    Attributes
    ----------
    results : dict
        The fit of each outcome by its name, as `fit_file` returns it. One that failed has none.
    findings : DataFrame
        A row for each outcome, on the natural scale, with risks as proportions.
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
        tasks = [
            (own, f"{number:02}-{file_stem(own.outcome.name)}")
            for number, own in enumerate(self._outcomes, 1)
        ]
        chapters = list(
            run_tasks(chapter_of, tasks, len(tasks), self._n_jobs, self._progress, "chapter")
        )
        for own, chapter in zip(self._outcomes, chapters, strict=True):
            if chapter.failure:
                self.failures[own.outcome.name] = chapter.failure
                warn(f"{own.outcome.name}: {chapter.failure}")
        document = compose(self._plan, self._outcomes, chapters)
        files = {
            "report.html": written(document, ".html"),
            "report.docx": written(document, ".docx"),
            "findings.csv": as_csv(self.findings).encode(errors="replace"),
            **_figures(document),
        }
        if not target.holds_source:
            comments = [*_ABOUT_THE_PLAN, *self._plan.notes]
            text = as_toml(self._plan.written, Path(os.path.realpath(target.path)), comments)
            files[PLAN] = text.encode(errors="replace")
        digests = {name: own for name, own in target.earlier.items() if name == PLAN}
        digests |= {name: digest(content) for name, content in files.items()}
        files[RESULTS] = as_json(self._entries(digests)).encode()
        target.replace(files)
        return target.path

    def _entries(self, digests: dict[str, str]) -> dict[str, object]:
        def analysis(own: OutcomeResult) -> dict[str, object]:
            if isinstance(own.fitted, Message):
                return {"status": as_plan_keys(own.fitted)}
            return own.fitted.analysis.to_dict(as_plan_keys)

        return {
            "title": self._plan.title,
            "outcomes": {own.outcome.name: analysis(own) for own in self._outcomes},
            "sensitivity": {
                own.outcome.name: {
                    name: check.entries() for name, check in own.fitted.sensitivity.items()
                }
                for own in self._outcomes
                if isinstance(own.fitted, Fitted)
            },
            "failures": self.failures,
            "remeta": {"version": __version__, "files": digests},
        }

    def __repr__(self) -> str:
        return f"{self._plan.title}\n\n{overview(self._outcomes).as_text()}"


def _figures(document: Document) -> dict[str, bytes]:
    blocks = (block for section in document.whole for block in section.walk())
    stems: list[str] = []
    files = {}
    for picture in (block for block in blocks if isinstance(block, Picture)):
        stems.append(file_stem(picture.name, stems, longest=90))
        drawing = picture.drawing("png", "pdf")
        files[f"figures/{stems[-1]}.png"] = drawing.files["png"]
        files[f"figures/{stems[-1]}.pdf"] = drawing.files["pdf"]
    return files


def open_folder(folder: FilePath, plan: Plan) -> Folder:
    """Refuse what would stop the files from being written."""
    check_installed(".html")
    check_installed(".docx")
    return Folder(Path(folder).expanduser(), plan.source)


def run_review(plan: PlanSource, *, n_jobs: int | None = 1, progress: bool | None = None) -> Review:
    """Run every outcome of a review.

    All that is misspelt in a plan is refused at once, before anything is fitted. An outcome that
    then fails gives a warning, and the others go on. A ``formula`` in a plan is Python code: run
    only plans that you trust. Nothing in a workbook or an export is evaluated.

    Parameters
    ----------
    plan : path or dict
        A plan in TOML, or the same as a dict; a RevMan export; or a workbook from
        ``remeta template``. The paths in a dict start at the working directory.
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
    0.74
    """
    return run_plan(checked(draft_of(plan)), n_jobs, progress)


def run_plan(plan: Plan, n_jobs: int | None, progress: bool | None) -> Review:
    """The same, for a plan that has been checked."""
    risk = plan.risk_of_bias
    tasks = [(own, risk and risk.for_outcome(own.name)) for own in plan.outcomes]
    outcomes: list[OutcomeResult] = list(
        run_tasks(run_outcome, tasks, len(tasks), n_jobs, progress, "outcome")
    )
    for note in [*plan.notes, *(risk.notes if risk else ())]:
        warn(note, DataWarning)
    results = {}
    failures = {}
    for own in outcomes:
        name = own.outcome.name
        _give_warnings(own)
        if own.failures:
            failures[name] = " ".join(map(as_plan_keys, own.failures))
        if isinstance(own.fitted, Fitted):
            results[name] = own.fitted.analysis.fitted().results
            results[name].analysis = own.fitted.analysis
    return Review(results, findings_frame(outcomes), failures, plan, outcomes, n_jobs, progress)


def _give_warnings(result: OutcomeResult) -> None:
    name = result.outcome.name
    fitted = result.fitted
    for warning in fitted.analysis.warnings if isinstance(fitted, Fitted) else ():
        if not isinstance(warning, NoGroupFitWarning):
            category = type(warning) if isinstance(warning, RemetaWarning) else InferenceWarning
            warn(
                f"{name}: {as_plan_keys(message_of(warning))}",
                category,
                getattr(warning, "kind", "caution"),
            )
    for note in [*(fitted.notes if isinstance(fitted, Fitted) else ()), *result.failures]:
        warn(f"{name}: {as_plan_keys(note)}")
