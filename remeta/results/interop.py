"""The methods that results inherit from statsmodels, each made right or made to refuse."""

from __future__ import annotations

import itertools
import typing
from functools import cached_property
from typing import TYPE_CHECKING, Any, Generic, NoReturn, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.stats import contrast

from ..core.estimate import Estimate
from ..core.numerics.linalg import Array
from ..exceptions import DataError, listing, suggest
from ..inference import wald
from ..inference.base import tail_probability
from ..inference.table import METHODS
from ..inputs.columns import by_name
from ..inputs.types import Constraints, Matrix, Vector
from ..validation import check_alpha
from . import hypotheses

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    from ..models.base import MetaRegression

    Model = TypeVar("Model", bound=MetaRegression, default=MetaRegression, covariant=True)
else:
    Model = typing.TypeVar("Model")


class _WaldContrasts(contrast.ContrastResults):
    """Wald contrasts in which a variance has no test, and so no interval."""

    def __init__(self, on_variance: Array, **values: Any) -> None:
        super().__init__(**values)
        self._on_variance = on_variance

    def conf_int(self, alpha: float = 0.05) -> Array:
        return np.where(self._on_variance[:, None], np.nan, super().conf_int(alpha))


NO_SCORES = (
    "Per-study likelihoods and scores are not offered, because a penalty does not split by study. "
    "For a robust covariance use fit(cov_type='cluster', ...)."
)


class _NotOffered(NotImplementedError, AttributeError):
    """An inherited attribute that remeta does not offer.

    As an `AttributeError`, it lets tools that list an object's members go on.
    """


class StatsmodelsResults(GenericLikelihoodModelResults, Generic[Model]):
    """Wald inference under statsmodels' names.

    Its own versions depend on the formula engine in use, and lose digits on uncentred columns.
    """

    model: Model
    params: Vector
    endog: Array
    exog: Array
    nobs: int
    df_model: float
    df_resid: float
    cov_type: str

    def __init__(
        self, model: Model, estimate: Estimate, extra: list[float], retvals: dict[str, Any] | None
    ) -> None:
        self.model = model
        self._estimate = estimate
        self._cache: dict[str, Any] = {}
        self.params = cast(Vector, np.concatenate([estimate.params[:, 0], extra]))
        self.endog = model.endog
        self.exog = model.exog
        self.nobs = len(model.endog)
        self.df_model = model.df_model
        self.df_resid = model.df_resid
        self.k_constant = model.k_constant
        self.scale = 1.0
        self.cov_type = "nonrobust"
        self.mle_retvals = retvals or {"optimizer": "auto", "converged": True}
        self._p = model._design.p
        self._use_t = False

    def _extra_variances(self) -> list[float]:
        return []

    @cached_property
    def normalized_cov_params(self) -> Array:
        """The covariance of `params`."""
        extra = np.diag(self._extra_variances())
        return linalg.block_diag(self._estimate.params_cov[:, :, 0], extra)

    @cached_property
    def bse(self) -> Vector:
        """The standard errors of `params`."""
        return cast(Vector, np.sqrt(np.maximum(self.normalized_cov_params.diagonal(), 0)))

    @cached_property
    def tvalues(self) -> Vector:
        """The Wald statistics; NaN for variance parameters."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._padded(self.params[: self._p] / self.bse[: self._p])

    @cached_property
    def pvalues(self) -> Vector:
        """Two-sided Wald p-values; NaN for variance parameters, for which see `lr_test`."""
        df = self._estimate.wald_df(np.eye(self._p))
        z = np.asarray(self.tvalues)[: self._p]
        return self._padded(tail_probability(z, "two-sided", None if df is None else df[:, 0]))

    def _positions(self, cols: Any) -> list[int]:
        names = self.model.exog_names
        if cols is None:
            return list(range(len(names)))
        if np.ndim(cols) and pd.api.types.infer_dtype(cols) == "boolean":
            mask = pd.Series(by_name(cols, names, "The mask"))
            if len(mask) not in (self._p, len(names)) or mask.isna().any():
                raise DataError(f"A mask needs True or False for each of {listing(names, 20)}.")
            return np.flatnonzero(mask.to_numpy(dtype=bool)).tolist()
        positions = []
        for col in [cols] if np.isscalar(cols) else cols:
            if (
                isinstance(col, int | np.integer)
                and not isinstance(col, bool)
                and -len(names) <= col < len(names)
            ):
                positions.append(int(col) % len(names))
            elif col in names:
                positions.append(names.index(col))
            else:
                raise DataError(
                    f"There is no parameter {col!r}.{suggest(col, names)} Use {listing(names, 20)}."
                )
        return positions

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: str | int | ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Matrix:
        """Return the covariance of `params` or of contrasts, as in statsmodels.

        `column` also takes names or a mask, and labelled matrices are matched by their labels.
        """
        names = self.model.exog_names
        if column is not None:
            column = self._positions(column) if np.ndim(column) else self._positions(column)[0]
        if isinstance(cov_p, pd.DataFrame):
            cov_p = np.asarray(by_name(by_name(cov_p, names, "cov_p").T, names, "cov_p")).T
        r_matrix, other = (by_name(a, names, "The matrix") for a in (r_matrix, other))
        return super().cov_params(r_matrix, column, scale, cov_p, other)

    def _padded(self, values: ArrayLike) -> Vector:
        return cast(Vector, np.append(values, np.full(len(self.params) - self._p, np.nan)))

    def t_test(
        self, r_matrix: Constraints, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> contrast.ContrastResults:
        """Test each linear constraint by its Wald statistic, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints. One that involves a variance parameter gets no p-value.
        cov_p : array_like, optional
            Another covariance for `params`.
        use_t : bool, optional
            Whether to use Student's t; by default as `pvalues` does.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, values = hypotheses.constraints(r_matrix, self.model)
        rows = matrix[:, : self._p]
        on_variance = np.asarray(matrix[:, self._p :].any(axis=1))
        cov = np.asarray(self.cov_params(cov_p=cov_p))
        sd = np.sqrt(np.maximum(np.einsum("mi,ij,mj->m", matrix, cov, matrix), 0))
        if cov_p is None:
            sd = np.where(on_variance, sd, self._estimate.contrast(rows)[1][:, 0])
        effect = matrix @ self.params
        with np.errstate(divide="ignore", invalid="ignore"):
            z = np.where(on_variance, np.nan, (effect - values) / sd)
        if not (self.use_t if use_t is None else use_t):
            return _WaldContrasts(
                on_variance,
                effect=effect,
                statistic=z,
                sd=sd,
                df_denom=self.df_resid,
                distribution="norm",
            )
        df = wald.degrees(self._estimate, rows)
        denominator = self.df_resid if df is None else df.squeeze()[()]
        return _WaldContrasts(on_variance, effect=effect, t=z, sd=sd, df_denom=denominator)

    def wald_test(
        self,
        r_matrix: Constraints,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> contrast.ContrastResults:
        """Test linear constraints on the coefficients jointly, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The constraints.
        use_f : bool, optional
            Whether to use the F distribution; by default if `pvalues` uses Student's t.
        cov_p, invcov, df_constraints, scalar
            As in statsmodels. The statistic is always a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        matrix, values = hypotheses.constraints(r_matrix, self.model)
        hypothesis = hypotheses.parse((matrix, values), self.model)[0]
        METHODS["wald"].check(self._estimate, hypothesis)
        use_f = self.use_t if use_f is None else use_f
        if cov_p is not None or invcov is not None or df_constraints is not None:
            cov_p = None if cov_p is None else self.cov_params(cov_p=cov_p)
            wald_result = super().wald_test(
                (matrix, values), cov_p, invcov, use_f, df_constraints, True
            )
            if not use_f or self._estimate.joint_df(hypothesis.rows) is None:
                return wald_result
            df, factor = wald.joint_degrees(self._estimate, hypothesis.rows)
            f = float(np.ravel(wald_result.fvalue * factor)[0])
            return contrast.ContrastResults(F=f, df_num=wald_result.df_num, df_denom=df[0])
        m = hypothesis.df
        if use_f:
            result = METHODS["t"].test(self._estimate, hypothesis)
            f = float(result.statistic[0]) ** (2 if m == 1 else 1)
            return contrast.ContrastResults(F=f, df_num=m, df_denom=np.ravel(result.df[-1])[0])
        chi2 = float(self._estimate.distance(hypothesis)[0])
        return contrast.ContrastResults(statistic=chi2, df_denom=m, distribution="chi2")

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: list[tuple[str, Constraints]] | None = None,
        combine_terms: list[str] | None = None,
        scalar: bool = True,
    ) -> contrast.WaldTestResults:
        """Test each term of the formula (or each column) by `wald_test`.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one column.
        extra_constraints : list of (name, constraint), optional
            Further rows.
        combine_terms : list of str, optional
            For each, one joint test of the terms whose names contain it.
        scalar : bool
            Accepted for statsmodels' sake. Statistics are always scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
        """
        studies = self.model._studies
        identity = np.eye(self._p)
        columns = {name: (j, j + 1) for j, name in enumerate(studies.xnames)}
        spans = studies.terms or columns
        terms = {name: identity[slice(*span)] for name, span in spans.items()}
        tests: list[tuple[str, Constraints]] = [
            (name, rows) for name, rows in terms.items() if len(rows) > 1 or not skip_single
        ]
        for part in combine_terms or ():
            matching = [rows for name, rows in terms.items() if part in name]
            if not matching:
                raise DataError(f"No term contains {part!r}. The terms are {listing(terms)}.")
            tests.append((part, np.vstack(matching)))
        tests += extra_constraints or []
        outcomes = [self.wald_test(constraint) for _, constraint in tests]
        table = pd.DataFrame(
            {
                "statistic": [float(test.statistic) for test in outcomes],
                "pvalue": [float(test.pvalue) for test in outcomes],
                "df_constraint": [
                    test.df_num if self.use_t else test.df_denom for test in outcomes
                ],
            },
            index=[name for name, _ in tests],
        )
        if self.use_t:
            table["df_denom"] = [test.df_denom for test in outcomes]
        return contrast.WaldTestResults(None, "F" if self.use_t else "chi2", None, table=table)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: list[str] | None = None,
    ) -> contrast.MultiCompResult:
        """Compare every pair of levels of a categorical term, as in statsmodels.

        Parameters
        ----------
        term_name : str
            A main effect in the formula.
        method : str or list of str
            Corrections for ``statsmodels.stats.multitest.multipletests``.
        alpha : float
            The level of the tests.
        factor_labels : list of str, optional
            Other names for the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
        """
        if self.model._studies.formula is None:
            raise DataError("t_test_pairwise needs a model that was built from a formula.")
        info = self.model._studies.design_info()
        terms = {
            term.name(): term
            for term in info.terms
            if len(term.factors) == 1 and info.factor_infos[term.factors[0]].categories
        }
        if term_name not in terms:
            raise DataError(
                f"{term_name!r} is not a categorical main effect.{suggest(term_name, terms)} "
                f"This model has {listing(terms) or 'none'}."
            )
        term = terms[term_name]
        coding = info.term_codings[term][0].contrast_matrices[term.factors[0]].matrix
        levels = factor_labels or info.factor_infos[term.factors[0]].categories
        if len(levels) != len(coding):
            raise DataError(f"factor_labels must name {len(coding)} levels.")
        pairs = list(itertools.combinations(range(len(coding)), 2))
        matrix = np.zeros((len(pairs), len(self.params)))
        matrix[:, info.term_slices[term]] = [coding[b] - coding[a] for a, b in pairs]
        labels = [f"{levels[b]}-{levels[a]}" for a, b in pairs]
        frame = contrast.t_test_multi(self, matrix, method, check_alpha(alpha), None, labels)
        return contrast.MultiCompResult(
            result_frame=frame,
            contrasts=matrix,
            term=term,
            contrast_labels=labels,
            term_encoding_matrix=coding,
        )

    @property
    def score_obsv(self) -> NoReturn:
        """Not available, because a penalty does not split into one term per study."""
        raise _NotOffered(NO_SCORES)

    bsejac = bsejhj = covjac = covjhj = score_obsv

    def bootstrap(self, *args: Any, **kwargs: Any) -> NoReturn:
        """Not available: statsmodels' version would not resample the variances."""
        raise NotImplementedError("Use test(hypothesis, method='bootstrap') instead.")

    def remove_data(self) -> NoReturn:
        """Not available: every interval is computed from the studies."""
        raise NotImplementedError(
            "The data cannot be removed, because intervals are computed from them and other fits "
            "share them. A saved result holds only the columns that the model uses."
        )
