"""A plan as TOML."""

from __future__ import annotations

import json
import numbers
import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...exceptions import DataError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

BACKSLASH = (
    "Within double quotes, a backslash starts an escape. Write a path with /, as in "
    '"data/trials.csv".'
)
SWITCH = "true or false, in small letters and without quotes"


def parse(text: str, name: str) -> dict[str, Any]:
    """The tables of a plan."""
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise DataError(f"{name} is not valid TOML: {error}. {_advice(text, error)}") from None


def _advice(text: str, error: Exception) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.rstrip().split("\n")[: int(number[1]) if number else None][-1]
    if "\\" in line:
        return BACKSLASH
    if re.search(r"=\s*(?:true|false|yes|no)\b", line, re.IGNORECASE) and "value" in str(error):
        return f"A switch takes {SWITCH}."
    return "Put text in straight quotes, and give each key once."


def literal(value: object) -> str:
    """A value on one line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return str(int(value)) if isinstance(value, numbers.Integral) else repr(float(value))
    if isinstance(value, Mapping):
        return "{ " + ", ".join(_pairs(value)) + " }"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(literal, value)) + "]"
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def _pairs(table: Mapping[str, object]) -> list[str]:
    return [
        f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else literal(key)} = {literal(value)}"
        for key, value in table.items()
    ]


def as_toml(plan: Mapping[str, Any], folder: Path, comments: Iterable[str]) -> str:
    """The text of a plan that is to lie in this folder."""
    top = _moved(plan, folder)
    outcomes = top.pop("outcome")
    risk_of_bias = top.pop("risk-of-bias", None)
    lines = [f"# {''.join(c if c.isprintable() else ' ' for c in comment)}" for comment in comments]
    lines += _pairs(top)
    if risk_of_bias is not None:
        lines += ["", "[risk-of-bias]", *_pairs(risk_of_bias)]
    for outcome in outcomes:
        sensitivity = outcome.pop("sensitivity", None)
        lines += ["", "[[outcome]]", *_pairs(outcome)]
        if sensitivity is not None:
            lines += ["", "[outcome.sensitivity]", *_pairs(sensitivity)]
    return "\n".join(lines) + "\n"


def _moved(value: Any, folder: Path) -> Any:
    """A copy whose paths start at the folder."""
    if isinstance(value, Mapping):
        return {key: _moved(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_moved(item, folder) for item in value]
    if isinstance(value, Path) and value.drive == folder.drive:
        return Path(os.path.relpath(value, folder)).as_posix()
    return value
