"""Results of the bivariate model of sensitivity and specificity."""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from scipy import special

from ...choices import Alternative, MethodName
from ...core.heterogeneity import i2_from_q
from ...core.numerics.linalg import Array
from ...exceptions import DataError
from ...inference.base import Seed, quantile
from ...inputs.types import Constraints
from ...messages import FIT_FIXED, Message, Option, Words, advice
from ...results import text
from ...results.base import MetaRegressionResults
from ...results.coefficients import coefficient_table
from ...results.contents import NOT_CONVERGED
from ...results.figures import decimals_of, figure
from ...results.hypotheses import HypothesisTest
from ...results.presentation import ALPHA
from ...results.protocols.fit import Fit
from ...results.protocols.subsets import Subsets
from ...results.table import Table
from ...validation import check_alpha, choose
from .estimate import AccuracyEstimate
from .indices import INDICES, log_lr_negative, log_lr_positive
from .protocols import PROTOCOLS, settings_of
from .quadrature import WIDE_SD
from .rows import CELLS, SIDES, counts_of

if TYPE_CHECKING:
    from .model import AccuracyMetaRegression

At = Mapping[str, object] | None
_LIMITS = ["estimate", "ci_lower", "ci_upper"]
# The standard errors that a prediction region adds to each variance. Simulation chose it.
_WIDENING = 1.5
_ESTIMATORS = {
    "reml": "mean bias-reduced likelihood",
    "ml": "maximum likelihood",
    "fixed": "common effect",
}


class AccuracyResults(MetaRegressionResults["AccuracyMetaRegression"]):
    """Results of `AccuracyMetaRegression`.

    Attributes
    ----------
    params : Series
        The coefficients of the logit sensitivity, those of the logit specificity,
        ``tau2_sensitivity``, ``tau2_specificity`` and ``rho``.
    tau2 : float
        The first of those variances.
    nobs : int
        The number of studies. `weights`, `resid` and the like have a row for each half of a table.
    q : float
        Pearson's statistic about the common effect, for both sides together.
    """

    _model_name = "Bivariate binomial"
    _estimate: AccuracyEstimate
    _protocols = PROTOCOLS

    def __init__(self, model: AccuracyMetaRegression, estimate: AccuracyEstimate) -> None:
        self.tau2 = float(estimate.variances[0])
        self._estimates_tau2 = model._estimation != "fixed"
        retvals = {"optimizer": "auto", "converged": bool(estimate.converged[0])}
        super().__init__(model, estimate, [*estimate.variances, estimate.theta[0, 2]], retvals)
        self.nobs = len(model._inputs.y)
        self._known_indices: dict[tuple[bytes, str, float], Array] = {}

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return _ESTIMATORS[self.model._estimation]

    @property
    def _short_name(self) -> str:
        return self.model._estimation

    @property
    def labels(self) -> pd.Index:
        """The names of the studies."""
        return pd.Index(self.model._inputs.names)

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`."""
        return self._estimate.cov_of_all()

    @cached_property
    def _unpenalised(self) -> float:
        plain = replace(self.model._likelihood, is_penalised=False)
        return float(plain.evaluate(self.model._in_search(self.params))[0][0])

    def _weights(self) -> Array:
        return 1 / (self.model.var + self._estimate.variances[self.model._studies.side])

    def _random_effects(self) -> Array:
        return (1 - self.model.var * self._weights()) * np.asarray(self.resid)

    def _q(self) -> float:
        tables = self.model._likelihood.tables
        expected = tables.total * special.expit(tables.basis @ tables.common)
        return float(((tables.correct - expected) ** 2 / np.maximum(tables.precision, 1e-9)).sum())

    @cached_property
    def i2(self) -> float:
        """I² from `q`. Thresholds alone make it large, so read the prediction region instead."""
        return float(i2_from_q(self.q, self.df_resid)) if self.df_resid else np.nan

    def _loadings(self, exog: Any, count: int) -> Array:
        rows = self.model._new_rows(exog)[0]
        return np.column_stack([half.any(axis=1) for half in np.hsplit(rows, 2)]).astype(float)

    def heterogeneity(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return Q, and the two variances and their correlation with profile limits."""
        return self._heterogeneity_frame(self._variance_rows(alpha))

    def test(
        self,
        hypothesis: Constraints,
        method: MethodName | None = None,
        alternative: Alternative = "two-sided",
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> HypothesisTest:
        """Test a hypothesis, as for any model.

        The name of a moderator, such as ``"test"``, tests it on both sides. ``"sensitivity:test"``
        and ``"specificity:test"`` test it on one.
        """
        rows = self.model._studies
        if not isinstance(hypothesis, str) or hypothesis not in rows.moderator_terms:
            return super().test(hypothesis, method, alternative, reps=reps, seed=seed)
        matrix = rows.on_either_side(hypothesis)
        return super().test(
            (matrix, np.zeros(len(matrix))), method, alternative, reps=reps, seed=seed
        )

    def accuracy(
        self, at: At = None, method: Literal["profile", "wald"] = "profile", alpha: float = ALPHA
    ) -> pd.DataFrame:
        """Return the summary sensitivity, specificity, likelihood ratios and diagnostic odds ratio.

        They are those of the median study. If no study has a false negative, the sensitivity is 1
        and has a lower limit.

        Parameters
        ----------
        at : dict, optional
            Values of the moderators. Those that it lacks are averaged over the studies.
        method : {"profile", "wald"}
            Wald's limits, by the delta method, are those of other programs.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            Rows ``sensitivity``, ``specificity``, ``lr_positive``, ``lr_negative`` and ``dor``;
            columns ``estimate``, ``ci_lower`` and ``ci_upper``.
        """
        method = choose("method for accuracy", method, ("profile", "wald"))
        values = self._indices(self.model._rows_at(at), method, alpha)
        return pd.DataFrame(values, list(INDICES), _LIMITS)

    def _indices(self, rows: Array, method: str, alpha: float) -> Array:
        """Return the table of `accuracy` for the two `rows` of the design."""
        alpha = check_alpha(self._presentation.level(alpha))
        if (key := (rows.tobytes(), method, alpha)) not in self._known_indices:
            linear = self._linear(np.vstack([rows, rows.sum(axis=0)]), method, alpha)
            ratios = self._log_ratios(rows, linear[:2, 0], method, float(quantile(alpha / 2)))
            with np.errstate(over="ignore"):
                self._known_indices[key] = np.vstack(
                    [special.expit(linear[:2]), np.exp(ratios), np.exp(linear[2])]
                )
        return self._known_indices[key].copy()

    def _linear(self, rows: Array, method: str, alpha: float) -> Array:
        """Return each contrast with its limits. Extreme counts make an estimate infinite."""
        estimate = self._estimate
        limits = self._method(method).interval(estimate, rows, alpha)[:, :, 0]
        values = np.column_stack([rows @ self.fe_params, *limits])
        for line, side in zip(values, map(estimate.infinite_side, rows), strict=True):
            if side:
                line[:] = [side * np.inf, *(line[1:] if method == "profile" else [-np.inf, np.inf])]
        return values

    def _log_ratios(self, rows: Array, logits: Array, method: str, z: float) -> Array:
        """Return the logarithms of the two likelihood ratios, with their limits."""
        lines = []
        for function in (log_lr_positive, log_lr_negative):
            with np.errstate(invalid="ignore"):
                value = function(logits)[0]
            if method == "profile":
                limits = [self._estimate.extreme_of(function, rows, side, z**2) for side in (-1, 1)]
            else:
                se = self._estimate.contrast(function(logits)[1][None] @ rows)[1].item()
                limits = (
                    [value - z * se, value + z * se] if np.isfinite(value) else [-np.inf, np.inf]
                )
            lines.append([value, *limits])
        return np.array(lines)

    def predictive_values(
        self,
        prevalence: float,
        at: At = None,
        method: Literal["profile", "wald"] = "profile",
        alpha: float = ALPHA,
    ) -> pd.DataFrame:
        """Return the positive and the negative predictive value at a prevalence.

        Parameters
        ----------
        prevalence : float
            The proportion with the disease among those who are tested, taken as known.
        at, method, alpha
            As in `accuracy`.

        Returns
        -------
        DataFrame
            Rows ``ppv`` and ``npv``, with the columns of `accuracy`.
        """
        odds = special.logit(check_prevalence(prevalence))
        with np.errstate(divide="ignore"):
            positive, negative = odds + np.log(self.accuracy(at, method, alpha).to_numpy()[2:4])
        return pd.DataFrame(
            special.expit([positive, -negative[[0, 2, 1]]]), ["ppv", "npv"], _LIMITS
        )

    def hsroc(self, at: At = None) -> pd.Series:
        """Return the parameters of Rutter and Gatsonis's hierarchical ROC model.

        They follow from the bivariate model's (Harbord et al. 2007).

        Parameters
        ----------
        at : dict, optional
            As in `accuracy`.

        Returns
        -------
        Series
            The accuracy ``Lambda``, the threshold ``Theta``, the shape ``beta``, and the variances
            ``sigma2_alpha`` of the accuracy and ``sigma2_theta`` of the threshold.
        """
        sd1, sd2, rho = self._estimate.theta[0]
        if not sd1 * sd2:
            raise DataError(
                "A variance is 0, so there is no ROC curve. Use the summary point of accuracy()."
            )
        first, second = (
            self.model._rows_at(at) @ self.fe_params * (sd2 / sd1) ** np.array([0.5, -0.5])
        )
        return pd.Series(
            {
                "Lambda": first + second,
                "Theta": (first - second) / 2,
                "beta": np.log(sd2 / sd1),
                "sigma2_alpha": 2 * sd1 * sd2 * (1 + rho),
                "sigma2_theta": sd1 * sd2 * (1 - rho) / 2,
            }
        )

    def region(
        self,
        kind: Literal["confidence", "prediction", "textbook"] = "confidence",
        at: At = None,
        alpha: float = ALPHA,
    ) -> pd.DataFrame:
        """Return the outline of a joint region for the sensitivity and the specificity.

        It is an ellipse in the logits, whose radius is from F on 2 and k - 2 degrees of freedom
        (Harbord et al. 2007).

        Parameters
        ----------
        kind : {"confidence", "prediction", "textbook"}
            The last two are for the true values in a new study. ``"textbook"`` takes the variances
            as known, and covers too little. ``"prediction"`` allows for a variance that is too
            small to be seen, which is remeta's own extension.
        at, alpha
            As in `accuracy`.

        Returns
        -------
        DataFrame
            ``sensitivity`` and ``specificity``, at points around the region.
        """
        kind = choose("kind", kind, ("confidence", "prediction", "textbook"))
        centre, root = self._ellipse(self.model._rows_at(at), kind, self._presentation.level(alpha))
        angles = np.linspace(0, 2 * np.pi, 181)
        logits = centre + np.column_stack([np.cos(angles), np.sin(angles)]) @ root.T
        return pd.DataFrame(special.expit(logits), columns=list(SIDES))

    def _ellipse(self, rows: Array, kind: str, alpha: float) -> tuple[Array, Array]:
        """Return the centre of a region, and the matrix from the unit circle to its outline."""
        estimate = self._estimate
        spare = self.nobs - len(self.model._inputs.xnames) - 1
        if any(map(estimate.infinite_side, rows)) or (self._estimates_tau2 and spare < 1):
            raise DataError(
                "There is no region, because the studies are too few or their counts are extreme. "
                "Use the intervals of accuracy()."
            )
        squared = special.chdtri(2, check_alpha(alpha))
        if self._estimates_tau2:
            squared = 2 * special.fdtri(2, spare, 1 - alpha)
        cov = rows @ estimate.params_cov[:, :, 0] @ rows.T
        cov += (kind != "confidence") * estimate.between_cov
        if kind == "prediction" and self._estimates_tau2:
            tables = self.model._likelihood.tables
            within = (tables.total > 0).sum(axis=1) / tables.precision.sum(axis=1)
            # That is the standard error of a variance whose true value is 0.
            cov += _WIDENING * np.sqrt(2 / (spare + 1)) * np.diag(within)
        return rows @ self.fe_params, np.linalg.cholesky(squared * cov)

    def leave_one_out(self, at: At = None) -> pd.DataFrame:
        """Return the summary sensitivity and specificity without each study in turn.

        For the intervals of one coefficient, use `remeta.leave_one_out`.

        Parameters
        ----------
        at : dict, optional
            As in `accuracy`.

        Returns
        -------
        DataFrame
            By study: ``sensitivity`` and ``specificity``; NaN where the rest cannot be fitted.
        """
        rows = self.model._rows_at(at)
        study = self.model._studies.study
        logits = np.full((self.nobs, 2), np.nan)
        status = np.zeros(self.nobs, dtype=np.int8)
        for refit in Subsets.of(Fit(self)).each(
            "leave_one_out", lambda i, j: study[i] != j, status
        ):
            logits[refit[0]] = (rows @ refit[1].params).T
        return pd.DataFrame(special.expit(logits), self.labels, list(SIDES))

    def deeks_test(self) -> HypothesisTest:
        """Test for small-study effects on the diagnostic odds ratio (Deeks et al. 2005).

        Each study's log odds ratio is regressed on one over the root of its effective size, with
        that size as the weight. A table with a zero gets 0.5 in every cell, and half a table is
        left out. The test takes no moderators.

        Returns
        -------
        HypothesisTest
        """
        studies = self.model._inputs
        total = counts_of(studies)[1]
        is_whole = total.all(axis=0)
        cells = np.array([studies.columns[name][is_whole] for name in CELLS])
        tp, fp, fn, tn = cells + 0.5 * (cells == 0).any(axis=0)
        root = np.sqrt(4 / (1 / total[:, is_whole]).sum(axis=0))
        design = np.column_stack([root, np.ones(len(root))])
        coef, squares, *_ = np.linalg.lstsq(design, root * np.log(tp * tn / (fp * fn)), rcond=None)
        if not len(squares) or not squares[0] > 1e-20:
            raise DataError("Deeks's test needs three whole tables that differ in size and result.")
        df = len(root) - 2
        t = float(coef[1] / np.sqrt(squares[0] / df * np.linalg.inv(design.T @ design)[1, 1]))
        return HypothesisTest(
            t, float(2 * special.stdtr(df, -abs(t))), df, "t", "no asymmetry", "Deeks"
        )

    def _on_unbounded_variances(self) -> list[Words]:
        """Return a caution for each side whose variance the counts leave all but unbounded.

        At a large deviation each study with both kinds of result takes a factor 1 / tau from the
        likelihood, and the mean penalty gives one back for each coefficient of that side.
        """
        mixed = self.model._likelihood.tables.is_mixed.sum(axis=1)
        given_back = self._p // 2 * (self.model._estimation == "reml")
        remedy = Message(Option("penalty", "ml"), ", or ") if given_back else ""
        return [
            Message(
                f"Nearly every study has a {side} of exactly 1 or 0, so its variance is not "
                "bounded. The estimate may be far too extreme, and its limits are not reliable.",
                advice(" Use ", remedy, FIT_FIXED, "."),
            )
            for side, count, sd in zip(SIDES, mixed, self._estimate.theta[0], strict=False)
            if count <= given_back and sd > WIDE_SD
        ]

    @property
    def _estimands_title(self) -> str:
        return "Sensitivity and specificity"

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        how = "profile" if method == "profile" else "wald"
        tables = [
            _table_of_ratios(name, self._indices(rows, how, alpha), alpha)
            for name, rows in settings_of(self.model).items()
        ]
        notes: list[Words] = ["The coefficients are logits.", *self._on_unbounded_variances()]
        if not self.mle_retvals["converged"]:
            notes.insert(0, NOT_CONVERGED)
        if self.model._likelihood.tables.drift.any():
            notes.append(
                "Some counts are all at one extreme, so a logit is infinite and its printed value "
                "means nothing. Its profile limit on the other side holds, and Wald's do not."
            )
        if not self._estimates_tau2:
            return tables, notes
        frame = pd.DataFrame(self._variance_rows(alpha), _LIMITS).T
        frame = frame if self.model.structure == "un" else frame[:2]
        tables.append(
            coefficient_table("Between studies (profile-likelihood CIs)", frame, "", alpha)
        )
        if self._estimate.theta[0, :2].prod() == 0 or abs(self._estimate.theta[0, 2]) == 1:
            notes.append(
                "A variance or the correlation is at its bound, as is usual with few studies."
            )
        if self.model._estimation == "reml":
            notes.append("For this model, the mean penalty is remeta's own extension.")
        return tables, notes


def _table_of_ratios(group: str, indices: Array, alpha: float) -> Table:
    """Return the likelihood ratios and the odds ratio, from the values of `accuracy`."""
    rows = []
    for name, values in [*zip(INDICES.values(), indices, strict=True)][2:]:
        decimals = decimals_of(values, is_ratio=True)
        cells = (
            text.Number("" if np.isnan(value) else figure(value, decimals, is_ratio=True), value)
            for value in values
        )
        rows.append([name, *cells])
    header = ["", "estimate", *text.limit_headings(alpha)]
    return Table("Ratios" + f" ({group})" * bool(group), header, rows)


def check_prevalence(prevalence: float) -> float:
    """Return a prevalence, or refuse one that is no proportion."""
    if not isinstance(prevalence, numbers.Real) or not 0 < prevalence < 1:
        raise DataError(
            Option("prevalence"),
            f" is a proportion between 0 and 1, not {prevalence!r}. For 5%, write 0.05.",
        )
    return float(prevalence)
