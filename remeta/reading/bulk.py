"""The body of a long text file, by pandas' parser. Its first and last rows decide the layout."""

from __future__ import annotations

import io
import re
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any, BinaryIO, cast

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..silence import silenced
from . import delimited
from .cells import Cell, as_text, clean, is_clean, is_missing, readings

HEAD = 1000
TAIL = 50
# From 3.1 on, pandas reads every digit unasked.
_EXACT: dict[str, Any] = (
    {}
    if tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
    else {"float_precision": "round_trip"}
)
_MISSING = ["", "NA", "N/A", "NR", "NaN", "nan", "na", "n/a", "#N/A", ".", "-"]
_PLAIN = {mark: re.compile(rf"-?(0|[1-9]\d*)([{mark}]\d+)?([eE][-+]?\d+)?") for mark in ".,"}


@dataclass(frozen=True)
class BulkReader:
    """A large file of tidy UTF-8 text, with the number of cells in each row: 0 if all are empty."""

    open: Callable[[], BinaryIO]
    sep: str
    widths: Array

    @classmethod
    def scan(
        cls, open: Callable[[], BinaryIO], sep: str
    ) -> tuple[BulkReader, dict[int, list[str]]]:
        """Count the cells of each row, and also return the first and last rows by their numbers."""
        tail: deque[list[str]] = deque(maxlen=TAIL)

        def rows() -> Iterator[list[str]]:
            with io.TextIOWrapper(open(), "utf-8-sig") as lines:
                yield from delimited.rows(lines, sep)

        def counted() -> Iterator[int]:
            for row in rows():
                tail.append(row)
                yield len(row) if any(row) else 0

        parts = []
        last = b""
        for chunk in _chunks(open):
            if b'"' in chunk or sep == " ":
                parts = [np.fromiter(counted(), np.int32)]
                break
            parts.append(_widths(chunk, sep))
            last = last + chunk if len(parts[-1]) < TAIL else chunk
        else:
            lines = last.removesuffix(b"\n").rsplit(b"\n", TAIL)[-TAIL:]
            tail.extend(delimited.rows((line.decode() for line in lines), sep))
        widths = np.concatenate(parts)
        sample = dict(enumerate(islice(rows(), HEAD), 1))
        sample |= enumerate(tail, len(widths) - len(tail) + 1)
        return cls(open, sep, widths), sample

    def columns(
        self, top: int, end: int, sample: list[list[Cell]], width: int, decimal: str | None
    ) -> list[Array]:
        """The rows after `top` that are not empty. A column of plain numbers is a numeric array."""
        cells = [
            [as_text(row[j]) for row in sample if j < len(row) and not is_missing(row[j])]
            for j in range(width)
        ]
        marks = {
            mark
            for column in cells
            for cell in column
            if len(readings(cell)) == 1
            for mark in readings(cell)
        }
        mark = decimal or ("," if marks == {","} and self.sep != "," else ".")
        plain = [
            j for j, column in enumerate(cells) if _is_plain(column, mark, decimal is not None)
        ]
        # The quick parser is exact up to 15 digits.
        long = any(len(cell) > 15 or "e" in cell.lower() for j in plain for cell in cells[j])
        with silenced(pd.errors.DtypeWarning), self.open() as stream:
            frame = pd.read_csv(
                stream,
                sep=self.sep,
                header=None,
                names=range(max(width, self.widths[top:end].max())),
                index_col=False,
                skiprows=top,
                nrows=end - top,
                skip_blank_lines=False,
                skipinitialspace=self.sep == " ",
                decimal=mark,
                dtype={j: object for j in range(width) if j not in plain},
                keep_default_na=False,
                na_values=cast(Any, dict.fromkeys(plain, _MISSING)),
                **(_EXACT if long else {}),
            )
        filled = self.widths[top:end] > 0
        keep = slice(None) if filled.all() else filled
        return [_cells(frame.pop(cast(Any, j)).to_numpy()[keep]) for j in range(width)]


def _chunks(open: Callable[[], BinaryIO]) -> Iterator[bytes]:
    """Yield the file in whole lines, about a megabyte at a time."""
    with open() as stream:
        while chunk := stream.read(2**20) + stream.readline():
            yield chunk


def _widths(chunk: bytes, sep: str) -> Array:
    signs = np.frombuffer(chunk if chunk.endswith(b"\n") else chunk + b"\n", np.uint8)
    ends = np.flatnonzero(signs == ord("\n"))
    widths = np.diff(np.flatnonzero(signs == ord(sep)).searchsorted(ends), prepend=0) + 1
    lengths = np.diff(ends, prepend=-1) - (signs[ends - 1] == ord("\r"))
    return np.where(widths == lengths, 0, widths).astype(np.int32)


def is_tidy(open: Callable[[], BinaryIO]) -> bool:
    """Whether a file is UTF-8 that needs no tidying, so that it need not be held in memory."""
    for chunk in _chunks(open):
        if (
            b"\0" in chunk
            or b"\x1a" in chunk
            or (b"\r" in chunk and chunk.count(b"\r") != chunk.count(b"\r\n"))
        ):
            return False
        if b'"' in chunk and any(
            stray in chunk for stray in (b' "', b'" ', b'\xa0"', b'"\xc2\xa0')
        ):
            return False
        try:
            chunk.decode()
        except UnicodeDecodeError:
            return False
    return True


def _is_plain(cells: list[str], mark: str, settled: bool) -> bool:
    """Return whether these are bare numbers whose decimal mark is beyond doubt."""
    if not all(map(_PLAIN[mark].fullmatch, cells)):
        return False
    fractions = [cell for cell in cells if mark in cell]
    return bool(cells) and (
        settled or not fractions or any(len(readings(c)) == 1 for c in fractions)
    )


def _cells(values: Array) -> Array:
    if values.dtype.kind == "f" and not np.isinf(values).any():
        return values
    if values.dtype.kind in "iu":
        # Identifiers that a float would round into each other stay text.
        return values if np.abs(values).max() < 1e15 else values.astype(str).astype(object)
    try:
        if (lines := "\n".join(values)).count("\n") < len(values) and is_clean(lines):
            return values
    except TypeError:
        pass
    codes, distinct = pd.factorize(values)
    cells = [str(cell) if cell in (np.inf, -np.inf) else clean(cell) for cell in distinct.tolist()]
    return np.array([*cells, ""], dtype=object)[codes]
