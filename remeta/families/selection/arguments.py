"""Read the steps of a selection model, and the ratios that it holds."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypeAlias, get_args

import numpy as np

from ...choices import Direction
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...messages import Option
from ...validation import choose
from .likelihood import LARGEST_RATIO
from .steps import Steps

StepsChoice: TypeAlias = float | Sequence[float] | Array
Ratios: TypeAlias = float | Sequence[float | None] | Array | None


def as_floats(values: object, name: str) -> Array:
    """Return one or more numbers as an array, with NaN for None."""
    try:
        numbers = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.ndim > 1 or not len(numbers):
        raise DataError(Option(name), f" takes one or more numbers, not {values!r}.")
    return numbers


def read_steps(steps: StepsChoice, direction: str) -> Steps:
    """Read the steps. A last step of 1, which other programs want, is left out."""
    values = as_floats(steps, "steps")
    values = values[:-1] if len(values) > 1 and values[-1] == 1 else values
    if not (np.diff(values, prepend=0, append=1) > 0).all():
        raise DataError(
            Option("steps"),
            f" are rising p-values between 0 and 1, such as 0.025 and 0.5, not {values.tolist()}.",
        )
    spelt = {"greater": "larger", "less": "smaller"}.get(direction, direction)
    return Steps(tuple(values.tolist()), choose("direction", spelt, get_args(Direction)))


def read_ratios(ratios: Ratios, steps: Steps) -> Array:
    """Return a ratio for each step, with NaN where it is to be estimated."""
    count = len(steps.pvalues)
    if ratios is None:
        return np.full(count, np.nan)
    values = as_floats(ratios, "ratios")
    values = values[1:] if len(values) == count + 1 and values[0] == 1 else values
    if len(values) != count:
        raise DataError(
            Option("ratios"),
            f" needs a value for the interval after each step: {count}, not {len(values)}.",
        )
    check_ratios(values[~np.isnan(values)])
    return values


def check_ratios(values: Array) -> None:
    """Refuse ratios that are not positive, or are absurdly large or small."""
    if not ((values >= 1 / LARGEST_RATIO) & (values <= LARGEST_RATIO)).all():
        raise DataError(
            Option("ratios"),
            f" are relative chances of publication between {1 / LARGEST_RATIO:g} and "
            f"{LARGEST_RATIO:g}, not {values.tolist()}. For hardly ever, use 0.001.",
        )


def interval_names(steps: Steps) -> list[str]:
    """Return a name for each interval of p-values, such as "0.025 < p <= 0.5"."""
    ends = [f"{step:g}" for step in steps.pvalues]
    between = (f"{low} < p <= {high}" for low, high in zip(ends, ends[1:], strict=False))
    return [f"p <= {ends[0]}", *between, f"p > {ends[-1]}"]
