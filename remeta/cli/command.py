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

    format: Format = choice(Format, "of standard output", default="text")
    coefficient: str | None = option(
        "the one to follow, if not the last", metavar="NAME", commands=("calibrate",)
    )
    jobs: int = option(
        "worker processes", "integer", default=1, metavar="N", commands=("calibrate", "review")
    )
    approach: Approach | None = choice(
        Approach,
        "published repeats the authors' own analyses, and is the default for a Cochrane download; "
        "empirical takes a prior for tau from published medical reviews; reference is REML with "
        "integrated limits",
        commands=("review",),
    )
    out: str = option(
        "the folder to write", "path", default="report", metavar="FOLDER", commands=("review",)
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
