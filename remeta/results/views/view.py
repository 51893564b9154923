"""What a fit is."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from typing import ClassVar, NoReturn, TypeVar

import numpy as np
import pandas as pd

from ...core.estimate import Estimate, Hypothesis
from ...core.estimators import Estimator, OwnFit, WeightedEstimate
from ...core.numerics.linalg import Array
from ...effect_sizes.transforms import Transform
from ...exceptions import DataError, choose
from ...inference import table
from ...inference.base import Draws
from ...inference.table import Method
from ...inputs.studies import Clusters, Studies
from ...inputs.types import Column, Constraints
from ...messages import FIT, ForModels, Message, Option, Words
from .. import hypotheses
from ..coefficients import Coefficients
from ..fitted import Results
from ..presentation import Presentation

OwnJob = TypeVar("OwnJob", bound="Job")


class View:
    """A fit's facts, without its labels. Each model has a subclass, which lists its `jobs`.

    What a model cannot do is refused with a `DataError` that starts with `what`, the name of the
    function that the user called.
    """

    # The model's own subclasses of `Refits`, `Subsets`, `Prose` and `Export`.
    jobs: ClassVar[tuple[type[Job], ...]] = ()
    # The name of its plug-in prediction interval.
    textbook: ClassVar[str] = "textbook"
    # Whether every fit is a slow numerical search.
    costly: ClassVar[bool] = False
    # Whether a forest plot heads the rows by their clusters.
    shows_clusters: ClassVar[bool] = False

    def __init__(self, results: Results) -> None:
        self.results = results
        self.model = results.model
        self.estimate: Estimate = results._estimate
        self.studies: Studies = self.model._studies
        self.presentation = results._presentation
        self.scale = self.presentation.scale
        self.kind: str = self.model._kind
        self.title = results._title
        self.name = results._short_name
        self.estimates_tau2 = results._estimates_tau2
        self.parameters = results._parameters
        self.p = self.estimate.design.p
        self.has_moderators = self.estimate.design.has_moderators
        self.estimator: Estimator = getattr(self.estimate, "estimator", OwnFit(self.name))
        # The clusters of dependent rows, if there are any.
        self.clusters = results._clusters
        self.cluster_column = "Cluster"

    def presenting(self, presentation: Presentation) -> View:
        """The same fit, carrying another presentation."""
        twin = object.__new__(type(self.results))
        twin.__dict__.update(vars(self.results), model=copy.copy(self.model))
        twin.model._presentation = presentation
        return type(self)(twin)

    @property
    def between(self) -> float:
        """The variance of the true effects about the fitted values."""
        return float(self.estimate.between[0])

    @property
    def unit(self) -> str:
        """What is left out at a time."""
        return "cluster" if self.clusters else "study"

    @property
    def shown(self) -> Array:
        """Which studies have an effect of their own to draw."""
        return np.ones(len(self.studies.y), dtype=bool)

    @property
    def weights(self) -> Array:
        """The weight of each study."""
        return self.results._weights()

    def integrates_unasked(self, count: int = 1) -> bool:
        """Whether so many integrals over the variances are quick enough to be a default."""
        return True

    def coefficients(self, method: str | None, alpha: float, draws: Draws) -> Coefficients:
        """One method's tests and limits."""
        return self.results._coefficients(method, alpha, draws)

    def frame(self, coefficients: Coefficients, transform: Transform | None = None) -> pd.DataFrame:
        """Those as ``summary_frame`` gives them."""
        return self.results._frame(coefficients, transform)

    @property
    def usual_method(self) -> Method:
        """The small-sample method for this kind of fit."""
        return table.recommended(self.estimate)

    def method(self, name: str | None) -> Method:
        """A method by name; by default the fit's own."""
        return self.results._method(name)

    def interval_method(self, name: str | None) -> Method:
        """The same, or the usual one in the place of a method that only tests."""
        method = self.method(name)
        return method if method.limits else self.usual_method

    def prediction_method(self, choice: bool | str, method: Method) -> tuple[Method, str] | None:
        """The method for a pooled effect's prediction interval, with its name; None for none."""
        return self.new_study_method(choice, method) if self.has_one_variance else None

    @property
    def has_one_variance(self) -> bool:
        """Whether the true effects of all rows vary alike."""
        return True

    def loadings_at(self, values: Mapping[str, object]) -> Array:
        """Which variances a new study has, if it has these values and is otherwise average."""
        return np.ones(1)

    def table_prediction(
        self, choice: bool | str | None, method: Method, named: bool
    ) -> tuple[Method, str] | None:
        """For a table. Without a `choice`, a method that the user has `named` brings its own."""
        if choice is None and named:
            choice = "integrated" if method.prediction else "textbook"
        return self.new_study_method(True if choice is None else choice, method)

    def new_study_method(self, choice: bool | str, method: Method) -> tuple[Method, str] | None:
        """The same as `prediction_method`, for a new study whose variances are known."""
        if not choice or not self.estimates_tau2:
            return None
        integrated = table.METHODS["integrated"]
        if isinstance(choice, str):
            choice = choose("prediction interval", choice, ("integrated", "textbook"))
        else:
            choice = self.presentation.prediction or True
        if choice == "integrated":
            integrated.check(self.estimate)
        wanted = choice == "integrated" or (choice is True and self.integrates_unasked())
        if wanted and not integrated.obstacle(self.estimate):
            return integrated, "integrated"
        if self.results.df_resid < 2:
            return None
        plain = table.METHODS["wald"] if method.prediction else method
        return plain, self.textbook if self.estimate.clusters is None else "cluster-robust"

    def hypothesis(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        """A user's hypothesis and its wording; by default, no effect in the last coefficient."""
        last = np.eye(self.p)[-1:]
        if spec is None and np.nan_to_num(null := self.no_effect(last[0])):
            spec = (last, null)
        return hypotheses.parse(self.studies.xnames[-1] if spec is None else spec, self.model)

    def no_effect(self, contrast: Array) -> float:
        """The value of a contrast under no effect; NaN if it has none, as a prevalence."""
        used = contrast != 0
        return float(contrast[used] @ self.scale.null_coefficients(self.studies.exog)[used])

    def subject(self, hypothesis: Hypothesis) -> str:
        """What a hypothesis is about, in words."""
        names = [hypotheses.combination(row, self.studies.xnames) for row in hypothesis.rows]
        if hypothesis.tau2 is not None:
            names.append(self.parameters[self.p + hypothesis.component].name)
        return ", ".join(names)

    def contrast(self, spec: Constraints | None) -> tuple[Hypothesis, str]:
        """One contrast of the coefficients, and its name."""
        hypothesis, wording = self.hypothesis(spec)
        if hypothesis.tau2 is not None or hypothesis.df > 1:
            raise DataError(f"Name one coefficient, or one contrast of them, not {wording!r}.")
        return hypothesis, self.subject(hypothesis)

    def units(self, cluster: Column | None = None) -> Clusters:
        """What is left out or added at a time: a user's clusters, the fit's, or single studies."""
        if cluster is not None:
            codes, names = pd.factorize(self.model._column(cluster, "cluster"))
            return Clusters(codes, list(names))
        return self.clusters or Clusters(np.arange(len(self.studies.y)), self.studies.names)

    def cluster_means(self, codes: Array) -> tuple[Array, Array]:
        """The pooled effect of each cluster, and its variance."""
        weights = self.weights
        totals = np.bincount(codes, weights)
        return np.bincount(codes, weights * self.studies.y) / totals, 1 / totals

    def refuse(self, what: str) -> NoReturn:
        """Say that this model cannot do it."""
        raise DataError(
            f"{what} is for the random-effects model of independent effects with known variances. ",
            ForModels(
                "Fit it with remeta.from_formula, without random= or a covariance matrix.",
                Message(
                    "Leave out ",
                    Option("model"),
                    ", ",
                    Option("random"),
                    " and ",
                    Option("rho"),
                    ".",
                ),
            ),
        )

    def need_independence(self, what: str) -> None:
        """Refuse a cluster-robust fit."""
        if reason := table.independence(self.estimate):
            raise DataError(f"{what} does not apply: {reason}. Refit without clusters to explore.")

    def need_studies(self, what: str) -> None:
        """Refuse a fit whose rows are not the effects of studies."""

    def need_posterior(self, proper_prior: bool) -> None:
        """Refuse a fit that has no posterior."""
        reason = table.METHODS["integrated"].obstacle(self.estimate)
        if reason and not (proper_prior and reason == table.UNBOUNDED):
            raise DataError(f"There is no posterior: {reason}. ", self.instead_of_posterior(reason))

    def instead_of_posterior(self, reason: str) -> Words:
        """What to do about that."""
        if reason == table.UNBOUNDED:
            return Message("Give ", Option("tau_prior"), ".")
        if self.estimate.no_posterior:
            return Message("Use ", Option("method", self.usual_method.name), ".")
        return Message("Use ", FIT, " without clusters.")

    def weighted(self, what: str) -> WeightedEstimate:
        """The estimate, if it weights independent effects with known variances."""
        if not isinstance(self.estimate, WeightedEstimate):
            self.refuse(what)
        if not self.estimate.known_variances:
            raise DataError(
                f"{what} is for the usual weights. Refit without ", Option("weights"), "."
            )
        return self.estimate


class Job:
    """One kind of work on a fit. The class for a job serves each model without one of its own."""

    def __init__(self, fit: View) -> None:
        self.fit = fit

    @classmethod
    def of(cls: type[OwnJob], fit: View) -> OwnJob:
        """The job as this fit's model does it."""
        return next((own for own in fit.jobs if issubclass(own, cls)), cls)(fit)


def view(res: Results, what: str) -> View:
    """The view of what ``fit`` returned, for the function called `what`."""
    if not isinstance(res, Results):
        raise DataError(f"{what} needs what fit() returns, not {type(res).__name__}.")
    results: Results = getattr(res, "_results", None) or res
    return results._view(results)
