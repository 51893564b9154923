"""Results of the multilevel model."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...core.normal import moments
from ...core.normal.problem import Problem
from ...core.numerics.linalg import Array
from ...inference.base import quantile
from ...inputs.new_data import column_of
from ...inputs.studies import Clusters
from ...messages import ForModels, Message, Option, Words
from ...results import text
from ...results.contents import FEW_DEGREES, NOT_CONVERGED, q_label
from ...results.fitted import Results
from ...results.inference import InferenceResults
from ...results.penalised import PenalisedResults
from ...results.protocols.fit import Fit
from ...results.table import Table
from ...validation import check_alpha
from . import comparison
from .core import effects
from .core.estimate import MultilevelEstimate
from .core.i2 import i2_limits, i2_shares
from .core.likelihood import GeneralisedFit, scaled_inverse
from .protocols import PROTOCOLS

if TYPE_CHECKING:
    from .model import MultilevelMetaRegression


# A summary profiles so many variances and correlations without being asked.
_MOST_PROFILED = 6


class MultilevelResults(PenalisedResults["MultilevelMetaRegression"]):
    """Results of `MultilevelMetaRegression`.

    Attributes
    ----------
    variances, correlations : Series
        In the order of the terms, and within a term of its levels. A correlation is 0 where a
        variance of 0 leaves it undefined.
    tau2 : float
        The total variance of a row's true effect, averaged over the rows.
    weights : ndarray or Series
        Those in a plain mean: the row sums of the inverse covariance. Some can be negative.
    """

    variances: pd.Series[float]
    correlations: pd.Series[float]
    _model_name = "Multilevel"
    _rows = "Effects"
    _estimate: MultilevelEstimate
    _protocols: ClassVar[tuple[type, ...]] = PROTOCOLS

    def __init__(
        self,
        model: MultilevelMetaRegression,
        estimate: MultilevelEstimate,
        clusters: Clusters | None,
        retvals: dict[str, Any] | None,
    ) -> None:
        super().__init__(model, estimate, estimate.theta[0].tolist(), retvals)
        self._layout = model._layout
        self._clusters = clusters
        self.tau2 = float(estimate.tau2[0])
        self._free = np.isnan(model._problem.held)
        theta = pd.Series(estimate.theta[0], model.exog_names[self._p :])
        self.variances = theta[self._layout.is_variance]
        self.correlations = theta[~self._layout.is_variance]
        self._known_limits: dict[tuple[int, float], Array] = {}
        self._known_i2_limits: dict[tuple[int, float], Array] = {}
        if clusters is not None:
            self.cov_type = "cluster"
            self._use_t = True
        elif estimate.is_ridge:
            self.cov_type = "sandwich"

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`; for variances and correlations, from their information."""
        covariance = np.zeros((len(self.params),) * 2)
        free = self._p + np.flatnonzero(self._free)
        covariance[: self._p, : self._p] = self._estimate.params_cov[:, :, 0]
        if len(free):
            covariance[np.ix_(free, free)] = scaled_inverse(self._estimate.fit.information())[0]
        return covariance

    @property
    def n_groups(self) -> pd.Series:
        """The number of groups of each term."""
        return pd.Series({part.name: part.term.count for part in self.model._components.parts})

    def _weights(self) -> Array:
        return self._estimate.fit.weights[:, 0]

    def _random_effects(self) -> Array:
        fit = self._estimate.fit
        terms = self._layout.terms
        return np.sum([t.design @ effects.predicted(fit, t).ravel() for t in terms], axis=0)

    def group_effects(self, se: bool = True) -> dict[str, pd.DataFrame]:
        """Return the predicted random effects of each term, by its name.

        Parameters
        ----------
        se : bool
            Whether to add their standard errors of prediction, which take a time of rows × groups.

        Returns
        -------
        dict of DataFrame
            ``estimate`` and ``se``, for each group or for each level in each group.
        """
        by_term = {}
        fit = self._estimate.fit
        for part in self.model._components.parts:
            index = part.groups
            if part.levels is not None:
                index = pd.MultiIndex.from_product([part.groups, part.levels])
            by_term[part.name] = pd.DataFrame(
                {"estimate": effects.predicted(fit, part.term).ravel()}, index
            )
            if se:
                by_term[part.name]["se"] = effects.errors(fit, part.term)
        return by_term

    def _q(self) -> float:
        return GeneralisedFit(self._estimate.problem, 0 * self._estimate.theta).rss()[0]

    def _typical_variance(self) -> float:
        plain = Problem.of(self.model._design, self.endog[:, None], self.model.var[:, None])
        return moments.typical_variance(plain)[0] if self.df_resid else np.nan

    @property
    def i2_by_level(self) -> pd.Series:
        """The share of each variance in the total, for a row that has it.

        Random slopes share out their term's mean variance: the intercept has that at the means of
        their columns, and each slope what it adds.
        """
        shares = i2_shares(self._layout, self._estimate.theta[0], self._typical_variance())
        return pd.Series(shares[:-1], self.variances.index)

    def _i2_limits(self, j: int, alpha: float) -> Array:
        """Return the profile limits of the j-th of `i2_by_level`; for -1, of the total."""
        typical = self._typical_variance()
        if self.cov_type != "nonrobust" or not self._free.any() or np.isnan(typical):
            return np.full(2, np.nan)
        if (j, alpha) not in self._known_i2_limits:
            level = float(quantile(check_alpha(alpha) / 2) ** 2)
            self._known_i2_limits[j, alpha] = i2_limits(self._estimate, j, typical, level)
        return self._known_i2_limits[j, alpha]

    @property
    def r2_marginal(self) -> float:
        """The moderators' share of the variance of the true effects.

        That variance is `tau2` plus that of the fitted values.
        Sampling error is no part of it.
        """
        return self._share_beyond(self.tau2)

    @property
    def r2_conditional(self) -> float:
        """The share of the moderators and the groups together: all but the rows' own variance.

        It is 1 if no term has a group for each row.
        """
        theta = self._estimate.theta[0]
        of_rows = (t for t in self._layout.terms if t.count == self.nobs and t.known is None)
        linear = self._layout.linear(theta[None])[0] * self._layout.shares
        return self._share_beyond(sum(linear[term.places].sum() for term in of_rows))

    def _share_beyond(self, unexplained: float) -> float:
        explained = np.var(self.exog @ self.fe_params, ddof=1) * self.model._design.has_moderators
        total = explained + self.tau2
        return float(1 - unexplained / total) if total > 0 else np.nan

    def _free_limits(self, j: int, tail: float) -> Array:
        if self.cov_type != "nonrobust":
            return np.full(2, np.nan)
        if (j, tail) not in self._known_limits:
            self._known_limits[j, tail] = super()._free_limits(j, tail)
        return self._known_limits[j, tail].copy()

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Q, R², and with profile limits each variance, each correlation and each I².

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower``, ``ci_upper``, and for Q ``df`` and ``pvalue``.
        """
        shares = {
            f"i2{str(name).removeprefix('tau2')}": [share, *self._i2_limits(j, alpha)]
            for j, (name, share) in enumerate(self.i2_by_level.items())
        }
        total = [self.i2, *self._i2_limits(-1, alpha)]
        rows: dict[str, ArrayLike] = {**self._variance_rows(alpha), **shares, "i2": total}
        if self.model._design.has_moderators:
            rows |= {"r2_marginal": self.r2_marginal, "r2_conditional": self.r2_conditional}
        return self._heterogeneity_frame(rows)

    def compare_lr_test(self, restricted: InferenceResults) -> tuple[float, float, int]:
        """Test a fit with fewer moderators or a simpler random part against this one.

        Both use this fit's penalty, with the full design. If one variance is dropped, the p-value
        allows for the boundary; with more it is conservative.

        Parameters
        ----------
        restricted : results
            Of this model or of `RandomEffectsMetaRegression`, on the same effects.

        Returns
        -------
        statistic, pvalue, df
        """
        return comparison.ratio_test(
            Fit(self), Fit.of(cast(Results, restricted), "compare_lr_test")
        )

    def _loadings(self, exog: Any, count: int) -> Array:
        loadings = np.zeros((count, self._layout.size))
        for part in self.model._components.parts:
            places = part.term.variances
            if (covariates := part.term.covariates) is not None:
                if exog is not None:
                    columns = (column_of(exog, name, count) for name in part.spec.slopes or ())
                    given = (
                        pd.to_numeric(pd.Series(column), errors="coerce") for column in columns
                    )
                    covariates = np.column_stack(
                        [*[np.ones(count)] * part.spec.intercept, *given]
                    ).astype(float)
                loadings[:, part.term.places] = part.term.loadings(covariates)
                continue
            if len(places) == 1:
                loadings[:, places] = 1
                continue
            levels = part.term.levels
            if exog is not None:
                assert part.levels is not None and part.spec.by is not None
                levels = part.levels.get_indexer(column_of(exog, part.spec.by, count))
            loadings[:, places] = np.vstack([np.eye(len(places)), np.full(len(places), np.nan)])[
                levels
            ]
        return loadings

    def _profiles_unasked(self, method: str) -> bool:
        return method != "wald" or self._free.sum() <= _MOST_PROFILED

    def _dependent_rows(self) -> Clusters:
        return self._clusters or self.model._study_groups

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        correlated = (self._free & ~self._layout.is_variance).any()
        slow = self._free.sum() > _MOST_PROFILED or (correlated and method == "wald")
        profiled = self.cov_type != "nonrobust" or not slow
        estimates = self._variance_rows(alpha, profiled)
        shares = self.i2_by_level
        groups = {
            j: count
            for term in self._layout.terms
            for j, count in zip(term.variances, term.groups_by_variance, strict=True)
        }
        rows = []
        for j, parameter in enumerate(self._parameters[self._p :]):
            value, *limits = map(text.number, estimates[parameter.name])
            rows.append(
                [
                    parameter.name,
                    text.formatted(groups.get(j, np.nan), "d"),
                    value,
                    *(limits if parameter.held is None else ["fixed", ""]),
                    text.formatted(shares.get(parameter.name, np.nan), ".1%"),
                ]
            )
        total = ["Total", "", text.number(self.tau2), "", "", text.formatted(self.i2, ".1%")]
        rows += [total] * (len(shares) > 1)
        rows.append([q_label(self), "", text.number(self.q), "", "", ""])
        header = ["", "groups", "estimate", *text.limit_headings(alpha), "I2"]
        kind = "profile-likelihood CIs" if self.cov_type == "nonrobust" else "working model"
        if profiled:
            return [Table(f"Heterogeneity ({kind})", header, rows)], self._notes()
        asked = ForModels("conf_int()", "res.conf_int() in Python")
        note = Message("The intervals of the variances take a while. For them, use ", asked, ".")
        return [Table("Heterogeneity", header, rows)], [note, *self._notes()]

    def _notes(self) -> list[Words]:
        notes: list[Words] = [] if self.mle_retvals["converged"] else [NOT_CONVERGED]
        if self.model._design.has_moderators and not np.isnan(self.r2_marginal):
            notes.append(
                f"R2 is {self.r2_marginal:.1%} for the moderators (marginal), and "
                f"{self.r2_conditional:.1%} with the groups (conditional)."
            )
        if not any(len(np.unique(term.cells)) == self.nobs for term in self._layout.terms):
            notes.append(
                Message(
                    "Some groups have several rows, but there is no component for the rows, so the "
                    "model takes their true effects as identical. To allow for differences, nest a "
                    "column that numbers the rows, as in ",
                    Option("random", "study/row"),
                    ".",
                )
            )
        at_edge = [
            row.name
            for row, value in zip(self._parameters, self.params, strict=True)
            if row.held is None and value in row.bounds
        ]
        if at_edge:
            notes.append(
                f"At the edge of the range: {', '.join(at_edge)}. See the intervals before "
                "concluding anything from that."
            )
        if self._short_name == "median" and self._free.sum() > 1:
            notes.append("With several variances, the median penalty is remeta's own extension.")
        if self._clusters and not (np.asarray(self._estimate.wald_df(np.eye(self._p))) >= 4).all():
            notes.append(FEW_DEGREES)
        return notes

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "groups": self._clusters and self._clusters.codes.tolist()}
