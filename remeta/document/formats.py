"""JSON and CSV."""

from __future__ import annotations

import json
import math

import numpy as np
import pandas as pd

from ..results import text


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(content: object) -> str:
    """Return strict JSON at full precision. What is not a finite number becomes null."""
    return json.dumps(_plain(content), indent=2, allow_nan=False) + "\n"


def as_csv(frame: pd.DataFrame) -> str:
    """Return CSV at full precision, in which no text can run as a formula."""
    safe = frame.apply(lambda column: column.map(text.spreadsheet)).rename(columns=text.spreadsheet)
    return safe.to_csv(index=False, lineterminator="\n")
