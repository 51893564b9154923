"""A plan as TOML."""

from __future__ import annotations

import numbers
import os
import re
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ...exceptions import DataError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

if TYPE_CHECKING:
    from tomlkit import TOMLDocument
    from tomlkit.items import Item, Table

    Filled = TypeVar("Filled", TOMLDocument, Table)

BACKSLASH = (
    "Within double quotes, a backslash starts an escape. Write a path with /, as in "
    '"data/trials.csv".'
)
SWITCH = "true or false, in small letters and without quotes"


def parse(text: str, name: str) -> dict[str, Any]:
    """Parse the text of a plan into its tables, or explain why it is not TOML."""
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
    """Return a value as TOML writes it, on one line."""
    return _on_one_line(value).as_string()


def _on_one_line(value: object) -> Item:
    import tomlkit

    if isinstance(value, Mapping):
        table = tomlkit.inline_table()
        table.update({key: _on_one_line(item) for key, item in value.items()})
        return table
    if isinstance(value, list | tuple):
        array = tomlkit.array()
        array.extend(map(_on_one_line, value))
        return array
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        return tomlkit.item(int(value) if isinstance(value, numbers.Integral) else float(value))
    return tomlkit.item(value if isinstance(value, bool) else str(value))


def as_toml(plan: Mapping[str, Any], folder: Path, comments: Iterable[str]) -> str:
    """Return the text of a plan that is to lie in this folder, with comments at its top."""
    # Only a review that is written needs it, and it is slow to import.
    import tomlkit

    def filled(table: Filled, values: Mapping[str, Any], *subtables: str) -> Filled:
        """Add each key on one line, but for the `subtables`."""
        for key in sorted(values, key=lambda key: key in subtables):
            value = values[key]
            table.add(
                key, filled(tomlkit.table(), value) if key in subtables else _on_one_line(value)
            )
        return table

    top = _moved(plan, folder)
    outcomes = tomlkit.aot()
    for outcome in top.pop("outcome"):
        outcomes.append(filled(tomlkit.table(), outcome, "sensitivity"))
    document = tomlkit.document()
    for comment in comments:
        document.add(tomlkit.comment("".join(c if c.isprintable() else " " for c in comment)))
    filled(document, top, "risk-of-bias", "studies", "flow").add("outcome", outcomes)
    return tomlkit.dumps(document)


def _moved(value: Any, folder: Path) -> Any:
    """Return a copy whose paths start at the folder."""
    if isinstance(value, Mapping):
        return {key: _moved(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_moved(item, folder) for item in value]
    if isinstance(value, Path) and value.drive == folder.drive:
        return Path(os.path.relpath(value, folder)).as_posix()
    return value
