"""What the results of the models with penalties share."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from ..core.estimators import short_name
from .base import MetaRegressionResults
from .interop import Model


class PenalisedResults(MetaRegressionResults[Model]):
    """Results whose estimate knows its `Estimator`."""

    _estimate: Any

    @property
    def estimator(self) -> str:
        """How the model was fitted, in words."""
        return self._estimate.estimator.label

    @property
    def _short_name(self) -> str:
        return short_name(self._estimate.estimator)

    @cached_property
    def _unpenalised(self) -> float:
        return self.model.with_penalty(None).loglike(self.params)
