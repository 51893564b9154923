"""The whole way from a file and a request to a finished analysis."""

from __future__ import annotations

import os
import warnings
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path

from ..diagnostics.subsets import subgroups
from ..exceptions import DataError, collected_warnings, warn
from ..inputs.columns import refuse
from ..messages import Message, Option
from ..results.base import MetaRegressionResults
from ..results.hypotheses import HypothesisTest
from ..results.views.view import view
from .checks import check_outputs, check_request
from .finished import Analysis, Groups
from .finished_fit import FinishedFit
from .fitting import fit_sheet
from .request import Request
from .sheet import Sheet, Source, read_sheet, with_other_columns


def analyse(source: Source, request: Request, other_columns: bool = False) -> Analysis:
    """Read, fit and test. The warnings are in the analysis, for the front end to give.

    With `other_columns`, the results also hold the columns that the request does not name.
    """
    with collected_warnings() as caught:
        check_request(request)
        check_outputs(request, source)
        sheet = read_sheet(source, request)
        if other_columns:
            sheet = with_other_columns(sheet, request)
        overall: FinishedFit | Message
        if request.by is None:
            overall = _finish(sheet, request)
            groups = None
        else:
            overall, groups = _by_group(sheet, request)
    name = Path(source).name if isinstance(source, str | os.PathLike) else ""
    return Analysis(request, name, overall, groups, tuple(caught))


def fit_only(source: Source, request: Request) -> MetaRegressionResults:
    """The results alone, for a command that does something else with them."""
    check_request(request)
    return fit_sheet(read_sheet(source, request), request)


def _finish(sheet: Sheet, request: Request) -> FinishedFit:
    return FinishedFit.of(fit_sheet(sheet, request), request)


def _attempt(sheet: Sheet, request: Request) -> FinishedFit | Message:
    try:
        return _finish(sheet, request)
    except DataError as error:
        return error.message


def _by_group(sheet: Sheet, request: Request) -> tuple[FinishedFit | Message, Groups]:
    """The overall fit, and one for each group. What cannot be fitted gets its reason."""
    by = sheet.columns["by"]
    problem = Message(f"{by.name!r} (for ", Option("by"), ") is missing")
    refuse(by.isna().to_numpy(), by.index, problem, "Fill in those cells.")
    ungrouped = replace(sheet, columns={k: v for k, v in sheet.columns.items() if k != "by"})
    fits: dict[Hashable, FinishedFit | Message] = {}
    for level in by.unique().tolist():
        fits[level] = fit = _attempt(ungrouped.take((by == level).to_numpy()), request)
        if isinstance(fit, Message):
            warn(Message(f"There is no fit for {by.name} = {level}. ", fit))
    reasons = {level: fit for level, fit in fits.items() if isinstance(fit, Message)}
    if len(reasons) == len(fits):
        raise DataError(f"No group of {by.name!r} can be fitted. ", next(iter(reasons.values())))
    overall = _attempt(sheet, request)
    if isinstance(overall, Message) and reasons:
        overall = _attempt(sheet.take(~by.isin(list(reasons)).to_numpy()), request)
        if not isinstance(overall, Message):
            warn("The overall fit leaves out the groups that have no fit.")
    test = overall if isinstance(overall, Message) else _between(overall.results)
    return overall, Groups(str(by.name), fits, test)


def _between(results: MetaRegressionResults) -> HypothesisTest | Message:
    by = view(results, "subgroups").presentation.by
    assert by is not None
    try:
        with warnings.catch_warnings():
            # A group without a fit has been reported.
            warnings.filterwarnings("ignore", "The test of subgroups leaves out")
            return subgroups(results, by).attrs["test"]
    except DataError as error:
        return Message("There is no test. ", error.message)
