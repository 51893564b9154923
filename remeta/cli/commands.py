"""The commands. Each returns what to print and the files to write. A review writes its own."""

from __future__ import annotations

import sys
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from .. import datasets as bundled
from ..analysis.outputs import files_of, files_without_a_fit
from ..analysis.run import analyse, fit_only
from ..diagnostics import compare_methods
from ..document.formats import as_csv, as_json
from ..exceptions import DataError, PartialError, listing
from ..messages import Message
from ..progress import working
from ..record import Note, recording
from ..report import tables
from ..request import Request
from ..results import text
from ..results.summary import Summary
from ..simulation import calibrate as simulate
from .command import Command
from .flags import as_flags

_FEW_STUDIES = 5
_MOST_WARNINGS = 10
_KINDS = {
    "caution": "to be read with the results",
    "dropped": "on rows left out",
    "converted": "on data converted",
    "guessed": "on what was assumed",
}


@dataclass(frozen=True)
class Output:
    """What a command produced."""

    printed: str
    files: dict[str, bytes] = field(default_factory=dict)
    notes: tuple[Note, ...] = ()
    # What was asked for and could not be done, although the rest was.
    failure: str = ""
    written: str = ""
    # What else the user might try.
    hint: str = ""


def fit(command: Command) -> Output:
    """Run ``remeta fit``."""
    _refuse_idle_options(command.request)
    try:
        analysis = analyse(command.argument, command.request)
    except PartialError as error:
        if not (files := files_without_a_fit(error, command.request)):
            raise
        return Output("", files, failure=as_flags(error.message))
    if command.options.format == "json":
        printed = as_json(analysis.to_dict(as_flags))
    elif command.options.format == "csv":
        printed = as_csv(analysis.to_frame(as_flags))
    else:
        printed = analysis.as_text(as_flags)
    return Output(printed, files_of(analysis, as_flags, command.line), analysis.record)


def _refuse_idle_options(request: Request) -> None:
    """Refuse options for plots and reports when the command asks for neither."""
    if request.prediction and not (request.forest or request.report):
        raise DataError("--prediction goes with --forest or --report.")
    names_arms = request.arms and not request.measure
    if not (request.plots or request.report) and (names_arms or request.favours or request.order):
        raise DataError("--arms, --favours and --order go with a plot or --report.")
    if request.coverage_reps is not None and not request.report:
        raise DataError("--coverage-reps goes with --report.")
    if request.title and not (request.plots or request.report):
        raise DataError("--title goes with a plot or --report.")


def review(command: Command) -> Output:
    """Run ``remeta review``."""
    from ..review.plans.check import checked
    from ..review.plans.source import draft_of
    from ..review.run import open_folder, run_plan

    source = Path(command.argument)
    if command.argument == "example" and not source.is_file():
        source = bundled.example_review()
    with working("the review"):
        plan = checked(draft_of(source), command.options.approach)
        open_folder(command.options.out, plan)
        with recording() as caught, working("fitting"):
            done = run_plan(plan, command.options.jobs, progress=False)
        with recording() as of_writing, working("writing"):
            folder = done.write(command.options.out)
    failure = ""
    if done.failures:
        failure = (
            f"The review is not complete: the report says what failed in {listing(done.failures)}."
        )
    return Output(
        f"{done}\n",
        notes=(*_in_brief(caught, plan.notes, done.failures), *of_writing),
        hint="" if plan.states_approach else _other_approach(done.findings),
        failure=failure,
        written=f"{folder / 'report.html'}, with report.docx, the figures and the plan beside it",
    )


def _other_approach(findings: pd.DataFrame) -> str:
    few = (findings["status"] == "pooled") & (findings["studies"] < _FEW_STUDIES)
    if not (count := findings["outcome"][few & (findings["approach"] == "reference")].nunique()):
        return ""
    return (
        f"{text.count(count, 'outcome pools', 'outcomes pool')} under five studies, which say "
        "little of the heterogeneity, so the intervals are wide. For medical trials, --approach "
        "empirical takes it from published reviews. State an approach to end this note."
    )


def _in_brief(caught: list[Note], notes: list[str], failures: dict[str, str]) -> list[Note]:
    """Return a few notes as they are; of many, those on the source, some failures and a count."""
    if len(caught) <= _MOST_WARNINGS:
        return caught
    kinds = Counter(note.kind for note in caught)
    count = (
        f"There are {len(caught):,} warnings and notes "
        f"({', '.join(f'{number:,} {_KINDS[kind]}' for kind, number in kinds.most_common())}). "
        "The report has each beside its outcome, or in its appendix."
    )
    failed = [f"{name}: {reason}" for name, reason in failures.items()]
    return [Note(Message(words)) for words in (*notes[:2], *failed[:5], count)]


def template(command: Command) -> Output:
    """Run ``remeta template``."""
    from ..review.plans.template import template as workbook

    path = Path(command.argument).expanduser()
    if path.suffix.lower() != ".xlsx":
        raise DataError(f"The template needs a name that ends in .xlsx, not {command.argument!r}.")
    if path.exists():
        raise DataError(
            f"{path} exists, and may hold your data. Choose another name, or remove it."
        )
    return Output("", {command.argument: workbook()})


def compare(command: Command) -> Output:
    """Run ``remeta compare``."""
    request = command.request
    results = fit_only(command.argument, request)
    scale = results.effect_scale.for_coefficients(results.exog)
    frame = compare_methods(
        results,
        request.test,
        alpha=request.alpha,
        alternative=request.alternative,
        transform=scale.transform,
        reps=request.reps,
        seed=request.seed,
    )
    notes = ["Estimates and intervals are exponentiated."] if request.exp else []
    if results.effect_scale.natural:
        name = scale.name if scale.transform else "model"
        notes.append(f"Estimates and intervals are on the scale of the {name}.")
    return _table(frame, command, Summary([tables.comparison_table(frame, request.alpha)], notes))


def calibrate(command: Command) -> Output:
    """Run ``remeta calibrate``."""
    request = command.request
    frame = simulate(
        fit_only(command.argument, request),
        10_000 if request.reps is None else request.reps,
        request.seed,
        coefficient=command.options.coefficient,
        alpha=request.alpha,
        n_jobs=command.options.jobs,
        progress=None if sys.stderr.isatty() else False,
    )
    return _table(
        frame, command, Summary(tables.coverage_tables(frame), [tables.coverage_note(frame)])
    )


def _table(frame: pd.DataFrame, command: Command, summary: Summary) -> Output:
    if command.options.format == "json":
        return Output(
            as_json({**frame.attrs, "seed": command.request.seed, "rows": frame.to_dict("records")})
        )
    return Output(as_csv(frame) if command.options.format == "csv" else f"{summary}\n")


def datasets(command: Command) -> Output:
    """Run ``remeta datasets``."""
    if command.argument:
        return Output(as_csv(bundled.load(command.argument)))
    return Output("\n".join(f"{name}\n{bundled.describe(name)}\n" for name in bundled.names()))
