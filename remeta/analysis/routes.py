"""The ways from a file to a fit, by what the model's sheet holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from ..models.table import MODELS
from ..reading.found import FoundTable
from ..reading.table import Table
from ..results.base import MetaRegressionResults
from . import columns, fitting, network_fit, network_sheet, sheet
from .request import Request
from .sheet import Sheet


class Route(NamedTuple):
    """`find_headers` raises if a column is missing. `stems` may name parts of headers."""

    find_headers: Callable[[Request, Table], object]
    read: Callable[[FoundTable, Request], Sheet]
    fit: Callable[[Sheet, Request], MetaRegressionResults]
    stems: tuple[str, ...] = ()


_ROUTES = {
    "studies": Route(columns.find_headers, sheet.read_sheet, fitting.fit_sheet),
    "network": Route(
        network_sheet.layout_of,
        network_sheet.read_network,
        network_fit.fit_network,
        network_sheet.OF_AN_ARM,
    ),
}


def route_of(request: Request) -> Route:
    """That of the request's model."""
    return _ROUTES[MODELS[request.model_name].layout]
