"""The commands, and the parsing of a command line."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any, NoReturn

from .._version import __version__
from ..exceptions import DataError

if TYPE_CHECKING:
    from .command import Command

_PURPOSES = {
    "fit": "fit a model and print its summary",
    "review": "run a whole review, and write its report as HTML and for Word",
    "template": "write a workbook to fill in for remeta review",
    "compare": "compare the p-values and CIs of all estimators and methods",
    "calibrate": "simulate how often each method's CI covers the truth, for your studies",
    "datasets": "list the bundled tables, or print one as CSV",
}

_EXAMPLES = {
    "fit": """\
  remeta fit meat.csv "logRR ~ type" --var sigma2 --penalty median
  remeta fit trials.xlsx --measure rr --events1 "Events treated" --n1 "N treated" \\
      --events2 "Events control" --n2 "N control" --labels Study --exp --report report.html
  remeta fit stroke.csv --measure md --model bivariate --format json""",
    "review": (
        "  remeta review plan.toml --out report\n  remeta review CD016297-data.zip --out report\n"
        "  remeta review CD013414.pub2-data-rows.csv --approach published --out report"
    ),
    "template": "  remeta template review.xlsx",
    "compare": '  remeta compare meat.csv "logRR ~ type" --var sigma2 --test type',
    "calibrate": '  remeta calibrate meat.csv "logRR ~ type" --var sigma2 --reps 2000',
    "datasets": "  remeta datasets\n  remeta datasets meat > meat.csv",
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
        if name in argv or not argv:
            # Only now, so that the list of commands need not wait for their options.
            from . import arguments

            arguments.add_to(command, name)
    args, rest = parser.parse_known_args(argv)
    # Before Python 3.12, argparse misses an optional formula that comes after the options.
    if len(rest) == 1 and "~" in rest[0] and getattr(args, "formula", "") is None:
        args.formula = rest.pop()
    if rest:
        commands.choices[args.command].error(f"unrecognized arguments: {' '.join(rest)}")
    return arguments.command_of(vars(args), argv)
