"""The columns of a sheet that the option ``scale`` names."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

from ...request import Request
from ...sheets import names
from ...sheets.sheet import Sheet
from .options import ScaleOptions


def _written(request: Request) -> str:
    return request.own(ScaleOptions).scale or "~ 1"


def grouping_headers(request: Request, headers: Collection[str]) -> list[str]:
    """Return the headers of the variance's moderators."""
    return list(names.rewrite(_written(request), headers)[1].values())


def model_arguments(sheet: Sheet, request: Request, given: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of the model, with those moderators under plain names."""
    formula, variables = names.rewrite(_written(request), sheet.groups.columns)
    table = sheet.groups[list(variables.values())].set_axis(list(variables), axis=1)
    return given | {"scale": formula, "scale_data": table}
