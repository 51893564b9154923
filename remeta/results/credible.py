"""Priors as users give them, and the limits of a posterior."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from ..core.numerics.design import DesignMatrix
from ..core.numerics.linalg import Array
from ..core.posterior import CoefPrior, Quantiles
from ..exceptions import DataError, listing, suggest
from ..priors.laws import Distribution
from ..priors.tau_prior import TauPrior
from ..validation import check_alpha, choose

# By the name of a coefficient, a frozen normal distribution.
CoefPriors: TypeAlias = Mapping[str, Distribution]
PriorChoice: TypeAlias = Distribution | TauPrior


def normal_priors(priors: Any, names: Sequence[str]) -> dict[str, tuple[float, float]]:
    """Return the mean and standard deviation of each prior on a coefficient."""
    if not isinstance(priors or {}, Mapping):
        raise DataError("coef_prior maps names to priors, as in {'Intercept': stats.norm(0, 1)}.")
    moments = {}
    for name, prior in (priors or {}).items():
        if name not in names:
            raise DataError(
                f"There is no coefficient {name!r} for a prior.{suggest(name, names)} Use "
                f"{listing(names, 20)}."
            )
        normal = getattr(getattr(prior, "dist", None), "name", "") == "norm"
        if not normal or np.ndim(prior.std()) or not np.isfinite(prior.mean() + prior.std()):
            raise DataError(
                f"The prior for {name!r} must be a frozen normal distribution with a positive "
                "scale, such as scipy.stats.norm(0, 1)."
            )
        moments[name] = float(prior.mean()), float(prior.std())
    return moments


def in_basis(
    priors: Mapping[str, tuple[float, float]], names: Sequence[str], design: DesignMatrix
) -> CoefPrior:
    """Return normal priors on coefficients in the basis of the design."""
    mean, sd = np.reshape(list(priors.values()), (-1, 2)).T
    rows = design.transform[[names.index(name) for name in priors]]
    return CoefPrior(rows / sd[:, None], mean / sd)


def is_shortest(interval: str) -> bool:
    """Read the argument that chooses the kind of interval."""
    return choose("interval", interval, ("equal-tailed", "shortest")) == "shortest"


def limits_of(quantile: Callable[[float], float], alpha: float, shortest: bool) -> list[float]:
    """Return the median and the limits of one quantity."""
    below = check_alpha(alpha) / 2
    if shortest:
        from scipy.optimize import minimize_scalar

        def width(below: float) -> float:
            return quantile(below + 1 - alpha) - quantile(below)

        ends = 1e-9 * alpha, (1 - 1e-9) * alpha
        best = minimize_scalar(
            width, bounds=ends, method="bounded", options={"xatol": 1e-6 * alpha}
        )
        below = min(best.x, ends[0], key=width)
        # A density that falls from an edge, as that of tau may, has its shortest interval there.
        if below == ends[0]:
            return [quantile(0.5), quantile(0.0), quantile(1 - alpha)]
    return [quantile(0.5), quantile(below), quantile(below + 1 - alpha)]


def limits_of_each(laws: Quantiles, alpha: float, shortest: bool) -> Array:
    """Return the median and the limits of each of m quantities, shape (m, 3)."""
    median = laws.upper(0.5)
    if not shortest:
        tail = check_alpha(alpha) / 2
        return np.column_stack([median, laws.lower(tail), laws.upper(tail)])

    def of_one(quantiles: Quantiles) -> list[float]:
        def quantile(below: float) -> float:
            return (
                quantiles.lower(max(below, 1e-12)) if below < 0.5 else quantiles.upper(1 - below)
            ).item()

        return limits_of(quantile, alpha, True)

    return np.array([of_one(laws.take(j)) for j in range(len(median))])
