"""An estimate with its limits, to the digits that they warrant."""

from __future__ import annotations

import numpy as np

from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale
from . import text

# Beyond these, only the side of a ratio means anything.
_LEAST_RATIO = 0.0001
_GREATEST_RATIO = 1e6


def as_shown(values: Array, scale: Scale, decimals: int | None = None) -> list[str]:
    """Format an estimate and pairs of limits, by default to the digits that the first warrants."""
    values = np.clip(scale(values), *scale.bounds)
    values[1:] = np.sort(values[1:].reshape(-1, 2), axis=1).ravel()
    decimals = decimals_of(values, scale.is_ratio) if decimals is None else decimals
    return [figure(value, decimals, scale.is_ratio) for value in values]


def decimals_of(shown: Array, is_ratio: bool) -> int:
    """Return the decimals for an estimate with its lower and upper limit, as they are shown."""
    width = shown[2] - shown[1]
    if is_ratio:
        # A far upper limit must not take the digits from the estimate.
        width = min(width, 4 * shown[0], 9)
    decimals = text.decimals_for(width) if np.isfinite(width) else 2
    # A limit that rounds to no effect would hide on which side of it the interval ends.
    gaps = shown[1:3] - (1 if is_ratio else 0)
    if gaps.round(decimals).all():
        return decimals
    return next((d for d in (decimals + 1, decimals + 2) if gaps.round(d).all()), decimals)


def figure(value: float, decimals: int, is_ratio: bool) -> str:
    """Format one number of a text, a table or a plot. It never has an exponent."""
    if np.isinf(value):
        return "∞" if value > 0 else "−∞"
    if is_ratio and value > _GREATEST_RATIO:
        return f">{_GREATEST_RATIO:,.0f}"
    if is_ratio and 0 < value < 0.5 * 10.0**-decimals:
        return f"<{_LEAST_RATIO}" if value < _LEAST_RATIO else text.digits(value, 2)
    if is_ratio and value >= 10:
        decimals = max(decimals - 1, 0) if value < 100 else 0
    shown = f"{value:,.{decimals}f}" if abs(value) >= 10_000 else text.fixed(value, decimals)
    return shown.replace("-", "−")


def with_limits(values: Array, scale: Scale, decimals: int | None = None) -> str:
    """Format an estimate with its interval, as "0.74 (0.48 to 1.15)"; empty if it is NaN."""
    if np.isnan(values[0]):
        return ""
    estimate, lower, upper = as_shown(values[:3], scale, decimals)
    return f"{estimate} ({lower} to {upper})"
