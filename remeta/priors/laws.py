"""Distributions of tau: what is used of one, and the kind that surveys of reviews have fitted."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import special

from ..exceptions import DataError
from ..penalties import Array


class Distribution(Protocol):
    """A frozen continuous distribution of ``scipy.stats``, such as ``halfnorm(scale=0.5)``."""

    def logpdf(self, x: Any) -> Any:
        """Return the logarithm of the density."""


class Prior(Protocol):
    """The methods of a distribution of tau that the integrals use."""

    def logpdf(self, x: Array) -> Array:
        """Return the log density."""

    def cdf(self, x: Array | float) -> Array:
        """Return the probability below a value."""

    def sf(self, x: Array | float) -> Array:
        """Return the probability above a value."""

    def ppf(self, q: Array) -> Array:
        """Return quantiles."""

    def support(self) -> tuple[float, float]:
        """Return the range of tau."""


@dataclass(frozen=True)
class LogVarianceLaw:
    """The distribution of tau if log tau² is ``location + scale * t``, with t on `df`.

    With infinite `df`, t is normal. The methods are those of a frozen distribution of scipy.
    """

    location: float
    scale: float
    df: float = np.inf

    def _standardised(self, tau: Array | float) -> Array:
        with np.errstate(divide="ignore"):
            return (2 * np.log(np.maximum(tau, 0.0)) - self.location) / self.scale

    def log_density_of_log(self, tau: Array) -> Array:
        """Return the log density of log tau."""
        t = self._standardised(tau)
        if np.isinf(df := self.df):
            return np.log(2 / (self.scale * np.sqrt(2 * np.pi))) - t * t / 2
        height = np.log(2 / (self.scale * np.sqrt(df))) - special.betaln(df / 2, 0.5)
        return height - (df + 1) / 2 * np.log1p(t * t / df)

    def slope_of_log(self, tau: Array) -> Array:
        """Return the derivative of that in log tau²."""
        t = self._standardised(tau)
        return -t * (1 + 1 / self.df) / (1 + t * t / self.df) / self.scale

    def logpdf(self, x: Array) -> Array:
        """Return the log density of tau."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.greater(x, 0), self.log_density_of_log(x) - np.log(x), -np.inf)

    def pdf(self, x: Array) -> Array:
        """Return the density of tau."""
        return np.exp(self.logpdf(x))

    def _below(self, t: Array) -> Array:
        return special.ndtr(t) if np.isinf(self.df) else special.stdtr(self.df, t)

    def cdf(self, x: Array | float) -> Array:
        """Return the probability below a value."""
        return self._below(self._standardised(x))

    def sf(self, x: Array | float) -> Array:
        """Return the probability above a value."""
        return self._below(-self._standardised(x))

    def ppf(self, q: Array) -> Array:
        """Return quantiles."""
        t = special.ndtri(q) if np.isinf(self.df) else special.stdtrit(self.df, q)
        return np.exp((self.location + self.scale * t) / 2)

    def support(self) -> tuple[float, float]:
        """Return the range of tau."""
        return 0.0, np.inf


def in_words(distribution: Any) -> str:
    """Check a frozen distribution of scipy as a prior for tau, and return it as code."""
    if not hasattr(distribution, "dist") or not hasattr(distribution.dist, "logpdf"):
        raise DataError(
            "A prior for tau must be a frozen continuous distribution from scipy.stats, such as "
            f"halfnorm(scale=0.5), not {distribution!r}."
        )
    arguments = [*map(str, distribution.args), *(f"{k}={v}" for k, v in distribution.kwds.items())]
    words = f"{distribution.dist.name}({', '.join(arguments)})"
    lowest = distribution.support()[0]
    if np.ndim(lowest) or np.isnan(lowest):
        raise DataError(f"The parameters of the prior {words} are not valid.")
    if lowest < 0:
        raise DataError(
            f"The prior {words} has mass below zero, where tau cannot be. Use one such as "
            "halfnorm, halfcauchy or lognorm."
        )
    return words
