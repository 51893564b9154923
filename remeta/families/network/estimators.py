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
    """The estimator itself, its counterpart, or a refusal."""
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
    """Independent rotated rows are exactly the trials' correlated contrasts."""

    def new_study(self, contrast: Array) -> Array:
        """A new trial of that comparison."""
        return contrast

    def fits(self, estimator: Estimator, sample: Array) -> Iterable[tuple[Array, Estimate]]:
        """By the estimator's counterpart."""
        return super().fits(for_rotated_rows(estimator), sample)
