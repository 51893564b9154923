"""The one effect of a fit without moderators, with both of its intervals."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..core.numerics.linalg import Array
from ..inference.base import Draws
from ..inference.table import Method
from .coefficients import Coefficients
from .prediction import Prediction
from .views.view import Job, View

_WITH_LIMITS = ("estimate", "ci_lower", "ci_upper")


class Pooled(NamedTuple):
    """On the scale of the model: the estimate, its limits, and any for a new study.

    `prediction` names the last, or is empty.
    """

    values: Array
    prediction: str = ""

    @classmethod
    def of(
        cls,
        fit: View,
        method: Method,
        alpha: float,
        draws: Draws,
        prediction: bool | str = True,
        row: Array | None = None,
        known: Coefficients | None = None,
    ) -> Pooled:
        """Return it with the prediction interval that the fit's plots have.

        It may be of another `row` of the design. Limits that are `known` are not computed again.
        """
        rows = fit.studies.exog[:1] if row is None else row[None]

        def predicted(how: Method) -> Prediction:
            return fit.results.get_prediction(rows, False, method=how.name, **vars(draws))

        if known and (known.method, known.alpha) == (method, alpha) and rows.tolist() == [[1]]:
            values = np.array([known.frame[name].iloc[0] for name in _WITH_LIMITS])
        else:
            mean = predicted(method)
            values = np.append(mean.predicted_mean, mean.conf_int(alpha))
        if not (chosen := fit.prediction_method(prediction, method)):
            return cls(values)
        return cls(np.append(values, predicted(chosen[0]).conf_int(alpha, obs=True)), chosen[1])


class Comparison(NamedTuple):
    """One of several effects of a fit, with the studies that bear on it directly."""

    arms: tuple[str, str]
    studies: int
    pooled: Pooled
    pvalue: float
    # By heading, the numbers of the second treatment's arms.
    control: dict[str, Array]


class Comparisons(Job):
    """For a summary of findings. Most models have one effect, or none."""

    def each(
        self, method: Method, alpha: float, draws: Draws, prediction: bool = True
    ) -> list[Comparison]:
        """Those that stand for the fit, if it has several."""
        return []
