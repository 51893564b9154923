"""PET and PEESE: the effect, extrapolated to a study without sampling error."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..core.numerics.linalg import Array
from ..effect_sizes.transforms import Transform
from ..exceptions import DataError
from ..inference.analyses import infer_contrasts
from ..inference.base import quantile, tail_probability
from ..inference.table import METHODS
from ..record import warn
from ..results.fitted import Results
from ..results.prediction import back_transform
from ..results.presentation import ALPHA
from ..results.protocols.fit import Fit
from ..validation import check_alpha
from .asymmetry import checked_fit, degrees_of, with_moderator
from .small_studies import weighted_regression

WEAKNESS = (
    "PET and PEESE weight the studies as if there were no heterogeneity. With much of it, their "
    "intervals cover far less often than they claim."
)
_OF_DEPENDENT = "PET and PEESE extrapolate beyond the studies, so they are sensitivity analyses."
_MUCH_HETEROGENEITY = 0.5


def pet_peese(
    res: Results, *, alpha: float = ALPHA, transform: Transform | None = None
) -> pd.DataFrame:
    """Regress the effects on their standard errors (PET), and on their variances (PEESE).

    Each intercept estimates the effect in an infinitely large study. The usual rule takes PEESE if
    PET finds an effect, one-sided at 5% on the side of the studies, and else PET.

    Both ignore heterogeneity. Under it they are biased and their intervals are too narrow, which a
    warning says if I² is above 50%. They also adjust where nothing was selected, if an effect and
    its standard error are related, as for odds ratios and standardised differences.

    Parameters
    ----------
    res : RandomEffectsResults or MultilevelResults
        A fit without moderators. Of independent effects only the studies are used. A multilevel or
        cluster-robust fit keeps its model, and so its heterogeneity, with Satterthwaite's t.
    alpha : float
        One minus the confidence level.
    transform : callable, optional
        A monotone back-transform for estimates and limits.

    Returns
    -------
    DataFrame
        Rows ``PET`` and ``PEESE``, with ``estimate``, ``se``, ``pvalue``, ``ci_lower``,
        ``ci_upper``, the ``slope``, and whether the rule has ``chosen`` it. The scale is estimated
        from the residuals, and tests use Student's t.
    """
    fit = Fit.of(res, "pet_peese")
    fit.need("study effects", "pet_peese")
    if fit.clusters is None:
        checked_fit(res, "pet_peese")
    elif fit.has_moderators:
        raise DataError("pet_peese is for models without moderators. Fit 'effect ~ 1'.")
    alpha = check_alpha(fit.presentation.level(alpha))
    var = fit.model.var
    null = fit.scale.tested or 0.0
    rows = {}
    for name, x in {"PET": np.sqrt(var), "PEESE": var}.items():
        if fit.clusters is not None:
            rows[name] = _of_dependent_effects(fit, x, null, alpha)
            continue
        estimate = weighted_regression(np.column_stack([x**0, x]), fit.studies.y - null, var)
        inference = infer_contrasts(
            estimate, METHODS["knapp-hartung"], np.eye(2)[:1], alpha
        )._asdict()
        rows[name] = {key: value.item() for key, value in inference.items()} | {
            "slope": estimate.params[1, 0]
        }
    frame = pd.DataFrame.from_dict(rows, orient="index")
    side = np.sign(fit.weights @ (fit.studies.y - null))
    has_effect = bool(side * rows["PET"]["estimate"] > 0 and rows["PET"]["pvalue"] < 0.1)
    frame["chosen"] = [not has_effect, has_effect]
    frame[["estimate", "ci_lower", "ci_upper"]] += null
    if fit.clusters is None and fit.results.i2 > _MUCH_HETEROGENEITY:
        warn(f"I² is {fit.results.i2:.0%}. {WEAKNESS} Prefer selection_sensitivity.")
    frame = back_transform(frame, transform)
    frame.attrs["note"] = WEAKNESS if fit.clusters is None else _OF_DEPENDENT
    return frame


def _of_dependent_effects(fit: Fit, x: Array, null: float, alpha: float) -> dict[str, float]:
    """Return the intercept, less the `null`, of the fit's own model with x as its moderator."""
    estimate = with_moderator(fit, x, "pet_peese")
    value, se = (part.item() for part in estimate.contrast(np.array([[fit.studies.exog[0, 0], 0]])))
    df = np.array(degrees_of(estimate, 0))
    half = float(quantile(alpha / 2, df)) * se
    return {
        "estimate": value - null,
        "se": se,
        "pvalue": float(tail_probability(np.array((value - null) / se), "two-sided", df)),
        "ci_lower": value - null - half,
        "ci_upper": value - null + half,
        "slope": estimate.params[1, 0],
    }
