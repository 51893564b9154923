"""The variance-stabilised model, fitted to a batch of simulated samples."""

from __future__ import annotations

from ...core.numerics.design import DesignMatrix
from ...exceptions import DataError
from ...simulation.designs import Sample
from .estimate import StabilizedEstimate
from .loss import StabilizedLoss


def fit_samples(design: DesignMatrix, sample: Sample) -> StabilizedEstimate:
    """Fit each sample of standardised differences."""
    if sample.n1 is None or sample.n2 is None:
        raise DataError("The stabilized model needs a design with n1 and n2, such as NoncentralT.")
    return StabilizedEstimate.best(StabilizedLoss.of(design, sample.y, sample.n1, sample.n2))
