"""The one effect of a fit without moderators, with both of its intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.numerics.linalg import Array
from ..inference.base import Draws
from ..inference.table import Method
from .prediction import Prediction
from .views.view import View


class Pooled(NamedTuple):
    """On the scale of the model: the estimate, its limits, and any for a new study.

    `prediction` names the last, or is empty.
    """

    values: Array
    prediction: str = ""

    @classmethod
    def of(
        cls, fit: View, method: Method, alpha: float, draws: Draws, prediction: bool = True
    ) -> Pooled:
        """With the prediction interval that the fit's plots have."""

        def predicted(how: Method) -> Prediction:
            row = fit.studies.exog[:1]
            return fit.results.get_prediction(row, False, method=how.name, **vars(draws))

        mean = predicted(method)
        values = np.append(mean.predicted_mean, mean.conf_int(alpha))
        if not (chosen := fit.prediction_method(prediction, method)):
            return cls(values)
        return cls(np.append(values, predicted(chosen[0]).conf_int(alpha, obs=True)), chosen[1])
