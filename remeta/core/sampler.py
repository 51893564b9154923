"""How a fitted model draws new data, and fits them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ..exceptions import DataError
from ..penalties import Penalty
from .estimate import Estimate
from .estimators import Estimator
from .normal.screening import fit_each
from .numerics.design import DesignMatrix
from .numerics.linalg import Array


@dataclass(frozen=True)
class Sampler:
    """A source of simulated meta-analyses.

    A model with true coefficients `beta`. `tau2` is the variance that scenarios vary.
    """

    exog: Array
    beta: Array
    tau2: float
    # Whether profile limits are so slow that coverage should come from tests.
    costly: ClassVar[bool] = False

    @property
    def between(self) -> float:
        """The variance of a new study's true effect."""
        return self.tau2

    def new_study(self, contrast: Array) -> Array:
        """Return the row of the design to predict at, when this contrast is under study."""
        return self.exog.mean(axis=0)

    def draw(self, rng: np.random.Generator, n: int) -> Any:
        """Return the data of n meta-analyses."""
        raise NotImplementedError

    def fits(self, estimator: Estimator, sample: Any) -> Iterable[tuple[Array, Estimate]]:
        """Fit the samples, and yield the positions of those that have an estimate, with it."""
        raise NotImplementedError

    @staticmethod
    def penalty_of(estimator: Estimator) -> Penalty:
        """Return an estimator's penalty, or refuse one that is no penalised likelihood."""
        if (penalty := estimator.as_penalty()) is None:
            raise DataError(f"This model cannot be fitted by {estimator.label}. Name a penalty.")
        return penalty


@dataclass(frozen=True)
class NormalSampler(Sampler):
    """Samples from the random-effects model, with these sampling variances."""

    var: Array

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        noise = np.sqrt(self.var + self.tau2)[:, None] * rng.standard_normal((len(self.var), n))
        return (self.exog @ self.beta)[:, None] + noise

    def fits(self, estimator: Estimator, sample: Array) -> Iterable[tuple[Array, Estimate]]:
        var = np.repeat(self.var[:, None], sample.shape[1], axis=1)
        return fit_each(
            DesignMatrix(self.exog), sample, var, estimator, np.zeros(var.shape[1], dtype=np.int8)
        )
