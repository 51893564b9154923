"""The whole way from a file and a request to a finished analysis."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..choices import MethodName
from ..diagnostics.subsets import AVERAGED, check_groups, subgroups
from ..exceptions import DataError, InferenceWarning, whole_lists
from ..inputs.columns import refuse
from ..messages import Message, Option, advice, as_keywords
from ..progress import counted, working
from ..reading import revman
from ..record import Note, Record, add_notes, recording, warn
from ..request import Request
from ..results.base import MetaRegressionResults
from ..results.hypotheses import HypothesisTest
from ..results.protocols.fit import Fit
from ..sheets import routes
from ..sheets.empirical import refuse_idle_types
from ..sheets.sheet import Sheet, Source, find_table_in, with_other_columns
from .checks import check_outputs, check_request
from .finished import Analysis, Groups
from .finished_fit import FitWithInference


class NoGroupFitWarning(InferenceWarning):
    """A group cannot be fitted by itself."""


def analyse(source: Source, request: Request, other_columns: bool = False) -> Analysis:
    """Read, fit and test. The record is in the analysis, for the front end to show.

    With `other_columns`, the results also hold the columns that the request does not name.
    """
    with recording() as caught, working("fitting"), whole_lists(bool(request.report)):
        check_request(request)
        refuse_idle_types(request)
        check_outputs(request, source)
        with working("reading"):
            sheet = routes.read(find_table_in(source, request), request)
        if other_columns:
            sheet = with_other_columns(sheet, request)
        overall: FitWithInference | Message
        if request.by is None:
            overall = _finish(sheet, request)
            groups = None
        else:
            overall, groups = fit_by_group(sheet, request)
    name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    return with_record(Analysis(request, name, overall, groups), caught)


def with_record(analysis: Analysis, notes: Iterable[Note]) -> Analysis:
    """Return the analysis with its record, which its overall fit then carries too."""
    whole = Record(notes)
    if isinstance(analysis.overall, FitWithInference):
        model = analysis.overall.results.model
        said = tuple(map(as_keywords, whole.messages))
        model._presentation = replace(model._presentation, record=said)
    return replace(analysis, record=whole, warnings=tuple(note.as_warning() for note in whole))


def fit_only(source: Source, request: Request) -> MetaRegressionResults:
    """Read and fit, without the tests and intervals that `analyse` adds."""
    check_request(request)
    refuse_idle_types(request)
    with working("fitting"):
        return routes.fit(routes.read(find_table_in(source, request), request), request)


def _finish(sheet: Sheet, request: Request) -> FitWithInference:
    return FitWithInference.of(routes.fit(sheet, request), request)


def _attempt(sheet: Sheet, request: Request) -> FitWithInference | Message:
    try:
        return _finish(sheet, request)
    except DataError as error:
        return error.message


def fit_by_group(sheet: Sheet, request: Request) -> tuple[FitWithInference | Message, Groups]:
    """Return the overall fit, and one for each group. What cannot be fitted gets its reason."""
    in_groups = applicable_rows(sheet, subgroups=True)
    whole = applicable_rows(sheet, subgroups=False)
    by = group_of_each_row(in_groups)
    with recording() as of_groups, working("fitting"):
        fits = _each_group(in_groups.without("by"), by, request)
    reasons = {level: fit for level, fit in fits.items() if isinstance(fit, Message)}
    for level, reason in reasons.items():
        warn(Message(f"There is no fit for {by.name} = {level}. ", reason), NoGroupFitWarning)
    same_rows = np.array_equal(whole.table.rows, in_groups.table.rows)
    overall = _attempt(whole if same_rows else whole.without("by"), request)
    if isinstance(overall, Message) and len(reasons) == len(fits):
        raise DataError(f"No group of {by.name!r} can be fitted. ", next(iter(reasons.values())))
    if isinstance(overall, Message) and reasons and same_rows:
        overall = _attempt(whole.take(~by.isin(list(reasons)).to_numpy()), request)
        if not isinstance(overall, Message):
            said = Message("The overall fit leaves out the groups that have no fit.")
            add_notes([Note(said, kind="dropped")])
    # The overall fit has listed what was done to the same rows.
    is_listed = same_rows and not isinstance(overall, Message)
    add_notes(note for note in of_groups if note.kind == "caution" or not is_listed)
    grouped = overall
    if not same_rows:
        with recording():
            grouped = _attempt(in_groups, request)
    if isinstance(grouped, Message):
        return overall, Groups(str(by.name), fits, grouped)
    is_averaged = request.method == "integrated"
    test = _between(grouped.results, "integrated" if is_averaged else "wald")
    together = None if same_rows else grouped
    return overall, Groups(str(by.name), fits, test, together, AVERAGED if is_averaged else "")


def group_of_each_row(sheet: Sheet) -> pd.Series:
    """Return the column of the option ``by``, or refuse it if a row has no group."""
    by = sheet.columns["by"]
    with sheet.advising():
        problem = Message(f"{by.name!r} (for ", Option("by"), ") is missing")
        refuse(by.isna().to_numpy(), by.index, problem, "Fill in those cells.")
    check_groups(by.nunique(), Message(f"{by.name!r} (for ", Option("by"), ")"))
    return by


def applicable_rows(sheet: Sheet, subgroups: bool) -> Sheet:
    """Return the rows that an export has for its `subgroups`, or else for its overall estimate."""
    if not revman.names_subgroups(sheet.table, sheet.headers.get("by")):
        return sheet
    if (applies := revman.applies_to(sheet.table, subgroups)).all():
        return sheet
    revman.record_unused(sheet.table, ~applies, subgroups)
    return sheet.take(applies)


def _each_group(
    sheet: Sheet, by: pd.Series, request: Request
) -> dict[Hashable, FitWithInference | Message]:
    return {
        level: _attempt(sheet.take((by == level).to_numpy()), request)
        for level in counted(by.unique().tolist(), "group")
    }


def _between(results: MetaRegressionResults, method: MethodName) -> HypothesisTest | Message:
    by = Fit(results).presentation.by
    if by is None:
        return Message("There is no test.", advice(" Make that column a moderator, and test it."))
    try:
        return subgroups(results, by, method=method).attrs["test"]
    except DataError as error:
        return Message("There is no test. ", error.message)
