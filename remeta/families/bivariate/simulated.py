"""The bivariate-likelihood model, fitted to a batch of simulated samples."""

from __future__ import annotations

import numpy as np

from ...core.numerics.design import DesignMatrix
from ...exceptions import DataError
from ...simulation.designs import Sample
from .estimate import BivariateEstimate
from .likelihood import JointLikelihood


def as_published(design: DesignMatrix, sample: Sample) -> BivariateEstimate:
    """Fit each sample by the published likelihood."""
    return _fit(design, sample, jacobian=False)


def with_jacobian(design: DesignMatrix, sample: Sample) -> BivariateEstimate:
    """Fit each sample by the density of its reported variances."""
    return _fit(design, sample, jacobian=True)


def _fit(design: DesignMatrix, sample: Sample, jacobian: bool) -> BivariateEstimate:
    if sample.df is None:
        raise DataError("The bivariate model needs a design with df, such as ParticipantData.")
    var = np.ascontiguousarray(np.broadcast_to(sample.var, sample.y.shape))
    return BivariateEstimate.best(
        JointLikelihood.of(design, sample.y, var, sample.df, 1 / sample.df, jacobian)
    )
