"""Trim and fill: a fit with the studies that would make its funnel symmetric."""

from __future__ import annotations

from typing import Literal, cast

import numpy as np

from ...core.estimators import Fixed
from ...core.normal.problem import Problem
from ...core.numerics.design import DesignMatrix
from ...core.numerics.linalg import Array
from ...diagnostics.asymmetry import checked_fit, on_standard_error
from ...exceptions import DataError
from ...results.fitted import Results
from ...validation import choose
from .model import RandomEffectsMetaRegression
from .results import RandomEffectsResults

_MOST_TRIMS = 100


def trim_and_fill(
    res: Results,
    side: Literal["left", "right"] | None = None,
    estimator: Literal["L0", "R0"] = "L0",
) -> RandomEffectsResults:
    """Mirror the most extreme studies to make the funnel symmetric (Duval and Tweedie 2000).

    This is a sensitivity check. Its intervals treat the filled studies as real.

    Parameters
    ----------
    res : RandomEffectsResults
        A fit without moderators. Its estimator is used throughout.
    side : {"left", "right"}, optional
        Where studies are missing. By default the sign of the slope in Egger's regression decides.
    estimator : {"L0", "R0"}
        How to count the missing studies: from the signed ranks, or from the outermost run.

    Returns
    -------
    RandomEffectsResults
        The fit with ``n_filled`` more studies, which come last.
    """
    by_run = choose("estimator", estimator, ("l0", "r0")) == "r0"
    fit = checked_fit(res, "trim_and_fill")
    model = cast(RandomEffectsMetaRegression, fit.model)
    tau2_estimator = fit.estimator
    if side is None:
        slope = on_standard_error(fit, tau2_estimator, "Give side='left' or side='right'.").params[
            -1, 0
        ]
        side = "right" if slope < 0 else "left"
    sign = 1 if choose("side", side, ("left", "right")) == "left" else -1
    order = np.argsort(sign * model.endog, kind="stable")
    y = sign * model.endog[order]
    var = model.var[order]

    count = 0
    for _ in range(_MOST_TRIMS):
        kept = len(y) - count
        fitter = tau2_estimator if kept > tau2_estimator.spare else Fixed()
        trimmed = Problem.of(DesignMatrix(np.ones((kept, 1))), y[:kept, None], var[:kept, None])
        centre = fitter.fit(trimmed).params[0, 0]
        previous = count
        count = _missing(y - centre, by_run)
        if count == previous:
            break
    else:
        raise DataError("Trim and fill does not settle on these studies. Try the other estimator.")

    effects = sign * (2 * centre - y[kept:])
    studies = fit.studies.filled(effects, var[kept:], model.var)
    filled = model._rebuilt(studies, fit.presentation.filled(len(effects)))._fit_by(tau2_estimator)
    filled._results.n_filled = len(effects)
    return filled


def _missing(centred: Array, by_run: bool) -> int:
    """Return the estimated number of studies that are missing on the left."""
    k = len(centred)
    ranks = np.argsort(np.argsort(np.abs(centred), kind="stable")) + 1
    if by_run:
        count = k - ranks[centred < 0].max(initial=0) - 1 if centred.any() else 0
    else:
        count = round((4 * ranks[centred > 0].sum() - k * (k + 1)) / (2 * k - 1))
    return int(np.clip(count, 0, k - 1))
