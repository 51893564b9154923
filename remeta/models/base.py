"""What all models share."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar, NoReturn, TypeVar

import numpy as np
import pandas as pd
import patsy
import statsmodels
from numpy.typing import ArrayLike
from statsmodels.base.model import GenericLikelihoodModel

from ..core.numerics.design import DesignMatrix
from ..core.numerics.linalg import Array
from ..core.numerics.parameters import Parameter
from ..exceptions import DataError, listing
from ..inputs import studies as inputs
from ..inputs.columns import by_name
from ..inputs.new_data import design_rows
from ..inputs.plain import check_restorable
from ..inputs.studies import Studies, too_few
from ..inputs.types import Data
from ..results.base import MetaRegressionResults
from ..results.interop import NO_SCORES
from ..results.presentation import Presentation
from . import storage

Model = TypeVar("Model", bound="MetaRegression")
_OF_THE_FIT = ("estimator", "cluster", "cov_type", "weights")
_DESIGN_ATTRIBUTE = "design_info" if statsmodels.__version__.startswith("0.14") else "model_spec"


class MetaRegression(GenericLikelihoodModel):
    """Base of all models. Subclasses set themselves up from `Studies` in `_setup`."""

    _kind: ClassVar[str]
    _presentation = Presentation()

    def _attach(
        self, studies: Studies, design: DesignMatrix, others: Sequence[Parameter] = ()
    ) -> None:
        """Take the studies, and the parameters that follow the coefficients."""
        self._studies = studies
        self._design = design
        endog: Any = studies.y
        exog: Any = studies.exog
        if studies.labels is not None:
            endog = pd.Series(endog, index=studies.labels, name=studies.yname)
            exog = pd.DataFrame(exog, index=studies.labels, columns=studies.xnames)
        # statsmodels' own search for a constant is slow, and fails on uncentred columns.
        super().__init__(endog, exog, hasconst=False)
        self.endog = studies.y
        self.exog = studies.exog
        constant = (studies.exog[:, 0] == 1).all() or design.spans(design.ones[:, None])
        self.k_constant = self.data.k_constant = int(constant)
        self.df_model = float(design.p - self.k_constant)
        self.df_resid = float(design.k - design.p)

        names = list(studies.xnames)
        self._parameters = [Parameter(name) for name in names]
        for row in others:
            name = row.name
            while name in names:
                name += "_"
            names.append(name)
            self._parameters.append(row if name == row.name else replace(row, name=name))
        self.k_extra = len(others)
        self.nparams = len(names)
        self.data.xnames = names
        self.data.ynames = studies.yname
        self.data.fe_names = studies.xnames
        if studies.formula is not None:
            self.formula = self.data.formula = studies.formula.text
            self.data.frame = studies.frame
            setattr(self.data, _DESIGN_ATTRIBUTE, studies.formula.info)

    def _setup(self, studies: Studies, *args: Any, **options: Any) -> None:
        raise NotImplementedError

    @property
    def _inputs(self) -> Studies:
        """The studies that `_setup` takes, where it makes others from them."""
        return self._studies

    def _new_rows(self, exog: Any, use_formula: bool = True) -> tuple[Array, pd.Index | None]:
        """Return the rows of the design for a user's new data, and their index."""
        return design_rows(self._studies, exog, use_formula)

    def _options(self) -> dict[str, Any]:
        """Return the arguments of `_setup` besides the studies."""
        return {}

    @classmethod
    def _from_studies(cls: type[Model], studies: Studies, **options: Any) -> Model:
        model = cls.__new__(cls)
        model._setup(studies, **options)
        return model

    @classmethod
    def _from_table(
        cls: type[Model],
        formula: str,
        data: Data,
        columns: dict[str, Any],
        rows: inputs.RowSelection,
        **options: Any,
    ) -> Model:
        return cls._from_studies(inputs.from_formula(formula, data, columns, rows), **options)

    @classmethod
    def _fit_table(
        cls, formula: str, data: pd.DataFrame, presentation: Presentation, options: dict[str, Any]
    ) -> MetaRegressionResults:
        """Fit with the columns and options that the model's `Family` declares."""
        how = {name: value for name, value in options.items() if name in _OF_THE_FIT}
        what = {name: value for name, value in options.items() if name not in how}
        model = cls.from_formula(formula, data, eval_env=patsy.EvalEnvironment([{}]), **what)
        model._presentation = presentation.take(model._studies.rows)
        return model._fit_with(**how)

    def _fit_with(self, **how: Any) -> MetaRegressionResults:
        return self.fit()

    def _restore(self, state: dict[str, Any]) -> MetaRegressionResults:
        """Rebuild the results from the plain data of their ``_state``."""
        raise NotImplementedError

    def _column(self, spec: Any, what: str) -> pd.Series:
        """Return a further column without gaps, by name or by values."""
        return self._studies.complete_column(spec, what)

    def _rebuilt(
        self: Model, studies: Studies, presentation: Presentation, **options: Any
    ) -> Model:
        """Return this model, with its options, on other studies."""
        model = self._from_studies(studies, **{**self._options(), **options})
        model._presentation = presentation
        return model

    def _like(self: Model, studies: Studies, keep: Array) -> Model:
        """Return this model on `studies`, which are its rows in the mask `keep`."""
        return self._rebuilt(studies, self._presentation.take(keep))

    def _stored_options(self) -> dict[str, Any]:
        """Return `_options` as plain data for a saved file, in a form that `_setup` also reads."""
        return self._options()

    def _least_squares(self) -> Array:
        return np.linalg.lstsq(self.exog, self.endog, rcond=None)[0]

    def _same_data(self, other: Any) -> bool:
        if getattr(other, "_kind", None) != self._kind or len(other.endog) != len(self.endog):
            return False
        inputs = ("endog", "var", "df", "eta", "n1", "n2", "jacobian")
        pairs = ((getattr(self, name, 0), getattr(other, name, 0)) for name in inputs)
        return all(np.allclose(a, b, rtol=1e-12, atol=0) for a, b in pairs)

    def _same_effects(self, other: Any) -> bool:
        pairs = (self.endog, other.endog), (self.var, other.var)
        return all(len(a) == len(b) and np.allclose(a, b, rtol=1e-12, atol=0) for a, b in pairs)

    def _need_spare(self, spare: int) -> None:
        if self._design.k < self._design.p + spare:
            raise too_few(self._design.k, self._design.p, spare)

    def _split(self, params: ArrayLike) -> tuple[Array, Array]:
        """Return the mean of each study, and the parameters after the coefficients."""
        params = np.asarray(by_name(params, self.exog_names, "params"), dtype=float)
        if params.shape != (self.nparams,):
            raise DataError(f"params must hold {listing(self.exog_names)}, in that order.")
        return self.exog @ params[: self._design.p], params[self._design.p :]

    def initialize(self) -> None:
        """Do nothing: the model is ready once it is built."""

    def predict(self, params: ArrayLike, exog: ArrayLike | None = None) -> Array:
        """Return the mean effect for rows of a design matrix.

        Parameters
        ----------
        params : array_like
            The coefficients. Variance parameters after them are ignored.
        exog : array_like, optional
            Rows of the design matrix; by default the model's own.
        """
        params = np.asarray(by_name(params, self.exog_names, "params"), dtype=float)
        return design_rows(self._studies, exog, use_formula=False)[0] @ params[: self._design.p]

    def nloglike(self, params: ArrayLike) -> float:
        """Return minus `loglike`."""
        return -self.loglike(params)

    def loglikeobs(self, params: ArrayLike) -> NoReturn:
        """Not available, because a penalty does not split into one term per study."""
        raise NotImplementedError(NO_SCORES)

    nloglikeobs = score_obs = loglikeobs

    def __copy__(self: Model) -> Model:
        twin = object.__new__(type(self))
        twin.__dict__ = self.__dict__.copy()
        return twin

    def __deepcopy__(self: Model, memo: dict[int, Any]) -> Model:
        return self._rebuilt(*copy.deepcopy((self._inputs, self._presentation), memo))

    def __reduce__(self) -> tuple[Any, ...]:
        return self._saved().__reduce__()

    def _saved(self, results: Any = None, for_file: bool = False) -> storage.Saved:
        if for_file:
            check_restorable(self._inputs)
        return storage.Saved(storage.dump(self, results, whole_table=not for_file))
