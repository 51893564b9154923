"""Write a file whole or not at all."""

from __future__ import annotations

import os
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
