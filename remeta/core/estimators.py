"""The estimators of the model with known variances, and the estimate that they return."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .. import penalties
from ..choices import MethodName
from ..exceptions import DataError
from ..messages import Option
from ..penalties import NoPenalty, Penalty, RidgePenalty
from ..validation import choose
from .estimate import Estimate, Hypothesis, ProfileLimits
from .normal import contrasts, moments, ridge
from .normal.likelihood import Profile
from .normal.problem import Problem, WeightedFit
from .numerics.linalg import Array, quadratic
from .posterior import CoefPrior, Integral, Prior


class WeightedEstimate(Estimate):
    """Weighted least squares at an estimate of tau2.

    `penalty` belongs to the likelihood that profile inference uses, if there is one.
    `at_peak` says whether `tau2` is known to be the global maximum of that likelihood.
    """

    known_variances = has_satterthwaite = True

    def __init__(
        self,
        problem: Problem,
        estimator: Estimator,
        tau2: Array,
        penalty: Penalty | None = None,
        at_peak: bool = True,
        tuning: ridge.Tuning | None = None,
    ) -> None:
        self.problem = problem
        self.estimator = estimator
        self.tau2 = tau2
        self.penalty = penalty
        self.at_peak = at_peak
        self.tuning = tuning
        self.design = problem.design
        self.df_resid = problem.df_resid
        self.fit = WeightedFit(problem, tau2)
        self.coef = self.fit.coef
        self.cov = self.fit.cov
        self.is_ridge = estimator.is_ridge
        self.holds_tau2 = estimator.holds_tau2
        if penalty is None:
            self.no_likelihood = f"this fit is by {estimator.label}"
        self.default_method = estimator.default_method
        if self.known_variances:
            self.no_posterior = None
        if self.is_ridge:
            self.cov = self.fit.sandwich(problem.var + self.between)

    @property
    def between(self) -> Array:
        """The variance of true effects. A ridge's own tau2 only sets its weights."""
        return self.ml.tau2 if self.is_ridge else self.tau2

    def integral(self, prior: Prior | None, coef_prior: CoefPrior, outcome: int = 0) -> Integral:
        from .normal.posterior import TauPosterior

        return TauPosterior(self.problem.take(np.array([outcome])), prior, coef_prior)

    @cached_property
    def ml(self) -> WeightedEstimate:
        """The unpenalised maximum-likelihood fit of the same data."""
        if self.at_peak and type(self.penalty) is NoPenalty:
            return WeightedEstimate(self.problem, self.estimator, self.tau2, self.penalty)
        return Likelihood(NoPenalty()).fit(self.problem)

    @property
    def peak(self) -> WeightedEstimate:
        """The global maximum of this fit's likelihood."""
        return self if self.at_peak else Likelihood(self.profile.penalty).fit(self.problem)

    @property
    def profile(self) -> Profile:
        return Profile(self.problem, self.penalty or NoPenalty())

    @cached_property
    def height(self) -> Array:
        """The penalised log-likelihood."""
        with np.errstate(divide="ignore"):
            return self.profile.height(self.fit)

    @property
    def weights(self) -> Array:
        """The (K, n) weights of the coefficients."""
        return self.fit.weights

    def tau2_variance(self) -> Array:
        return self.estimator.tau2_variance(self.fit)

    def under(self, hypothesis: Hypothesis) -> WeightedFit:
        """Return the maximum under a hypothesis. The penalty keeps the full design."""
        problem = self.problem
        if len(hypothesis.rows):
            problem = problem.constrained(
                *self.design.constraint(hypothesis.rows, hypothesis.values)
            )
        if hypothesis.tau2 is not None:
            return WeightedFit(problem, np.full(problem.n, hypothesis.tau2))
        return WeightedFit(problem, Profile(problem, self.profile.penalty).argmax())

    def drop_to(self, null: WeightedFit) -> Array:
        """Return the likelihood-ratio statistic against a constrained fit."""
        with np.errstate(divide="ignore"):
            return np.maximum(2 * (self.peak.height - self.profile.height(null)), 0)

    def deviance(self, hypothesis: Hypothesis) -> Array:
        return self.drop_to(self.under(hypothesis))

    def profile_limits(self, rows: Array, level: Array, test: bool = False) -> ProfileLimits:
        turned = rows @ self.design.transform
        extremes = contrasts.profile_range(self.profile, turned, self.height - level / 2, test)
        if extremes.null_height is None:
            return ProfileLimits(extremes.limits)
        return ProfileLimits(extremes.limits, 2 * np.maximum(self.height - extremes.null_height, 0))

    def tau2_limits(self, level: float, component: int = 0) -> Array:
        return self.profile.tau2_limits(self.peak.height - level / 2)

    def satterthwaite_df(self, rows: Array) -> Array:
        turned = rows @ self.design.transform
        fit = self.fit
        slope = quadratic(turned, fit.sandwich(np.ones_like(fit.weights)))
        with np.errstate(divide="ignore", invalid="ignore"):
            df = (quadratic(turned, fit.inverse) / slope) ** 2 * fit.squared_trace()
        return np.where((slope > 0) & (not self.holds_tau2), df, np.inf)

    def take(self, index: Array) -> WeightedEstimate:
        problem = self.problem.take(index)
        tau2 = self.tau2[index]
        return WeightedEstimate(problem, self.estimator, tau2, self.penalty, self.at_peak)


class Estimator:
    """A way to estimate tau2. `spare` is the least number of studies beyond p that it needs."""

    spare: ClassVar[int] = 1
    holds_tau2: ClassVar[bool] = False
    # Whether it leaves out each study in turn, which is slow and needs every study to be spare.
    cross_validates: ClassVar[bool] = False
    # Its name in saved files, unless it is saved as its penalty.
    saved: ClassVar[str] = ""

    @property
    def label(self) -> str:
        raise NotImplementedError

    @property
    def source(self) -> str:
        """The paper to cite, if there is one."""
        return ""

    @property
    def is_ridge(self) -> bool:
        return False

    @property
    def default_method(self) -> MethodName:
        return "wald"

    def as_penalty(self) -> Penalty | None:
        """Return the penalty, if this is the maximum of one penalised likelihood."""
        return None

    def call(self) -> tuple[str, list[str]]:
        """Return the model's method that fits this way, and its arguments, as code."""
        return "fit", []

    def fit(self, problem: Problem) -> WeightedEstimate:
        raise NotImplementedError

    def tau2_variance(self, fit: WeightedFit) -> Array:
        return 2 / fit.weight_sum(2)


@dataclass(frozen=True)
class OwnFit(Estimator):
    """Stands in for the estimator of a model that can be fitted in only one way."""

    name: str

    @property
    def label(self) -> str:
        return self.name


@dataclass(frozen=True)
class Likelihood(Estimator):
    """The global maximum of a penalised likelihood."""

    penalty: Penalty

    @property
    def label(self) -> str:
        return penalties.describe(self.penalty).label

    @property
    def source(self) -> str:
        return penalties.describe(self.penalty).source

    @property
    def is_ridge(self) -> bool:
        return isinstance(self.penalty, RidgePenalty)

    @property
    def default_method(self) -> MethodName:
        return "wald" if self.is_ridge else "profile"

    def as_penalty(self) -> Penalty:
        return self.penalty

    def call(self) -> tuple[str, list[str]]:
        facts = penalties.describe(self.penalty)
        if facts.name in penalties.NAMED:
            return "fit", [repr(facts.name)]
        return "fit", [f"remeta.{facts.code}" if facts.code else "your_penalty"]

    def fit(self, problem: Problem) -> WeightedEstimate:
        return WeightedEstimate(
            problem, self, Profile(problem, self.penalty).argmax(), self.penalty
        )


@dataclass(frozen=True)
class Moments(Estimator):
    """A moment estimator."""

    name: str
    saved: ClassVar[str] = "moments"

    @property
    def label(self) -> str:
        return moments.LABELS[self.name]

    @property
    def source(self) -> str:
        return moments.SOURCES[self.name]

    @property
    def default_method(self) -> MethodName:
        return "knapp-hartung"

    def call(self) -> tuple[str, list[str]]:
        return "fit_moments", [repr(self.name)]

    def tau2_variance(self, fit: WeightedFit) -> Array:
        return moments.variance(fit.problem, self.name, fit.tau2)

    def fit(self, problem: Problem) -> WeightedEstimate:
        return WeightedEstimate(problem, self, moments.estimate(problem, self.name))


@dataclass(frozen=True)
class SignlessSidikJonkman(Moments):
    """Sidik and Jonkman's estimator from unweighted residuals, for rows that have no mean."""

    name: str = "sj"
    saved: ClassVar[str] = "sj-signless"

    def tau2_variance(self, fit: WeightedFit) -> Array:
        return moments.variance(fit.problem, self.saved, fit.tau2)

    def fit(self, problem: Problem) -> WeightedEstimate:
        return WeightedEstimate(problem, self, moments.estimate(problem, self.saved))


@dataclass(frozen=True)
class GeneralisedQ(Estimator):
    """The moment estimator from the Q of a user's weights, which `core.normal.weights` supplies."""

    saved: ClassVar[str] = "genq"

    @property
    def label(self) -> str:
        return "generalised Q"

    @property
    def source(self) -> str:
        return "DerSimonian and Kacker 2007"

    def call(self) -> tuple[str, list[str]]:
        return "fit_moments", ["'genq'"]

    def fit(self, problem: Problem) -> WeightedEstimate:
        raise DataError(
            "The generalised Q estimator needs ", Option("weights"), ", in a single fit."
        )


@dataclass(frozen=True)
class Fixed(Estimator):
    """The estimator that holds tau2 at a given value: 0 gives the common-effect model."""

    tau2: float = 0.0
    spare: ClassVar[int] = 0
    holds_tau2: ClassVar[bool] = True
    saved: ClassVar[str] = "fixed"

    def call(self) -> tuple[str, list[str]]:
        return "fit_fixed", [repr(self.tau2)]

    def tau2_variance(self, fit: WeightedFit) -> Array:
        return np.zeros_like(fit.tau2)

    @property
    def label(self) -> str:
        return f"tau2 fixed at {self.tau2:.4g}" if self.tau2 else "common effect (tau2 = 0)"

    def fit(self, problem: Problem) -> WeightedEstimate:
        return WeightedEstimate(problem, self, np.full(problem.n, self.tau2))


@dataclass(frozen=True)
class TunedRidge(Estimator):
    """The ridge, cross-validated over its strength or over tau."""

    by: str = "lambda"
    grid: tuple[float, ...] | None = None
    spare: ClassVar[int] = 2
    cross_validates: ClassVar[bool] = True
    saved: ClassVar[str] = "tuned-ridge"

    @property
    def source(self) -> str:
        return penalties.BUILT_IN[RidgePenalty].source

    @property
    def is_ridge(self) -> bool:
        return True

    def call(self) -> tuple[str, list[str]]:
        return "fit_ridge", [repr(self.by), f"grid={self.grid!r}"]

    @property
    def label(self) -> str:
        return f"ridge, {self.by} tuned by leave-one-out"

    def fit(self, problem: Problem) -> WeightedEstimate:
        with np.errstate(all="ignore"):
            tuning = ridge.tune(
                problem, self.by, None if self.grid is None else np.array(self.grid)
            )
        tau2 = np.where(
            ridge.essential_studies(problem).any(axis=0), np.nan, tuning.chosen(tuning.tau2)
        )
        if problem.n > 1 or np.isnan(tau2[0]):
            return WeightedEstimate(problem, self, tau2, tuning=tuning)
        # A tuned tau implies the strength under which it is a stationary point.
        by_lambda = self.by == "lambda"
        lam = (
            tuning.chosen(tuning.candidates)
            if by_lambda
            else 2 * WeightedFit(problem, tau2).score()
        )
        penalty = RidgePenalty(max(float(lam[0]), 0.0))
        return WeightedEstimate(problem, self, tau2, penalty, by_lambda, tuning)


NAMED: dict[str, Estimator] = {
    **{name: Likelihood(penalty) for name, penalty in penalties.NAMED.items()},
    **{name: Moments(name) for name in moments.LABELS},
    "genq": GeneralisedQ(),
    "fixed": Fixed(),
    "ridge": TunedRidge("lambda"),
    "ridge-tau": TunedRidge("tau"),
}


def as_estimator(name: Estimator | Penalty | str | None) -> Estimator:
    """Turn a penalty, or the name of any estimator, into an estimator."""
    if isinstance(name, Estimator):
        return name
    if isinstance(name, str) and name.lower() != "empirical":
        return NAMED[choose("penalty or estimator", name, NAMED)]
    return Likelihood(penalties.as_penalty(name))


def short_name(estimator: Estimator) -> str:
    """Return the name that `as_estimator` takes, or else the label."""
    if isinstance(estimator, Moments):
        return estimator.name
    if isinstance(estimator, Likelihood):
        return penalties.describe(estimator.penalty).name
    return next((name for name, known in NAMED.items() if known == estimator), estimator.label)
