"""Whether new figures belong to pyplot."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MANAGED = ContextVar("managed", default=True)


@contextmanager
def unmanaged() -> Iterator[None]:
    """Draw without pyplot, so that no window opens and no figure stays behind."""
    token = MANAGED.set(False)
    try:
        yield
    finally:
        MANAGED.reset(token)
