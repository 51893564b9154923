"""The facts of a fit, for the tools that work on any family."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import TYPE_CHECKING, NoReturn, TypeVar

import pandas as pd

from ...core.estimate import Estimate
from ...core.estimators import Estimator, OwnFit, WeightedEstimate
from ...core.numerics.linalg import Array
from ...effect_sizes.transforms import Transform
from ...exceptions import DataError
from ...family import Ability, family_of_kind
from ...inference import table
from ...inference.base import Draws
from ...inference.table import Method
from ...inputs.studies import Clusters, Studies
from ...messages import Option
from ..coefficients import Coefficients
from ..fitted import Results
from ..presentation import Presentation

if TYPE_CHECKING:
    from ...models.base import MetaRegression

Subclass = TypeVar("Subclass", bound="FitProtocol")


class Fit:
    """Results without their pandas labels, as diagnostics, plots and reports read them.

    It is the same for every family. What families do in their own ways is in the subclasses of
    `FitProtocol`. A refusal starts with `what`, the name of the function that the user called.
    """

    def __init__(self, results: Results) -> None:
        self.results: Results = getattr(results, "_results", None) or results
        results = self.results
        self.model: MetaRegression = results.model
        self.family = family_of_kind(self.model._kind)
        self.estimate: Estimate = results._estimate
        self.studies: Studies = self.model._studies
        self.presentation = results._presentation
        self.scale = self.presentation.scale
        self.name = results._short_name
        self.estimator: Estimator = getattr(self.estimate, "estimator", OwnFit(self.name))
        self.estimates_tau2 = results._estimates_tau2
        self.parameters = results._parameters
        self.p = self.estimate.design.p
        # False only if one pooled effect stands for the fit.
        self.has_moderators = self.estimate.design.has_moderators or bool(self.family.estimands)

    @classmethod
    def of(cls, res: Results, what: str) -> Fit:
        """Return the facts of a user's argument, or refuse it if it is not the results of a fit."""
        if not isinstance(res, Results):
            raise DataError(f"{what} needs what fit() returns, not {type(res).__name__}.")
        return cls(res)

    def presenting(self, presentation: Presentation) -> Fit:
        """Return a copy of the fit that carries another presentation."""
        twin = object.__new__(type(self.results))
        twin.__dict__.update(vars(self.results), model=copy.copy(self.model))
        twin.model._presentation = presentation
        return Fit(twin)

    @cached_property
    def clusters(self) -> Clusters | None:
        """The clusters of dependent rows, if the model or its covariance has any."""
        return self.results._dependent_rows()

    @property
    def moderator_terms(self) -> list[str]:
        """The terms of the formula, less the intercept."""
        is_regression = self.has_moderators and "moderators" in self.family.abilities
        return self.studies.moderator_terms if is_regression else []

    @property
    def analysis_name(self) -> str:
        """Such as "meta-regression", or without moderators "meta-analysis"."""
        return "meta-regression" if self.moderator_terms else "meta-analysis"

    @property
    def title(self) -> str:
        """The model and the analysis, such as "Random-effects meta-analysis"."""
        return f"{self.results._model_name} {self.analysis_name}"

    @property
    def between(self) -> float:
        """The variance of the true effects about the fitted values."""
        return float(self.estimate.between[0])

    @property
    def weights(self) -> Array:
        """The weight of each row."""
        return self.results._weights()

    def need(self, ability: Ability, what: str) -> None:
        """Refuse the function called `what` unless the fit's family has this ability."""
        if ability not in self.family.abilities:
            self.refuse(what)

    def refuse(self, what: str) -> NoReturn:
        """Say that the function called `what` is not for this family, and what to use."""
        raise DataError(what, self.family.refusal)

    def coefficients(self, method: str | None, alpha: float, draws: Draws) -> Coefficients:
        """Return one method's tests and limits."""
        return self.results._coefficients(method, alpha, draws)

    def frame(self, coefficients: Coefficients, transform: Transform | None = None) -> pd.DataFrame:
        """Return tests and limits as the DataFrame of ``summary_frame``."""
        return self.results._frame(coefficients, transform)

    @property
    def usual_method(self) -> Method:
        """The small-sample method for this kind of fit."""
        return table.recommended(self.estimate)

    def method(self, name: str | None) -> Method:
        """Return a method by name; by default the fit's own."""
        return self.results._method(name)

    def interval_method(self, name: str | None) -> Method:
        """Return a method by name, or the usual one in the place of a method that only tests."""
        method = self.method(name)
        return method if method.limits else self.usual_method

    def need_independence(self, what: str) -> None:
        """Refuse a cluster-robust fit."""
        if reason := table.independence(self.estimate):
            raise DataError(f"{what} does not apply: {reason}. Refit without clusters to explore.")

    def weighted(self, what: str) -> WeightedEstimate:
        """Return the estimate, if it weights independent effects with known variances."""
        if not isinstance(self.estimate, WeightedEstimate):
            self.refuse(what)
        if not self.estimate.known_variances:
            raise DataError(
                f"{what} is for the usual weights. Refit without ", Option("weights"), "."
            )
        return self.estimate


class FitProtocol:
    """One thing that tools ask of a fit. Each subclass has the answers that suit most families.

    A family with other answers subclasses that in turn, and lists it in its results' `_protocols`.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit = fit

    @classmethod
    def of(cls: type[Subclass], fit: Fit) -> Subclass:
        """Return this protocol as the fit's family implements it."""
        return next((kind for kind in fit.results._protocols if issubclass(kind, cls)), cls)(fit)
