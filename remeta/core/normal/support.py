"""Find the bounds of a penalty, beyond which it is minus infinity."""

from __future__ import annotations

import numpy as np

from ...penalties import Penalty, has_ceiling
from ...priors.tau_prior import prior_of
from ..numerics.batches import block_width, blocks
from ..numerics.linalg import Array
from .problem import Problem, WeightedFit
from .search import UNLIMITED

# The first look at log tau2, about the smallest variance. Each further one is 15 times as close.
_FIRST_LOOK = np.linspace(-32, 32, 257)
_POINTS = 16
_CLOSER_LOOKS = 11


def finite_range(penalty: Penalty, problem: Problem) -> tuple[float, float]:
    """Return the least and the most tau2 at which the penalty is finite, for the first outcome."""
    if has_ceiling(penalty):
        return UNLIMITED
    return prior._range if (prior := prior_of(penalty)) else _searched(penalty, problem)


def _searched(penalty: Penalty, problem: Problem) -> tuple[float, float]:
    @np.errstate(all="ignore")
    def is_inside(tau2: Array) -> Array:
        fits = (
            WeightedFit(problem.take(np.zeros(len(tau2[part]), dtype=int)), tau2[part])
            for part in blocks(len(tau2), block_width(problem.design.k))
        )
        return np.concatenate([penalty.value(fit) for fit in fits]) != -np.inf

    def edge(inside: float, outside: float) -> float:
        for _ in range(_CLOSER_LOOKS):
            points = np.linspace(inside, outside, _POINTS)
            first_outside = 1 + int(np.argmin(np.append(is_inside(points[1:-1]), False)))
            inside, outside = points[first_outside - 1 : first_outside + 1]
        # A hair's breadth within, so that rounding does not cross it.
        return float(inside * (1 + 1e-12 * np.sign(inside - outside)))

    grid = problem.min_var[0] * np.exp(_FIRST_LOOK)
    if not len(inside := np.flatnonzero(is_inside(grid))):
        return UNLIMITED
    first, last = inside[[0, -1]]
    low = edge(grid[first], grid[first - 1]) if first else 0.0
    return low, edge(grid[last], grid[last + 1]) if last + 1 < len(grid) else np.inf
