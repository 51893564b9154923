"""The p-value of Cochran's Q, and I², for every model."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .numerics.linalg import Array


def q_pvalue(q: float, df: float) -> float:
    """Return the chance of so large a Q under homogeneity."""
    return float(special.chdtrc(df, q)) if df else np.nan


@np.errstate(all="ignore")
def i2_from_tau2(tau2: ArrayLike, typical_variance: ArrayLike) -> Array:
    """tau2 as a share of the variance of a typical study's effect."""
    return np.where(np.isinf(tau2), 1.0, np.divide(tau2, np.add(tau2, typical_variance)))


@np.errstate(all="ignore")
def i2_from_q(q: ArrayLike, df: ArrayLike) -> Array:
    """Return the share of Q that exceeds its expectation under homogeneity."""
    return np.where(np.greater(q, df), np.divide(np.subtract(q, df), q), 0.0)
