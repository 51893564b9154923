"""What a fit hands to the methods of inference, whichever model it came from."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..choices import MethodName
from ..priors.tau_prior import TauPrior, prior_of
from .numerics.design import DesignMatrix
from .numerics.linalg import Array, apply, dot, invert, left, project, quadratic
from .posterior import CoefPrior, Integral, Prior


@dataclass(frozen=True)
class Hypothesis:
    """A null hypothesis: ``rows @ beta == values``, and perhaps a value of tau2.

    `rows` is (m, p), where m may be 0, and `values` is (m, 1) or (m, n).
    """

    rows: Array
    values: Array
    tau2: float | None = None
    # In a model with several variances and correlations: which one `tau2` is, and its range.
    component: int = 0
    bounds: tuple[float, float] = (0.0, np.inf)

    @classmethod
    def single(cls, row: Array, value: Array | float = 0.0) -> Hypothesis:
        return cls(row[None], np.reshape(value, (1, -1)))

    @property
    def df(self) -> int:
        return len(self.rows) + (self.tau2 is not None)


class ProfileLimits(NamedTuple):
    """Profile limits of m contrasts of n outcomes, (2, m, n), and perhaps the deviances at 0."""

    limits: Array
    deviance_at_zero: Array | None = None


class Estimate:
    """Coefficients (p, n) and their covariance (p, p, n) in the basis of `design`, and tau2.

    The attributes with defaults say what kind of fit this is. The methods of inference ask them.
    """

    # Whether the effects are normal and independent, with known variances and one tau2.
    known_variances = False
    has_satterthwaite = False
    is_ridge = False
    holds_tau2 = False
    # Why there is no likelihood to profile, if there is none.
    no_likelihood: str | None = None
    # Why there is no `integral`, if there is none.
    no_posterior: str | None = "it needs the usual weights, and counts or known sampling variances"
    # Why the rows cannot be shuffled, if they cannot.
    no_permutation: str | None = None
    # For a cluster-robust covariance, each study's cluster, coded 0, 1, ...
    clusters: Array | None = None
    default_method: MethodName = "profile"
    # For each variance, the share of the rows that have it.
    shares: Array = np.ones(1)

    design: DesignMatrix
    coef: Array
    cov: Array
    df_resid: Array
    tau2: Array

    @property
    def params(self) -> Array:
        """The user's coefficients, (p, n)."""
        return np.dot(self.design.transform, self.coef)

    @property
    def params_cov(self) -> Array:
        """The covariance of the user's coefficients, (p, p, n)."""
        return project(self.design.transform, self.cov)

    def contrast(self, rows: Array) -> tuple[Array, Array]:
        """Return the estimates of ``rows @ beta`` and their standard errors, each (m, n)."""
        turned = np.dot(rows, self.design.transform)
        return np.dot(turned, self.coef), np.sqrt(np.maximum(quadratic(turned, self.cov), 0))

    def distance(self, hypothesis: Hypothesis) -> Array:
        """Return the Wald chi-square statistic."""
        rows, values = self.design.constraint(hypothesis.rows, hypothesis.values)
        gap = left(rows, self.coef) - values
        return dot(gap, apply(invert(project(rows, self.cov))[0], gap))

    def direction(self, hypothesis: Hypothesis) -> Array:
        """Return the side of a single constraint on which the estimate lies: 1, 0 or -1."""
        if hypothesis.tau2 is not None:
            return np.sign(self.tau2 - hypothesis.tau2)
        return np.sign(np.dot(hypothesis.rows, self.params) - hypothesis.values)[0]

    def wald_df(self, rows: Array) -> Array | None:
        """Return the degrees of freedom of each row's Wald statistic; None for a z test."""
        return None

    def satterthwaite_df(self, rows: Array) -> Array:
        """The (m, n) degrees of freedom that match the variance of each squared standard error."""
        raise NotImplementedError

    def joint_df(self, rows: Array) -> tuple[Array, Array | float] | None:
        """Return the denominator's degrees of freedom in a joint Wald test, and a factor on F."""
        df = self.wald_df(rows)
        return None if df is None else (df[0], 1.0)

    @property
    def between(self) -> Array:
        """The variance of true effects about the fitted values."""
        return self.tau2

    def between_at(self, loadings: Array) -> Array:
        """Return the (m, n) variances of new true effects, with the components in `loadings`."""
        return loadings * self.between

    def integral(self, prior: Prior | None, coef_prior: CoefPrior, outcome: int = 0) -> Integral:
        """The posterior of one outcome, under a prior for tau or else the reference prior."""
        raise NotImplementedError

    @property
    def tau_prior(self) -> TauPrior | None:
        """The fit's penalty, if that is a prior. Integrals then use it, and else the reference."""
        return prior_of(getattr(self, "penalty", None))

    def improper(self) -> Array:
        """Return whether each outcome's posterior is improper under the prior in use."""
        return np.zeros(len(self.tau2), dtype=bool) if self.tau_prior else self.unbounded()

    def unbounded(self) -> Array:
        """Return whether each outcome's posterior is improper under the reference prior."""
        return np.zeros(len(self.tau2), dtype=bool)

    @cached_property
    def integrals(self) -> list[Integral | None]:
        """Each outcome's posterior under `tau_prior`; None where it is improper."""
        flat = CoefPrior.flat(self.design.p)
        prior = self.tau_prior.distribution if self.tau_prior else None
        return [
            None if no else self.integral(prior, flat, j) for j, no in enumerate(self.improper())
        ]

    def prediction_df(self, rows: Array) -> Array | None:
        """The (m, n) degrees of freedom of a textbook prediction interval; None for the normal."""
        if self.clusters is not None:
            return self.wald_df(rows)
        df = np.where(self.df_resid > 1, self.df_resid - 1, np.nan)
        return None if self.holds_tau2 else np.tile(df, (len(rows), 1))

    def new_study_df(self, rows: Array, loadings: Array) -> Array | None:
        """Return `prediction_df` for new studies that have the variances in (m, M) `loadings`."""
        return self.prediction_df(rows)

    def deviance(self, hypothesis: Hypothesis) -> Array:
        """Return twice the drop in the (penalised) log-likelihood under a hypothesis."""
        raise NotImplementedError

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits | None:
        """Return where each row's deviance reaches its (m, n) level; None if only a scan can tell.

        Call it on the `peak`. With `test`, it adds the deviances at 0.
        """
        return None

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        """Return the hull of the tau2 whose deviance is at most `level`, shape (2, n)."""
        raise NotImplementedError

    @property
    def peak(self) -> Estimate:
        """The global maximum of this fit's likelihood."""
        raise NotImplementedError

    def take(self, index: Array) -> Estimate:
        """Return the outcomes at `index`, which may repeat."""
        raise NotImplementedError
