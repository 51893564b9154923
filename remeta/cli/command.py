"""What a command line asks for."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from ..choices import Approach
from ..options import Options, choice, option
from ..request import Request

Format = Literal["text", "json", "csv"]


@dataclass(frozen=True, kw_only=True)
class CommandOptions(Options):
    """Options of the command."""

    format: Format = choice(Format, "format of the printed output", default="text")
    coefficient: str | None = option(
        "coefficient whose coverage is simulated; default: the last",
        metavar="NAME",
        commands=("calibrate",),
    )
    jobs: int = option(
        "number of worker processes",
        "integer",
        default=1,
        metavar="N",
        commands=("calibrate", "review"),
    )
    approach: Approach | None = choice(
        Approach,
        "how outcomes are pooled. published repeats the authors' own analyses, and is the default "
        "for a Cochrane download; empirical uses a prior for the heterogeneity from published "
        "medical reviews; reference uses no outside evidence, and is the default otherwise",
        commands=("review",),
    )
    out: str = option(
        "folder to write the report to",
        "path",
        default="report",
        metavar="FOLDER",
        commands=("review",),
    )


@dataclass(frozen=True)
class Command:
    """A parsed command line.

    `argument` is the file, or the name of a data set. `line` is all of it, as it was typed.
    """

    name: str
    argument: str
    request: Request
    options: CommandOptions
    line: str
