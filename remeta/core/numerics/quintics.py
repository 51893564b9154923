"""Quintic pieces through a function's values and its first two derivatives."""

from __future__ import annotations

import numpy as np

from .linalg import Array


def quintics(knots: Array, value: Array, slope: Array, bend: Array) -> Array:
    """Return the six coefficients of each piece about its start, (6, ..., knots + 1).

    The last axis of the arguments is over the knots. The first and the last piece are straight,
    have no end, and are both about their knot.
    """
    h = np.diff(knots)
    a, b, c = (at_knots[..., :-1] for at_knots in (value, slope, bend / 2))
    value_gap = (value[..., 1:] - a - b * h - c * h**2) / h**3
    slope_gap = (slope[..., 1:] - b - 2 * c * h) / h**2
    bend_gap = (bend[..., 1:] / 2 - c) / h
    pieces = np.zeros((6, *value.shape[:-1], len(knots) + 1))
    pieces[..., 1:-1] = [
        a,
        b,
        c,
        10 * value_gap - 4 * slope_gap + bend_gap,
        (-15 * value_gap + 7 * slope_gap - 2 * bend_gap) / h,
        (6 * value_gap - 3 * slope_gap + bend_gap) / h**2,
    ]
    for end in (0, -1):
        pieces[:2, ..., end] = value[..., end], slope[..., end]
    return pieces
