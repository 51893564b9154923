"""Results of the random-effects model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd
from scipy import special

from ...choices import Alternative
from ...core.estimators import WeightedEstimate
from ...core.normal import moments
from ...core.normal.problem import WeightedFit
from ...core.numerics.linalg import Array, quadratic
from ...exceptions import DataError
from ...inference import profile, table
from ...messages import Words
from ...models.storage import dump_estimate
from ...results.contents import FEW_DEGREES, ZERO_NOTE, heterogeneity_table
from ...results.penalised import PenalisedResults
from ...results.table import Table
from ...validation import check_alpha, check_count, choose
from . import heterogeneity
from .protocols import PROTOCOLS

if TYPE_CHECKING:
    from .model import RandomEffectsMetaRegression


@dataclass(frozen=True)
class RidgeTuning:
    """How the ridge was tuned.

    Attributes
    ----------
    parameter : {"lambda", "tau"}
    candidates, losses, tau2 : ndarray
        The values tried, the leave-one-out loss of each, and the tau2 that each gives.
    choice : float
        The first candidate with the least loss.
    """

    parameter: str
    candidates: Array
    losses: Array
    tau2: Array
    choice: float


class RandomEffectsResults(PenalisedResults["RandomEffectsMetaRegression"]):
    """Results of `RandomEffectsMetaRegression`.

    Attributes
    ----------
    params : ndarray or Series
        The coefficients, then tau2.
    tau2 : float
        The between-study variance.
    tuning : RidgeTuning or None
        For a tuned ridge, the candidates, losses and choice.
    n_filled : int
        How many of the studies, at the end, `remeta.trim_and_fill` has added.
    """

    _model_name = "Random-effects"
    _estimate: WeightedEstimate
    _protocols: ClassVar[tuple[type, ...]] = PROTOCOLS
    n_filled = 0

    def __init__(
        self,
        model: RandomEffectsMetaRegression,
        estimate: WeightedEstimate,
        retvals: dict[str, Any] | None = None,
    ) -> None:
        self.tau2 = float(estimate.tau2[0])
        super().__init__(model, estimate, [self.tau2], retvals)
        self._estimates_tau2 = not estimate.holds_tau2
        if self._is_common_effect:
            self._model_name = "Common-effect"
        if estimate.clusters is not None:
            self.cov_type = "cluster"
            self._use_t = True
        elif estimate.is_ridge:
            self.cov_type = "sandwich"
        self.tuning: RidgeTuning | None = None
        if estimate.tuning is not None:
            tuning = estimate.tuning
            by = vars(estimate.estimator)["by"]
            paths = tuning.candidates[:, 0], tuning.losses[:, 0], tuning.tau2[:, 0]
            self.tuning = RidgeTuning(by, *paths, float(tuning.chosen(tuning.candidates)[0]))

    def _extra_variances(self) -> list[float]:
        return self._estimate.tau2_variance().tolist()

    def _weights(self) -> Array:
        return self._estimate.weights[:, 0].copy()

    def _random_effects(self) -> Array:
        # By the usual weights, also if the fit was given its own.
        return self.tau2 * self._estimate.fit.weights[:, 0] * np.asarray(self.resid)

    def _q(self) -> float:
        return moments.common_effect(self._estimate.problem).rss()[0]

    def _typical_variance(self) -> float:
        return moments.typical_variance(self._estimate.problem)[0]

    def _explained(self) -> float:
        return heterogeneity.explained(self._estimate)

    @property
    def _tau2_method(self) -> str:
        # A ridge's own profile is pulled towards 0, so it gets the interval that needs no estimate.
        by_likelihood = self._estimate.penalty is not None and not self._estimate.is_ridge
        return "profile" if by_likelihood else "q-profile"

    def _free_limits(self, j: int, tail: float) -> Array:
        if table.independence(self._estimate):
            return np.full(2, np.nan)
        return np.array(self.tau2_conf_int(2 * tail))

    def tau2_conf_int(
        self,
        alpha: float = 0.05,
        method: Literal["profile", "q-profile"] | None = None,
        alternative: Alternative = "two-sided",
    ) -> tuple[float, float]:
        """Return the confidence interval for tau2.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        method : {"profile", "q-profile"}, optional
            By default the penalised profile for likelihood fits, and the Q-profile for the
            others and for the ridge. A profile set in two pieces is reported as its hull.
        alternative : {"two-sided", "larger", "smaller"}
            As in `conf_int`.

        Returns
        -------
        lower, upper : float
        """
        tail = table.tail_of(alpha, alternative)
        estimate = self._estimate
        chosen = choose("method for tau2", method or self._tau2_method, ("profile", "q-profile"))
        if reason := table.independence(estimate):
            raise DataError(f"There is no interval for tau2: {reason}. Refit without clusters.")
        self.model._need_spare(1)
        if chosen == "q-profile":
            limits = moments.q_profile(estimate.problem, tail)
        elif estimate.penalty is None:
            raise DataError(f"A fit by {self.estimator} has no profile. Use method='q-profile'.")
        else:
            limits = profile.tau2_interval(estimate, tail)
        lower, upper = table.open_side(limits[:, 0], alternative, lowest=0.0)
        return float(lower), float(upper)

    def heterogeneity(
        self, alpha: float = 0.05, method: Literal["profile", "q-profile"] | None = None
    ) -> pd.DataFrame:
        """Return the measures of heterogeneity.

        Parameters
        ----------
        alpha, method
            As in `tau2_conf_int`.

        Returns
        -------
        DataFrame
            Rows ``q``, ``tau2``, ``tau``, ``i2``, ``i2_q``, ``h2`` and ``r2``; columns
            ``estimate``, ``ci_lower``, ``ci_upper``, and ``df`` and ``pvalue`` for Q. Shares run
            from 0 to 1. ``i2_q`` is (Q - df) / Q, always with Q-profile limits.
        """
        tail = check_alpha(alpha) / 2
        self.model._need_spare(1)
        limits = self._limits(0, tail) if method is None else self.tau2_conf_int(alpha, method)
        measures = heterogeneity.measures(self, np.asarray(limits), tail)
        r2 = self._explained() if self._estimates_tau2 else np.nan
        return self._heterogeneity_frame({**measures, "r2": r2})

    def ml_tau2_bias(self) -> float:
        """Return the first-order bias of the ML estimate of tau2, evaluated at that estimate.

        It is ``-tr(WH) / tr(W²)``, equation 5 of Kosmidis et al. (2017), and always negative.
        """
        table.METHODS["bartlett"].check(self._estimate)
        fit = self._estimate.ml.fit
        return float((fit.log_det_slope() / fit.weight_sum(2))[0])

    def joint_region(self, alpha: float = 0.05, points: int = 201) -> pd.DataFrame:
        """Return Hardy and Thompson's confidence region for the mean effect and tau2.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        points : int
            The number of values of tau2.

        Returns
        -------
        DataFrame
            At each ``tau2``, the ``lower`` and ``upper`` mean effect in the region, under this
            fit's penalty. They are NaN between two separate pieces.
        """
        if self._estimate.design.has_moderators:
            raise DataError("The joint region is for models without moderators. Use conf_int.")
        table.METHODS["profile"].check(self._estimate)
        level = special.chdtri(2, check_alpha(alpha))
        peak = self._estimate.peak
        scale = self._parameters[-1].scale
        limits = profile.tau2_interval(self._estimate, special.ndtr(-(level**0.5)))
        low, high = scale.forward(limits[:, 0])
        # Points crowd towards the ends, where the outline turns.
        share = (1 - np.cos(np.linspace(0, np.pi, check_count("points", points, 3)))) / 2
        tau2 = scale.back(low + (high - low) * share)
        fit = WeightedFit(peak.problem.take(np.zeros(points, dtype=int)), tau2)
        room = level - peak.drop_to(fit)
        row = peak.design.transform
        half = np.sqrt(
            quadratic(row, fit.inverse)[0] * np.where(room > -1e-6, room.clip(0), np.nan)
        )
        centre = (row @ fit.coef)[0]
        return pd.DataFrame({"tau2": tau2, "lower": centre - half, "upper": centre + half})

    def _closing(self, alpha: float, method: str) -> tuple[list[Table], list[Words]]:
        if not self.df_resid:
            return [], ["There are too few studies to assess heterogeneity."]
        notes: list[Words] = []
        kind = "profile-likelihood CIs" if self._tau2_method == "profile" else "Q-profile CIs"
        if self.tau2 == 0 and self._estimates_tau2:
            notes.append(ZERO_NOTE)
        if self.model._weights is not None:
            notes.append(
                "The coefficients use the given weights, and their covariance allows for that."
            )
        if self.n_filled:
            notes.append(
                f"Trim and fill added {self.n_filled} of these studies, which count as real."
            )
        if self.tuning is not None:
            notes.append(
                f"Leave-one-out tuning chose {self.tuning.parameter} = {self.tuning.choice:.4g} "
                f"from {len(self.tuning.candidates)} candidates."
            )
        if self.cov_type == "sandwich":
            notes.append(
                "The ridge's tau2 sets the weights. The sandwich covariance assumes the ML "
                f"estimate, {self._estimate.between[0]:.4g}."
            )
        if self.cov_type == "cluster":
            kind = "working model"
            notes.append("tau2, I2 and Q treat the effects as independent, so they have no CIs.")
            if not (np.asarray(self._estimate.wald_df(np.eye(self._p))) >= 4).all():
                notes.append(FEW_DEGREES)
        return [heterogeneity_table(self, kind, alpha)], notes

    def _state(self) -> dict[str, Any]:
        return {**super()._state(), **dump_estimate(self._estimate), "n_filled": self.n_filled}
