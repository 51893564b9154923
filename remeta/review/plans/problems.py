"""All that is wrong with a plan, each thing with its place."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from ...exceptions import DataError
from ...messages import Message, Words
from .keys import as_plan_keys


class Place(NamedTuple):
    """A table of a plan: what to call it, its header, and how many such come before it."""

    name: str = "At the top"
    header: str = ""
    position: int = 0


class Problems:
    """The faults of a plan, collected so that one run names them all. `text` is the plan's file."""

    def __init__(self, name: str, text: str) -> None:
        self.name = name
        self.lines = text.splitlines()
        self.found: list[str] = []
        self._said: set[str] = set()
        self._only_new = False

    def add(self, place: Place, word: str, *words: Words) -> None:
        """Note a problem. A `word` of its line, if there is one, finds that line."""
        said = as_plan_keys(Message(*words))
        if self._only_new and said in self._said:
            return
        self._said.add(said)
        line = self._line(place, word)
        where = place.name if line is None else f"{place.name}, line {line}"
        self.found.append(f"{where}: {said}")

    @contextmanager
    def at(self, place: Place, word: str = "") -> Iterator[None]:
        """Note the error that ends a block."""
        try:
            yield
        except DataError as error:
            self.add(place, word, error.message)

    @contextmanager
    def only_new(self, wanted: bool) -> Iterator[None]:
        """Leave out, within a block and if `wanted`, what has been said of another place."""
        self._only_new = wanted
        try:
            yield
        finally:
            self._only_new = False

    def _line(self, place: Place, word: str) -> int | None:
        starts = [
            j
            for j, line in enumerate(self.lines)
            if re.match(rf"\s*\[+\s*{place.header}\s*\]", line)
        ]
        if not word or (place.header and place.position >= len(starts)):
            return None
        start = starts[place.position] if place.header else 0
        end = next((j for j in starts if j > start), len(self.lines))
        # What a table does not have itself, it has from the top.
        order = [*range(start, end), *range(start)]
        pattern = re.compile(rf"^[^#]*(?<![\w-]){re.escape(word)}(?![\w-])")
        return next((j + 1 for j in order if pattern.search(self.lines[j])), None)

    def refuse(self) -> None:
        """Raise if there are any."""
        if problems := list(dict.fromkeys(self.found)):
            count = "a problem" if len(problems) == 1 else f"{len(problems)} problems"
            listed = "".join(f"\n- {problem}" for problem in problems)
            raise DataError(f"{self.name} has {count}, so nothing was fitted.{listed}")
