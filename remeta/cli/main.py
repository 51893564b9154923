"""The entry point: the only place that prints, writes files and sets the exit status."""

from __future__ import annotations

import io
import os
import sys
import warnings
from collections.abc import Sequence

from .. import limits
from ..exceptions import DataError, RemetaWarning, message_of
from ..files import write_whole
from . import arguments
from .flags import as_flags


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 2 after a user's mistake."""
    argv = list(sys.argv[1:] if argv is None else argv)
    most_coefficients = limits.MAX_COEFFICIENTS
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", RemetaWarning)
            args = arguments.parse(argv)
            args.argv = argv
            # Only now, so that --help and a mistyped flag need no numerical library.
            from . import commands

            output = getattr(commands, args.command)(args, caught)
        remarks = [f"warning: {as_flags(message_of(warning.message))}" for warning in caught]
        for path, content in output.files.items():
            remarks.append(f"{'replaced' if os.path.exists(path) else 'wrote'} {path}")
            write_whole(path, content)
        for remark in dict.fromkeys(remarks):
            print(f"remeta: {remark}", file=sys.stderr)
        print(output.printed, end="", flush=True)
    except BrokenPipeError:
        # The reader has had enough, as head does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except (DataError, ImportError, OSError) as error:
        message = as_flags(message_of(error))
        if isinstance(error, OSError) and error.filename:
            message = f"{error.filename}: {error.strerror}."
        print(f"remeta: error: {message}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    finally:
        limits.MAX_COEFFICIENTS = most_coefficients
    return 0
