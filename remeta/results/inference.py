"""Tests, intervals and predictions, by any row of the table of methods."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Literal, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from ..choices import Alternative, MethodName
from ..core.estimate import Hypothesis
from ..core.numerics.linalg import Array
from ..core.numerics.parameters import Parameter
from ..effect_sizes.transforms import Transform, natural_fits
from ..exceptions import DataError
from ..inference import profile, table
from ..inference.base import Draws, Seed, as_alternative
from ..inputs.types import Constraints, Matrix, NewData, Vector
from ..record import warn
from ..validation import check_alpha
from . import hypotheses
from .coefficients import Coefficients
from .hypotheses import HypothesisTest
from .interop import Model, StatsmodelsResults
from .prediction import Prediction, back_transform
from .presentation import ALPHA, Presentation


class InferenceResults(StatsmodelsResults[Model]):
    """The part of the results that rests on `Estimate` and the table of parameters."""

    tau2: float
    _estimates_tau2 = True

    @property
    def fe_params(self) -> Vector:
        """The coefficients, without variance parameters."""
        return cast(Vector, self.params[: self._p])

    @property
    def _presentation(self) -> Presentation:
        return self.model._presentation

    @cached_property
    def _parameters(self) -> list[Parameter]:
        """The model's parameters, with tau2 held if this fit does not estimate it."""
        rows = list(self.model._parameters)
        if not self._estimates_tau2 and len(rows) > self._p:
            rows[self._p] = replace(rows[self._p], held=self.tau2)
        return rows

    @property
    def parameters(self) -> pd.DataFrame:
        """A row for each of `params`.

        It has the ``kind``, the ``lower`` and ``upper`` bound, the ``scale`` on which limits are
        sought, and whether it is ``held`` fixed.
        """
        rows = {
            row.name: (row.kind, *row.bounds, row.scale.name, row.held is not None)
            for row in self._parameters
        }
        columns = ["kind", "lower", "upper", "scale", "held"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns)

    def _limits(self, j: int, tail: float) -> Array:
        """Return the limits of the j-th parameter after the coefficients."""
        if (held := self._parameters[self._p + j].held) is not None:
            return np.full(2, held)
        if (j, tail) not in self._known_limits:
            self._known_limits[j, tail] = self._free_limits(j, tail)
        return self._known_limits[j, tail].copy()

    @cached_property
    def _known_limits(self) -> dict[tuple[int, float], Array]:
        """A cache of the variances' limits: a report asks more than once, and each is a search."""
        return {}

    def _free_limits(self, j: int, tail: float) -> Array:
        return profile.tau2_interval(self._estimate, tail, j).ravel()

    def _variance_rows(self, alpha: float, profiled: bool = True) -> dict[str, Array]:
        """Return the estimate and limits of each parameter after the coefficients."""
        tail = check_alpha(alpha) / 2
        return {
            row.name: np.append(
                self.params[self._p + j], self._limits(j, tail) if profiled else [np.nan] * 2
            )
            for j, row in enumerate(self._parameters[self._p :])
        }

    def _method(self, name: str | None) -> table.Method:
        name = self._presentation.method if name is None else name
        return table.recommended(self._estimate) if name is None else table.lookup(name)

    def _coefficients(self, method: str | None, alpha: float, draws: Draws) -> Coefficients:
        values = pd.Series(self.fe_params, self.model._studies.xnames)
        alpha = self._presentation.level(alpha)
        nulls = self._presentation.scale.null_coefficients(self.model._studies.exog)
        return Coefficients.of(self._estimate, values, self._method(method), alpha, draws, nulls)

    def _profiles_unasked(self, method: str) -> bool:
        """Return whether a table by this method has the limits of the variances too."""
        return True

    def _frame(self, coefficients: Coefficients, transform: Transform | None) -> pd.DataFrame:
        scale = self._presentation.scale.under(transform)
        nulls = scale.null_coefficients(self.model._studies.exog)
        frame = coefficients.without_tests(nulls).frame.copy()
        if transform is None:
            profiled = self._profiles_unasked(coefficients.method.name)
            for name, values in self._variance_rows(coefficients.alpha, profiled).items():
                frame.loc[name, ["estimate", "ci_lower", "ci_upper"]] = values
        frame = back_transform(frame, transform)
        frame.attrs["method"] = coefficients.method.name
        return frame

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: str | int | ArrayLike | None = None,
        method: MethodName = "wald",
        alternative: Alternative = "two-sided",
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> Matrix:
        """Return confidence intervals.

        As in statsmodels, the default is Wald's, which is too narrow with few studies. Ask for
        ``method="profile"`` or ``"integrated"`` to allow for the estimation of tau2.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of str or int, optional
            The parameters; by default all.
        method : str
            The method for the coefficients; tau2 always gets its own interval.

            - ``"wald"``, ``"t"``, ``"satterthwaite"``, ``"knapp-hartung"`` and
              ``"knapp-hartung-truncated"`` rest on this fit's standard errors.
            - ``"profile"`` inverts `lr_test`, with this fit's penalty.
            - ``"integrated"`` averages over tau2: under the penalty if that is a `TauPrior`, and
              else under the reference prior.
            - ``"skovgaard"``, ``"bartlett"`` and ``"noma"`` correct the ratio of the ML fit, and
              ``"double-resampling"`` starts from the DL fit, whichever penalty this one has.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` gives a lower limit only, and ``"smaller"`` an upper one.
        reps, seed : int, optional
            The number of samples and their seed, for double resampling.

        Returns
        -------
        ndarray or DataFrame
            A row for each parameter, with the lower and the upper limit.

        Warns
        -----
        InferenceWarning
            If the fit has a penalty of your own that the method does not use.

        Examples
        --------
        >>> import remeta
        >>> meat = remeta.datasets.load("meat")
        >>> res = remeta.from_formula("logRR ~ type", meat, var="sigma2").fit("median")
        >>> res.conf_int(method="profile").loc["type[T.p]"].round(3).tolist()
        [-0.048, 0.271]
        """
        chosen = table.lookup(method)
        tail = table.tail_of(alpha, alternative)
        chosen.check(self._estimate, interval=True)
        if chosen.passes_over_own_penalty(self._estimate):
            warn(chosen.basis(self._estimate))
        positions = np.array(self._positions(cols), dtype=int)
        limits = np.empty((len(positions), 2))
        fixed = positions < self._p
        if fixed.any():
            rows = np.eye(self._p)[positions[fixed]]
            intervals = chosen.interval(self._estimate, rows, alpha, alternative, Draws(reps, seed))
            limits[fixed] = intervals[:, :, 0].T
        for row in np.flatnonzero(~fixed):
            bounds = self._limits(positions[row] - self._p, tail)
            limits[row] = table.open_side(
                bounds, alternative, *self._parameters[positions[row]].bounds
            )
        return cast(Matrix, limits)

    def test(
        self,
        hypothesis: Constraints,
        method: MethodName | None = None,
        alternative: Alternative = "two-sided",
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
        chosen = self._method(method)
        alternative = as_alternative(alternative)
        null, wording = hypotheses.parse(hypothesis, self.model)
        result = chosen.test(self._estimate, null, alternative, Draws(reps, seed))
        test = hypotheses.report(result, wording, chosen.label, alternative)
        return replace(test, note=chosen.basis(self._estimate))

    def lr_test(
        self, hypothesis: Constraints, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test a hypothesis by the ratio of penalised likelihoods.

        The model is fitted again under the hypothesis, with this fit's penalty. So the test allows
        for the estimation of tau2, and is valid after REML too. It is `test` with
        ``method="profile"``, and ``conf_int(method="profile")`` gives the matching limits.

        Parameters
        ----------
        hypothesis : str or tuple
            The name of a coefficient; the name of a term or of its column, for a joint test;
            constraints such as ``"a = b, c = 1"`` or ``"tau2 = 0"``; or ``(R, q)``.
        alternative : {"two-sided", "larger", "smaller"}
            The side on which the true value may lie, for a single constraint.

        Returns
        -------
        HypothesisTest
            With the ``statistic``, its ``df`` and the ``pvalue``.

        See Also
        --------
        compare_lr_test : The same for two nested fits.

        Examples
        --------
        >>> import remeta
        >>> meat = remeta.datasets.load("meat")
        >>> res = remeta.from_formula("logRR ~ type", meat, var="sigma2").fit("ml")
        >>> round(res.lr_test("type").pvalue, 3)
        0.095
        >>> res.lr_test("Intercept = 0, type[T.p] = 0").df
        2
        """
        return self.test(hypothesis, "profile", alternative)

    def skovgaard_test(
        self, hypothesis: Constraints, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test one constraint on the coefficients by Skovgaard's r*.

        It corrects the signed root of the plain likelihood ratio for few studies. So it always
        starts from the maximum-likelihood fit, whichever penalty this fit has, and its printed
        result says so. It is `test` with ``method="skovgaard"``.

        Parameters
        ----------
        hypothesis : str or tuple
            The name of a coefficient, or of a term that has one; one constraint, such as
            ``"a = b"``; or ``(R, q)`` with one row.
        alternative : {"two-sided", "larger", "smaller"}
            The side on which the true value may lie.

        Returns
        -------
        HypothesisTest
            Its ``statistic`` is r*, which is standard normal under the hypothesis.

        References
        ----------
        Guolo (2012). Statistics in Medicine 31, 313-327.

        Examples
        --------
        >>> import remeta
        >>> meat = remeta.datasets.load("meat")
        >>> res = remeta.from_formula("logRR ~ type", meat, var="sigma2").fit()
        >>> round(res.skovgaard_test("type").pvalue, 3)
        0.145
        """
        return self.test(hypothesis, "skovgaard", alternative)

    def bartlett_test(
        self, hypothesis: Constraints, alternative: Alternative = "two-sided"
    ) -> HypothesisTest:
        """Test by the Bartlett-corrected ratio: `test` with ``method="bartlett"``."""
        return self.test(hypothesis, "bartlett", alternative)

    def compare_lr_test(self, restricted: InferenceResults) -> tuple[float, float, int]:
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
        ours = self.model
        other = getattr(restricted, "model", None)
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

    def predict(self, exog: NewData | None = None, transform: bool | Transform = True) -> Vector:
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
        rows, index = self.model._new_rows(exog, bool(transform))
        mean = self.model.predict(self.params, rows)
        mean = transform(mean) if callable(transform) else mean
        return cast(Vector, mean if index is None else pd.Series(mean, index=index))

    def get_prediction(
        self,
        exog: NewData | None = None,
        transform: bool | Transform = True,
        *,
        method: MethodName = "wald",
        distribution: Literal["t", "normal"] = "t",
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
        rows, index = self.model._new_rows(exog, bool(transform))
        back: Callable[[Any], Any] | None = transform if callable(transform) else None
        loadings = self._loadings(exog, len(rows))
        return Prediction(
            self._estimate, rows, loadings, index, method, distribution, back, Draws(reps, seed)
        )

    def summary_frame(
        self,
        alpha: float = ALPHA,
        method: MethodName | None = None,
        transform: Transform | None = None,
        *,
        reps: int | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Return one method's table, on the scale of the model unless you give a `transform`.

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
        if not natural_fits(transform, self.exog):
            raise DataError(
                "Slopes have no meaning on this scale. Give the transform to get_prediction."
            )
        return self._frame(self._coefficients(method, alpha, Draws(reps, seed)), transform)

    def _loadings(self, exog: Any, count: int) -> Array:
        """Return, for each row of new data, which variances a new study's true effect has."""
        return np.ones((count, 1))
