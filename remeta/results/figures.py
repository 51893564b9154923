"""An estimate with its limits, to the digits that they warrant."""

from __future__ import annotations

import numpy as np

from ..core.numerics.linalg import Array
from ..effect_sizes.scale import Scale
from . import text


def as_shown(values: Array, scale: Scale) -> list[str]:
    """Format an estimate and pairs of limits, to the digits that the first pair warrants."""
    values = np.array(scale(values))
    values[1:] = np.sort(values[1:].reshape(-1, 2), axis=1).ravel()
    width = values[2] - values[1]
    if scale.is_ratio:
        # A far upper limit must not take the digits from the estimate.
        width = min(width, 4 * values[0], 9)
    decimals = text.decimals_for(width) if np.isfinite(width) else 2
    # A limit that rounds to no effect would hide on which side of it the interval ends.
    gaps = values[1:3] - (1 if scale.is_ratio else 0)
    if not gaps.round(decimals).all():
        finer = range(decimals + 1, decimals + 3)
        decimals = next((d for d in finer if gaps.round(d).all()), decimals)

    def number(value: float) -> str:
        if np.isinf(value):
            return "∞" if value > 0 else "−∞"
        if abs(value) >= 1e7 or (scale.is_ratio and 0 < value < 0.5 * 10.0**-decimals):
            return f"{value:.2g}"
        if scale.is_ratio and value >= 10:
            return text.fixed(value, decimals - 1 if value < 100 else 0)
        return text.fixed(value, decimals).replace("-", "−")

    return [number(value) for value in values]


def with_limits(values: Array, scale: Scale) -> str:
    """Format an estimate with its interval, as "0.74 (0.48 to 1.15)"; empty if it is NaN."""
    if np.isnan(values[0]):
        return ""
    estimate, lower, upper = as_shown(values[:3], scale)
    return f"{estimate} ({lower} to {upper})"
