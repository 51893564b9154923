"""Restricted cubic splines for formulas. Saved results name this module, so it must not move."""

from __future__ import annotations

import numbers
from collections.abc import Sequence

import numpy as np
import patsy
from numpy.typing import ArrayLike

from ..core.numerics.linalg import Array
from ..exceptions import DataError

# By the number of knots, the quantile of the first. The others are evenly spaced (Harrell 2015).
_OUTER_QUANTILE = {3: 0.1, 4: 0.05, 5: 0.05, 6: 0.05, 7: 0.025}


def knots_of(values: Array, knots: int | Sequence[float]) -> Array:
    """Return the places of the knots, given their number or those places."""
    if isinstance(knots, numbers.Integral):
        if int(knots) not in _OUTER_QUANTILE:
            raise DataError(f"rcs takes 3 to 7 knots, or a list of their places, not {knots}.")
        outer = _OUTER_QUANTILE[int(knots)]
        places = np.nanquantile(values, np.linspace(outer, 1 - outer, int(knots)))
    else:
        places = np.sort(np.asarray(knots, dtype=float).ravel())
    if len(places) < 3 or not (np.diff(places) > 0).all() or not np.isfinite(places).all():
        raise DataError(
            f"A spline needs three or more different knots, and these are {places.tolist()}. Give "
            "their places, as in rcs(x, [0, 10, 30])."
        )
    return places


class RestrictedCubicSpline:
    """``rcs(x, knots=3)``: x itself, then Harrell's cubic terms over the knots' squared range."""

    def __init__(self) -> None:
        self._seen: list[Array] = []

    def memorize_chunk(self, x: ArrayLike, knots: int | Sequence[float] = 3) -> None:
        """Take note of the values that are fitted."""
        self._seen.append(np.asarray(x, dtype=float))
        self._asked = knots

    def memorize_finish(self) -> None:
        """Place the knots."""
        self.knots = knots_of(np.concatenate(self._seen), self._asked)

    def transform(self, x: ArrayLike, knots: int | Sequence[float] = 3) -> Array:
        """Return a column for each knot but one."""
        x = np.asarray(x, dtype=float)
        *inner, before, last = self.knots
        cubes = np.maximum(x[:, None] - self.knots, 0) ** 3
        share = (last - np.array(inner)) / (last - before)
        terms = cubes[:, :-2] - cubes[:, -2:-1] * share + cubes[:, -1:] * (share - 1)
        return np.column_stack([x, terms / (last - inner[0]) ** 2])


rcs = patsy.stateful_transform(RestrictedCubicSpline)
