"""What the models with penalties share."""

from __future__ import annotations

import copy
from typing import Any, TypeVar

import pandas as pd

from ..core.estimators import Estimator, Likelihood
from ..core.normal import moments
from ..exceptions import DataError
from ..inputs.columns import refuse
from ..inputs.studies import Clusters
from ..penalties import Penalty, PenaltyChoice, as_penalty
from ..results.base import MetaRegressionResults
from ..validation import choose
from .base import MetaRegression
from .optimizers import wants_optimizer

Model = TypeVar("Model", bound="PenalisedRegression")


class _Default:
    def __repr__(self) -> str:
        return "<the model's>"


MODELS_OWN: Any = _Default()


class PenalisedRegression(MetaRegression):
    """A model with a `penalty`, which subclasses fit in `_fit_by`."""

    penalty: Penalty

    def with_penalty(self: Model, penalty: PenaltyChoice) -> Model:
        """Return a copy that shares the data and has another penalty.

        Parameters
        ----------
        penalty : str, Penalty or None
            As for the model.
        """
        twin = copy.copy(self)
        twin.penalty = as_penalty(penalty)
        return twin

    def _fit_by(
        self, estimator: Estimator, clusters: Clusters | None = None
    ) -> MetaRegressionResults:
        raise NotImplementedError

    def _likelihood_of(self, penalty: PenaltyChoice, method: str) -> Likelihood:
        """Read the arguments of `fit`, for a model that has only its own search."""
        if wants_optimizer(method):
            raise DataError("This model has its own search. Use method='auto'.")
        if isinstance(penalty, str) and penalty.lower() in ("ridge", *moments.LABELS):
            raise DataError(
                f"{penalty!r} is for independent normal effects. Use 'ml', 'reml' or 'median'."
            )
        return Likelihood(self.penalty if penalty is MODELS_OWN else as_penalty(penalty))

    def _fit_with(self, **how: Any) -> MetaRegressionResults:
        clusters = None
        if "cluster" in how:
            clusters = self._clusters(
                how.get("cov_type", "cluster"), {"groups": how["cluster"].to_numpy()}
            )
        return self._fit_by(how["estimator"], clusters)

    def _clusters(self, cov_type: str, cov_kwds: object) -> Clusters | None:
        """Read statsmodels' arguments for a robust covariance."""
        kind = choose("cov_type", cov_type, ("nonrobust", "cluster", "cr1", "cr2"))
        if kind == "nonrobust":
            if cov_kwds:
                raise DataError("cov_kwds has no effect without cov_type='cluster'.")
            return None
        if not isinstance(cov_kwds, dict) or set(cov_kwds) != {"groups"}:
            raise DataError(
                f"cov_type={cov_type!r} needs cov_kwds={{'groups': column or array}}, only."
            )
        codes, names = pd.factorize(self._column(cov_kwds["groups"], "groups"))
        refuse(codes < 0, self._studies.names, "groups is missing", "Filled studies have none.")
        if codes.max() < 1:
            raise DataError("All studies are in one cluster. groups needs at least two.")
        if kind == "cr1" and len(names) <= self._design.p:
            raise DataError("CR1 needs more clusters than coefficients. Use fewer moderators.")
        plain = [n if isinstance(n, int | float) else str(n) for n in names.tolist()]
        return Clusters(codes, plain, "CR1" if kind == "cr1" else "CR2")
