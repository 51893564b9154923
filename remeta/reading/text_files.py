"""From the bytes of a delimited text file to its grid of cells."""

from __future__ import annotations

import io
from functools import partial
from typing import Protocol

from . import delimited
from .bulk import HEAD, BulkReader
from .encodings import decode
from .grid import Grid, check_size, filled


class _Stream(Protocol):
    def read(self, size: int, /) -> bytes: ...


def read_all(stream: _Stream, max_mb: float, what: str) -> bytes:
    """Return the rest of a stream, or refuse it once it passes the limit."""
    # A pipe does not know its size, and an archive may lie about it.
    content = io.BytesIO()
    while chunk := stream.read(2**20):
        content.write(chunk)
        check_size(content.tell(), max_mb, what)
    return content.getvalue()


def text_grid(content: bytes, sep: str | None, encoding: str | None, name: str) -> Grid:
    """Return the cells of a text file. Its delimiter and encoding are detected if not given."""
    return grid_of_text(decode(content, encoding, name), sep, name)


def grid_of_text(text: str, sep: str | None, name: str) -> Grid:
    """Return the cells of text that has been decoded."""
    text, sep = delimited.prepare(text, sep)
    if text.count("\n") > 3 * HEAD and sep.isascii():
        # Each form of a large text replaces the last.
        content = text.encode(errors="replace")
        text = ""
        bulk, sample = BulkReader.scan(partial(io.BytesIO, content), sep)
        if len(bulk.widths) > 2 * HEAD:
            return Grid(filled(sample, name), sep, bulk)
        text = content.decode()
    return Grid(filled(dict(enumerate(delimited.rows(io.StringIO(text), sep), 1)), name), sep)
