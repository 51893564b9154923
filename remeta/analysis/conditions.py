"""The option ``where``."""

from __future__ import annotations

import re
from collections.abc import Collection

from ..exceptions import DataError
from ..messages import Option
from . import names
from .request import Request


def read_conditions(request: Request, headers: Collection[str]) -> dict[str, list[str]]:
    """The values to keep in each column. A header may itself hold an equals sign."""
    values: dict[str, list[str]] = {}
    for condition in request.where:
        if not (signs := [match.start() for match in re.finditer("=", condition)]):
            raise DataError(
                "Write a condition as COLUMN=VALUE, as in ",
                Option("where", "Outcome=1"),
                f", not {condition!r}.",
            )
        at = next((j for j in signs if names.find(condition[:j].strip(), headers)), signs[0])
        if condition[:at].rstrip().endswith(("!", "<", ">")):
            raise DataError(
                Option("where"),
                f" tests only for equality, not {condition!r}. Repeat it for each value to keep.",
            )
        header = names.require(condition[:at].strip(), headers, Option("where"))
        values.setdefault(header, []).append(condition[at + 1 :])
    return values
