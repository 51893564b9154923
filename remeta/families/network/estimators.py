"""The estimators of the main model, for rows that are no studies and have no sign of their own."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from ...core.estimate import Estimate
from ...core.estimators import Estimator, Moments, SignlessSidikJonkman
from ...core.numerics.linalg import Array
from ...core.sampler import NormalSampler
from ...exceptions import DataError
from ...messages import RIDGE_STRENGTH


def for_rotated_rows(estimator: Estimator) -> Estimator:
    """Return an estimator that suits rotated rows, or refuse one that has no counterpart."""
    if estimator.cross_validates:
        raise DataError(
            "The ridge is tuned by leaving out single effects, and a network's come in trials. "
            "Use ",
            RIDGE_STRENGTH,
            ".",
        )
    return SignlessSidikJonkman() if estimator == Moments("sj") else estimator


@dataclass(frozen=True)
class NetworkSampler(NormalSampler):
    """Samples from a network, as independent rotated rows, which equal its correlated contrasts."""

    def new_study(self, contrast: Array) -> Array:
        """Return the contrast itself: the prediction is for a new trial of that comparison."""
        return contrast

    def fits(self, estimator: Estimator, sample: Array) -> Iterable[tuple[Array, Estimate]]:
        """Fit the samples by the estimator's counterpart for rotated rows."""
        return super().fits(for_rotated_rows(estimator), sample)
