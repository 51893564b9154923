"""From a command line to a request. The flags derive from the request's fields."""

from __future__ import annotations

import argparse
import itertools
import shlex
from functools import partial
from typing import Any, NoReturn

from .._version import __version__
from ..analysis.options import ANALYSES, Declared, Form, Options, declared
from ..analysis.request import Request
from ..effect_sizes.measures import MEASURES
from ..exceptions import DataError
from .command import Command, OwnOptions
from .flags import flag

_PURPOSES = {
    "fit": "fit a model and print its summary",
    "compare": "test one hypothesis by every estimator and method",
    "calibrate": "simulate how often each method's interval covers",
    "datasets": "list the bundled tables, or print one as CSV",
}
_EXAMPLES = {
    "fit": """\
  remeta fit meat.csv "logRR ~ type" --var sigma2 --penalty median
  remeta fit trials.xlsx --measure rr --events1 "Events treated" --n1 "N treated" \\
      --events2 "Events control" --n2 "N control" --labels Study --exp --report report.html
  remeta fit stroke.csv --measure md --model bivariate --format json""",
    "compare": '  remeta compare meat.csv "logRR ~ type" --var sigma2 --test type',
    "calibrate": '  remeta calibrate meat.csv "logRR ~ type" --var sigma2 --reps 2000',
    "datasets": "  remeta datasets\n  remeta datasets meat > meat.csv",
}

_FORMULAS = (
    "Column names match in any letter case. Write a name with spaces as it is, with _, or in\n"
    "`backticks`. A formula is Python code: run only formulas that you trust."
)

_BY_FORM: dict[Form, dict[str, Any]] = {
    "path": {"metavar": "FILE"},
    "integer": {"type": int},
    "number": {"type": float},
    "switch": {"action": "store_true"},
    "several": {"action": "append"},
    "pair": {"nargs": 2},
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message.rstrip('.')}. See {self.prog} --help.")


def parse(argv: list[str]) -> Command:
    """Read a command line."""
    parser = _Parser(
        prog="remeta",
        description="Random-effects meta-analysis that stays accurate with few studies.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
    )
    parser.add_argument("--version", action="version", version=f"remeta {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in _PURPOSES.items():
        command = commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"examples:\n{_EXAMPLES[name]}"
        )
        if name not in ANALYSES:
            command.add_argument("name", nargs="?")
        elif name in argv or not argv:
            _add_analysis(command, name)
    args, rest = parser.parse_known_args(argv)
    # Before Python 3.12, argparse misses an optional formula that comes after the options.
    if len(rest) == 1 and "~" in rest[0] and getattr(args, "formula", "") is None:
        args.formula = rest.pop()
    if rest:
        commands.choices[args.command].error(f"unrecognized arguments: {' '.join(rest)}")
    return _command(vars(args), argv)


def _add_analysis(parser: argparse.ArgumentParser, command: str) -> None:
    measures = "\n".join(
        f"  {name:15}{row.label}: {', '.join(row.columns)}" for name, row in MEASURES.items()
    )
    parser.epilog = f"{parser.epilog}\n\n{_FORMULAS}\n\nmeasures and their columns:\n{measures}"
    parser.usage = "%(prog)s [options] file [formula]"
    parser.add_argument("file", help="text, a workbook, or a Stata, SPSS or R file")
    parser.add_argument(
        "formula", nargs="?", help='such as "y ~ 1"; with --measure, "effect ~ 1" by default'
    )
    for heading, rows in itertools.groupby(options_of(command), lambda row: row.group):
        group = parser.add_argument_group(heading)
        for row in rows:
            group.add_argument(*map(flag, (row.name, *row.spec.aliases)), **_settings(row))


def options_of(command: str) -> list[Declared]:
    """The options that a command takes."""
    return [
        row for row in (*declared(Request), *declared(OwnOptions)) if command in row.spec.commands
    ]


def _settings(row: Declared) -> dict[str, Any]:
    """What argparse must know of an option."""
    spec = row.spec
    settings = {
        "default": list(row.default) if isinstance(row.default, tuple) else row.default,
        "help": row.description.replace("%", "%%"),
        **_BY_FORM.get(spec.form, {}),
    }
    if spec.metavar or spec.choices:
        settings["metavar"] = spec.metavar or "NAME"
    if spec.choices and not spec.open:
        settings |= {"choices": spec.choices, "type": partial(_chosen, row)}
    return settings


def _chosen(row: Declared, value: str) -> object:
    try:
        return row.spec.read(row.name, value)
    except DataError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _command(values: dict[str, Any], argv: list[str]) -> Command:
    def given(options: type[Options]) -> dict[str, Any]:
        return {row.name: values[row.name] for row in declared(options) if row.name in values}

    return Command(
        name=values["command"],
        argument=values.get("file") or values.get("name") or "",
        request=Request(values.get("formula"), **given(Request)),
        own=OwnOptions(**given(OwnOptions)),
        line=shlex.join(["remeta", *argv]),
    )
