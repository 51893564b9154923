"""What the results of all models offer."""

from __future__ import annotations

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..core.estimate import Hypothesis
from ..core.numerics.linalg import Array
from ..effect_sizes.transforms import Transform, natural_fits
from ..exceptions import DataError
from ..inference import table
from ..inference.base import Draws, Seed, as_alternative
from ..inputs.new_data import design_rows
from ..inputs.studies import Clusters
from . import files, hypotheses, tables
from .hypotheses import HypothesisTest
from .interop import StatsmodelsResults
from .prediction import Prediction, back_transform
from .summary import Section, Summary, Summary2
from .view import View


class MetaRegressionResults(StatsmodelsResults):
    """Estimates, tests, intervals, predictions and summaries.

    Attributes
    ----------
    params : ndarray or Series
        The coefficients, then any variance parameters.
    bse, tvalues, pvalues : ndarray or Series
        Wald inference, as in statsmodels.
    llf : float
        ``model.loglike(params)``, with the penalty.
    df_resid : float
        Studies less coefficients.
    """

    _title = ""
    _view: type[View]
    _estimates_tau2 = True
    _clusters: Clusters | None = None

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        raise NotImplementedError

    @property
    def _short_name(self) -> str:
        return self.model._kind

    @property
    def fe_params(self) -> Array:
        """The coefficients, without variance parameters."""
        return self.params[: self._p]

    @property
    def fittedvalues(self) -> Array:
        """The mean effect for each study's moderators."""
        return self.model.predict(self.params)

    @property
    def resid(self) -> Array:
        """The effects less the fitted values."""
        return self.endog - self.fittedvalues

    @cached_property
    def llf(self) -> float:
        """The log-likelihood, with the penalty."""
        return self.model.loglike(self.params)

    @property
    def _unpenalised(self) -> float:
        return self.llf

    @property
    def df_modelwc(self) -> int:
        """The number of estimated parameters."""
        return len(self.params) if self._estimates_tau2 else self._p

    @property
    def aic(self) -> float:
        """Akaike's criterion, from the unpenalised likelihood at `params`."""
        return 2 * self.df_modelwc - 2 * self._unpenalised

    @property
    def bic(self) -> float:
        """Schwarz's criterion, from the unpenalised likelihood at `params`."""
        return float(np.log(self.nobs)) * self.df_modelwc - 2 * self._unpenalised

    def _variance_limits(self, j: int, tail: float) -> Array:
        """The limits of variance parameter j."""
        raise NotImplementedError

    def _method(self, name: str | None) -> table.Method:
        return table.recommended(self._estimate) if name is None else table.lookup(name)

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Any = None,
        method: str = "wald",
        alternative: str = "two-sided",
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> Array:
        """Return confidence intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of str or int, optional
            The parameters; by default all.
        method : str
            The method for the coefficients: ``"wald"``, ``"t"``, ``"knapp-hartung"``,
            ``"knapp-hartung-truncated"``, ``"profile"``, ``"skovgaard"``, ``"bartlett"``,
            ``"noma"`` or ``"double-resampling"``. tau2 always gets its own interval.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives a lower limit only, and ``"smaller"`` an upper one.
        reps, seed
            The number of samples and their seed, for double resampling.

        Returns
        -------
        ndarray or DataFrame
            A row for each parameter, with the lower and the upper limit.
        """
        chosen, tail = table.lookup(method), table.tail_of(alpha, alternative)
        chosen.check(self._estimate, interval=True)
        positions = np.array(self._positions(cols), dtype=int)
        limits = np.empty((len(positions), 2))
        fixed = positions < self._p
        if fixed.any():
            rows = np.eye(self._p)[positions[fixed]]
            found = chosen.interval(self._estimate, rows, alpha, alternative, Draws(reps, seed))
            limits[fixed] = found[:, :, 0].T
        for row in np.flatnonzero(~fixed):
            own = self._variance_limits(positions[row] - self._p, tail)
            bounds = [*self.model._testable(), (0.0, np.inf)][positions[row] - self._p]
            limits[row] = table.open_side(own.ravel(), alternative, *bounds)
        return limits

    def test(
        self,
        hypothesis: Any,
        method: str | None = None,
        alternative: str = "two-sided",
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> HypothesisTest:
        """Test a hypothesis.

        Parameters
        ----------
        hypothesis : str or tuple
            The name of a coefficient; the name of a term, for a joint test; constraints such as
            ``"a = b, c = 1"`` or ``"tau2 = 0"``; or ``(R, q)``.
        method : str, optional
            Any method of `conf_int`, ``"bootstrap"`` or ``"permutation"``. By default the
            small-sample method of `summary`.
        alternative : {"two-sided", "larger", "smaller"}
            The side on which the true value may lie. ``"greater"`` and ``"less"`` work too.
        reps, seed
            The number of samples and their seed, for the resampling methods.

        Returns
        -------
        HypothesisTest
        """
        chosen, alternative = self._method(method), as_alternative(alternative)
        null, wording = hypotheses.parse(hypothesis, self.model)
        result = chosen.test(self._estimate, null, alternative, Draws(reps, seed))
        return hypotheses.report(result, wording, chosen.label, alternative)

    def lr_test(self, hypothesis: Any, alternative: str = "two-sided") -> HypothesisTest:
        """Test by the penalised likelihood ratio: `test` with ``method="profile"``."""
        return self.test(hypothesis, "profile", alternative)

    def skovgaard_test(self, hypothesis: Any, alternative: str = "two-sided") -> HypothesisTest:
        """Test by Skovgaard's r*: `test` with ``method="skovgaard"``."""
        return self.test(hypothesis, "skovgaard", alternative)

    def bartlett_test(self, hypothesis: Any, alternative: str = "two-sided") -> HypothesisTest:
        """Test by the Bartlett-corrected ratio: `test` with ``method="bartlett"``."""
        return self.test(hypothesis, "bartlett", alternative)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """Test a nested fit against this one by the penalised likelihood ratio.

        The smaller model is refitted under this model's penalty, because the difference of two
        REML log-likelihoods with different moderators is not a valid statistic.

        Parameters
        ----------
        restricted : results
            A fit of the same studies with fewer moderators, or with tau2 fixed.

        Returns
        -------
        statistic, pvalue, df : float, float, int
        """
        ours, other = self.model, getattr(restricted, "model", None)
        if other is None or not ours._same_data(other):
            raise DataError(
                "compare_lr_test needs two fits of one model to the same studies. "
                "Check whether missing values dropped rows from only one of them."
            )
        design = ours._design
        if not design.spans(other.exog):
            raise DataError("The fits are not nested. Call this on the larger, with the smaller.")
        outside = linalg.null_space(other._design.basis.T @ design.basis, rcond=1e-6)
        held = self._estimates_tau2 and not restricted._estimates_tau2
        tau2 = restricted.tau2 if held else None
        rows = outside.T @ design.basis.T @ design.exog
        null = Hypothesis(rows, np.zeros((len(rows), 1)), tau2)
        if not null.df:
            raise DataError("The two fits have the same moderators, so there is nothing to test.")
        result = table.METHODS["profile"].test(self._estimate, null)
        return float(result.statistic[0]), float(result.pvalue[0]), null.df

    def predict(self, exog: Any = None, transform: bool | Transform = True) -> Any:
        """Return the mean effect for new studies.

        Parameters
        ----------
        exog : DataFrame, dict or array_like, optional
            Their moderators; by default those of the fitted studies.
        transform : bool or callable
            False if `exog` is a design matrix although the model has a formula.
            A function, such as ``numpy.exp``, is applied to the result.

        Returns
        -------
        ndarray or Series
        """
        rows, index = design_rows(self.model._studies, exog, bool(transform))
        mean = self.model.predict(self.params, rows)
        mean = transform(mean) if callable(transform) else mean
        return mean if index is None else pd.Series(mean, index=index)

    def get_prediction(
        self,
        exog: Any = None,
        transform: bool | Transform = True,
        *,
        method: str = "wald",
        distribution: str = "t",
        reps: int | None = None,
        seed: Seed = None,
    ) -> Prediction:
        """Return mean effects with confidence and prediction intervals.

        Parameters
        ----------
        exog, transform
            As in `predict`.
        method, reps, seed
            For the confidence interval, as in `conf_int`.
        distribution : {"t", "normal"}
            For the prediction interval. Student's t has ``df_resid - 1`` degrees of freedom.

        Returns
        -------
        Prediction
        """
        rows, index = design_rows(self.model._studies, exog, bool(transform))
        back: Callable[[Any], Any] | None = transform if callable(transform) else None
        between = self._between(exog, len(rows))
        return Prediction(
            self._estimate, rows, between, index, method, distribution, back, Draws(reps, seed)
        )

    def summary_frame(
        self,
        alpha: float = 0.05,
        method: str | None = None,
        transform: Transform | None = None,
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Return one method's table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method, reps, seed
            As in `test`.
        transform : callable, optional
            A monotone back-transform, such as ``numpy.exp``, for estimates and limits.
            Standard errors and variance parameters are then left out.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``statistic``, ``df``, ``pvalue``, ``ci_lower``, ``ci_upper``
            and, for resampling, ``mc_error``. ``attrs["method"]`` names the method.
        """
        chosen = self._method(method)
        if not natural_fits(transform, self.exog):
            raise DataError(
                "Slopes have no meaning on this scale. Give the transform to get_prediction."
            )
        frame = tables.coefficients(self, chosen, alpha, Draws(reps, seed))[0]
        if transform is None:
            for j, name in enumerate(self.model.exog_names[self._p :]):
                own = [self.params[self._p + j], *self._variance_limits(j, alpha / 2).ravel()]
                frame.loc[name, ["estimate", "ci_lower", "ci_upper"]] = own
        frame = back_transform(frame, transform)
        frame.attrs["method"] = chosen.name
        return frame

    def _wald_title(self) -> str:
        if self._estimate.clusters is not None:
            return f"Wald, cluster-robust (CR2, {self._estimate.clusters.max() + 1} clusters)"
        return "Wald, sandwich covariance" if self._estimate.is_ridge else "Wald"

    def _between(self, exog: Any, count: int) -> Array:
        """The variance of a new study's true effect, for each row of a user's new data."""
        return np.full(count, self._estimate.between[0])

    def get_influence(self, cluster: Any = None) -> Any:
        """Return the effect of leaving out each study or cluster, refitting as this fit did.

        Parameters
        ----------
        cluster : str or array_like, optional
            What to leave out at a time. By default a study; for a cluster-robust fit a cluster,
            and for a multilevel model a group of its first term.

        Returns
        -------
        Influence or ClusterInfluence
        """
        return self._view(self).influence("get_influence", cluster)

    def _closing(self, alpha: float) -> tuple[list[Section], list[str]]:
        """The model's own tables and notes."""
        raise NotImplementedError

    def summary(
        self,
        method: str | None = None,
        alpha: float = 0.05,
        *,
        transform: Transform | None = None,
        title: str | None = None,
        reps: int | None = None,
        seed: Seed = None,
    ) -> Summary:
        """Return the estimator, the Wald table, a small-sample table and the heterogeneity.

        Parameters
        ----------
        method : str, optional
            For the small-sample table. By default the penalised ratio for likelihood fits and
            Knapp-Hartung for moment fits. Other fits have only their Wald table.
        alpha, transform, reps, seed
            As in `summary_frame`.
        title : str, optional
            Replaces the first line.

        Returns
        -------
        statsmodels.iolib.summary.Summary
            Print it, or call ``as_html()``, ``as_latex()`` or ``as_csv()``.
        """
        sections, notes, _ = tables.sections(self, method, alpha, transform, Draws(reps, seed))
        sections[0] = Section(title or self._title, [], sections[0].rows)
        return Summary(sections, notes)

    def summary2(
        self,
        method: str | None = None,
        alpha: float = 0.05,
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> Summary2:
        """Return `summary` as a ``statsmodels.iolib.summary2.Summary``, whose tables are frames."""
        return Summary2(*tables.sections(self, method, alpha, None, Draws(reps, seed)))

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a file that `remeta.load` opens in this and every later release.

        Parameters
        ----------
        fname : path or binary file
            A file that exists is replaced.
        remove_data : bool
            Must be False; see `remove_data`.
        """
        if remove_data:
            self.remove_data()
        files.save(self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open a saved result; see `remeta.load`."""
        return files.load(fname)

    def _state(self) -> dict[str, Any]:
        """Plain data from which the model's ``_restore`` rebuilds this fit."""
        names = None if self._clusters is None else self._clusters.names
        return {
            "params": self.params.tolist(),
            "retvals": dict(self.mle_retvals),
            "cluster_names": names,
        }

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        return copy.deepcopy(self.model, memo)._restore(self._state())._results

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, (self.model._saved(self), "_results")
