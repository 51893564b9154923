"""Each study's effect and variance by RevMan's rules, and NaN where it says "Not estimable"."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ..core.numerics.linalg import Array
from . import formulas

OF_COUNTS = ("rr", "or", "rd", "peto")
OF_MEANS = ("md", "smd")
_FORMULAS = {
    "rr": formulas.log_risk_ratio,
    "or": formulas.log_odds_ratio,
    "rd": formulas.risk_difference,
    "peto": formulas.peto,
}


def continuity_correction(*cells: Array) -> Array:
    """Return what RevMan adds to each cell of a study: 0.5 if one of them is zero."""
    return 0.5 * (np.min(cells, axis=0) == 0)


@np.errstate(all="ignore")
def study_effects(measure: str, arms: Mapping[str, Array]) -> tuple[Array, Array]:
    """Return the effects and variances for one of `OF_COUNTS` or `OF_MEANS`. Ratios are logs."""
    if measure in OF_MEANS:
        formula = formulas.mean_difference if measure == "md" else formulas.revman_hedges_g
        effect, var = formula(*(arms[stem + arm] for arm in "12" for stem in ("mean", "sd", "n")))
        estimable = (arms["sd1"] > 0) & (arms["sd2"] > 0)
    else:
        effect, var, estimable = _of_counts(measure, arms)
    estimable = estimable & (arms["n1"] > 0) & (arms["n2"] > 0) & np.isfinite(effect + var)
    estimable &= var > 0
    return np.where(estimable, effect, np.nan), np.where(estimable, var, np.nan)


def _of_counts(measure: str, arms: Mapping[str, Array]) -> tuple[Array, Array, Array]:
    a = arms["events1"]
    c = arms["events2"]
    cells = np.array([a, arms["n1"] - a, c, arms["n2"] - c])
    added = 0 if measure == "peto" else continuity_correction(*cells)
    effect, var = _FORMULAS[measure](*(cells + added))
    estimable = cells.min(axis=0) >= 0
    if measure == "rd":
        return _FORMULAS[measure](*cells)[0], var, estimable
    # Events in everyone leave a risk ratio of exactly 1, whatever the sizes, but no odds ratio.
    only_events = cells[1] + cells[3] == 0
    estimable &= (a + c > 0) & (~only_events | (measure == "rr"))
    return np.where(only_events, 0.0, effect), var, estimable
