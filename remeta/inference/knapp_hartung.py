"""Student's t with the covariance scaled to the residuals (Knapp and Hartung 2003)."""

from __future__ import annotations

import numpy as np

from ..core.estimate import Hypothesis
from ..core.estimators import WeightedEstimate
from ..core.numerics.linalg import Array
from ..messages import Message, Option
from ..record import warn
from . import wald
from .base import Draws, TestResult


def fits_exactly(estimate: WeightedEstimate) -> Array:
    """Return the outcomes whose residuals are only rounding."""
    return estimate.fit.rss() < 1e-12 * estimate.df_resid


def scale(estimate: WeightedEstimate, truncated: bool = False) -> Array:
    """Return the factor on the covariance."""
    factor = estimate.fit.rss() / estimate.df_resid
    if truncated:
        return np.maximum(factor, 1)
    if fits_exactly(estimate).any():
        warn(
            Message(
                "The model fits the effects exactly, so the Knapp-Hartung interval has zero width "
                "and its p-value means nothing. Use ",
                Option("method", "knapp-hartung-truncated"),
                ".",
            )
        )
    return factor


def test(
    estimate: WeightedEstimate,
    hypothesis: Hypothesis,
    alternative: str,
    draws: Draws,
    truncated: bool = False,
) -> TestResult:
    """Test by Knapp and Hartung's t, or F for several constraints."""
    return wald.test(estimate, hypothesis, alternative, draws, True, scale(estimate, truncated))


def interval(
    estimate: WeightedEstimate, rows: Array, tail: float, draws: Draws, truncated: bool = False
) -> Array:
    """Return Knapp and Hartung's t interval."""
    return wald.interval(estimate, rows, tail, draws, True, scale(estimate, truncated))
