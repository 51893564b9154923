"""The options of the commands."""

from __future__ import annotations

import argparse
from typing import Any, NoReturn

from .._version import __version__
from ..effect_sizes.measures import COLUMNS, MEASURES
from ..exceptions import DataError
from ..limits import MAX_BLOCK, MAX_COEFFICIENTS, MAX_MB
from ..models.table import MODELS
from . import priors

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


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **options
        )

    def format_help(self) -> str:
        for action in self._actions:
            if action.help and "{" in action.help:
                action.help = action.help.format(**_tables())
        return super().format_help()

    def error(self, message: str) -> NoReturn:
        raise DataError(f"{message}. See {self.prog} --help.")


def _tables() -> dict[str, str]:
    """The lists that need the engine. Only a command's own help waits for them."""
    from ..core.estimators import NAMED
    from ..core.multilevel.terms import STRUCTURES
    from ..inference.table import METHODS

    return {
        "methods": ", ".join(METHODS),
        "estimators": ", ".join(NAMED),
        "structures": ", ".join(STRUCTURES),
    }


def parse(argv: list[str]) -> argparse.Namespace:
    """Read a command line."""
    parser = _Parser(
        prog="remeta",
        description="Random-effects meta-analysis that stays accurate with few studies.",
        epilog="examples:\n" + "\n".join(_EXAMPLES.values()),
    )
    parser.add_argument("--version", action="version", version=f"remeta {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, more: str = "") -> argparse.ArgumentParser:
        epilog = f"examples:\n{_EXAMPLES[name]}\n\n{more}"
        return commands.add_parser(name, help=purpose, description=purpose, epilog=epilog)

    measures = "\n".join(
        f"  {name:15}{m.label}: {', '.join(m.columns)}" for name, m in MEASURES.items()
    )
    more = f"{_FORMULAS}\n\nmeasures and their columns:\n{measures}"
    fit = command("fit", "fit a model and print its summary", more)
    compare = command("compare", "test one hypothesis by every estimator and method", more)
    calibrate = command("calibrate", "simulate how often each method's interval covers", more)
    groups = [_analysis(sub) for sub in (fit, compare, calibrate)]

    (_, inference, output), (_, compared, compare_output), (_, simulated, _) = groups
    inference.add_argument("--method", metavar="NAME", help="{methods}")
    for group in (inference, compared):
        group.add_argument(
            "--test", metavar="HYPOTHESIS", help='a term, or a constraint such as "x = 0.1"'
        )
        group.add_argument(
            "--alternative", default="two-sided", help="for --test: larger or smaller"
        )
    inference.add_argument(
        "--tau-prior", metavar="PRIOR", help=f"add the posterior: {priors.FORMS}"
    )
    output.add_argument(
        "--prediction",
        choices=["integrated", "textbook"],
        help="the interval in --forest and --report",
    )
    inference.add_argument(
        "--by", metavar="COLUMN", help="one fit for each group, and the test between them"
    )
    simulated.add_argument("--coefficient", metavar="NAME", help="by default the last")
    simulated.add_argument("--jobs", type=int, default=1, metavar="N", help="worker processes")
    for group in (output, compare_output):
        group.add_argument(
            "--exp", action="store_true", help="show ratios: exponentiate estimates and limits"
        )
        group.add_argument(
            "--natural",
            action="store_true",
            help="show --measure on its natural scale, such as a proportion",
        )
        group.add_argument("--per", type=float, metavar="N", help="the same, per 100 or 1000")
    output.add_argument("--forest", metavar="FILE", help="write a forest plot (png, pdf or svg)")
    output.add_argument("--report", metavar="FILE.html", help="write a self-contained report")
    output.add_argument(
        "--arms", nargs=2, metavar="NAME", help="the arms' headings in a forest plot"
    )
    output.add_argument(
        "--favours", nargs=2, metavar=("LEFT", "RIGHT"), help="whom each side of it favours"
    )
    output.add_argument(
        "--leave-one-out", metavar="FILE", help="plot the estimate without each study"
    )
    output.add_argument(
        "--cumulative", metavar="FILE", help="plot the estimate as studies are added"
    )
    output.add_argument("--order", metavar="COLUMN", help="the order of studies in those plots")
    command("datasets", "list the bundled tables, or print one as CSV").add_argument(
        "name", nargs="?"
    )

    args, rest = parser.parse_known_args(argv)
    # Before Python 3.12, argparse misses an optional formula that comes after the options.
    if len(rest) == 1 and "~" in rest[0] and getattr(args, "formula", "") is None:
        args.formula = rest.pop()
    if rest:
        commands.choices[args.command].error(f"unrecognized arguments: {' '.join(rest)}")
    return args


def _analysis(parser: argparse.ArgumentParser) -> tuple[Any, Any, Any]:
    """Add what the three analyses share. Returns the groups that they extend."""
    parser.add_argument("file", help="text, a workbook, or a Stata, SPSS or R file")
    parser.add_argument(
        "formula", nargs="?", help='such as "y ~ 1"; with --measure, "effect ~ 1" by default'
    )
    column: dict[str, Any] = {"metavar": "COLUMN"}

    model = parser.add_argument_group("model")
    model.add_argument("--var", **column, help="the within-study variances")
    model.add_argument("--se", **column, help="or the standard errors")
    model.add_argument("--labels", **column, help="the names of the studies")
    model.add_argument("--model", choices=list(MODELS), default="random")
    model.add_argument(
        "--penalty", "--estimator", metavar="NAME", help="{estimators}; by default reml"
    )
    model.add_argument("--lam", type=float, help="with --penalty ridge: its strength, not tuned")
    model.add_argument("--tau2", type=float, help="with --penalty fixed: the value of tau2")
    model.add_argument("--cluster", **column, help="groups of dependent effects, for CR2")
    model.add_argument(
        "--random",
        action="append",
        metavar="TERM",
        help='"district/school", or "outcome | trial"; repeat it for crossed terms',
    )
    model.add_argument("--structure", metavar="NAME", help="of outcomes: {structures}")
    model.add_argument(
        "--rho", type=float, help="assumed sampling correlation within the first term's groups"
    )
    model.add_argument("--max-block", type=int, metavar="ROWS", help=f"by default {MAX_BLOCK}")
    model.add_argument("--weights", **column, help="your own weights for the studies")
    model.add_argument(
        "--max-coefficients", type=int, metavar="N", help=f"by default {MAX_COEFFICIENTS}"
    )
    model.add_argument("--df", **column, help="degrees of freedom of the variances")
    model.add_argument("--eta", **column, help="bivariate: the variances up to a factor")
    model.add_argument(
        "--jacobian", action="store_true", default=None, help="bivariate: use the true density"
    )

    inference = parser.add_argument_group("inference")
    inference.add_argument(
        "--alpha", type=float, default=0.05, help="by default 0.05, for 95%% intervals"
    )
    inference.add_argument("--reps", type=int, metavar="N", help="samples to draw")
    inference.add_argument("--seed", type=int, default=0, help="for those samples; by default 0")

    raw = parser.add_argument_group(
        "raw data", "Each column option defaults to the column of its own name."
    )
    raw.add_argument(
        "--measure", type=str.lower, choices=MEASURES, metavar="NAME", help="see the list below"
    )
    for name in COLUMNS:
        raw.add_argument(f"--{name}", **column)
    for arm in ("1", "2", ""):
        raw.add_argument(f"--nonevents{arm}", **column, help=f"in the place of --n{arm}")
    raw.add_argument(
        "--add-to", choices=["zero", "all"], help="the studies that get the correction"
    )
    raw.add_argument("--correction", type=float, help="for studies with a zero cell")
    raw.add_argument("--double-zero", choices=["keep", "drop"], help="by default keep")
    raw.add_argument("--ci-alpha", type=float, help="one minus the level of reported intervals")

    reading = parser.add_argument_group("reading the file")
    reading.add_argument(
        "--where",
        action="append",
        default=[],
        metavar="COLUMN=VALUE",
        help="keep only these rows; may be repeated",
    )
    reading.add_argument(
        "--totals", choices=["drop", "keep"], default="drop", help="rows that sum others"
    )
    reading.add_argument("--sheet", metavar="NAME")
    reading.add_argument("--sep", metavar="CHARACTER")
    reading.add_argument("--encoding", metavar="NAME")
    reading.add_argument("--decimal", metavar="MARK", help="'.' or ','")
    reading.add_argument("--header", type=int, metavar="ROW", help="the row of the column names")
    reading.add_argument("--last-row", type=int, metavar="ROW", help="the last row of data")
    reading.add_argument(
        "--text", action="append", default=[], **column, help="keep as text; may be repeated"
    )
    reading.add_argument(
        "--na-values",
        action="append",
        default=[],
        metavar="CELL",
        help="read as missing; may be repeated",
    )
    reading.add_argument(
        "--categories",
        choices=["check", "merge", "keep"],
        default="check",
        help="that differ only by case or spaces",
    )
    reading.add_argument(
        "--number-repeats", action="store_true", help="read repeated headers as n, n_2"
    )
    reading.add_argument(
        "--max-mb", type=float, default=MAX_MB, metavar="MB", help=f"by default {MAX_MB}"
    )

    output = parser.add_argument_group("output")
    output.add_argument("--format", choices=["text", "json", "csv"], default="text")
    return model, inference, output
