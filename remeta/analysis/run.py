"""The whole way from a file and a request to a finished analysis."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable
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
from .finished import Analysis, Groups
from .finished_fit import FinishedFit
from .request import Request
from .routes import route_of
from .sheet import Sheet, Source, with_other_columns


class NoGroupFitWarning(InferenceWarning):
    """A group cannot be fitted by itself."""


def analyse(source: Source, request: Request, other_columns: bool = False) -> Analysis:
    """Read, fit and test. The warnings are in the analysis, for the front end to give.

    With `other_columns`, the results also hold the columns that the request does not name.
    """
    with collected_warnings() as caught, working("fitting"):
        check_request(request)
        check_outputs(request, source)
        with working("reading"):
            sheet = route_of(request).read(source, request)
        if other_columns:
            sheet = with_other_columns(sheet, request)
        overall: FinishedFit | Message
        if request.by is None:
            overall = _finish(sheet, request)
            groups = None
        else:
            overall, groups = _by_group(sheet, request)
    name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    said = record.once(caught)
    if isinstance(overall, FinishedFit):
        model = overall.results.model
        notes = tuple(as_keywords(message_of(warning)) for warning in said)
        model._presentation = replace(model._presentation, record=notes)
    return Analysis(request, name, overall, groups, said)


def fit_only(source: Source, request: Request) -> MetaRegressionResults:
    """The results alone, for a command that does something else with them."""
    check_request(request)
    with working("fitting"):
        route = route_of(request)
        return route.fit(route.read(source, request), request)


def _finish(sheet: Sheet, request: Request) -> FinishedFit:
    return FinishedFit.of(route_of(request).fit(sheet, request), request)


def _attempt(sheet: Sheet, request: Request) -> FinishedFit | Message:
    try:
        return _finish(sheet, request)
    except DataError as error:
        return error.message


def _by_group(sheet: Sheet, request: Request) -> tuple[FinishedFit | Message, Groups]:
    """The overall fit, and one for each group. What cannot be fitted gets its reason."""
    in_groups = _applicable(sheet, subgroups=True)
    whole = _applicable(sheet, subgroups=False)
    by = in_groups.columns["by"]
    with in_groups.advising():
        problem = Message(f"{by.name!r} (for ", Option("by"), ") is missing")
        refuse(by.isna().to_numpy(), by.index, problem, "Fill in those cells.")
    check_groups(by.nunique(), Message(f"{by.name!r} (for ", Option("by"), ")"))
    with collected_warnings() as of_groups, working("fitting"):
        fits = _each_group(_ungrouped(in_groups), by, request)
    reasons = {level: fit for level, fit in fits.items() if isinstance(fit, Message)}
    if len(reasons) == len(fits):
        raise DataError(f"No group of {by.name!r} can be fitted. ", next(iter(reasons.values())))
    for level, reason in reasons.items():
        warn(Message(f"There is no fit for {by.name} = {level}. ", reason), NoGroupFitWarning)
    same_rows = np.array_equal(whole.table.rows, in_groups.table.rows)
    overall = _attempt(whole if same_rows else _ungrouped(whole), request)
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


def _applicable(sheet: Sheet, subgroups: bool) -> Sheet:
    """The rows that an export has for its subgroups, or for its overall estimate."""
    if sheet.headers["by"] != sheet.table.header("Subgroup"):
        return sheet
    if (applies := revman.applies_to(sheet.table, subgroups)).all():
        return sheet
    revman.record_unused(sheet.table, ~applies, subgroups)
    return sheet.take(applies)


def _ungrouped(sheet: Sheet) -> Sheet:
    return replace(sheet, columns={k: v for k, v in sheet.columns.items() if k != "by"})


def _each_group(
    sheet: Sheet, by: pd.Series, request: Request
) -> dict[Hashable, FinishedFit | Message]:
    return {
        level: _attempt(sheet.take((by == level).to_numpy()), request)
        for level in counted(by.unique().tolist(), "group")
    }


def _between(results: MetaRegressionResults) -> HypothesisTest | Message:
    by = view(results, "subgroups").presentation.by
    if by is None:
        return Message("There is no test. Make that column a moderator, and test it.")
    try:
        return subgroups(results, by).attrs["test"]
    except DataError as error:
        return Message("There is no test. ", error.message)
