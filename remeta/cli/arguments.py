"""The flags of each command, which derive from the request's fields, and the way back."""

from __future__ import annotations

import argparse
import itertools
import shlex
from collections.abc import Iterable
from functools import partial
from typing import Any

from ..effect_sizes.measures import MEASURES
from ..exceptions import DataError
from ..family import FAMILIES
from ..options import ANALYSES, DeclaredOption, Form, declared
from ..request import Request, all_options
from .command import Command, CommandOptions
from .flags import flag

_FORMULAS = (
    "Column names match in any letter case. Write a name with spaces as it is, with _, or in\n"
    "`backticks`. A formula is Python code: run only formulas that you trust."
)

_ARGUMENTS: dict[str, dict[str, Any]] = {
    "review": {
        "metavar": "SOURCE",
        "help": (
            "a plan in TOML, a workbook from remeta template, a Cochrane download (.rm5, or a data "
            "package as a zip or a folder), or a RevMan export; or the word example, for the "
            "bundled review"
        ),
    },
    "template": {"metavar": "FILE.xlsx", "help": "the workbook to write"},
    "datasets": {"nargs": "?", "help": "the table to print; without it, all are listed"},
}
_BY_FORM: dict[Form, dict[str, Any]] = {
    "path": {"metavar": "FILE"},
    "integer": {"type": int},
    "number": {"type": float},
    "numbers": {"nargs": "+", "action": "extend"},
    "switch": {"action": "store_true"},
    "several": {"action": "append"},
    "pair": {"nargs": 2},
}


def add_to(parser: argparse.ArgumentParser, command: str) -> None:
    """Give a command's parser its arguments."""
    if command not in ANALYSES:
        parser.add_argument("name", **_ARGUMENTS[command])
        for row in options_of(command):
            parser.add_argument(flag(row.name), **_settings(row))
        return
    measures = "\n".join(
        f"  {name:15}{row.label}: {', '.join(row.columns)}" for name, row in MEASURES.items()
    )
    models = "\n".join(f"  {name:15}{family.summary}" for name, family in FAMILIES.items())
    parser.epilog = "\n\n".join(
        [
            parser.epilog or "",
            _FORMULAS,
            f"models:\n{models}",
            f"measures, and the columns that each needs:\n{measures}",
        ]
    )
    parser.usage = "%(prog)s [options] file [formula]"
    parser.add_argument(
        "file",
        help="the table of studies: CSV or other text, a workbook, or a Stata, SPSS or R file",
    )
    parser.add_argument(
        "formula",
        nargs="?",
        help='the effect and any moderators, such as "y ~ 1"; optional with --measure',
    )
    for heading, rows in itertools.groupby(options_of(command), lambda row: row.group):
        group = parser.add_argument_group(heading)
        for row in rows:
            group.add_argument(*map(flag, (row.name, *row.spec.aliases)), **_settings(row))


def options_of(command: str) -> list[DeclaredOption]:
    """Return the options that a command takes."""
    return [
        row for row in (*all_options(), *declared(CommandOptions)) if command in row.spec.commands
    ]


def _settings(row: DeclaredOption) -> dict[str, Any]:
    """Return what argparse must know of an option."""
    spec = row.spec
    settings = {
        "default": list(row.default) if isinstance(row.default, tuple) else row.default,
        "help": row.description.replace("%", "%%"),
        **_BY_FORM.get(spec.form, {}),
    }
    if spec.metavar or spec.choices:
        settings["metavar"] = spec.metavar or "NAME"
    if spec.choices and not spec.open:
        settings |= {"choices": tuple(spec.choices), "type": partial(_chosen, row)}
    return settings


def _chosen(row: DeclaredOption, value: str) -> object:
    try:
        return row.spec.read(row.name, value)
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def command_of(values: dict[str, Any], argv: list[str]) -> Command:
    """Return what the parsed values ask for."""

    def given(options: Iterable[DeclaredOption]) -> dict[str, Any]:
        return {row.name: values[row.name] for row in options if row.name in values}

    return Command(
        name=values["command"],
        argument=values.get("file") or values.get("name") or "",
        request=Request.of(values.get("formula"), **given(all_options())),
        options=CommandOptions(**given(declared(CommandOptions))),
        line=shlex.join(["remeta", *argv]),
    )
