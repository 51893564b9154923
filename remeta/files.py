"""Write a file whole or not at all, and to a folder one process at a time."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves the target as it was."""
    target = Path(os.path.realpath(os.path.expanduser(path)))
    if target.exists() and not target.is_file() and not target.is_dir():
        # A device or pipe must be written to, not replaced.
        target.write_bytes(content)
        return
    draft = target.with_name(f".{os.urandom(16).hex()}.tmp")
    try:
        draft.write_bytes(content)
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Wait until no other process has locked a folder. The system frees it if this one dies."""
    handle = _lock(folder)
    try:
        yield
    finally:
        os.close(handle)


if sys.platform == "win32":
    import time

    def _lock(folder: Path) -> int:
        while True:
            try:
                return os.open(folder / ".remeta.lock", os.O_CREAT | os.O_EXCL | os.O_TEMPORARY)
            except FileExistsError:
                # After a power cut the file is still there, and opening it so removes it.
                with contextlib.suppress(OSError):
                    os.close(os.open(folder / ".remeta.lock", os.O_TEMPORARY))
                time.sleep(0.1)

else:
    import fcntl

    def _lock(folder: Path) -> int:
        handle = os.open(folder, os.O_RDONLY)
        # Some network drives have no locks.
        with contextlib.suppress(OSError):
            fcntl.flock(handle, fcntl.LOCK_EX)
        return handle
