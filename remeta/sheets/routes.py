"""The steps from a table to a fit: the usual ones, or those that the request's family brings."""

from __future__ import annotations

from ..reading.found import FoundTable
from ..reading.table import CellTable
from ..request import Request
from ..results.base import MetaRegressionResults
from . import columns, fitting, long_arms
from .sheet import Sheet, read_sheet


def check_headers_exist(request: Request, table: CellTable) -> None:
    """Raise if the table lacks a column that the request's model or measure needs."""
    if request.family.sheet.read is None and long_arms.has_row_per_arm(table, request):
        return
    (request.family.sheet.find_headers or columns.find_headers)(request, table)


def read(found_table: FoundTable, request: Request) -> Sheet:
    """Return the rows and columns that the request uses, checked and converted."""
    return (request.family.sheet.read or read_sheet)(found_table, request)


def fit(sheet: Sheet, request: Request) -> MetaRegressionResults:
    """Return the results of the request's model on a sheet."""
    return (request.family.sheet.fit or fitting.fit_sheet)(sheet, request)
