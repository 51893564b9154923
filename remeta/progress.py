"""Say what is being done, when it takes long."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
# Seconds before the first word and between words: on a terminal, and in a log or a notebook.
ON_TERMINAL = (3.0, 1.0)
ELSEWHERE = (15.0, 15.0)


class _Watch(threading.Thread):
    """Writes the innermost of the `tasks` to standard error, until it is `done`."""

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.tasks: list[str] = []
        self.done = threading.Event()

    def run(self) -> None:
        stream = sys.stderr
        if stream is None:
            return
        terminal = stream.isatty()
        pause, between = ON_TERMINAL if terminal else ELSEWHERE
        start = time.monotonic()
        width = 0
        while not self.done.wait(pause):
            line = f"remeta: {''.join(self.tasks[-1:])} ({time.monotonic() - start:.0f} s)"
            print(line.ljust(width), end="\r" if terminal else "\n", file=stream, flush=True)
            width = len(line) if terminal else 0
            pause = between
        if width:
            print(" " * width, end="\r", file=stream, flush=True)


_CURRENT: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def working(task: str) -> Iterator[None]:
    """Name the task of a block. The outermost block starts the clock."""
    outer = _CURRENT.get()
    watch = outer or _Watch()
    watch.tasks.append(task)
    if outer is None:
        _CURRENT.set(watch)
        watch.start()
    try:
        yield
    finally:
        if outer is None:
            _CURRENT.set(None)
            watch.done.set()
            watch.join()
        watch.tasks.pop()


def counted(items: Collection[Item], noun: str) -> Iterator[Item]:
    """Yield the items. Within `working`, the task says how far they have come."""
    watch = _CURRENT.get()
    task = watch.tasks[-1] if watch else ""
    depth = len(watch.tasks) - 1 if watch else 0
    for number, item in enumerate(items, 1):
        if watch:
            watch.tasks[depth] = f"{task}, {noun} {number} of {len(items)}"
        yield item
    if watch:
        watch.tasks[depth] = task
