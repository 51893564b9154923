"""Predicted mean effects, with confidence and prediction intervals."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..core.estimate import Estimate
from ..core.numerics.batches import blocks
from ..core.numerics.linalg import Array
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError
from ..inference.base import Draws
from ..inference.table import METHODS, lookup
from ..inputs.columns import rows_at
from ..messages import ForModels, Message, Option
from ..record import warn
from ..validation import check_alpha, choose

_INTEGRATE = Message(
    " Use ", ForModels("method='integrated'", Option("prediction", "integrated")), "."
)


@np.errstate(over="ignore")
def back_transform(frame: pd.DataFrame, transform: Transform | None) -> pd.DataFrame:
    """Map estimates and limits to another scale, where standard errors do not follow."""
    if transform is None:
        return frame
    if not callable(transform):
        raise DataError(f"transform must be a function, such as numpy.exp, not {transform!r}.")
    frame = frame.drop(columns=["se", "mean_se"], errors="ignore")
    for name in frame.columns.intersection(["estimate", "mean"]):
        frame[name] = transform(frame[name].to_numpy())
    for lower in [name for name in frame.columns if name.endswith("_lower")]:
        pair = [lower, lower.replace("_lower", "_upper")]
        a, b = (np.asarray(transform(frame[name].to_numpy())) for name in pair)
        frame[pair[0]] = np.minimum(a, b)
        frame[pair[1]] = np.maximum(a, b)
    return frame


class Prediction:
    """What ``get_prediction`` returns.

    Attributes
    ----------
    predicted_mean, se_mean : ndarray
        The mean effect and its standard error. With a transform, the mean is on the new scale
        and the standard error is NaN.
    row_labels : Index or None
    """

    def __init__(
        self,
        estimate: Estimate,
        rows: Array,
        loadings: Array,
        index: pd.Index | None,
        method: str,
        distribution: str,
        transform: Transform | None,
        draws: Draws,
    ) -> None:
        self._method = lookup(method)
        self._estimate = estimate
        self._loadings = loadings
        self._method.check(self._estimate, interval=True)
        self._student = choose("distribution", distribution, ("t", "normal")) == "t"
        if not self._student and self._method.prediction is not None:
            raise DataError(
                f"Method {self._method.name!r} has its own prediction interval. "
                "Leave out distribution."
            )
        self._rows = rows
        self._transform = transform
        self._draws = draws.frozen()
        self._mean, self._se = (a[:, 0] for a in self._method.reported(self._estimate, rows))
        if self._estimate.clusters is not None:
            df = self._by_row(np.isfinite(self._mean), self._estimate.wald_df, 1)[:, 0]
            self._se = np.where(np.isnan(df), np.nan, self._se)
            if (lone := np.isnan(df) & np.isfinite(self._mean)).any():
                warn(
                    f"The estimate rests on a single cluster in {rows_at(lone, index)}, "
                    "so it has no robust interval."
                )
        self.row_labels = index
        self.predicted_mean = self._mean if transform is None else transform(self._mean)
        self.se_mean = self._se if transform is None else np.full(len(rows), np.nan)

    def _by_row(
        self, usable: Array, function: Callable[[Array], Any], width: int, rows: Array | None = None
    ) -> Array:
        """Apply a function once to each distinct usable row. The others get NaN."""
        distinct, position = np.unique(
            (self._rows if rows is None else rows)[usable], axis=0, return_inverse=True
        )
        by_row = np.empty((len(distinct), width))
        values = np.full((len(usable), width), np.nan)
        for part in blocks(len(distinct), 4096 if self._method.scale else 32):
            by_row[part] = function(distinct[part])
        values[usable] = by_row[position.ravel()]
        return values

    def _confidence(self, alpha: float) -> Array:
        def interval(rows: Array) -> Array:
            return self._method.interval(self._estimate, rows, alpha, draws=self._draws)[:, :, 0].T

        limits = self._by_row(self._se > 0, interval, 2)
        return np.where(self._se[:, None] == 0, self._mean[:, None], limits)

    def _prediction(self, alpha: float, confidence: Array | None = None) -> Array:
        p = self._rows.shape[1]

        def interval(rows: Array) -> Array:
            bounds = self._method.predict(
                self._estimate, rows[:, :p], alpha / 2, self._student, loadings=rows[:, p:]
            )
            return bounds[:, :, 0].T

        usable = np.isfinite(self._se + self._loadings.sum(axis=1))
        if (np.isfinite(self._se) & ~usable).any():
            warn(
                "The variance differs between levels or along a slope, so a prediction interval "
                "needs the column of those in the new data. Without one it is NaN."
            )
        limits = self._by_row(usable, interval, 2, np.column_stack([self._rows, self._loadings]))
        if np.isnan(limits[usable]).any():
            warn(
                Message(
                    "A prediction interval on Student's t needs two more studies than "
                    "coefficients, so it is NaN.",
                    ForModels(" distribution='normal' gives one, but it will be too narrow."),
                )
            )
        elif self._method.prediction is None:
            inner = self._confidence(alpha) if confidence is None else confidence
            shortfall = np.maximum(limits[:, 0] - inner[:, 0], inner[:, 1] - limits[:, 1])
            if (shortfall > 1e-9 * self._se).any():
                applies = not METHODS["integrated"].obstacle(self._estimate)
                warn(
                    Message(
                        "The prediction interval does not contain the confidence interval, because "
                        "it takes tau2 as known, so it is too narrow.",
                        _INTEGRATE if applies else "",
                    )
                )
        return limits

    def conf_int(self, alpha: float = 0.05, obs: bool = False) -> Array:
        """Return limits for the mean effect, shape (rows, 2).

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        obs : bool
            If True, the prediction interval for the true effect of a new study.
        """
        limits = (self._prediction if obs else self._confidence)(check_alpha(alpha))
        return limits if self._transform is None else np.sort(self._transform(limits), axis=1)

    def summary_frame(
        self, alpha: float = 0.05, transform: Transform | None = None
    ) -> pd.DataFrame:
        """Return the means with both intervals.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        transform : callable, optional
            A monotone back-transform, such as ``numpy.exp``.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower``, ``mean_ci_upper``, and the prediction
            interval for a new study's true effect in ``obs_ci_lower`` and ``obs_ci_upper``.
        """
        alpha = check_alpha(alpha)
        frame = pd.DataFrame({"mean": self._mean, "mean_se": self._se}, index=self.row_labels)
        frame[["mean_ci_lower", "mean_ci_upper"]] = confidence = self._confidence(alpha)
        frame[["obs_ci_lower", "obs_ci_upper"]] = self._prediction(alpha, confidence)
        return back_transform(frame, transform or self._transform)
