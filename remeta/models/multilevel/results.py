"""Results of the multilevel model."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...core.multilevel import effects
from ...core.multilevel.estimate import MultilevelEstimate
from ...core.multilevel.likelihood import Fit, scaled_inverse
from ...core.normal import moments
from ...core.normal.problem import Problem
from ...core.numerics.linalg import Array
from ...exceptions import check_alpha
from ...inference import profile
from ...inputs.new_data import column_of
from ...inputs.studies import Clusters
from ...results import text
from ...results.penalised import PenalisedResults
from ...results.summary import Section
from ...results.tables import heterogeneity_frame
from ...results.view import view
from . import comparison
from .view import MultilevelView


class MultilevelResults(PenalisedResults):
    """Results of `MultilevelMetaRegression`.

    Attributes
    ----------
    variances, correlations : Series
        In the order of the terms, and within a term of its levels. A correlation is 0 where a
        variance of 0 leaves it undefined.
    tau2 : float
        The total variance of a row's true effect, averaged over the rows.
    """

    _title = "Multilevel meta-regression"
    _estimate: MultilevelEstimate
    _view = MultilevelView

    def __init__(
        self, model: Any, estimate: MultilevelEstimate, clusters: Clusters | None, retvals: Any
    ) -> None:
        super().__init__(model, estimate, estimate.theta[0].tolist(), retvals)
        self._layout, self._clusters, self.tau2 = model._layout, clusters, float(estimate.tau2[0])
        self._free = np.isnan(model._problem.held)
        theta = pd.Series(estimate.theta[0], model.exog_names[self._p :])
        self.variances, self.correlations = (
            theta[self._layout.is_variance],
            theta[~self._layout.is_variance],
        )
        self._limits: dict[tuple[int, float], Array] = {}
        if clusters is not None:
            self.cov_type, self._use_t = "cluster", True
        elif estimate.is_ridge:
            self.cov_type = "sandwich"

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return self._p + int(self._free.sum())

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`; for variances and correlations, from their information."""
        found, own = np.zeros((len(self.params),) * 2), self._p + np.flatnonzero(self._free)
        found[: self._p, : self._p] = self._estimate.params_cov[:, :, 0]
        if len(own):
            found[np.ix_(own, own)] = scaled_inverse(self._estimate.fit.information())[0]
        return found

    @property
    def n_groups(self) -> pd.Series:
        """The number of groups of each term."""
        return pd.Series({part.name: part.term.count for part in self.model._components.parts})

    @property
    def weights(self) -> Array:
        """The weights in a plain mean, the row sums of the inverse covariance. Some can be < 0."""
        return self._estimate.fit.weights[:, 0]

    @property
    def random_effects(self) -> Array:
        """The best linear prediction of each row's true effect, less its fitted value."""
        fit = self._estimate.fit
        return np.sum(
            [effects.predicted(fit, t)[t.groups, t.levels] for t in self._layout.terms], axis=0
        )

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
        found, fit = {}, self._estimate.fit
        for part in self.model._components.parts:
            index = part.groups
            if part.levels is not None:
                index = pd.MultiIndex.from_product([part.groups, part.levels])
            found[part.name] = pd.DataFrame(
                {"estimate": effects.predicted(fit, part.term).ravel()}, index
            )
            if se:
                found[part.name]["se"] = effects.errors(fit, part.term)
        return found

    @cached_property
    def q(self) -> float:
        """Cochran's Q for the heterogeneity that the moderators leave, with the full `cov`."""
        return float(Fit(self._estimate.problem, 0 * self._estimate.theta).rss()[0])

    @property
    def q_pvalue(self) -> float:
        """The p-value of `q`, on `df_resid` degrees of freedom."""
        return float(special.chdtrc(self.df_resid, self.q)) if self.df_resid else np.nan

    @cached_property
    def _typical(self) -> float:
        plain = Problem.of(self.model._design, self.endog[:, None], self.model.var[:, None])
        return float(moments.typical_variance(plain)[0]) if self.df_resid else np.nan

    @property
    def i2(self) -> float:
        """I², from 0 to 1: all the variances together as a share of the total."""
        return self.tau2 / (self.tau2 + self._typical)

    @property
    def i2_by_level(self) -> pd.Series:
        """The share of each variance in the total, for a row that has it."""
        theta, totals = self._estimate.theta[0], []
        for term in self._layout.terms:
            own = term.variances
            totals.append(self.tau2 - theta[own] @ self._layout.shares[own] + theta[own])
        return self.variances / (np.concatenate(totals) + self._typical)

    def _variance_limits(self, j: int, tail: float) -> Array:
        if self._free[j] and (self._clusters is not None or self._estimate.is_ridge):
            return np.full(2, np.nan)
        if (j, tail) not in self._limits:
            self._limits[j, tail] = profile.tau2_interval(self._estimate, tail, j).ravel()
        return self._limits[j, tail].copy()

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Q, each variance and correlation with its profile limits, and I² by level.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            ``estimate``, ``ci_lower``, ``ci_upper``, and for Q ``df`` and ``pvalue``.
        """
        rows = {"q": [self.q, np.nan, np.nan, self.df_resid, self.q_pvalue]}
        for j, name in enumerate(self.model.exog_names[self._p :]):
            rows[name] = [
                self.params[self._p + j],
                *self._variance_limits(j, check_alpha(alpha) / 2),
            ]
        rows |= {f"i2{name[4:]}": [share] for name, share in self.i2_by_level.items()}
        rows["i2"] = [self.i2]
        return heterogeneity_frame(rows)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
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
        return comparison.ratio_test(self._view(self), view(restricted, "compare_lr_test"))

    def _between(self, exog: Any, count: int) -> Array:
        theta, total = self._estimate.true_theta[0], np.zeros(count)
        for part in self.model._components.parts:
            own = theta[part.term.variances]
            if len(own) == 1:
                total += own[0]
            elif exog is None:
                total += own[part.term.levels]
            else:
                total += np.append(own, np.nan)[
                    part.levels.get_indexer(column_of(exog, part.spec.by, count))
                ]
        return total

    def _closing(self, alpha: float) -> tuple[list[Section], list[str]]:
        frame, names = self.heterogeneity(alpha), self.model.exog_names[self._p :]
        groups = {
            names[j]: part.term.count
            for part in self.model._components.parts
            for j in part.term.variances
        }
        shares, rows = self.i2_by_level, []
        for name, free in zip(names, self._free, strict=True):
            value, lower, upper = map(text.number, frame.loc[name].iloc[:3])
            share = f"{shares[name]:.1%}" if name in shares else ""
            rows.append(
                [
                    name,
                    str(groups.get(name, "")),
                    value,
                    *((lower, upper) if free else ("fixed", "")),
                    share,
                ]
            )
        rows.append(
            [
                f"Q ({self.df_resid:.0f} df, p {text.equals_pvalue(self.q_pvalue)})",
                "",
                text.number(self.q),
                "",
                "",
                "",
            ]
        )
        header = ["", "groups", "estimate", f"[{alpha / 2:.6g}", f"{1 - alpha / 2:.10g}]", "I2"]
        kind = "profile limits" if self.cov_type == "nonrobust" else "working model"
        return [Section(f"Heterogeneity ({kind})", header, rows)], self._notes()

    def _notes(self) -> list[str]:
        notes, terms, theta = [], self._layout.terms, self._estimate.theta[0]
        if not self.mle_retvals["converged"]:
            notes.append("The fit did not converge. Do not rely on these numbers.")
        if not any(len(np.unique(term.cells)) == self.nobs for term in terms):
            notes.append(
                "Some groups have several rows, but there is no component for the rows, so the "
                "model takes their true effects as identical. To allow for differences, nest a "
                "column that numbers the rows, as in random='study/row'."
            )
        edges = np.array(
            [value in ends for value, ends in zip(theta, self.model._testable(), strict=True)]
        )
        if len(names := np.array(self.model.exog_names[self._p :])[edges & self._free]):
            notes.append(
                f"At the edge of the range: {', '.join(names)}. See the limits before concluding "
                "anything from that."
            )
        if self._short_name == "median" and self._free.sum() > 1:
            notes.append("With several variances, the median penalty is remeta's own extension.")
        if (
            self._clusters is not None
            and not (np.asarray(self._estimate.wald_df(np.eye(self._p))) >= 4).all()
        ):
            notes.append("Robust tests on fewer than 4 degrees of freedom are unreliable.")
        return notes

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), "groups": self._clusters and self._clusters.codes.tolist()}
