"""The whole way from a file and a request to a finished analysis."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ..diagnostics.subsets import check_groups, subgroups
from ..exceptions import DataError, InferenceWarning, collected_warnings, message_of, warn
from ..inputs.columns import refuse
from ..messages import Message, Option, as_keywords
from ..progress import counted, working
from ..reading import revman
from ..results.base import MetaRegressionResults
from ..results.hypotheses import HypothesisTest
from ..results.views.view import view
from . import record
from .checks import check_outputs, check_request
from .empirical import refuse_idle_types
from .finished import Analysis, Groups
from .finished_fit import FinishedFit
from .request import Request
from .routes import route_of
from .sheet import Sheet, Source, find_table_in, with_other_columns


class NoGroupFitWarning(InferenceWarning):
    """A group cannot be fitted by itself."""


def analyse(source: Source, request: Request, other_columns: bool = False) -> Analysis:
    """Read, fit and test. The warnings are in the analysis, for the front end to give.

    With `other_columns`, the results also hold the columns that the request does not name.
    """
    with collected_warnings() as caught, working("fitting"):
        check_request(request)
        refuse_idle_types(request)
        check_outputs(request, source)
        with working("reading"):
            sheet = route_of(request).read(find_table_in(source, request), request)
        if other_columns:
            sheet = with_other_columns(sheet, request)
        overall: FinishedFit | Message
        if request.by is None:
            overall = _finish(sheet, request)
            groups = None
        else:
            overall, groups = fit_by_group(sheet, request)
    name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    return with_record(Analysis(request, name, overall, groups), caught)


def with_record(analysis: Analysis, caught: Iterable[Warning]) -> Analysis:
    """Return the analysis with its warnings, which its overall fit then carries too."""
    said = record.once(caught)
    if isinstance(analysis.overall, FinishedFit):
        model = analysis.overall.results.model
        notes = tuple(as_keywords(message_of(warning)) for warning in said)
        model._presentation = replace(model._presentation, record=notes)
    return replace(analysis, warnings=said)


def fit_only(source: Source, request: Request) -> MetaRegressionResults:
    """The results alone, for a command that does something else with them."""
    check_request(request)
    refuse_idle_types(request)
    with working("fitting"):
        route = route_of(request)
        return route.fit(route.read(find_table_in(source, request), request), request)


def _finish(sheet: Sheet, request: Request) -> FinishedFit:
    return FinishedFit.of(route_of(request).fit(sheet, request), request)


def _attempt(sheet: Sheet, request: Request) -> FinishedFit | Message:
    try:
        return _finish(sheet, request)
    except DataError as error:
        return error.message


def fit_by_group(sheet: Sheet, request: Request) -> tuple[FinishedFit | Message, Groups]:
    """Return the overall fit, and one for each group. What cannot be fitted gets its reason."""
    in_groups = applicable_rows(sheet, subgroups=True)
    whole = applicable_rows(sheet, subgroups=False)
    by = group_of_each_row(in_groups)
    with collected_warnings() as of_groups, working("fitting"):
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
            warn("The overall fit leaves out the groups that have no fit.", kind="dropped")
    for warning in of_groups:
        # The overall fit has listed what was done to the same rows.
        if (
            getattr(warning, "kind", "caution") == "caution"
            or not same_rows
            or isinstance(overall, Message)
        ):
            warnings.warn(warning, stacklevel=2)
    grouped = overall
    if not same_rows:
        with collected_warnings():
            grouped = _attempt(in_groups, request)
    test = grouped if isinstance(grouped, Message) else _between(grouped.results)
    return overall, Groups(
        str(by.name), fits, test, None if same_rows or isinstance(grouped, Message) else grouped
    )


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
) -> dict[Hashable, FinishedFit | Message]:
    return {
        level: _attempt(sheet.take((by == level).to_numpy()), request)
        for level in counted(by.unique().tolist(), "group")
    }


def _between(results: MetaRegressionResults) -> HypothesisTest | Message:
    shown = view(results, "subgroups").presentation
    by = shown.by
    if by is None:
        return Message("There is no test. Make that column a moderator, and test it.")
    try:
        return subgroups(
            results, by, method="integrated" if shown.method == "integrated" else "wald"
        ).attrs["test"]
    except DataError as error:
        return Message("There is no test. ", error.message)
