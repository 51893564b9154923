"""The model with several variance components and a full sampling covariance."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...choices import CovType, Missing
from ...core.estimators import Estimator
from ...core.groupings import connected, is_within
from ...core.numerics.linalg import Array
from ...core.sampler import Sampler
from ...exceptions import DataError
from ...inputs import studies as inputs
from ...inputs.columns import as_frame, by_name, checked_variances
from ...inputs.studies import Clusters, RowSelection, Studies, capture
from ...inputs.types import Column, Covariance, Data, Environment
from ...limits import MAX_BLOCK
from ...messages import ForModels, Option
from ...models.penalised import MODELS_OWN, PenalisedRegression
from ...models.spelling import explains_keywords
from ...penalties import PenaltyChoice, as_penalty
from ...record import warn
from ...results.wrapper import wrap
from ...validation import check_count
from . import checks, sampling
from .components import Dependence
from .core.estimate import ClusteredMultilevel, MultilevelEstimate
from .core.layout import Layout
from .core.likelihood import GeneralisedFit, MultilevelProblem
from .core.search import MultilevelLikelihood, loglike_and_score, parameters_of
from .random import Terms
from .results import MultilevelResults


class MultilevelMetaRegression(PenalisedRegression):
    r"""Multilevel and multivariate meta-regression by penalised likelihood.

    .. math:: y \sim N(X\beta,\; C + \textstyle\sum_j Z_j G_j Z_j')

    C is the known sampling covariance, and each term j gives its groups random effects. `params`
    holds the coefficients, then the variances, then the correlations.

    Parameters
    ----------
    endog, exog : array_like
        The effects, and the design (by default an intercept).
    random : str, Random or list
        ``"a"`` is a random intercept, ``"a/b"`` is ``a`` and ``b`` within it, and the terms of a
        list are crossed. With `cov` and no terms, each row has its own effect.
    groups : DataFrame or dict
        The columns that `random` names.
    var, se, cov : array_like
        One of them. `cov` is an array, a DataFrame labelled like the data, a sparse matrix, or a
        list of blocks in the order of the rows.
    labels, missing, penalty
        As in `RandomEffectsMetaRegression`.
    max_block : int
        The largest dense matrix to allow, in rows. Nested intercepts need none.
    study : str, optional
        The column whose groups are counted as studies, are left out in turn, and are the default
        clusters. By default the outermost term, or among crossed ones one that is called a study.

    Examples
    --------
    >>> import remeta
    >>> schools = remeta.datasets.load("schools")
    >>> res = remeta.from_formula("effect ~ 1", schools, var="var", random="district/school").fit()
    >>> res.variances.round(3).to_dict()
    {'tau2[district]': 0.065, 'tau2[district/school]': 0.033}
    """

    _kind = "multilevel"
    _results_class: ClassVar[type[MultilevelResults]] = MultilevelResults

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike | None = None,
        *,
        random: Terms | None = None,
        groups: Data | None = None,
        var: ArrayLike | None = None,
        se: ArrayLike | None = None,
        cov: Covariance | None = None,
        labels: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        max_block: int = MAX_BLOCK,
        study: str | None = None,
    ) -> None:
        index = endog.index if isinstance(endog, pd.Series | pd.DataFrame) else None
        table = _table(groups, index)
        dependence, columns = Dependence.read(
            random, var, se, cov, table, index, len(np.atleast_1d(endog)), study
        )
        studies, dependence = dependence.kept(
            inputs.from_arrays(endog, exog, columns, labels, missing)
        )
        self._setup(studies, dependence, penalty, max_block)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        random: Terms | None = None,
        var: Column | None = None,
        se: Column | None = None,
        cov: Covariance | None = None,
        groups: Data | None = None,
        labels: Column | None = None,
        subset: ArrayLike | None = None,
        missing: Missing = "drop",
        penalty: PenaltyChoice = "reml",
        max_block: int = MAX_BLOCK,
        eval_env: Environment = 0,
        study: str | None = None,
    ) -> MultilevelMetaRegression:
        """Build the model from a formula, as `remeta.from_formula` does.

        `random` names columns of `data`, unless `groups` is given. `cov` has a row for every row
        of `data`, and follows those that are dropped or left out by `subset`.
        """
        data = as_frame(data)
        rows = RowSelection(labels, subset, missing, capture(eval_env))
        table = data if groups is None else _table(groups, data.index)
        dependence, columns = Dependence.read(
            random, var, se, cov, table, data.index, len(data), study
        )
        studies, dependence = dependence.kept(inputs.from_formula(formula, data, columns, rows))
        return cls._from_studies(
            studies, dependence=dependence, penalty=penalty, max_block=max_block
        )

    def _setup(
        self,
        studies: Studies,
        dependence: Dependence | dict[str, Any],
        penalty: PenaltyChoice,
        max_block: int,
    ) -> None:
        self._dependence = (
            Dependence.from_plain(dependence) if isinstance(dependence, dict) else dependence
        )
        self.penalty = as_penalty(penalty)
        self.max_block = check_count("max_block", max_block)
        self.var = checked_variances(studies.columns, studies.names)
        cov = self._dependence.cov
        self.cov = None if cov is None else sampling.check(cov, studies.names, max_block)
        self._components = self._dependence.components(studies)
        design = studies.design(self.var)
        self._layout = Layout(
            [part.term for part in self._components.parts], self.var, self.cov, max_block
        )
        rows = zip(
            parameters_of(self._layout, self._components.held), self._components.names, strict=True
        )
        self._attach(studies, design, [replace(row, name=name) for row, name in rows])
        self._problem = MultilevelProblem.of(
            self._design, self._layout, self._components.held, studies.y[:, None]
        )
        self._need_spare(int(np.isnan(self._components.held).any()))
        checks.identified(self._problem, self._components.names)

    def _options(self) -> dict[str, Any]:
        return {
            "dependence": self._dependence,
            "penalty": self.penalty,
            "max_block": self.max_block,
        }

    def _stored_options(self) -> dict[str, Any]:
        return {**self._options(), "dependence": self._dependence.plain()}

    def _like(self, studies: Studies, keep: Array) -> MultilevelMetaRegression:
        dependence = self._dependence.take(np.flatnonzero(keep))
        return self._rebuilt(studies, self._presentation.take(keep), dependence=dependence)

    def _column(self, spec: Any, what: str) -> pd.Series:
        if isinstance(spec, str) and spec in self._dependence.levels:
            return self._dependence.column(self._studies, spec)
        return super()._column(spec, what)

    @cached_property
    def _linked(self) -> Array:
        """A code for each set of rows that is independent of the others."""
        return connected(len(self.var), [term.linked for term in self._layout.terms], self.cov)

    def _at(self, params: ArrayLike) -> GeneralisedFit:
        mean, theta = self._split(params)
        coef = (self._design.basis.T @ mean)[None]
        return GeneralisedFit(
            replace(self._problem, rows=np.eye(self._design.p), values=coef), theta[None]
        )

    def loglike(self, params: ArrayLike) -> float:
        """Return the penalised log-likelihood at (coefficients, variances, correlations)."""
        checks.applies(self.penalty, self._problem)
        if not checks.is_valid(self._layout, self._split(params)[1]):
            return -np.inf
        fit = self._at(params)
        return float((fit.loglike() + self.penalty.value(fit))[0])

    def score(self, params: ArrayLike) -> Array:
        """Return the gradient of `loglike`, with 0 for what the model holds fixed."""
        checks.applies(self.penalty, self._problem)
        fit = self._at(params)
        slope = loglike_and_score(fit, self.penalty)[1][:, 0] * np.isnan(self._problem.held)
        return np.append(fit.weighted[0, -1] @ self.exog[self._layout.order], slope)

    def hessian(self, params: ArrayLike) -> Array:
        """Return the second derivatives of `loglike`, as differences of `score`."""
        p = self._design.p
        theta = self._split(params)[1]
        layout = self._layout
        params = np.asarray(by_name(params, self.exog_names, "params"), dtype=float)
        second = np.zeros((self.nparams,) * 2)
        root = self._design.basis.T @ self.exog
        second[:p, :p] = -root.T @ np.linalg.inv(self._at(params).inverse[0]) @ root
        # Steps go inwards, because a parameter may be at the edge of its range.
        steps = 1e-5 * np.where(
            layout.is_variance, theta + layout.units / 100, np.where(theta > 0.5, -1, 1)
        )
        for j in p + np.flatnonzero(np.isnan(self._problem.held)):
            a, b, c = (
                self.score(params + k * steps[j - p] * np.eye(self.nparams)[j]) for k in range(3)
            )
            second[j] = second[:, j] = (4 * b - 3 * a - c) / (2 * steps[j - p])
        return second

    @explains_keywords
    def fit(
        self,
        penalty: PenaltyChoice = MODELS_OWN,
        method: Literal["auto"] = "auto",
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: dict[str, Any] | None = None,
    ) -> MultilevelResults:
        """Maximise the penalised likelihood, by Newton's method from many starts.

        Parameters
        ----------
        penalty : {"reml", "ml", "median"} or Penalty
            By default the model's. With several variances the median penalty is remeta's own
            extension, and it needs every correlation held fixed. Other penalties need a model
            with one free variance.
        method : {"auto"}
        cov_type : {"nonrobust", "cluster", "CR1", "CR2"}
            The last three put a cluster-robust covariance on top of the model, as in
            `RandomEffectsMetaRegression.fit`. A known correlation, such as a phylogeny's, may
            cross the clusters, with a warning.
        cov_kwds : dict, optional
            ``{"groups": column}``; by default the studies.

        Returns
        -------
        MultilevelResults
        """
        if cov_kwds is None and str(cov_type).lower() != "nonrobust":
            codes, names, _ = self._default_clusters()
            cov_kwds = {"groups": pd.Index(names, tupleize_cols=False).to_numpy()[codes]}
        return self._fit_by(
            self._likelihood_of(penalty, method), self._clusters(cov_type, cov_kwds)
        )

    @cached_property
    def _study_name(self) -> str:
        """The column of the studies; empty if they are the blocks of `cov`, or the rows."""
        return "/".join(self._dependence.study_path(self._studies))

    @cached_property
    def _study_groups(self) -> Clusters:
        if path := self._dependence.study_path(self._studies):
            codes, names = self._dependence.groups(self._studies, path)
            return Clusters(codes, list(names))
        codes = pd.factorize(connected(len(self.var), [], self.cov))[0]
        first = np.unique(codes, return_index=True)[1]
        part = self._components.parts[0]
        return Clusters(codes, list(part.groups[part.term.groups[first]]))

    @cached_property
    def _linked_within_clusters(self) -> Array:
        """As `_linked`, without the groups of a known correlation, which may cross clusters."""
        terms = self._layout.terms
        known = [term.groups for term in terms if term.known is not None]
        plain = [t.groups for t in terms if not any(np.array_equal(t.groups, g) for g in known)]
        return connected(len(self.var), plain, self.cov)

    def _default_clusters(self) -> Clusters:
        """Return the studies; or if they lie within the groups of an outer term, those."""
        outer = (Clusters(part.term.groups, list(part.groups)) for part in self._components.parts)
        options = [self._study_groups, *(() if self._dependence.study else outer)]
        whole = (each for each in options if is_within(self._linked_within_clusters, each.codes))
        return next(whole, options[0])

    def _check_clusters(self, clusters: Clusters) -> None:
        if not is_within(self._linked_within_clusters, clusters.codes):
            raise DataError(
                "A random term or cov ties rows of different clusters together. Choose groups that "
                "contain every term's, or leave out ",
                ForModels("cov_type", Option("cluster")),
                ".",
            )
        if not is_within(self._linked, clusters.codes):
            warn(
                "A known correlation, such as a phylogeny's, ties different clusters together. The "
                "robust errors take the clusters as independent, and so may be too small. Compare "
                "them with the model's own."
            )

    def _fit_by(self, estimator: Estimator, clusters: Clusters | None = None) -> MultilevelResults:
        penalty = Sampler.penalty_of(estimator)
        checks.applies(penalty, self._problem)
        if clusters is not None:
            self._check_clusters(clusters)
        estimate = MultilevelEstimate.best(self._problem, penalty)
        if not (converged := bool(estimate.converged[0])):
            warn(
                "The fit did not converge, so do not rely on it. Simplify the random terms, or "
                "hold a parameter fixed."
            )
        return self._results(estimate, clusters, {"optimizer": "auto", "converged": converged})

    def _results(
        self, estimate: MultilevelEstimate, clusters: Clusters | None, retvals: dict[str, Any]
    ) -> MultilevelResults:
        if clusters is not None:
            estimate = ClusteredMultilevel(estimate, clusters.codes, clusters.correction)
        return wrap(
            self._results_class(self.with_penalty(estimate.penalty), estimate, clusters, retvals)
        )

    def _restore(self, state: dict[str, Any]) -> MultilevelResults:
        estimate = MultilevelEstimate(
            MultilevelLikelihood(self._problem, self.penalty),
            np.array(state["params"])[None, self._design.p :],
        )
        clusters = state["groups"] and Clusters(
            np.array(state["groups"]), state["cluster_names"], state.get("correction", "CR2")
        )
        return self._results(estimate, clusters, state["retvals"])


def _table(groups: Any, index: pd.Index | None) -> pd.DataFrame | None:
    """Return the grouping columns. Those without labels of their own go by position."""
    if groups is None:
        return None
    table = as_frame(groups)
    unlabelled = not isinstance(groups, pd.DataFrame) and not (
        isinstance(groups, dict) and any(isinstance(c, pd.Series) for c in groups.values())
    )
    return (
        table.set_axis(index)
        if unlabelled and index is not None and len(index) == len(table)
        else table
    )
