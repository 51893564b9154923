"""Ignore other libraries' warnings in one thread.

``warnings.catch_warnings`` swaps the filters of the whole process, so it would silence other
threads too, and two of them that overlap can leave the filters changed for good.
"""

from __future__ import annotations

import contextlib
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import cast


@contextmanager
def silenced(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Ignore, within a block, the warnings of a `category` whose text starts with a `message`."""
    thread = threading.get_ident()

    class InThisThread(type):
        def __subclasscheck__(cls, issued: type) -> bool:
            return threading.get_ident() == thread and issubclass(issued, category)

    rule = ("ignore", re.compile(message), InThisThread("Silenced", (Warning,), {}), None, 0)
    filters = cast(list[object], warnings.filters)
    filters.insert(0, rule)
    try:
        yield
    finally:
        # Someone may have reset the filters meanwhile.
        with contextlib.suppress(ValueError):
            filters.remove(rule)
