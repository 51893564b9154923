"""What the models share whose likelihood is searched over all its parameters together."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg

from ..core.numerics.linalg import Array
from ..core.numerics.maximiser import FullLogLikelihood
from .penalised import PenalisedRegression


class FullRegression(PenalisedRegression):
    """A model whose likelihood is searched over all its parameters together.

    Its `_likelihood` takes the coefficients of the design's basis, then the other parameters.
    """

    @property
    def _likelihood(self) -> FullLogLikelihood:
        raise NotImplementedError

    def _x(self, params: ArrayLike) -> Array:
        mean, theta = self._split(params)
        return np.append(self._design.basis.T @ mean, theta)[None]

    @property
    def _to_basis(self) -> Array:
        return linalg.block_diag(self._design.basis.T @ self.exog, np.eye(self.k_extra))

    def loglike(self, params: ArrayLike) -> float:
        """Return the penalised log-likelihood at (coefficients..., tau2, any others...)."""
        x = self._x(params)
        if (x[0, self._design.p :] < 0).any():
            return -np.inf
        return float(self._likelihood.evaluate(x)[0][0])

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`."""
        return self._likelihood.evaluate(self._x(params))[1][0] @ self._to_basis

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`."""
        information = self._likelihood.information(self._x(params))[0]
        return -self._to_basis.T @ information @ self._to_basis
