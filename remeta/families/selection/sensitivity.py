"""How strong selection would have to be to change a conclusion."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize

from ...choices import Direction
from ...core.estimate import Hypothesis
from ...core.estimators import Estimator, Likelihood, short_name
from ...core.normal.problem import Problem
from ...core.numerics.linalg import Array
from ...effect_sizes.scale import Scale
from ...exceptions import DataError
from ...inference.analyses import infer_contrasts
from ...inference.base import quantile
from ...inference.table import METHODS
from ...inputs.types import Constraints
from ...penalties import MedianBiasPenalty
from ...record import warn
from ...results.fitted import Results
from ...results.presentation import ALPHA
from ...results.protocols.contrasts import Contrasts
from ...results.protocols.fit import Fit
from ...validation import check_alpha
from .arguments import as_floats, check_ratios, read_steps
from .estimate import SelectionEstimate, likelihood_for
from .model import need_null
from .steps import Steps

RATIOS = (1, 0.8, 0.6, 0.5, 0.4, 0.3, 0.25, 0.2, 0.15, 0.1, 0.07, 0.05, 0.03, 0.02, 0.01)
# Where to look for the threshold.
_SCAN = np.geomspace(1, 1e-3, 31)


class _HeldRatioModels(NamedTuple):
    """The selection models of one data set, with one ratio for all intervals but the first."""

    problem: Problem
    steps: Steps
    estimator: Estimator

    def at(self, ratios: Array) -> SelectionEstimate:
        problem = self.problem.take(np.zeros(len(ratios), dtype=int))
        ratio_penalty = MedianBiasPenalty()
        likelihood = likelihood_for(
            problem, self.steps, ratios[:, None], self.estimator, ratio_penalty
        )
        peaks = likelihood.maximum()
        if not peaks.converged.all():
            warn(f"The fits at the ratios {ratios[~peaks.converged].tolist()} did not converge.")
        return SelectionEstimate(likelihood, peaks.x)

    def threshold(self, row: Array, alpha: float) -> float:
        """Return the largest ratio at which the interval includes 0; NaN if there is none."""
        null = Hypothesis.single(row)

        def signed_roots(ratios: Array) -> Array:
            estimate = self.at(ratios)
            return estimate.direction(null) * np.sqrt(estimate.deviance(null))

        scan = signed_roots(_SCAN)
        side = np.sign(scan[0])
        cut = quantile(alpha / 2)
        if not (includes := side * scan <= cut).any():
            return np.nan
        if (first := includes.argmax()) == 0:
            return 1.0
        return optimize.brentq(
            lambda ratio: side * signed_roots(np.array([ratio]))[0] - cut,
            _SCAN[first],
            _SCAN[first - 1],
            xtol=1e-9,
        )


def selection_sensitivity(
    res: Results,
    ratios: Sequence[float] | Array = RATIOS,
    *,
    step: float | None = None,
    direction: Direction | None = None,
    coefficient: Constraints | None = None,
    alpha: float = ALPHA,
) -> pd.DataFrame:
    """Refit as if results that are not significant were published less and less often.

    The ratio is assumed and not estimated, so this works with any number of studies.

    Parameters
    ----------
    res : RandomEffectsResults or SelectionResults
        Its penalty, or its fixed tau2, is kept. Other estimators give way to the median penalty.
    ratios : list of float
        The chances of publication for a result that is not significant, relative to one that is.
    step : float, optional
        The p-value of significance: by default 0.025, or 0.05 if two-sided.
    direction : {"larger", "smaller", "two-sided"}, optional
        The effects that are favoured; by default the side on which the studies lie. A selection
        model brings its own direction and first step.
    coefficient : str, optional
        The coefficient or contrast to follow; by default the last coefficient.
    alpha : float
        One minus the confidence level.

    Returns
    -------
    DataFrame
        By ``ratio``: ``estimate``, the profile limits ``ci_lower`` and ``ci_upper``, ``pvalue`` and
        ``tau2``. ``attrs["threshold"]`` is the ratio at which the interval first includes no
        effect: 1 if it does without selection, and NaN if it does not down to 0.001.
    """
    fit = Fit.of(res, "selection_sensitivity")
    if isinstance(fit.estimate, SelectionEstimate):
        direction = direction or fit.model.direction
        step = step or fit.model.steps[0]
        fit = Fit.of(fit.results.unadjusted, "selection_sensitivity")
    fit.need("inverse variance", "selection_sensitivity")
    problem = fit.weighted("selection_sensitivity").problem
    fit.need_independence("selection_sensitivity")
    need_null(fit.scale)
    if fit.studies.n_filled:
        raise DataError("Filled studies were never published. Use the fit before trim_and_fill.")
    alpha = check_alpha(fit.presentation.level(alpha))
    values = as_floats(ratios, "ratios")
    check_ratios(values)
    if direction is None:
        direction = "larger" if fit.weights @ fit.studies.y >= 0 else "smaller"
    usual_step = 0.05 if direction == "two-sided" else 0.025
    steps = read_steps([usual_step if step is None else step], direction)
    estimator = fit.estimator
    if estimator.is_ridge or not (estimator.holds_tau2 or estimator.as_penalty()):
        estimator = Likelihood(MedianBiasPenalty())
    contrast, name = Contrasts.of(fit).contrast(coefficient)
    models = _HeldRatioModels(problem, steps, estimator)
    estimate = models.at(values)
    inference = infer_contrasts(estimate, METHODS["profile"], contrast.rows, alpha)._asdict()
    columns = {key: inference[key][0] for key in ("estimate", "ci_lower", "ci_upper", "pvalue")}
    frame = pd.DataFrame({**columns, "tau2": estimate.tau2}, pd.Index(values, name="ratio"))
    scale = fit.scale.for_coefficients(fit.studies.exog)
    frame.attrs.update(
        threshold=models.threshold(contrast.rows[0], alpha),
        direction=steps.direction,
        step=steps.pvalues[0],
        alpha=alpha,
        estimator=short_name(estimator),
        response=name if fit.has_moderators else fit.studies.yname,
        effect_scale=(Scale(transform=scale.transform) if fit.has_moderators else scale).to_dict(),
    )
    return frame
