"""The estimators of the model with known variances, and the estimate that they return."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .. import penalties
from ..exceptions import choose
from ..penalties import NoPenalty, Penalty, RidgePenalty
from . import moments, ridge
from .estimate import Estimate, Hypothesis
from .likelihood import Profile
from .linalg import Array
from .problem import Problem, WeightedFit


@dataclass(frozen=True)
class WeightedEstimate(Estimate):
    """Weighted least squares at an estimate of tau2.

    `penalty` belongs to the likelihood that profile inference uses, if there is one.
    `at_peak` says whether `tau2` is known to be the global maximum of that likelihood.
    """

    problem: Problem
    estimator: Estimator
    tau2: Array
    penalty: Penalty | None = None
    at_peak: bool = True
    tuning: ridge.Tuning | None = None
    fit: WeightedFit = field(init=False, repr=False)

    def __post_init__(self) -> None:
        fit = WeightedFit(self.problem, self.tau2)
        vars(self).update(fit=fit, coef=fit.coef, cov=fit.cov)
        vars(self).update(design=self.problem.design, df_resid=self.problem.df_resid)
        if self.is_ridge:
            vars(self).update(cov=fit.sandwich(self.problem.var + self.between))

    @property
    def is_ridge(self) -> bool:
        return isinstance(self.estimator, TunedRidge) or isinstance(self.penalty, RidgePenalty)

    @property
    def between(self) -> Array:
        """The variance of true effects. A ridge's own tau2 only sets its weights."""
        return self.ml.tau2 if self.is_ridge else self.tau2

    @cached_property
    def ml(self) -> WeightedEstimate:
        """The unpenalised maximum-likelihood fit of the same data."""
        if self.at_peak and type(self.penalty) is NoPenalty:
            return replace(self)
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

    def tau2_variance(self) -> Array:
        if isinstance(self.estimator, Moments):
            return moments.variance(self.problem, self.estimator.name, self.tau2)
        if isinstance(self.estimator, Fixed):
            return np.zeros_like(self.tau2)
        return 2 / self.fit.weight_sum(2)

    def under(self, hypothesis: Hypothesis) -> WeightedFit:
        """The constrained maximum. The penalty keeps the full design."""
        problem = self.problem
        if len(hypothesis.rows):
            problem = problem.constrained(
                *self.design.constraint(hypothesis.rows, hypothesis.values)
            )
        if hypothesis.tau2 is not None:
            return WeightedFit(problem, np.full(problem.n, hypothesis.tau2))
        return WeightedFit(problem, Profile(problem, self.profile.penalty).argmax())

    def drop_to(self, null: WeightedFit) -> Array:
        """The likelihood-ratio statistic against a constrained fit."""
        with np.errstate(divide="ignore"):
            return np.maximum(2 * (self.peak.height - self.profile.height(null)), 0)

    def deviance(self, hypothesis: Hypothesis) -> Array:
        return self.drop_to(self.under(hypothesis))

    def tau2_limits(self, level: float) -> Array:
        return self.profile.tau2_limits(self.peak.height - level / 2)

    def take(self, index: Array) -> WeightedEstimate:
        return replace(self, problem=self.problem.take(index), tau2=self.tau2[index], tuning=None)


class Estimator:
    """A way to estimate tau2. `spare` is the least number of studies beyond p that it needs."""

    spare: ClassVar[int] = 1

    @property
    def label(self) -> str:
        raise NotImplementedError

    def fit(self, problem: Problem) -> WeightedEstimate:
        raise NotImplementedError


@dataclass(frozen=True)
class Likelihood(Estimator):
    """The global maximum of a penalised likelihood."""

    penalty: Penalty

    @property
    def label(self) -> str:
        kind = type(self.penalty)
        if isinstance(self.penalty, RidgePenalty) and kind is RidgePenalty:
            return f"ridge-penalised likelihood (lambda = {self.penalty.lam:.4g})"
        return {
            NoPenalty: "maximum likelihood (ML)",
            penalties.MeanBiasPenalty: "mean bias-reduced likelihood (REML)",
            penalties.MedianBiasPenalty: "median bias-reduced likelihood",
        }.get(kind, f"likelihood penalised by {kind.__name__}")

    def fit(self, problem: Problem) -> WeightedEstimate:
        return WeightedEstimate(
            problem, self, Profile(problem, self.penalty).argmax(), self.penalty
        )


@dataclass(frozen=True)
class Moments(Estimator):
    """A moment estimator."""

    name: str

    @property
    def label(self) -> str:
        return moments.LABELS[self.name]

    def fit(self, problem: Problem) -> WeightedEstimate:
        return WeightedEstimate(problem, self, moments.estimate(problem, self.name))


@dataclass(frozen=True)
class Fixed(Estimator):
    """A given tau2."""

    tau2: float = 0.0
    spare: ClassVar[int] = 0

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
    "fixed": Fixed(),
    "ridge": TunedRidge("lambda"),
    "ridge-tau": TunedRidge("tau"),
}


def as_estimator(name: Any) -> Estimator:
    """Turn a penalty, or the name of any estimator, into an estimator."""
    if isinstance(name, Estimator):
        return name
    if isinstance(name, str):
        return NAMED[choose("penalty or estimator", name, NAMED)]
    return Likelihood(penalties.as_penalty(name))


def short_name(estimator: Estimator) -> str:
    """The name that `as_estimator` takes, or else the label."""
    return next((name for name, known in NAMED.items() if known == estimator), estimator.label)
