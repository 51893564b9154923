"""The entry point: the only place that prints and sets the exit status."""

from __future__ import annotations

import gc
import io
import os
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..exceptions import DataError, message_of
from ..files import write_whole
from ..record import recording
from .flags import as_flags
from .parser import parse


@contextmanager
def _collecting_rarely() -> Iterator[None]:
    """Run the garbage collector less often within a block.

    Imports and figures make millions of objects, which the collector would visit many times.
    """
    before = gc.get_threshold()
    gc.set_threshold(100_000, *before[1:])
    try:
        yield
    finally:
        gc.set_threshold(*before)


@contextmanager
def _other_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back other libraries' warnings, to print them as ours. Only a main thread may."""
    if threading.current_thread() is not threading.main_thread():
        yield []
        return
    with warnings.catch_warnings(record=True) as caught:
        yield caught


class _Terminated(BaseException):
    """The process was asked to end."""


@contextmanager
def _ending_tidily() -> Iterator[None]:
    """Make SIGTERM unwind a block as Ctrl-C does, so that no file is left half written."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return

    def terminate(*_: object) -> None:
        raise _Terminated

    before = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return 0; 2 after a user's mistake; or 1 if a part of it failed."""
    argv = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        command = parse(argv)
        with (
            recording() as notes,
            _other_warnings() as of_libraries,
            _collecting_rarely(),
            _ending_tidily(),
        ):
            # Only now, so that --help and a mistyped flag need no numerical library.
            from . import commands

            output = getattr(commands, command.name)(command)
        remarks = [f"warning: {as_flags(note.message)}" for note in (*output.notes, *notes)]
        remarks += [f"warning: {warning.message}" for warning in of_libraries]
        for path, content in output.files.items():
            remarks.append(f"{'replaced' if os.path.exists(path) else 'wrote'} {path}")
            write_whole(path, content)
        if output.hint:
            remarks.append(f"note: {output.hint}")
        if output.written:
            remarks.append(f"wrote {output.written}")
        if output.failure:
            remarks.append(f"error: {output.failure}")
        for remark in dict.fromkeys(remarks):
            print(f"remeta: {remark}", file=sys.stderr)
        print(output.printed, end="", flush=True)
        return 1 if output.failure else 0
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
    except _Terminated:
        return 143
    return 0
