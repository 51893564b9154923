"""Write results to a file, and open them again."""

from __future__ import annotations

import pickle
from pathlib import Path
from typing import Any

from statsmodels.base.wrapper import ResultsWrapper

from ..exceptions import DataError
from ..files import write_whole
from .view import Results


def save(results: Results, fname: Any) -> None:
    """Write results to a path or a binary file."""
    try:
        content = pickle.dumps(results.model._saved(results, for_file=True), protocol=4)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise DataError(
            f"This result cannot be saved: {error}. Define your penalty at the top of a module."
        ) from error
    if hasattr(fname, "write"):
        fname.write(content)
    else:
        write_whole(fname, content)


def load(fname: Any) -> Any:
    """Open results that were stored with ``res.save``.

    The file is a pickle, and a formula is Python code: open only files that you trust.

    Parameters
    ----------
    fname : path or binary file

    Returns
    -------
    results
    """
    content = fname.read() if hasattr(fname, "read") else Path(fname).expanduser().read_bytes()
    try:
        found = pickle.loads(content)
    except DataError:
        raise
    except (ImportError, AttributeError) as error:
        raise DataError(f"{fname} needs a class of yours. Define it first: {error}") from error
    except Exception as error:
        raise DataError(f"{fname} is not a saved remeta result, or is damaged: {error}") from error
    if not (isinstance(found, ResultsWrapper) and hasattr(found, "_view")):
        raise DataError(f"{fname} holds a {type(found).__name__}, not a remeta result.")
    return found
