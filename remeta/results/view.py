"""The one way in which diagnostics, plots, the report and the command line ask about a fit."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, NoReturn, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.base.wrapper import ResultsWrapper

from ..core.estimate import Estimate, Hypothesis
from ..core.estimators import Estimator, Fixed, Likelihood, OwnFit, WeightedEstimate, short_name
from ..core.normal import screening
from ..core.normal.deletion import Membership
from ..core.numerics.design import AliasedError, Design
from ..core.numerics.linalg import Array
from ..core.sampler import Sampler
from ..exceptions import DataError, choose
from ..inference import table
from ..inputs.studies import Clusters, Studies, TooFewError
from ..messages import ForModels, Message, Option
from ..penalties import Penalty, as_penalty
from . import hypotheses, text
from .influence import ClusterInfluence

# What `fit` returns, with or without its labels.
Results: TypeAlias = ResultsWrapper | GenericLikelihoodModelResults


class Spread(NamedTuple):
    """The heterogeneity of n refits, and how many studies each has."""

    tau2: Array
    q: Array
    i2: Array
    nobs: Array


@dataclass
class Recipe:
    """What a script needs to repeat a fit. All but `columns` are Python code."""

    # Values for each study, by the name of the variable that the script gives them.
    columns: dict[str, Any] = field(default_factory=dict)
    before: list[str] = field(default_factory=list)
    model_arguments: list[str] = field(default_factory=list)
    fit_method: str = "fit"
    fit_arguments: list[str] = field(default_factory=list)
    has_response: bool = True
    # For a function that builds and fits in one.
    whole_call: str = ""


class View:
    """What a fit is, and what it can do.

    Each model has a subclass. A method that it does not override refuses, with a `DataError`
    that starts with `what`, the name of the function that the user called.
    """

    # The paper that a report cites for the model.
    source: ClassVar[str] = ""
    # The name of its plug-in prediction interval.
    textbook: ClassVar[str] = "textbook"
    # Studies that trim and fill added, at the end.
    n_filled = 0
    # Whether `like` works, and with it leave-one-out, subgroups and the cumulative table.
    can_refit: ClassVar[bool] = False
    # Whether every fit is a slow numerical search.
    costly: ClassVar[bool] = False
    # Whether a forest plot heads the rows by their clusters.
    shows_clusters: ClassVar[bool] = False

    def __init__(self, results: Results) -> None:
        self.results, self.model = results, results.model
        self.estimate: Estimate = results._estimate
        self.studies: Studies = self.model._studies
        self.kind: str = self.model._kind
        self.title: str = results._title
        self.name: str = results._short_name
        self.estimates_tau2: bool = results._estimates_tau2
        self.p = self.estimate.design.p
        self.has_moderators = self.estimate.design.has_moderators
        # The clusters of dependent rows, if there are any.
        self.clusters: Clusters | None = results._clusters
        self.cluster_column = "Cluster"
        # The name in `effect_sizes.measures` and the raw columns, if the model knows them.
        self.measure: str | None = None
        self.raw: dict[str, Array] = {}

    @property
    def estimator(self) -> Estimator:
        """What `refit` takes to give this fit."""
        return OwnFit(self.name)

    @property
    def between(self) -> float:
        """The variance of the true effects about the fitted values."""
        return float(self.estimate.between[0])

    @property
    def shown(self) -> Array:
        """Which studies have an effect of their own to draw."""
        return np.ones(len(self.studies.y), dtype=bool)

    def method(self, name: str | None) -> table.Method:
        """A method by name; by default the fit's own."""
        return self.results._method(name)

    def wording(self, method: table.Method) -> str:
        """The estimator and a method, for a plot."""
        robust = self.estimate.clusters is not None
        return text.analysis(self.name, method.name) + ", cluster-robust" * robust

    def prediction_method(
        self, choice: bool | str, method: table.Method
    ) -> tuple[table.Method, str] | None:
        """The method for a plot's prediction interval, with its name; None if there is none."""
        if not choice or not self.estimates_tau2:
            return None
        integrated = table.METHODS["integrated"]
        if isinstance(choice, str):
            choice = choose("prediction interval", choice, ("integrated", "textbook"))
        if choice == "integrated":
            integrated.check(self.estimate)
        if choice != "textbook" and not integrated.obstacle(self.estimate):
            return integrated, "integrated"
        if self.results.df_resid < 2:
            return None
        plain = table.METHODS["wald"] if method.prediction else method
        return plain, self.textbook if self.estimate.clusters is None else "cluster-robust"

    def hypothesis(self, spec: Any) -> tuple[Hypothesis, str]:
        """A user's hypothesis and its wording; by default, that the last coefficient is 0."""
        return hypotheses.parse(self.studies.xnames[-1] if spec is None else spec, self.model)

    def contrast(self, spec: Any) -> tuple[Hypothesis, str]:
        """One contrast of the coefficients, and its name."""
        hypothesis, wording = hypotheses.single_contrast(spec, self.model)
        return hypothesis, wording.rsplit(" = ", 1)[0]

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

    def weighted(self, what: str) -> WeightedEstimate:
        """The estimate, if it weights independent effects with known variances."""
        self.refuse(what)

    # Other fits of the same studies

    def analyses(self) -> list[Any]:
        """The methods, or (estimator, method) pairs, to compare where they apply."""
        return ["wald", "profile"]

    def main_analyses(self) -> list[Any] | None:
        """A few of them that are sure to apply, for a forest plot; None for all."""
        return None

    def refit(self, estimator: Estimator) -> Estimate:
        """The same studies by another estimator."""
        if estimator != self.estimator:
            raise DataError(f"The {self.kind} model has no penalties or other estimators.")
        return self.estimate

    def variance_range(self, what: str, alpha: float) -> tuple[float, float, float]:
        """The lower limit, estimate and upper limit of the variance that `sampler` takes."""
        self.refuse(what)

    def sampler(self, tau2: float) -> Sampler:
        """The fitted model with that variance changed."""
        raise NotImplementedError

    def profiles(self, penalties: Any) -> dict[str, Estimate]:
        """The peaks of the likelihoods to draw, by name."""
        if penalties is not None:
            raise DataError(f"The {self.kind} model has no penalties. Leave them out.")
        return {self.name: self.estimate.peak}

    # Fits of some of the studies

    def units(self, cluster: Any = None) -> Clusters:
        """What is left out or added at a time: a user's clusters, the fit's, or single studies."""
        if cluster is not None:
            codes, names = pd.factorize(self.model._column(cluster, "cluster"))
            return Clusters(codes, list(names))
        return self.clusters or Clusters(np.arange(len(self.studies.y)), self.studies.names)

    def like(self, studies: Studies, keep: Array, common: bool = False) -> View:
        """The same analysis of `studies`, the rows in the mask `keep`; or their `common` effect."""
        robust = self.results._clusters and self.results._clusters.take(keep)
        if robust and len(robust.names) < 2:
            raise DataError("A cluster-robust fit needs at least two clusters.")
        estimator = Fixed() if common and self.estimates_tau2 else self.estimator
        return view(self.model._like(studies, keep)._fit_by(estimator, robust), "like")

    def separates(self, codes: Array) -> bool:
        """Whether subgroups with these codes give independent estimates."""
        return self.clusters is None

    def cluster_means(self, codes: Array) -> tuple[Array, Array]:
        """The pooled effect of each cluster, and its variance."""
        weights = np.asarray(self.results.weights)
        totals = np.bincount(codes, weights)
        return np.bincount(codes, weights * self.studies.y) / totals, 1 / totals

    def subsets(
        self, what: str, keep: Membership, status: Array, spare: int = 0, common: bool = False
    ) -> Iterator[tuple[Array, Estimate, Spread]]:
        """Refit ``len(status)`` subsets, and yield those that can be fitted with their positions.

        `status` receives the codes of `core.screening`. `spare` is the number of studies beyond
        the coefficients that a subset needs, and `common` asks for common-effect fits.
        """
        if not self.can_refit:
            self.refuse(what)
        rows, needed = (
            np.arange(len(self.studies.y)),
            self.p + max(spare, self.estimates_tau2 and not common),
        )
        for j in range(len(status)):
            inside = keep(rows, np.array(j))
            if inside.sum() < needed:
                status[j] = screening.TOO_FEW
                continue
            try:
                Design(self.studies.exog[inside])
                part = self.like(self.studies.take(inside), inside, common)
            except (AliasedError, DataError) as error:
                causes = {AliasedError: screening.ALIASED, TooFewError: screening.TOO_FEW}
                status[j] = causes.get(type(error), screening.NO_FIT)
            else:
                own = part.results
                if own.df_resid < spare:
                    status[j] = screening.TOO_FEW
                    continue
                yield (
                    np.array([j]),
                    part.estimate,
                    Spread(*np.array([[own.tau2], [own.q], [own.i2], [own.nobs]])),
                )

    def influence(self, what: str, cluster: Any = None) -> Any:
        """What ``get_influence`` returns."""
        units = self.units(cluster)
        status = np.zeros(len(units.names), dtype=np.int8)
        refits = self.subsets(what, lambda i, j: units.codes[i] != j, status)
        return ClusterInfluence(self.estimate, self.studies.xnames, units, refits, status)

    def filled(self, effects: Array, var: Array) -> Any:
        """The results with further studies, which trim and fill has made up."""
        self.refuse("trim_and_fill")

    # Words and numbers about the fit

    def spread(self) -> list[str]:
        """The heterogeneity, in the lines of a forest plot."""
        res = self.results
        tau2 = f"τ² = {res.tau2:.3g}, " if self.estimates_tau2 or res.tau2 else ""
        return [f"{tau2}I² = {res.i2:.0%}", text.chi2("Q", res.q, res.df_resid, res.q_pvalue)]

    def record(self) -> dict[str, Any]:
        """The model's own entries in the command line's JSON."""
        raise NotImplementedError

    def size(self) -> str:
        """How much was analysed, in words."""
        return f"{len(self.studies.y)} studies"

    def estimation(self) -> list[str]:
        """How the model was fitted, in sentences for a report."""
        return [f"The model was fitted by {self.results.estimator}{cite(self.source)}."]

    def variance_limits(self) -> str:
        """The sentence on the interval for the variance, if there is one."""
        return "The interval for τ² is from the profile likelihood." * self.estimates_tau2

    def recipe(self) -> Recipe:
        """How a script repeats the fit."""
        name, arguments = self.estimator.call()
        if (optimizer := self.results.mle_retvals["optimizer"]) != "auto":
            arguments.append(f"method={optimizer!r}")
        columns = dict(self.studies.columns)
        recipe = Recipe(columns, [], [f"{c}={c}" for c in columns], name, arguments)
        if "your_penalty" in arguments:
            recipe.before.append(
                f"# Define your_penalty first, as your {type(self.model.penalty).__name__!r}."
            )
        if self.estimate.clusters is not None:
            columns["groups"] = self.estimate.clusters
            arguments.append("cov_type='cluster', cov_kwds={'groups': groups}")
        return recipe

    def _attributes(self, *names: str) -> dict[str, Any]:
        return {name: getattr(self.results, name) for name in names}


def penalised_profiles(fit: View, penalties: Any) -> dict[str, Estimate]:
    """`View.profiles` for a model with penalties: by default the usual three and the fit's own."""
    if penalties is None:
        own = None if fit.estimate.is_ridge else fit.estimator.as_penalty()
        penalties = ["ml", "reml", "median", *([] if own is None else [own])]
    listed = [penalties] if isinstance(penalties, str | Penalty) else penalties
    estimators = [Likelihood(as_penalty(penalty)) for penalty in listed]
    return {short_name(estimator): fit.refit(estimator).peak for estimator in estimators}


def cite(source: str) -> str:
    """A source in brackets, to follow a word."""
    return f" ({source})" if source else ""


def view(res: Results, what: str) -> View:
    """The view of what ``fit`` returned, for the function called `what`."""
    results = res._results if isinstance(res, ResultsWrapper) else res
    make = getattr(results, "_view", None)
    if make is None:
        raise DataError(f"{what} needs what fit() returns, not {type(res).__name__}.")
    return make(results)
