"""A sheet of diagnostic studies: their four counts, or their proportions with the sizes."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any

import numpy as np
import patsy

from ...exceptions import DataError, listing
from ...inputs.columns import rows_at
from ...messages import Message, Option, advice
from ...reading.found import FoundTable
from ...reading.table import CellTable, NoColumnError
from ...record import record
from ...request import Request
from ...results.base import MetaRegressionResults
from ...sheets import names
from ...sheets.belonging import check_together
from ...sheets.extraction.rows import RowData
from ...sheets.fitting import as_requested
from ...sheets.sheet import Sheet, read_sheet
from .model import AccuracyMetaRegression
from .options import AccuracyOptions
from .results import check_prevalence
from .rows import CELLS, HALVES

_NUMBER = "(?:n|no|number|total)?(?:of)?"
# In small letters, without spaces and signs.
_USUAL = {
    "tp": f"{_NUMBER}(?:tp|truepos(?:itives?)?(?:tp)?)n?",
    "fp": f"{_NUMBER}(?:fp|falsepos(?:itives?)?(?:fp)?)n?",
    "fn": f"{_NUMBER}(?:fn|falseneg(?:atives?)?(?:fn)?)n?",
    "tn": f"{_NUMBER}(?:tn|trueneg(?:atives?)?(?:tn)?)n?",
    "sens": "sens|sensitivity|sn",
    "spec": "spec|specificity|sp",
    "diseased": f"{_NUMBER}(?:dis|(?:with)?diseased?|cases|withcondition|referencepositive)n?",
    "healthy": f"{_NUMBER}(?:healthy|(?:no[nt]?|without)(?:dis|diseased?|condition|cases)|controls"
    "|referencenegative)n?",
}
_PROPORTIONS = (("sens", "diseased"), ("spec", "healthy"))


def headers_of(request: Request, table: CellTable) -> dict[str, str]:
    """Return the header behind each option that the sheet has."""
    headers = {}
    for option, pattern in _USUAL.items():
        if typed := request.value(option):
            headers[option] = names.require(typed, table.columns, Option(option))
            continue
        usual = [h for h in table.columns if re.fullmatch(pattern, re.sub(r"[\W_]", "", h).lower())]
        if len(usual) > 1:
            raise DataError(
                f"Any of {listing(usual)} could be {option}. Name one with ", Option(option), "."
            )
        headers |= dict.fromkeys([option], usual[0]) if usual else {}
    for half, other in zip(HALVES, _PROPORTIONS, strict=True):
        if not set(other) <= headers.keys():
            headers = {option: header for option, header in headers.items() if option not in other}
            for option in (option for option in half if option not in headers):
                hint = Message(
                    " Name it, or give ", Option(other[0]), " with ", Option(other[1]), "."
                )
                raise NoColumnError(option, table.columns, Option(option), hint)
    return headers


def read_accuracy(found_table: FoundTable, request: Request) -> Sheet:
    """Read the sheet, with the four counts of every study that gives enough for them."""
    headers = headers_of(request, found_table.table)
    sheet = read_sheet(found_table, request.changed(**(dict.fromkeys(_USUAL) | headers)))
    data = sheet.row_data()
    with sheet.advising():
        for half, other in zip(HALVES, _PROPORTIONS, strict=True):
            _add_counts(data, *half, *other)
    return replace(sheet, columns=data.columns)


def _add_counts(data: RowData, right: str, wrong: str, share: str, size: str) -> None:
    """Fill half a table from its proportion and its size, where the counts are blank."""
    rows = data.has(share, size) & ~data.has(right) & ~data.has(wrong)
    proportion, total = np.where(rows, [data[share], data[size]], np.nan)
    if rows.any():
        is_percentage = np.nanmax(proportion) > 1
        data.refuse(
            (proportion < 0) | (proportion > 100), Message(Option(share), " is no proportion")
        )
        data.refuse(
            is_percentage & (proportion > 0) & (proportion <= 1),
            Message(Option(share), " has percentages, but 1 or less"),
            "Write all as percentages, or all as proportions.",
        )
        data.refuse((total < 0) | (total % 1 > 0), Message(Option(size), " is not a whole number"))
        proportion /= 100 if is_percentage else 1
        unit = "percentage" if is_percentage else "proportion"
        how = f"{right} is that {unit} of the group, rounded"
        record(
            "converted",
            f"From {data.columns[share].name!r}, in {rows_at(rows, data.index)}: {how}.",
        )
    correct = np.round(proportion * total)
    # Two decimals of a proportion are the fewest that are usual.
    if (odd := np.abs(correct - proportion * total) > 0.00501 * total).any():
        record(
            "caution",
            f"No count gives the {data.columns[share].name!r} in {rows_at(odd, data.index)}.",
            advice(" Check it, and the size of its group."),
        )
    data.put(right, rows, correct)
    data.put(wrong, rows, total - correct)


def fit_accuracy(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Fit the bivariate model to these rows."""
    for prevalence in np.atleast_1d(request.own(AccuracyOptions).prevalence or ()).tolist():
        check_prevalence(prevalence)
    with sheet.advising():
        check_together(sheet, request, [])
        cells: dict[str, Any] = {name: sheet.columns[name] for name in CELLS}
        model = AccuracyMetaRegression.from_formula(
            sheet.formula,
            sheet.data,
            **cells,
            structure=request.value("structure") or "un",
            eval_env=patsy.EvalEnvironment([{}]),
        )
        by, order = (
            sheet.columns[name].array[model._inputs.rows] if name in sheet.columns else None
            for name in ("by", "order")
        )
        model._presentation = replace(
            as_requested(model._presentation, request), by=by, order=order
        )
        return (
            model.fit_fixed()
            if request.penalty == "fixed"
            else model.fit(request.value("penalty") or "reml")
        )
