"""Ways to draw meta-analyses whose truth is known."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .. import datasets
from ..core.numerics.linalg import Array
from ..effect_sizes import hedges_correction
from ..exceptions import DataError
from ..inputs.columns import checked_variances, variance_column
from ..inputs.studies import from_arrays
from ..results.fitted import Results
from ..results.protocols.fit import Fit
from ..validation import check_count, check_variance


class Sample(NamedTuple):
    """The data of n simulated meta-analyses of K studies.

    Attributes
    ----------
    y, var : ndarray, shape (K, n)
    df : ndarray, shape (K, n), optional
        For the bivariate likelihood.
    n1, n2 : ndarray, shape (K,), optional
        For the variance-stabilised model.
    """

    y: Array
    var: Array
    df: Array | None = None
    n1: Array | None = None
    n2: Array | None = None


class Design:
    """A data-generating process.

    A subclass has `k` studies, a true `effect` and `tau2`, and a `draw`. With moderators it
    overrides `exog` and `beta` instead of having `k` and `effect`.
    """

    k: int
    effect: float
    tau2: float

    def __post_init__(self) -> None:
        check_count("k", self.k, 2)
        check_variance("tau2", self.tau2)

    @property
    def exog(self) -> Array:
        """The design matrix, shape (K, p)."""
        return np.ones((self.k, 1))

    @property
    def beta(self) -> Array:
        """The true coefficients."""
        return np.array([self.effect])

    @property
    def settings(self) -> dict[str, Any]:
        """The columns that identify this scenario in a table."""
        names = [f.name for f in fields(self)] if hasattr(self, "__dataclass_fields__") else []  # type: ignore[arg-type]
        return {**{name: getattr(self, name) for name in names}, "tau2": self.tau2}

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        raise NotImplementedError

    def _normal(self, rng: np.random.Generator, n: int, var: Array) -> Sample:
        var = np.broadcast_to(var, (len(var), n))
        noise = np.sqrt(var + self.tau2) * rng.standard_normal(var.shape)
        return Sample((self.exog @ self.beta)[:, None] + noise, var)


class NormalModel(Design):
    """The random-effects model itself, with fixed variances and moderators.

    Parameters
    ----------
    var : array_like
        The within-study variances.
    tau2 : float
    beta : array_like
        The true coefficients.
    exog : array_like, optional
        The design matrix; by default an intercept.
    """

    def __init__(
        self, var: ArrayLike, tau2: float, beta: ArrayLike = 0.0, exog: ArrayLike | None = None
    ) -> None:
        columns = variance_column(var, None)
        studies = from_arrays(np.zeros(np.size(var)), exog, columns, None, "raise")
        self.var = checked_variances(studies.columns, studies.names)
        # This refuses aliased columns.
        studies.design(self.var)
        self._exog = studies.exog
        self.k = len(self.var)
        self.tau2 = check_variance("tau2", tau2)
        self._beta = np.array(beta, dtype=float, ndmin=1)
        if self._beta.shape != (self._exog.shape[1],) or not np.isfinite(self._beta).all():
            raise DataError(
                f"beta must hold {self._exog.shape[1]} numbers, one per column of exog."
            )

    @property
    def exog(self) -> Array:
        """The design matrix."""
        return self._exog

    @property
    def beta(self) -> Array:
        """The true coefficients."""
        return self._beta

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        return self._normal(rng, n, self.var[:, None])


class FittedModel(NormalModel):
    """Draws from a fit, on its own studies.

    Parameters
    ----------
    res : RandomEffectsResults
    tau2 : float, optional
        By default the fit's estimate; for a ridge, the ML estimate.
    """

    def __init__(self, res: Results, tau2: float | None = None) -> None:
        fit = Fit.of(res, "Simulating from a fit")
        fit.need("inverse variance", "Simulating from a fit")
        fit.weighted("Simulating from a fit")
        fit.need_independence("Simulating from a fit")
        results = fit.results
        tau2 = fit.between if tau2 is None else tau2
        super().__init__(results.model.var, tau2, results.fe_params, results.exog)


@dataclass(frozen=True)
class BrockwellGordon(Design):
    """Variances from 0.25 χ²₁, restricted to (0.009, 0.6) (Brockwell and Gordon 2001).

    Parameters
    ----------
    k, tau2, effect
        The number of studies and the truth.
    variance_seed : int, optional
        If given, the variances are drawn once from this seed and then kept, as Kyriakou et al.
        (2019) do. Otherwise each replicate has its own.
    """

    k: int = 10
    tau2: float = 0.05
    effect: float = 0.5
    variance_seed: int | None = None

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        low, high = special.chdtr(1, np.array([0.009, 0.6]) / 0.25)
        if self.variance_seed is None:
            uniform = rng.uniform(low, high, (self.k, n))
        else:
            uniform = np.random.default_rng(self.variance_seed).uniform(low, high, (self.k, 1))
        return self._normal(rng, n, 0.25 * special.ndtri((1 + uniform) / 2) ** 2)


@dataclass(frozen=True)
class TwoArm(Design):
    """Corrected standardised differences from arms of 30 to 100 (Kosmidis et al. 2017).

    Parameters
    ----------
    k, tau2, effect
        The number of studies, and the variance and mean of their true standardised differences.
    """

    k: int = 10
    tau2: float = 0.5
    effect: float = -2.0

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        size = rng.integers(30, 101, (self.k, n))
        true = self._normal(rng, n, np.zeros((self.k, 1))).y
        correction = 1 - 3 / (8 * (size - 1) - 1)
        y = correction * _cohens_d(rng, true, size)
        return Sample(y, correction * (2 + y**2 / 4) / size)


def _cohens_d(rng: np.random.Generator, true: Array, size: Any) -> Array:
    """Draw standardised differences between two normal arms of this size."""
    df = 2 * size - 2
    difference = true + np.sqrt(2 / size) * rng.standard_normal(true.shape)
    return difference / np.sqrt(rng.chisquare(df, true.shape) / df)


@dataclass(frozen=True)
class CaseControl(Design):
    """Log odds ratios from studies of 30 to 100 people (Kosmidis et al. 2017).

    Each comes from a bias-reduced logistic regression, which adds 0.5 to every cell.

    Parameters
    ----------
    k, tau2, effect
        The number of studies, and the variance and mean of their true log odds ratios.
    intercept : float
        The mean log odds without exposure. It varies between studies with variance 0.1.
    """

    k: int = 10
    tau2: float = 0.5
    effect: float = 0.9
    intercept: float = -1.27

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        size = rng.integers(30, 101, (self.k, n))
        exposed = rng.binomial(size, 0.5).clip(1, size - 1)
        base = rng.normal(self.intercept, np.sqrt(0.1), size.shape)
        true = self._normal(rng, n, np.zeros((self.k, 1))).y
        arms = np.array([exposed, size - exposed])
        risk = (rng.binomial(arms, special.expit([base + true, base])) + 0.5) / (arms + 1)
        odds = special.logit(risk)
        return Sample(odds[0] - odds[1], (1 / (arms * risk * (1 - risk))).sum(axis=0))


@dataclass(frozen=True)
class ParticipantData(Design):
    """Mean differences from trials whose residual variance is random (Almalik et al. 2021).

    Parameters
    ----------
    k : int
        The number of trials.
    setting : int
        The paper's setting. 1 has no heterogeneity and 2 has tau2 = 1.57. In 3 to 6 the residual
        variance, 100, is also multiplied by a log-normal factor whose logarithm has correlation
        0, 0.3, 0.5 and 0.7 with the means of the arms.
    effect : float
    """

    k: int = 10
    setting: int = 2
    effect: float = -2.0

    def __post_init__(self) -> None:
        if self.setting not in range(1, 7):
            raise DataError(f"setting must be 1 to 6, not {self.setting!r}.")
        contrast = np.array([-1, 1, 0])
        object.__setattr__(self, "tau2", float(contrast @ self._covariance() @ contrast))
        super().__post_init__()

    def _covariance(self) -> Array:
        """Return the covariance of the two arms' random means and the log variance factor."""
        rho = (0, 0, 0, 0.3, 0.5, 0.7)[self.setting - 1]
        sd = np.sqrt([2, 3, self.setting > 2]) * (self.setting > 1)
        return np.outer(sd, sd) * [[1, 0.7, rho], [0.7, 1, rho], [rho, rho, 1]]

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        shape = (self.k, n)
        size = rng.poisson(100 * np.exp(0.5 * rng.gamma(1, 1, shape)))
        control = rng.binomial(size, 0.5).clip(2, size - 2)
        arms = np.array([control, size - control])
        root = np.linalg.cholesky(self._covariance() + 1e-30 * np.eye(3))
        u0, u1, v = np.tensordot(root, rng.standard_normal((3, *shape)), 1)
        true_var = 100 * np.exp(v) / arms
        y = self.effect + u1 - u0 + np.sqrt(true_var.sum(axis=0)) * rng.standard_normal(shape)
        parts = true_var * rng.chisquare(arms - 1) / (arms - 1)
        var = parts.sum(axis=0)
        return Sample(y, var, var**2 / (parts**2 / (arms - 1)).sum(axis=0))


@dataclass(frozen=True)
class NoncentralT(Design):
    """Cohen's d from small equal arms, regressed on school grade (Malloy et al. 2011).

    The grades are those of the ``open_education`` data, repeated. There is no heterogeneity, and
    the expected value of d is ``intercept + slope * grade``.

    Parameters
    ----------
    k, n : int
        The number of studies, and the size of each arm.
    slope, intercept : float
    """

    k: int = 10
    n: int = 20
    slope: float = -1.0
    intercept: float = 1.05

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau2", 0.0)
        check_count("n", self.n, 2)
        super().__post_init__()

    @property
    def exog(self) -> Array:
        """The design matrix."""
        grades = np.resize(datasets.load("open_education")["grade"].to_numpy(float), self.k)
        return np.column_stack([np.ones(self.k), grades])

    @property
    def beta(self) -> Array:
        """The true coefficients."""
        return np.array([self.intercept, self.slope])

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        true = hedges_correction(2 * self.n - 2) * self.exog @ self.beta
        d = _cohens_d(rng, np.repeat(true[:, None], n, axis=1), self.n)
        size = np.full(self.k, float(self.n))
        return Sample(d, (2 + d**2 / 4) / self.n, n1=size, n2=size)


@dataclass(frozen=True)
class Outliers(Design):
    """Standard errors uniform on (0.1, 1), with some effects moved up (Wang et al. 2022).

    Parameters
    ----------
    k, tau2, effect
        The number of studies and the truth.
    outliers : int
        How many effects are raised by ``3 sqrt(1 + tau2)``.
    """

    k: int = 30
    tau2: float = 0.25
    outliers: int = 2
    effect: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if check_count("outliers", self.outliers, 0) > self.k:
            raise DataError(f"outliers cannot exceed k, which is {self.k}.")

    def draw(self, rng: np.random.Generator, n: int) -> Sample:
        """Return n meta-analyses."""
        sample = self._normal(rng, n, rng.uniform(0.1, 1, (self.k, n)) ** 2)
        sample.y[: self.outliers] += 3 * np.sqrt(1 + self.tau2)
        return sample
